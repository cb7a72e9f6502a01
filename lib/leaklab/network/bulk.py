"""Pressures for very many tables of demand, where a call to EPANET for each would dominate."""

from dataclasses import dataclass

import numba
import numpy as np
from numpy.typing import ArrayLike

from leaklab._arrays import Floats, Integers
from leaklab.errors import InputError, SolveError
from leaklab.network.link_laws import FLOW_POWER, hazen_williams
from leaklab.network.model import Network
from leaklab.network.sections import split_sections
from leaklab.network.solver import Solver

_MOST_LOOPS = 120  # beyond about this, a dense factorisation loses to EPANET's sparse one
_MOST_TRIALS = 200
_LAST_STEP = 1e-5  # of the total demand; Newton's next step would be about its square


@dataclass(frozen=True, eq=False)
class BulkSolver:
    """Solves one network for row after row of demands. Get one from `bulk_solver`.

    It holds no EPANET project, so it can be sent to a worker.
    """

    network: Network
    loops: "_Loops | None"  # None where only EPANET can solve the network

    def solve(self, demands: ArrayLike) -> tuple[Floats, Floats]:
        """The junctions' pressures in m, and the total inflow in m³/s, for each row of demands.

        `demands` are in m³/s, in the shape (cases, junctions). Sources, pumps and valves are as at
        time 0 in every case. Each case starts from the one before, so keep similar ones together.
        """
        table, size = np.ascontiguousarray(demands, dtype=float), self.network.n_junctions
        if table.ndim != 2 or table.shape[1] != size or not np.isfinite(table).all():
            raise InputError(f"demands must be rows of {size} finite numbers, one a junction.")
        if self.loops is None:
            return _solve_with_epanet(self.network, table)
        heads = _solve_loops(table, **vars(self.loops))
        if not np.isfinite(heads).all():
            raise SolveError(f"{self.network.name}: the flows do not converge.")
        return heads - self.network.elevations[:size], table.sum(axis=1)


@dataclass(frozen=True, eq=False)
class _Loops:
    """A spanning tree, and the loop that each other pipe closes.

    Pipe j is the one that feeds junction j, and points towards it. The closing pipes come last.
    """

    source_head: float
    order: Integers  # the junctions, each after its parent
    parents: Integers
    resistances: Floats
    starts: Integers  # pipe p lies on the loops `members[starts[p]:starts[p + 1]]`, ascending
    members: Integers
    signs: Floats  # +1 where the pipe points along that loop


def bulk_solver(network: Network) -> BulkSolver:
    """Prepare a network for many solves.

    Open Hazen-Williams pipes under one reservoir are solved by Newton's method on the flows round
    their loops, which are far fewer than the heads. Any other network goes to EPANET.
    """
    return BulkSolver(network, _find_loops(network) if _is_plain(network) else None)


def _is_plain(network: Network) -> bool:
    return bool(
        network.node_kinds[network.n_junctions :].tolist() == ["reservoir"]
        and len(network.link_ids) - network.n_junctions <= _MOST_LOOPS
        and network.headloss == "H-W"
        and (network.link_kinds == "pipe").all()
        and network.initially_open.all()
        and not network.controlled.any()
        and not network.minor_losses.any()
        and not network.emitters.any()
        and not network.pressure_driven
        and not split_sections(network.text).get("LEAKAGE")
    )


def _find_loops(network: Network) -> _Loops:
    source = size = network.n_junctions
    neighbours: list[list[tuple[int, int]]] = [[] for _ in network.node_ids]
    for link, (first, second) in enumerate(network.link_nodes):
        neighbours[first].append((second, link))
        neighbours[second].append((first, link))
    parents, feeds, order = np.full(size, -1), np.full(size, -1), [source]
    for node in order:  # breadth first, which keeps the loops short
        for other, link in neighbours[node]:
            if other != source and parents[other] < 0:
                parents[other], feeds[other] = node, link
                order.append(other)

    closing = np.setdiff1d(np.arange(len(network.link_ids)), feeds)
    incidence = np.vstack([np.zeros((size, len(closing))), np.eye(len(closing))])
    for loop, ends in enumerate(network.link_nodes[closing]):
        for node, sign in zip(ends, (1, -1), strict=True):
            while node != source:
                incidence[node, loop] += sign
                node = parents[node]
    pipes, members = np.nonzero(incidence)
    resistances = hazen_williams(network)
    with Solver(network) as solver:
        source_head = float(solver.solve().heads[source])  # a pattern may scale it
    return _Loops(
        source_head=source_head,
        order=np.array(order[1:]),
        parents=parents,
        resistances=resistances[np.concatenate([feeds, closing])],
        starts=np.searchsorted(pipes, np.arange(len(incidence) + 1)),
        members=members.copy(),
        signs=incidence[pipes, members],
    )


def _solve_with_epanet(network: Network, demands: Floats) -> tuple[Floats, Floats]:
    pressures, inflows = np.empty(demands.shape), np.empty(len(demands))
    with Solver(network) as solver:
        for case, row in enumerate(demands):
            solver.set_demands(row)  # a table of periods would move the clock as well
            state = solver.solve(warm=True)
            pressures[case] = state.pressures[: len(row)]
            inflows[case] = state.outflows[: len(row)].sum()
    return pressures, inflows


@numba.njit(cache=True, error_model="numpy")
def _solve_loops(
    demands: Floats,
    source_head: float,
    order: Integers,
    parents: Integers,
    resistances: Floats,
    starts: Integers,
    members: Integers,
    signs: Floats,
) -> Floats:
    """The junctions' heads in each case, or NaN where Newton's method fails."""
    size, n_pipes = len(order), len(resistances)
    n_loops = n_pipes - size
    heads = np.full(demands.shape, np.nan)
    flows, node_heads = np.zeros(n_pipes), np.full(size + 1, source_head)
    shares, step = np.zeros(n_loops), np.zeros(n_loops)  # shares: loop flows over total demand
    jacobian = np.zeros((n_loops, n_loops))
    for case in range(len(demands)):
        total = max(np.abs(demands[case]).sum(), 1e-12)
        flows[:] = 0.0
        for node in order[::-1]:
            flows[node] += demands[case, node]
            if parents[node] < size:
                flows[parents[node]] += flows[node]
        for loop in range(n_loops):
            step[loop] = shares[loop] * total
        for trial in range(_MOST_TRIALS):
            for pipe in range(n_pipes):
                for entry in range(starts[pipe], starts[pipe + 1]):
                    flows[pipe] += signs[entry] * step[members[entry]]
            if trial and np.abs(step).sum() <= _LAST_STEP * total:
                for node in order:
                    loss = resistances[node] * flows[node] * abs(flows[node]) ** (FLOW_POWER - 1)
                    node_heads[node] = node_heads[parents[node]] - loss
                    heads[case, node] = node_heads[node]
                break
            step[:] = 0.0
            jacobian[:] = 0.0
            for pipe in range(n_pipes):
                first, end = starts[pipe], starts[pipe + 1]
                if first == end:
                    continue
                # The floor keeps a loop of still water from making the system singular.
                slope = resistances[pipe] * max(abs(flows[pipe]), 1e-9 * total) ** (FLOW_POWER - 1)
                for entry in range(first, end):
                    loop, signed = members[entry], signs[entry] * slope
                    step[loop] -= signed * flows[pipe] / FLOW_POWER
                    for other in range(entry, end):
                        jacobian[loop, members[other]] += signed * signs[other]
            _solve_symmetric(jacobian, step)
        for loop in range(n_loops):
            shares[loop] = flows[size + loop] / total
    return heads


@numba.njit(cache=True, error_model="numpy")
def _solve_symmetric(upper: Floats, vector: Floats) -> None:
    """Gaussian elimination in place, on the upper half of a positive definite matrix."""
    size = len(vector)
    for pivot in range(size):
        for row in range(pivot + 1, size):
            if upper[pivot, row] != 0.0:  # most loops share no pipe
                factor = upper[pivot, row] / upper[pivot, pivot]
                vector[row] -= factor * vector[pivot]
                for column in range(row, size):
                    upper[row, column] -= factor * upper[pivot, column]
    for row in range(size - 1, -1, -1):
        for column in range(row + 1, size):
            vector[row] -= upper[row, column] * vector[column]
        vector[row] /= upper[row, row]
