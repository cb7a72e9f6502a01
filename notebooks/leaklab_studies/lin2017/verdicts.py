"""The rules by which each claim of Lin 2017 is judged.

Each takes `foreign`, which says why the network is not the paper's, or is empty if it is.
`luck` is the control: random search in the same record, at the same cost.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from leaklab.arrays import Floats
from leaklab.report.claims import Claim, not_comparable
from leaklab_studies import verdicts
from leaklab_studies.lin.trials import TrialOutcome
from leaklab_studies.lin2017.experiment import (
    EXACT_FIT,
    PAPER_POPULATION,
    PAPER_STEP,
    Runs,
    leaking_pipes,
    located,
)
from leaklab_studies.verdicts import ClaimTest, Control, judge, under_any_interpretation

TERMS = (
    "LDOSOS is the paper's method: it screens the pipes, then runs symbiotic organisms search "
    "(SOS) for the leaks whose simulated heads fit a record. LDSOS lacks the screening, and LDSA "
    "is simulated annealing. A leak is found if it is within 10 m and 10 % of its size; two leaks "
    "10 m apart must each be within 2 m. Brackets hold 95 % intervals."
)
_ONE_RUN = (1, 1)  # the paper shows one run of each search, which succeeds
_CONTROL = "random search at equal cost"
_STEADY = 0.1  # m: the largest error in head at which PNSOS counts as having found the steady state
_NOISE = 0.01  # m: the paper's, in case 2


def close_leaks(
    interpretations: Mapping[str, Runs], luck: Runs, iterations: int, foreign: str = ""
) -> Claim:
    """Table 3 for LDOSOS. The first of the `interpretations` is the plainest."""
    tests = [
        verdicts.succeeds_as_often(_tally(runs), _ONE_RUN) for runs in interpretations.values()
    ]
    counts = "; ".join(f"{_count(runs)} ({name})" for name, runs in interpretations.items())
    mixed = len({test.holds for test in tests}) > 1
    return judge(
        "The method tells apart two leaks 10 m apart in one pipe",
        "Table 3",
        "1 run shown",
        counts,
        under_any_interpretation(tests),
        control=Control(_CONTROL, any(map(located, luck))),
        kind="main",
        note="The records are free of noise."
        + (" Success turns on bounds and a spacing that the paper does not give." if mixed else ""),
        cause="One leak, or another split of the total, fits almost as well.",
        shortfall=shortfall(next(iter(interpretations.values())), iterations),
        incomparable=foreign,
    )


def looped_network(
    node: str, runs: Runs, luck: TrialOutcome, iterations: int, foreign: str = ""
) -> Claim:
    """Table 5. The test at N8 is the paper's main one."""
    chosen = runs[0].trial.sought.trial_cda
    return _finds_leaks(
        f"It places and sizes two leaks in a looped network from one test at node {node}",
        "Table 5",
        runs,
        luck,
        iterations,
        foreign,
        kind="main" if node == "N8" else "detail",
        note=f"With a trial leak of {1e4 * chosen:g} cm², chosen to keep both leaking pipes."
        if chosen
        else "It is told the number of leaks and their total flow, and has an exact model.",
    )


def despite_noise(runs: Runs, luck: TrialOutcome, iterations: int, foreign: str = "") -> Claim:
    """Section 3.4, for scenario 2. The paper prints errors in head, but not the leaks found."""
    noise = runs[0].trial.noise
    other = "" if noise == _NOISE else f"The noise is {noise:g} m, not the paper's."
    claim = "It still finds the looped network's leaks when the heads carry 1 cm of noise"
    row = _finds_leaks(claim, "Section 3.4", runs, luck, iterations, foreign or other, kind="main")
    return replace(row, published="stated")


def screening_saves(
    screened: Runs, unscreened: Runs, equal_cost: int, printed: Mapping[str, int], foreign: str = ""
) -> Claim:
    """LDOSOS against LDSOS, in as many runs each: by the cost of an exact fit, and early on."""
    trial = screened[0].trial
    horizon = trial.search.most_evaluations(trial.sought.genes)

    def gaps(better: Runs, worse: Runs) -> list[verdicts.Interval]:
        return [
            verdicts.mean_gap(_log_costs(worse, horizon), _log_costs(better, horizon)),
            verdicts.mean_gap(_log_misfits(worse, equal_cost), _log_misfits(better, equal_cost)),
        ]

    cost, misfit = gaps(screened, unscreened)
    ratio = printed["LDSOS"] / printed["LDOSOS"]
    mixed = gaps([*screened[::2], *unscreened[1::2]], [*unscreened[::2], *screened[1::2]])
    return judge(
        "Screening the pipes first makes the search converge faster",
        "Table 3",
        f"without it, {ratio:.2g} times the cost",
        f"without it, {_times(cost)} times the cost of an exact fit, and {_times(misfit)} times "
        f"the misfit after {equal_cost} simulations",
        ClaimTest(
            cost.low > 0 or misfit.low > 0,
            "the 95 % interval of either ratio is above 1",
            cost.high < np.log(ratio),
        ),
        control=Control("the same runs, half relabelled", any(gap.low > 0 for gap in mixed)),
        kind="main",
        note=f"{len(screened)} runs of each; the paper compares single runs.",
        cause="With eight pipes, there is little to screen.",
        shortfall=shortfall(screened, printed["LDOSOS"]),
        incomparable=foreign,
    )


def rivals(runs: Mapping[str, Runs], luck: TrialOutcome, foreign: str = "") -> Claim:
    """Table 3 for LDSOS and LDSA."""
    tests = [verdicts.succeeds_as_often(_tally(group), _ONE_RUN) for group in runs.values()]
    return judge(
        "The two rival searches also tell the close leaks apart",
        "Table 3",
        "1 run of each",
        "; ".join(f"{method}, {_count(group)}" for method, group in runs.items()),
        ClaimTest(all(test.holds for test in tests), "most runs of each succeed"),
        control=Control(_CONTROL, located(luck)),
        shortfall="The runs are few, and the bounds and the annealing schedule are ours.",
        incomparable=foreign,
    )


def better_node(best: Runs, other: Runs, iterations: int, foreign: str = "") -> Claim:
    """N8 against N9, by how often the search succeeds."""

    def gain(first: Runs, second: Runs) -> ClaimTest:
        gap = verdicts.rate_gap(verdicts.rate(*_tally(first)), verdicts.rate(*_tally(second)))
        return verdicts.shows_gain(gap, 0, "the gain in the rate of success")

    mixed = gain([*best[::2], *other[1::2]], [*other[::2], *best[1::2]])
    return judge(
        "A test at N8 gives more reliable results than one at N9",
        "Table 5",
        "sizes off by 0.04 % and by 3.6 %",
        f"success in {_count(best)} and in {_count(other)}",
        gain(best, other),
        control=Control("the same runs, half relabelled", mixed.holds),
        note="Without noise the true leaks fit exactly at either node, so an error in size shows "
        "only where a search stopped.",
        cause="The search succeeds more often from N9.",
        shortfall=shortfall(best, iterations),
        incomparable=foreign,
    )


def counts_pipes(runs: Runs, luck: TrialOutcome, foreign: str = "") -> Claim:
    """Searches for one leak more than there are."""
    true = {leak.pipe for leak in runs[0].trial.test.faults}
    right = sum(leaking_pipes(run) == true for run in runs)
    return judge(
        "The method finds how many pipes leak",
        "Section 4",
        "stated, not shown",
        f"{right} of {len(runs)} runs that seek three leaks where there are two",
        ClaimTest(right > len(runs) / 2, "most runs put over 0.1 cm² in just the leaking pipes"),
        control=Control(_CONTROL, leaking_pipes(luck) == true),
        shortfall="The paper does not say how it counts, so the test and its budget are ours.",
        incomparable=foreign,
    )


def best_excitation(pulses: pd.DataFrame, foreign: str = "") -> Claim:
    """Table 4, from `best_pulses`. A stronger pulse refutes it, however short our search."""
    groups = [part.set_index("node") for _, part in pulses.groupby(["pulse", "demands"])]
    greatest = np.array([part.energy.max() for part in groups])

    def shares(node: str) -> Floats:
        return np.array([part.printed_pulse[node] for part in groups]) / greatest

    share, at_n8 = shares("N8"), sum(part.energy.idxmax() == "N8" for part in groups)
    return judge(
        "The strongest safe test wave comes from a pulse of 2.7 s and −2.58 m³/min at node N8",
        "Table 4",
        "the most energy of any pulse",
        f"{100 * share.min():.0f} to {100 * share.max():.0f} % of the most",
        under_any_interpretation(
            ClaimTest(bool(s >= 0.9), "at least 90 % of the most") for s in share
        ),
        control=Control("the paper's pulse at N2", bool(shares("N2").max() >= 0.9)),
        kind="main",
        note=f"N8 is the best node in {at_n8} of {len(groups)} readings of the pulse and demands.",
        cause="Larger pulses score more by the paper's own Equation 10, with its penalty on high "
        "heads. Why it did not find them is unknown.",
        incomparable=foreign,
    )


def pipes_kept(kept: Sequence[str], for_wrong_leaks: Sequence[str], foreign: str = "") -> Claim:
    """Section 3.2's candidate pipes."""
    printed = ["P6", "P7"]
    return judge(
        "For the close leaks, the screening keeps pipes P6 and P7",
        "Section 3.2",
        ", ".join(printed),
        ", ".join(kept),
        ClaimTest(list(kept) == printed, "the same pipes"),
        control=Control("the leaks moved to P3", list(for_wrong_leaks) == printed),
        shortfall="The paper does not give the size of its trial leak.",
        incomparable=foreign,
    )


def stated_flows(printed: Sequence[float], by_law: Sequence[float], foreign: str = "") -> Claim:
    """Section 3.1's flows in m³/min, which are printed to one decimal."""
    return judge(
        "The four leaks pass the stated flows (m³/min)",
        "Section 3.1",
        ", ".join(f"{flow:g}" for flow in printed),
        ", ".join(f"{flow:g}" for flow in by_law),
        ClaimTest(bool(np.allclose(printed, by_law, rtol=0, atol=0.05)), "each ±0.05"),
        control=None,
        cause="Equation 9 gives other flows for the stated sizes and heads. The paper lists no "
        "elevations; to give its flows, the leaks would need pressures of 57 and 14 m.",
        incomparable=foreign,
    )


def steady_states(errors: pd.DataFrame, foreign: str = "") -> Claim:
    """PNSOS, from rows of `network`, `draws`, `largest_error_m` and `error_at_start_m`."""
    medians = errors.groupby(["draws", "network"], sort=False).median(numeric_only=True)
    worst = medians.groupby("draws", sort=False).max()
    rule = f"median error at most {_STEADY} m on both networks"
    return judge(
        "SOS can find the steady heads of both networks (PNSOS)",
        "Section 2.1",
        "yes",
        "; ".join(f"off by {e:.2g} m with {draws}" for draws, e in worst.largest_error_m.items()),
        under_any_interpretation(
            ClaimTest(error <= _STEADY, rule) for error in worst.largest_error_m
        ),
        control=Control("the best random start", bool(worst.error_at_start_m.min() <= _STEADY)),
        note="The paper's text has a random number for each unknown.",
        shortfall="The paper gives no population or limit, so they are ours.",
        incomparable=foreign,
    )


def noisy_errors(table6: pd.DataFrame, foreign: str = "") -> Claim:
    """Table 6's case 2, from rows of `reading`, `see_m`, `see_m_paper`, `sound_see_m`, `step_s`.

    A longer search only lowers our error, so one below the paper's is no effect of a cap.
    """

    def near(errors: "pd.Series[float]") -> "pd.Series[bool]":
        return (errors / table6.see_m_paper).between(0.5, 2).groupby(table6.reading).all()

    shortfalls = {
        "Our fit is poorer than the paper's, and was cut short.": (
            table6.see_m > 2 * table6.see_m_paper
        ).any(),
        "The grid is coarser than the paper's.": table6.step_s.min() > PAPER_STEP,
        "The noise is not the paper's.": (table6.noise_m != _NOISE).any(),
    }
    return judge(
        "Noise of 0.01 m leaves a standard error of about 0.06 m",
        "Table 6",
        " and ".join(f"{error:g}" for error in table6.see_m_paper.unique()),
        f"{table6.see_m.min():.2g} to {table6.see_m.max():.2g}",
        under_any_interpretation(
            ClaimTest(fits, "within a factor of 2") for fits in near(table6.see_m)
        ),
        control=Control("no leak", bool(near(table6.sound_see_m).any())),
        cause="A right fit leaves only the noise. The coarser grid that the paper mentions adds "
        "an error of its own, which may be larger in the paper's solver than in ours.",
        shortfall=" ".join(reason for reason, applies in shortfalls.items() if applies),
        incomparable=foreign,
    )


def time_saved() -> Claim:
    """Table 3's minutes."""
    return not_comparable(
        "LDOSOS takes 86 % less time than annealing",
        "Table 3",
        "50 against 372 min",
        "see timings.csv",
        "Other hardware and another solver, and the paper does not give its annealing schedule.",
    )


def shortfall(runs: Runs, iterations: int) -> str:
    """How runs fall short of the paper's grid, population and printed `iterations`."""
    trial = runs[0].trial
    reasons = {
        "the grid is coarser": (trial.test.time_step or np.inf) > PAPER_STEP,
        "the population is another": trial.search.population != PAPER_POPULATION,
        "the runs are shorter": trial.search.iterations < iterations
        or trial.search.evaluations is not None,
    }
    short = " and ".join(reason for reason, applies in reasons.items() if applies)
    return f"Against the paper's, {short}." if short else ""


def _finds_leaks(
    claim: str,
    source: str,
    runs: Runs,
    luck: TrialOutcome,
    iterations: int,
    foreign: str = "",
    *,
    kind: str = "detail",
    note: str = "",
) -> Claim:
    """A search that the paper shows to succeed, in one run of so many `iterations`."""
    leaking = {str(leak.pipe) for leak in runs[0].trial.test.faults}
    dropped = " and ".join(sorted(leaking - set(runs[0].inversion.pipes)))
    return judge(
        claim,
        source,
        "1 run shown",
        _count(runs),
        verdicts.succeeds_as_often(_tally(runs), _ONE_RUN),
        control=Control(_CONTROL, located(luck)),
        kind=kind,
        note=note,
        cause="The search ends in a local minimum.",
        shortfall=f"The screening drops {dropped}, but the paper does not give its trial leak."
        if dropped
        else shortfall(runs, iterations),
        incomparable=foreign,
    )


def _tally(runs: Runs) -> tuple[int, int]:
    return sum(map(located, runs)), len(runs)


def _count(runs: Runs) -> str:
    return "{} of {} runs".format(*_tally(runs))


def _log_costs(runs: Runs, horizon: int) -> Floats:
    """A run that does not fit exactly is charged the `horizon`, in evaluations."""
    searches = [run.inversion.search for run in runs]
    return np.log(
        [min(s.evaluations, horizon) if s.value <= EXACT_FIT else horizon for s in searches]
    )


def _log_misfits(runs: Runs, evaluations: int) -> Floats:
    searches = [run.inversion.search for run in runs]
    last = [max(int((s.evaluation_history <= evaluations).sum()) - 1, 0) for s in searches]
    return np.log([max(s.history[at], EXACT_FIT) for s, at in zip(searches, last, strict=True)])


def _times(gap: verdicts.Interval) -> str:
    return verdicts.Interval(*np.exp(gap)).show()
