"""Sensitivities of heads and flows, by the adjoint method on the linearised network equations."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from leaklab.arrays import Floats
from leaklab.network.headloss import (
    along_curve,
    friction_coefficients,
    friction_factor,
    minor_resistance,
    power_curve,
)
from leaklab.network.model import Network
from leaklab.network.solver import State

_LEAST_SPAN = 1e-7  # m³/s; a secant over less would be lost in round-off
_LEAST_SLOPE = 1e-4  # s/m²; an open valve without loss would make the matrix singular
# A valve is active if it loses more than this factor times its fully open loss, plus so many m.
_ACTIVE_FACTOR, _ACTIVE_LOSS = 1.01, 1e-3
_LEAST_EMITTER_PRESSURE = 0.1  # m; an emitter's derivative is infinite at zero
_PUMP_SPEEDS = (0.05, 20)  # relative to the curve's: the range in which a pump's speed is sought
_SECANT_ROUNDS = 4  # fixed-point iterations for the flows with a leak


@dataclass(frozen=True, eq=False)
class Response:
    """Jacobians: the change of head in m at some nodes (rows) per unit of each cause (columns)."""

    outflow: Floats  # (rows, nodes): 1 m³/s more drawn at a node; zero for tanks and reservoirs
    head_loss: Floats  # (rows, links): 1 m more lost from a link's first node to its second
    held_head: Floats  # (rows, nodes): 1 m more in a tank or reservoir, or where a valve holds it


class Linearisation:
    """The network linearised about `state`, with tank levels and the status of each link held.

    One sparse factorisation gives every sensitivity. Each link's head-loss law is replaced by its
    secant over `span`: two flows in m³/s, by default the state's own less and plus `spread`. With
    the tangent (`spread=0`) a pipe at rest would carry a leak without loss, so use half its flow.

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
        emitter_slopes = self._emitter_slopes()

        joined = sparse.coo_array((g[g > 0], (first[g > 0], second[g > 0])), (n_nodes, n_nodes))
        part = csgraph.connected_components(joined, directed=False)[1]
        anchors = np.r_[network.n_junctions : n_nodes, self._held, np.flatnonzero(emitter_slopes)]
        self._free = np.isin(part, part[anchors])
        self._free[network.n_junctions :] = False

        nodes, extra = np.arange(n_nodes), n_nodes + np.arange(len(self._valves))
        ones = np.ones(len(extra))
        balance = [
            (first, first, g),
            (second, second, g),
            (first, second, -g),
            (second, first, -g),
            (nodes, nodes, emitter_slopes),
            (first[self._valves], extra, ones),
            (second[self._valves], extra, -ones),
        ]
        entries = [(row, column, value * self._free[row]) for row, column, value in balance]
        entries += [
            (nodes, nodes, (~self._free).astype(float)),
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
        """d(outflow)/d(pressure) at each node, in m²/s."""
        exponent, pressures = self.network.emitter_exponent, np.nan_to_num(self.state.pressures)
        pressures = np.maximum(pressures, _LEAST_EMITTER_PRESSURE)
        return exponent * self.network.emitters * pressures ** (exponent - 1)

    def response(self, junctions: ArrayLike) -> Response:
        """The Jacobians of the heads at `junctions`, which are indices."""
        rows = np.asarray(junctions, dtype=int)
        weights = np.zeros((self._factors.shape[0], len(rows)), order="F")
        weights[rows, np.arange(len(rows))] = 1
        return self._respond(weights)

    def flow_response(self, links: ArrayLike) -> Response:
        """The Jacobians of the flows of `links`, which are indices; in m³/s and not m."""
        rows = np.asarray(links, dtype=int)
        each, g = np.arange(len(rows)), self.conductance[rows]
        first, second = self.network.link_nodes[rows].T
        weights = np.zeros((self._factors.shape[0], len(rows)), order="F")
        weights[first, each], weights[second, each] = g, -g
        weights[len(self._free) :] = self._valves[:, None] == rows
        response = self._respond(weights)
        response.head_loss[each, rows] -= g
        return response

    def _respond(self, weights: Floats) -> Response:
        """Solve the adjoint system. Each column of `weights` sums the unknowns into one output."""
        n_nodes, n_junctions = len(self._free), self.network.n_junctions
        adjoint = self._factors.solve(weights, trans="T").T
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

    It gives that leak's effect without a tangent's error, and nearly so for a leak close by.
    """
    linear = Linearisation(network, state, spread=flow / 2)
    leaking = linear.with_outflow(junction, flow).flows
    for _ in range(_SECANT_ROUNDS):
        linear = Linearisation(network, state, span=np.array([state.flows, leaking]))
        # Undamped, the flows of a loop at rest would swing back and forth.
        leaking = (leaking + 2 * linear.with_outflow(junction, flow).flows) / 3
    return linear


def secant_slopes(network: Network, flows: Floats, drops: Floats, span: Floats) -> Floats:
    """Each link's mean of d(head loss)/d(flow), in s/m², over `span`, of shape (2, links).

    `flows` and `drops` (first node's head less the second's) are a solution. It shows the speed
    of each pump and the opening of each valve, so that their settings need not be known.
    """
    middle = span.mean(axis=0)
    half = np.maximum(np.abs(span[1] - span[0]) / 2, _LEAST_SPAN)
    low, high = middle - half, middle + half
    kinds = network.link_kinds

    resistance = minor_resistance(network.minor_losses, network.diameters)
    has_set_opening = np.isin(kinds, ("tcv", "pcv")) & (np.abs(flows) > 10 * _LEAST_SPAN)
    resistance[has_set_opening] = np.abs(drops[has_set_opening]) / flows[has_set_opening] ** 2
    resistance[(kinds == "pbv") & is_throttling(network, flows, drops)] = 0
    rise = resistance * (high * np.abs(high) - low * np.abs(low))

    rise += _friction_loss(network, high) - _friction_loss(network, low)
    slopes = rise / (2 * half)
    for link in np.flatnonzero(kinds == "gpv").tolist():
        _, slopes[link] = _piecewise(network.curves[link], abs(middle[link]))
    for link in np.flatnonzero((kinds == "pump") & (flows > 0)).tolist():
        at = max(middle[link], flows[link] / 2)
        slopes[link] = _pump_slope(network.curves.get(link), flows[link], -drops[link], at)
    return slopes


def is_throttling(network: Network, flows: Floats, drops: Floats) -> NDArray[np.bool_]:
    """Which links lose more head than their fittings explain: for a valve, that it is active."""
    fittings = minor_resistance(network.minor_losses, network.diameters) * flows**2
    return np.abs(drops) > _ACTIVE_FACTOR * fittings + _ACTIVE_LOSS


def _friction_loss(network: Network, flows: Floats) -> Floats:
    law, size = friction_coefficients(network), np.abs(flows)
    loss = law.factors * flows * size ** (law.exponent - 1)
    if network.headloss == "D-W":
        loss *= friction_factor(np.maximum(law.reynolds * size, 1e-9), law.relative_roughness)
    return loss


def _pump_slope(curve: Floats | None, flow: float, gain: float, at: float) -> float:
    """d(head loss)/d(flow) at the flow `at`, of a pump that adds `gain` m to `flow`."""
    if curve is None:  # constant power
        return abs(gain) * flow / at**2

    from scipy.optimize import brentq  # slow to import, and needed only for pumps

    def excess(speed: float) -> float:
        head, _ = _pump_curve(curve, flow / speed)
        return speed**2 * head - gain

    slowest, fastest = _PUMP_SPEEDS
    speed = brentq(excess, slowest, fastest) if excess(slowest) * excess(fastest) < 0 else 1.0
    _, slope = _pump_curve(curve, at / speed)
    return -speed * slope


def _pump_curve(curve: Floats, flow: float) -> tuple[float, float]:
    """Head and slope at full speed."""
    fitted = power_curve(curve)
    if fitted is None:
        return _piecewise(curve, flow)
    fall = fitted.factor * flow**fitted.exponent
    return fitted.shutoff - fall, -fitted.exponent * fall / flow


def _piecewise(curve: Floats, flow: float) -> tuple[float, float]:
    if len(curve) == 1:
        curve = np.vstack([[0, 0], curve])
    return along_curve(curve, 0, len(curve) - 1, flow)
