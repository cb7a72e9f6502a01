"""The rules by which the claims of Casillas et al. 2015 are judged."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import groupby

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy import stats

from leaklab.arrays import Floats
from leaklab.report.claims import Claim, not_comparable
from leaklab_studies import verdicts
from leaklab_studies.casillas2015.parameters import Deviations
from leaklab_studies.casillas2015.scoring import (
    CLEAN,
    NOISE_MODELS,
    ON_PRESSURE,
    ON_RESIDUAL,
    Efficiency,
    Optimum,
)
from leaklab_studies.casillas2015.searches import GA, OUR_PSO, PSO, RANDOM, OptimalRuns
from leaklab_studies.verdicts import ClaimTest, Control, Interval, judge, under_any_interpretation

TERMS = (
    "Efficiency is the share of leaks located at exactly the right junction, and overlaps count "
    "the pairs of leaks that can be confused. A residual is the drop in pressure that a leak "
    "causes. GA and PSO are a genetic algorithm and a particle swarm; 2+1 adds the best third "
    "sensor to the best pair."
)
RUN_TIMES = not_comparable(
    "Run times, in which the PSO is faster than the GA",
    "Tables 1–6",
    "11 s to 23 hours",
    "in timings.csv",
    "Other hardware and software.",
)
_MARGIN = 1.0  # points of efficiency by which the printed figure may lie outside our range
_LARGE_GAIN = 5.0  # points; the paper's are 11 and 17 on Limassol, and under 0.5 on Hanoi
# Tolerances on the true Limassol: a share of the overlaps, and points of efficiency.
_TABLE_SHARE, _TABLE_POINTS = 0.05, 3.0
_ONE_OF_ONE = (1, 1)  # the paper shows one run of each search, which succeeds
_SAME_COST = "random search at equal cost"

FinalOverlaps = Mapping[tuple[int, str], Floats]  # by sensors and method: the overlaps of each run


def exact_optimum(optima: Sequence[Optimum], deviations: Deviations) -> Claim:
    """Our optimum, and our count for the paper's sensors, must both equal the paper's overlaps."""
    tests = [ClaimTest(o.published == o.ours == o.their_layout, "") for o in optima]
    return judge(
        "Trying every layout finds the sensors that leave the fewest pairs of leaks confusable "
        "in the small Hanoi network",
        "Abstract; Table 1",
        f"{_listed(o.published for o in optima)} pairs "
        f"with {_listed(o.sensors for o in optima)} sensors",
        f"{_listed(o.ours for o in optima)} pairs",
        _all_hold(tests, "exact, at our optimum and at the paper's sensors"),
        control=Control("random sensors", all(o.random <= o.published for o in optima)),
        kind="main",
        note=f"The paper's own sensors leave {_listed(o.their_layout for o in optima)}, and "
        f"random ones {_listed(o.random for o in optima)}.",
        cause="Many variants of Hanoi circulate, and we tried one.",
        incomparable=deviations.incomparable,
    )


def efficiency_with_noise(scores: Sequence[Efficiency], deviations: Deviations) -> Claim:
    """The printed efficiencies must lie in our ranges, under either interpretation of the noise."""

    def covered(noise: str) -> ClaimTest:
        ranges = [(score.published, score.ranges[noise]) for score in scores]
        tests = [
            ClaimTest(ours.low - _MARGIN <= theirs <= ours.high + _MARGIN, "")
            for theirs, ours in ranges
        ]
        return _all_hold(tests, f"each within {_MARGIN:g} point of the range of 95 % of our passes")

    def means(noise: str) -> str:
        return _listed(round(score.ranges[noise].value) for score in scores)

    clean = [score.ranges[CLEAN] for score in scores]
    spans = ", ".join("–".join(dict.fromkeys([f"{c.low:.0f}", f"{c.high:.0f}"])) for c in clean)
    matches = "The printed figures fit a test without noise."
    return judge(
        "Despite noise of 0.5 %, two sensors locate over 90 % of Hanoi's leaks, and four all",
        "Abstract; Table 1",
        f"{_listed(score.published for score in scores)} % "
        f"with {_listed(score.sensors for score in scores)} sensors",
        f"{means(ON_RESIDUAL)} % with noise on the pressure drop; "
        f"{means(ON_PRESSURE)} % with noise on the pressure",
        under_any_interpretation(map(covered, (ON_RESIDUAL, ON_PRESSURE))),
        control=Control("random sensors", all(s.random >= s.published - _MARGIN for s in scores)),
        kind="main",
        note=f"Without noise: {spans} %, as round-off breaks ties.",
        cause=matches if covered(CLEAN).holds else "Leaving out the noise does not explain it.",
        incomparable=deviations.incomparable,
    )


def finds_optimum(method: str, cases: Sequence[OptimalRuns], note: str = "") -> Claim:
    """Most runs must reach the exact optimum, in each case by itself."""
    tests = [verdicts.succeeds_as_often((case.search, case.runs), _ONE_OF_ONE) for case in cases]
    failures = [(case, test) for case, test in zip(cases, tests, strict=True) if not test.holds]
    refuted = any(test.decisive and not case.shortfall for case, test in failures)
    excuses = dict.fromkeys(case.shortfall for case, _ in failures)
    by_chance = [
        verdicts.succeeds_as_often((case.random, case.runs), _ONE_OF_ONE) for case in cases
    ]
    name = {GA: "genetic algorithm", PSO: "particle swarm"}[method]

    def shown(count: Callable[[OptimalRuns], int]) -> str:
        groups = groupby(cases, lambda case: (case.network, case.runs))
        return "; ".join(
            f"{network}: {_listed(map(count, group))} of {runs} runs"
            for (network, runs), group in groups
        )

    return judge(
        f"The {name} finds the best layout in a small network, or for two sensors",
        "Conclusions; Tables 3 and 5" if method == PSO else "Tables 3 and 5",
        "in its one run for each number of sensors",
        shown(lambda case: case.search),
        _all_hold(tests, "in most runs, in each case"),
        control=Control(_SAME_COST, all(test.holds for test in by_chance)),
        kind="main" if method == PSO else "detail",
        note=f"Random search on {shown(lambda case: case.random)}. {note}".strip(),
        cause="One run may be lucky. We used the defaults of the paper's toolbox.",
        shortfall="" if refuted else " ".join(excuses).strip(),
    )


def ga_beats_pso(finals: FinalOverlaps, published: pd.DataFrame, deviations: Deviations) -> Claim:
    """For four and five sensors, where the paper's GA has 13 % fewer overlaps."""
    theirs = published.set_index(["sensors", "method"]).overlaps
    counts = [n for n in (4, 5) if (n, GA) in finals]

    def beats_pso(method: str) -> ClaimTest:
        tests = []
        for n in counts:
            saved = verdicts.mean_gap(finals[n, PSO], finals[n, method])
            claimed = (1 - theirs[n, GA] / theirs[n, PSO]) * finals[n, PSO].mean()
            tests.append(verdicts.shows_gain(saved, claimed, ""))
        rule = "the 95 % interval of overlaps saved is above 0, for 4 and 5 sensors"
        return _all_hold(tests, rule)

    def means(method: str) -> str:
        return _listed(round(finals[n, method].mean()) for n in counts)

    shortfall = deviations.shortfall("large_ga", "large_pso")
    if any(np.ptp([*finals[n, GA], *finals[n, PSO]]) == 0 for n in counts):
        shortfall = "All runs end alike, perhaps at the optimum, which nothing can beat."
    return judge(
        "With more sensors in a larger network, the genetic algorithm finds better layouts than "
        "the particle swarm",
        "Conclusions; Table 5",
        f"{_listed(theirs[n, GA] for n in counts)} confusable pairs against "
        f"{_listed(theirs[n, PSO] for n in counts)}, with {_listed(counts)} sensors",
        f"{means(GA)} against {means(PSO)}",
        beats_pso(GA),
        control=Control(_SAME_COST, beats_pso(RANDOM).holds),
        kind="main",
        note=f"{deviations.incomparable} A swarm that keeps the number of sensors right, where the "
        f"paper's penalises a wrong one, reaches {means(OUR_PSO)}.".strip(),
        cause="The paper shows one run of each. We used the defaults of its toolboxes.",
        shortfall=shortfall,
    )


def published_gains(table5: pd.DataFrame, table6: pd.DataFrame) -> dict[int, float]:
    """The points of efficiency that a day gains for the paper's GA, by the number of sensors."""
    once, all_day = (t[t.method == GA].set_index("sensors").efficiency for t in (table5, table6))
    return (all_day - once).dropna().to_dict()


def horizon_helps(
    scores: pd.DataFrame, published: Mapping[int, float], deviations: Deviations
) -> Claim:
    """`scores` has a row for each run, whose method is "instant", "day" or "midday"."""
    counts = sorted(set(scores.sensors[scores.method == "day"]) & set(published))
    runs = scores.groupby(["sensors", "method"])

    def gains(period: str, noise: str) -> list[Interval]:
        return [
            verdicts.mean_gap(*(runs.get_group((n, p))[noise] for p in (period, "instant")))
            for n in counts
        ]

    def helps(period: str, noise: str) -> ClaimTest:
        tests = [
            ClaimTest(gain.value >= _LARGE_GAIN and gain.low > 0, "", gain.high < _LARGE_GAIN)
            for gain in gains(period, noise)
        ]
        return _all_hold(tests, f"each gain is at least {_LARGE_GAIN:g} points, and beyond chance")

    def shown(noise: str) -> str:
        return _listed(round(gain.value) for gain in gains("day", noise))

    evidence, control = _under_any_noise(partial(helps, "day"), partial(helps, "midday"))
    return judge(
        "In a larger network, a day of readings locates clearly more leaks than one reading",
        "Conclusions; Table 6",
        f"{_listed(round(published[n]) for n in counts)} points more "
        f"with {_listed(counts)} sensors",
        _by_noise(shown),
        evidence,
        control=Control("one reading at midday", control),
        kind="main",
        note=deviations.incomparable,
        cause="We tried no noise and both readings of it, against hour 0.",
        shortfall=deviations.shortfall("large_ga", "horizon_ga", "horizon_step"),
    )


def rank_correlation(first: ArrayLike, second: ArrayLike) -> Interval:
    """Spearman's correlation, with Fisher's interval. Constant or very few values give (−1, 1)."""
    ranks = [stats.rankdata(values) for values in (first, second)]
    if any(len(rank) < 4 or np.ptp(rank) == 0 for rank in ranks):
        return Interval(0.0, -1.0, 1.0)
    fit = stats.pearsonr(*ranks)
    return Interval(float(fit.statistic), *map(float, fit.confidence_interval()))


def overlaps_predict(scatter: pd.DataFrame, deviations: Deviations, rng: Generator) -> Claim:
    """Efficiency must fall with overlaps among placements at good nodes, for each sensor count."""
    good = scatter[scatter.method != "random"].groupby("sensors")
    groups = [group for _, group in good if (group.method == "recombined").any()]

    def falls(order: Callable[[Floats], Floats], noise: str) -> ClaimTest:
        fits = [rank_correlation(order(-g.overlaps.to_numpy()), g[noise]) for g in groups]
        tests = [verdicts.shows_gain(fit, 0, "") for fit in fits]
        return _all_hold(tests, "each rank correlation's 95 % interval is below 0")

    def shown(noise: str) -> str:
        values = [rank_correlation(group.overlaps, group[noise]).value for group in groups]
        return _span(pd.Series(values, dtype=float).round(2))

    evidence, control = _under_any_noise(
        partial(falls, np.asarray), partial(falls, rng.permutation)
    )
    return judge(
        "Layouts with fewer confusable pairs of leaks locate more leaks",
        "Conclusions; Figure 3",
        "a negative correlation",
        f"correlations of {_by_noise(shown)}",
        evidence,
        control=Control("shuffled counts", control),
        kind="main",
        note=deviations.incomparable,
        cause="We tried no noise and both readings of it.",
        shortfall=deviations.shortfall(),
    )


def four_beat_five(scatter: pd.DataFrame, deviations: Deviations) -> Claim:
    """The four with the fewest overlaps must beat most recombined fives, not just the worst."""
    fours = scatter[scatter.sensors == 4].sort_values("overlaps", kind="stable")
    fives = scatter[(scatter.sensors == 5) & (scatter.method == "recombined")]
    random = fours[fours.method == "random"]

    def beaten(efficiency: float, noise: str) -> int:
        return int((fives[noise] < efficiency).sum())

    def beats_most(efficiency: float, noise: str) -> ClaimTest:
        wins = beaten(efficiency, noise)
        most = wins > 0 and verdicts.rate(wins, len(fives)).low > 0.5
        # The paper says only that some are beaten.
        return ClaimTest(most, "they beat over half, by the 95 % interval", wins == 0 < len(fives))

    best = fours.iloc[0]
    evidence, control = _under_any_noise(
        lambda noise: beats_most(best[noise], noise),
        lambda noise: beats_most(random[noise].median(), noise),
    )
    return judge(
        "Four well-placed sensors locate more leaks than five others at good nodes",
        "Section 5.3",
        "yes",
        f"of {len(fives)} layouts they beat {_by_noise(lambda noise: beaten(best[noise], noise))}",
        evidence,
        control=Control("four random sensors", control),
        note=deviations.incomparable,
        cause="We tried no noise and both readings of it.",
        shortfall=deviations.shortfall("large_ga", "large_pso"),
    )


def restarts_help(hits: OptimalRuns, one_run: int, deviations: Deviations) -> Claim:
    """`hits` are those of the restarted GA, and `one_run` those of as many long runs."""

    def beats_one_run(optimal: int) -> ClaimTest:
        gain = verdicts.rate_gap(
            verdicts.rate(optimal, hits.runs), verdicts.rate(one_run, hits.runs)
        )
        return verdicts.shows_gain(gain, 0, "the gain in the share of optimal runs")

    return judge(
        "Many short runs of the genetic algorithm find the best pair more often than one long run",
        "Section 5.2",
        "253 against 263 overlaps, in one run of each",
        f"{hits.search} against {one_run} of {hits.runs} runs are optimal",
        beats_one_run(hits.search),
        control=Control(_SAME_COST, beats_one_run(hits.random).holds),
        note=f"{deviations.incomparable} Random search: {hits.random}.".strip(),
        cause="The paper's evidence is one run of each.",
        shortfall=deviations.shortfall("large_ga"),
    )


def searches_beat_adding(
    finals: FinalOverlaps, two_plus_one: float, deviations: Deviations
) -> Claim:
    """Whether the GA and the PSO place three sensors better than the 2+1 search."""
    triples = {method: runs for (n, method), runs in finals.items() if n == 3}
    wins = {m: (int((runs < two_plus_one).sum()), len(runs)) for m, runs in triples.items()}
    tests = {
        method: verdicts.succeeds_as_often(count, _ONE_OF_ONE) for method, count in wins.items()
    }
    shown = {method: f"{below} of {runs}" for method, (below, runs) in wins.items()}
    shortfall = deviations.shortfall("large_ga", "large_pso")
    if not any(below for below, _ in wins.values()):
        shortfall = "No search beats 2+1, which may be the optimum."
    return judge(
        "Both searches place three sensors better than adding one to the best pair",
        "Section 5.2.2",
        "145 and 151 overlaps against 166",
        f"below {two_plus_one:g} in {shown[GA]} GA runs and {shown[PSO]} PSO runs",
        _all_hold([tests[GA], tests[PSO]], "in most runs of each"),
        control=Control(_SAME_COST, tests[RANDOM].holds),
        note=f"{deviations.incomparable} Random search: {shown[RANDOM]}.".strip(),
        cause="The paper shows one run of each. We used the defaults of its toolboxes.",
        shortfall=shortfall,
    )


def whole_table(
    source: str, what: str, table: pd.DataFrame, random: Mapping[int, float], incomparable: str
) -> Claim:
    """One row for a table from `beside_paper`. `random` has random sensors' overlaps."""
    rows = table.dropna(subset="overlaps paper")
    theirs = rows["overlaps paper"]

    def near(overlaps: pd.Series) -> bool:
        return bool(len(rows) and ((overlaps - theirs).abs() <= _TABLE_SHARE * theirs).all())

    def agrees(noise: str) -> ClaimTest:
        close = (rows[noise] - rows["efficiency paper"]).abs() <= _TABLE_POINTS
        rule = f"overlaps ±{100 * _TABLE_SHARE:g} % and efficiency ±{_TABLE_POINTS:g} points"
        return ClaimTest(near(rows.overlaps) and bool(close.all()), rule)

    efficiencies = _by_noise(lambda noise: f"{_span(rows[noise])} %")
    return judge(
        f"Overlaps and efficiency {what}",
        source,
        f"{_span(theirs)} overlaps; {_span(rows['efficiency paper'])} %",
        f"{_span(rows.overlaps)} overlaps; {efficiencies}",
        under_any_interpretation(map(agrees, NOISE_MODELS)),
        control=Control("random sensors", near(rows.sensors.map(random))),
        shortfall="We chose the hour, and ran each search once.",
        incomparable=incomparable,
    )


def _all_hold(tests: Sequence[ClaimTest], rule: str) -> ClaimTest:
    """All must hold, and one decisive failure refutes. With no test, nothing is shown."""
    holds = bool(tests) and all(test.holds for test in tests)
    return ClaimTest(holds, rule, any(test.decisive and not test.holds for test in tests))


def _under_any_noise(
    test: Callable[[str], ClaimTest], control: Callable[[str], ClaimTest]
) -> tuple[ClaimTest, bool]:
    """The test under all noise models, and whether the control passes wherever the test does."""
    outcomes = {noise: test(noise) for noise in NOISE_MODELS}
    passed = [noise for noise, outcome in outcomes.items() if outcome.holds]
    return under_any_interpretation(outcomes.values()), all(
        control(noise).holds for noise in passed
    )


def _by_noise(value: Callable[[str], object]) -> str:
    return (
        f"{value(CLEAN)} without noise; {value(ON_RESIDUAL)} with noise on the pressure drop; "
        f"{value(ON_PRESSURE)} with noise on the pressure"
    )


def _listed(numbers: Iterable[float]) -> str:
    return ", ".join(f"{number:g}" for number in numbers) or "none"


def _span(values: pd.Series) -> str:
    return "none" if values.empty else f"{values.min():g} to {values.max():g}"
