"""Find the loggers that stick, die, keep another clock, or are in the wrong sign or unit."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from leaklab._arrays import Floats
from leaklab.network import Network
from leaklab.network.steering import HOUR, HOURS, Routine
from leaklab.sensors.location.screening import implausible_sensors
from leaklab.sensors.monitoring.channels import Channels
from leaklab.sensors.operation import DAY, simulate_operation

_STUCK_SECONDS, _STUCK_ROWS = 6 * HOUR, 6
_LIVELY = 0.3  # the share of its readings in which a logger must usually change, to be missed
_FULL = 0.05  # m, within which a level is at its extreme
_WRONG_UNIT = 2.5  # times the model's flow, or that share of it; L/s and m³/h differ by 3.6
_LAGS = (0, -1, 1, -2, 2)  # hours
_LAG_DAYS = 3


class Outage(NamedTuple):
    """A time in which a logger was plainly wrong."""

    sensor: str
    kind: str  # stuck, zero or clock
    start: float  # days
    end: float | None  # None while it lasts
    size: float | None = None  # hours by which a clock is ahead


def without_outages(
    sensor: str, times: Floats, values: Floats, kind: str
) -> tuple[NDArray[np.bool_], list[Outage]]:
    """Which readings are good. A run of one value is judged at the end of each day.

    `kind` is that of the logger's node, or flow.
    A pump may rest and a tank stay full, so zero flow and a logger's extremes do not count.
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
        margin = 0.02 * (highest - lowest) + _FULL * (kind == "tank")
        is_inside = lowest + margin < value < highest - margin
        at_rest = kind != "junction" and (value == 0 or not is_inside)
        if not is_lively or at_rest:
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
    faults = implausible_sensors(known, simulate_operation(network, 1), name) if known.size else {}
    notes += [f"{sensor} is left out: {cause}." for sensor, cause in faults.items()]
    return [sensor for sensor in pressures.columns if sensor not in faults]


def check_meters(
    flows: pd.DataFrame, network: Network, routine: Routine, notes: list[str]
) -> dict[str, int]:
    """The meters that can be used, each with the sign that makes it agree with EPANET's."""
    signs = {}
    for name in flows.columns:
        link, read = network.link_index(name), flows[name].dropna().to_numpy()
        modelled = np.array([state.flows[link] for state in routine.states])
        signs[name] = 1
        running = routine.running_flows[link]
        # Only a flow that the model is sure of can show a meter to be wrong.
        if not read.any() or running < 0.05 * routine.demands.sum(axis=1).mean():
            continue
        usual = np.quantile(np.abs(modelled), 0.9) or running
        ratio = np.quantile(np.abs(read[read != 0]), 0.9) / usual
        is_one_way = abs(modelled.sum()) > 0.9 * np.abs(modelled).sum()
        if not 1 / _WRONG_UNIT < ratio < _WRONG_UNIT:
            del signs[name]
            notes.append(
                f"The meter {name} is left out: it reads {ratio:.3g} times the model's flow. "
                "Check its unit, its link, and the model's demands."
            )
        elif is_one_way and np.sign(modelled.sum()) * read.sum() < -0.9 * np.abs(read).sum():
            signs[name] = -1
            ends = " to ".join(network.node_ids[node] for node in network.link_nodes[link])
            notes.append(
                f"The meter {name} has the wrong sign, and is turned round: EPANET counts a flow "
                f"from {ends} as positive."
            )
    return signs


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
        left = _unexplained(changes[end - _LAG_DAYS * HOURS : end], is_pressure)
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


def _unexplained(changes: Floats, is_pressure: NDArray[np.bool_]) -> Floats:
    """(lags, channels): the share of each one's hourly changes that the pressures do not share."""
    changes = np.nan_to_num(changes)
    changes /= np.linalg.norm(changes, axis=0) + 1e-12
    guides = changes[:, is_pressure] if is_pressure.any() else changes[:, :1]
    common = np.median(guides, axis=1)
    common /= np.linalg.norm(common) + 1e-12
    return np.array([1 - (common @ np.roll(changes, -lag, axis=0)) ** 2 for lag in _LAGS])
