"""The searches and bounds, against brute force on small grids."""

from itertools import product

import networkx as nx
import numpy as np
import pytest

from leaklab.districts.clustering import fast_newman
from leaklab.districts.layouts import dividing_problem, scoring
from leaklab.districts.local import iterative_method, local_search, trade_off
from leaklab.districts.service import required_service
from leaklab.network import pipe_graph
from leaklab.studies.shao2019.bound import pressure_bound
from leaklab.studies.shao2019.genetic import GeneticSettings, genetic_search


@pytest.fixture(scope="module", params=product(range(3), ["power", "velocity"]), ids=str)
def solved(request, make_grid):
    """A scorer, every layout, and every score."""
    seed, objective = request.param
    network = make_grid(seed)
    lowest = required_service(network, 0).today.pressures.min()
    service = required_service(network, lowest - 1)
    problem = dividing_problem(service, fast_newman(network).labels(4), objective)
    layouts = np.array(list(product([False, True], repeat=len(problem.all_open))))
    with scoring(problem) as scorer:
        yield scorer, layouts, np.array([scorer(layout) for layout in layouts])


def test_both_searches_find_the_optimum(solved):
    scorer, _, scores = solved
    rng = np.random.default_rng(0)
    assert scorer(local_search(scorer, rng, 400)) == scores.min()
    assert genetic_search(scorer, GeneticSettings(generations=60), rng).scores[-1] == scores.min()
    assert scorer.feasible(iterative_method(scorer))


def test_the_bounds_hold_and_the_search_for_them_finds_the_fewest_meters(solved):
    scorer, layouts, scores = solved
    boundary = scorer.problem.boundary
    fewest = len(boundary.meters(layouts[scores.argmin()]))
    bound = pressure_bound(scorer, 10_000)
    assert 3 == boundary.fewest_meters <= bound.meters == fewest
    assert scorer.feasible(bound.layout)


def test_the_trade_off_is_the_best_at_each_number_of_meters(solved):
    scorer, layouts, scores = solved
    front = trade_off(scorer, layouts[scores.argmin()], 2)
    assert np.diff([layout.sum() for layout in front]).tolist() == [-1, -1]
    for layout in front:
        assert scorer(layout) == pytest.approx(
            scores[layouts.sum(axis=1) == layout.sum()].min(), abs=2e-3
        )


def test_pieces_agree_with_networkx_and_a_cut_off_is_never_feasible(solved):
    scorer, layouts, _ = solved
    network, boundary = scorer.problem.network, scorer.problem.boundary
    for layout in layouts[::7]:
        closed = {network.link_ids[link] for link in boundary.valves(layout)}
        graph = pipe_graph(network)
        graph.remove_edges_from([edge for edge in graph.edges if edge[2] in closed])
        assert boundary.pieces(layout) == nx.number_connected_components(graph)
        assert nx.is_connected(graph) or not scorer.feasible(layout)


def test_the_local_search_reaches_17_meters_on_kl(kl_problem):
    with scoring(kl_problem) as scorer:
        layout = local_search(scorer, np.random.default_rng(0), 2000)
        assert scorer.state(layout).pressures[:935].min() >= 24
    assert len(kl_problem.boundary.meters(layout)) <= 17
