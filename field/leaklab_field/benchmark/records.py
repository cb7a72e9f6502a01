"""Months of simulated loggers in a network that is not its model, with leaks that come and go.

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
_QUIET_DAYS = 18


@dataclass(frozen=True)
class RecordErrors:
    """How the field departs from the model. Spreads are relative, unless in m."""

    roughness: float = 0.07
    diameter: float = 0.03
    demand: float = 0.12  # of each junction, for good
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
    conditions: RecordErrors = RecordErrors()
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
    network, conditions = scenario.network, scenario.conditions
    times = np.arange(0, scenario.days * DAY, scenario.step)
    field, shut = as_built(network, conditions, rng)
    leaks, ends, openings = _draw_leaks(scenario, times / DAY, shut, rng)
    sensors = _spread_sensors(network, scenario.n_sensors, rng)
    series, lost, faults = log_field(
        network, field, conditions, Outflows(times, ends, openings), sensors, inlets(network), rng
    )
    return series, Truth(leaks, lost, faults)


def log_field(
    network: Network,
    field: Network,
    conditions: RecordErrors,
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
    demands = _Demands(_usual_demands(network), conditions, days, rng)
    with Solver(field, accuracy=1e-4, allow_cut_off=True) as solver:
        roots = np.sqrt(np.fmax(solver.solve().pressures, 5))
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
    faults = _spoil(values, metered, len(sensors), conditions, rng)
    stamps = START + pd.to_timedelta(times, unit="s")
    series = Series(values, START.to_pydatetime(), flows=metered, name="simulated record")
    return series, pd.DataFrame(lost, stamps), faults


def record_burst(
    network: Network, sensors: list[str], junction: str, flow: float, day: int, rng: Generator
) -> Series:
    """Sound loggers, until two weeks after a burst of `flow` m³/s at the start of `day`."""
    conditions, times = (
        RecordErrors(shut_pipes=0, faults=False),
        np.arange(0, (day + 14) * DAY, 3600),
    )
    leaking, *nodes = map(network.node_index, [junction, *sensors])
    outflows = Outflows(times, np.array([leaking]), np.where(times[:, None] < day * DAY, 0, flow))
    field, _ = as_built(network, conditions, rng)
    return log_field(network, field, conditions, outflows, np.array(nodes), inlets(network), rng)[0]


def record_table(series: Series) -> pd.DataFrame:
    """A simulated record, as a utility's export would have it."""
    table = series.values.join(1000 * series.flows.add_suffix(" (L/s)"))
    return table.set_axis((START + pd.to_timedelta(table.index, unit="s")).rename("time"))


def inlets(network: Network) -> Integers:
    """The links that a utility meters: the pumps, and the other links at reservoirs."""
    at_source = (network.node_kinds[network.link_nodes] == "reservoir").any(axis=1)
    return np.flatnonzero(at_source | (network.link_kinds == "pump"))


def as_built(
    network: Network, conditions: RecordErrors, rng: Generator
) -> tuple[Network, list[int]]:
    """The network as it is built, and the pipes that are shut in it."""
    with Solver(network, allow_cut_off=True) as solver:
        carried = np.abs(solver.solve().flows)
    link_open = network.initially_open & (network.link_kinds != "pump")
    shut: list[int] = []
    fed = supplied_nodes(network, link_open)
    minor = (network.link_kinds == "pipe") & (carried < np.quantile(carried, 0.8))
    for pipe in rng.permutation(np.flatnonzero(minor & link_open & ~network.controlled)).tolist():
        if len(shut) < conditions.shut_pipes:
            link_open[pipe] = False
            link_open[pipe] = (supplied_nodes(network, link_open) != fed).any()
            shut += [pipe] * (not link_open[pipe])
    sections = split_sections(network.text)
    pipes: list[list[object]] = []
    for name, first, second, length, diameter, roughness, *rest in sections["PIPES"]:
        wider, smoother = rng.lognormal(0, [conditions.diameter, conditions.roughness])
        rest = ["0", "Closed"] if network.link_index(name) in shut else rest
        sizes = float(diameter) * wider, float(roughness) * smoother
        pipes.append([name, first, second, length, *sizes, *rest])
    times = [*sections.get("TIMES", []), ["Hydraulic", "Timestep", "1:00"]]
    times.append(["Pattern", "Timestep", str(_pattern_step(network)), "SEC"])
    field = with_sections(network, PIPES=pipes, TIMES=times)
    return replace(field, pattern_step=_pattern_step(network), hydraulic_step=3600), shut


def _pattern_step(network: Network) -> int:
    """Shorter ones would only slow the run."""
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

    def __init__(self, usual: Floats, conditions: RecordErrors, days: int, rng: Generator) -> None:
        self._rng, self._conditions, size = rng, conditions, usual.shape[1]
        self._usual = usual * rng.lognormal(0, conditions.demand, size)
        self._hours = np.arange(len(usual)) * 24 / len(usual)
        numbers = np.arange(days)
        season = conditions.season * np.sin(2 * np.pi * (numbers / 365 + rng.random()))
        weather = lfilter([0.02], [1, -0.85], rng.normal(size=days))
        self._hot = np.abs(numbers - rng.integers(days)) <= 3
        self._levels = np.exp(season + weather + 0.18 * self._hot)
        self._is_free = (numbers % 7 >= 5) | (rng.random(days) < 0.02)
        self._on_free_days = rng.lognormal(0, 0.1, size)  # suburbs fill, and offices empty
        self._gardens = rng.exponential(1, size)
        self._wander = np.exp(lfilter([0.015], [1, -0.98], rng.normal(size=(days, size)), axis=0))
        self._users = rng.choice(size, conditions.large_users, replace=False)

    def of_day(self, day: int) -> Floats:
        rng, hours, table = self._rng, self._hours, self._usual
        if self._is_free[day]:  # people rise later
            table = np.roll(table, len(hours) // 24, axis=0) * self._on_free_days
        table = table * self._levels[day] * self._wander[day]
        if self._hot[day]:
            watering = 0.15 * (hours >= 20) + 0.04 * (hours < 6)
            table = table + watering[:, None] * self._gardens * table.mean(axis=0)
        by_hour = rng.lognormal(0, 0.15, (24, table.shape[1])) * rng.lognormal(0, 0.03, (24, 1))
        table = table * by_hour[hours.astype(int)] * rng.lognormal(0, 0.05, table.shape[1])
        most = self._conditions.user_share * self._usual.sum(axis=1).mean()
        for user in self._users:
            drawing = (hours - rng.uniform(0, 24)) % 24 < rng.uniform(0, 14)
            table[:, user] += most * rng.random() * drawing
        return table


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
    starts = np.sort(rng.uniform(_QUIET_DAYS, 0.85 * scenario.days, len(pipes)))
    is_burst = np.arange(len(pipes)) % 2 == rng.integers(2)
    least, most = np.log(scenario.flows)
    sizes = np.exp(rng.uniform(least, most, len(pipes)))
    growth = np.where(is_burst, 1e-9, rng.uniform(20, 150, len(pipes)))
    is_large = sizes > np.sqrt(np.prod(scenario.flows))
    stops = np.where(is_large, starts + growth + rng.uniform(10, 70, len(pipes)), np.inf)
    grown = np.clip((days[:, None] - starts) / growth, 0, 1) ** rng.uniform(1, 2, len(pipes))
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
    """Each as far as can be from those before it, among the junctions with customers."""
    served = np.flatnonzero(network.base_demands[: network.n_junctions] > 0)
    chosen, nearest = [int(rng.choice(served))], np.full(len(served), np.inf)
    while len(chosen) < count:
        nearest = np.minimum(nearest, distances(network, chosen[-1:])[0, served])
        chosen.append(int(served[nearest.argmax()]))
    return np.array(chosen)


def _spoil(
    values: pd.DataFrame,
    flows: pd.DataFrame,
    n_loggers: int,
    conditions: RecordErrors,
    rng: Generator,
) -> dict[str, str]:
    """Add what loggers and meters do to the truth, in place. Return the faults."""
    days = values.index.to_numpy() / DAY
    is_logger = np.arange(values.shape[1]) < n_loggers
    lasting = rng.normal(0, [[conditions.offset], [conditions.drift / 365]], (2, len(is_logger)))
    values += (lasting[0] + np.outer(days, lasting[1])) * is_logger
    values += rng.normal(0, conditions.noise, values.shape) * np.where(is_logger, 1, 0.25)
    flows *= rng.normal(1, conditions.meter_noise, flows.shape[1])
    flows *= rng.normal(1, conditions.meter_noise, flows.shape)
    faults = {}
    if conditions.faults:
        stuck, zeroed, drifting = values.columns[rng.choice(n_loggers, 3, replace=False)]
        since = days - rng.uniform(_QUIET_DAYS, 0.7 * days[-1], (3, 1))
        values[stuck] = values[stuck].mask((since[0] > 0) & (since[0] < 20)).ffill()
        values[zeroed] += rng.choice([-1, 1]) * rng.uniform(0.1, 0.6) * (since[1] > 0)
        values[drifting] += rng.choice([-1, 1]) * 0.004 * np.maximum(since[2], 0)
        faults = {stuck: "stuck", zeroed: "step", drifting: "drift"}
    values[:] = values.round(2)
    for table in (values, flows):
        for column in table:
            for start in rng.uniform(0, days[-1], rng.poisson(days[-1] / 120)):
                table.loc[(days > start) & (days < start + rng.exponential(1)), column] = np.nan
    return faults
