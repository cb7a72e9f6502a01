"""Steady states of a gravity network with other pipes closed each time, faster than by EPANET.

The method is EPANET's own (Todini and Pilati's gradient method). The gain comes from starting at
a known state, and from planning the sparse factorisation down to each operation.
"""

import heapq
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numba
import numpy as np
from numpy.typing import NDArray

from leaklab._arrays import Floats, Integers
from leaklab.errors import SolveError
from leaklab.network.graph import supplied_nodes
from leaklab.network.link_laws import FLOW_POWER, hazen_williams
from leaklab.network.model import Network
from leaklab.network.sections import split_sections
from leaklab.network.solver import State
from leaklab.network.units import FOOT

_MINOR = 0.02517 / FOOT  # EPANET's constant, in SI
_LEAST_SLOPE = 1e-4  # s/m², of the loss in a still pipe
_ACCURACY = 1e-4  # the last change of the flows, over their sum
_MOST_TRIALS = 100


@dataclass(frozen=True, eq=False)
class GravitySolver:
    """Solves for the demands and reservoir heads of `start`. Get one from `gravity_solver`."""

    network: Network
    start: State
    friction: Floats
    minor: Floats
    plan: tuple[Integers, ...]

    def solve(self, closed: Integers) -> State:
        """The state with these further links closed. They must not cut any node off."""
        network, link_open = self.network, self.start.link_open.copy()
        link_open[closed] = False
        heads, flows = self.start.heads.copy(), self.start.flows * link_open
        pipes = (network.link_nodes, link_open, self.friction, self.minor)
        if not _newton(heads, flows, self.start.outflows, *pipes, *self.plan):
            raise SolveError(f"{network.name}: the flows do not converge to {_ACCURACY:g}.")
        leaving, entering = (np.bincount(end, flows, len(heads)) for end in network.link_nodes.T)
        outflows = self.start.outflows.copy()
        outflows[network.n_junctions :] = (entering - leaving)[network.n_junctions :]
        return State(self.start.time, heads, heads - network.elevations, outflows, flows, link_open)


def gravity_solver(network: Network, start: State) -> GravitySolver | None:
    """A solver, if the network has only reservoirs, fixed demands and Hazen-Williams pipes."""
    junctions = slice(network.n_junctions)
    plain = (
        network.headloss == "H-W"
        and (network.link_kinds == "pipe").all()
        and not (network.node_kinds == "tank").any()
        and not (network.controlled.any() or network.emitters.any() or network.pressure_driven)
        and supplied_nodes(network, start.link_open).all()
        and start.outflows[junctions].any()
        and not split_sections(network.text).get("LEAKAGE")
    )
    if not plain:
        return None
    friction = hazen_williams(network)
    minor = _MINOR * network.minor_losses / network.diameters**4
    return GravitySolver(network, start, friction, minor, _plan_elimination(network))


def _plan_elimination(network: Network) -> tuple[Integers, ...]:
    """Eliminate the junctions by least degree, and note each entry that this reads or changes.

    The matrix is one flat array: the diagonal by junction, then the other entries.
    """
    size = network.n_junctions
    slots = {(node, node): node for node in range(size)}

    def slot(one: int, other: int) -> int:
        return slots.setdefault((min(one, other), max(one, other)), len(slots))

    neighbours: list[set[int]] = [set() for _ in range(size)]
    link_slots = np.full(len(network.link_ids), -1)
    for link, (first, second) in enumerate(network.link_nodes.tolist()):
        if max(first, second) < size:
            link_slots[link] = slot(first, second)
            neighbours[first].add(second)
            neighbours[second].add(first)

    queue = sorted((len(near), node) for node, near in enumerate(neighbours))
    done: set[int] = set()
    entries, updates = [], []
    while queue:
        degree, pivot = heapq.heappop(queue)
        if pivot in done or degree != len(neighbours[pivot]):
            continue
        done.add(pivot)
        near = sorted(neighbours[pivot])
        entries += [(pivot, node, slot(pivot, node)) for node in near]
        for one, other in combinations_with_replacement(near, 2):
            updates.append((slot(one, other), slot(pivot, one), slot(pivot, other), pivot))
        for node in near:
            neighbours[node] = (neighbours[node] | neighbours[pivot]) - {node, pivot}
            heapq.heappush(queue, (len(neighbours[node]), node))
    return (
        np.array([size, len(slots)], dtype=np.int64),
        link_slots,
        np.array(entries, dtype=np.int64).reshape(-1, 3),
        np.array(updates, dtype=np.int64).reshape(-1, 4),
    )


@numba.njit(cache=True, error_model="numpy")
def _newton(
    heads: Floats,
    flows: Floats,
    demands: Floats,
    ends: Integers,
    link_open: NDArray[np.bool_],
    friction: Floats,
    minor: Floats,
    sizes: Integers,
    link_slots: Integers,
    entries: Integers,
    updates: Integers,
) -> bool:
    """Correct `heads` and `flows` in place, and say whether they converged."""
    size, n_slots = sizes[0], sizes[1]
    conductance, step = np.zeros(len(flows)), np.zeros(len(flows))
    for _ in range(_MOST_TRIALS):
        matrix, rise = np.zeros(n_slots), -demands
        for link in range(len(flows)):
            if not link_open[link]:
                continue
            first, second, speed = ends[link, 0], ends[link, 1], abs(flows[link])
            by_wall, by_fittings = (
                friction[link] * speed ** (FLOW_POWER - 1),
                minor[link] * speed,
            )
            conductance[link] = 1 / max(FLOW_POWER * by_wall + 2 * by_fittings, _LEAST_SLOPE)
            surplus = heads[first] - heads[second] - (by_wall + by_fittings) * flows[link]
            step[link] = conductance[link] * surplus
            rise[first] -= flows[link] + step[link]
            rise[second] += flows[link] + step[link]
            if first < size:
                matrix[first] += conductance[link]
            if second < size:
                matrix[second] += conductance[link]
            if link_slots[link] >= 0:
                matrix[link_slots[link]] -= conductance[link]

        _solve_in_place(matrix, rise, size, entries, updates)
        change = total = 0.0
        for link in range(len(flows)):
            moved = step[link] + conductance[link] * (rise[ends[link, 0]] - rise[ends[link, 1]])
            flows[link] += moved
            change += abs(moved)
            total += abs(flows[link])
        for node in range(size):
            heads[node] += rise[node]
        if change < _ACCURACY * total:
            return True
    return False


@numba.njit(cache=True, error_model="numpy")
def _solve_in_place(
    matrix: Floats, values: Floats, size: int, entries: Integers, updates: Integers
) -> None:
    """Gaussian elimination by the plan. The values of the reservoirs become 0."""
    for k in range(len(updates)):
        target, one, other, pivot = updates[k, 0], updates[k, 1], updates[k, 2], updates[k, 3]
        matrix[target] -= matrix[one] * matrix[other] / matrix[pivot]
    for k in range(len(entries)):
        pivot, node, slot = entries[k, 0], entries[k, 1], entries[k, 2]
        values[node] -= matrix[slot] / matrix[pivot] * values[pivot]
    for node in range(len(values)):
        values[node] = values[node] / matrix[node] if node < size else 0.0
    for k in range(len(entries) - 1, -1, -1):
        pivot, node, slot = entries[k, 0], entries[k, 1], entries[k, 2]
        values[pivot] -= matrix[slot] / matrix[pivot] * values[node]
