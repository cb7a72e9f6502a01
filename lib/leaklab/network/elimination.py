"""Solve the linear equations of a network of conductances, by eliminating one node at a time."""

import heapq
from itertools import combinations
from typing import NamedTuple

import numpy as np

from leaklab._arrays import Floats, Integers
from leaklab._compiled import borrowing


class EliminationOrder(NamedTuple):
    """The order of elimination. A slot holds the conductance between two unknown nodes."""

    order: Integers  # nodes
    starts: Integers  # where each eliminated node's slots begin
    neighbours: Integers  # of each slot: the node that is eliminated later
    targets: Integers  # for each pair of a node's slots, the slot between their two neighbours
    link_slots: Integers  # -1 for a link with an end of known head


def plan_elimination(unknown: range, link_nodes: Integers) -> EliminationOrder:
    """Order the `unknown` nodes by least degree, which keeps the equations sparse."""
    pairs = [(min(pair), max(pair)) for pair in link_nodes.tolist()]
    adjacent: dict[int, set[int]] = {node: set() for node in unknown}
    for first, second in pairs:
        if first in adjacent and second in adjacent:
            adjacent[first].add(second)
            adjacent[second].add(first)
    queue = sorted((len(others), node) for node, others in adjacent.items())
    order, starts = [], [0]
    neighbours: list[int] = []
    joined: list[tuple[int, int]] = []
    slots: dict[tuple[int, int], int] = {}
    while queue:
        degree, node = heapq.heappop(queue)
        if node not in adjacent or degree != len(adjacent[node]):
            continue
        others = sorted(adjacent.pop(node))
        for other in others:
            slots[min(node, other), max(node, other)] = len(neighbours)
            neighbours.append(other)
            adjacent[other].update(others)
            adjacent[other] -= {node, other}
            heapq.heappush(queue, (len(adjacent[other]), other))
        order.append(node)
        starts.append(len(neighbours))
        joined.extend(combinations(others, 2))
    targets = [slots[pair] for pair in joined]
    link_slots = [slots.get(pair, -1) for pair in pairs]
    parts = (order, starts, neighbours, targets, link_slots)
    return EliminationOrder(*(np.array(part, dtype=np.int64) for part in parts))


@borrowing
def eliminate(plan: EliminationOrder, between: Floats, to_ground: Floats, inflows: Floats) -> None:
    """Turn `inflows` into the heads that they raise at the plan's nodes. Spoils the conductances.

    Keeping the conductance to ground apart from those between nodes leaves only sums of positive
    terms, so that a shut valve beside a wide pipe loses no digits.
    """
    order, starts, neighbours, targets, _ = plan
    pair = 0
    for rank in range(len(order)):
        node, end = order[rank], starts[rank + 1]
        total = to_ground[node]
        for slot in range(starts[rank], end):
            total += between[slot]
        inverse = 1 / total
        for slot in range(starts[rank], end):
            share = between[slot] * inverse
            to_ground[neighbours[slot]] += share * to_ground[node]
            inflows[neighbours[slot]] += share * inflows[node]
            for later in range(slot + 1, end):
                between[targets[pair]] += share * between[later]
                pair += 1
            between[slot] = share
        inflows[node] *= inverse
    for rank in range(len(order) - 1, -1, -1):
        for slot in range(starts[rank], starts[rank + 1]):
            inflows[order[rank]] += between[slot] * inflows[neighbours[slot]]
