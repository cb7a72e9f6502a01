"""Valves, pumps and reservoirs that move, alone and together."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from leaklab.errors import InputError
from leaklab.network import Solver
from leaklab.transient import Blockage, Deterioration, Excitation, Leak, Wall, prepare
from leaklab_field.simulate.simulation import simulate

G = 9.80665
AREA = math.pi / 4 * 0.3**2
B = 1000 / (G * AREA)
CURVES = {
    "one point": "C 60 50",
    "three points": "C 0 70; C 60 55; C 120 25",
    "many points": "C 0 70; C 30 66; C 60 55; C 120 10",
}


def valve_line(build, **more):
    return build(
        junctions="A 0 0; B 0 0",
        reservoirs="R 100; S 99",
        pipes="1 R A 2000 300 1e6; 2 B S 2000 300 1e6",
        valves="W A B 300 TCV 40",
        **more,
    )


def rising_main(build, curve, length=20_000, roughness=1e6, **more):
    return build(
        junctions="A 0 0",
        reservoirs="R 10; S 60",
        pipes=f"P A S {length} 300 {roughness}",
        pumps="U R A HEAD C",
        curves=curve,
        **more,
    )


@pytest.mark.parametrize(
    ("law", "first", "loss"),
    [
        ({}, 1, 41 * 4 - 1),
        ({}, 0, 41 * 4 - 1),
        ({"valve": "gate"}, 1, 41 * 3.1 / 1.15 - 1),
        ({"loss_curve": [(1, 20), (0.5, 900)]}, 1, 900),
    ],
)
def test_valve_at_half_its_travel_before_any_echo(build, closure, law, first, loss):
    event = Excitation(link="W", opening=[(1, first), (2, 0.5)], **law)
    test = closure(excitation=event, sensors=["A", "B"], flows=["W"], duration=4)
    result = simulate(valve_line(build, status="W Closed" * (not first)), test)
    own = 20 if "loss_curve" in law else 40
    steady = first * AREA * math.sqrt(2 * G / own)
    flow = max(np.roots([loss / (2 * G * AREA**2), 2 * B, -1 - 2 * B * steady]))
    assert result.flows["W"][:1.0].to_numpy() == pytest.approx(steady, rel=1e-3, abs=1e-9)
    assert np.ptp(result.heads[:1.0], axis=0).max() < 1e-6
    rise = result.heads.loc[3.0].to_numpy() - [100, 99]
    assert rise == pytest.approx([B * (steady - flow), B * (flow - steady)], rel=2e-3)


@pytest.mark.parametrize("kind", ["linear", "globe", "gate", "ball", "butterfly"])
def test_any_valve_that_shuts_gives_joukowskys_rise_on_both_sides(build, closure, kind):
    event = Excitation(link="W", opening=[(0, 1), (2, 0)], valve=kind)
    test = closure(excitation=event, sensors=["A", "B"], flows=["1@2000"], duration=3.5)
    result = simulate(valve_line(build), test)
    surge = B * result.flows.iloc[0, 0]
    assert result.heads.iloc[-1].to_numpy() == pytest.approx([100 + surge, 99 - surge], abs=1e-3)


def test_valve_shuts_off_a_demand_that_has_no_pipe(build, closure):
    network = build(
        junctions="A 0 0; V 0 20",
        reservoirs="R 100",
        pipes="1 R A 2000 300 1e6",
        valves="W A V 300 TCV 1",
    )
    event = Excitation(link="W", opening=[(0, 1), (1, 0), (2, 0), (3, 1)])
    heads = simulate(network, closure(excitation=event, sensors=["A", "V"], duration=3.5)).heads
    assert heads.loc[1.5].to_numpy() == pytest.approx([100 + B * 0.02, 0], abs=1e-3)
    assert heads.loc[3.5].to_numpy() == pytest.approx(100, abs=0.01)


def test_tripped_pump_runs_down_as_its_differential_equation_says(build, closure):
    """Before the echo, the main is an impedance. One point gives the curve 4/3 - q²/3."""
    trip = Excitation(link="U", trip=1, inertia=3, rpm=1450, efficiency=0.8)
    test = closure(excitation=trip, sensors="A", duration=20)
    heads = simulate(rising_main(build, "C 30 50"), test).heads["A"]

    def flow(speed):
        def miss(q):
            return 50 * (4 * speed**2 - q**2) / 3 - 50 - B * 0.03 * (q - 1)

        return brentq(miss, 0, 2) if miss(0) > 0 else 0.0

    rundown = 3 * (1450 * math.pi / 30) ** 2 / (998.2 * G * 0.03 * 50 / 0.8)
    times = [1, 2, 4, 8, 20]
    speeds = solve_ivp(
        lambda _, n: -n * (n + flow(n[0])) / 2 / rundown, (1, 20), [1.0], t_eval=times, rtol=1e-8
    ).y[0]
    expected = [60 + B * 0.03 * (flow(speed) - 1) for speed in speeds]
    assert heads[times].to_numpy() == pytest.approx(expected, abs=0.03)
    assert np.ptp(heads[:1.0]) < 1e-8 and heads[20.0] < 25


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize(("first", "last"), [(0, 1), (0.95, 1.1)])
def test_pump_that_starts_or_speeds_up_reaches_epanets_duty(build, closure, curve, first, last):
    def network(status):
        sections = {"options": "Headloss C-M", "status": f"U {status}"}
        return rising_main(build, CURVES[curve], 500, 0.012, **sections)

    event = Excitation(link="U", speed=[(2, first), (7, last)])
    test = closure(excitation=event, sensors="A", flows="U", duration=100)
    flows = simulate(network(1 if first else "Closed"), test).flows["U"]
    for speed, found in ((first, flows[:2.0]), (last, flows[99.0:])):
        with Solver(network(speed)) as solver:
            assert found.to_numpy() == pytest.approx(solver.solve().flows[1], abs=2e-5)


@pytest.mark.parametrize("status", ["", "U Closed; W Closed"])
@pytest.mark.parametrize("curve", ["three points", "many points"])
def test_pump_starts_against_a_shut_valve(build, closure, curve, status):
    def station(status, demand=0):
        return build(
            junctions=f"A 0 {demand}; B 0 0; C 0 0",
            reservoirs="R 10; S 60",
            pipes="Stub A B 3 300 0.012; P C S 500 300 0.012",
            pumps="U R A HEAD C",
            valves="W B C 300 TCV 2",
            curves=CURVES[curve],
            status=status,
            options="Headloss C-M",
        )

    events = [
        Excitation(link="U", speed=[(1, 0), (4, 1)]),
        Excitation(link="W", opening=[(6, 0), (16, 1)]),
    ]
    test = closure(excitation=events, sensors=["B", "C"], flows="U", duration=100)
    result = simulate(station(status), test)
    assert abs(result.heads[:1.0].to_numpy() - [10, 60]).max() < 0.01
    assert result.heads.loc[5.0].tolist() == pytest.approx([10 + 70, 60], abs=0.05)
    with Solver(station("")) as solver:
        assert result.flows["U"].iloc[-1] == pytest.approx(solver.solve().flows[1], abs=2e-5)
    with pytest.raises(InputError, match="no reservoir or tank feeds one side of 'U'"):
        simulate(station(status, demand=1), test)


@pytest.mark.parametrize("curve", CURVES)
def test_water_runs_on_through_a_stopped_pump(build, closure, curve):
    stop = Excitation(link="U", speed=[(0, 1), (1, 0)])
    test = closure(excitation=stop, sensors="A", flows="U", duration=3)
    result = simulate(rising_main(build, CURVES[curve]), test)
    assert (np.diff(result.heads["A"]) < 1e-6).all()
    assert 0 < 10 - result.heads["A"][3.0] < 8 and result.flows["U"][3.0] > 0.02


def test_a_reservoirs_step_doubles_at_a_dead_end(build, closure):
    network = build(junctions="V 0 0", reservoirs="R 50", pipes="P R V 1000 300 1e6")
    result = simulate(network, closure(excitation=Excitation("R", head=[(1, 52), (1, 55)])))
    assert result.heads["V"][[2.0, 2.01, 4.0, 4.01]].tolist() == pytest.approx([52, 58, 58, 52])
    assert not result.notes


def test_small_events_add_up(looped, closure):
    events = [
        Excitation("N8", opening=[(0, 1), (1, 0.999)]),
        Excitation("N3", cda=[(2, 0), (3, 1e-6)]),
        Excitation("N7", flow_lps=[(1, 0), (4, 0.05)]),
    ]
    model = prepare(looped, closure("N8", sensors=["N8", "N3"], excitation=events))
    alone = [model.changed(excitation=event).trace() for event in events]
    together = model.trace()
    assert together - together[0] == pytest.approx(sum(one - one[0] for one in alone), abs=1e-4)
    assert min(np.ptp(one) for one in alone) > 0.01


@pytest.mark.parametrize("demands", ["orifice", "fixed"])
@pytest.mark.parametrize(
    "schedule",
    [
        {"opening": [(1, 0.8), (2, 0.3), (2, 0)]},
        {"flow_lps": [(1, 30), (2, 0)]},
        {"cda": [(1, 1e-4), (2, 0)]},
    ],
)
def test_both_kernels_give_one_answer(looped, closure, schedule, demands):
    """A place at the very end of a pipe is its node, but takes the other kernel."""
    settings = {"demands": demands, "walls": {"P9": Wall("pvc")}, "friction": "unsteady"}
    test = closure("N8", excitation=Excitation("N8", **schedule), duration=5, **settings)
    plain = prepare(looped, test)
    link, side = np.argwhere(looped.link_nodes == looped.node_index("N8"))[0]
    other = plain.changed(sensors=[f"{looped.link_ids[link]}@{side * looped.lengths[link]}"])
    faults = [Leak("P11", 303, 2e-4), Blockage("P10", 871, 0.02), Deterioration("P9", 121, 83, 790)]
    rows, calibration = plain.encode(faults), (1.02, 1.1, 0.033, 0.9)
    heads = plain.trace(rows, calibration=calibration)
    assert other.trace(rows, calibration=calibration) == pytest.approx(heads, abs=1e-7)
    scores = other.misfits([rows, 0 * rows], heads, bounds=1.0, calibration=calibration)
    assert scores.tolist() == [pytest.approx(0), math.inf]
    fields = [model.field(rows, every=50, probe=("N3", [0, 1e-3])) for model in (plain, other)]
    assert fields[1].head_changes == pytest.approx(fields[0].head_changes, abs=1e-4)
    assert fields[1].steady_flows == pytest.approx(fields[0].steady_flows)


def test_sensors_and_flows_along_a_pipe_are_those_of_a_junction_there(build, closure):
    """The pipe runs against the order of its nodes' ids, and has a leak on a grid point."""
    common = {"reservoirs": "Z 100", "options": "Headloss C-M"}
    whole = build(junctions="V 0 20", pipes="P Z V 1000 300 0.012", **common)
    split = build(
        junctions="V 0 20; M 0 0", pipes="P Z M 300 300 0.012; Q M V 700 300 0.012", **common
    )
    test = closure(within=0.5, faults=[Leak("P", 100, 1e-4)])
    ours = simulate(whole, replace(test, sensors=["P@300", "P@304", "P@310"], flows=["P@300"]))
    theirs = simulate(split, replace(test, sensors=["M"], flows=["Q"]))
    assert ours.heads["P@300"].to_numpy() == pytest.approx(theirs.heads["M"].to_numpy(), abs=1e-3)
    assert ours.heads.to_numpy() @ [0.6, -1, 0.4] == pytest.approx(0, abs=1e-9)
    assert ours.flows.to_numpy() == pytest.approx(theirs.flows.to_numpy(), abs=1e-6)
    assert ours.flows.iloc[0, 0] == pytest.approx(0.02)


@pytest.mark.parametrize("flows", [(), ["P1"]])
def test_envelope_is_that_of_the_whole_field(looped, closure, flows):
    test = closure("N8", within=1, duration=6, faults=[Leak("P11", 303, 2e-4)], flows=flows)
    envelope, model = simulate(looped, test).envelope, prepare(looped, test)
    field = model.field(model.encode(test.faults))
    pressures = field.steady_heads + field.head_changes - field.elevations
    for pipe, row in envelope.iterrows():
        own = field.pipes == looped.link_index(pipe)
        for name, found in (("lowest", pressures.min(axis=0)), ("highest", pressures.max(axis=0))):
            extreme = found[own].min() if name == "lowest" else found[own].max()
            there = np.interp(row[f"{name}_at"], field.positions[own], found[own])
            assert [row[f"{name}_pressure"], there] == pytest.approx([extreme] * 2, abs=1e-4)
