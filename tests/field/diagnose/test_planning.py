"""Planning against brute force, and the scoring of random cases."""

import dataclasses

import numpy as np
import pytest

from leaklab.datasets import load_network
from leaklab.errors import InputError
from leaklab.transient import Blockage, Excitation, Leak, prepare
from leaklab_field.diagnose.calibration import Uncertainty
from leaklab_field.diagnose.inversion import diagnose
from leaklab_field.diagnose.planning import plan_test, smallest_leaks, visible_signals
from leaklab_field.diagnose.result import Finding
from leaklab_field.simulate.simulation import simulate
from leaklab_studies.diagnosis.experiment import (
    CaseSetup,
    ModelErrors,
    draw_cases,
    match_findings,
    run_cases,
    summarise,
)


@pytest.fixture(scope="module")
def test(closure):
    return closure("N8", within=1.0, duration=12, time_step=0.02)


def test_reciprocity_agrees_with_a_run_for_each_leak(looped, test):
    leaks = smallest_leaks(looped, test, noise=0.05).groupby("pipe").nth(2)
    signals = [
        visible_signals(looped, dataclasses.replace(test, faults=[Leak(*row)]), noise=0.05)[0]
        for row in leaks.itertuples(index=False)
    ]
    assert len(signals) == 11
    assert signals == pytest.approx([7] * 11, rel=0.3)


def test_the_signal_in_an_exact_model_is_the_change_over_the_noise(looped, test):
    model, leak = prepare(looped, test), Leak("P10", 500, 1e-4)
    change = model.trace(model.encode([leak])) - model.trace()
    faulty = dataclasses.replace(test, faults=[leak])
    exact = visible_signals(looped, faulty, noise=0.5, uncertainty=Uncertainty.none())[0]
    assert exact == pytest.approx(np.linalg.norm(change - change.mean()) / 0.5, rel=0.1)
    assert visible_signals(looped, faulty, noise=0.5)[0] < exact


def test_pipes_out_of_earshot_show_nothing(looped, test):
    leaks = smallest_leaks(looped, dataclasses.replace(test, duration=2.0), noise=0.02)
    least = leaks.groupby("pipe").cda.min()
    assert np.isinf(least["P1"])
    assert least["P9"] < 1e-3


def test_rounding_error_out_of_earshot_does_not_hide_a_leak(closure):
    city, valve = load_network("lin2019_b"), Excitation("N40", cda=[(0.5, 0.005), (0.9, 0)])
    test = closure("N40", excitation=valve, duration=6, time_step=0.02, demands="fixed")
    trace = simulate(city, dataclasses.replace(test, faults=[Leak("P19", 1150, 2e-4)])).heads
    (leak,) = diagnose(city, test, trace, uncertainty=Uncertainty.none()).faults
    assert (leak.pipe, leak.position) == ("P19", pytest.approx(1150, abs=20))


def test_the_plan_goes_behind_a_narrow_pipe(build, closure):
    network = build(
        reservoirs="R 80",
        junctions="V 0 10; A 0 0; W 0 10",
        pipes="near R V 800 300 120; narrow V A 40 80 120; far A W 800 300 120",
    )
    test = closure(within=0.4, duration=6, time_step=0.02)
    plans = [plan_test(network, test, noise=0.02, pipes=[pipe]) for pipe in ("near", "far")]
    assert [plan.test.excitation.node for plan in plans] == ["V", "W"]
    assert "A" not in set(plans[0].valves.junction)  # it has no demand to shut
    assert plans[0].chosen.typical_cda.is_monotonic_decreasing
    with pytest.raises(InputError, match="there are 3 junctions"):
        plan_test(network, test, noise=0.02, n_sensors=4)


def test_judging(looped):
    truth = [Leak("P1", 500, 1e-4), Leak("P2", 500, 1e-4), Blockage("P3", 100, 0.01)]
    findings = [
        Finding(Leak("P1", 520, 1.1e-4), (510, 530), (0.9e-4, 1.3e-4), 9),
        Finding(Leak("P4", 500, 1e-4), (490, 510), (0, 1), 9, (Leak("P2", 510, 1e-4),)),
        Finding(Leak("P3", 100, 1e-4), (90, 110), (0, 1), 9),
    ]
    rows, false = match_findings(looped, truth, findings)
    assert [(row["found"], row["named"]) for row in rows] == [(1, 0), (0, 1), (0, 0)]
    assert (rows[0]["error"], rows[0]["covered"], rows[0]["size_covered"]) == (20, False, True)
    assert false == 1


def test_a_refused_trace_counts_as_unexplained(looped, test):
    by_case, _ = run_cases(
        draw_cases(
            [CaseSetup("", looped, test, ModelErrors(offset=1e4))], 1, np.random.default_rng(7)
        )
    )
    assert not by_case.explained[0]


@pytest.mark.slow
def test_random_cases(looped, test, monkeypatch):
    monkeypatch.setenv("LEAKLAB_WORKERS", "1")
    cases = draw_cases([CaseSetup("", looped, test, ModelErrors())], 4, np.random.default_rng(7))
    summary = summarise(*run_cases(cases))
    assert (summary["cases"], summary["faults"], summary["cases with a false fault"]) == (4, 6, 0)
    assert summary["detectable and found"] == summary["detectable"] > 0
