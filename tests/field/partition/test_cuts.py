from itertools import product

import networkx as nx
import numpy as np
import pytest

from leaklab_field.partition.bisection import SizeTarget, bisect


@pytest.mark.parametrize("seed", range(5))
def test_the_cut_is_the_lightest_of_all_connected_ones_of_its_size(seed):
    rng = np.random.default_rng(seed)
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 4))
    ends, sizes = np.array(graph.edges), rng.uniform(0.5, 1.5, 12)
    weights, members = rng.uniform(0.1, 1, len(ends)), np.arange(12) > 0

    def weight(part):
        halves = [np.flatnonzero(half) for half in (part, members & ~part)]
        if not 2.5 <= sizes[halves[0]].sum() <= 4.5 or not 5 <= sizes[halves[1]].sum() <= 9:
            return np.inf
        if not all(nx.is_connected(graph.subgraph(half)) for half in halves):
            return np.inf
        return weights[np.not_equal(*part[ends.T]) & members[ends].all(axis=1)].sum()

    least = min(weight(np.array((False, *part))) for part in product((False, True), repeat=11))
    found = bisect(members, ends, weights, sizes, SizeTarget(1, 2, 2.5, 4.5, 1e6), 500, rng)
    assert weight(found) == pytest.approx(least) and least < np.inf
