"""The network linearised about one solution: one factorisation gives every sensitivity."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from leaklab._arrays import Floats
from leaklab.network.model import Network
from leaklab.network.slopes import is_throttling, secant_slopes
from leaklab.network.solver import State

_LEAST_SLOPE = 1e-4  # s/m²; an open valve without loss would make the matrix singular
_SECANT_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class Response:
    """The change of head at some junctions (rows), in m, for a unit of each cause (columns)."""

    outflow: Floats  # (rows, nodes): 1 m³/s more drawn at a node; zero for tanks and reservoirs
    head_loss: Floats  # (rows, links): 1 m more lost from a link's first node to its second
    held_head: Floats  # (rows, nodes): 1 m more in a tank or reservoir, or where a valve holds it


class Linearisation:
    """Small changes about `state`, with tank levels and the status of each link held.

    Each link's law is replaced by its secant over `span`: two flows in m³/s, by default the
    state's own less and plus `spread`. The tangent (`spread=0`) says that a pipe at rest carries
    a leak without loss; for a leak of some size, half its flow is a better `spread`.

    Junctions that no open link ties to a known head neither respond nor have any effect.
    Pressure-driven demands are held as they are; emitters follow the pressure.

    >>> from leaklab.datasets import load_network
    >>> from leaklab.network import Solver
    >>> with Solver(load_network("hanoi")) as solver:
    ...     linear = Linearisation(solver.network, solver.solve())
    >>> linear.response([11, 20]).outflow.shape
    (2, 32)
    """

    def __init__(
        self, network: Network, state: State, spread: float = 0.0, span: Floats | None = None
    ) -> None:
        self.network, self.state = network, state
        first, second = network.link_nodes.T
        self.drops: Floats = np.nan_to_num(state.heads[first] - state.heads[second])
        if span is None:
            span = state.flows + np.array([[-spread], [spread]])
        slopes = secant_slopes(network, state.flows, self.drops, span)

        kinds = network.link_kinds
        active = state.link_open & is_throttling(network, state.flows, self.drops)
        self._valves = np.flatnonzero(active & np.isin(kinds, ("prv", "psv")))
        self._held = np.where(kinds == "prv", second, first)[self._valves]
        passive = state.link_open & ~(active & np.isin(kinds, ("prv", "psv", "fcv")))
        passive &= (kinds != "pump") | (state.flows > 0)
        self.conductance = passive / np.maximum(slopes, _LEAST_SLOPE)  # by link, m²/s
        self._factorise()

    def _factorise(self) -> None:
        """The unknowns are the heads of all nodes, then the flows of the valves that hold one."""
        network, g = self.network, self.conductance
        n_nodes = len(network.node_ids)
        first, second = network.link_nodes.T
        leakiness = self._emitter_slopes()

        joined = sparse.coo_array((g[g > 0], (first[g > 0], second[g > 0])), (n_nodes, n_nodes))
        part = csgraph.connected_components(joined, directed=False)[1]
        anchors = np.r_[network.n_junctions : n_nodes, self._held, np.flatnonzero(leakiness)]
        self._free = np.isin(part, part[anchors])
        self._free[network.n_junctions :] = False

        nodes, extra = np.arange(n_nodes), n_nodes + np.arange(len(self._valves))
        ones = np.ones(len(extra))
        balance = [
            (first, first, g),
            (second, second, g),
            (first, second, -g),
            (second, first, -g),
            (nodes, nodes, leakiness),
            (first[self._valves], extra, ones),
            (second[self._valves], extra, -ones),
        ]
        entries = [(row, column, value * self._free[row]) for row, column, value in balance]
        entries += [
            (nodes, nodes, 1.0 * ~self._free),
            (extra, self._held, ones),
            (extra, extra, _LEAST_SLOPE * ones),  # shares the flow among valves in parallel
        ]
        rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
        self._factors = splu(
            sparse.csc_array((values, (rows, columns))),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.01,
            relax=1,
            panel_size=1,
        )

    def _emitter_slopes(self) -> Floats:
        exponent, pressures = self.network.emitter_exponent, np.nan_to_num(self.state.pressures)
        return exponent * self.network.emitters * np.maximum(pressures, 0.1) ** (exponent - 1)

    def response(self, junctions: ArrayLike) -> Response:
        """How the heads at `junctions`, which are indices, answer every cause."""
        rows = np.asarray(junctions, dtype=int)
        readouts = np.zeros((self._factors.shape[0], len(rows)), order="F")
        readouts[rows, np.arange(len(rows))] = 1
        return self._respond(readouts)

    def flow_response(self, links: ArrayLike) -> Response:
        """How the flows of `links`, which are indices, answer every cause; in m³/s and not m."""
        rows = np.asarray(links, dtype=int)
        each, g = np.arange(len(rows)), self.conductance[rows]
        first, second = self.network.link_nodes[rows].T
        readouts = np.zeros((self._factors.shape[0], len(rows)), order="F")
        readouts[first, each], readouts[second, each] = g, -g
        readouts[len(self._free) :] = self._valves[:, None] == rows
        response = self._respond(readouts)
        response.head_loss[each, rows] -= g
        return response

    def _respond(self, readouts: Floats) -> Response:
        """Each column of `readouts` weighs the unknowns into one quantity."""
        n_nodes, n_junctions = len(self._free), self.network.n_junctions
        adjoint = self._factors.solve(readouts, trans="T").T
        inflow = adjoint[:, :n_nodes] * self._free
        held_head = np.zeros_like(inflow)
        held_head[:, n_junctions:] = adjoint[:, n_junctions:n_nodes]
        np.add.at(held_head.T, self._held, adjoint[:, n_nodes:].T)
        first, second = self.network.link_nodes.T
        head_loss = self.conductance * (inflow[:, first] - inflow[:, second])
        return Response(-inflow, head_loss, held_head)

    def with_outflow(self, junction: int, flow: float) -> State:
        """The state that this linearisation predicts if a junction draws `flow` m³/s more."""
        n_nodes = len(self._free)
        source = np.zeros(self._factors.shape[0])
        source[junction] = -flow * self._free[junction]
        change = self._factors.solve(source)
        first, second = self.network.link_nodes.T
        extra_flows = self.conductance * (change[first] - change[second])
        extra_flows[self._valves] = change[n_nodes:]
        return replace(
            self.state,
            heads=self.state.heads + change[:n_nodes],
            pressures=self.state.pressures + change[:n_nodes],
            flows=self.state.flows + extra_flows,
        )


def linearise_across_leak(
    network: Network, state: State, junction: int, flow: float
) -> Linearisation:
    """The secant from `state` to the state with a leak of `flow` m³/s at `junction`.

    It gives that leak's effect without the error of a tangent, and its neighbours' nearly so.
    """
    linear = Linearisation(network, state, spread=flow / 2)
    leaking = linear.with_outflow(junction, flow).flows
    for _ in range(_SECANT_ROUNDS):
        linear = Linearisation(network, state, span=np.array([state.flows, leaking]))
        # Undamped, the flows of a loop at rest would swing back and forth.
        leaking = (leaking + 2 * linear.with_outflow(junction, flow).flows) / 3
    return linear
