"""The network as a graph: shortest paths, connected components and a layout for its map."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from leaklab.arrays import Floats, Integers
from leaklab.network.model import Network

if TYPE_CHECKING:
    import networkx as nx

_LAYOUT_PIVOTS = 300  # nodes whose distances to all others fix a layout
_LAYOUT_ITERATIONS = 200  # of stress majorisation


def pipe_graph(network: Network) -> "nx.MultiGraph":
    """All links as a networkx multigraph.

    Parameters
    ----------
    network : Network

    Returns
    -------
    networkx.MultiGraph
        Nodes and edge keys are ids. Each edge has a `length` in m.

    Examples
    --------
    >>> from leaklab.datasets import load_network
    >>> pipe_graph(load_network("hanoi")).edges["R", "1", "1"]
    {'length': 100.0}
    """
    import networkx as nx  # slow to import, and needed only here

    graph = nx.MultiGraph()
    graph.add_nodes_from(network.node_ids)
    for link, (first, second) in enumerate(network.link_nodes):
        graph.add_edge(
            network.node_ids[first],
            network.node_ids[second],
            key=network.link_ids[link],
            length=float(network.lengths[link]),
        )
    return graph


def distances(
    network: Network,
    sources: ArrayLike | None = None,
    *,
    hops: bool = False,
    links: NDArray[np.bool_] | None = None,
) -> Floats:
    """Shortest distances along the links.

    Parameters
    ----------
    network : Network
    sources : array of int, optional
        The indices of the nodes to start from; by default all.
    hops : bool
        Count the links passed, instead of metres.
    links : array of bool, optional
        The links that may be passed. By default all may: a closed pipe is still a way along
        the street.

    Returns
    -------
    ndarray of shape (sources, nodes)
        In m or in links; infinite where there is no way.

    Examples
    --------
    >>> from leaklab.datasets import load_network
    >>> hanoi = load_network("hanoi")
    >>> distances(hanoi, [hanoi.node_index("R")])[0, :3].tolist()
    [100.0, 1450.0, 2350.0]
    """
    from scipy.sparse import csgraph, csr_array  # slow to import, and `simulate` does without

    usable = np.arange(len(network.link_ids)) if links is None else np.flatnonzero(links)
    by_length = usable[np.argsort(network.lengths[usable], kind="stable")]
    # The sparse format would add up parallel links, and would drop a length of zero.
    ends, first = np.unique(np.sort(network.link_nodes[by_length]), axis=0, return_index=True)
    lengths, size = np.maximum(network.lengths[by_length][first], 1e-9), len(network.node_ids)
    graph = csr_array((lengths, tuple(ends.T.astype(np.int32))), shape=(size, size))
    return csgraph.dijkstra(graph, directed=False, indices=sources, unweighted=hops)


def connected_parts(network: Network, links: NDArray[np.bool_]) -> Integers:
    """The number of each node's connected component, if only these links join nodes."""
    # SciPy's function is no faster, and slow to import. Each round merges the components that a
    # link joins, and labels them with their lowest node.
    nodes = np.arange(len(network.node_ids))
    lowest, ends = nodes.copy(), network.link_nodes[links]
    while len(ends):
        np.minimum.at(lowest, np.maximum(*ends.T), np.minimum(*ends.T))
        while (lowest[lowest] != lowest).any():
            lowest = lowest[lowest]
        ends = lowest[ends]
        ends = ends[np.not_equal(*ends.T)]
    return (np.cumsum(lowest == nodes) - 1)[lowest]


def supplied_nodes(network: Network, link_open: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Which nodes a chain of open links joins to a reservoir or a tank."""
    part = connected_parts(network, link_open)
    return np.isin(part, part[network.n_junctions :])


def describe_nodes(network: Network, chosen: NDArray[np.bool_]) -> str:
    """Name the first few chosen nodes, for a message."""
    ids = [network.node_ids[node] for node in np.flatnonzero(chosen)]
    rest = f" and {len(ids) - 5} more" if len(ids) > 5 else ""
    return f"{'node' if len(ids) == 1 else 'nodes'} {', '.join(ids[:5])}{rest}"


def has_coordinates(network: Network) -> bool:
    """Whether the file puts its nodes in more than one place."""
    known = network.coordinates[np.isfinite(network.coordinates).all(axis=1)]
    return bool((known != known[:1]).any())


def map_positions(network: Network) -> Floats:
    """Where to draw each node: the file's coordinates, and a layout for nodes that have none."""
    if not has_coordinates(network):
        return _layout_from_distances(network)
    positions = network.coordinates.copy()
    known = np.isfinite(positions.sum(axis=1))
    arcs = np.concatenate([network.link_nodes, network.link_nodes[:, ::-1]])
    # Work outwards from the known nodes, and put each new one at the mean of its placed neighbours.
    arcs = arcs[~known[arcs[:, 1]]]
    while known[arcs[:, 0]].any():
        placed, new = arcs[known[arcs[:, 0]]].T
        positions[new] = 0
        np.add.at(positions, new, positions[placed] / np.bincount(new)[new, None])
        known[new] = True
        arcs = arcs[~known[arcs[:, 1]]]
    positions[~known] = positions[known].mean(axis=0)
    return positions


def _layout_from_distances(network: Network) -> Floats:
    """Pivot multidimensional scaling (Brandes and Pich 2007), then stress majorisation if small."""
    n_nodes = len(network.node_ids)
    pivots = np.unique(np.linspace(0, n_nodes - 1, _LAYOUT_PIVOTS).astype(int))
    is_small = len(pivots) == n_nodes
    apart = _all_hops(network) if is_small else distances(network, pivots, hops=True).T
    apart[np.isinf(apart)] = apart[np.isfinite(apart)].max() + 1
    squared = apart**2
    centred = squared - squared.mean(axis=0) - squared.mean(axis=1)[:, None] + squared.mean()
    axes, singular_values, _ = np.linalg.svd(centred, full_matrices=False)
    positions = axes[:, :2] * np.sqrt(singular_values[:2])
    if is_small:
        positions += 1e-3 * np.sin(np.arange(2 * n_nodes)).reshape(-1, 2)  # separates equal points
        weights = np.divide(1, squared, out=np.zeros_like(squared), where=squared > 0)[..., None]
        for _ in range(_LAYOUT_ITERATIONS):
            offsets = positions[:, None] - positions
            spans = np.maximum(np.linalg.norm(offsets, axis=2), 1e-9)
            wanted = positions + offsets * (apart / spans)[..., None]
            positions = (positions + (weights * wanted).sum(axis=1) / weights.sum(axis=1)) / 2
    return positions


def _all_hops(network: Network) -> Floats:
    """All distances in links, by Floyd-Warshall: on a small network that beats importing SciPy."""
    hops = np.full((len(network.node_ids),) * 2, np.inf)
    first, second = network.link_nodes.T
    hops[first, second] = hops[second, first] = 1
    np.fill_diagonal(hops, 0)
    for via in range(len(hops)):
        hops = np.minimum(hops, hops[:, [via]] + hops[via])
    return np.asfortranarray(hops)  # laid out as `distances(...).T`, so that sums round alike
