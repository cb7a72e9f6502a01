from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from leaklab.report import Study
from leaklab_studies.casillas2015 import verdicts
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
from leaklab_studies.verdicts import Interval

OWN, STAND_IN = Deviations("Limassol", own=True), Deviations("Limassol", own=False)
CAPPED = replace(OWN, changed=("large_ga", "large_pso", "horizon_step"))
YES, NO, OPEN, APART = "reproduced", "differs", "inconclusive", "not comparable"


def about(centre, runs=20, spread=1):
    return centre + spread * np.linspace(-1, 1, runs)


@pytest.mark.parametrize(
    ("optima", "deviations", "verdict"),
    [
        ([Optimum(2, 5, 5, 5, 13)], OWN, YES),
        ([Optimum(2, 5, 5, 5, 13), Optimum(3, 1, 2, 2, 11)], OWN, NO),
        ([Optimum(2, 5, 5, 6, 13)], OWN, NO),
        ([Optimum(2, 5, 5, 5, 5)], OWN, OPEN),
        ([], OWN, OPEN),
        ([Optimum(2, 5, 9, 9, 13)], STAND_IN, APART),
        ([Optimum(2, 5, 9, 9, 13)], replace(OWN, same_leaks=False), APART),
    ],
)
def test_the_exact_optimum(optima, deviations, verdict):
    assert verdicts.exact_optimum(optima, deviations).verdict == verdict


@pytest.mark.parametrize(
    ("clean", "residual", "pressure", "random", "verdict", "blames_noise"),
    [
        (92, 92, 8, 50, YES, False),
        (92, 8, 92, 50, YES, False),
        (92, 82, 8, 50, NO, True),
        (70, 60, 8, 50, NO, False),
        (92, 92, 8, 93, OPEN, False),
    ],
)
def test_the_efficiency_fails_only_under_both_noise_models(
    clean, residual, pressure, random, verdict, blames_noise
):
    values = {CLEAN: clean, ON_RESIDUAL: residual, ON_PRESSURE: pressure}
    ranges = {name: Interval(value, value - 3, value + 3) for name, value in values.items()}
    row = verdicts.efficiency_with_noise([Efficiency(2, 93.1, ranges, random)], OWN)
    assert (row.verdict, "fit a test without noise" in row.note) == (verdict, blames_noise)


@pytest.mark.parametrize(
    ("last", "verdict"),
    [
        (OptimalRuns("b", 20, 16, 3), YES),
        (OptimalRuns("b", 20, 16, 16), OPEN),  # random search does as well
        (OptimalRuns("b", 20, 8, 3), OPEN),  # 88 of 100 runs, if pooled
        (OptimalRuns("b", 100, 0, 0), NO),
        (OptimalRuns("b", 100, 0, 0, "A stand-in."), OPEN),
    ],
)
def test_a_search_must_find_the_optimum_in_each_case(last, verdict):
    assert (
        verdicts.finds_optimum(GA, [OptimalRuns("a", 20, 20, 20)] * 4 + [last]).verdict == verdict
    )


@pytest.mark.parametrize(
    ("ga", "random", "spread", "deviations", "verdict"),
    [
        (80, 100, 1, STAND_IN, YES),
        (80, 80, 1, OWN, OPEN),
        (100, 100, 1, OWN, NO),
        (100, 100, 60, OWN, OPEN),
        (100, 100, 0, OWN, OPEN),  # all hold one value, which may be the optimum
        (100, 100, 1, STAND_IN, OPEN),
        (100, 100, 1, CAPPED, OPEN),
    ],
)
def test_the_ga_against_the_pso(ga, random, spread, deviations, verdict):
    means = {GA: ga, PSO: 100, OUR_PSO: 90, RANDOM: random}
    finals = {(n, m): about(mean, spread=spread) for n in (4, 5) for m, mean in means.items()}
    published = Study("casillas2015", "").published("table5")
    assert verdicts.ga_beats_pso(finals, published, deviations).verdict == verdict


@pytest.mark.parametrize(
    ("day", "noisy_day", "midday", "deviations", "verdict"),
    [
        (70, 60, 60, STAND_IN, YES),
        (60, 70, 60, OWN, YES),
        (70, 70, 70, OWN, OPEN),
        (62, 62, 60, OWN, NO),
        (62, 62, 60, CAPPED, OPEN),
    ],
)
def test_the_horizon(day, noisy_day, midday, deviations, verdict):
    scores = pd.concat(
        pd.DataFrame(
            {"sensors": 2, "method": method, CLEAN: about(clean), ON_RESIDUAL: about(noisy)}
        ).assign(**{ON_PRESSURE: 0.5})
        for method, clean, noisy in [
            ("instant", 60, 60),
            ("day", day, noisy_day),
            ("midday", midday, midday),
        ]
    )
    assert verdicts.horizon_helps(scores, {2: 17.1}, deviations).verdict == verdict


def layouts(n_sensors, method, efficiency):
    overlaps = 100.0 + np.arange(len(efficiency)) + 100 * (method == "random")
    columns = {"sensors": n_sensors, "method": method, "overlaps": overlaps}
    return pd.DataFrame(columns | dict.fromkeys(NOISE_MODELS, efficiency))


@pytest.mark.parametrize(
    ("slope", "deviations", "verdict"),
    [(-1, STAND_IN, YES), (1, OWN, NO), (1, STAND_IN, OPEN), (0, OWN, OPEN)],
)
def test_the_correlation(slope, deviations, verdict):
    scatter = pd.concat(layouts(n, "recombined", about(70, spread=slope)) for n in (2, 3))
    assert (
        verdicts.overlaps_predict(scatter, deviations, np.random.default_rng(0)).verdict == verdict
    )


@pytest.mark.parametrize(
    ("best", "random", "verdict"), [(80, 60, YES), (80, 80, OPEN), (66, 60, OPEN), (60, 50, NO)]
)
def test_four_sensors_must_beat_most_fives_and_not_just_the_worst(best, random, verdict):
    fours = [layouts(4, "search", [best]), layouts(4, "random", about(random))]
    scatter = pd.concat([*fours, layouts(5, "recombined", about(70, spread=5))])
    assert verdicts.four_beat_five(scatter, OWN).verdict == verdict


@pytest.mark.parametrize(
    ("hits", "one_run", "deviations", "verdict"),
    [
        (OptimalRuns("a", 150, 145, 40), 130, STAND_IN, YES),
        (OptimalRuns("a", 150, 145, 145), 130, OWN, OPEN),
        (OptimalRuns("a", 20, 19, 5), 17, OWN, OPEN),
        (OptimalRuns("a", 150, 150, 40), 150, OWN, OPEN),
        (OptimalRuns("a", 150, 100, 40), 140, OWN, NO),
        (OptimalRuns("a", 150, 100, 40), 140, STAND_IN, OPEN),
    ],
)
def test_restarts(hits, one_run, deviations, verdict):
    assert verdicts.restarts_help(hits, one_run, deviations).verdict == verdict


@pytest.mark.parametrize(
    ("ga", "pso", "random", "verdict"),
    [(90, 95, 110, YES), (90, 95, 95, OPEN), (90, 110, 110, NO), (100, 100, 110, OPEN)],
)
def test_nothing_can_beat_an_optimal_two_plus_one(ga, pso, random, verdict):
    finals = {(3, m): np.full(100, end) for m, end in {GA: ga, PSO: pso, RANDOM: random}.items()}
    assert verdicts.searches_beat_adding(finals, 100, OWN).verdict == verdict


@pytest.mark.parametrize(
    ("overlaps", "random", "why_not", "verdict"),
    [(250, 900, "", YES), (250, 255, "", OPEN), (168, 900, "", OPEN), (250, 900, "Other.", APART)],
)
def test_the_true_network_is_scored_against_a_table(overlaps, random, why_not, verdict):
    row = {"sensors": 2, "overlaps": overlaps, "overlaps paper": 253, "efficiency paper": 60.6}
    table = pd.DataFrame([row | {CLEAN: 61, ON_RESIDUAL: 30, ON_PRESSURE: 1}])
    assert verdicts.whole_table("Table 2", "", table, {2: random}, why_not).verdict == verdict
