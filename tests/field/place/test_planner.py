from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from leaklab.errors import InputError
from leaklab.network import distances
from leaklab.network.reader import parse_network
from leaklab_field.benchmark.campaigns import CampaignErrors, SimulatedCampaign
from leaklab_field.estimation.model import simulate_extended_period
from leaklab_field.locate.locator import locate_leak
from leaklab_field.place import problem
from leaklab_field.place.covariance import build_signature_model
from leaklab_field.place.expected_distance import SampleDays, SiteSearch, probabilities, total_risk
from leaklab_field.place.planner import place_sensors

pytestmark = pytest.mark.slow

FLOW = 0.1
TWO_SYSTEMS = """
[JUNCTIONS]
A 0 5
B 0 5
C 0 5
D 0 5
[RESERVOIRS]
R 50
[TANKS]
T 40 5 0 10 30 0
[PIPES]
1 R A 500 150 110
2 A B 500 100 110
3 T C 500 150 110
4 C D 500 100 110
[OPTIONS]
Units LPS
"""


def place(network, n_sensors, seed=0, **options):
    return place_sensors(network, n_sensors, np.random.default_rng(seed), **options)


@pytest.fixture(scope="module")
def changes(hanoi):
    return build_signature_model(
        simulate_extended_period(hanoi, 1), np.arange(31), np.arange(31), FLOW
    )


@pytest.fixture(scope="module")
def search(hanoi, changes):
    return SiteSearch(changes, distances(hanoi)[:31, :31], 3, np.random.default_rng(5))


@pytest.mark.parametrize("layout", [[], [11, 20]])
def test_a_further_sensor_adds_the_rows_that_whitening_all_would(changes, search, layout):
    for site, innovations in zip(
        (3, 28), search.innovations(layout, np.array([3, 28])), strict=True
    ):
        np.testing.assert_allclose(innovations, changes.whitened([*layout, site])[-6:], atol=1e-8)


def test_the_search_comes_near_the_best_of_all_pairs(hanoi, search):
    best = min(search.score(list(pair)) for pair in combinations(range(31), 2))
    chosen = map(hanoi.node_index, place(hanoi, 2, leak_flow=FLOW).sensors)
    assert search.score(list(chosen)) <= 1.03 * best


def test_the_plan_beats_random_layouts_in_full_simulations(hanoi, changes):
    field = SimulatedCampaign(hanoi, CampaignErrors())
    rng, apart = np.random.default_rng(1), distances(hanoi)
    leaks = np.tile(np.arange(31), 5)
    days = [field.record(leak, FLOW * rng.uniform(0.5, 1.5), rng) for leak in leaks]
    means = np.array(
        [(during - before).reshape(6, 4, 31).mean(axis=1).T for before, during in days]
    )

    def missed(layout):
        seen = np.linalg.solve(changes.factor(layout), means[:, layout].reshape(len(leaks), -1).T)
        known = changes.whitened(layout)
        chances = probabilities(seen.T @ known, (known**2).sum(axis=0))
        return apart[leaks, (chances @ apart[:31, :31]).argmin(axis=1)].mean()

    plan = place(hanoi, 4, leak_flow=FLOW)
    ours = missed([hanoi.node_index(sensor) for sensor in plan.sensors])
    assert ours < np.quantile([missed(list(rng.permutation(31)[:4])) for _ in range(40)], 0.25)
    assert plan.curve.blind_share.is_monotonic_decreasing


def test_the_forecast_is_what_locate_achieves(hanoi):
    plan, field = place(hanoi, 4, leak_flow=FLOW), SimulatedCampaign(hanoi, CampaignErrors())
    rng, apart, misses, unseen = np.random.default_rng(1), distances(hanoi)[:31, :31], [], []
    for leak in np.tile(np.arange(31), 2):
        days = field.record(leak, FLOW * rng.uniform(0.5, 1.5), rng)
        before, during = (
            pd.DataFrame(day, field.times, hanoi.junction_ids)[list(plan.sensors)] for day in days
        )
        found = locate_leak(hanoi, during, before)
        chances = found.candidates.set_index("node").probability
        chances = chances.reindex(hanoi.junction_ids, fill_value=1).to_numpy()
        misses.append(apart[leak, (chances @ apart).argmin()])
        unseen.append(not found.leak_detected)
    assert np.mean(misses) == pytest.approx(plan.expected_distance, rel=0.25)
    assert np.mean(unseen) == pytest.approx(plan.junctions.blind.mean(), abs=0.15)


@pytest.mark.parametrize("name", ["distance", "casillas", "soldevila"])
def test_a_meter_sees_a_system_without_a_sensor_and_is_not_counted_as_one(name):
    network = parse_network(TWO_SYSTEMS, "two")
    plan = place(network, 2, criterion=name, allowed=["A", "B"], meters=["3", "3"])
    assert set(plan.sensors) == {"A", "B"} and plan.meters == ("3",) and len(plan.curve) == 2
    assert (plan.junctions.signal_to_noise > 1).all()


def test_no_sensor_is_spent_on_what_the_meters_tell():
    network = parse_network(TWO_SYSTEMS, "two")
    assert place(network, 1, meters=["1", "2"]).sensors[0] in {"C", "D"}
    assert place(network, 1, meters=["3", "4"]).sensors[0] in {"A", "B"}


def test_the_default_leak_shows_at_about_half_of_the_junctions(hanoi):
    plan = place(hanoi, 5)
    assert plan.leak_flow > 0.01 * hanoi.base_demands.sum()
    assert 0.2 < plan.junctions.blind.mean() < 0.6


@pytest.mark.parametrize("name", ["distance", "casillas", "soldevila"])
def test_every_criterion_keeps_to_the_constraints(hanoi, name):
    limits = {"installed": ["2"], "allowed": ["5", "12", "21", "27", "29"], "forbidden": ["12"]}
    plan = place(hanoi, 3, criterion=name, **limits)
    assert plan.sensors[0] == "2"
    assert len(set(plan.sensors[1:]) & {"5", "21", "27", "29"}) == 2
    assert list(plan.curve.installed) == [True, False, False]
    assert plan.sensors == place(hanoi, 3, criterion=name, **limits).sensors


@pytest.mark.parametrize("name", ["distance", "casillas", "soldevila"])
def test_separate_systems_and_a_tank_level_sensor(name):
    plan = place(parse_network(TWO_SYSTEMS, "two"), 3, criterion=name, installed=["T"])
    assert len(set(plan.sensors)) == 3
    assert np.isfinite(plan.junctions.expected_distance_m).all()


def test_a_system_without_a_sensor_is_blind():
    plan = place(parse_network(TWO_SYSTEMS, "two"), 2, allowed=["A", "B"])
    assert list(plan.junctions.signal_to_noise > 0) == [True, True, False, False]
    assert plan.junctions.blind[2:].all()


def test_noise_and_small_leaks_cost_accuracy(hanoi):
    def expected(**options):
        return place(hanoi, 2, installed=["12", "21"], **options).expected_distance

    assert expected(leak_flow=FLOW) < expected(leak_flow=FLOW, noise=10.0)
    assert expected(leak_flow=FLOW) < expected(leak_flow=FLOW / 5)
    assert expected(leak_flow=FLOW) > expected(leak_flow=FLOW, demand_error=0.0)


def test_a_shortlist_reaches_every_area(standin, monkeypatch):
    monkeypatch.setattr(problem, "_MOST_SITES", 30)
    junctions = np.arange(standin.n_junctions)
    sites = problem.shortlist_sites(standin, junctions, 3, np.random.default_rng(0))
    assert len(set(sites)) == 30
    reach = [distances(standin, some).min(axis=0).max() for some in (sites, junctions[::6])]
    assert reach[0] < reach[1]


@pytest.mark.parametrize(
    ("n_sensors", "options", "message"),
    [
        (0, {}, "at least 1"),
        (32, {}, "only 31"),
        (1, {"installed": ["2", "3"]}, "ask for 3"),
        (2, {"installed": ["R"]}, "reservoir"),
        (2, {"forbidden": ["311"]}, "forbidden: .*Did you mean '31'"),
        (2, {"meters": ["R"]}, "meters: .*link"),
        (2, {"allowed": []}, "only 0"),
        (1, {"criterion": "casillas"}, "at least 2"),
        (2, {"criterion": "best"}, "one of"),
        (2, {"leak_flow": 50.0}, "unit of the leak flow"),
        (2, {"noise": float("nan")}, "noise"),
        (2, {"demand_error": 10}, "fraction"),
    ],
)
def test_bad_requests(hanoi, n_sensors, options, message):
    with pytest.raises(InputError, match=message):
        place(hanoi, n_sensors, **options)


def test_probabilities_equal_an_integral_over_the_flow(changes):
    known = changes.whitened([11, 20, 28])
    seen = known[:, 25] + np.random.default_rng(0).standard_normal(len(known))
    flows = np.linspace(-1, 3, 2001)[:, None]
    misfits = ((seen[:, None] - flows[:, None] * known) ** 2).sum(axis=1) + 12 * (flows - 1) ** 2
    integrals = np.exp(-misfits / 2).sum(axis=0)
    found = probabilities(seen[None] @ known, (known**2).sum(axis=0))[0]
    # The tolerance allows for negative flows, which `probabilities` leaves out.
    np.testing.assert_allclose(found, integrals / integrals.sum(), atol=1e-5)


@pytest.mark.parametrize("signal", [0.1, 3, 300])
@pytest.mark.parametrize("n_leaks", [37, 2500])
def test_weighing_only_the_likely_leaks_changes_no_risk(signal, n_leaks):
    rng, periods = np.random.default_rng(0), 6
    seen, extra = signal * rng.normal(size=(2, periods, n_leaks)).cumsum(axis=2) / 10
    leaks, flows = rng.integers(n_leaks, size=200), rng.uniform(0.5, 1.5, 200)
    both, errors = np.vstack([seen, extra]), rng.normal(size=(200, 2 * periods))
    days = flows[:, None] * both[:, leaks].T + errors
    apart = rng.uniform(0, 1000, (n_leaks, 21)).astype(np.float32)
    risks = probabilities(days @ both, (both**2).sum(axis=0)) @ apart
    matches, norms = days[:, :periods] @ seen, (seen**2).sum(axis=0)
    trials = SampleDays(leaks, flows, matches, norms, errors[:, periods:].copy())
    assert total_risk(trials, extra, apart) == pytest.approx(risks.min(axis=1).sum(), rel=1e-5)
