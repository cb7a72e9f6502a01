"""The rules by which the claims of Soldevila et al. 2018 are judged."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.random import default_rng

from leaklab.report.claims import Claim, not_comparable
from leaklab.sensors import bayes
from leaklab_studies import verdicts
from leaklab_studies.soldevila2018.experiment import (
    INTERPRETATIONS,
    WRAPPER_AGAIN,
    NetworkCase,
    Sensors,
    StudyDesign,
    paired_difference,
)
from leaklab_studies.soldevila2018.tables import METHODS, Paper, printed_runs
from leaklab_studies.verdicts import ClaimTest, Control, close_to, judge, misprint

TERMS = (
    "The wrapper is the paper's genetic search for sensors. The filter thins out the junctions "
    "before it, and the two together are the hybrid. ATD is the mean number of pipes from the "
    "answer to the leak. Brackets hold 95 % intervals."
)
# The paper's setups: the number of sensors, the leak flows in L/s, gamma and sigma.
_HANOI, _LIMASSOL = (2, [25, 75], 0.25, 0.5), (3, [4, 6], 0.05, 0.5)
_HANOI_TOLERANCE = 0.05  # pipes of ATD; about the spread of the ten results in Table 4
_LIMASSOL_TOLERANCE = 0.15  # pipes of ATD; about two standard errors of the paper's means
_OUR_GA = "Our genetic operators are not those of MATLAB, which the paper uses."
_AGAIN = "the wrapper run again"
_TRIED = "Four readings of the data were tried. The paper's daily pattern is not printed."


def hanoi_claims(
    case: NetworkCase,
    interpretations: pd.DataFrame,
    random_layouts: Sequence[Sensors],
    paper: Paper,
) -> list[Claim]:
    """The claims of Tables 4 to 6. `interpretations` is a table from `search_afresh`."""
    interpretations = interpretations.loc[list(INTERPRETATIONS)]
    return [
        best_pair_claim(case, interpretations, random_layouts, paper),
        distance_claim(case, interpretations, random_layouts, paper),
        near_optimum_claim(case, 6, paper),
        near_optimum_claim(case, 5, paper),
        kept_claim(case, paper),
    ]


def best_pair_claim(
    case: NetworkCase,
    interpretations: pd.DataFrame,
    random_layouts: Sequence[Sensors],
    paper: Paper,
) -> Claim:
    """Each of the paper's best two junctions must lie within one pipe of one of ours."""
    printed = paper[4].sensors[paper[4].atd.idxmin()]
    theirs = [int(number) - 1 for number in printed.split()]  # it counts junctions in file order

    def near(sensors: Sequence[str]) -> bool:
        ours = [case.network.node_index(sensor) for sensor in sensors]
        fits = max(theirs) < case.network.n_junctions
        return fits and bool(case.test.hops[np.ix_(theirs, ours)].min(axis=1).max() <= 1)

    found = case.chosen_on_test("exhaustive").sensors
    elsewhere = any(near(pair.split()) for pair in interpretations.best_sensors)
    hybrid = " ".join(case.chosen_on_test("hybrid").sensors)
    return judge(
        "On the Hanoi network, the two best places for pressure sensors are junctions 13 and 27",
        "Table 4",
        printed,
        " ".join(found),
        ClaimTest(near(found), "each within one pipe"),
        control=Control(
            "most random pairs", 2 * sum(map(near, random_layouts)) > len(random_layouts)
        ),
        kind="main",
        note=f"By trying every pair. The hybrid method ends with {hybrid}.",
        cause=_TRIED,
        shortfall=_shortfall(case, _HANOI) or ("Another reading finds them." if elsewhere else ""),
        incomparable=_incomparable(case),
    )


def distance_claim(
    case: NetworkCase,
    interpretations: pd.DataFrame,
    random_layouts: Sequence[Sensors],
    paper: Paper,
) -> Claim:
    """The mean ATD of exhaustive search must match that of Table 4."""
    printed, ours = paper[4].atd.mean(), case.first_runs("exhaustive").test_atd.mean()
    _, *others = interpretations.test_atd

    def test(atd: float) -> ClaimTest:
        return close_to(printed, atd, _HANOI_TOLERANCE)

    elsewhere = any(test(atd).holds for atd in others)
    return judge(
        "With those sensors, a leak is located to about one pipe on average",
        "Table 4",
        f"{printed:.2f} pipes",
        f"{ours:.2f} pipes",
        test(ours),
        control=Control("random pairs", test(_median_atd(case, random_layouts)).holds),
        kind="main",
        note="With hourly means, and a leak whose size changes every 10 minutes. Other readings "
        f"of the paper give {min(others):.1f} to {max(others):.1f}.",
        cause=_TRIED,
        shortfall=_shortfall(case, _HANOI) or ("Another reading matches." if elsewhere else ""),
        incomparable=_incomparable(case),
    )


def near_optimum_claim(case: NetworkCase, number: int, paper: Paper) -> Claim:
    """A GA may lose no more to exhaustive search than the paper's own ten runs leave possible."""
    method = METHODS[number]
    theirs = paired_difference(printed_runs(paper, 4, number), "atd", method, "exhaustive")
    speed_up = paper[4].seconds.mean() / paper[number].seconds.mean()
    evaluations = case.trials.groupby("method").evaluations.mean()

    def loss(search: str) -> verdicts.Interval:
        return paired_difference(case.trials, "test_atd", search, "exhaustive")

    close = loss(method).high <= theirs.high
    cheap = 5 * evaluations[method] <= evaluations["exhaustive"]
    rule = f"the 95 % interval of the loss is below {theirs.high:.2f}, at a fifth of the cost"
    name = "The hybrid method" if method == "hybrid" else "The genetic search alone"
    return judge(
        f"{name} does nearly as well as trying every pair, for a small part of the work",
        f"Table {number}",
        f"{theirs.value:.2f} pipes worse, {speed_up:.0f} times faster",
        f"worse by {loss(method).show('.2f')} pipes, with "
        f"{evaluations['exhaustive'] / evaluations[method]:.0f} times fewer evaluations",
        ClaimTest(bool(close and cheap), rule),
        # By its mean: a wide interval must not be what fails the control.
        control=Control("random search", loss("random").value <= theirs.high),
        kind="main" if method == "hybrid" else "detail",
        note=f"Random search, at the wrapper's cost, is worse by {loss('random').value:.2f}.",
        shortfall=_shortfall(case, _HANOI) or _OUR_GA,
        incomparable=_incomparable(case),
    )


def kept_claim(case: NetworkCase, paper: Paper) -> Claim:
    """The filter must keep as many junctions as in Table 6, to within one."""
    printed, ours = paper[6].candidates.mean(), case.first_runs("hybrid").candidates.mean()
    training = case.data_sets[0].training
    shuffled = replace(training, residuals=default_rng(0).permuted(training.residuals, axis=1))
    unlike = len(bayes.filter_features(shuffled, case.setup.gamma, case.setup.sigma).junctions)
    return judge(
        "Junctions of Hanoi that pass the filter",
        "Table 6",
        f"{printed:.1f}",
        f"{ours:.1f}",
        close_to(printed, ours, 1),
        control=Control("shuffled residuals", close_to(printed, unlike, 1).holds),
        shortfall=_shortfall(case, _HANOI) or "It rests on one reading of the data.",
        incomparable=_incomparable(case),
    )


def cheaper_claim(small: NetworkCase, large: NetworkCase, paper: Paper) -> Claim:
    """The hybrid must need fewer evaluations, which take nearly all of the paper's seconds."""
    cases = (small, large)

    def test(method: str) -> ClaimTest:
        saved = [paired_difference(case.trials, "evaluations", "wrapper", method) for case in cases]
        holds = all(interval.low > 0 for interval in saved)
        return ClaimTest(holds, "the 95 % interval of the saving is above 0 on both networks")

    def share(runs: pd.DataFrame, column: str) -> str:
        means = runs.groupby("method")[column].mean()
        return f"{100 * (1 - means['hybrid'] / means['wrapper']):.0f} %"

    printed = [share(printed_runs(paper, number, number + 1), "seconds") for number in (5, 7)]
    return judge(
        "Filtering out look-alike junctions first makes the genetic search cheaper",
        "Table 6",
        f"{' and '.join(printed)} less time",
        f"{' and '.join(share(case.trials, 'evaluations') for case in cases)} fewer evaluations",
        test("hybrid"),
        control=Control(_AGAIN, test(WRAPPER_AGAIN).holds),
        kind="main",
        note=f"On {_network_name(small, 'Hanoi')} and on {_network_name(large, 'Limassol')}.",
        shortfall=_shortfall(small, _HANOI) or _shortfall(large, _LIMASSOL) or _OUR_GA,
    )


def better_claim(case: NetworkCase, number: int, paper: Paper) -> Claim:
    """The hybrid of Table `number`, against the wrapper alone of the table before it."""
    printed = paired_difference(printed_runs(paper, number - 1, number), "atd", "wrapper", "hybrid")
    town, setup = ("Hanoi", _HANOI) if number == 6 else ("Limassol", _LIMASSOL)

    def gain(method: str) -> verdicts.Interval:
        return paired_difference(case.trials, "test_atd", "wrapper", method)

    def test(method: str) -> ClaimTest:
        return verdicts.shows_gain(gain(method), printed.value, "the fall in ATD")

    size = "small network" if number == 6 else "network of about 200 junctions"
    return judge(
        f"On a {size}, the filter also leads to sensors that locate leaks better",
        f"Table {number}",
        f"nearer by {printed.show('.2f')} pipes",
        f"nearer by {gain('hybrid').show('.2f')} pipes",
        test("hybrid"),
        control=Control(_AGAIN, test(WRAPPER_AGAIN).holds),
        kind="detail" if number == 6 else "main",
        note=f"On {_network_name(case, town)}.",
        shortfall=_shortfall(case, setup) or _OUR_GA,
    )


def limassol_claim(
    case: NetworkCase, number: int, random_layouts: Sequence[Sensors], paper: Paper
) -> Claim:
    """The mean ATD must match that of Table `number`, 7 or 8."""
    method, printed = METHODS[number], paper[number].atd.mean()
    runs = case.trials[case.trials.method == method]
    theirs, ours = f"{printed:.2f}", f"{runs.test_atd.mean():.2f}"
    if method == "hybrid":
        theirs += f", from {paper[number].candidates.mean():.0f} junctions"
        ours += f", from {runs.candidates.mean():.0f} junctions"

    def test(atd: float) -> ClaimTest:
        return close_to(printed, atd, _LIMASSOL_TOLERANCE)

    return judge(
        f"Mean ATD of the {method} on Limassol",
        f"Table {number}",
        theirs,
        ours,
        test(runs.test_atd.mean()),
        control=Control(
            "random sensors", case.own and test(_median_atd(case, random_layouts)).holds
        ),
        shortfall=_shortfall(case, _LIMASSOL) or "It rests on one reading of the data and the GA.",
        incomparable=_incomparable(case),
    )


def other_claims(paper: Paper, text: pd.Series) -> list[Claim]:
    """The seconds, and where the paper's numbers contradict each other."""
    return [
        not_comparable(
            "Seconds for exhaustive search on Hanoi",
            "Table 4",
            round(paper[4].seconds.mean()),
            "see timings.csv",
            "Other hardware and other code.",
        ),
        misprint(
            "Ways to place 3 sensors on 197 junctions",
            "Section 5.2",
            int(text.limassol_sets),
            math.comb(197, 3),
            "The printed count is three times the binomial coefficient. Trying them all is out of "
            "reach either way.",
        ),
        misprint(
            "Mean seconds of the hybrid's search on Hanoi",
            "Table 6",
            int(text.hanoi_hybrid_mean_seconds),
            round(paper[6].seconds.mean()),
            "The table's ten rows give this mean.",
        ),
    ]


def _median_atd(case: NetworkCase, layouts: Sequence[Sensors]) -> float:
    return float(np.median([case.score(sensors) for sensors in layouts]))


def _network_name(case: NetworkCase, town: str) -> str:
    return town if case.own else f"a stand-in for {town}"


def _incomparable(case: NetworkCase) -> str:
    return "" if case.own else f"Run on {case.network.name}, which is not the paper's network."


def _shortfall(case: NetworkCase, paper_setup: tuple[int, list[int], float, float]) -> str:
    setup = case.setup
    ours = (setup.n_sensors, list(setup.leak_flows_lps), setup.gamma, setup.sigma)
    if case.design != StudyDesign() or ours != paper_setup:
        return "The sizes or settings of this run are not the paper's."
    return "" if case.own else "A failure on another network says nothing against the paper's runs."
