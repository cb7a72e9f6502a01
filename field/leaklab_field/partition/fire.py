"""Fire-flow analysis: which hydrants give their flow, and whether they do with pipes closed.

EPANET decides every case. A screen on the linearised network only selects the hydrants to solve:
those whose resistance to the sources has grown, since their last solve, by enough to matter.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from leaklab.arrays import Floats, Integers
from leaklab.compiled import entry
from leaklab.districts.clustering import Mask
from leaklab.errors import SolveError
from leaklab.network import Network, State
from leaklab.network.gradient import EliminationOrder, plan_elimination
from leaklab.network.headloss import FLOW_EXPONENT
from leaklab.network.scenarios import WhatIfSolver
from leaklab.parallel.mapping import progress
from leaklab_field.estimation.sensitivity import Linearisation
from leaklab_field.partition.service import Failure

_RESERVE = 0.05  # m above the limit, where there is as much today, so that other solvers agree
_ROUND_OFF = 0.005  # m of pressure that count as no change
_SCREENING_SHARE = 0.7  # a hydrant is solved if it is expected to lose this share of its margin
_FALL_FACTOR = 1.5  # the expected loss in a fire, for each metre that is lost without one
_WATCHED = 3  # hydrants that are always solved from then on, each time the screen misses a failure
_PRV_CONDUCTANCE = 1e3  # m²/s to a fixed head, at the outlet of a working PRV
_LEAST_CONDUCTANCE = 1e-9  # m²/s to a fixed head at any node, so that the matrix is never singular
_BISECTIONS = 30  # halvings in the search for a hydrant's largest flow


class _LastFire(NamedTuple):
    """By junction, what its last fire showed: at the hydrant, and at the most strained node."""

    resistance: Floats
    nodes: Integers
    pressures: Floats  # m, without the fire
    drops: Floats  # m
    margins: Floats  # m


class FireFlows:
    """The fires of `flows` (m³/s by junction), one at a time on top of the demand of `solver`.

    A hydrant gives its flow if no junction falls below `pressure` m, apart from those that are
    below it today without a fire.
    """

    def __init__(self, solver: WhatIfSolver, flows: Floats, pressure: float) -> None:
        network = solver.network
        self.flows, self.pressure, self.solves = flows, pressure, 0
        self._solver, self._all_open = solver, np.zeros(len(network.link_ids), dtype=bool)
        no_fire, n = solver.state(self._all_open), network.n_junctions
        self._counted = np.flatnonzero(no_fire.pressures[:n] >= pressure)
        self._resistances = Resistances(network, no_fire, float(flows.max()))
        self._last = _LastFire(np.ones(n), np.zeros((n, 2), dtype=int), *np.ones((3, n, 2)))
        self._watched = np.zeros(n, dtype=bool)
        self._needed = np.full(n, float(pressure))
        self._confirmed: dict[bytes, Floats] = {}
        self.hydrants = np.flatnonzero(flows)
        self.protected = self.hydrants  # in the end, those that give their flow today
        self.today = self.lowest(self._all_open)
        self.protected = np.flatnonzero(self.today >= pressure)
        self._needed += np.nan_to_num(self.today - pressure - _ROUND_OFF).clip(0, _RESERVE)
        self._last.margins[:] -= (self._needed - pressure)[:, None]

    def lowest(self, closed: Mask) -> Floats:
        """By junction, the lowest pressure during its fire, in m; NaN unless it is protected."""
        key = closed.tobytes()
        if key not in self._confirmed:
            lowest = np.full(len(self.flows), np.nan)
            no_fire, resistances = self._solver.state(closed), self._resistances(closed)
            for hydrant in progress(self.protected.tolist(), "fire flows"):
                lowest[hydrant], _ = self._test_hydrant(hydrant, closed, no_fire, resistances)
            self._confirmed[key] = lowest
        return self._confirmed[key]

    def failures(self, closed: Mask) -> Iterator[Failure]:
        """The protected hydrants that fail, from a solve for every one.

        The screen has overlooked them, so from now on the worst are solved every time.
        """
        margins = self.lowest(closed) - self._needed
        failing = np.argsort(margins.round(4), kind="stable")[: np.count_nonzero(margins < 0)]
        self._watched[failing[:_WATCHED]] = True
        for hydrant in failing.tolist():
            yield self._under_fire(hydrant, self.flows[hydrant], closed)[1]

    def likely_failures(self, closed: Mask, no_fire: State) -> Iterator[Failure]:
        """The failures among the hydrants that the screen selects."""
        resistances, last, at = self._resistances(closed), self._last, self.protected
        growth = np.maximum(resistances[at] / last.resistance[at], 1) ** FLOW_EXPONENT - 1
        fall = last.pressures[at] - no_fire.pressures[last.nodes[at]]
        loss = last.drops[at] * growth[:, None] + _FALL_FACTOR * fall - _ROUND_OFF / 10
        risks = (loss / np.maximum(last.margins[at], 1e-3)).max(axis=1).clip(0) + self._watched[at]
        at_risk = np.flatnonzero(risks > _SCREENING_SHARE)
        for hydrant in at[at_risk[np.argsort(-risks[at_risk].round(3), kind="stable")]].tolist():
            _, failure = self._test_hydrant(hydrant, closed, no_fire, resistances)
            if failure:
                yield failure

    def nearest(self) -> int:
        """The hydrant that comes nearest to giving its flow today."""
        return int(self.hydrants[self.today[self.hydrants].argmax()])

    def most_flow(self) -> float:
        """What that hydrant can give, in m³/s, by bisection."""
        best = self.nearest()
        low, high = 0.0, float(self.flows[best])
        for _ in range(_BISECTIONS):
            flow = (low + high) / 2
            gives = self._under_fire(best, flow, self._all_open)[0] >= self.pressure
            low, high = (flow, high) if gives else (low, flow)
        return low

    def _under_fire(self, hydrant: int, flow: float, closed: Mask) -> tuple[float, Failure]:
        """The lowest pressure that counts, and where it is."""
        self.solves += 1
        try:
            state = self._solver.state(closed, hydrant, flow)
        except SolveError:
            return -np.inf, Failure()
        nodes = np.append(self._counted, hydrant)
        weakest = int(nodes[state.pressures[nodes].argmin()])  # or the first that is cut off
        lowest = float(state.pressures[weakest])
        return -np.inf if np.isnan(lowest) else lowest, Failure(state, weakest)

    def _test_hydrant(
        self, hydrant: int, closed: Mask, no_fire: State, resistances: Floats
    ) -> tuple[float, Failure | None]:
        """Solve a hydrant's fire and, unless it fails, keep the result for the screen."""
        lowest, outcome = self._under_fire(hydrant, self.flows[hydrant], closed)
        needed, last, counted = self._needed[hydrant], self._last, self._counted
        if outcome.state is None or lowest < needed:
            return lowest, outcome
        during = outcome.state.pressures
        kept = (during[counted] - needed) / np.maximum(no_fire.pressures[counted] - needed, 1e-3)
        nodes = [hydrant, counted[kept.argmin()] if len(counted) else hydrant]
        drops = np.maximum(no_fire.pressures[nodes] - during[nodes], 0)
        last.resistance[hydrant], last.nodes[hydrant] = resistances[hydrant], nodes
        last.pressures[hydrant] = no_fire.pressures[nodes]
        last.margins[hydrant] = during[nodes] - needed
        last.drops[hydrant] = np.sqrt(drops * drops[0])  # a closure may tie the two more closely
        return lowest, None


class Resistances:
    """Each junction's resistance to the sources, in the network linearised for a fire's `flow`."""

    def __init__(self, network: Network, no_fire: State, flow: float) -> None:
        self._ends = network.link_nodes
        self._order = plan_elimination(range(network.n_junctions), network.link_nodes)
        self._conductances = Linearisation(network, no_fire, spread=flow / 2).conductance
        holding = (network.link_kinds == "prv") & no_fire.link_open & (self._conductances == 0)
        self._to_sources = np.full(len(network.node_ids), _LEAST_CONDUCTANCE)
        self._to_sources[network.link_nodes[holding, 1]] = _PRV_CONDUCTANCE

    def __call__(self, closed: Mask) -> Floats:
        """By node, in s/m², with these links closed."""
        conductances, slots = self._conductances * ~closed, self._order.link_slots
        inner, n_nodes = slots >= 0, len(self._to_sources)
        between = np.bincount(slots[inner], conductances[inner], len(self._order.neighbours))
        direct = np.bincount(self._ends[~inner].min(axis=1), conductances[~inner], n_nodes)
        diagonal, off_diagonal = np.zeros(n_nodes), np.zeros(len(between))
        _inverse_diagonal(
            self._order, between.astype(float), self._to_sources + direct, diagonal, off_diagonal
        )
        return diagonal


@entry
def _inverse_diagonal(
    plan: EliminationOrder,
    between: Floats,
    to_sources: Floats,
    diagonal: Floats,
    off_diagonal: Floats,
) -> None:
    """Fill `diagonal` with that of the inverse of a matrix of conductances.

    The conductances are `between` junctions and `to_sources`. Gaussian elimination comes first.
    Takahashi's recurrence then walks it backwards, and needs the inverse only at the plan's slots,
    which go into `off_diagonal`.
    """
    order, starts, neighbours, targets, _ = plan
    pair = 0
    for rank in range(len(order)):
        node, end = order[rank], starts[rank + 1]
        total = to_sources[node]
        for slot in range(starts[rank], end):
            total += between[slot]
        diagonal[node] = 1 / total
        for slot in range(starts[rank], end):
            between[slot] /= total
            to_sources[neighbours[slot]] += between[slot] * to_sources[node]
            for later in range(slot + 1, end):
                between[targets[pair]] += between[slot] * between[later]
                pair += 1
    for rank in range(len(order) - 1, -1, -1):
        end = starts[rank + 1]
        for slot in range(end - 1, starts[rank] - 1, -1):
            off_diagonal[slot] += between[slot] * diagonal[neighbours[slot]]
            for later in range(end - 1, slot, -1):
                pair -= 1
                off_diagonal[slot] += between[later] * off_diagonal[targets[pair]]
                off_diagonal[later] += between[slot] * off_diagonal[targets[pair]]
        for slot in range(starts[rank], end):
            diagonal[order[rank]] += between[slot] * off_diagonal[slot]
