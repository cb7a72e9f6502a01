import numpy as np
import pytest

from leaklab.network import Solver
from leaklab.network.reader import parse_network
from leaklab_field.estimation.model import Instruments, meter_sites, simulate_extended_period
from leaklab_field.place.covariance import build_signature_model, tank_areas

TWO_TANKS = """
[JUNCTIONS]
A 0 10
B 0 10
C 0 10
[RESERVOIRS]
R 60
[TANKS]
T 40 5 0 10 {diameter} 0
U 40 4 0 10 1 0 Volume
[PIPES]
1 R A 2000 200 110
2 A B 500 150 110
3 T B 500 150 110
4 B C 500 150 110
5 C U 500 150 110
[CURVES]
Volume 0 0
Volume 10 2000
[TIMES]
Hydraulic Timestep 0:10
[OPTIONS]
Units {units}
"""


def two_tanks(units="LPS", diameter=15):
    return parse_network(TWO_TANKS.format(units=units, diameter=diameter), "two tanks")


@pytest.mark.parametrize(("units", "metres"), [("LPS", 1), ("GPM", 0.3048)])
def test_tank_areas(units, metres):
    areas = np.array([np.pi / 4 * 15**2, 200]) * metres**2
    np.testing.assert_allclose(tank_areas(two_tanks(units)), areas, rtol=1e-5)


@pytest.mark.parametrize("leak", [0, 1, 2])
def test_a_leak_drains_the_tanks_as_in_epanet(leak):
    network, flow, sites = two_tanks(), 0.001, np.array([0, 1, 2, 4, 5])
    with Solver(network) as solver:
        before = np.array([state.pressures for state in solver.run(23 * 3600, 3600)])
        solver.set_emitter(leak, flow / np.sqrt(before[:, leak].mean()))
        during = np.array([state.pressures for state in solver.run(23 * 3600, 3600)])
    expected = (during - before)[2::4, sites].T
    changes = build_signature_model(
        simulate_extended_period(network, 1), sites, np.array([leak]), flow
    )
    assert expected[3, -1] < -0.05
    np.testing.assert_allclose(changes.signatures[..., 0], expected, atol=0.12 * -expected.min())


def test_a_leak_moves_the_metered_flows_as_in_epanet():
    network, flow = two_tanks(), 0.001
    with Solver(network) as solver:
        states = list(solver.run(23 * 3600, 3600))
        solver.set_emitter(1, flow / np.sqrt(np.mean([state.pressures[1] for state in states])))
        added = [
            b.flows - a.flows for a, b in zip(states, solver.run(23 * 3600, 3600), strict=True)
        ]
    simulation, sites = simulate_extended_period(network, 1), np.array(meter_sites(network, "135"))
    signatures = build_signature_model(simulation, sites, np.array([1]), flow).signatures[..., 0]
    flows = signatures * Instruments.at(simulation, sites).scales[:, None]
    np.testing.assert_allclose(flows, np.array(added)[2::4, ::2].T, atol=0.12 * flow)


def test_a_full_tank_forgets_its_first_level():
    network = two_tanks(diameter=1)
    text = network.text.replace("R 60", "R 90").replace("Volume 10 2000", "Volume 10 20000")
    simulation = simulate_extended_period(parse_network(text, "full"), 1)
    assert simulation.pressures[22, 4] == pytest.approx(10)
    changes = build_signature_model(simulation, np.array([4, 5]), np.arange(3), 0.001)
    full, filling = changes.covariance[[0, 1], -1, [0, 1], -1]
    assert full < 0.2 < 2 < filling  # the first level alone gives 2 × 1.5² m²
