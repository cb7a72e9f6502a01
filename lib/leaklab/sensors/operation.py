"""The leak-free model from hour to hour, and the errors that placing and locating allow for."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from leaklab._arrays import Floats
from leaklab.errors import InputError, SolveError, require_positive
from leaklab.network import Network, Solver, State
from leaklab.network.sections import Rows, join_sections, split_sections

DAY = 86_400

# Standard deviations of what changes from one day to the next. The first two are users' options.
NOISE = 0.02  # m, of one reading
DEMAND_ERROR = 0.10  # of each junction's demand
TOTAL_DEMAND_ERROR = 0.10  # of all demands together
TANK_LEVEL_ERROR = 0.5  # m
SUPPLY_HEAD_ERROR = 0.02  # m, at reservoirs and behind pressure valves
SENSOR_DRIFT = 0.005  # m

_OTHER_DAYS = 32
_OTHER_DEMANDS = (0.85, 1.25)  # the range of their demands, over the model's; a leak adds to them
_OTHER_LEVELS = 0.35  # of its range, by which a tank may start them higher or lower
_HELD_SETTINGS = 4
_NODE_SOLVES = 2_000_000  # nodes × solves; larger networks get fewer days


@dataclass(frozen=True, eq=False)
class Operation:
    """Whole days of the model's states. The first begins at its time 0."""

    network: Network
    step: int  # s between states
    states: tuple[State, ...]
    pressures: Floats  # (states, nodes), m; NaN where closed links cut a node off
    demand_factors: Floats  # (states,): each one's demands over the model's own

    @property
    def per_day(self) -> int:
        return DAY // self.step

    @property
    def mean_demand(self) -> float:
        """What the junctions draw on the first day, in m³/s."""
        outflows = [s.outflows[: self.network.n_junctions] for s in self.states[: self.per_day]]
        return float(np.maximum(outflows, 0).sum(axis=1).mean())

    @property
    def typical_leak(self) -> float:
        """1 % of the demand or 5 L/s if that is more, but at most a quarter of the demand; m³/s."""
        flow = min(max(0.01 * self.mean_demand, 0.005), 0.25 * self.mean_demand)
        return float(f"{flow:.2g}") if flow > 1e-6 else 0.005

    @cached_property
    def level_offsets(self) -> Floats:
        """(states, tanks): by how many m each tank is above its mean for that time of day."""
        levels = self.pressures[:, self.network.node_kinds == "tank"]
        by_day = np.array(np.split(levels, len(levels) // self.per_day))
        return np.concatenate(by_day - by_day.mean(axis=0))

    def first_day(self, count: int) -> list[State]:
        """`count` states, evenly spread over the first day."""
        return [self.states[i * self.per_day // count] for i in range(count)]


@lru_cache(maxsize=1)
def simulate_operation(network: Network, most_days: int = 7) -> Operation:
    """Run the model for up to `most_days`. Unless that is 1, add days that go otherwise."""
    step = next((step for step in (900, 1800) if network.pattern_step <= step), 3600)
    per_day = DAY // step
    solves = len(network.node_ids) * DAY // min(step, network.hydraulic_step)
    affordable = int(np.clip(_NODE_SOLVES // solves, 1, most_days))
    has_tanks = (network.node_kinds == "tank").any()
    days = min(affordable, max(network.duration // DAY, 3 if has_tanks else 1))
    states = _run(network, days, step)
    factors = [1.0] * len(states)
    if affordable > 1:
        cheap = min(_NODE_SOLVES // (4 * solves), days + _OTHER_DAYS)
        varies = has_tanks or network.controlled.any()
        runs = max(affordable, cheap) - days if varies else 0
        for factor, day in _other_days(network, step, runs):
            states += day
            factors += [factor] * len(day)
        states += _held_settings(network, states, step)
        factors += [1.0] * (len(states) - len(factors))
    pressures = np.array([state.pressures for state in states])
    supplied = np.nan_to_num(pressures[:per_day, : network.n_junctions]) > 0
    if supplied.mean() < 0.5:
        raise InputError(
            f"{network.name}: most junctions have no pressure in the model, so no leak could flow. "
            "Check its diameters, demands and source heads."
        )
    return Operation(network, step, tuple(states), pressures, np.array(factors))


def _run(network: Network, days: int, step: int) -> list[State]:
    """As many whole days as can be solved. The first is completed with steady states if need be."""
    states: list[State] = []
    with Solver(network, allow_cut_off=True) as solver:
        with suppress(SolveError):  # many models hold only for as long as their file runs
            for state in solver.run(days * DAY - step, step):
                states.append(state)
        states += [solver.solve(time) for time in range(len(states) * step, DAY, step)]
    return states[: len(states) - len(states) % (DAY // step)]


def _other_days(network: Network, step: int, runs: int) -> list[tuple[float, list[State]]]:
    """Days with other demands and tank levels, and so with other hours of pumping."""
    sections = _hydraulic_sections(network)
    options, tanks = sections.get("OPTIONS", []), sections.get("TANKS", [])
    stated = [row[2] for row in options if len(row) > 2 and row[1].upper().startswith("MULT")]
    days = []
    # A fixed Latin hypercube, since the days only have to be well spread.
    even = np.tile((np.arange(runs) + 0.5) / runs, (1 + len(tanks), 1))
    for draw, *shifts in np.random.default_rng(0).permuted(even, axis=1).T:
        factor = float(np.interp(draw, (0, 1), _OTHER_DEMANDS))
        multiplier = ["Demand", "Multiplier", factor * float(stated[-1] if stated else 1)]
        levels = [
            with_level(row, _OTHER_LEVELS * (2 * shift - 1))
            for row, shift in zip(tanks, shifts, strict=True)
        ]
        other = with_sections(network, OPTIONS=[*options, multiplier], TANKS=levels)
        with suppress(SolveError):
            days.append((factor, _run(other, 1, step)))
    return days


def with_level(tank: Sequence[str], shift: float) -> list[object]:
    """A row of [TANKS] that starts higher by `shift` of its range, short of full or empty."""
    if len(tank) < 6:  # EPANET takes such a row for a reservoir
        return list(tank)
    level, lowest, highest = map(float, tank[2:5])
    swing = highest - lowest
    limits = min(level, lowest + swing / 50), max(level, highest - swing / 50)
    return [*tank[:2], np.clip(level + swing * shift, *limits), *tank[3:]]


def _held_settings(network: Network, states: list[State], step: int) -> list[State]:
    """A day for each of the commonest settings, since pumps may run at any hour in the field."""
    switched = np.flatnonzero(network.controlled)
    settings, counts = np.unique(
        [state.link_open[switched] for state in states], axis=0, return_counts=True
    )
    if len(settings) < 2:
        return []
    others: list[State] = []
    with Solver(with_sections(network, CONTROLS=[], RULES=[]), allow_cut_off=True) as solver:
        for setting in settings[np.argsort(-counts, kind="stable")[:_HELD_SETTINGS]]:
            for link, is_open in zip(switched.tolist(), setting, strict=True):
                solver.set_link_open(link, is_open)
            with suppress(SolveError):
                others += [solver.solve(time, warm=True) for time in range(0, DAY, step)]
    return others


def with_sections(network: Network, **changed: Sequence[Sequence[object]]) -> Network:
    """The network for a `Solver`, with some sections of its text replaced. Its arrays are kept."""
    sections = {**_hydraulic_sections(network), **changed}
    return replace(network, text=join_sections(sections))


@lru_cache(maxsize=1)
def _hydraulic_sections(network: Network) -> dict[str, Rows]:
    unused = ("TITLE", "COORDINATES", "VERTICES", "LABELS", "TAGS", "BACKDROP", "END")
    return {name: rows for name, rows in split_sections(network.text).items() if name not in unused}


def check_errors(noise: float, demand_error: float) -> None:
    """Refuse sizes of error that cannot be meant."""
    require_positive("The noise", noise, or_zero=True)
    require_positive("The demand error", demand_error, or_zero=True)
    if demand_error > 1:
        raise InputError(
            f"The demand error is a fraction of at most 1, such as 0.1, not {demand_error:g}."
        )
