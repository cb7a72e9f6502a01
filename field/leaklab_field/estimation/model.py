"""The measurement model: a leak-free extended-period simulation, its instruments and errors.

Real tanks and pumps never follow the model's day exactly, so the simulation can hold further days
with other demands, tank levels and pump statuses, among which readings can find their match.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from leaklab.arrays import Floats, Integers
from leaklab.errors import InputError, SolveError, require_positive
from leaklab.network import Network, Solver, State
from leaklab.network.inp import Rows, join_sections, split_sections
from leaklab.network.solver import customers, empty_tanks, why_no_pressure, without_supply
from leaklab_field.estimation.sensitivity import Linearisation, Response

DAY = 86_400  # s
ALARM_LOG10_ODDS = 1.0  # a leak is reported when its odds against no leak exceed 10 to 1

# Standard deviations of what changes from one day to the next. The first two are users' options.
NOISE = 0.02  # m, of one reading
DEMAND_ERROR = 0.10  # of each junction's demand
TOTAL_DEMAND_ERROR = 0.10  # of all demands together
TANK_LEVEL_ERROR = 0.5  # m
SUPPLY_HEAD_ERROR = 0.02  # m, at reservoirs and behind pressure valves
SENSOR_DRIFT = 0.005  # m
METER_NOISE = 0.02  # m, of one scaled reading: 1 % of the meter's usual flow
_FLOW_PER_METRE = 0.5  # the share of a meter's usual flow that is scaled to 1 m

# The leaks that are looked for.
_TYPICAL_SHARE, _TYPICAL_FLOW = 0.01, 0.005  # of the mean demand; m³/s. The larger is typical
MOST_LEAK_SHARE = 0.25  # of the mean demand: the limit of a typical or a planned leak
_LEAK_RANGE_FACTOR = 20  # by which a leak may be smaller or larger than the typical one
LARGE_LEAK_SHARE = 0.5  # of the mean demand: leaks of at least this size are looked for too

_OTHER_DAYS = 32  # at most, with other demands and tank levels
_DAYS_WITH_TANKS = 3  # at least, that a model with tanks is run if the budget allows
TANK_MARGIN_DIVISOR = 50  # a level that is set stays its range over this from full and empty
_OTHER_DEMANDS = (0.85, 1.25)  # the range of their demands, over the model's; a leak adds to them
_OTHER_LEVELS = 0.35  # of its range, by which a tank may start them higher or lower
_FIXED_STATUS_DAYS = 4  # at most, on which pumps and valves do not switch
_NODE_SOLVES = 2_000_000  # the budget in nodes × solves; larger networks get fewer days
_DAMPING = 0.3  # keeps a variance that the readings hardly show near its present size


@dataclass(frozen=True, eq=False)
class ExtendedPeriod:
    """The states of an extended-period simulation, in whole days from the model's time 0."""

    network: Network
    step: int  # s between states
    states: tuple[State, ...]
    pressures: Floats  # (states, nodes), m; NaN where closed links cut a node off
    demand_factors: Floats  # (states,): each one's demands over the model's own
    tanks_held: bool = False  # at their first level, since the file says nothing of their refilling

    @property
    def per_day(self) -> int:
        return DAY // self.step

    @cached_property
    def supplied(self) -> Integers:
        """The states of the first day that supply at least half as many customers as any does."""
        served = customers(self.network)
        day = self.states[: self.per_day]
        counts = np.array([np.sum(served & ~without_supply(self.network, state)) for state in day])
        return np.flatnonzero(2 * counts >= counts.max())

    @property
    def notes(self) -> tuple[str, ...]:
        """Notes for the user, if tanks were held or hours without supply were left out."""
        notes, name = [], self.network.name
        if self.tanks_held:
            notes.append(
                f"{name}: a tank would run dry after the file's duration, so the tanks are held "
                "at their first level."
            )
        if len(self.supplied) < self.per_day:
            hours = len(self.supplied) * self.step / 3600
            notes.append(f"{name}: it supplies for {hours:g} h of its first day; only those count.")
        return tuple(notes)

    @cached_property
    def mean_demand(self) -> float:
        """The mean total demand in m³/s, over the first day's hours of supply."""
        outflows = [self.states[i].outflows[: self.network.n_junctions] for i in self.supplied]
        return float(np.maximum(outflows, 0).sum(axis=1).mean())

    @property
    def typical_leak(self) -> float:
        """A leak's flow in m³/s that suits the network's demand, to two digits."""
        flow = max(_TYPICAL_SHARE * self.mean_demand, _TYPICAL_FLOW)
        flow = min(flow, MOST_LEAK_SHARE * self.mean_demand)
        return float(f"{flow:.2g}") if flow > 1e-6 else _TYPICAL_FLOW

    @property
    def leak_range(self) -> tuple[float, float]:
        """The least and the most flow of a leak that is looked for, in m³/s."""
        most = max(_LEAK_RANGE_FACTOR * self.typical_leak, LARGE_LEAK_SHARE * self.mean_demand)
        return self.typical_leak / _LEAK_RANGE_FACTOR, most

    @cached_property
    def level_offsets(self) -> Floats:
        """(states, tanks): by how many m each tank is above its mean for that time of day."""
        levels = self.pressures[:, self.network.node_kinds == "tank"]
        by_day = np.array(np.split(levels, len(levels) // self.per_day))
        return np.concatenate(by_day - by_day.mean(axis=0))

    def first_day(self, count: int) -> list[State]:
        """`count` states, evenly spread over the first day's hours of supply."""
        return [self.states[self.supplied[i * len(self.supplied) // count]] for i in range(count)]


@lru_cache(maxsize=1)
def simulate_extended_period(network: Network, most_days: int = 7) -> ExtendedPeriod:
    """Run the model for up to `most_days`. Unless that is 1, add days under other conditions."""
    step = next((step for step in (900, 1800) if network.pattern_step <= step), 3600)
    per_day = DAY // step
    solves = len(network.node_ids) * DAY // min(step, network.hydraulic_step)
    affordable = int(np.clip(_NODE_SOLVES // solves, 1, most_days))
    has_tanks = (network.node_kinds == "tank").any()
    days = min(affordable, max(network.duration // DAY, _DAYS_WITH_TANKS if has_tanks else 1))
    states, tanks_held = _simulate_days(network, days, step)
    _require_pressure(network, states[:per_day])
    factors = [1.0] * len(states)
    if affordable > 1:
        # A small network gets more days than `most_days`, within a quarter of the budget.
        cheap = min(_NODE_SOLVES // (4 * solves), days + _OTHER_DAYS)
        varies = has_tanks or network.controlled.any()
        runs = max(affordable, cheap) - days if varies else 0
        for factor, day in _other_days(network, step, runs):
            states += day
            factors += [factor] * len(day)
        states += _fixed_status_days(network, states, step)
        factors += [1.0] * (len(states) - len(factors))
    pressures = np.array([state.pressures for state in states])
    return ExtendedPeriod(network, step, tuple(states), pressures, np.array(factors), tanks_held)


def simulate_variant(simulation: ExtendedPeriod, network: Network) -> ExtendedPeriod:
    """Run a changed `network`. If its pumps no longer switch, add the statuses of `simulation`."""
    run = simulate_extended_period(network)
    if len({state.link_open[network.controlled].tobytes() for state in run.states}) > 1:
        return run
    states = (*run.states, *_fixed_status_days(network, list(simulation.states), run.step))
    factors = np.r_[run.demand_factors, np.ones(len(states) - len(run.states))]
    pressures = np.array([state.pressures for state in states])
    return replace(run, states=states, pressures=pressures, demand_factors=factors)


def _require_pressure(network: Network, day: list[State]) -> None:
    """Refuse a model whose junctions mostly lack pressure even while they are supplied."""
    supplied = ~np.array([without_supply(network, state) for state in day])
    pressures = np.array([state.pressures[: network.n_junctions] for state in day])
    lacking = supplied & (pressures <= 0)
    ever_supplied = supplied[:, customers(network)].any(axis=0)
    if 2 * lacking.sum() > supplied.sum() or np.mean(ever_supplied) < 0.5:
        worst = day[int(lacking.sum(axis=1).argmax())]
        raise InputError(
            f"{network.name}: most junctions have no pressure in the model, so no leak could flow. "
            + why_no_pressure(network, worst)
        )


def _simulate_days(network: Network, days: int, step: int) -> tuple[list[State], bool]:
    """The states of as many whole days as can be solved, and whether the tanks had to be held.

    Many models hold only for their file's duration: later they fail, or a tank runs dry. The first
    day is then completed with steady states.
    """
    states: list[State] = []
    per_day, tanks_held = DAY // step, False
    with _solver(network) as solver:
        with suppress(SolveError):
            for state in solver.run(days * DAY - step, step):
                if state.time > network.duration and _has_run_dry(network, state):
                    tanks_held = len(states) < per_day
                    if tanks_held:
                        del states[network.duration // step + 1 :]
                    break
                states.append(state)
        for time in range(len(states) * step, DAY, step):
            try:
                states.append(solver.solve(time))
            except SolveError:
                if time <= network.duration or not network.controlled.any():
                    raise
                states += _solve_with_statuses(
                    network, states[-1].link_open, range(time, DAY, step)
                )
                break
    return states[: len(states) - len(states) % per_day], tanks_held


def _solver(network: Network) -> Solver:
    """A solver that uses `network.emitters`, which may hold leaks that the .inp text lacks."""
    solver = Solver(network, allow_cut_off=True)
    for junction in np.flatnonzero(network.emitters).tolist():
        solver.set_emitter(junction, network.emitters[junction])
    return solver


def _has_run_dry(network: Network, state: State) -> bool:
    """Whether a tank is empty, and some customers are cut off or most have no pressure."""
    pressures = state.pressures[: network.n_junctions][customers(network)]
    failing = np.isnan(pressures).any() or np.median(pressures) <= 0
    return bool(failing and empty_tanks(network, state).any())


def _other_days(network: Network, step: int, runs: int) -> list[tuple[float, list[State]]]:
    """Days with other demands and tank levels, and so with other hours of pumping."""
    sections = _hydraulic_sections(network)
    options, tanks = sections.get("OPTIONS", []), sections.get("TANKS", [])
    file_multiplier = 1.0
    for _, *words in options:
        if len(words) >= 2 and words[0].upper().startswith("MULT"):
            file_multiplier = float(words[1])
    days = []
    # A fixed Latin hypercube, since the days only have to be well spread.
    strata = np.tile((np.arange(runs) + 0.5) / runs, (1 + len(tanks), 1))
    for draw, *shifts in np.random.default_rng(0).permuted(strata, axis=1).T:
        factor = float(np.interp(draw, (0, 1), _OTHER_DEMANDS))
        multiplier = ["Demand", "Multiplier", factor * file_multiplier]
        levels = [
            with_level(row, _OTHER_LEVELS * (2 * shift - 1))
            for row, shift in zip(tanks, shifts, strict=True)
        ]
        other = with_sections(network, OPTIONS=[*options, multiplier], TANKS=levels)
        with suppress(SolveError):
            days.append((factor, _simulate_days(other, 1, step)[0]))
    return days


def _fixed_status_days(network: Network, states: list[State], step: int) -> list[State]:
    """A day for each of the commonest link statuses, since real pumps may run at any hour."""
    switched = np.flatnonzero(network.controlled)
    settings, firsts, counts = np.unique(
        [state.link_open[switched] for state in states],
        axis=0,
        return_index=True,
        return_counts=True,
    )
    if len(settings) < 2:
        return []
    others: list[State] = []
    for first in firsts[np.argsort(-counts, kind="stable")[:_FIXED_STATUS_DAYS]]:
        with suppress(SolveError):
            others += _solve_with_statuses(network, states[first].link_open, range(0, DAY, step))
    return others


def _solve_with_statuses(
    network: Network, link_open: NDArray[np.bool_], times: range
) -> list[State]:
    """Steady states in which the controlled links stay as in `link_open`."""
    with _solver(with_sections(network, CONTROLS=[], RULES=[])) as solver:
        for link in np.flatnonzero(network.controlled).tolist():
            solver.set_link_open(link, link_open[link])
        return [solver.solve(time, warm=True) for time in times]


def with_level(tank: Sequence[str], shift: float) -> list[object]:
    """A row of [TANKS] that starts higher by `shift` of its range, short of full or empty."""
    if len(tank) < 6:  # EPANET takes such a row for a reservoir
        return list(tank)
    name, elevation, initial, minimum, maximum, *shape = tank
    level, lowest, highest = float(initial), float(minimum), float(maximum)
    span = highest - lowest
    margin = span / TANK_MARGIN_DIVISOR
    limits = min(level, lowest + margin), max(level, highest - margin)
    return [name, elevation, np.clip(level + span * shift, *limits), minimum, maximum, *shape]


def with_sections(network: Network, **changed: Sequence[Sequence[object]]) -> Network:
    """The network for a `Solver`, with some sections of its text replaced. Its arrays are kept."""
    sections = {**_hydraulic_sections(network), **changed}
    return replace(network, text=join_sections(sections))


@lru_cache(maxsize=1)
def _hydraulic_sections(network: Network) -> dict[str, Rows]:
    unused = ("TITLE", "COORDINATES", "VERTICES", "LABELS", "TAGS", "BACKDROP", "END")
    return {name: rows for name, rows in split_sections(network.text).items() if name not in unused}


def meter_sites(network: Network, links: Iterable[str]) -> list[int]:
    """The site numbers of flow meters on `links`. They follow those of the nodes."""
    return [len(network.node_ids) + network.link_index(link) for link in links]


@dataclass(frozen=True, eq=False)
class Instruments:
    """Pressure loggers and flow meters as one vector of readings, which can be indexed.

    Each flow is scaled to metres, so that the errors assumed for a logger suit a meter too.
    """

    sites: Integers  # a node's index, or one of `meter_sites`
    kinds: NDArray[np.str_]  # junction, tank, reservoir or meter
    scales: Floats  # m³/s that count as 1 m; 1 at a node

    @classmethod
    def at(cls, simulation: ExtendedPeriod, sites: ArrayLike) -> Self:
        network, sites = simulation.network, np.asarray(sites, dtype=int)
        kinds = np.r_[network.node_kinds, ["meter"] * len(network.link_ids)][sites]
        links = sites[kinds == "meter"] - len(network.node_ids)
        squares = np.mean([state.flows[links] ** 2 for state in simulation.states], axis=0)
        scales = np.ones(len(sites))
        scales[kinds == "meter"] = _FLOW_PER_METRE * np.fmax(squares**0.5, simulation.typical_leak)
        return cls(sites, kinds, scales)

    def __len__(self) -> int:
        return len(self.sites)

    def __getitem__(self, rows: slice | NDArray[np.bool_]) -> "Instruments":
        return Instruments(self.sites[rows], self.kinds[rows], self.scales[rows])

    @property
    def is_meter(self) -> NDArray[np.bool_]:
        return self.kinds == "meter"

    def noises(self, noise: float) -> Floats:
        """The standard deviation of one reading of each, if a pressure logger's is `noise`."""
        return np.where(self.is_meter, METER_NOISE, noise)

    def read(self, states: Iterable[State]) -> Floats:
        """(states, instruments): what they show in the model."""
        rows = [np.concatenate([state.pressures, state.flows])[self.sites] for state in states]
        return np.array(rows) / self.scales

    def response(self, linear: Linearisation) -> Response:
        """The Jacobians of the readings, with a row for each instrument."""
        meters = self.is_meter
        if not meters.any():
            return linear.response(self.sites)
        response = linear.response(np.where(meters, 0, self.sites))
        of_flows = linear.flow_response(self.sites[meters] - len(linear.network.node_ids))
        for cause, effects in vars(response).items():
            effects[meters] = getattr(of_flows, cause) / self.scales[meters, None]
        return response


def check_errors(noise: float, demand_error: float) -> None:
    """Refuse sizes of error that cannot be meant."""
    require_positive("The noise", noise, or_zero=True)
    require_positive("The demand error", demand_error, or_zero=True)
    if demand_error > 1:
        raise InputError(
            f"The demand error is a fraction of at most 1, such as 0.1, not {demand_error:g}."
        )


def mackay_update(
    scales: Floats, observed: Floats, expected: Floats, prior_sd: float, most_step: float
) -> Floats:
    """One step of MacKay's (1992) update of variance components, as `scales` of those assumed.

    With residuals r, their precision P and a component's present covariance C, `observed` is r'PCPr
    and `expected` is the trace of PC. The log of each scale has a normal prior about 0 with
    standard deviation `prior_sd`. No scale changes by more than the factor `most_step`.
    """
    prior_gradient = 2 * np.log(scales) / prior_sd**2
    up = observed + np.maximum(-prior_gradient, 0) + _DAMPING
    down = expected + np.maximum(prior_gradient, 0) + _DAMPING
    return np.asarray(scales * np.clip(up / down, 1 / most_step, most_step))
