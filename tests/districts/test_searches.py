"""The searches, against brute force on small grids."""

import networkx as nx
import numpy as np

from leaklab.districts.layouts import scoring
from leaklab.districts.local_search import iterative_method, local_search
from leaklab.network import pipe_graph


def test_the_local_search_finds_the_optimum(scored_grid):
    scorer, _, scores = scored_grid
    rng = np.random.default_rng(0)
    assert scorer(local_search(scorer, rng, 400)) == scores.min()
    assert scorer.feasible(iterative_method(scorer))


def test_pieces_agree_with_networkx_and_a_cut_off_is_never_feasible(scored_grid):
    scorer, layouts, _ = scored_grid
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
