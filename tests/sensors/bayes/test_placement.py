from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.random import default_rng

from leaklab.errors import InputError
from leaklab.sensors.bayes import (
    GeneticSettings,
    Shortlist,
    filter_features,
    placement,
    score_sensors,
    search_exhaustively,
    search_forward,
    search_genetically,
)
from leaklab.sensors.bayes.placement import search_randomly


@pytest.fixture(scope="module")
def all_pairs(training, validation):
    pairs = combinations(training.network.junction_ids, 2)
    return {pair: score_sensors(training, validation, pair) for pair in pairs}


@pytest.fixture
def fitted(monkeypatch):
    """Every set of sensors for which a search fits a classifier."""
    sets = []

    def spy(training, validation, sensors):
        sets.append(sensors)
        return score_sensors(training, validation, sensors)

    monkeypatch.setattr(placement, "score_sensors", spy)
    return sets


def test_exhaustive_search_finds_the_papers_neighbourhood(training, validation, all_pairs):
    found = search_exhaustively(training, validation, 2)
    assert (found.distance, found.evaluations) == (min(all_pairs.values()), 465)
    assert found.sensors[0] in {"10", "11", "13", "14"} and found.sensors[1] in {"27", "28", "29"}


def test_the_hybrid_fits_no_set_twice_and_none_that_is_banned(training, validation, fitted):
    shortlist = filter_features(training, 0.25, 0.5)
    found = search_genetically(training, validation, 3, default_rng(0), shortlist=shortlist)
    assert found.evaluations == len(fitted) == len(set(fitted)) > 5
    kept = [training.network.node_ids[junction] for junction in shortlist.junctions]
    for sensors in fitted:
        places = [kept.index(sensor) for sensor in sensors]
        assert len(places) == 3 and not shortlist.banned[np.ix_(places, places)].any()
    assert found.distance == min(score_sensors(training, validation, one) for one in fitted)


def test_a_larger_ga_reaches_the_optimum(training, validation, all_pairs):
    settings = GeneticSettings(population=20, mutation=0.3)
    found = search_genetically(training, validation, 2, default_rng(0), settings=settings)
    assert found.distance == min(all_pairs.values())
    assert found.evaluations < 465


def test_unlimited_swaps_end_where_no_swap_helps(training, validation, all_pairs):
    found = search_forward(training, validation, 2, default_rng(0))
    near = [score for pair, score in all_pairs.items() if set(pair) & set(found.sensors)]
    assert found.distance == min(near)


@given(n_sensors=st.integers(1, 4), extra=st.integers(0, 20), seed=st.integers(0, 99))
def test_budgets_are_spent_and_not_passed(training, validation, n_sensors, extra, seed):
    for search in (search_forward, search_randomly):
        found = search(training, validation, n_sensors, default_rng(seed), budget=n_sensors + extra)
        assert found.evaluations == n_sensors + extra
        assert len(set(found.sensors)) == n_sensors


def test_a_random_search_stops_when_the_sets_run_out(training, validation):
    assert search_randomly(training, validation, 1, default_rng(0), budget=99).evaluations == 31


def test_a_shortlist_of_exactly_enough_junctions(training, validation):
    shortlist = Shortlist(np.array([26, 12]), np.zeros((2, 2), dtype=bool))
    found = search_genetically(training, validation, 2, default_rng(0), shortlist=shortlist)
    assert (found.sensors, found.evaluations) == (("13", "27"), 1)


@pytest.mark.parametrize(
    ("n_sensors", "gamma", "sigma", "message"),
    [
        (2, 9, 0.5, "keeps 1 of 31 junctions.*Lower gamma"),
        (2, 0.25, 9, "bans every pair.*Lower sigma"),
        (12, 0.25, 1.5, "holds a banned pair. Lower sigma"),
        (32, 0, 0, "n_sensors is 32"),
        (0, 0, 0, "n_sensors must be"),
    ],
)
def test_impossible_searches_name_the_parameter(training, n_sensors, gamma, sigma, message):
    shortlist = filter_features(training, gamma, sigma)
    with pytest.raises(InputError, match=message):
        search_genetically(training, training, n_sensors, default_rng(0), shortlist=shortlist)


def test_an_endless_exhaustive_search_is_refused(training):
    with pytest.raises(InputError, match="Lower n_sensors"):
        search_exhaustively(training, training, 12)


@pytest.mark.parametrize(
    "option", [{"population": 1}, {"mutation": 2}, {"crossover": -1}, {"patience": 0}]
)
def test_bad_settings_are_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        GeneticSettings(**option)
