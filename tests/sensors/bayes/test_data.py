from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from numpy.random import default_rng

from leaklab.errors import InputError
from leaklab.network import Solver, pipe_graph
from leaklab.network.reader import parse_network
from leaklab.sensors import bayes
from leaklab.sensors.bayes import DataUncertainty, simulate_data
from leaklab.sensors.bayes.data import daily_demands

FIXED = (0.05, 0.05)


def simulate(network, flows=FIXED, averaged=True, **errors):
    uncertainty = DataUncertainty(flows, **{"demand": 0, "pattern": 0, "noise": 0} | errors)
    return simulate_data(network, uncertainty, 1, default_rng(1), averaged=averaged)


@pytest.fixture(scope="module")
def exact(hanoi):
    return simulate(hanoi)


@pytest.mark.parametrize(("leak", "hour"), [(0, 0), (12, 10), (30, 23)])
def test_a_residual_is_against_the_model_fed_with_the_inflow(hanoi, exact, leak, hour):
    with Solver(hanoi) as solver:
        nominal = solver.solve(hour * 3600).outflows[:31]
        solver.set_demands(nominal + 0.05 * (np.arange(31) == leak))
        measured = solver.solve()
        inflow = -measured.outflows[-1]
        solver.set_demands(nominal * inflow / nominal.sum())
        expected = (measured.pressures - solver.solve().pressures)[:31]
    np.testing.assert_allclose(exact.residuals[:, leak, hour], expected, atol=1e-4)
    assert exact.inflows[leak, hour] == pytest.approx(inflow, rel=1e-5)


def test_sizes_and_hops(hanoi, training):
    assert training.residuals.shape == (31, 31, 96)
    lengths = dict(nx.all_pairs_shortest_path_length(pipe_graph(hanoi)))
    ids = hanoi.junction_ids
    assert training.hops.tolist() == [[lengths[a][b] for b in ids] for a in ids]


def test_leak_sizes_fill_their_range_and_can_be_held(hanoi, exact):
    consumption = exact.inflows - 0.05
    single = simulate(hanoi, (0.025, 0.075), averaged=False).inflows - consumption
    assert (single.min(), single.max()) == pytest.approx((0.025, 0.075), abs=1e-3)
    averaged = simulate(hanoi, (0.025, 0.075)).inflows - consumption
    assert averaged.std() == pytest.approx(single.std() / np.sqrt(6), rel=0.1)
    held = simulate(hanoi, (0.025, 0.075), leak_readings=144).inflows - consumption
    assert np.ptp(held, axis=1).max() < 1e-9 < 0.03 < np.ptp(held[:, 0])


def test_the_pattern_moves_all_demands_together_and_demand_errors_each_alone(hanoi, exact):
    def relative(**errors):
        return (simulate(hanoi, averaged=False, **errors).inflows - 0.05) / (exact.inflows - 0.05)

    assert np.abs(relative(pattern=0.125) - 1).max() == pytest.approx(0.125, abs=0.002)
    shares = hanoi.base_demands[:31] / hanoi.base_demands[:31].sum()
    assert relative(demand=0.1).std() == pytest.approx(0.1 * np.sqrt(shares @ shares / 3), rel=0.1)


def test_noise_is_a_share_of_the_mean_residual(hanoi, exact):
    noise = simulate(hanoi, noise=0.05, averaged=False).residuals - exact.residuals
    assert np.abs(noise).max() == pytest.approx(0.05 * np.abs(exact.residuals).mean(), rel=0.01)


@pytest.mark.slow
def test_the_number_of_workers_changes_nothing(hanoi, monkeypatch):
    outcomes = []
    for workers in ("1", "2"):
        monkeypatch.setenv("LEAKLAB_WORKERS", workers)
        outcomes.append(simulate_data(hanoi, DataUncertainty((0.02, 0.07)), 5, default_rng(0)))
    np.testing.assert_array_equal(outcomes[0].residuals, outcomes[1].residuals)


def small_network(extra="", demand=5):
    text = f"""[JUNCTIONS]\na 0 {demand}\nb 0 {demand}\n[RESERVOIRS]\nr 50
        [PIPES]\n1 r a 500 150 100\n2 a b 500 100 100\n[OPTIONS]\nUnits LPS\n{extra}\n"""
    return parse_network(text, "small")


def test_leakage_is_not_taken_for_demand():
    (network,) = (Path(__file__).parents[2] / "cases/leakage-twice").glob("*.inp")
    np.testing.assert_allclose(daily_demands(network), 0.01, rtol=1e-6)
    np.testing.assert_allclose(simulate(network, (1e-9, 1e-9)).inflows, 0.0263, atol=1e-4)


def test_nominal_demands_are_those_asked_for_whatever_the_pressure():
    starved = small_network("Demand Model PDA\nRequired Pressure 100")
    np.testing.assert_allclose(daily_demands(starved), 0.005, rtol=1e-6)


def test_the_classes_keep_their_earlier_names():
    assert (bayes.Uncertainty, bayes.Placement) == (DataUncertainty, bayes.SensorChoice)


def test_a_network_with_background_leakage_works_through_epanet():
    network = small_network("[EMITTERS]\nb 0.2")
    np.testing.assert_allclose(daily_demands(network), 0.005, rtol=1e-4)
    data = simulate(network, (0.001, 0.001))
    assert (data.inflows > 0.012).all()
    assert (data.residuals[1, 0] > 0).all() and (data.residuals[1, 1] < 0).all()


@pytest.mark.parametrize(
    ("network", "message"),
    [(small_network("Demand Model PDA"), "DDA"), (small_network(demand=0), "no demand")],
)
def test_unfit_networks_are_refused(network, message):
    with pytest.raises(InputError, match=message):
        simulate(network)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"leak_flows": (0.07, 0.02)}, "smallest leak first"),
        ({"leak_flows": (0.02,)}, "two numbers"),
        ({"leak_flows": (0, 0.02)}, "leak_flows"),
        ({"demand": 10}, "demand uncertainty is a fraction"),
        ({"pattern": -0.1}, "pattern"),
        ({"noise": float("nan")}, "noise"),
        ({"leak_readings": 0}, "leak_readings"),
    ],
)
def test_bad_uncertainties_are_named(options, message):
    with pytest.raises(InputError, match=message):
        DataUncertainty(**{"leak_flows": FIXED} | options)
