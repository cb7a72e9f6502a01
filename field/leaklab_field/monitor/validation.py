"""Find the loggers whose clocks are hours from the others', and move their readings.

Find the loggers that stick, die, or are in the wrong sign or unit.

What is measured in a network, and the zones that its flow meters enclose.
"""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from leaklab.arrays import Floats, Integers
from leaklab.network import Network, State
from leaklab.network.graph import connected_parts, distances
from leaklab.network.inp import numbered_rows
from leaklab.network.scenarios import HOUR, HOURS, DiurnalBaseline
from leaklab_field.estimation.model import DAY, simulate_extended_period
from leaklab_field.estimation.plausibility import implausible_sensors
from leaklab_field.estimation.sensitivity import Linearisation, Response
from leaklab_field.pressure_units import LIKELY_UNITS, PRESSURE_UNITS

_DISTRICT_TAG = re.compile(r"DMA-0*([1-9][0-9]{0,8})", re.IGNORECASE)  # as `partition` writes it


@dataclass(frozen=True, eq=False)
class Channels:
    """The channels of a record: pressures, then flows, then what each logged tank takes in."""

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
        """0 where a node has none."""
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
        inside = np.equal.outer(np.arange(len(self.zones)), self.zone_of_node) * 1.0
        first, second = self.network.link_nodes[self.meters].T
        pressures = np.zeros((len(inside), len(self.junctions)))
        return np.hstack([pressures, inside[:, second] - inside[:, first], -inside[:, self.tanks]])

    def unmetered_sources(self, zone: int) -> list[int]:
        """The reservoirs and tanks that feed a zone past every meter."""
        sources = range(self.network.n_junctions, len(self.zone_of_node))
        return [n for n in sources if self.zone_of_node[n] == zone and n not in self.tanks]

    def zone_name(self, zone: int) -> str:
        """By the meters at its boundary."""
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

    def respond(self, linear: Linearisation) -> Response:
        """How the channels answer every cause."""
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
        """Some links, and the sums of their flows that the channels of flow are."""
        first, second = self.network.link_nodes.T
        metered = np.equal.outer(self.meters, np.arange(len(first)))
        filling = 1.0 * np.equal.outer(self.tanks, second) - np.equal.outer(self.tanks, first)
        signs = np.vstack([metered, filling])
        links = np.flatnonzero(signs.any(axis=0))
        return links, signs[:, links]


def tagged_districts(network: Network) -> dict[str, int]:
    """The district of each node that has one. As in EPANET, a node's last tag counts."""
    tags = {
        words[1]: _DISTRICT_TAG.fullmatch(words[2])
        for section, _, words in numbered_rows(network.text)
        if section == "TAGS" and len(words) > 2 and words[0].upper() == "NODE"
    }
    return {node: int(tag[1]) for node in network.node_ids if (tag := tags.get(node))}


def pipe_distances(network: Network, links: Integers) -> Floats:
    """(links, all links): in m along the network, from middle to middle."""
    from_ends = distances(network, network.link_nodes[links].ravel())
    to_nodes = from_ends.reshape(len(links), 2, -1).min(axis=1)
    halves = (network.lengths[links, None] + network.lengths) / 2
    away = to_nodes[:, network.link_nodes].min(axis=2) + halves
    away[np.arange(len(links)), links] = 0
    return away


_STUCK_SECONDS, _STUCK_ROWS = 6 * HOUR, 6
_LIVELY = 0.3  # the share of its readings in which a logger must usually change, to be missed
# m from its extremes, within which a node's logger may rest: a tank can stay full.
RESTS_WITHIN = {"junction": -np.inf, "tank": 0.05, "reservoir": np.inf}
_WRONG_UNIT = 2.5  # times the model's flow, or that share of it; L/s and m³/h differ by 3.6
_OTHER_UNITS = (*LIKELY_UNITS.values(), PRESSURE_UNITS["mbar"])  # m
_FAR_OFF = 10.0  # m


class Outage(NamedTuple):
    """A time in which a logger was plainly wrong."""

    sensor: str
    kind: str  # stuck, zero, clock, sign or unit
    start: float  # days
    end: float | None  # None while it lasts
    size: float | None = None  # hours by which a clock is ahead


def without_outages(
    sensor: str, times: Floats, values: Floats, *, may_be_zero: bool, rests_within: float
) -> tuple[NDArray[np.bool_], list[Outage]]:
    """Which readings are good. A run of one value is judged at the end of each day.

    A pump may stop and a tank stay full. So a run is no fault at zero if the logger `may_be_zero`,
    nor at another value that is `rests_within` of the logger's extremes.
    """
    good, outages = np.ones(len(values), dtype=bool), []
    changed = np.diff(values, prepend=np.nan) != 0
    edges = np.r_[np.flatnonzero(changed), len(values)]
    changes = np.cumsum(changed)
    for run in np.flatnonzero(np.diff(edges) >= _STUCK_ROWS):
        first, end = edges[run : run + 2]
        value, known = (
            values[first],
            max(times[first] + _STUCK_SECONDS, times[first + _STUCK_ROWS - 1]),
        )
        if times[end - 1] < known:
            continue
        moving = values[:first] != 0
        is_lively = first < _STUCK_ROWS or changes[first - 1] >= _LIVELY * moving.sum()
        lowest, highest = np.quantile(values[: first + 1], [0.01, 0.99])
        margin = 0.02 * (highest - lowest) + rests_within
        is_stuck = is_lively and lowest + margin < value < highest - margin
        if not (is_stuck if value else not may_be_zero):
            continue
        good[first:end] = times[first:end] < known // DAY * DAY
        until = times[end] / DAY if end < len(values) else None
        outages.append(Outage(sensor, "stuck" if value else "zero", times[first] / DAY, until))
    return good, outages


def check_pressures(
    pressures: pd.DataFrame, network: Network, name: str, notes: list[str]
) -> list[str]:
    """The sensors that may be this network's pressures in m. If most are not, refuse them all."""
    known = pressures.dropna(axis="columns", how="all")
    faults = (
        implausible_sensors(known, simulate_extended_period(network, 1), name) if known.size else {}
    )
    notes += [f"{sensor} is left out: {cause}." for sensor, cause in faults.items()]
    return [sensor for sensor in pressures.columns if sensor not in faults]


class _Agreement(NamedTuple):
    """Of a meter's readings over some time with the model's flow."""

    ratio: float  # of the high flows
    swing: float  # the ratio of the standard deviations
    is_reversed: bool


def check_meters(
    flows: pd.DataFrame,
    first_days: int,
    steady: set[str],
    network: Network,
    routine: DiurnalBaseline,
    notes: list[str],
) -> tuple[pd.DataFrame, list[Outage]]:
    """The meters that can be used, signed as in EPANET, without their days in another sign or unit.

    The first days together say whether a meter is left out or turned round. Only those that are
    `steady` can then be judged day by day.
    """
    flows, outages = flows.copy(), []
    for name in list(flows):
        link, first = network.link_index(name), flows[name].to_numpy()[: first_days * HOURS]
        running = routine.running_flows[link]
        modelled = np.array([state.flows[link] for state in routine.states])
        # Only a flow that the model is sure of can show a meter to be wrong.
        if np.nan_to_num(first).any() and running >= 0.05 * routine.demands.sum(axis=1).mean():
            ratio, _, is_reversed = _agreement(first, modelled, running)
            if not 1 / _WRONG_UNIT < ratio < _WRONG_UNIT:
                del flows[name]
                notes.append(
                    f"The meter {name} is left out: it reads {ratio:.3g} times the model's flow. "
                    "Check its unit, its link, and the model's demands."
                )
                continue
            if is_reversed:
                flows[name] *= -1
                ends = " to ".join(network.node_ids[node] for node in network.link_nodes[link])
                notes.append(
                    f"The meter {name} has the wrong sign, and is turned round: EPANET counts a "
                    f"flow from {ends} as positive."
                )
        if name in steady:
            outages += _drop_wrong_days(flows, name, modelled, running)
    return flows, outages


def _drop_wrong_days(
    flows: pd.DataFrame, name: str, modelled: Floats, running: float
) -> list[Outage]:
    """A leak may raise a meter's flow as another unit does, but leaves its swing alone."""
    by_day = flows[name].to_numpy().reshape(-1, HOURS)
    days = pd.DataFrame([_agreement(day, modelled, running) for day in by_day])
    counts = np.isfinite(by_day).sum(axis=1)
    is_whole = counts >= 0.6 * np.maximum.accumulate(counts).clip(min=_STUCK_ROWS)
    sizes = days[["ratio", "swing"]]
    is_scaled = (sizes > _WRONG_UNIT).all(axis=1) | (sizes < 1 / _WRONG_UNIT).all(axis=1)
    is_reversed = days.is_reversed & (days.ratio > 1 / _WRONG_UNIT)
    return [
        *_drop_days(flows, name, "sign", is_reversed & is_whole),
        *_drop_days(flows, name, "unit", is_scaled & is_whole),
    ]


def _agreement(hourly: Floats, modelled: Floats, running: float) -> _Agreement:
    """`running` is the link's flow when it is open, for one that mostly rests in the model."""
    read = hourly[np.isfinite(hourly)]
    if not read.any():
        return _Agreement(0.0, 0.0, is_reversed=False)
    usual = np.quantile(np.abs(modelled), 0.9) or running
    is_one_way = abs(modelled.sum()) > 0.9 * np.abs(modelled).sum()
    return _Agreement(
        float(np.quantile(np.abs(read[read != 0]), 0.9) / usual),
        float(read.std() / (modelled.std() + 1e-12)),
        bool(is_one_way and np.sign(modelled.sum()) * read.sum() < -0.9 * np.abs(read).sum()),
    )


def steady_meters(network: Network, routine: DiurnalBaseline) -> set[str]:
    """The links that, in the model, always carry a fair share of the demand in one direction."""
    flows = np.array([state.flows * state.link_open for state in routine.states])
    least = 0.02 * routine.demands.sum(axis=1).mean()
    is_steady = (flows > least).all(axis=0) | (flows < -least).all(axis=0)
    is_steady &= ~network.controlled & (network.link_kinds != "pump")
    return set(np.array(network.link_ids)[is_steady].tolist())


def drop_wrong_pressures(
    pressures: pd.DataFrame, first_days: int, network: Network, routine: DiurnalBaseline
) -> list[Outage]:
    """Blank the days on which a few loggers are in another unit than at first, or than the model.

    A day's highest pressure tells, since neither demand nor a leak moves it much.
    """
    modelled = np.max([state.pressures for state in routine.states], axis=0)
    names = [name for name in pressures.columns if network.node_index(name) < network.n_junctions]
    days = pressures[names].groupby(pressures.index // DAY).max()
    usual = days[:first_days].median().fillna(pd.Series(modelled, network.node_ids)[names])
    is_unit = np.any([abs(days * unit / usual - 1) < 0.07 for unit in _OTHER_UNITS], axis=0)
    is_off = (abs(days - usual) > _FAR_OFF) & is_unit
    is_off.loc[is_off.sum(axis=1) > days.count(axis=1) / 2] = False  # the supply has changed
    return [each for name in names for each in _drop_days(pressures, name, "unit", is_off[name])]


def _drop_days(hourly: pd.DataFrame, name: str, kind: str, wrong: pd.Series) -> list[Outage]:
    hourly.loc[wrong.to_numpy().repeat(HOURS), name] = np.nan
    edges = np.flatnonzero(np.diff(wrong.to_numpy(), prepend=False, append=False)).tolist()
    spans = zip(edges[::2], edges[1::2], strict=True)
    return [Outage(name, kind, start, end if end < len(wrong) else None) for start, end in spans]


_LAGS = (0, -1, 1, -2, 2)  # hours
_LAG_DAYS = 3
_ALIKE = 0.9  # the correlation of two channels that keep one clock


def aligned(
    values: Floats, levels: Floats, channels: Channels
) -> tuple[Floats, Floats, list[Outage]]:
    """Hourly channels and tank levels on the clock of most pressures, and the lags that it took."""
    is_pressure = channels.kinds == "pressure"
    if len(channels.names) < 2:
        return values, levels, []
    lags = np.zeros(len(channels.names), dtype=int)
    outages: list[Outage] = []
    tables = [values.copy(), levels.copy()]
    changes = np.diff(values, axis=0, prepend=np.nan)
    open_since: dict[int, int] = {}
    for day in range(len(values) // HOURS):
        end = max(day + 1, _LAG_DAYS) * HOURS
        left = _unexplained(changes[end - _LAG_DAYS * HOURS : end], is_pressure & (lags == 0))
        best, each = left.argmin(axis=0), np.arange(len(lags))
        now = left[[_LAGS.index(lag) for lag in lags], each]
        for channel in np.flatnonzero(left[best, each] < np.minimum(now / 3, 0.3)).tolist():
            if channel in open_since:
                at = open_since.pop(channel)
                outages[at] = outages[at]._replace(end=day)
            if lag := _LAGS[best[channel]]:
                open_since[channel] = len(outages)
                outages.append(Outage(channels.names[channel], "clock", day, None, lag))
            lags[channel] = lag
        hours = np.arange(day * HOURS, (day + 1) * HOURS)
        for table, raw, own in zip(
            tables, (values, levels), (lags, lags[channels.kinds == "level"]), strict=True
        ):
            for column in np.flatnonzero(own):
                source = hours + own[column]
                known = (source >= 0) & (source <= hours[-1])
                table[hours, column] = np.where(known, raw[source * known, column], np.nan)
    return tables[0], tables[1], outages


def _unexplained(changes: Floats, is_guide: NDArray[np.bool_]) -> Floats:
    """(lags, channels): the share of each one's hourly changes that the guides do not share."""
    changes = np.nan_to_num(changes)
    changes /= np.linalg.norm(changes, axis=0) + 1e-12
    guides = changes[:, is_guide] if is_guide.any() else changes[:, :1]
    # The largest group that agrees, since a mean over two clocks would fit neither.
    typical = guides[:, ((changes.T @ guides) ** 4).sum(axis=0).argmax()]
    common = guides @ (typical @ guides > _ALIKE)
    common /= np.linalg.norm(common) + 1e-12
    return np.array([1 - (common @ np.roll(changes, -lag, axis=0)) ** 2 for lag in _LAGS])
