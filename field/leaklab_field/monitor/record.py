"""The record as checked hourly means, and the zones that its flow meters enclose.

No day's values depend on later readings, except that the first `LEARNING_DAYS` are judged together.
"""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from leaklab.arrays import Floats, Integers
from leaklab.errors import InputError
from leaklab.network import Network, State
from leaklab.network.graph import connected_parts
from leaklab.network.inp import node_tags
from leaklab.network.scenarios import HOUR, HOURS_IN_A_DAY, DiurnalBaseline, SteeredSolver
from leaklab_field.estimation.model import DAY
from leaklab_field.estimation.sensitivity import Linearisation, Response
from leaklab_field.monitor import validation
from leaklab_field.monitor.validation import Outage
from leaklab_field.records.columns import require_nodes
from leaklab_field.records.series import Series, duration, local_seconds

WEEK, LEARNING_DAYS = 7, 14  # the noise is first fitted to the learning days, which raise no alarm
_LEAST_DAYS = 7  # of the learning days, that must have readings
_LEAST_ROWS_A_DAY = 6  # to tell night from day
_DAY_END_MARGIN = HOUR / 4  # s, or the record's step if longer, by which its last day may end early
_IN_USE_DAYS = 2 * LEARNING_DAYS  # on most of which a channel in use has had readings
_MOST_LISTED = 8  # sources in a note
_DISTRICT_TAG = re.compile(r"DMA-0*([1-9][0-9]{0,8})", re.IGNORECASE)  # as `partition` writes it


class _Logger(NamedTuple):
    """One logger's values, without its gaps."""

    times: Floats  # s after the first midnight, by the local clock
    values: Floats


@dataclass(frozen=True, eq=False)
class Channels:
    """What is measured: pressures, then flows, then the inflow of each logged tank."""

    network: Network
    junctions: Integers
    meters: Integers  # links
    tanks: Integers

    @cached_property
    def names(self) -> list[str]:
        nodes, links = np.array(self.network.node_ids), np.array(self.network.link_ids)
        return [str(n) for n in (*nodes[self.junctions], *links[self.meters], *nodes[self.tanks])]

    @cached_property
    def kinds(self) -> NDArray[np.str_]:
        counts = [len(self.junctions), len(self.meters), len(self.tanks)]
        return np.repeat(["pressure", "flow", "level"], counts)

    @cached_property
    def zone_of_node(self) -> Integers:
        """Each node's zone, counted from 0; -1 where the meters enclose no customer."""
        network = self.network
        unmetered = network.initially_open | network.controlled | (network.link_kinds == "pump")
        unmetered[self.meters] = False
        part = connected_parts(network, unmetered)
        served = np.bincount(part, network.base_demands > 0) > 0
        return np.where(served, np.cumsum(served) - 1, -1)[part]

    @cached_property
    def district_of_node(self) -> Integers:
        """Each node's district, by its tag; 0 where it has none."""
        districts = tagged_districts(self.network)
        return np.array([districts.get(node, 0) for node in self.network.node_ids])

    @cached_property
    def zones(self) -> NDArray[np.bool_]:
        """(zones, junctions): which lie in which."""
        of_junction = self.zone_of_node[: self.network.n_junctions]
        return np.equal.outer(np.arange(of_junction.max() + 1), of_junction)

    @cached_property
    def balances(self) -> Floats:
        """(zones, channels): 1 for a channel that brings water to a zone, -1 for one that takes."""
        inside = np.equal.outer(np.arange(len(self.zones)), self.zone_of_node).astype(float)
        first, second = self.network.link_nodes[self.meters].T
        pressures = np.zeros((len(inside), len(self.junctions)))
        return np.hstack([pressures, inside[:, second] - inside[:, first], -inside[:, self.tanks]])

    def unmetered_sources(self, zone: int) -> list[int]:
        """The reservoirs and tanks that feed a zone past every meter."""
        sources = range(self.network.n_junctions, len(self.zone_of_node))
        return [n for n in sources if self.zone_of_node[n] == zone and n not in self.tanks]

    def zone_name(self, zone: int) -> str:
        """Name a zone by the meters at its boundary."""
        if zone < 0:
            return "the mains without customers"
        bounds = np.flatnonzero((self.balances[zone] != 0) & (self.kinds == "flow"))
        if len(self.zones) == 1 or not len(bounds):
            return "the whole network" if len(self.zones) == 1 else "the part without meters"
        return "within the meters " + ", ".join(self.names[channel] for channel in bounds)

    def read(self, state: State) -> Floats:
        """What the channels show in a state, in m and m³/s."""
        parts = state.pressures[self.junctions], state.flows[self.meters]
        return np.concatenate([*parts, state.outflows[self.tanks]])

    def response(self, linear: Linearisation) -> Response:
        """The Jacobians of the channels, for outflows, head losses and held heads."""
        links, signs = self._flow_terms
        heads, flows = linear.response(self.junctions), linear.flow_response(links)
        return Response(
            np.vstack([heads.outflow, signs @ flows.outflow]),
            np.vstack([heads.head_loss, signs @ flows.head_loss]),
            np.vstack([heads.held_head, signs @ flows.held_head]),
        )

    def through(self, links: Integers) -> Floats:
        """(channels of flow, links): what each counts of a flow that is forced through a link."""
        counted, signs = self._flow_terms
        return signs @ np.equal.outer(counted, links)

    @cached_property
    def _flow_terms(self) -> tuple[Integers, Floats]:
        """Some links, and the signs with which each channel of flow sums their flows."""
        first, second = self.network.link_nodes.T
        metered = np.equal.outer(self.meters, np.arange(len(first)))
        filling = np.equal.outer(self.tanks, second).astype(float) - np.equal.outer(
            self.tanks, first
        )
        signs = np.vstack([metered, filling])
        links = np.flatnonzero(signs.any(axis=0))
        return links, signs[:, links]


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
        days = self.values[max(day + 1 - _IN_USE_DAYS, 0) : max(day + 1, LEARNING_DAYS)]
        return np.isfinite(days).any(axis=1).mean(axis=0) > 0.5

    def time(self, days: float) -> pd.Timestamp | pd.Timedelta:
        return self.origin + pd.Timedelta(minutes=round(days * HOURS_IN_A_DAY * 60))


def hourly_record(series: Series, solver: SteeredSolver, usual: DiurnalBaseline) -> HourlyRecord:
    """Average each logger by the hour, and leave out what cannot be right."""
    network = solver.network
    require_nodes(series.values.columns, network, series.name)
    origin, times = _clock(series)
    days = _whole_days(series, times)
    notes: list[str] = []
    outages: list[Outage] = []
    steady = validation.steady_meters(network, usual)

    def cleaned(table: pd.DataFrame, is_flow: bool) -> dict[str, _Logger]:
        loggers = {}
        for name, column in table.items():
            values = column.to_numpy(float)
            kept = np.isfinite(values) & (times < days * DAY)
            if is_flow:
                may_be_zero, rests_within = name not in steady, 0.0
            else:
                kind = network.node_kinds[network.node_index(str(name))]
                may_be_zero, rests_within = kind == "tank", validation.RESTS_WITHIN[kind]
            at, values = times[kept], values[kept]
            good, found = validation.without_outages(
                str(name), at, values, may_be_zero=may_be_zero, rests_within=rests_within
            )
            outages.extend(found)
            if good.any():
                loggers[str(name)] = _Logger(at[good], values[good])
            else:
                notes.append(f"{name} is left out: it has no readings that can be used.")
        return loggers

    def hourly(loggers: dict[str, _Logger]) -> pd.DataFrame:
        means = {name: _hourly_means(each, days) for name, each in loggers.items()}
        return pd.DataFrame(means, index=HOUR * np.arange(days * HOURS_IN_A_DAY))

    at_nodes = cleaned(series.values, is_flow=False)
    pressures, flows = hourly(at_nodes), hourly(cleaned(series.flows, is_flow=True))
    first = pressures[: LEARNING_DAYS * HOURS_IN_A_DAY]
    pressures = pressures[validation.check_pressures(first, network, series.name, notes)]
    flows, wrong = validation.check_meters(flows, LEARNING_DAYS, steady, network, usual, notes)
    outages += wrong + validation.drop_wrong_pressures(pressures, LEARNING_DAYS, network, usual)
    channels = _channels(network, pressures, flows, series.name, notes)

    columns = [pressures[network.node_ids[junction]] for junction in channels.junctions]
    columns += [flows[name] for name in flows]
    for tank in channels.tanks.tolist():
        times_of_level, levels = at_nodes[network.node_ids[tank]]
        columns.append(_inflows(_Logger(times_of_level, solver.volumes(tank, levels)), days))
    heads = np.full((days * HOURS_IN_A_DAY, len(network.node_ids) - network.n_junctions), np.nan)
    for name, readings in cleaned(series.heads, is_flow=False).items():
        heads[:, network.node_index(name) - network.n_junctions] = _hourly_means(readings, days)
    levels = pressures[[network.node_ids[tank] for tank in channels.tanks]].to_numpy()
    values = np.column_stack(columns)
    values, levels, lags = validation.align_clocks(values, levels, channels.names, channels.kinds)
    heads[:, channels.tanks - network.n_junctions] = levels + network.elevations[channels.tanks]
    by_day, heads_by_day = (table.reshape(days, HOURS_IN_A_DAY, -1) for table in (values, heads))
    return HourlyRecord(channels, by_day, heads_by_day, origin, outages + lags, notes)


def tagged_districts(network: Network) -> dict[str, int]:
    """The district of each node that has one. As in EPANET, a node's last tag counts."""
    tags = {node: _DISTRICT_TAG.fullmatch(tag) for node, tag in node_tags(network).items()}
    return {node: int(tag[1]) for node in network.node_ids if (tag := tags.get(node))}


def _clock(series: Series) -> tuple[pd.Timestamp | pd.Timedelta, Floats]:
    """The midnight before the first reading, and each row's seconds after it."""
    if series.start is None:
        elapsed = series.values.index.to_numpy(float)
        skipped = elapsed[0] // DAY * DAY
        return pd.Timedelta(seconds=skipped), elapsed - skipped
    start = pd.Timestamp(series.start)
    return start.normalize(), local_seconds(series) + (start - start.normalize()).total_seconds()


def _whole_days(series: Series, times: Floats) -> int:
    """Count the days whose last reading is in, and refuse a record too short or sparse."""
    step = float(np.median(np.diff(times))) if len(times) > 1 else 0.0
    days = int((times[-1] + max(step, _DAY_END_MARGIN)) // DAY)
    is_read = np.isfinite(np.hstack([series.values, series.flows])).any(axis=1)
    if days < LEARNING_DAYS:
        advice = " If its times are not seconds, give --time-unit."
        raise InputError(
            f"{series.name}: the record is too short to learn from: it spans "
            f"{duration(times[-1] - times[0])}, and needs {LEARNING_DAYS} days."
            f"{advice if series.time_unit_assumed else ''} "
            "For a day before and a day after a leak, use `leaklab locate`."
        )
    filled = len(set(times[is_read & (times < LEARNING_DAYS * DAY)] // DAY))
    if filled < _LEAST_DAYS:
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
        named = [f"{network.node_kinds[n]} {network.node_ids[n]}" for n in sources]
        listed = ", ".join(named[:_MOST_LISTED]) + (", ..." if len(named) > _MOST_LISTED else "")
        notes.append(
            f"No meter or level shows what comes from {listed}. "
            "Leaks in that zone are harder to tell from demand, and their sizes are rough."
        )
    return channels


def _hourly_means(readings: _Logger, days: int) -> Floats:
    hours = (readings.times // HOUR).astype(int)
    counts = np.bincount(hours, minlength=days * HOURS_IN_A_DAY)
    sums = np.bincount(hours, readings.values, minlength=days * HOURS_IN_A_DAY)
    return np.divide(sums, counts, out=np.full(len(counts), np.nan), where=counts > 0)


def _inflows(volumes: _Logger, days: int) -> Floats:
    """A tank's hourly inflow in m³/s. A day's last hour uses no reading after midnight."""
    order = np.argsort(volumes.times, kind="stable")
    times, held = volumes.times[order], volumes.values[order]
    inflows = np.full((days, HOURS_IN_A_DAY), np.nan)
    for day, (first, end) in enumerate(pairwise(np.searchsorted(times, DAY * np.arange(days + 1)))):
        if end - first > 1:
            near = slice(max(first - 1, 0), end)
            edges = np.clip(day * DAY + HOUR * np.arange(HOURS_IN_A_DAY + 1), *times[near][[0, -1]])
            spans, gains = np.diff(edges), np.diff(np.interp(edges, times[near], held[near]))
            np.divide(gains, spans, out=inflows[day], where=spans > 0)
    return np.where(np.isnan(_hourly_means(volumes, days)), np.nan, inflows.ravel())
