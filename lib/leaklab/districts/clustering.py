"""Fast-Newman clustering into districts (Newman 2004; Shao et al. 2019, Equations 1 and 2).

`fast_newman` gives every level of the clustering, `choose_level` picks one by the districts' sizes,
and `find_boundary` finds the links between the districts, which need a meter or a valve.
"""

import heapq
from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from leaklab.arrays import Floats, Integers
from leaklab.errors import InputError
from leaklab.network import Network, NetworkSource, read_network
from leaklab.network.graph import supplied_nodes

Labels = Integers  # each node's district
Mask = NDArray[np.bool_]

CONNECTION_DEMAND = 0.035e-3  # m³/s at the peak: H Town's demand over its connections
SIZE_RULE = (500, 5000)  # connections in a district, as the paper requires


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """Every level of a clustering, from one district per node to as few as the links allow."""

    n_nodes: int
    merges: Integers  # (steps, 2): the district that remains, and the one that joins it
    modularities: Floats  # before any merge, then after each

    @property
    def fewest(self) -> int:
        """The number of districts at the last level: one for each separate system."""
        return self.n_nodes - len(self.merges)

    def modularity(self, n_districts: int) -> float:
        """The modularity Q of the level with so many districts."""
        return float(self.modularities[self._steps(n_districts)])

    def labels(self, n_districts: int) -> Labels:
        """Each node's district at that level, numbered from 0 in the order of the nodes."""
        owner = np.arange(self.n_nodes)
        for kept, joined in self.merges[: self._steps(n_districts)][::-1]:
            owner[joined] = owner[kept]
        return np.unique(owner, return_inverse=True)[1]

    def _steps(self, n_districts: int) -> int:
        is_whole = isinstance(n_districts, int | np.integer) and not isinstance(n_districts, bool)
        if not is_whole or not self.fewest <= n_districts <= self.n_nodes:
            raise InputError(
                f"The number of districts must be a whole number from {self.fewest} to "
                f"{self.n_nodes} for this network, not {n_districts!r}."
            )
        return self.n_nodes - n_districts


def fast_newman(network: NetworkSource) -> Hierarchy:
    """Keep merging the two neighbouring districts whose union raises the modularity most.

    Parallel links each count. Pipes that are closed for good do not, so that a district always
    hangs together by links that can carry water.
    """
    network = read_network(network)
    ends = network.link_nodes[_counted_links(network)]
    n_nodes, twice_m = len(network.node_ids), 2 * len(ends)
    degree = np.bincount(ends.ravel(), minlength=n_nodes).tolist()
    between: list[Counter[int]] = [Counter() for _ in range(n_nodes)]
    for first, second in ends.tolist():
        between[first][second] += 1
        between[second][first] += 1

    def queued(one: int, other: int) -> tuple[int, int, int]:
        # Minus the gain in Q, times 2m²: a whole number, so that ties are exact.
        loss = degree[one] * degree[other] - twice_m * between[one][other]
        return loss, min(one, other), max(one, other)

    queue = sorted({queued(first, second) for first, second in ends.tolist()})
    merges, gains = [], [-sum(k * k for k in degree)]
    while queue:
        loss, kept, joined = heapq.heappop(queue)
        if joined not in between[kept] or queued(kept, joined)[0] != loss:
            continue  # overtaken by an earlier merge
        merges.append((kept, joined))
        gains.append(-2 * loss)
        degree[kept] += degree[joined]
        for neighbour, count in between[joined].items():
            del between[neighbour][joined]
            if neighbour != kept:
                between[kept][neighbour] += count
                between[neighbour][kept] += count
        between[joined].clear()
        for neighbour in between[kept]:
            heapq.heappush(queue, queued(kept, neighbour))
    return Hierarchy(n_nodes, np.array(merges).reshape(-1, 2), np.cumsum(gains) / twice_m**2)


def modularity(network: Network, labels: Labels) -> float:
    """The modularity Q of any districts (Equation 1), over the links that `fast_newman` counts."""
    sides = np.unique(labels, return_inverse=True)[1][network.link_nodes[_counted_links(network)]]
    shares = np.bincount(sides.ravel()) / sides.size
    return float(np.equal(*sides.T).mean() - shares @ shares)


def choose_level(
    hierarchy: Hierarchy, connections: Floats, size_rule: tuple[float, float] = SIZE_RULE
) -> int:
    """The number of districts with the highest modularity among those that keep to `size_rule`.

    `connections` holds each node's customers. If no level of two or more districts keeps to the
    rule, the answer is the one that misses it by the least mean factor, among the levels that are
    no finer than that of the highest modularity.
    """
    smallest, largest = size_rule

    def miss(size: float) -> float:
        size = max(size, 1.0)
        return float(np.log(max(smallest / size, size / largest, 1.0)))

    sizes = np.asarray(connections, dtype=float).tolist()
    totals = [sum(map(miss, sizes))]
    for kept, joined in hierarchy.merges.tolist():
        before = miss(sizes[kept]) + miss(sizes[joined])
        sizes[kept] += sizes[joined]
        totals.append(totals[-1] - before + miss(sizes[kept]))
    counts = hierarchy.n_nodes - np.arange(len(totals))
    misses = np.round(np.array(totals) / counts, 9)
    finest = max(counts[hierarchy.modularities.argmax()], 2)
    misses[(counts < 2) | ((misses > 0) & (counts > finest))] = np.inf
    return int(counts[np.lexsort((-hierarchy.modularities, misses))[0]])


@dataclass(frozen=True, eq=False)
class Boundary:
    """The links between districts, by index. A layout is a mask over `free`: True is a valve."""

    free: Integers  # plain open pipes: each gets a meter or a valve
    always_metered: Integers  # pumps, valves and the pipes that must not be closed
    already_closed: Integers
    # The parts that the network falls into with all of `free` closed; all reservoirs are in one.
    n_parts: int
    parts_joined: tuple[tuple[int, int], ...]  # by each of `free`

    def meters(self, layout: Mask) -> Integers:
        """The links that stay open, in file order."""
        return np.union1d(self.always_metered, self.free[~layout])

    def valves(self, layout: Mask) -> Integers:
        """The links that are closed, in file order."""
        return np.union1d(self.already_closed, self.free[layout])

    def pieces(self, layout: Mask) -> int:
        """Count a layout's connected components by union-find. More than today is a cut-off."""
        owner, count = list(range(self.n_parts)), self.n_parts
        for (first, second), closed in zip(self.parts_joined, layout.tolist(), strict=True):
            if closed:
                continue
            while owner[first] != first:
                first = owner[first]
            while owner[second] != second:
                second = owner[second]
            if first != second:
                owner[max(first, second)] = min(first, second)
                count -= 1
        return count

    @property
    def fewest_meters(self) -> int:
        """A proven lower bound: with fewer meters some part has no path to a reservoir."""
        pieces_today = self.pieces(np.zeros(len(self.free), dtype=bool))
        return len(self.always_metered) + self.n_parts - pieces_today


def find_boundary(network: Network, labels: Labels) -> Boundary:
    """Sort the links whose two ends lie in different districts."""
    first, second = labels[network.link_nodes.T]
    crossing, shut = first != second, shut_pipes(network)
    free = crossing & closable_pipes(network)
    # Tanks are left apart from the reservoirs: one that cannot be refilled supplies nobody.
    reservoirs = np.flatnonzero(network.node_kinds == "reservoir")
    ends = np.vstack(
        [network.link_nodes[~shut & ~free], np.column_stack([reservoirs[:-1], reservoirs[1:]])]
    )
    graph = sparse.coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(len(labels),) * 2)
    n_parts, part = csgraph.connected_components(graph, directed=False)
    return Boundary(
        free=np.flatnonzero(free),
        always_metered=np.flatnonzero(crossing & ~shut & ~free),
        already_closed=np.flatnonzero(crossing & shut),
        n_parts=n_parts,
        parts_joined=tuple((one, other) for one, other in part[network.link_nodes[free]].tolist()),
    )


def shut_pipes(network: Network) -> Mask:
    """The pipes that the file closes, and that no control or rule ever opens."""
    return (network.link_kinds == "pipe") & ~network.initially_open & ~network.controlled


def closable_pipes(network: Network) -> Mask:
    """The plain open pipes that no pump, valve or source needs."""
    usable = ~shut_pipes(network)
    plain = (network.link_kinds == "pipe") & ~network.controlled
    return plain & usable & ~_serving_equipment(network, usable)


def _counted_links(network: Network) -> Mask:
    usable = ~shut_pipes(network)
    # A dry stub behind a closed pipe belongs with its neighbours, and is no district of its own.
    dry = ~supplied_nodes(network, usable)
    return usable | dry[network.link_nodes].any(axis=1)


def _serving_equipment(network: Network, usable: Mask) -> Mask:
    """The links in series with a pump, a control valve or a source's only outlet.

    To close one is to take that equipment out of use.
    """
    ends = network.link_nodes
    degree = np.bincount(ends[usable].ravel(), minlength=len(network.node_ids))
    is_source = network.node_kinds != "junction"
    equipment = ~np.isin(network.link_kinds, ("pipe", "check_valve"))
    serving = usable & (equipment | (is_source & (degree == 1))[ends].any(axis=1))
    while True:
        served = np.bincount(ends[serving].ravel(), minlength=len(degree))
        # Parallel pumps share their suction and delivery pipes.
        only_way_on = (served > 0) & (degree == served + 1) & ~is_source
        further = usable & ~serving & only_way_on[ends].any(axis=1)
        if not further.any():
            return serving
        serving |= further
