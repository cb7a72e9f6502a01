"""The linearised network against full EPANET solves."""

import numpy as np
import pytest

from leaklab.network import Solver, read_network
from leaklab.network.epanet import package_folder
from leaklab.network.reader import parse_network
from leaklab_field.estimation.sensitivity import Linearisation, linearise_across_leak

ZONES = """
[JUNCTIONS]
A 0 5
B 0 5
C 0 10
D 0 10
E 0 5
[RESERVOIRS]
R {head}
S 30
[PIPES]
1 R A 500 200 {roughness} 2
2 A B 500 150 {roughness}
3 C D 400 150 {roughness}
4 D E 400 100 {roughness}
5 C E 600 100 {roughness}
6 D S 2000 100 {roughness}
{link}
[CURVES]
one 30 20
three 0 30
three 30 20
three 60 2
many 5 30
many 20 27
many 45 18
many 80 2
loss 0 0
loss 10 2
loss 100 40
[OPTIONS]
Units LPS
Headloss {headloss}
"""
LINKS = [
    "[VALVES]\nV B C 150 PRV 35",
    "[VALVES]\nV B C 150 PRV 90 5",
    "[VALVES]\nV B C 150 PSV 52",
    "[VALVES]\nV B C 150 FCV 20",
    "[VALVES]\nV B C 150 TCV 40",
    "[VALVES]\nV B C 150 PBV 6",
    "[VALVES]\nV B C 150 GPV loss",
    "[PUMPS]\nV B C HEAD one",
    "[PUMPS]\nV B C HEAD three SPEED 0.8",
    "[PUMPS]\nV B C HEAD many SPEED 1.2",
    "[PUMPS]\nV B C POWER 5",
    "V B C 100 150 100 0 Closed",
    "V B C 100 150 100\n[EMITTERS]\nE 1.5",
]


def zones(link=LINKS[0], headloss="H-W", roughness=110, head=60):
    text = ZONES.format(link=link, headloss=headloss, roughness=roughness, head=head)
    return parse_network(text, "zones")


def solved_changes(network, leaks, flow):
    """The leak-free state, and the change of every junction's head per unit of each leak."""
    size = network.n_junctions
    with Solver(network) as solver:
        state = solver.solve()
        demands = network.base_demands[:size] if network.emitters.any() else state.outflows[:size]
        changes = []
        for leak in leaks:
            solver.set_demands(demands + flow * (np.arange(size) == leak))
            changes.append((solver.solve().heads - state.heads)[:size] / flow)
    return state, np.transpose(changes)


@pytest.mark.parametrize(
    "arguments", [(link,) for link in LINKS] + [(LINKS[0], "D-W", 0.2), (LINKS[0], "C-M", 0.011)]
)
def test_every_kind_of_link_matches_full_solves(arguments):
    network = zones(*arguments)
    (state, more), (_, less) = (solved_changes(network, range(5), q) for q in (1e-4, -1e-4))
    expected = (more + less) / 2
    found = Linearisation(network, state).response(range(5)).outflow[:, :5]
    np.testing.assert_allclose(found, expected, rtol=0.01, atol=1e-3 * np.abs(expected).max())


@pytest.mark.parametrize("name", ["L-TOWN.inp", "asce-tf-wdst/Net3.inp", "asce-tf-wdst/ky3.inp"])
def test_public_networks_match_full_solves(name):
    network = read_network(package_folder("epyt") / "networks" / name)
    size = network.n_junctions
    leaks = np.random.default_rng(0).choice(size, 6, replace=False)
    state, expected = solved_changes(network, leaks, 2e-4)
    found = Linearisation(network, state, 1e-4).response(range(size)).outflow[:, leaks]
    errors = np.linalg.norm(found - expected, axis=0) / np.linalg.norm(expected, axis=0)
    assert np.median(errors) < 0.02


def test_the_secant_gives_a_large_leak_that_the_tangent_does_not(standin):
    state, expected = solved_changes(standin, [150], 0.18)
    rows = range(standin.n_junctions)

    def error(linear):
        return np.abs(linear.response(rows).outflow[:, [150]] / expected - 1).max()

    assert error(Linearisation(standin, state)) > 0.2
    assert error(linearise_across_leak(standin, state, 150, 0.18)) < 0.02


def test_source_heads_valve_settings_and_friction():
    def heads(network):
        with Solver(network) as solver:
            return solver.solve().heads[:5]

    network = zones()
    with Solver(network) as solver:
        linear = Linearisation(network, solver.solve())
    response, base = linear.response(range(5)), heads(network)
    raised = heads(zones(head=60.01)) - base
    np.testing.assert_allclose(response.held_head[:, 5] * 0.01, raised, atol=1e-5)
    reset = heads(zones("[VALVES]\nV B C 150 PRV 35.01")) - base
    np.testing.assert_allclose(response.held_head[:, 2] * 0.01, reset, atol=5e-5)
    rougher = heads(parse_network(network.text.replace("4 D E 400", "4 D E 404"), "longer")) - base
    np.testing.assert_allclose(response.head_loss[:, 3] * linear.drops[3] / 100, rougher, atol=1e-5)


def test_a_junction_behind_a_closed_pipe_has_no_part():
    text = ZONES.replace("E 0 5", "E 0 5\nF 0 0").replace("{link}", "W E F 10 100 100 0 Closed")
    network = parse_network(text.format(headloss="H-W", roughness=110, head=60), "pocket")
    with Solver(network) as solver:
        outflow = Linearisation(network, solver.solve()).response(range(6)).outflow
    assert not outflow[5].any() and not outflow[:, 5].any()
    assert (outflow.diagonal()[:5] < 0).all()


@pytest.mark.parametrize("link", LINKS[:-1])
def test_flows_answer_a_leak_a_source_and_friction_as_full_solves_do(link):
    def solved(network, leak=0.0):
        with Solver(network) as solver:
            solver.set_demands(network.base_demands[:5] + leak * (np.arange(5) == 4))
            return solver.solve()

    network = zones(link)
    state = solved(network)
    linear = Linearisation(network, state)
    response = linear.flow_response(range(7))
    rougher = np.r_[linear.drops[:6] * ((110 / 109.9) ** 1.852 - 1), 0]
    rougher[0] *= 1 - 2 * state.flows[0] ** 2 / (np.pi * 0.01) ** 2 / 19.62 / linear.drops[0]
    for predicted, changed in (
        (response.outflow[:, 4] * 1e-5, solved(network, 1e-5)),
        (response.held_head[:, 5] * 0.01, solved(zones(link, head=60.01))),
        (response.head_loss @ rougher, solved(zones(link, roughness=109.9))),
    ):
        assert predicted == pytest.approx(changed.flows - state.flows, rel=0.05, abs=5e-8)
