"""Pumps, valves, short pipes and the other things that real files hold."""

import math

import numpy as np
import pytest

from leaklab.errors import InputError, SolveError
from leaklab.network import Solver
from leaklab.transient import Blockage, Deterioration, Excitation, Leak
from leaklab_field.simulate.result import VapourWarning
from leaklab_field.simulate.simulation import simulate

G = 9.80665
B = 1000 / (G * math.pi / 4 * 0.3**2)
# With Manning's formula the friction factor does not depend on the flow, as in the transient.
QUADRATIC = "Headloss C-M"
PUMPS = {
    "one point": {"pumps": "U R A HEAD C", "curves": "C 30 50"},
    "three points": {"pumps": "U R A HEAD C", "curves": "C 0 70; C 30 55; C 60 10"},
    "many points": {"pumps": "U R A HEAD C", "curves": "C 0 70; C 15 66; C 25 55; C 60 10"},
    "slowed": {"pumps": "U R A HEAD C SPEED 0.9", "curves": "C 30 60"},
    "parallel": {"pumps": "U R A HEAD C; W R A HEAD C", "curves": "C 15 50"},
    "constant power": {"pumps": "U R A POWER 15"},
}


def steady_heads(network, nodes):
    with Solver(network) as solver:
        return solver.solve().heads[[network.node_index(node) for node in nodes]]


def rings(trace):
    """Whether a trace turns at three steps in a row."""
    changes = np.diff(trace)
    turns = changes[1:] * changes[:-1] < -1e-8
    return (turns[2:] & turns[1:-1] & turns[:-2]).any()


@pytest.mark.parametrize("pump", PUMPS)
def test_pump_moves_to_its_new_duty_point(build, closure, pump):
    def network(demand):
        return build(
            junctions=f"A 0 0; V 0 {demand}",
            reservoirs="R 10",
            pipes="P A V 500 200 0.012",
            options=QUADRATIC,
            **PUMPS[pump],
        )

    cut = Excitation("V", flow_lps=[(0, 30), (0, 20)])
    heads = simulate(network(30), closure(excitation=cut, sensors=["A", "V"], duration=200)).heads
    assert heads.iloc[0].to_numpy() == pytest.approx(steady_heads(network(30), "AV"), abs=1e-3)
    assert heads.iloc[-1].to_numpy() == pytest.approx(steady_heads(network(20), "AV"), abs=0.01)


@pytest.mark.parametrize(
    "supply",
    [
        {"pipes": "P A V 1000 300 1e6", "reservoirs": "R 50", **PUMPS["one point"]},
        {"pipes": "S R A 0.5 300 1e6; P A V 1000 300 1e6 0 CV", "reservoirs": "R 100"},
    ],
)
def test_pump_and_check_valve_trap_the_surge(build, closure, supply):
    heads = simulate(build(junctions="A 0 0; V 0 30", **supply), closure()).heads["V"]
    assert heads[0.01:].to_numpy() == pytest.approx(100 + B * 0.03, abs=1e-2)


def test_shut_check_valve_opens_when_the_head_falls(build, closure):
    def network(demand):
        return build(
            junctions=f"V 0 {demand}",
            reservoirs="R 100; S 99",
            pipes="P R V 1000 150 0.012; C S V 1000 150 0.012 0 CV",
            options=QUADRATIC,
        )

    test = closure(excitation=Excitation("V", flow_lps=[(0, 0), (1, 0), (9, 20)]), duration=300)
    heads = simulate(network(0), test).heads["V"]
    assert heads[1.0] == pytest.approx(100)
    assert heads[300.0] == pytest.approx(steady_heads(network(20), "V")[0], abs=0.01)


@pytest.mark.parametrize("valve", ["PRV 60", "TCV 3000", "PBV 20", "GPV C", "PRV 150"])
def test_valve_keeps_its_opening_and_does_not_ring(build, closure, valve):
    network = build(
        junctions="A 0 0; B 0 0; V 0 20",
        reservoirs="R 100",
        pipes="1 R A 2000 300 1e6; 2 B V 1000 300 1e6",
        valves=f"W A B 300 {valve}",
        curves="C 0 0; C 40 30",
    )
    test = closure(sensors=["A", "B"], duration=2.9, response_time="frozen")
    heads = simulate(network, test).heads
    before, after = steady_heads(network, "AB")
    flow = max(np.roots([(before - after) / 0.02**2, 2 * B, after - before]))
    assert heads["A"][1.01:].to_numpy() == pytest.approx(100 + B * (0.02 - flow), abs=1e-3)


@pytest.mark.parametrize(
    ("valve", "leaking"),
    [("PRV 60", "B"), ("PSV 90", "A"), ("FCV 15", "B"), ("PSV 88", "A"), ("PRV 85", "V")],
)
def test_valve_regulates_in_the_steady_state_of_a_leak(build, closure, valve, leaking):
    """The fourth valve begins to throttle only with the leak, and the fifth opens fully."""
    sections = {
        "junctions": "A 0 5; B 0 0; V 0 25",
        "reservoirs": "R 100",
        "pipes": "1 R A 2000 200 100; 2 B V 500 200 100; 3 R V 3000 125 100",
        "valves": f"W A B 200 {valve} 2",
    }
    leaky = build(emitters=f"{leaking} {2e-4 * math.sqrt(2 * G) * 1000}", **sections)
    test = closure(excitation=None, sensors=list("ABV"), faults=[Leak(node=leaking, cda=2e-4)])
    heads = simulate(build(**sections), test).heads.to_numpy()
    assert heads[0] == pytest.approx(steady_heads(leaky, "ABV"), abs=5e-3)
    assert np.ptp(heads, axis=0).max() < 1e-6


@pytest.mark.parametrize("diameter", [100, 300, 2500])
def test_short_pipe_neither_sets_the_step_nor_rings(build, closure, diameter):
    network = build(
        junctions="A 0 0; B 0 0; V 0 20",
        reservoirs="R 100",
        pipes=f"1 R A 600 300 120; S A B 0.5 {diameter} 120; 2 B V 400 300 120",
    )
    chosen = simulate(network, closure(within=0.5, time_step=None, duration=4))
    resolved = simulate(network, closure(within=0.5, time_step=0.0005, duration=4))
    assert chosen.time_step == 0.01
    assert (chosen.pipes["reaches"]["S"], resolved.pipes["reaches"]["S"]) == (0, 1)
    assert np.std(chosen.heads["V"] - resolved.heads["V"][chosen.heads.index]) < 0.2
    assert not rings(chosen.heads["V"])


def test_faults_in_a_short_pipe_count(build, closure):
    network = build(
        junctions="A 0 0; V 0 20", reservoirs="R 100", pipes="1 R A 600 300 1e6; S A V 2 300 1e6"
    )
    faults = [Blockage("S", 1, 2e-3), Leak("S", 2, 1e-4)]
    heads = simulate(network, closure(excitation=None, faults=faults)).heads["V"].to_numpy()
    flow = 0.02 + 1e-4 * math.sqrt(2 * G * heads[0])
    assert heads == pytest.approx(100 - (flow / 2e-3) ** 2 / (2 * G), abs=1e-4)


@pytest.mark.parametrize("exponent", [0.5, 1.2])
def test_emitters_tanks_and_inflows_reach_epanets_new_state(build, closure, exponent):
    def network(demand):
        return build(
            junctions=f"A 5 -6; B 8 0; V 0 {demand}; D 0 0",
            tanks="T 60 10 0 20 5 0",
            pipes="1 T A 500 150 0.013; 2 A B 400 150 0.013; 3 B V 300 150 0.013;"
            "4 A D 200 100 0.013; 5 T V 100 300 0.013 0 Closed",
            emitters="B 0.2",
            options=f"{QUADRATIC}; Emitter Exponent {exponent}",
        )

    cut = Excitation("V", flow_lps=[(0, 20), (2, 15)])
    heads = simulate(
        network(20), closure(excitation=cut, sensors=list("ABVDT"), duration=300)
    ).heads
    assert heads.iloc[-1].to_numpy() == pytest.approx(steady_heads(network(15), "ABVDT"), abs=0.01)


def test_cut_off_parts_are_left_out_and_named(build, closure):
    network = build(
        junctions="V 0 5; X 0 3",
        reservoirs="R 100",
        pipes="P R V 1000 300 100; C V X 100 300 100 0 Closed",
    )
    assert simulate(network, closure()).cut_off == ("X",)
    with pytest.raises(InputError, match="sensors: closed links cut node 'X' off"):
        simulate(network, closure(sensors=["X"]))
    with pytest.raises(InputError, match="fault 1: pipe 'C' is closed"):
        simulate(network, closure(faults=[Leak("C", 1, 1e-4)]))


def test_vapour_is_reported_with_place_and_time(build, closure):
    network = build(junctions="V 0 30", reservoirs="R 25", pipes="P R V 1000 300 140")
    with pytest.warns(VapourWarning, match=r"at 2.01 s, at node V\. The result is not valid"):
        assert simulate(network, closure(cavities=False)).vapour.node == "V"


def test_vapour_is_found_inside_a_pipe(build, closure):
    """Two troughs, each harmless alone, meet in the middle of a pipe."""
    network = build(
        junctions="V 0 0; A 0 0; B 0 0",
        reservoirs="R 20",
        pipes="0 R V 5000 300 1e6; 1 V A 500 300 1e6; 2 V B 500 300 1e6; P A B 1000 300 1e6",
    )
    gulp = Excitation("V", flow_lps=[(0, 0), (0, 42), (0.2, 42), (0.2, 0)])
    with pytest.warns(VapourWarning, match="in pipe P"):
        vapour = simulate(network, closure(excitation=gulp, duration=1.4)).vapour
    assert vapour.time == pytest.approx(1.05, abs=0.05)
    assert vapour.position == pytest.approx(500, abs=80)


def test_low_steady_pressure_is_no_reason_to_refuse(build, closure):
    network = build(
        junctions="H 103 2; V 0 5", reservoirs="R 100", pipes="1 R H 500 300 100; 2 H V 500 300 100"
    )
    result = simulate(network, closure(excitation=None, sensors=["H"]))
    assert result.vapour is None
    assert result.heads["H"].to_numpy() == pytest.approx(steady_heads(network, "H")[0], abs=1e-3)


def test_adjustment_of_wave_speeds_is_reported(build, closure):
    network = build(
        junctions="A 0 0; V 0 5", reservoirs="R 100", pipes="1 R A 104 300 100; 2 A V 500 300 100"
    )
    result = simulate(network, closure())
    assert result.pipes["grid_wave_speed"].tolist() == pytest.approx([1040, 1000])
    assert result.pipes["adjustment"].tolist() == pytest.approx([0.04, 0])
    assert result.mean_adjustment == pytest.approx(4 / 604)


def test_a_step_that_was_chosen_and_fails_gives_way_to_a_shorter_one(looped, closure):
    def narrowed(area, step):
        reach = Deterioration("P9", 100, 30, 800, area)  # its friction needs a short step
        return closure("N8", within=1, duration=2, time_step=step, faults=[reach])

    with pytest.raises(SolveError, match="shorten time_step"):
        simulate(looped, narrowed(1e-5, 0.02))
    chosen = simulate(looped, narrowed(1e-5, None))
    assert chosen.time_step == 0.002 and "in steps of 0.02 s" in chosen.notes[0]
    assert chosen.heads.equals(simulate(looped, narrowed(1e-5, 0.002)).heads)
    with pytest.raises(SolveError, match="cannot be solved"):
        simulate(looped, narrowed(1e-7, None))
