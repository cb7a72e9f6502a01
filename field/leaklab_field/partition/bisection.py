"""Graph bisection by random spanning trees, and the clusterings from which the annealing starts.

Removing one link of a spanning tree leaves two connected parts. Random trees that favour the heavy
links, each with all its cuts weighed at once, come near the lightest cut of the sizes wanted.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from leaklab.arrays import Floats, Integers
from leaklab.compiled import entry
from leaklab.districts.clustering import Labels, Mask
from leaklab.network.graph import connected_parts
from leaklab_field.partition.constraints import EVEN, PartitioningProblem

_TREES = 48  # spanning trees for each cut of a starting clustering
_START_SIZES = (0.85, 1.15)  # of the mean; tight, since the errors of nested cuts add up
_START_PENALTY = 10.0  # usual meters, for each mean size beyond those


class SizeTarget(NamedTuple):
    """The two parts are to hold so many districts, each of a size from `least` to `most`."""

    first: int
    second: int
    least: float
    most: float
    penalty: float  # in the links' weight, for each unit of size beyond those


def bisect(
    members: Mask,
    ends: Integers,
    weights: Floats,
    sizes: Floats,
    target: SizeTarget,
    trees: int,
    rng: Generator,
) -> Mask:
    """Cut `members` in two across the links `ends`. Mark the first part, or none if too few."""
    nodes, inside = np.flatnonzero(members), members[ends[:, 0]] & members[ends[:, 1]]
    weights, local = weights[inside], (np.cumsum(members) - 1)[ends[inside]]
    # Gumbel noise on the log weights gives each tree a random order that favours heavy links.
    noise = rng.random((trees, 1)) * rng.gumbel(size=(trees, len(weights)))
    orders = np.argsort(-np.log(weights) - noise, axis=1)
    part, first = np.zeros(len(members), dtype=bool), np.zeros(len(nodes), dtype=bool)
    work = np.zeros((6, len(nodes)), dtype=np.int64), np.zeros((2, len(nodes)))
    _lightest_cut(local, weights, sizes[nodes], orders, target, *work, first)
    part[nodes] = first
    return part


def fit_to_regions(
    problem: PartitioningProblem, clustered: Labels, weights: Floats, rng: Generator
) -> Labels:
    """Adapt a clustering to the problem's regions, so that each has its quota of districts.

    The smallest districts join a neighbour, or the largest are cut across links of little weight.
    A clustering of one district thus gives recursive bisection.
    """
    network, (regions, quotas) = problem.network, problem.regions
    first, second = network.link_nodes.T
    within = problem.binding & (regions[first] == regions[second])
    pieces = connected_parts(network, within & (clustered[first] == clustered[second]))
    districts: list[Mask] = []
    for region, quota in enumerate(quotas.tolist()):
        parts = [pieces == piece for piece in np.unique(pieces[regions == region])]
        while len(parts) > quota:
            smallest, *parts = sorted(parts, key=lambda part: problem.sizes[part].sum())
            beside = network.link_nodes[within & (smallest[first] != smallest[second])]
            next(part for part in parts if part[beside].any())[smallest] = True
        if len(parts) == 1:
            parts = _cut(problem, parts[0], quota, weights, rng)
        while len(parts) < quota:
            parts.sort(key=lambda part: (part.sum() > 1, problem.sizes[part].sum()))
            parts += _cut(problem, parts.pop(), 2, weights, rng)
        districts += parts
    labels = problem.trunk_labels.copy()
    for number, members in enumerate(districts):
        labels[members] = number
    return labels


def spine(problem: PartitioningProblem, flows: Floats) -> Labels:
    """A clustering with one long district along the largest `flows`, for many others to touch."""
    passing = np.bincount(
        problem.network.link_nodes.ravel(), np.repeat(flows, 2), len(problem.sizes)
    )
    order = np.argsort(-passing.round(9), kind="stable")
    labels = np.zeros(len(order), dtype=np.int64)
    labels[order[np.cumsum(problem.sizes[order]) <= min(EVEN[1], problem.bound.largest)]] = 1
    return labels


def _cut(
    problem: PartitioningProblem, members: Mask, count: int, weights: Floats, rng: Generator
) -> list[Mask]:
    if count == 1:
        return [members]
    ends = problem.network.link_nodes[problem.binding]
    mean = problem.sizes[members].sum() / count
    least, most = _START_SIZES
    for share in (count // 2, 1):  # a star of few nodes can lose only one at a time
        target = SizeTarget(share, count - share, least * mean, most * mean, _START_PENALTY)
        part = bisect(members, ends, weights[problem.binding], problem.sizes, target, _TREES, rng)
        if part.any():
            break
    return [
        *_cut(problem, part, share, weights, rng),
        *_cut(problem, members & ~part, count - share, weights, rng),
    ]


@entry
def _lightest_cut(
    ends: Integers,
    weights: Floats,
    sizes: Floats,
    orders: Integers,
    target: SizeTarget,
    integers: Integers,
    floats: Floats,
    first: Mask,
) -> None:
    """Mark in `first` the best cut of the trees that Kruskal's algorithm builds in the `orders`."""
    owner, degree, parent = integers[0], integers[1], integers[2]
    peeled, rank, count = integers[3], integers[4], integers[5]
    cut, size = floats[0], floats[1]  # of the subtree below each node, as is `count`
    n_nodes, total, lightest = len(sizes), 0.0, np.inf
    for node in range(n_nodes):
        total += sizes[node]
    for tree in range(len(orders)):
        for node in range(n_nodes):
            owner[node], degree[node], parent[node], rank[node] = node, 0, 0, n_nodes
            cut[node], size[node], count[node] = 0.0, sizes[node], 1
        for step in range(len(ends)):  # build the tree, by union-find
            one, other = ends[orders[tree, step], 0], ends[orders[tree, step], 1]
            this, that = one, other
            while owner[this] != this:
                owner[this] = owner[owner[this]]
                this = owner[this]
            while owner[that] != that:
                owner[that] = owner[owner[that]]
                that = owner[that]
            if this != that:
                owner[this] = that
                degree[one] += 1
                degree[other] += 1
                # The sum of a node's neighbours: once it is a leaf, its parent is left.
                parent[one] += other
                parent[other] += one
        n_peeled = 0
        for start in range(n_nodes):  # peel its leaves, so that children precede their parents
            node = start
            while degree[node] == 1:
                peeled[n_peeled], rank[node], degree[node] = node, n_peeled, 0
                n_peeled += 1
                parent[parent[node]] -= node
                degree[parent[node]] -= 1
                node = parent[node]
        for link in range(len(ends)):  # charge each link to the cuts that it crosses
            one, other = ends[link, 0], ends[link, 1]
            cut[one] += weights[link]
            cut[other] += weights[link]
            while one != other:
                if rank[one] < rank[other]:
                    one = parent[one]
                else:
                    other = parent[other]
            cut[one] -= 2 * weights[link]  # above where its ends meet, the link crosses no cut
        chosen, below_is_first = -1, True
        for step in range(n_peeled):  # weigh the cut above each node
            node = peeled[step]
            for side in range(2):
                below, above = (
                    (target.first, target.second) if side == 0 else (target.second, target.first)
                )
                rest = total - size[node]
                miss = max(below * target.least - size[node], size[node] - below * target.most, 0.0)
                miss += max(above * target.least - rest, rest - above * target.most, 0.0)
                weight = cut[node] + target.penalty * miss
                if weight < lightest - 1e-9 and below <= count[node] <= n_nodes - above:
                    lightest, chosen, below_is_first = weight, node, side == 0
            cut[parent[node]] += cut[node]
            size[parent[node]] += size[node]
            count[parent[node]] += count[node]
        if chosen >= 0:
            for node in range(n_nodes):
                first[node] = not below_is_first
            for step in range(n_peeled - 1, -1, -1):
                node = peeled[step]
                first[node] = below_is_first if node == chosen else first[parent[node]]
