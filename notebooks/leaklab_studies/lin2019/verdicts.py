"""The rules by which the claims of Lin and Yeh 2019 are judged.

`runs` is a table with a row for each search, as `tables.search_table` makes it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from leaklab.errors import InputError, require_count
from leaklab.report.claims import Claim, not_comparable
from leaklab_studies.lin2019.experiment import TIME_STEP
from leaklab_studies.parameters import check_numbers, is_own_network
from leaklab_studies.verdicts import (
    ClaimTest,
    Control,
    Interval,
    judge,
    mean_gap,
    misprint,
    rate,
    rate_gap,
    succeeds_as_often,
)

TERMS = (
    "PEOS is the paper's search: symbiotic organisms search (SOS) from screened starts. PESOS "
    "lacks the screening, PEGA is a genetic algorithm and PEPSO a particle swarm. PNSOS seeks the "
    "steady heads by SOS. L, B and D are leaks, blockages and deteriorated reaches, found if "
    "within 10 m and 10 % of their size. SEE is the standard error of the fitted heads. Brackets "
    "hold 95 % intervals."
)
CLEAR = 3  # the least signal, in standard deviations, that can be told from noise
_NOISE = 0.01  # m, in case 2
_OUR_BOUNDS = "The closure and the bounds of the search are our reading."
_OUR_OPERATORS = "Settings of the rivals that the paper omits are ours."


@dataclass(frozen=True)
class Setting:
    """How a run of the notebook stands to the paper's."""

    own_a: bool = True
    own_b: bool = True
    time_step: float = TIME_STEP
    noise: float = _NOISE

    def foreign(self, networks: str) -> str:
        """Why results on networks "A", "B" or "AB" cannot be compared, if they cannot."""
        others = [name for name in networks if not {"A": self.own_a, "B": self.own_b}[name]]
        return f"Network {others[0]} is not the paper's." if others else ""

    @property
    def coarse(self) -> str:
        return _coarse(self.time_step)

    @property
    def other_record(self) -> str:
        """How the record of network B falls short of the paper's."""
        return self.coarse or ("" if self.noise == _NOISE else "The noise is not the paper's.")


def check_parameters(values: Mapping[str, Any]) -> Setting:
    """Refuse a bad value among the notebook's variables, and say how they stand to the paper."""
    tries = ["tries", "pesos_tries", "rival_tries", "reading_tries"]
    steps = ["time_step", "repeat_step", "reading_step", "network_b_step"]
    check_numbers(
        values,
        counts=[*tries, "equal_cost", "pnsos_iterations"],
        counts_or_zero=["seed", "iteration_limit", "long_run", "evaluation_cap", "network_b_cap"],
        positive=[*steps, "laboratory_reach", "noise", "exact_fit"],
    )
    if not isinstance(values["populations"], list | tuple) or not values["populations"]:
        raise InputError("populations must list at least one size.")
    for size in values["populations"]:
        require_count("Each of the populations", size, least=2)
    own_a, own_b = (
        is_own_network(f"own_{name}", values[f"own_{name}"], values[name] == benchmark)
        for name, benchmark in (("network_a", "lin2019_a"), ("network_b", "lin2019_b"))
    )
    return Setting(own_a, own_b, values["time_step"], values["noise"])


def recovery(peos: pd.DataFrame, random: pd.DataFrame, setting: Setting) -> Claim:
    return judge(
        "From one record of pressure, the search finds a leak, a blockage and a damaged stretch "
        "of pipe in a small network",
        "Table 6",
        "5 of 5 runs, in 1,382 iterations on average",
        f"{_count(peos)} runs, in {peos.iterations.mean():,.0f} iterations on average",
        succeeds_as_often((peos.success.sum(), len(peos)), (5, 5)),
        control=_random(random),
        kind="main",
        note="As in the paper, the record has no noise and the model no error.",
        shortfall=_cut_short(peos) or _OUR_BOUNDS,
        incomparable=setting.foreign("A"),
    )


def lead_over_rivals(
    peos: pd.DataFrame, rivals: pd.DataFrame, random: pd.DataFrame, setting: Setting
) -> Claim:
    """PEOS against PEGA and PEPSO together."""
    theirs = rate(rivals.success.sum(), len(rivals))

    def leads(runs: pd.DataFrame) -> bool:
        cheaper = runs.evaluations.median() < rivals.groupby("method").evaluations.median().min()
        as_often = runs.success.mean() >= max(theirs.value, 0.5)
        more_often = rate_gap(rate(runs.success.sum(), len(runs)), theirs).low > 0
        always_cheaper = runs.evaluations.max() < rivals.evaluations.min() and len(runs) >= 5
        return bool(cheaper and as_often and (more_often or always_cheaper))

    rule = (
        "fewer simulations than either, and success more often at 95 %, or else as often and "
        "cheaper in each of five runs"
    )
    return judge(
        "The search is faster and more reliable than a genetic algorithm or a particle swarm",
        "Table 6",
        "84 % less time",
        f"succeeds in {_count(peos)} runs with {peos.evaluations.median():,.0f} simulations; "
        f"they in {_count(rivals)} with {rivals.evaluations.median():,.0f}",
        ClaimTest(leads(peos), rule),
        control=Control("random search", leads(random)),
        kind="main",
        note=f"{_cut_short(rivals)} {_OUR_OPERATORS}".strip(),
        shortfall="So a failure shows nothing against the paper.",
        incomparable=setting.foreign("A"),
    )


def screening_gain(peos: pd.DataFrame, pesos: pd.DataFrame, setting: Setting) -> Claim:
    """By the geometric means of the iterations, in the runs that reach an exact fit."""
    claimed = 1382 / 3882
    with_it, without = (
        np.log(runs.iterations[runs.ended_by == "exact fit"].clip(lower=1).to_numpy())
        for runs in (peos, pesos)
    )
    fits = f"{len(with_it)} of {len(peos)} runs with it and {len(without)} of {len(pesos)} without"
    ratio, ours = Interval(1, 0, np.inf), "too few exact fits"
    if min(len(with_it), len(without)) > 1:
        ratio = Interval(*(float(np.exp(gap)) for gap in mean_gap(with_it, without)))
        ours = f"{ratio.show('.2f')} times"
    as_reliable = len(with_it) / len(peos) >= len(without) / len(pesos)
    placebo = len(with_it) < 4 or mean_gap(with_it[::2], with_it[1::2]).high < 0
    shortfall = "The runs cannot tell this from chance."
    if ratio.low > claimed:
        shortfall = (
            "We see no gain of that size, but the paper's runs end by another rule, and it does "
            "not say how many guesses it screens."
        )
    return judge(
        "Screening the first guesses makes the search much shorter",
        "Table 6",
        f"{claimed:.2f} times the iterations",
        ours,
        ClaimTest(
            ratio.high < 1 and as_reliable,
            "the 95 % interval of the ratio is below 1, and exact fits are no rarer",
        ),
        control=Control("half of the runs with it against the other half", placebo),
        kind="main",
        note=f"{fits} reach an exact fit.",
        shortfall=f"{_cut_short(pd.concat([peos, pesos]))} {shortfall}".strip(),
        incomparable=setting.foreign("A"),
    )


def small_population(peos: pd.DataFrame, random: pd.DataFrame, setting: Setting) -> Claim:
    """`peos` holds the runs with the smallest population."""
    size = peos.population.max()
    return judge(
        "Ten candidates at a time are enough to find all three faults",
        "Table 5",
        "1 of 1 run",
        f"{_count(peos)} runs, with {size} candidates",
        succeeds_as_often((peos.success.sum(), len(peos)), (1, 1)),
        control=_random(random),
        kind="main",
        note=_cut_short(peos),
        shortfall="The paper shows one run, which a few failures cannot refute.",
        incomparable=setting.foreign("A") or ("" if size <= 10 else "No population was so small."),
    )


def rivals_recover(rivals: pd.DataFrame, random: pd.DataFrame, setting: Setting) -> Claim:
    each = {str(method): runs for method, runs in rivals.groupby("method")}
    tests = [succeeds_as_often((runs.success.sum(), len(runs)), (5, 5)) for runs in each.values()]
    return judge(
        "With the largest population, PEGA and PEPSO also find all three faults",
        "Table 5",
        "in every run",
        ", ".join(f"{method} in {_count(runs)}" for method, runs in each.items()),
        tests[0]._replace(holds=all(test.holds for test in tests)),
        control=_random(random),
        note=_cut_short(rivals),
        shortfall=_OUR_OPERATORS,
        incomparable=setting.foreign("A"),
    )


def large_network(signals: pd.DataFrame, setting: Setting) -> Claim:
    """Whether the noisy record can place each fault at all, under any interpretation."""
    best = signals["moved 100"].groupby("fault", sort=False).max()
    placed, hidden = list(best.index[best >= CLEAR]), list(best.index[best < CLEAR])
    count = len(signals) // len(best)
    return judge(
        "In a large network, one noisy record places all seven faults to within 10 m",
        "Table 8",
        "7 of 7",
        f"at most {len(placed)} of {len(best)} can be placed even to 100 m",
        ClaimTest(
            not hidden,
            f"moving each fault 100 m gives a signal of {CLEAR}, under any of {count} readings",
        ),
        control=None,
        kind="main",
        cause=f"Moving any of {', '.join(hidden)} by 100 m changes the record too little to tell "
        f"from its noise, by any method, under all {count} readings of the valve and the "
        "blockages. The 50 mm pipes of Table 7 pass almost no wave.",
        shortfall=setting.other_record,
        incomparable=setting.foreign("B"),
    )


def searches_b(runs: pd.DataFrame, random: pd.DataFrame, setting: Setting) -> Claim:
    """`runs` are those of the cases without noise."""
    return judge(
        "Without noise, PEOS finds the seven faults of network B",
        "Table 8",
        "7 in cases 1 and 3",
        " and ".join(map(str, runs.faults_found)),
        ClaimTest(bool(runs.success.all()), "each within 10 m and 10 %"),
        control=_random(random),
        shortfall=_cut_short(runs) or "One run of each case cannot refute the paper's one.",
        incomparable=setting.foreign("B"),
    )


def fitting_errors(errors: pd.DataFrame, printed: pd.Series, setting: Setting) -> Claim:
    """`errors` is from `printed_errors`, and `printed` holds Table 9's SEE by case."""
    ratios = errors / printed.to_numpy()
    near = (ratios >= 0.5) & (ratios <= 2)
    return judge(
        "The faults of Table 8 leave the errors of Table 9 (SEE in m)",
        "Table 9",
        ", ".join(f"{see:.2g}" for see in printed),
        ", ".join(f"{errors[case].min():.2g} to {errors[case].max():.2g}" for case in errors),
        ClaimTest(
            bool(near.all(axis="columns").any()),
            f"all three within a factor of 2, under any one of {len(errors)} readings",
        ),
        control=None,
        note=f"{near.any().sum()} of the {len(printed)} cases agree under some reading.",
        shortfall=setting.other_record or "These errors depend on the closure, which is not given.",
        incomparable=setting.foreign("B"),
    )


def laboratory(largest_error: float) -> Claim:
    return not_comparable(
        "The search locates and sizes the leaks and the blockage of two laboratory pipelines",
        "Table 3",
        "sizes within 1.7 %",
        f"within {100 * largest_error:.1f} % on simulated twins",
        "The laboratory records are not public.",
        kind="main",
    )


def head_range(records: pd.DataFrame, setting: Setting) -> Claim:
    """`records` is from `records_a`. Its first closure was fitted, so it cannot count."""
    fitted = records.iloc[0]
    others = records.drop(index=records.index[0][0], level=0)
    gaps = np.maximum((others.lowest_m - 20).abs(), (others.highest_m - 140).abs())
    nearest = others.iloc[int(np.argmin(gaps))]
    return judge(
        "Range of the head at N8 (m)",
        "Figure 4",
        "20 to 140",
        f"{nearest.lowest_m:.0f} to {nearest.highest_m:.0f}",
        ClaimTest(
            bool(np.min(gaps) <= 10), "both ends within 10 m, with a closure not fitted to it"
        ),
        control=None,
        shortfall="The closure is not given. One that we fitted to this range gives "
        f"{fitted.lowest_m:.0f} to {fitted.highest_m:.0f}.",
        incomparable=setting.foreign("A"),
    )


def impedances(pipes: pd.DataFrame, setting: Setting) -> Claim:
    error = (pipes.impedance_ours / pipes.impedance_s_m2 - 1).abs().max()
    return judge(
        "Impedances of the pipes",
        "Tables 4 and 7",
        "as tabulated",
        f"off by at most {100 * error:.4f} %",
        ClaimTest(bool(error <= 1e-4), "within 0.01 %"),
        control=None,
        note=f"For the {len(pipes)} rows that are legible in our copy.",
        incomparable=setting.foreign("AB"),
    )


def ageing(pipes: pd.DataFrame) -> Claim:
    error = min((pipes[column] - pipes.c).abs().max() for column in ("c_one_step", "c_yearly"))
    return judge(
        "The aged Hazen-Williams coefficients follow from Equations 2 to 4",
        "Tables 4 and 7",
        "as tabulated",
        f"off by up to {error:.1f}",
        ClaimTest(bool(error <= 1), "within 1, in one step or year by year"),
        control=None,
        cause="The diameter cancels from the equations, but the tables depend on it.",
    )


def leak_flows(flows: pd.DataFrame, setting: Setting) -> Claim:
    return judge(
        "The stated flows of the leaks follow from Equation 11 (L/s)",
        "Sections 4.1 and 5.1",
        ", ".join(f"{flow:.1f}" for flow in flows.flow_lps),
        ", ".join(f"{flow:.1f}" for flow in flows.ours_lps),
        ClaimTest(bool(((flows.ours_lps / flows.flow_lps - 1).abs() <= 0.1).all()), "within 10 %"),
        control=None,
        cause="The paper's own inflow to network A, 400 L/s for demands of 390, implies a leak of "
        "10 L/s and not 3.",
        incomparable=setting.foreign("AB"),
    )


def steady_state(network: str, errors: pd.Series, setting: Setting) -> Claim:
    """`errors` is a row of `steady.pnsos_errors`."""
    searched = errors.drop("start")
    least = float(searched.min())
    return judge(
        f"PNSOS finds the steady state of network {network}",
        "Section 2.1",
        "yes",
        "within 0.01 m" if least <= 0.01 else f"off by {least:.{0 if least >= 10 else 2}f} m",
        ClaimTest(least <= 0.1, f"every head within 0.1 m, under any of {len(searched)} readings"),
        control=Control("the best of its random starts", bool(errors["start"] <= 0.1)),
        shortfall="The paper gives no settings, so the population and the iterations are ours.",
        incomparable=setting.foreign(network),
    )


def blockage_exponent(table8: pd.DataFrame) -> Claim:
    meant = table8.query("case == 3 and fault == 'B1'").cda_m2.item()
    why = "Its own error of 1.50 % from 0.4 m² shows the exponent; B2 likewise."
    return misprint("Open area of blockage B1 in case 3 (m²)", "Table 8", 3.94e-4, meant, why)


def _count(runs: pd.DataFrame) -> str:
    return f"{runs.success.sum()} of {len(runs)}"


def _random(runs: pd.DataFrame) -> Control:
    return Control("random search", bool(runs.success.any()))


def _coarse(step: float) -> str:
    return f"On a time step of {step:g} s, not {TIME_STEP} s." if step > TIME_STEP else ""


def _cut_short(runs: pd.DataFrame) -> str:
    """How the runs fall short of the paper's grid and iterations."""
    capped = (runs.ended_by == "evaluation cap").sum()
    cap = f"Our cap ended {capped} of {len(runs)} runs." if capped else ""
    coarse = _coarse(runs.step_s.max())
    if coarse and runs.step_s.nunique() > 1:
        coarse = f"Partly {coarse.lower()}"
    return f"{coarse} {cap}".strip()
