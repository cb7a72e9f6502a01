"""Diagnosis with a valve turned by hand, plastic walls, filters, cavities and measured traces."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import leaklab
from leaklab.datasets import load_network
from leaklab.errors import InputError
from leaklab.files import ROOT
from leaklab.transient import Excitation, Leak, SurgeTank, Wall, prepare
from leaklab_field.diagnose.calibration import Uncertainty
from leaklab_field.diagnose.faults import fault_values, is_plausible
from leaklab_field.diagnose.inversion import diagnose
from leaklab_field.diagnose.nuisance import ValveCurve, refined_motion
from leaklab_field.simulate.simulation import simulate
from leaklab_studies.diagnosis.experiment import Case, ModelErrors, closure, line, record_trace
from leaklab_studies.lin2019.experiment import INTERPRETATIONS

pytestmark = pytest.mark.slow

FIXTURES = Path(__file__).parents[2] / "transient" / "fixtures"
MEASURED = ROOT.parent / "shared" / "reference" / "measured"
PLASTIC = {"default": Wall("polyethylene")}
STEEL_LINE = closure(["V"], 0.1, 4, 0.0025)
LEAK = Leak("P", 150, 1e-5)


def fixture(name):
    return pd.read_csv(FIXTURES / name, comment="#", index_col="time")


def noisy(heads):
    return heads + np.random.default_rng(0).normal(0, 0.02, heads.shape)


def has_note(found, words):
    return any(words in note for note in found.notes)


def assert_leaks(found, *leaks, within):
    ours = sorted(found.faults, key=lambda fault: fault.position)
    assert [(f.kind, f.pipe) for f in ours] == [("leak", leak.pipe) for leak in leaks]
    assert [f.position for f in ours] == pytest.approx([f.position for f in leaks], abs=within)
    assert [f.cda for f in ours] == pytest.approx([f.cda for f in leaks], rel=0.1)


@pytest.fixture(scope="module")
def high_line(build):
    """Its pressure bears the whole wave."""
    return build(reservoirs="R 100", junctions="V 0 4", pipes="P R V 400 90 145")


def test_a_valve_turned_by_hand_in_another_solver(looped):
    found = diagnose(looped, closure(["N8", "N3"], 1, 16, 0.02), fixture("hand.csv"))
    assert_leaks(found, Leak("P3", 450, 2e-4), within=20)
    openings = np.interp([1.2, 1.4, 1.6, 1.8], found.valve.time, found.valve.fitted)
    assert openings == pytest.approx([0.92, 0.70, 0.62, 0.25], abs=0.02)
    assert has_note(found, "can hide in that curve")


def test_a_plastic_pipe_in_another_solver():
    test = dataclasses.replace(closure(["Valve"], 0.15, 8, 0.005, 400), walls=PLASTIC)
    found = diagnose(FIXTURES / "plastic.inp", test, noisy(fixture("plastic.csv")))
    assert_leaks(found, Leak("P1", 66, 1.21e-5), Leak("P1", 146, 1.5e-5), within=5)
    assert not has_note(found, "plastic")


@pytest.mark.parametrize("uneven", [False, True])
def test_a_leak_whose_echo_returns_while_the_valve_moves(high_line, uneven):
    near = Leak("P", 380, 1e-5)
    case = Case(
        high_line,
        dataclasses.replace(STEEL_LINE, faults=[near]),
        ModelErrors(interval=0.005, uneven=uneven),
        seed=3,
    )
    found = diagnose(high_line, STEEL_LINE, record_trace(case))
    assert_leaks(found, near, within=10)
    assert has_note(found, "can hide in that curve") == uneven


@pytest.mark.parametrize("walls", [None, PLASTIC])
def test_unnamed_walls_creep_only_if_the_trace_says_so(walls):
    test = closure(["V"], 0.3, 8, 0.01, 370)
    case = Case(line(), dataclasses.replace(test, walls=walls), ModelErrors(creep=0.4), seed=1)
    found = diagnose(line(), test, record_trace(case))
    assert (found.explained, found.faults) == (True, ())
    assert has_note(found, "looks like that of plastic") == bool(walls)
    creep = found.calibration.query("parameter == 'creep'").value
    assert (creep.sum() > 0.1) == bool(walls)


def test_a_filtering_logger_shows_its_noise_and_no_fault(high_line):
    case = Case(high_line, STEEL_LINE, ModelErrors(interval=0.005, smoothing=0.01), seed=2)
    found = diagnose(high_line, STEEL_LINE, record_trace(case))
    assert (found.explained, found.faults) == (True, ())
    assert found.noise["V"] == pytest.approx(0.02, rel=0.3)


def test_an_error_in_proportion_to_the_wave_raises_the_bar(high_line):
    """A ringing of 0.3 % of the wave hides no plain leak, and passes for no other fault."""
    heads = noisy(simulate(high_line, dataclasses.replace(STEEL_LINE, faults=[LEAK])).heads)
    heads["V"] += 0.2 * np.sin(23 * heads.index) * (heads.index > 1)
    found = diagnose(high_line, STEEL_LINE, heads, noise=0.02, most_faults=2)
    assert_leaks(found, LEAK, within=10)
    assert has_note(found, "may err by 0.5%")
    exact = Uncertainty(model_error=0)
    assert not diagnose(high_line, STEEL_LINE, heads, uncertainty=exact, most_faults=1).explained


def test_a_rough_misfit_does_not_count_as_noise(high_line):
    heads = noisy(simulate(high_line, STEEL_LINE).heads)
    stated = dataclasses.replace(STEEL_LINE, wave_speed=900)
    found = diagnose(high_line, stated, heads, uncertainty=Uncertainty.none(), most_faults=1)
    assert found.excess > 5
    assert found.noise["V"] == pytest.approx(0.02, rel=0.4)


@pytest.mark.filterwarnings("ignore:Pressure falls to vapour")
@pytest.mark.parametrize(("summit", "head", "place"), [(0, 45, "'V'"), (52, 100, "model's pipe")])
def test_the_trace_counts_until_the_first_cavity(build, summit, head, place):
    network = build(
        reservoirs=f"R {head}",
        junctions=f"S {summit} 0; V 0 4",
        pipes="P R S 300 90 145; Q S V 100 90 145",
    )
    heads = noisy(simulate(network, dataclasses.replace(STEEL_LINE, faults=[LEAK])).heads)
    found = diagnose(network, STEEL_LINE, heads, most_faults=2)
    assert_leaks(found, LEAK, within=10)
    assert found.cavity_time == pytest.approx(1.95, abs=0.15)
    assert "vapour pressure" in found.notes[0]
    assert place in found.notes[0]


def test_a_surge_tank_is_part_of_the_model(build):
    network = build(
        reservoirs="R 100", junctions="S 0 0; V 0 4", pipes="M R S 100 90 145; P S V 400 90 145"
    )
    test = dataclasses.replace(STEEL_LINE, devices=[SurgeTank("S", area=0.05)], time_step=0.005)
    heads = noisy(simulate(network, dataclasses.replace(test, faults=[LEAK])).heads)
    assert_leaks(diagnose(network, test, heads), LEAK, within=10)


def test_an_inline_valve_that_is_turned_unevenly_shows_a_leak(build):
    network = build(
        reservoirs="R 100; S 96",
        junctions="V 0 0; W 0 0",
        pipes="P R V 400 90 145; Q W S 100 90 145",
        valves="T V W 90 TCV 150",
    )
    stated = Excitation(link="T", opening=[(1, 1), (1.2, 0.3)])
    turned = Excitation(link="T", opening=[(1, 1), (1.05, 0.7), (1.15, 0.6), (1.22, 0.3)])
    test = dataclasses.replace(STEEL_LINE, excitation=stated, time_step=0.005)
    truth = dataclasses.replace(test, excitation=turned, faults=[LEAK], time_step=0.001)
    heads = noisy(simulate(network, truth).heads.iloc[::5])
    assert_leaks(diagnose(network, test, heads), LEAK, within=10)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sensors": ["P@100"]}, "Split the pipe at 'P@100'"),
        ({"excitation": Excitation("R", head=[(1, 45), (2, 50)])}, "the event at 'R'"),
        ({"excitation": Excitation(link="T", speed=[(1, 1), (2, 0)])}, "the event at 'T'"),
        ({"excitation": [STEEL_LINE.excitation, Excitation("R", head=[(1, 45)])]}, "not of 2"),
    ],
)
def test_a_test_that_cannot_be_read_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        diagnose(line(), dataclasses.replace(STEEL_LINE, **change), pd.DataFrame({"V": [45.0]}))


def test_a_leak_of_half_the_bore_is_no_suspect(high_line):
    model = prepare(high_line, STEEL_LINE)
    assert is_plausible(model, fault_values(model, LEAK))
    assert not is_plausible(model, fault_values(model, Leak("P", 1, 3e-3)))


@pytest.mark.parametrize("seed", range(10))
def test_knots_follow_any_moves_and_keep_the_ends(seed):
    rng = np.random.default_rng(seed)
    times = np.array([1, 2, 8, 9]) + rng.uniform(-0.3, 0.3, 4)
    curve = ValveCurve(times, np.array([1, *[rng.uniform(0, 0.8)] * 2, 0]))
    motion = refined_motion(curve, (-1, 11), ramp=1, step=0.01)
    knots, bent = motion.curve(rng.normal(size=len(motion.modes)))
    assert (np.diff(knots) > 0).all()
    assert not ((knots > 3) & (knots < 7)).any()
    assert bent[[0, -1]] == pytest.approx([1, 0], abs=1e-9)
    assert np.interp(times, *motion.mean) == pytest.approx(curve.values, abs=0.03)


@pytest.mark.skipif(not MEASURED.is_dir(), reason="the measured traces are not in ../shared")
@pytest.mark.parametrize(("rig", "noise"), [("dlr", 1.3), ("adelaide", None)])
def test_a_measured_sound_pipe_has_no_leak_or_blockage(rig, noise):
    files = (MEASURED / f"{rig}{end}" for end in (".inp", "_test.yaml", "_trace.csv"))
    found = leaklab.diagnose(*files, noise=noise, most_faults=3)
    # DLR lies at the threshold: a processor's rounding decides whether it shows one damaged reach.
    tolerated = [[], ["deterioration"]] if rig == "dlr" else [[]]
    assert [finding.fault.kind for finding in found.findings + found.suspects] in tolerated
    assert ("vapour pressure" in str(found)) == (rig == "adelaide")


def test_a_record_without_noise_shows_the_faintest_fault():
    network, test = load_network("lin2019_a"), INTERPRETATIONS[0].test_a(0.01)
    found = diagnose(network, test, simulate(network, test).heads, uncertainty=Uncertainty.none())
    assert {fault.pipe for fault in found.faults} == {fault.pipe for fault in test.faults}
