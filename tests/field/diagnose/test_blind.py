"""Diagnosis of traces from TSNet, and of traces from a rough model."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from leaklab.errors import InputError
from leaklab.network.reader import parse_network
from leaklab.transient import Blockage, Deterioration, Excitation, Leak, TransientTest, read_test
from leaklab_field.diagnose.calibration import Uncertainty
from leaklab_field.diagnose.inversion import diagnose
from leaklab_field.simulate.simulation import simulate
from leaklab_studies.diagnosis.experiment import Case, ModelErrors, record_trace

pytestmark = pytest.mark.slow

FIXTURES = Path(__file__).parents[2] / "transient" / "fixtures"
LEAK = Leak("P11", 300, 2.5e-4)


@pytest.fixture(scope="module")
def test(closure):
    valve = Excitation("N8", opening=[(0, 1), (1, 1), (1.5, 0)])
    return closure("N8", excitation=valve, duration=12, time_step=0.02, sensors=["N8", "N3"])


@pytest.fixture(scope="module")
def trace(looped, test):
    return recorded(looped, test, LEAK)


def recorded(network, test, *faults, seed=1, **conditions):
    test = dataclasses.replace(test, faults=faults)
    return record_trace(Case(network, test, ModelErrors(**conditions), seed))


def assert_only_the_leak(found):
    (fault,) = found.faults
    assert (fault.kind, fault.pipe) == ("leak", "P11")
    assert fault.position == pytest.approx(300, abs=20)
    assert fault.cda == pytest.approx(2.5e-4, rel=0.1)


@pytest.mark.parametrize("case", ["leak", "mixed"])
@pytest.mark.parametrize("stated", [980, 1000, 1020])
def test_tsnet_traces(looped, case, stated):
    truth = read_test(FIXTURES / f"tsnet_{case}.yaml")
    heads = pd.read_csv(FIXTURES / f"tsnet_{case}.csv", comment="#", index_col="time")
    heads += np.random.default_rng(0).normal(0, 0.02, heads.shape)
    found = diagnose(looped, dataclasses.replace(truth, faults=(), wave_speed=stated), heads)
    by_place = {(fault.kind, fault.pipe): fault for fault in found.faults}
    assert len(found.faults) == len(truth.faults)
    for fault in truth.faults:
        ours = by_place[fault.kind, fault.pipe]
        assert ours.position == pytest.approx(fault.position, abs=20)
        size = "cda" if fault.kind == "leak" else "wave_speed"
        assert getattr(ours, size) == pytest.approx(getattr(fault, size), rel=0.1)
    assert found.fitted("wave_speed") * stated == pytest.approx(1000, rel=0.01)
    assert found.noise == pytest.approx({"N8": 0.02, "N3": 0.02}, rel=0.25)


@pytest.mark.parametrize("seed", range(3))
def test_errors_of_the_model_are_no_faults(looped, test, seed):
    trace = recorded(looped, test, seed=seed, pipe_wave_speed=0.01, diameter=0.01)
    found = diagnose(looped, test, trace)
    assert found.explained
    assert found.faults == ()
    assert found.table.empty


def test_a_blockage(looped, test):
    (finding,) = diagnose(looped, test, recorded(looped, test, Blockage("P9", 250, 0.02))).findings
    assert (finding.fault.kind, finding.fault.pipe) == ("blockage", "P9")
    assert finding.position_interval[0] < 250 < finding.position_interval[1]
    assert finding.fault.cda == pytest.approx(0.02, rel=0.1)


@pytest.mark.parametrize(("true", "stated"), [("unsteady", "steady"), ("steady", "unsteady")])
def test_the_kind_of_friction_is_found(looped, test, true, stated):
    trace = recorded(looped, test, LEAK, friction=true)
    found = diagnose(looped, dataclasses.replace(test, friction=stated), trace)
    assert_only_the_leak(found)
    assert found.fitted("unsteady_friction") == pytest.approx(float(true == "unsteady"), rel=0.25)
    assert any(f"shows {true} friction" in note for note in found.notes)


@pytest.mark.parametrize("position", [0, 600])
def test_a_blockage_at_a_pipes_end_hides_no_leak(looped, test, position):
    trace = recorded(looped, test, Blockage("P9", position, 0.02), Leak("P1", 500, 8e-5))
    by_kind = {fault.kind: fault for fault in diagnose(looped, test, trace).faults}
    assert sorted(by_kind) == ["blockage", "leak"]
    assert (by_kind["leak"].pipe, by_kind["leak"].position) == ("P1", pytest.approx(500, abs=30))


def test_a_long_slow_reach_stays_one(looped, test):
    (fault,) = diagnose(
        looped, test, recorded(looped, test, Deterioration("P4", 77, 147, 650))
    ).faults
    assert (fault.pipe, fault.position, fault.length) == (
        "P4",
        pytest.approx(77, abs=10),
        pytest.approx(147, abs=10),
    )


@pytest.mark.parametrize("uncertainty", [Uncertainty(), Uncertainty.none()])
def test_what_simulate_makes_without_noise_comes_back(looped, test, uncertainty):
    faults = [LEAK, Deterioration("P1", 720, 80, 800)]
    heads = simulate(looped, dataclasses.replace(test, faults=faults)).heads
    found = diagnose(looped, test, heads, uncertainty=uncertainty)
    assert sorted((fault.kind, fault.pipe) for fault in found.faults) == [
        ("deterioration", "P1"),
        ("leak", "P11"),
    ]


def test_a_coarse_grid_earns_a_note(looped, test, trace):
    def warned(step):
        notes = diagnose(looped, dataclasses.replace(test, time_step=step), trace).notes
        return any("shorter time_step" in note for note in notes)

    assert warned(0.02)
    assert not warned(0.01)


def test_a_reach_that_is_hardly_slower_earns_a_warning(looped, test):
    heads = simulate(
        looped, dataclasses.replace(test, faults=[Deterioration("P9", 200, 200, 995)])
    ).heads
    found = diagnose(looped, test, heads, uncertainty=Uncertainty.none())
    assert found.faults[0].wave_speed == pytest.approx(995, abs=1)
    assert "hardly slower" in found.notes[-1]


def test_a_narrowed_reach(looped, test):
    trace = recorded(looped, test, Deterioration("P10", 400, 120, 850, area=0.05))
    (fault,) = diagnose(looped, test, trace, most_faults=2).faults
    assert (fault.pipe, fault.position) == ("P10", pytest.approx(400, abs=20))
    assert (fault.wave_speed, fault.area) == pytest.approx((850, 0.05), rel=0.1)


def test_a_logger_that_missed_the_first_wave(looped, test, trace):
    assert_only_the_leak(diagnose(looped, test, trace.loc[2.2:]))


def test_clocks_and_offsets_are_reported(looped, test):
    heads = simulate(looped, test).heads
    late = [heads.N8.set_axis(heads.index + 2.5) + 1.5, heads.N3.set_axis(heads.index + 2.53) - 0.7]
    found = diagnose(looped, test, pd.concat(late, axis=1), uncertainty=Uncertainty.none())
    offsets = found.calibration.query("parameter == 'offset'").value
    assert offsets.tolist() == pytest.approx([1.5, -0.7], abs=0.01)
    assert (found.fitted("delay"), found.fitted("clock")) == pytest.approx((2.5, 0.03), abs=0.002)
    assert found.faults == ()


def test_gaps_spikes_and_unlike_rates(looped, test):
    trace = recorded(looped, test, LEAK, interval=0.002)
    trace.loc[6:7, "N8"] = np.nan
    trace.loc[np.arange(len(trace)) % 37 > 0, "N3"] = np.nan
    trace.iloc[4500, 0] += 30
    found = diagnose(looped, test, trace.sample(frac=1, random_state=0))
    assert_only_the_leak(found)
    assert any("spikes" in note for note in found.notes)


def test_a_dead_sensor_is_left_out(looped, test, trace):
    found = diagnose(looped, test, trace.assign(N3=np.nan))
    assert_only_the_leak(found)
    assert "'N3' has too few readings" in found.notes[0]


@pytest.mark.parametrize("sensor", ["N8", "N3"])
@pytest.mark.parametrize("reading", [0.0, 96.0])
def test_a_stuck_sensor_is_left_out(looped, test, trace, sensor, reading):
    found = diagnose(looped, test, trace.assign(**{sensor: reading}))
    assert [(fault.kind, fault.pipe) for fault in found.faults] == [("leak", "P11")]
    assert f"{sensor!r} shows no wave" in found.notes[0]


def test_listed_faults_are_not_used(looped, test, trace):
    misled = dataclasses.replace(test, faults=[Leak("P2", 500, 1e-3)])
    assert diagnose(looped, misled, trace).findings == diagnose(looped, test, trace).findings


def test_a_twin_pipe_is_named(build, closure):
    network = build(
        reservoirs="R 80",
        junctions="A 0 0; B 0 0; V 0 30",
        pipes="in R A 600 300 120; left A B 800 250 120; right A B 800 250 120;out B V 400 300 120",
    )
    test = closure(within=0.3, duration=8, time_step=0.02)
    trace = recorded(network, test, Leak("left", 500, 1e-4), roughness=0.0)
    (finding,) = diagnose(network, test, trace).findings
    named = (finding.fault, *finding.alternatives)
    assert sorted(fault.pipe for fault in named) == ["left", "right"]
    assert [fault.position for fault in named] == pytest.approx([500, 500], abs=20)


def test_a_wrong_model_gets_no_faults(looped, test):
    trace = recorded(looped, dataclasses.replace(test, demands="fixed"))
    trace["N8"] += np.sin(3 * trace.index) * (trace.index > 2)
    found = diagnose(looped, test, trace, most_faults=2)
    assert not found.explained
    assert found.faults == ()
    assert "does not explain the trace" in str(found)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.rename(columns={"N3": "n3"}), "no column for the test's sensor 'N3'.*'n3'"),
        (lambda t: t.loc[:0.9], "ends at 0.9 s, before the event"),
        (lambda t: t.loc[:0.9].set_axis(t.loc[:0.9].index * 5), "may end before the event"),
        (lambda t: t.set_axis(t.index * 1000), "--time-unit"),
        (lambda t: t.loc[:1.3], "cut short|before the event"),
        (lambda t: t / 0.3048, "heads in ft"),
        (lambda t: t / 10.1972, "heads in bar"),
        (lambda t: t + 400, "another datum"),
        (lambda t: t * np.nan, "no reading"),
        (lambda t: t.assign(N3="high"), "must hold numbers"),
        (lambda t: t.assign(N3=np.inf), "not finite"),
    ],
)
def test_bad_traces(looped, test, trace, spoil, message):
    with pytest.raises(InputError, match=message):
        diagnose(looped, test, spoil(trace))


@pytest.mark.parametrize("elevation", [12, 45])
def test_pressure_given_for_head(build, closure, elevation):
    network = build(reservoirs="R 100", junctions=f"V {elevation} 30", pipes="P R V 900 300 120")
    test = closure(within=0.3)
    with pytest.raises(
        InputError, match=f"pressure given for head: add the elevation, {elevation}"
    ):
        diagnose(network, test, simulate(network, test).heads - elevation)


def test_bad_settings(looped, test, trace):
    with pytest.raises(InputError, match="no wave to read"):
        diagnose(looped, dataclasses.replace(test, excitation=None), trace)
    with pytest.raises(InputError, match="noise must be"):
        diagnose(looped, test, trace, noise=0)
    with pytest.raises(InputError, match="is a fraction"):
        Uncertainty(wave_speed=3)


@pytest.fixture(scope="module")
def one_pipe():
    text = "[JUNCTIONS]\nJ 0 50\n[RESERVOIRS]\nR 100\n[PIPES]\nP R J 1000 500 140\n"
    network = parse_network(text + "[OPTIONS]\nUnits LPS\n", "one pipe")
    valve = Excitation("J", opening=[(1, 1), (1.2, 0)])
    test = TransientTest(wave_speed=1000, duration=8, excitation=valve, sensors=["J"])
    heads = simulate(network, dataclasses.replace(test, faults=[Leak("P", 300, 1e-4)])).heads
    return network, test, heads + np.random.default_rng(0).normal(0, 0.02, heads.shape)


def test_a_logger_started_late_with_its_own_clock_gives_no_all_clear(one_pipe):
    network, test, heads = one_pipe
    late = heads.loc[2:]
    with pytest.raises(InputError, match="started after the valve moved"):
        diagnose(network, test, late.set_axis(late.index - 2))


def test_a_trace_too_short_for_the_echoes_says_so(one_pipe):
    network, test, heads = one_pipe
    assert "In 1 of 1 pipes" in diagnose(network, test, heads.loc[:1.8]).notes[0]
    assert not diagnose(network, test, heads).notes
