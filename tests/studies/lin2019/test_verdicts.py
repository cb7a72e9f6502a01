"""Each rule can pass, fail and be inconclusive, and a shortfall of ours accuses nobody."""

import pandas as pd
import pytest

from leaklab_studies.lin2019 import verdicts
from leaklab_studies.lin2019.verdicts import Setting

PAPER = Setting()


def runs(successes, count, iterations=100, method="PEOS", ended_by="exact fit", **columns):
    lengths = [iterations * (1 + n / 20) for n in range(count)]
    table = pd.DataFrame({"success": [n < successes for n in range(count)], "iterations": lengths})
    defaults = {"method": method, "ended_by": ended_by, "step_s": 0.01, "population": 10}
    return table.assign(
        evaluations=200 * table.iterations, faults_found=7 * table.success, **defaults | columns
    )


def rivals(successes, iterations):
    return pd.concat([runs(successes, 2, iterations, method) for method in ("PEGA", "PEPSO")])


BLIND, LUCKY = runs(0, 1), runs(1, 1)


@pytest.mark.parametrize(
    "rule",
    [verdicts.recovery, verdicts.small_population, verdicts.rivals_recover, verdicts.searches_b],
)
def test_a_search_passes_only_where_random_search_fails(rule):
    assert rule(runs(5, 5), BLIND, PAPER).verdict == "reproduced"
    assert rule(runs(5, 5), LUCKY, PAPER).verdict == "inconclusive"
    assert rule(runs(0, 5), BLIND, PAPER).verdict == "inconclusive"
    assert rule(runs(5, 5), BLIND, Setting(False, False)).verdict == "not comparable"


def test_a_failure_names_our_cap_and_our_grid():
    short = runs(0, 5, ended_by="evaluation cap", step_s=0.05)
    note = verdicts.recovery(short, BLIND, PAPER).note
    assert "0.05 s" in note
    assert "cap ended 5 of 5" in note


def test_a_larger_population_does_not_test_the_claim_for_ten():
    claim = verdicts.small_population(runs(1, 1, population=50), BLIND, PAPER)
    assert claim.verdict == "not comparable"


@pytest.mark.parametrize(
    ("peos", "others", "verdict"),
    [
        (runs(5, 5), rivals(0, 2000), "reproduced"),
        (runs(5, 5), rivals(2, 2000), "reproduced"),
        (runs(5, 5), rivals(0, 50), "inconclusive"),
        (runs(1, 5), rivals(2, 2000), "inconclusive"),
        (runs(1, 1), rivals(2, 2000), "inconclusive"),
    ],
)
def test_the_lead_needs_both_economy_and_success(peos, others, verdict):
    assert verdicts.lead_over_rivals(peos, others, BLIND, PAPER).verdict == verdict


def test_screening_must_save_more_than_chance():
    assert verdicts.screening_gain(runs(5, 5), runs(5, 5, 280), PAPER).verdict == "reproduced"
    alike = verdicts.screening_gain(runs(5, 5), runs(5, 5), PAPER)
    assert alike.verdict == "inconclusive"
    assert "no gain of that size" in alike.note
    assert verdicts.screening_gain(runs(1, 1), runs(1, 1, 280), PAPER).verdict == "inconclusive"


def test_unequal_limits_are_no_saving():
    stalled = runs(0, 5, 3882, ended_by="iteration limit")
    claim = verdicts.screening_gain(runs(0, 5, 1382, ended_by="iteration limit"), stalled, PAPER)
    assert claim.verdict == "inconclusive"


def signals(*by_reading):
    tables = [pd.DataFrame({"moved 100": each}, ["L1", "D2"]) for each in by_reading]
    return pd.concat(tables, keys=range(len(tables)), names=["reading", "fault"])


def test_a_fault_is_hidden_only_if_every_reading_hides_it():
    hidden = signals([0.1, 50], [2, 50])
    claim = verdicts.large_network(hidden, PAPER)
    assert claim.verdict == "differs"
    assert "L1 by" in claim.note
    assert verdicts.large_network(signals([0.1, 50], [4, 50]), PAPER).verdict == "reproduced"
    for setting in (Setting(time_step=0.05), Setting(noise=0.1)):
        assert verdicts.large_network(hidden, setting).verdict == "inconclusive"
    assert verdicts.large_network(hidden, Setting(own_b=False)).verdict == "not comparable"


def test_one_reading_must_explain_all_the_errors():
    printed = pd.Series([1e-4, 0.06])
    for rows, verdict in (
        ([[1.5e-4, 0.05], [1, 1]], "reproduced"),
        ([[1e-4, 1], [1, 0.06]], "inconclusive"),
    ):
        assert verdicts.fitting_errors(pd.DataFrame(rows), printed, PAPER).verdict == verdict


@pytest.mark.parametrize(("highest", "verdict"), [(155, "inconclusive"), (145, "reproduced")])
def test_the_closure_fitted_to_the_range_cannot_confirm_it(highest, verdict):
    index = pd.MultiIndex.from_product([["fitted", "other"], ["orifice"]])
    records = pd.DataFrame({"lowest_m": [20, 18], "highest_m": [140, highest]}, index)
    assert verdicts.head_range(records, PAPER).verdict == verdict


@pytest.mark.parametrize(("factor", "verdict"), [(1, "reproduced"), (1.2, "differs")])
def test_arithmetic_agrees_or_differs(factor, verdict):
    ours = [100 * factor]
    table = pd.DataFrame({"impedance_ours": ours, "c_one_step": ours, "ours_lps": ours})
    table = table.assign(impedance_s_m2=100, c=100, c_yearly=30, flow_lps=100)
    assert verdicts.impedances(table, PAPER).verdict == verdict
    assert verdicts.ageing(table).verdict == verdict
    assert verdicts.leak_flows(table, PAPER).verdict == verdict


@pytest.mark.parametrize(
    ("start", "best", "verdict"),
    [(30, 0.01, "reproduced"), (30, 1, "inconclusive"), (0.05, 0.01, "inconclusive")],
)
def test_pnsos_needs_one_reading_that_beats_its_start(start, best, verdict):
    errors = pd.Series({"start": start, "draw_per_gene": 5, "one_draw": best})
    assert verdicts.steady_state("A", errors, PAPER).verdict == verdict
