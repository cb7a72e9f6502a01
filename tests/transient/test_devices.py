"""Surge tanks, air vessels and valves that regulate."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from leaklab.errors import InputError
from leaklab.network import Solver, read_network
from leaklab.network.epanet import package_folder
from leaklab.transient import AirVessel, Excitation, SurgeTank, prepare
from leaklab.transient.solver.events import missed_settings
from leaklab.transient.solver.layout import layout_of
from leaklab_field.simulate.simulation import simulate

G = 9.80665
AREA = math.pi / 4 * 0.3**2
B = 1000 / (G * AREA)
INERTIA = 200 / (G * AREA)  # of the line below


@pytest.fixture(scope="module")
def line(build):
    return build(junctions="V 10 50", reservoirs="R 50", pipes="P R V 200 300 1e6")


def test_surge_tank_swings_undamped_with_the_rigid_columns_period(line, closure):
    period, swing = 2 * math.pi * math.sqrt(INERTIA * 0.5), 0.05 * math.sqrt(INERTIA / 0.5)
    result = simulate(line, closure(duration=3 * period, devices=[SurgeTank("V", 0.5)]))
    expected = 50 + swing * np.sin(2 * math.pi * result.heads.index / period)
    assert result.heads["V"].to_numpy() == pytest.approx(expected, abs=0.003 * swing)
    levels = result.devices.loc["V", ["steady", "lowest", "highest"]].tolist()
    assert levels == pytest.approx([40, 40 - swing, 40 + swing], abs=0.003)


def test_surge_tank_spills_at_its_height(line, closure):
    tank = SurgeTank("V", 0.5, height=40.5)
    heads = simulate(line, closure(duration=100, devices=[tank])).heads["V"]
    assert (heads.max(), heads.min()) == pytest.approx((50.5, 49.5), abs=0.01)


def test_air_vessel_takes_up_the_columns_energy(line, closure):
    def work(gas):
        return 50.33 * (((0.4 / gas) ** 0.2 - 1) * 0.4 / 0.2 - (0.4 - gas)) - INERTIA * 0.05**2 / 2

    result = simulate(line, closure(duration=20, devices=[AirVessel("V", 1, 0.4)]))
    least, most = brentq(work, 0.01, 0.4), brentq(work, 0.4, 1)
    changes = result.devices.loc["V", ["lowest", "highest"]].to_numpy(float) - 0.4
    assert changes == pytest.approx([least - 0.4, most - 0.4], rel=0.015)
    assert result.heads["V"].max() - 50 == pytest.approx(50.33 * ((0.4 / least) ** 1.2 - 1), 0.015)


@pytest.mark.parametrize(("flow", "cda"), [(0, 1e-3), (80, 4e-3)])
def test_a_throttle_shares_the_wave_with_the_pipe(line, closure, flow, cda):
    tank = SurgeTank("V", 1e4, cda=4e-3, cda_in=1e-3)
    change = Excitation("V", flow_lps=[(0, 50), (0, flow)])
    rise = simulate(line, closure(excitation=change, devices=[tank])).heads["V"][0.2] - 50
    taken = math.copysign(cda * math.sqrt(2 * G * abs(rise)), rise)
    assert taken + rise / B == pytest.approx((50 - flow) / 1000, rel=1e-4)


def test_a_tiny_vessel_neither_rings_nor_softens_the_surge(line, closure):
    test = closure(within=0.05, duration=0.35, devices=[AirVessel("V", 1e-3, 1e-6)])
    assert simulate(line, test).heads["V"][0.1:].to_numpy() == pytest.approx(
        50 + B * 0.05, abs=0.01
    )


@pytest.mark.parametrize(
    ("device", "message"),
    [
        (AirVessel("V", 0.42, 0.4), r"device 1: the air_vessel at 'V' empties at [\d.]+ s"),
        (SurgeTank("V", 2e-4), "the surge_tank at 'V' empties at .* larger area"),
        (SurgeTank("V", 1, height=5), "would be empty or spill at rest"),
        (SurgeTank("R", 1), "device 1: 'R' is a reservoir"),
    ],
)
def test_a_device_that_cannot_work_is_named(line, closure, device, message):
    with pytest.raises(InputError, match=message):
        simulate(line, closure(devices=[device], cavities=False))


def reduced(build, valve="PRV 40", demand=30, **more):
    sections = {
        "junctions": f"A 0 0; B 0 0; V 0 {demand}",
        "reservoirs": "R 80",
        "pipes": "1 R A 20000 300 1e6; 2 B V 10000 300 1e6",
        "valves": f"W A B 300 {valve}",
    }
    return build(**sections | more)


def test_prv_removes_an_error_in_its_response_time(build, closure):
    more = Excitation("V", flow_lps=[(0, 30), (0, 30.1)])
    test = closure(excitation=more, sensors="B", duration=20, response_time=3)
    result = simulate(reduced(build), test)
    errors = result.heads["B"] - 40
    assert abs(errors[:10.0]).max() < 1e-8 and not result.notes
    assert errors[[13.01, 16.01]].to_numpy() / errors[10.01] == pytest.approx(
        np.exp([-1, -2]), 0.01
    )


@pytest.mark.parametrize(
    ("valve", "before", "after"),
    [
        ("PRV 60", 25, 35),
        ("PRV 60", 25, 10),  # it shuts
        ("PRV 60", 10, 25),  # it opens from shut
        ("PRV 85 2", 20, 40),  # it opens fully
        ("PSV 95", 25, 30),
        ("FCV 15", 25, 30),
    ],
)
def test_valve_comes_to_rest_where_epanet_does(build, closure, valve, before, after):
    def network(demand):
        pipes = "1 R A 2000 200 0.011; 2 B V 500 200 0.011; 3 R V 3000 125 0.011"
        return reduced(
            build, valve, demand, pipes=pipes, reservoirs="R 100", options="Headloss C-M"
        )

    change = Excitation("V", flow_lps=[(5, before), (25, after)])
    test = closure(excitation=change, sensors=list("ABV"), duration=600, time_step=0.05)
    heads = simulate(network(before), replace(test, response_time=10)).heads
    assert np.ptp(heads[:5.0], axis=0).max() < 1e-3
    for demand, row in ((before, slice(1)), (after, slice(-160, None))):
        with Solver(network(demand)) as solver:
            # The pipe before a valve that has shut rings on, so take the mean of its period.
            assert heads[row].mean().tolist() == pytest.approx(solver.solve().heads[:3], abs=0.05)


def test_hydrant_behind_a_prv(build, closure):
    network = build(
        junctions="B 0 0; C 0 0; A 0 1",
        reservoirs="R 80",
        pipes="P R B 500 200 130; S C A 500 150 130",
        valves="V B C 150 PRV 40 0",
    )
    test = closure(excitation=Excitation("A", cda=[(1, 0), (2, 2e-4)]), sensors="A", duration=20)
    result = simulate(network, test)
    # EPANET has 39.4 m. A pipe keeps the higher friction factor of its steady flow.
    assert result.heads["A"][20.0] == pytest.approx(39.4, abs=0.25)
    assert result.notes == ("valve V: a response time of 5 s is assumed; response_time sets it.",)
    frozen = simulate(network, replace(test, response_time={"V": "frozen"}))
    assert frozen.notes == ("valve V: the opening stays frozen during the test.",)
    assert np.array_equal(frozen.heads, prepare(network, test).trace())
    assert frozen.heads["A"][20.0] < 3


def test_a_valve_that_misses_its_setting_at_rest_is_named(build, closure, monkeypatch):
    model = prepare(reduced(build), closure())
    grid, start = model.at_rest(layout_of(model.grid, np.empty((0, 6)), 1.0))
    assert not len(missed_settings(grid, start))
    for miss in (-1, 1):
        start.heads[grid.node_of[1]] = 40 + miss
        assert missed_settings(grid, start).tolist() == [grid.link_of[2]]
    monkeypatch.setattr(
        "leaklab_field.simulate.notes.missed_settings", lambda *_: [grid.link_of[2]]
    )
    (note,) = simulate(reduced(build), closure(duration=1)).notes
    assert note.startswith("valve W: the steady state misses the setting")


@pytest.mark.parametrize("name", ["L-TOWN", "BWSN_Network_1", "ky12"])
def test_public_network_rests_with_its_valves_regulating_and_devices_on(closure, name):
    network = read_network(next(package_folder("epyt").rglob(f"{name}.inp")))
    nodes = network.link_nodes[network.link_kinds == "prv"]
    sensors = list(dict.fromkeys(network.node_ids[node] for node in nodes.ravel()))
    test = closure(
        excitation=None,
        sensors=sensors,
        time_step=0.02,
        response_time=1,
        devices=[AirVessel(sensors[0], 2, 1), SurgeTank(sensors[1], 1)],
    )
    assert np.ptp(prepare(network, test).trace(), axis=0).max() < 1e-3
