"""Monte Carlo records: months of readings from a network that differs from its model, with leaks.

These are plain EPANET runs under the file's own controls, and share nothing with `monitor`.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.signal import lfilter

from leaklab.arrays import Floats, Integers
from leaklab.network import Network, Solver, distances
from leaklab.network.graph import supplied_nodes
from leaklab.network.inp import split_sections
from leaklab_field.estimation.model import DAY, with_sections
from leaklab_field.records.series import Series

START = pd.Timestamp("2025-01-06")  # a Monday
_QUIET_DAYS = 18  # before the first leak or fault, so that a method can learn what is normal
_GROWTH_DAYS, _REPAIR_DAYS = (20, 150), (10, 70)  # to grow to full size; from then to the repair
_GROWTH_POWERS = (1, 2)  # of time, as which a gradual leak grows
_LATEST_LEAK, _LATEST_FAULT = 0.85, 0.7  # of the record, within which each begins
_LEAST_PRESSURE = 5  # m, from which a leak's orifice is sized
_SHUT_QUANTILE = 0.8  # of all flows; only a pipe that carries less may be shut
# Demand. Standard deviations are those of the log of a factor.
# Two are autoregressive by days, with the standard deviation of a step and the correlation.
_WEATHER, _WANDER = (0.02, 0.85), (0.015, 0.98)  # of all junctions together, and of each
_HOT_RISE, _HOT_DAYS = 0.18, 3  # in the log; days on each side of the hottest
_EVENING_WATERING, _NIGHT_WATERING = 0.15, 0.04  # of the mean demand, on hot days
_EVENING_HOUR, _MORNING_HOUR = 20, 6  # at which the first of those begins, and the second ends
_HOLIDAY_RATE, _FREE_DAY_SD = 0.02, 0.1  # a day; of each junction, as suburbs fill, offices empty
_HOURLY_SD, _HOURLY_TOTAL_SD, _DAILY_SD = 0.15, 0.03, 0.05  # of each junction, of all, of each
_USER_HOURS = 14  # for which a large user draws in a day, at most
# Loggers.
_STUCK_DAYS, _REZERO, _FAST_DRIFT = 20, (0.1, 0.6), 0.004  # days; m; m a day
_DAYS_PER_GAP = 120  # on average; a gap lasts a day on average
_LEVEL_NOISE = 0.25  # of a pressure logger's noise, for a tank's level


@dataclass(frozen=True)
class RecordErrors:
    """How the field departs from the model. Standard deviations are relative, unless in m."""

    roughness: float = 0.07
    diameter: float = 0.03
    demand: float = 0.12  # of each junction, constant
    shut_pipes: int = 2
    large_users: int = 2  # that draw at random, each up to `user_share` of the demand
    user_share: float = 0.03
    season: float = 0.12
    noise: float = 0.02  # m
    offset: float = 0.15  # m
    drift: float = 0.03  # m a year, of every logger
    meter_noise: float = 0.01
    faults: bool = True  # one logger sticks, one is re-zeroed and one drifts fast


class Scenario(NamedTuple):
    """A record to simulate."""

    network: Network
    n_sensors: int
    n_leaks: int
    flows: tuple[float, float]  # m³/s, the range of the leaks' full sizes
    days: int
    errors: RecordErrors = RecordErrors()
    step: int = 1800  # s


@dataclass(frozen=True, eq=False)
class Truth:
    """What really happened."""

    leaks: pd.DataFrame  # pipe, start, end, is_burst
    flows: pd.DataFrame  # m³/s by time, with a column for each leak
    faults: dict[str, str]  # by sensor


class Outflows(NamedTuple):
    """Where and how much the leaks flow."""

    times: Integers  # s, evenly from 0
    junctions: Integers
    sizes: Floats  # (times, leaks), m³/s at the pressure of time 0


def simulate_record(scenario: Scenario, rng: Generator) -> tuple[Series, Truth]:
    """Pressures, the level of each tank, and the flows from sources and through pumps."""
    network, errors = scenario.network, scenario.errors
    times = np.arange(0, scenario.days * DAY, scenario.step)
    field, shut = as_built(network, errors, rng)
    leaks, ends, openings = _draw_leaks(scenario, times / DAY, shut, rng)
    sensors = _spread_sensors(network, scenario.n_sensors, rng)
    series, lost, faults = log_field(
        network, field, errors, Outflows(times, ends, openings), sensors, inlets(network), rng
    )
    return series, Truth(leaks, lost, faults)


def log_field(
    network: Network,
    field: Network,
    errors: RecordErrors,
    outflows: Outflows,
    sensors: Integers,
    meters: Integers,
    rng: Generator,
) -> tuple[Series, pd.DataFrame, dict[str, str]]:
    """Run `field` with demands that stray from those of `network`.

    Return what is logged, each leak's true flow in m³/s by time, and the loggers' faults.
    """
    times, ends, openings = outflows
    step, days = int(times[1]), int(times[-1] // DAY) + 1
    nodes = np.r_[sensors, np.flatnonzero(network.node_kinds == "tank")]
    pressures, flows, lost = [], [], []
    demands = _Demands(_usual_demands(network), errors, days, rng)
    with Solver(field, accuracy=1e-4, allow_cut_off=True) as solver:
        roots = np.sqrt(np.fmax(solver.solve().pressures, _LEAST_PRESSURE))
        coefficients = openings / roots[ends]
        solver.set_demands(demands.of_day(0))
        for row, state in enumerate(solver.run(int(times[-1]), step)):
            pressures.append(state.pressures[nodes])
            flows.append(state.flows[meters])
            lost.append(coefficients[row] * np.sqrt(np.fmax(state.pressures[ends], 0)))
            if row + 1 < len(times):
                if times[row + 1] % DAY == 0:
                    solver.set_demands(demands.of_day(times[row + 1] // DAY))
                for leak in np.flatnonzero(coefficients[row + 1] != coefficients[row]):
                    solver.set_emitter(ends[leak], coefficients[row + 1, leak])
    values = pd.DataFrame(pressures, times, np.array(network.node_ids)[nodes])
    metered = pd.DataFrame(flows, times, np.array(network.link_ids)[meters])
    faults = _add_logger_errors(values, metered, len(sensors), errors, rng)
    stamps = START + pd.to_timedelta(times, unit="s")
    series = Series(values, START.to_pydatetime(), flows=metered, name="simulated record")
    return series, pd.DataFrame(lost, stamps), faults


def record_burst(
    network: Network, sensors: list[str], junction: str, flow: float, day: int, rng: Generator
) -> Series:
    """A record without faults, until two weeks after a burst of `flow` m³/s as `day` begins."""
    errors = RecordErrors(shut_pipes=0, faults=False)
    times = np.arange(0, (day + 14) * DAY, 3600)
    leaking, *nodes = map(network.node_index, [junction, *sensors])
    outflows = Outflows(times, np.array([leaking]), np.where(times[:, None] < day * DAY, 0, flow))
    field, _ = as_built(network, errors, rng)
    return log_field(network, field, errors, outflows, np.array(nodes), inlets(network), rng)[0]


def record_table(series: Series) -> pd.DataFrame:
    """A simulated record, as a utility's export would have it."""
    table = series.values.join(1000 * series.flows.add_suffix(" (L/s)"))
    return table.set_axis((START + pd.to_timedelta(table.index, unit="s")).rename("time"))


def inlets(network: Network) -> Integers:
    """The links that a utility meters: the pumps, and the other links at reservoirs."""
    at_source = (network.node_kinds[network.link_nodes] == "reservoir").any(axis=1)
    return np.flatnonzero(at_source | (network.link_kinds == "pump"))


def as_built(network: Network, errors: RecordErrors, rng: Generator) -> tuple[Network, list[int]]:
    """The network as it is built, and the pipes that are shut in it."""
    with Solver(network, allow_cut_off=True) as solver:
        carried = np.abs(solver.solve().flows)
    link_open = network.initially_open & (network.link_kinds != "pump")
    shut: list[int] = []
    fed = supplied_nodes(network, link_open)
    minor = (network.link_kinds == "pipe") & (carried < np.quantile(carried, _SHUT_QUANTILE))
    for pipe in rng.permutation(np.flatnonzero(minor & link_open & ~network.controlled)).tolist():
        if len(shut) < errors.shut_pipes:
            link_open[pipe] = False
            if (supplied_nodes(network, link_open) == fed).all():
                shut.append(pipe)
            else:
                link_open[pipe] = True
    sections = split_sections(network.text)
    pipes: list[list[object]] = []
    for name, first, second, length, diameter, roughness, *rest in sections["PIPES"]:
        wider, smoother = rng.lognormal(0, [errors.diameter, errors.roughness])
        rest = ["0", "Closed"] if network.link_index(name) in shut else rest
        sizes = float(diameter) * wider, float(roughness) * smoother
        pipes.append([name, first, second, length, *sizes, *rest])
    times = [*sections.get("TIMES", []), ["Hydraulic", "Timestep", "1:00"]]
    times.append(["Pattern", "Timestep", str(_pattern_step(network)), "SEC"])
    field = with_sections(network, PIPES=pipes, TIMES=times)
    return replace(field, pattern_step=_pattern_step(network), hydraulic_step=3600), shut


def _pattern_step(network: Network) -> int:
    """At least half an hour, since shorter steps would only slow the run."""
    return max(network.pattern_step, 1800)


def _usual_demands(network: Network) -> Floats:
    """(pattern steps of a day, junctions)."""
    with Solver(network, allow_cut_off=True) as solver:
        rows = []
        for time in range(0, DAY, _pattern_step(network)):
            solver.solve(time, warm=True)
            rows.append(solver.requested_demands())
    return np.array(rows)


class _Demands:
    """Seasons, weather, weekends, holidays, a hot week with gardens watered, and large users."""

    def __init__(self, usual: Floats, errors: RecordErrors, days: int, rng: Generator) -> None:
        self._rng, self._errors, size = rng, errors, usual.shape[1]
        self._usual = usual * rng.lognormal(0, errors.demand, size)
        self._hours = np.arange(len(usual)) * 24 / len(usual)
        numbers = np.arange(days)
        season = errors.season * np.sin(2 * np.pi * (numbers / 365 + rng.random()))
        weather = _autoregressive(*_WEATHER, rng.normal(size=days))
        self._hot = np.abs(numbers - rng.integers(days)) <= _HOT_DAYS
        self._levels = np.exp(season + weather + _HOT_RISE * self._hot)
        self._is_free = (numbers % 7 >= 5) | (rng.random(days) < _HOLIDAY_RATE)
        self._on_free_days = rng.lognormal(0, _FREE_DAY_SD, size)
        self._gardens = rng.exponential(1, size)
        self._wander = np.exp(_autoregressive(*_WANDER, rng.normal(size=(days, size))))
        self._users = rng.choice(size, errors.large_users, replace=False)

    def of_day(self, day: int) -> Floats:
        rng, hours, table = self._rng, self._hours, self._usual
        if self._is_free[day]:  # people rise later
            table = np.roll(table, len(hours) // 24, axis=0) * self._on_free_days
        table = table * self._levels[day] * self._wander[day]
        if self._hot[day]:
            watering = _EVENING_WATERING * (hours >= _EVENING_HOUR)
            watering += _NIGHT_WATERING * (hours < _MORNING_HOUR)
            table = table + watering[:, None] * self._gardens * table.mean(axis=0)
        by_hour = rng.lognormal(0, _HOURLY_SD, (24, table.shape[1]))
        by_hour *= rng.lognormal(0, _HOURLY_TOTAL_SD, (24, 1))
        table = table * by_hour[hours.astype(int)] * rng.lognormal(0, _DAILY_SD, table.shape[1])
        most = self._errors.user_share * self._usual.sum(axis=1).mean()
        for user in self._users:
            drawing = (hours - rng.uniform(0, 24)) % 24 < rng.uniform(0, _USER_HOURS)
            table[:, user] += most * rng.random() * drawing
        return table


def _autoregressive(sd: float, correlation: float, shocks: Floats) -> Floats:
    return lfilter([sd], [1, -correlation], shocks, axis=0)


def _draw_leaks(
    scenario: Scenario, days: Floats, shut: list[int], rng: Generator
) -> tuple[pd.DataFrame, Integers, Floats]:
    """The leaks, the junction at which each one flows, and its size in m³/s at each time."""
    network = scenario.network
    inner = (network.link_nodes < network.n_junctions).all(axis=1) & (network.lengths > 0)
    inner[shut] = False
    pipes = rng.choice(np.flatnonzero(inner), scenario.n_leaks, replace=False)
    ends = network.link_nodes[pipes, rng.integers(2, size=len(pipes))]
    distinct = np.sort(np.unique(ends, return_index=True)[1])  # a junction has one emitter
    pipes, ends = pipes[distinct], ends[distinct]
    starts = np.sort(rng.uniform(_QUIET_DAYS, _LATEST_LEAK * scenario.days, len(pipes)))
    is_burst = np.arange(len(pipes)) % 2 == rng.integers(2)
    least, most = np.log(scenario.flows)
    sizes = np.exp(rng.uniform(least, most, len(pipes)))
    growth = np.where(is_burst, 1e-9, rng.uniform(*_GROWTH_DAYS, len(pipes)))
    is_large = sizes > np.sqrt(np.prod(scenario.flows))
    stops = np.where(is_large, starts + growth + rng.uniform(*_REPAIR_DAYS, len(pipes)), np.inf)
    powers = rng.uniform(*_GROWTH_POWERS, len(pipes))
    grown = np.clip((days[:, None] - starts) / growth, 0, 1) ** powers
    leaks = pd.DataFrame(
        {
            "pipe": np.array(network.link_ids)[pipes],
            "start": START + pd.to_timedelta(starts, unit="D").round("min"),
            "end": START + pd.to_timedelta(np.minimum(stops, scenario.days), unit="D").round("min"),
            "is_burst": is_burst,
        }
    )
    return leaks, ends, sizes * grown * (days[:, None] < stops)


def _spread_sensors(network: Network, count: int, rng: Generator) -> Integers:
    """Farthest-point sampling along the pipes, among the junctions with customers."""
    served = np.flatnonzero(network.base_demands[: network.n_junctions] > 0)
    chosen, nearest = [int(rng.choice(served))], np.full(len(served), np.inf)
    while len(chosen) < count:
        nearest = np.minimum(nearest, distances(network, chosen[-1:])[0, served])
        chosen.append(int(served[nearest.argmax()]))
    return np.array(chosen)


def _add_logger_errors(
    values: pd.DataFrame, flows: pd.DataFrame, n_loggers: int, errors: RecordErrors, rng: Generator
) -> dict[str, str]:
    """Add offsets, drift, noise, faults and gaps, in place. Return the faults."""
    days = values.index.to_numpy() / DAY
    is_logger = np.arange(values.shape[1]) < n_loggers
    lasting = rng.normal(0, [[errors.offset], [errors.drift / 365]], (2, len(is_logger)))
    values += (lasting[0] + np.outer(days, lasting[1])) * is_logger
    values += rng.normal(0, errors.noise, values.shape) * np.where(is_logger, 1, _LEVEL_NOISE)
    flows *= rng.normal(1, errors.meter_noise, flows.shape[1])
    flows *= rng.normal(1, errors.meter_noise, flows.shape)
    faults = {}
    if errors.faults:
        stuck, zeroed, drifting = values.columns[rng.choice(n_loggers, 3, replace=False)]
        since = days - rng.uniform(_QUIET_DAYS, _LATEST_FAULT * days[-1], (3, 1))
        values[stuck] = values[stuck].mask((since[0] > 0) & (since[0] < _STUCK_DAYS)).ffill()
        values[zeroed] += rng.choice([-1, 1]) * rng.uniform(*_REZERO) * (since[1] > 0)
        values[drifting] += rng.choice([-1, 1]) * _FAST_DRIFT * np.maximum(since[2], 0)
        faults = {stuck: "stuck", zeroed: "step", drifting: "drift"}
    values[:] = values.round(2)
    for table in (values, flows):
        for column in table:
            for start in rng.uniform(0, days[-1], rng.poisson(days[-1] / _DAYS_PER_GAP)):
                table.loc[(days > start) & (days < start + rng.exponential(1)), column] = np.nan
    return faults
