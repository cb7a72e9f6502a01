import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from leaklab.datasets import load_network
from leaklab.network import Solver
from leaklab.network.gradient import gravity_solver
from leaklab.network.graph import supplied_nodes
from leaklab.network.inp import join_sections
from leaklab.network.reader import parse_network


def assert_as_by_epanet(network, closed):
    with Solver(network) as solver:
        ours = gravity_solver(network, solver.solve()).with_closed(closed)
        for link in closed:
            solver.set_link_open(link, False)
        theirs = solver.solve()
    top = theirs.heads.max()  # EPANET's rounded constants err in proportion to the head lost
    assert top - ours.heads == pytest.approx(top - theirs.heads, rel=1e-4, abs=2e-3)
    assert ours.flows == pytest.approx(theirs.flows, abs=2e-5)
    assert ours.outflows == pytest.approx(theirs.outflows, abs=2e-5)


@given(st.integers(0, 999), st.sets(st.integers(0, 27), max_size=8))
def test_grids_with_two_reservoirs_twin_pipes_and_fittings(make_grid, seed, closed):
    network = make_grid(
        seed,
        RESERVOIRS=[["S", 55]],
        PIPES=[
            ["twin", 6, 5, 500, 100, 120, 30],
            ["second", 15, "S", 100, 200, 100],
            ["between", "R", "S", 900, 100, 100],
        ],
        STATUS=[["P9_10", "Closed"]],
    )
    link_open, safe = network.initially_open.copy(), []
    for link in sorted(closed):
        link_open[link] = False
        if not supplied_nodes(network, link_open).all():
            break
        safe.append(link)
    assert_as_by_epanet(network, np.array(safe, dtype=int))


def test_kl_with_many_pipes_closed():
    kl, closed = load_network("kl"), []
    link_open = kl.initially_open.copy()
    for link in np.random.default_rng(0).permutation(np.flatnonzero(kl.diameters < 0.2))[:40]:
        link_open[link] = False
        if supplied_nodes(kl, link_open).all():
            closed.append(link)
        else:
            link_open[link] = True
    assert len(closed) > 20
    assert_as_by_epanet(kl, np.array(closed))


@pytest.mark.parametrize(
    "extra",
    [
        {"headloss": "D-W"},
        {"EMITTERS": [[3, 1]]},
        {"LEAKAGE": [["P0_1", 1, 1]]},
        {"OPTIONS": [["Demand", "Model", "PDA"]]},
        {"VALVES": [["V", 2, 13, 100, "TCV", 50]]},
        {"CONTROLS": [["LINK", "P6_7", "OPEN", "AT", "TIME", 0]]},
    ],
)
def test_other_networks_are_left_to_epanet(make_grid, extra):
    with Solver(make_grid(0, **extra)) as solver:
        assert gravity_solver(solver.network, solver.solve()) is None


def our_pressures(network, demands):
    with Solver(network) as solver:
        return gravity_solver(network, solver.solve()).pressures(demands)


def epanet_pressures(network, demands):
    with Solver(network) as solver:
        rows = []
        for row in demands:
            solver.set_demands(row)
            rows.append(solver.solve().pressures[: network.n_junctions])
    return np.array(rows)


@pytest.mark.parametrize("name", ["hanoi", "standin"])
def test_tables_of_demand_agree_with_epanet(name, request):
    network = request.getfixturevalue(name)
    base = network.base_demands[: network.n_junctions]
    demands = base * np.random.default_rng(0).uniform(0, 1, (12, len(base)))
    demands[::2, 20] += 0.2 * base.sum()
    pressures = our_pressures(network, demands)
    still = epanet_pressures(network, 0 * demands[:1])
    expected = epanet_pressures(network, demands)
    # EPANET rounds its flow units to five digits, which scales every loss a little.
    np.testing.assert_allclose(still - pressures, still - expected, rtol=5e-5, atol=1e-6)


@given(seed=st.integers(0, 10_000), size=st.integers(1, 12), loops=st.integers(0, 6))
def test_random_networks_with_parallel_pipes_still_water_and_wells(seed, size, loops):
    rng = np.random.default_rng(seed)
    ends = [rng.permutation([node, rng.integers(node)]) for node in range(1, size + 1)]
    ends += [rng.choice(size + 1, 2, replace=False) for _ in range(loops)]
    sections = {
        "JUNCTIONS": [[node, rng.uniform(0, 20), 1] for node in range(1, size + 1)],
        "RESERVOIRS": [[0, 80]],
        "PIPES": [
            [pipe, *pair, rng.uniform(10, 900), rng.uniform(80, 400), rng.uniform(80, 140)]
            for pipe, pair in enumerate(ends)
        ],
        "OPTIONS": [["Units", "LPS"]],
    }
    network = parse_network(join_sections(sections), "random")
    demands = rng.uniform(-0.001, 0.004, (3, size)) * (rng.random((3, size)) < 0.6)
    demands[:, 0] += 0.002
    pressures = our_pressures(network, demands)
    np.testing.assert_allclose(pressures, epanet_pressures(network, demands), atol=1e-3)


def test_no_demand_gives_the_static_pressure_and_does_not_upset_the_next_case(hanoi):
    base = hanoi.base_demands[:31] / 2
    pressures = our_pressures(hanoi, np.array([base, 0 * base, base]))
    np.testing.assert_allclose(pressures[1], 130)
    np.testing.assert_allclose(pressures[2], pressures[0], atol=1e-6)
