"""From a series to checked hourly means. No day's values depend on a later day's readings,
except that the first `LEARNING_DAYS` are judged together.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from leaklab.arrays import Floats
from leaklab.errors import InputError
from leaklab.network import Network
from leaklab.network.scenarios import HOUR, HOURS, DiurnalBaseline, SteeredSolver
from leaklab_field.estimation.model import DAY
from leaklab_field.monitor.validation import (
    RESTS_WITHIN,
    Channels,
    Outage,
    aligned,
    check_meters,
    check_pressures,
    drop_wrong_pressures,
    steady_meters,
    without_outages,
)
from leaklab_field.records.columns import require_nodes
from leaklab_field.records.series import Series, duration, local_seconds

LEARNING_DAYS = 14
_LEAST_DAYS, _LEAST_ROWS_A_DAY = 7, 6


class Readings(NamedTuple):
    """One logger's values, without its gaps."""

    times: Floats  # s after the first midnight, by the local clock
    values: Floats


@dataclass(frozen=True, eq=False)
class HourlyRecord:
    """Whole days from the midnight before the first reading. Gaps are NaN."""

    channels: Channels
    values: Floats  # (days, hours, channels), m and m³/s
    heads: Floats  # (days, hours, reservoirs and tanks), m
    origin: pd.Timestamp | pd.Timedelta  # that midnight; a duration if the record has no dates
    outages: list[Outage]
    notes: list[str]

    @cached_property
    def coverage(self) -> float:
        """The share of the hours in which a logger usually has a reading."""
        first = np.isfinite(self.values[:LEARNING_DAYS]).mean(axis=1)
        return float(np.median(first[first > 0])) if first.any() else 1.0

    def in_use(self, day: int) -> NDArray[np.bool_]:
        """The channels that had readings on most days of the weeks up to this one."""
        days = self.values[max(day + 1 - 2 * LEARNING_DAYS, 0) : max(day + 1, LEARNING_DAYS)]
        return np.isfinite(days).any(axis=1).mean(axis=0) > 0.5

    def time(self, days: float) -> pd.Timestamp | pd.Timedelta:
        return self.origin + pd.Timedelta(minutes=round(days * HOURS * 60))


def hourly_record(series: Series, solver: SteeredSolver, routine: DiurnalBaseline) -> HourlyRecord:
    """Average each logger by the hour, and leave out what cannot be right."""
    network = solver.network
    require_nodes(series.values.columns, network, series.name)
    origin, times = _clock(series)
    days = _whole_days(series, times)
    notes: list[str] = []
    outages: list[Outage] = []
    steady = steady_meters(network, routine)

    def cleaned(table: pd.DataFrame, is_flow: bool) -> dict[str, Readings]:
        loggers = {}
        for name, column in table.items():
            values = column.to_numpy(float)
            kept = np.isfinite(values) & (times < days * DAY)
            if is_flow:
                may_be_zero, rests_within = name not in steady, 0.0
            else:
                kind = network.node_kinds[network.node_index(str(name))]
                may_be_zero, rests_within = kind == "tank", RESTS_WITHIN[kind]
            good, found = without_outages(
                str(name),
                times[kept],
                values[kept],
                may_be_zero=may_be_zero,
                rests_within=rests_within,
            )
            outages.extend(found)
            if good.any():
                loggers[str(name)] = Readings(times[kept][good], values[kept][good])
            else:
                notes.append(f"{name} is left out: it has no readings that can be used.")
        return loggers

    def hourly(loggers: dict[str, Readings]) -> pd.DataFrame:
        means = {name: _hourly_means(each, days) for name, each in loggers.items()}
        return pd.DataFrame(means, index=HOUR * np.arange(days * HOURS))

    at_nodes = cleaned(series.values, is_flow=False)
    pressures, flows = hourly(at_nodes), hourly(cleaned(series.flows, is_flow=True))
    first = LEARNING_DAYS * HOURS
    pressures = pressures[check_pressures(pressures[:first], network, series.name, notes)]
    flows, wrong_days = check_meters(flows, LEARNING_DAYS, steady, network, routine, notes)
    outages += wrong_days + drop_wrong_pressures(pressures, LEARNING_DAYS, network, routine)
    channels = _channels(network, pressures, flows, series.name, notes)

    columns = [pressures[network.node_ids[junction]] for junction in channels.junctions]
    columns += [flows[name] for name in flows]
    for tank in channels.tanks.tolist():
        times_of_level, levels = at_nodes[network.node_ids[tank]]
        columns.append(_inflows(Readings(times_of_level, solver.volumes(tank, levels)), days))
    heads = np.full((days * HOURS, len(network.node_ids) - network.n_junctions), np.nan)
    for name, readings in cleaned(series.heads, is_flow=False).items():
        heads[:, network.node_index(name) - network.n_junctions] = _hourly_means(readings, days)
    levels = pressures[[network.node_ids[tank] for tank in channels.tanks]].to_numpy()
    values, levels, lags = aligned(np.column_stack(columns), levels, channels)
    heads[:, channels.tanks - network.n_junctions] = levels + network.elevations[channels.tanks]
    by_day, heads_by_day = (table.reshape(days, HOURS, -1) for table in (values, heads))
    return HourlyRecord(channels, by_day, heads_by_day, origin, outages + lags, notes)


def _clock(series: Series) -> tuple[pd.Timestamp | pd.Timedelta, Floats]:
    if series.start is None:
        elapsed = series.values.index.to_numpy(float)
        skipped = elapsed[0] // DAY * DAY
        return pd.Timedelta(seconds=skipped), elapsed - skipped
    start = pd.Timestamp(series.start)
    return start.normalize(), local_seconds(series) + (start - start.normalize()).total_seconds()


def _whole_days(series: Series, times: Floats) -> int:
    """A day is whole once the last reading that it can hold is in."""
    step = float(np.median(np.diff(times))) if len(times) > 1 else 0.0
    days = int((times[-1] + max(step, HOUR / 4)) // DAY)
    is_read = np.isfinite(np.hstack([series.values, series.flows])).any(axis=1)
    if days < LEARNING_DAYS:
        advice = " If its times are not seconds, give --time-unit." * series.time_unit_assumed
        raise InputError(
            f"{series.name}: the record is too short to learn from: it spans "
            f"{duration(times[-1] - times[0])}, and needs {LEARNING_DAYS} days.{advice} "
            "For a day before and a day after a leak, use `leaklab locate`."
        )
    if (filled := len(set(times[is_read & (times < LEARNING_DAYS * DAY)] // DAY))) < _LEAST_DAYS:
        raise InputError(
            f"{series.name}: the first {LEARNING_DAYS} days, from which the model learns, have "
            f"readings on only {filled}. Start the record after the gap."
        )
    if step > DAY / _LEAST_ROWS_A_DAY:
        raise InputError(
            f"{series.name}: a reading every {duration(step)} cannot tell night from day. "
            f"At least {_LEAST_ROWS_A_DAY} a day are needed."
        )
    return days


def _channels(
    network: Network, pressures: pd.DataFrame, flows: pd.DataFrame, name: str, notes: list[str]
) -> Channels:
    nodes = np.array([network.node_index(node) for node in pressures.columns], dtype=int)
    meters = np.array([network.link_index(link) for link in flows.columns], dtype=int)
    is_junction = nodes < network.n_junctions
    channels = Channels(network, nodes[is_junction], meters, nodes[~is_junction])
    if not len(channels.zones):
        raise InputError(f"{network.name} has no demands, so its flows cannot be modelled.")
    if not is_junction.any() and not len(meters):
        raise InputError(" ".join([f"{name}: no pressure or flow can be used.", *notes[:3]]))
    if not len(meters):
        notes.append(
            "Without flows, the demand is estimated from the pressures. This is weaker: a leak "
            "near the inlet can pass for demand, and sizes are rough."
        )
        return channels
    if not is_junction.any():
        notes.append("Without pressures, a leak can be placed only in its zone or district.")
    sources = [n for zone in range(len(channels.zones)) for n in channels.unmetered_sources(zone)]
    if sources:
        listed = ", ".join(f"{network.node_kinds[n]} {network.node_ids[n]}" for n in sources[:8])
        notes.append(
            f"No meter or level shows what comes from {listed}{', ...' * (len(sources) > 8)}. "
            "Leaks in that zone are harder to tell from demand, and their sizes are rough."
        )
    return channels


def _hourly_means(readings: Readings, days: int) -> Floats:
    hours = (readings.times // HOUR).astype(int)
    counts = np.bincount(hours, minlength=days * HOURS)
    sums = np.bincount(hours, readings.values, minlength=days * HOURS)
    return np.divide(sums, counts, out=np.full(len(counts), np.nan), where=counts > 0)


def _inflows(volumes: Readings, days: int) -> Floats:
    """A tank's hourly inflow in m³/s. The last of a day goes on at the rate before it."""
    order = np.argsort(volumes.times, kind="stable")
    times, held = volumes.times[order], volumes.values[order]
    inflows = np.full((days, HOURS), np.nan)
    for day, (first, end) in enumerate(
        np.searchsorted(times, DAY * (np.arange(days)[:, None] + [0, 1]))
    ):
        if end - first > 1:
            near = slice(max(first - 1, 0), end)
            edges = np.clip(day * DAY + HOUR * np.arange(HOURS + 1), *times[near][[0, -1]])
            spans, gains = np.diff(edges), np.diff(np.interp(edges, times[near], held[near]))
            np.divide(gains, spans, out=inflows[day], where=spans > 0)
    return np.where(np.isnan(_hourly_means(volumes, days)), np.nan, inflows.ravel())
