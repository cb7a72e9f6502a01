"""Todini and Pilati's gradient method, for very many steady states of one gravity network.

This is Newton's method on heads and flows together, as in EPANET. It is faster than a call to
EPANET because it starts from a known state. Each iteration solves a linear network of conductances
by sparse Gaussian elimination, in a minimum-degree order that is planned once.
"""

import heapq
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leaklab.arrays import Floats, Integers
from leaklab.compiled import borrowing, entry
from leaklab.errors import SolveError
from leaklab.network.graph import supplied_nodes
from leaklab.network.headloss import FLOW_EXPONENT, friction_coefficients, minor_resistance
from leaklab.network.inp import split_sections
from leaklab.network.model import Network
from leaklab.network.solver import State

_LEAST_GRADIENT = 1e-4  # s/m²; a floor on d(loss)/d(flow), which is zero in a still pipe
_ACCURACY = 1e-4  # the last change of the flows, over their sum
_ROUND_OFF = 1e-9  # m³/s of change in each pipe, by which still water counts as solved
_MOST_TRIALS = 100
_LINEAR_RANGE = 1e-3  # a smaller relative change of a flow updates its friction along the tangent


class EliminationOrder(NamedTuple):
    """The order of elimination. A slot holds the conductance between two unknown nodes."""

    order: Integers  # nodes
    starts: Integers  # where each eliminated node's slots begin
    neighbours: Integers  # of each slot: the node that is eliminated later
    targets: Integers  # for each pair of a node's slots, the slot between their two neighbours
    link_slots: Integers  # -1 for a link with an end of known head


class _Pipes(NamedTuple):
    ends: Integers
    friction: Floats  # m lost at 1 m³/s
    minor: Floats
    order: EliminationOrder


@dataclass(frozen=True, eq=False)
class GravitySolver:
    """Solves variations of the state `start`. Get one from `gravity_solver`.

    It holds no EPANET project, so it can be sent to a worker.
    """

    network: Network
    start: State
    pipes: _Pipes

    def with_closed(self, closed: Integers) -> State:
        """The state with these further links closed. They must not cut any node off."""
        network, start, link_open = self.network, self.start, self.start.link_open.copy()
        link_open[closed] = False
        (heads,), flows = self._solve(start.outflows[None, : network.n_junctions], link_open)
        leaving, entering = (np.bincount(end, flows, len(heads)) for end in network.link_nodes.T)
        outflows = start.outflows.copy()
        outflows[network.n_junctions :] = (entering - leaving)[network.n_junctions :]
        return State(start.time, heads, heads - network.elevations, outflows, flows, link_open)

    def pressures(self, demands: Floats) -> Floats:
        """The junctions' pressures in m for each row of their `demands`, in m³/s."""
        heads, _ = self._solve(demands, self.start.link_open)
        return (heads - self.network.elevations)[:, : self.network.n_junctions]

    def _solve(self, demands: Floats, link_open: NDArray[np.bool_]) -> tuple[Floats, Floats]:
        start = self.start
        scales = np.abs(demands).sum(axis=1) / np.abs(start.outflows[: demands.shape[1]]).sum()
        heads, flows = np.tile(start.heads, (len(demands), 1)), np.empty(len(link_open))
        first_flows = start.flows * link_open
        if not _newton(
            self.pipes, link_open.copy(), demands.copy(), scales, first_flows, heads, flows
        ):
            raise SolveError(f"{self.network.name}: the flows do not converge to {_ACCURACY:g}.")
        return heads, flows


def gravity_solver(network: Network, start: State) -> GravitySolver | None:
    """A solver, if the network has only reservoirs, fixed demands and Hazen-Williams pipes."""
    plain = (
        network.headloss == "H-W"
        and (network.link_kinds == "pipe").all()
        and not (network.node_kinds == "tank").any()
        and not (network.controlled.any() or network.emitters.any() or network.pressure_driven)
        and supplied_nodes(network, start.link_open).all()
        and start.outflows[: network.n_junctions].any()
        and not split_sections(network.text).get("LEAKAGE")
    )
    if not plain:
        return None
    pipes = _Pipes(
        ends=np.ascontiguousarray(network.link_nodes, dtype=np.int64),
        friction=friction_coefficients(network).factors,
        minor=minor_resistance(network.minor_losses, network.diameters),
        order=plan_elimination(range(network.n_junctions), network.link_nodes),
    )
    return GravitySolver(network, start, pipes)


@entry
def _newton(
    pipes: _Pipes,
    link_open: NDArray[np.bool_],
    demands: Floats,
    scales: Floats,
    first_flows: Floats,
    heads: Floats,
    flows: Floats,
) -> bool:
    """Correct each row of `heads` for its row of `demands`, and say whether all converged.

    Each case starts from `first_flows` times its scale. `flows` ends as those of the last case.
    `rhs` holds each node's continuity residual, until `eliminate` makes it the head's correction.
    """
    ends, friction, minor, order = pipes
    n_links, n_junctions, n_nodes = len(flows), demands.shape[1], heads.shape[1]
    conductance, step, friction_term = np.zeros(n_links), np.zeros(n_links), np.zeros(n_links)
    off_diagonal = np.zeros(len(order.neighbours))
    row_sums, rhs = np.zeros(n_nodes), np.zeros(n_nodes)
    # Raising a flow to its power costs more than all else, so the last result is kept.
    known_flow, known_term = np.zeros(n_links), np.zeros(n_links)
    for case in range(len(demands)):
        for link in range(n_links):
            flows[link], known_flow[link] = scales[case] * first_flows[link], 0.0
        for _ in range(_MOST_TRIALS):
            for link in range(n_links):
                moved = abs(flows[link]) - known_flow[link]
                if abs(moved) < _LINEAR_RANGE * known_flow[link]:
                    growth = (FLOW_EXPONENT - 1) * moved / known_flow[link]
                    friction_term[link] = known_term[link] * (1 + growth)
                else:
                    known_flow[link] = abs(flows[link])
                    known_term[link] = friction[link] * known_flow[link] ** (FLOW_EXPONENT - 1)
                    friction_term[link] = known_term[link]
            off_diagonal[:] = 0.0
            row_sums[:] = 0.0
            for node in range(n_junctions):
                rhs[node] = -demands[case, node]
            for link in range(n_links):
                if not link_open[link]:
                    continue
                first, second, flow = ends[link, 0], ends[link, 1], flows[link]
                minor_term = minor[link] * abs(flow)
                gradient = FLOW_EXPONENT * friction_term[link] + 2 * minor_term
                conductance[link] = 1 / max(gradient, _LEAST_GRADIENT)
                drop = heads[case, first] - heads[case, second]
                step[link] = conductance[link] * (drop - (friction_term[link] + minor_term) * flow)
                rhs[first] -= flow + step[link]
                rhs[second] += flow + step[link]
                if order.link_slots[link] >= 0:
                    off_diagonal[order.link_slots[link]] += conductance[link]
                else:
                    row_sums[min(first, second)] += conductance[link]
            eliminate(order, off_diagonal, row_sums, rhs)
            rhs[n_junctions:] = 0.0
            change = total = 0.0
            for link in range(n_links):
                moved = step[link] + conductance[link] * (rhs[ends[link, 0]] - rhs[ends[link, 1]])
                flows[link] += moved
                change += abs(moved)
                total += abs(flows[link])
            for node in range(n_junctions):
                heads[case, node] += rhs[node]
            if change < _ACCURACY * total + _ROUND_OFF * n_links:
                break
        else:
            return False
    return True


def plan_elimination(unknown: range, link_nodes: Integers) -> EliminationOrder:
    """Order the `unknown` nodes by minimum degree, which keeps the equations sparse."""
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
def eliminate(plan: EliminationOrder, off_diagonal: Floats, row_sums: Floats, rhs: Floats) -> None:
    """Solve A x = `rhs` by Gaussian elimination. `rhs` becomes x, and A is overwritten.

    A is the symmetric Jacobian of the nodes' outflows by their heads. `off_diagonal` holds its
    entries with their sign reversed: the conductance between two unknown nodes. `row_sums` holds
    each node's conductance to known heads. With these in place of the diagonal, each pivot is a sum
    of positive terms, so that a shut valve beside a wide pipe loses no digits.
    """
    order, starts, neighbours, targets, _ = plan
    pair = 0
    for rank in range(len(order)):
        node, end = order[rank], starts[rank + 1]
        pivot = row_sums[node]
        for slot in range(starts[rank], end):
            pivot += off_diagonal[slot]
        inverse = 1 / pivot
        for slot in range(starts[rank], end):
            share = off_diagonal[slot] * inverse
            row_sums[neighbours[slot]] += share * row_sums[node]
            rhs[neighbours[slot]] += share * rhs[node]
            for later in range(slot + 1, end):
                off_diagonal[targets[pair]] += share * off_diagonal[later]
                pair += 1
            off_diagonal[slot] = share
        rhs[node] *= inverse
    for rank in range(len(order) - 1, -1, -1):
        for slot in range(starts[rank], starts[rank + 1]):
            rhs[order[rank]] += off_diagonal[slot] * rhs[neighbours[slot]]
