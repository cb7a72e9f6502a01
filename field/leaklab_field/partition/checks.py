"""Hydraulic checks of a design: at peak demand, over the day, in fires and when a feed fails."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from leaklab.arrays import Floats
from leaklab.districts.clustering import Labels, Mask
from leaklab.districts.layouts import DividingProblem, lost_velocity, resilience
from leaklab.districts.service import Service
from leaklab.errors import SolveError
from leaklab.network import State
from leaklab.network.graph import connected_parts, pipe_graph
from leaklab.network.scenarios import WhatIfSolver
from leaklab.parallel.mapping import progress
from leaklab_field.partition.constraints import PartitioningProblem
from leaklab_field.partition.fire import FireFlows
from leaklab_field.partition.service import Failure, rank_valves, service_failures

_MOST_FAILURES = 40  # of one check, that one round of a repair deals with
_EMERGENCY_TOLERANCE = 1.0  # m below what the undivided network keeps in the same failure
_COLUMNS = ["failed_link", "valve_to_open", "districts_at_risk", "lowest_pressure_m", "supply"]
_MOST_NAMED = 5  # failed links in one warning


class Checks:
    """Tests `closed`, a mask over all links, and counts the work. Closing nothing passes."""

    def __init__(
        self,
        service: Service,
        dividing: DividingProblem,
        solver: WhatIfSolver,
        fire: FireFlows | None,
    ) -> None:
        self.service, self.dividing, self.fire = service, dividing, fire
        self.simulations = 0
        self._solver, self._solves = solver, 0
        self._losses: dict[bytes, float] = {}
        self._passed: dict[bytes, bool] = {}
        self._solve = lru_cache(maxsize=32)(self._solve_anew)
        self.resilience_today = self.resilience(dividing.before)

    @property
    def solves(self) -> int:
        return self._solves + (self.fire.solves if self.fire else 0)

    def state(self, closed: Mask) -> State | None:
        """The state at peak demand; None if there is no solution."""
        return self._solve(closed.tobytes()) if closed.any() else self.dividing.before

    def _solve_anew(self, key: bytes) -> State | None:
        closed, fast_solver = np.frombuffer(key, dtype=bool), self.dividing.fast_solver
        self._solves += 1
        try:
            if fast_solver is not None:
                return fast_solver.with_closed(np.flatnonzero(closed))
            return self._solver.state(closed)
        except SolveError:
            return None

    def resilience(self, state: State) -> float:
        return resilience(self.dividing.network, state, self.service.min_pressure)

    def loss(self, closed: Mask) -> float:
        """The share of resilience or velocity lost; infinite if the peak or a fire is unserved."""
        key = np.packbits(closed).tobytes()
        if key not in self._losses:
            failure = next(self._peak_failures(closed), None)
            state = None if failure else self.state(closed)
            self._losses[key] = np.inf if state is None else round(self._side_effect(state), 4)
        return self._losses[key]

    def _side_effect(self, state: State) -> float:
        """The share of today's velocity or resilience that is lost."""
        dividing, today = self.dividing, self.resilience_today
        if dividing.objective == "velocity":
            return min(lost_velocity(dividing.network, dividing.before, state), 1.0)
        return min(max((today - self.resilience(state)) / max(abs(today), 0.01), 0.0), 1.0)

    def passes_simulation(self, closed: Mask) -> bool:
        """Whether the service holds over the file's whole simulation."""
        return next(self._simulated_failures(closed), None) is None

    def repaired(self, closed: Mask, simulations: int, *, all_fires: bool = True) -> Mask:
        """Open valves until every check passes. With `all_fires`, every hydrant is solved.

        Each round opens the valve to which each failure is most sensitive. Past so many
        `simulations`, it opens twice as many for each failure as before, so as to end soon.
        """
        closed, each, until = closed.copy(), 1, self.simulations + simulations
        while closed.any():
            failures = list(islice(self._peak_failures(closed), 1))
            failures = failures or list(islice(self._simulated_failures(closed), _MOST_FAILURES))
            if self.fire and all_fires and not failures:
                failures = list(islice(self.fire.failures(closed), _MOST_FAILURES))
            if not failures:
                break
            self._losses[np.packbits(closed).tobytes()] = np.inf
            if self.simulations > until:
                each *= 2
            network, flows = self.dividing.network, self.service.today.mean_flows
            ranked = [rank_valves(network, closed, failure, flows)[:each] for failure in failures]
            closed[np.concatenate(ranked)] = False
        return closed

    def _peak_failures(self, closed: Mask) -> Iterator[Failure]:
        if not closed.any():
            return
        state = self.state(closed)
        if state is None:
            yield Failure()
        elif shortfall := self.dividing.shortfall(state):
            least = self.dividing.least_pressures
            worst = int((least - state.pressures[: len(least)]).argmax())
            yield Failure(state, worst) if np.isfinite(shortfall) else Failure()
        elif self.fire:
            yield from self.fire.likely_failures(closed, state)

    def _simulated_failures(self, closed: Mask) -> Iterator[Failure]:
        key = np.packbits(closed).tobytes()
        if not closed.any() or self._passed.get(key):
            return
        self.simulations += 1
        self._passed[key] = True
        for failure in service_failures(self.service, np.flatnonzero(closed)):
            self._passed[key] = False
            yield failure


class Emergencies(NamedTuple):
    table: pd.DataFrame  # a row for each valve to open in each failure
    single_fed: list[int]  # the districts, from 1, that hang on one link even today


def plan_emergencies(
    problem: PartitioningProblem,
    labels: Labels,
    closed: Mask,
    solver: WhatIfSolver,
    intact: State,
    pressure: float,
) -> Emergencies:
    """N-1 analysis: fail each meter, and each link that most of a district hangs on, at the peak.

    Valves are opened until every junction has a path to a reservoir and `pressure` m, or as much
    as it would have in that failure today. `labels` are from `PartitioningProblem.reported`.
    `intact` is today's state without a failure.
    """
    network, nodes = problem.network, np.bincount(labels + 1)
    first, second = network.link_nodes.T
    metered = (labels[first] != labels[second]) & problem.usable & ~closed
    enough = np.minimum(_pressures(problem, intact) - _EMERGENCY_TOLERANCE, pressure)
    rows, single_fed = [], set[int]()
    for link in progress(np.flatnonzero(metered | _bridges(problem, closed)).tolist(), "failures"):
        failed = np.arange(len(closed)) == link
        cut_off = _cut_off(problem, closed | failed)
        hanging = np.flatnonzero((2 * np.bincount(labels + 1, cut_off) > nodes)[1:]) + 1
        if not (metered[link] or len(hanging)):
            continue
        lost_today = _cut_off(problem, failed)
        single_fed |= {int(n) for n in hanging if 2 * lost_today[labels + 1 == n].sum() > nodes[n]}
        # Its controls would undo a simulated failure, so then only the paths to a reservoir count.
        solvable = network.initially_open[link] and not network.controlled[link]
        today = _pressures(problem, _solved(solver, failed) if solvable else None)
        needed = np.where(lost_today, -np.inf, np.minimum(today - _EMERGENCY_TOLERANCE, pressure))
        needed[network.n_junctions :] = -np.inf
        shut, at_risk, pressures = closed.copy(), np.zeros(len(labels), dtype=bool), today
        while shut.any():
            lacking = _cut_off(problem, shut | failed) & ~lost_today
            if lacking.any():
                valve = (network.diameters * (shut & (lacking[first] != lacking[second]))).argmax()
            elif not solvable:
                break
            else:
                state = _solved(solver, shut | failed)
                pressures = _pressures(problem, state)
                lacking = pressures < needed
                if not lacking.any():
                    break
                worst = int(np.where(lacking, pressures, np.inf).argmin())
                valve = rank_valves(network, shut, Failure(state, worst), network.diameters)[0]
            shut[valve], pressures = False, today
            at_risk |= lacking
        districts = " ".join(map(str, np.unique(labels[at_risk] + 1)))
        checked = at_risk & np.isfinite(needed)
        lowest = round(float(pressures[checked].min(initial=np.inf)), 2)
        supply = _supply(pressures[checked], enough[checked])
        rows += [
            (network.link_ids[link], network.link_ids[valve], districts, lowest, supply)
            for valve in np.flatnonzero(closed & ~shut)
        ]
    table = pd.DataFrame(rows, columns=_COLUMNS).replace([np.inf, -np.inf], np.nan)
    return Emergencies(table, sorted(single_fed))


def supply_warnings(table: pd.DataFrame, pressure: float) -> tuple[str, ...]:
    """Warn of the failures in `Emergencies.table` that the valves do not make good."""
    failures = table.drop_duplicates("failed_link").sort_values("lowest_pressure_m", kind="stable")
    warnings = []
    for supply, outcome in (
        ("not restored", "does not restore supply"),
        ("low pressure", f"leaves less than {pressure:g} m"),
    ):
        rows = failures[failures.supply == supply]
        links = [f"{row.failed_link} ({row.lowest_pressure_m:.1f} m)" for row in rows.itertuples()]
        if links:
            more = f" and {len(links) - _MOST_NAMED} more" if len(links) > _MOST_NAMED else ""
            warnings.append(
                f"Opening the emergency valves {outcome} after a failure of "
                f"{', '.join(links[:_MOST_NAMED])}{more}. Today's network does about as badly."
            )
    return tuple(warnings)


def _supply(pressures: Floats, enough: Floats) -> str:
    """What the opened valves achieve at the junctions that were at risk."""
    if not len(pressures):
        return "not checked"
    short = pressures[pressures < enough]
    if not len(short):
        return "restored"
    return "low pressure" if short.min() > 0 else "not restored"


def _bridges(problem: PartitioningProblem, closed: Mask) -> Mask:
    """The links without which the open network falls apart."""
    import networkx as nx  # slow to import

    network, graph = problem.network, pipe_graph(problem.network)
    shut = {network.link_ids[link] for link in np.flatnonzero(closed | ~problem.usable)}
    graph.remove_edges_from([(*ends, link) for *ends, link in graph.edges if link in shut])
    bridges = np.zeros(len(closed), dtype=bool)
    bridges[[network.link_index(*graph[one][other]) for one, other in nx.bridges(graph)]] = True
    return bridges


def _cut_off(problem: PartitioningProblem, closed: Mask) -> Mask:
    part = connected_parts(problem.network, problem.usable & ~closed)
    cut_off = np.zeros(len(part), dtype=bool)
    cut_off[problem.supplied] = ~np.isin(part[problem.supplied], part[problem.roots])
    return cut_off


def _solved(solver: WhatIfSolver, closed: Mask) -> State | None:
    try:
        return solver.state(closed)
    except SolveError:
        return None


def _pressures(problem: PartitioningProblem, state: State | None) -> Floats:
    """Each node's pressure; minus infinity where it is cut off, or there is no solution."""
    known = np.full(len(problem.sizes), np.nan) if state is None else state.pressures
    return np.where(np.isnan(known), -np.inf, known)
