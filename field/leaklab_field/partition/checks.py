"""The shut valves that stand in for a district's feed when that fails.

The hydraulic verdicts on a set of closed pipes, and the valves to blame for a failure.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from leaklab.arrays import Floats, Integers
from leaklab.districts.clustering import Labels, Mask
from leaklab.districts.layouts import Problem, lost_velocity, resilience
from leaklab.districts.service import Failure, Service
from leaklab.errors import SolveError
from leaklab.network import Network, State
from leaklab.network.graph import connected_parts, pipe_graph
from leaklab.network.scenarios import WhatIf
from leaklab.parallel.mapping import progress
from leaklab_field.estimation.sensitivity import Linearisation
from leaklab_field.partition.constraints import PartitioningProblem
from leaklab_field.partition.fire import FireFlows

_MOST_BLAMED = 40  # failures of one check
_SPREAD = 0.005  # m³/s, as in `Linearisation`


class Checks:
    """Judges `closed`, a mask over all links, and counts the work. To close nothing is sound."""

    def __init__(
        self, service: Service, problem: Problem, solver: WhatIf, fire: FireFlows | None
    ) -> None:
        self.service, self.problem, self.fire = service, problem, fire
        self.simulations = 0
        self._solver, self._solves = solver, 0
        self._losses: dict[bytes, float] = {}
        self._lasting: dict[bytes, bool] = {}
        self._solve = lru_cache(maxsize=32)(self._solve_anew)
        self.resilience_today = self.resilience(problem.before)

    @property
    def solves(self) -> int:
        return self._solves + (self.fire.solves if self.fire else 0)

    def state(self, closed: Mask) -> State | None:
        """At peak demand; None if there is no solution."""
        return self._solve(closed.tobytes()) if closed.any() else self.problem.before

    def _solve_anew(self, key: bytes) -> State | None:
        closed, shortcut = np.frombuffer(key, dtype=bool), self.problem.shortcut
        self._solves += 1
        try:
            if shortcut is not None:
                return shortcut.with_closed(np.flatnonzero(closed))
            return self._solver.state(closed)
        except SolveError:
            return None

    def resilience(self, state: State) -> float:
        return resilience(self.problem.network, state, self.service.min_pressure)

    def loss(self, closed: Mask) -> float:
        """The side effect, from 0 to 1; infinite if the peak or a doubted fire is not served."""
        key = np.packbits(closed).tobytes()
        if key not in self._losses:
            failure = next(self._quick_failures(closed), None)
            state = None if failure else self.state(closed)
            self._losses[key] = np.inf if state is None else round(self._side_effect(state), 4)
        return self._losses[key]

    def _side_effect(self, state: State) -> float:
        problem, today = self.problem, self.resilience_today
        if problem.objective == "velocity":
            return min(lost_velocity(problem.network, problem.before, state), 1.0)
        return min(max((today - self.resilience(state)) / max(abs(today), 0.01), 0.0), 1.0)

    def lasts(self, closed: Mask) -> bool:
        """Whether the service holds over the file's whole simulation."""
        return next(self._later_failures(closed), None) is None

    def repaired(self, closed: Mask, simulations: int, *, all_fires: bool = True) -> Mask:
        """The closures that are left once every check passes; with `all_fires`, unscreened.

        Each round opens the valve that is most to blame for each failure. Past so many
        `simulations`, it opens ever more of them, so as to end soon.
        """
        closed, each, until = closed.copy(), 1, self.simulations + simulations
        while closed.any():
            failures = list(islice(self._quick_failures(closed), 1))
            failures = failures or list(islice(self._later_failures(closed), _MOST_BLAMED))
            if self.fire and all_fires and not failures:
                failures = list(islice(self.fire.failures(closed), _MOST_BLAMED))
            if not failures:
                break
            self._losses[np.packbits(closed).tobytes()] = np.inf
            each *= 2 if self.simulations > until else 1
            network, flows = self.problem.network, self.service.today.mean_flows
            culprits = [blamed(network, closed, failure, flows)[:each] for failure in failures]
            closed[np.concatenate(culprits)] = False
        return closed

    def _quick_failures(self, closed: Mask) -> Iterator[Failure]:
        if not closed.any():
            return
        state = self.state(closed)
        if state is None:
            yield Failure()
        elif shortfall := self.problem.shortfall(state):
            least = self.problem.least_pressures
            worst = int((least - state.pressures[: len(least)]).argmax())
            yield Failure(state, worst) if np.isfinite(shortfall) else Failure()
        elif self.fire:
            yield from self.fire.likely_failures(closed, state)

    def _later_failures(self, closed: Mask) -> Iterator[Failure]:
        key = np.packbits(closed).tobytes()
        if not closed.any() or self._lasting.get(key):
            return
        self.simulations += 1
        self._lasting[key] = True
        for failure in self.service.failures(np.flatnonzero(closed)):
            self._lasting[key] = False
            yield failure


def blamed(network: Network, closed: Mask, failure: Failure, flows: Floats) -> Integers:
    """The closed pipes, from the most to blame. Without a better clue, by their `flows` today.

    To first order, a closed pipe is an open one that loses the head which stands across it.
    """
    valves, (state, node, too_high) = np.flatnonzero(closed), failure
    harm = np.zeros(len(closed))
    if state is not None and np.isnan(state.heads[node]):
        harm = np.not_equal(*np.isnan(state.heads)[network.link_nodes.T]) * network.diameters
    elif state is not None:
        linear = Linearisation(network, replace(state, link_open=state.link_open | closed), _SPREAD)
        if node < network.n_junctions:
            (gain,) = linear.response([node]).head_loss
        else:  # a tank gains by its inflow
            links, end = np.nonzero(network.link_nodes == node)
            gain = (2 * end - 1) @ linear.flow_response(links).head_loss
        harm = gain * linear.drops * (1 if too_high else -1)
    return valves[np.lexsort((-flows[valves].round(9), -harm[valves].round(6)))]


_TOLERANCE = 1.0  # m below what the undivided network keeps in the same failure
_COLUMNS = ["failed_link", "valve_to_open", "districts_at_risk", "lowest_pressure_m"]


class Emergencies(NamedTuple):
    table: pd.DataFrame  # a row for each valve to open in each failure
    single_fed: list[int]  # the districts, from 1, that hang on one link even today


def plan_emergencies(
    site: PartitioningProblem, labels: Labels, closed: Mask, solver: WhatIf, pressure: float
) -> Emergencies:
    """Fail each meter, and each link that most of a district hangs on, at peak demand.

    Valves are opened until every junction has a path to a reservoir and `pressure` m, or as much
    as it would have in that failure today. `labels` are as reported.
    """
    network, nodes = site.network, np.bincount(labels + 1)
    first, second = network.link_nodes.T
    metered = (labels[first] != labels[second]) & site.usable & ~closed
    rows, single_fed = [], set[int]()
    for link in progress(np.flatnonzero(metered | _bridges(site, closed)).tolist(), "failures"):
        failed = np.arange(len(closed)) == link
        cut_off = _cut_off(site, closed | failed)
        hanging = np.flatnonzero((2 * np.bincount(labels + 1, cut_off) > nodes)[1:]) + 1
        if not (metered[link] or len(hanging)):
            continue
        hopeless = _cut_off(site, failed)
        single_fed |= {int(n) for n in hanging if 2 * hopeless[labels + 1 == n].sum() > nodes[n]}
        # Its controls would undo a simulated failure, so then only the paths to a reservoir count.
        solvable = network.initially_open[link] and not network.controlled[link]
        today = _pressures(site, _solved(solver, failed) if solvable else None)
        needed = np.where(hopeless, -np.inf, np.minimum(today - _TOLERANCE, pressure))
        needed[network.n_junctions :] = -np.inf
        shut, at_risk, pressures = closed.copy(), np.zeros(len(labels), dtype=bool), today
        while shut.any():
            lacking = _cut_off(site, shut | failed) & ~hopeless
            if lacking.any():
                valve = (network.diameters * (shut & (lacking[first] != lacking[second]))).argmax()
            elif not solvable:
                break
            else:
                pressures = _pressures(site, state := _solved(solver, shut | failed))
                if not (lacking := pressures < needed).any():
                    break
                worst = int(np.where(lacking, pressures, np.inf).argmin())
                valve = blamed(network, shut, Failure(state, worst), network.diameters)[0]
            shut[valve], pressures = False, today
            at_risk |= lacking
        districts = " ".join(map(str, np.unique(labels[at_risk] + 1)))
        lowest = round(float(pressures[at_risk & np.isfinite(needed)].min(initial=np.inf)), 2)
        rows += [
            (network.link_ids[link], network.link_ids[valve], districts, lowest)
            for valve in np.flatnonzero(closed & ~shut)
        ]
    table = pd.DataFrame(rows, columns=_COLUMNS).replace([np.inf, -np.inf], np.nan)
    return Emergencies(table, sorted(single_fed))


def _bridges(site: PartitioningProblem, closed: Mask) -> Mask:
    """The links without which the open network falls apart."""
    import networkx as nx  # slow to import

    network, graph = site.network, pipe_graph(site.network)
    shut = {network.link_ids[link] for link in np.flatnonzero(closed | ~site.usable)}
    graph.remove_edges_from([(*ends, link) for *ends, link in graph.edges if link in shut])
    bridges = np.zeros(len(closed), dtype=bool)
    bridges[[network.link_index(*graph[one][other]) for one, other in nx.bridges(graph)]] = True
    return bridges


def _cut_off(site: PartitioningProblem, closed: Mask) -> Mask:
    part = connected_parts(site.network, site.usable & ~closed)
    cut_off = np.zeros(len(part), dtype=bool)
    cut_off[site.wet] = ~np.isin(part[site.wet], part[site.roots])
    return cut_off


def _solved(solver: WhatIf, closed: Mask) -> State | None:
    with suppress(SolveError):
        return solver.state(closed)
    return None


def _pressures(site: PartitioningProblem, state: State | None) -> Floats:
    """By node; minus infinity where it is cut off, or there is no solution."""
    known = np.full(len(site.sizes), np.nan) if state is None else state.pressures
    return np.where(np.isnan(known), -np.inf, known)
