import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from leaklab.errors import InputError
from leaklab.report import Study
from leaklab.search import subsets
from leaklab.sensors.signature import (
    evaluate_placement,
    location_efficiency,
    place_stochastically,
    simulate_leaks,
)
from leaklab_studies.casillas2015 import parameters, scoring, searches
from leaklab_studies.casillas2015.searches import SearchCase, at_cost

FULL_RUN = Path(__file__).parents[3] / "results" / "casillas2015" / "run.json"
EMITTERS = np.arange(2, 9) / 1000
published = Study("casillas2015", "").published


@pytest.fixture(scope="module")
def leaks(hanoi):
    return simulate_leaks(hanoi, EMITTERS)


def plain_swarm(cost, members, generations, rng):
    """A binary swarm that scores every particle, with the penalty written out."""

    def penalised(bits):
        return cost(bits) + 1e6 * abs(bits.sum(axis=1) - members[0].sum())

    x, v = members.astype(float), np.zeros(members.shape)
    own, values = x.copy(), penalised(x)
    history = [values.min()]
    for inertia in np.linspace(0.9, 0.5, generations):
        v = inertia * v + 0.5 * (own - x) + 1.25 * (own[values.argmin()] - x)
        x = (rng.random(x.shape, np.float32) < 1 / (1 + np.exp(-v))).astype(float)
        better = penalised(x) < values
        own[better], values[better] = x[better], penalised(x)[better]
        history.append(values.min())
    return history


def test_skipping_penalised_particles_changes_nothing():
    weights, gains = np.random.default_rng(0).random(14), []
    for seed in range(10):
        members = subsets.random_subsets(6, 14, 5, np.random.default_rng(seed))
        ours, plain = (
            swarm(lambda bits: bits @ weights, members, 30, np.random.default_rng(seed))
            for swarm in (searches.penalised_swarm, plain_swarm)
        )
        assert ours.history == pytest.approx(plain)
        assert ours.best.sum() == 5
        gains.append(plain[0] - plain[-1])
    assert np.count_nonzero(gains) > 5


def test_runs_that_share_their_counts_end_as_they_would_alone(leaks):
    settings = {"population": 6, "generations": 2, "restarts": 2}
    cases = {"only": SearchCase(leaks, 3, searches.GA, settings)}
    runs = searches.repeat(cases, 14, np.random.default_rng(0), "runs")["only"]
    alone = [
        place_stochastically(leaks, 3, rng, method="GA", **settings).placement.sensors
        for rng in np.random.default_rng(0).spawn(14)
    ]
    assert sorted(placement.sensors for placement in runs.placements) == sorted(alone)


@pytest.mark.parametrize("cost", [575, 1155, 5750])
def test_the_rivals_get_about_the_cost_asked_for(leaks, cost):
    swarm = {"population": 50, "generations": 10, "restarts": 150}
    cases = {
        "swarm": SearchCase(leaks, 2, searches.OUR_PSO, at_cost(cost, swarm)),
        "random": SearchCase(leaks, 2, searches.RANDOM, at_cost(cost)),
    }
    found = searches.repeat(cases, 1, np.random.default_rng(0), "runs")
    assert found["random"].evaluations == cost
    assert found["swarm"].evaluations == pytest.approx(cost, rel=0.1)


def test_round_off_keeps_the_efficiency_within_the_range_of_ties(hanoi, leaks):
    pair = evaluate_placement(leaks, ["12", "21"])
    span = scoring.tie_range(leaks, pair)
    assert span.high - span.low == pytest.approx(100 * 2 / 31)  # junctions 1 and 2
    for change in (0, 1e-7, 2e-7, 3e-7):
        moved = simulate_leaks(hanoi, EMITTERS * (1 + change))
        assert span.low <= location_efficiency(moved, pair, tolerance=0) <= span.high


@pytest.mark.parametrize("projection", ["12", "21"])
def test_no_projection_gives_the_pair_its_published_efficiency_under_noise(leaks, projection):
    pair = replace(evaluate_placement(leaks, ["12", "21"]), projection=projection)
    ranges = scoring.efficiency_ranges(leaks, pair, np.random.default_rng(0))
    assert ranges[scoring.ON_PRESSURE].high < ranges[scoring.ON_RESIDUAL].high < 90


def test_the_papers_four_sensors_tie_under_every_projection(leaks):
    four = evaluate_placement(leaks, ["1", "12", "21", "29"])
    table = scoring.by_projection(leaks, four, 0.01, np.random.default_rng(0), 1)
    assert table.overlaps.tolist() == [0] * 4
    assert table.projection[table["mean residual (m)"].idxmax()] == four.projection


def deviations(network, **changes):
    """Of the full run's parameters, with some changes."""
    run = json.loads(FULL_RUN.read_text("utf-8"))
    return parameters.read_parameters(run["parameters"] | changes, network, network, published)


@pytest.mark.parametrize(
    ("own", "by_name", "emitters", "comparable"),
    [
        (None, True, range(2, 9), True),
        (None, False, range(2, 9), False),
        (True, False, range(2, 9), True),
        (False, True, range(2, 9), False),
        (None, True, [2, 8], False),
    ],
)
def test_only_the_papers_network_and_leaks_are_comparable(
    hanoi, own, by_name, emitters, comparable
):
    name = "hanoi" if by_name else "other.inp"
    read, _ = deviations(hanoi, small_network=name, own_small_network=own, small_emitters=emitters)
    assert (not read.incomparable, not read.shortfall()) == (comparable, comparable)


def test_a_cap_is_named():
    ga = {"population": 100, "generations": 5, "restarts": 10}
    assert parameters.changed_settings(published("settings"), 1, large_ga=ga) == ()
    capped = parameters.changed_settings(published("settings"), 6, large_ga=ga | {"restarts": 2})
    assert capped == ("large_ga", "horizon_step")


def test_bad_parameters_are_refused(hanoi):
    with pytest.raises(InputError, match="true, false or null, not 'yes'"):
        deviations(hanoi, own_small_network="yes")
    with pytest.raises(InputError, match="large_ga: population"):
        parameters.changed_settings(published("settings"), 1, large_ga={"population": 1})
    with pytest.raises(InputError, match="from 2 to 31 sensors"):
        parameters.check_sensors(hanoi, small_sensors=[2, 40])
