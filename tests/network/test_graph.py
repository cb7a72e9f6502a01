import dataclasses

import networkx as nx
import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import pdist

from leaklab.network import distances, pipe_graph, read_network
from leaklab.network.epanet import package_folder
from leaklab.network.graph import connected_parts, map_positions, supplied_nodes


@pytest.mark.parametrize("hops", [False, True])
@pytest.mark.parametrize("name", ["Net3.inp", "ky3.inp", "Anytown.inp"])  # pumps, parallel pipes
def test_distances_equal_those_of_networkx(name, hops):
    network = read_network(package_folder("epyt") / "networks" / "asce-tf-wdst" / name)
    expected = nx.shortest_path_length(
        pipe_graph(network), network.node_ids[3], weight=None if hops else "length"
    )
    found = distances(network, [3], hops=hops)[0]
    np.testing.assert_allclose(found, [expected[node] for node in network.node_ids], atol=1e-6)


def test_closing_a_branch_cuts_off_just_that_branch(hanoi):
    link_open = np.ones(34, dtype=bool)
    link_open[hanoi.link_index("11")] = False
    cut_off = np.array(hanoi.node_ids)[~supplied_nodes(hanoi, link_open)]
    assert cut_off.tolist() == ["11", "12"]


def test_a_map_without_coordinates_keeps_neighbours_near_and_nodes_apart(hanoi):
    bare = dataclasses.replace(hanoi, coordinates=np.full((32, 2), np.nan))
    positions = map_positions(bare)
    spans = np.linalg.norm(np.diff(positions[hanoi.link_nodes], axis=1), axis=2)
    assert spans.max() < np.median(pdist(positions)) / 2
    assert pdist(positions).min() > spans.mean() / 5


def test_a_node_without_coordinates_is_drawn_between_its_neighbours(hanoi):
    coordinates = hanoi.coordinates.copy()
    coordinates[5] = np.nan
    positions = map_positions(dataclasses.replace(hanoi, coordinates=coordinates))
    np.testing.assert_allclose(positions[5], hanoi.coordinates[[4, 6]].mean(axis=0))


@pytest.mark.parametrize("open_share", [0, 0.3, 0.7, 0.95, 1])
def test_connected_parts_equal_those_of_scipy(open_share):
    network = read_network(package_folder("epyt") / "networks" / "asce-tf-wdst" / "ky3.inp")
    links = np.random.default_rng(0).random(len(network.link_ids)) < open_share
    graph = np.zeros((len(network.node_ids),) * 2)
    graph[tuple(network.link_nodes[links].T)] = 1
    _, expected = connected_components(graph, directed=False)
    assert connected_parts(network, links).tolist() == expected.tolist()
