"""Each rule on made-up runs, whose right verdict is plain."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from leaklab.report import Study
from leaklab_studies.soldevila2018 import verdicts
from leaklab_studies.soldevila2018.experiment import (
    INTERPRETATIONS,
    NetworkSetup,
    StudyDesign,
    search_afresh,
)

PUBLISHED = Study("soldevila2018", "").published
PAPER = {number: PUBLISHED(f"table{number}", text=["sensors"]) for number in range(4, 9)}
POOR = [("1", "2"), ("2", "3"), ("20", "21")]
ATDS = {"exhaustive": 1.15, "hybrid": 1.18, "wrapper": 1.27, "wrapper again": 1.27, "random": 1.3}
COSTS = {"exhaustive": 465, "hybrid": 30}


def made_up(case, sensors=("13", "27"), costs=COSTS, **atds):
    rng = np.random.default_rng(0)
    rows = [
        (method, number, 1, sensors, 21, costs.get(method, 40), atd + rng.normal(0, 0.01))
        for method, atd in (ATDS | atds).items()
        for number in range(1, 11)
    ]
    columns = ["method", "data_set", "run", "sensors", "candidates", "evaluations", "test_atd"]
    return replace(case, design=StudyDesign(), trials=pd.DataFrame(rows, columns=columns))


def hanoi_verdicts(case, other=("1 2", 2.0), random_layouts=POOR):
    interpretations = pd.DataFrame([other] * 4, list(INTERPRETATIONS), ["best_sensors", "test_atd"])
    return [
        row.verdict for row in verdicts.hanoi_claims(case, interpretations, random_layouts, PAPER)
    ]


@pytest.mark.slow
def test_the_papers_outcome_is_reproduced_but_for_a_test_that_random_search_passes(case):
    pair, distance, hybrid, wrapper, kept = hanoi_verdicts(made_up(case))
    assert {pair, distance, hybrid, kept} == {"reproduced"}
    assert wrapper == "inconclusive"


def test_a_failure_differs_only_at_the_papers_sizes_and_under_every_interpretation(case):
    wrong = made_up(case, ("1", "2"), exhaustive=2, hybrid=2.5)
    assert hanoi_verdicts(wrong)[:3] == ["differs", "differs", "inconclusive"]
    assert "differs" not in hanoi_verdicts(wrong, other=("13 27", 1.15))
    assert "differs" not in hanoi_verdicts(replace(wrong, design=StudyDesign(test_days=2)))
    assert "differs" not in hanoi_verdicts(replace(wrong, setup=replace(case.setup, gamma=0.1)))


def test_a_pass_that_random_sensors_share_is_inconclusive(case):
    good = [("13", "27")]
    assert hanoi_verdicts(made_up(case), random_layouts=good)[0] == "inconclusive"


def test_another_network_is_not_scored_against_hanois_numbers(case):
    assert set(hanoi_verdicts(replace(made_up(case), own=False))) == {"not comparable"}


@pytest.mark.parametrize(
    ("changes", "verdict"),
    [
        ({}, "reproduced"),
        ({"hybrid": 1.4, "costs": {"hybrid": 50}}, "inconclusive"),
        ({"wrapper again": 1.18, "costs": {"hybrid": 30, "wrapper again": 30}}, "inconclusive"),
    ],
)
def test_the_filter_must_gain_where_a_second_run_does_not(case, changes, verdict):
    runs = made_up(case, **changes)
    assert verdicts.cheaper_claim(runs, runs, PAPER).verdict == verdict
    assert verdicts.better_claim(runs, 6, PAPER).verdict == verdict


@pytest.mark.parametrize(
    ("own", "atd", "verdict"),
    [(True, 3.2, "reproduced"), (True, 2, "inconclusive"), (False, 3.2, "not comparable")],
)
def test_only_limassol_is_scored_against_its_numbers(case, own, atd, verdict):
    runs = replace(
        made_up(case, hybrid=atd), own=own, setup=NetworkSetup("hanoi", 3, [4, 6], 0.05, 0.5)
    )
    assert verdicts.limassol_claim(runs, 8, [("13", "27")], PAPER).verdict == verdict


def test_the_misprints_are_set_apart():
    _, *rows = verdicts.other_claims(PAPER, PUBLISHED("text").set_index("quantity").value)
    assert [(row.published, row.ours, row.kind) for row in rows] == [
        ("3764670", "1254890", "misprint"),
        ("37", "35", "misprint"),
    ]


def test_single_readings_locate_worse_than_hourly_means(case):
    variants = {"means": {}, "single": {"averaged": False}}
    found = search_afresh(case, variants, np.random.default_rng(0)).test_atd
    assert found["single"] > 1.5 * found["means"]
