"""Find the loggers that stick, die, or are in the wrong sign or unit."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from leaklab._arrays import Floats
from leaklab.network import Network
from leaklab.network.steering import HOUR, HOURS, Routine
from leaklab.sensors.location.screening import implausible_sensors
from leaklab.sensors.operation import DAY, simulate_operation

_STUCK_SECONDS, _STUCK_ROWS = 6 * HOUR, 6
_LIVELY = 0.3  # the share of its readings in which a logger must usually change, to be missed
_FULL = 0.05  # m, within which a level is at its extreme
_WRONG_UNIT = 2.5  # times the model's flow, or that share of it; L/s and m³/h differ by 3.6
_IN_A_METRE = (1.422, 3.281, 9.807, 0.09807, 98.07)  # psi, ft, kPa, bar and mbar
_FAR_OFF = 10.0  # m


class Outage(NamedTuple):
    """A time in which a logger was plainly wrong."""

    sensor: str
    kind: str  # stuck, zero, clock, sign or unit
    start: float  # days
    end: float | None  # None while it lasts
    size: float | None = None  # hours by which a clock is ahead


def without_outages(
    sensor: str, times: Floats, values: Floats, kind: str
) -> tuple[NDArray[np.bool_], list[Outage]]:
    """Which readings are good. A run of one value is judged at the end of each day.

    `kind` is that of the logger's node, or flow, or steady flow if it never rests in the model.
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
        may_rest = kind in ("flow", "tank") or (kind != "junction" and value != 0)
        at_rest = may_rest and (value == 0 or not is_inside)
        is_dead = value == 0 and not may_rest
        if not is_dead and (not is_lively or at_rest or kind == "reservoir"):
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


def steady_meters(network: Network, routine: Routine) -> set[str]:
    """The links that, in the model, always carry a fair share of the demand in one direction."""
    flows = np.array([state.flows * state.link_open for state in routine.states])
    least = 0.02 * routine.demands.sum(axis=1).mean()
    is_steady = (flows > least).all(axis=0) | (flows < -least).all(axis=0)
    is_steady &= ~network.controlled & (network.link_kinds != "pump")
    return set(np.array(network.link_ids)[is_steady].tolist())


def drop_wrong_flows(flows: pd.DataFrame, network: Network, routine: Routine) -> list[Outage]:
    """Blank the days on which a meter has another sign or unit. A leak leaves its swing alone."""
    outages = []
    for name in sorted(steady_meters(network, routine) & set(flows.columns)):
        modelled = np.array([state.flows[network.link_index(name)] for state in routine.states])
        days = flows[name].groupby(flows.index // DAY)
        is_whole = days.count() >= 0.6 * days.count().cummax().clip(lower=_STUCK_ROWS)
        level = days.mean() / modelled.mean()
        swing = days.std() / (modelled.std() + 1e-12)
        is_scaled = (np.minimum(level, swing) > _WRONG_UNIT) | (
            np.maximum(level.abs(), swing) < 1 / _WRONG_UNIT
        )
        outages += _drop_days(flows, name, "sign", is_whole & (level < -1 / _WRONG_UNIT))
        outages += _drop_days(flows, name, "unit", is_whole & is_scaled)
    return outages


def drop_wrong_pressures(
    pressures: pd.DataFrame, first_days: int, network: Network, routine: Routine
) -> list[Outage]:
    """Blank the days on which a few loggers are in another unit than at first, or than the model.

    A day's highest pressure tells, since neither demand nor a leak moves it much.
    """
    modelled = np.max([state.pressures for state in routine.states], axis=0)
    names = [name for name in pressures.columns if network.node_index(name) < network.n_junctions]
    days = pressures[names].groupby(pressures.index // DAY).max()
    usual = days[:first_days].median().fillna(pd.Series(modelled, network.node_ids)[names])
    is_unit = np.any([abs(days / usual / factor - 1) < 0.07 for factor in _IN_A_METRE], axis=0)
    is_off = (abs(days - usual) > _FAR_OFF) & is_unit
    is_off.loc[is_off.sum(axis=1) > days.count(axis=1) / 2] = False  # the supply has changed
    return [each for name in names for each in _drop_days(pressures, name, "unit", is_off[name])]


def _drop_days(hourly: pd.DataFrame, name: str, kind: str, wrong: pd.Series) -> list[Outage]:
    hourly.loc[wrong.to_numpy().repeat(HOURS), name] = np.nan
    edges = np.flatnonzero(np.diff(wrong.to_numpy(), prepend=False, append=False)).tolist()
    spans = zip(edges[::2], edges[1::2], strict=True)
    return [Outage(name, kind, start, end if end < len(wrong) else None) for start, end in spans]
