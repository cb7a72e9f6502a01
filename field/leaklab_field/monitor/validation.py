"""Data validation: find loggers that stick, read zero, or have the wrong sign, unit or clock."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from leaklab.arrays import Floats, Integers
from leaklab.network import Network
from leaklab.network.scenarios import HOUR, HOURS_IN_A_DAY, DiurnalBaseline
from leaklab_field.estimation.model import DAY, simulate_extended_period
from leaklab_field.estimation.plausibility import implausible_sensors
from leaklab_field.pressure_units import LIKELY_UNITS, PRESSURE_UNITS

_STUCK_SECONDS, _STUCK_ROWS = 6 * HOUR, 6  # a logger is stuck after both, with one value
_CHANGE_SHARE = 0.3  # of its earlier readings, in which a logger must have changed, to be stuck
_EXTREMES, _EXTREME_MARGIN = (0.01, 0.99), 0.02  # a logger's quantiles; of the range between them
# m from its extremes, within which a node's logger may rest: a tank can stay full.
RESTS_WITHIN = {"junction": -np.inf, "tank": 0.05, "reservoir": np.inf}
_WRONG_UNIT = 2.5  # times the model's flow, or that share of it; L/s and m³/h differ by 3.6
_OTHER_UNITS = (*LIKELY_UNITS.values(), PRESSURE_UNITS["mbar"])  # m
_FAR_OFF, _UNIT_MATCH = 10.0, 0.07  # m from the usual pressure; the relative error in another unit
_CHECKED_FLOW = 0.05  # of the demand, that a link must carry when open for its meter to be checked
_STEADY_FLOW = 0.02  # of the demand, that it must always carry to be checked day by day
_HIGH_FLOW = 0.9  # the quantile of a meter's flows that is compared with the model's
_ONE_WAY = 0.9  # the net flow over the gross, above which a flow has one direction
_WHOLE_DAY = 0.6  # of a meter's most readings in a day, that a day needs to be judged
_LAGS, _LAG_DAYS = (0, -1, 1, -2, 2), 3  # hours by which a clock may be off; days that judge it
_SAME_CLOCK = 0.9  # the correlation of two channels that keep one clock
_LAG_GAIN, _LAG_MISFIT = 3, 0.3  # a new lag must cut the misfit by this factor, and to below this


class Outage(NamedTuple):
    """A period in which a logger was plainly wrong."""

    sensor: str
    kind: str  # stuck, zero, clock, sign or unit
    start: float  # days
    end: float | None  # None while it lasts
    size: float | None = None  # hours by which a clock is ahead


def without_outages(
    sensor: str, times: Floats, values: Floats, *, may_be_zero: bool, rests_within: float
) -> tuple[NDArray[np.bool_], list[Outage]]:
    """Mark the good readings, by a flat-line test that is made at the end of each day.

    A pump may stop and a tank may stay full. So a run of zeros is no fault if `may_be_zero`, nor is
    a run of another value that is within `rests_within` of the logger's extremes.
    """
    good, outages = np.ones(len(values), dtype=bool), []
    changed = np.diff(values, prepend=np.nan) != 0
    edges = np.r_[np.flatnonzero(changed), len(values)]
    changes = np.cumsum(changed)
    for run in np.flatnonzero(np.diff(edges) >= _STUCK_ROWS):
        first, end = edges[run : run + 2]
        value = values[first]
        known = max(times[first] + _STUCK_SECONDS, times[first + _STUCK_ROWS - 1])
        if times[end - 1] < known:
            continue
        nonzero = values[:first] != 0
        was_varying = first < _STUCK_ROWS or changes[first - 1] >= _CHANGE_SHARE * nonzero.sum()
        lowest, highest = np.quantile(values[: first + 1], _EXTREMES)
        margin = _EXTREME_MARGIN * (highest - lowest) + rests_within
        is_stuck = was_varying and lowest + margin < value < highest - margin
        is_fault = is_stuck if value else not may_be_zero
        if not is_fault:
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
    if not known.size:
        return list(pressures.columns)
    faults = implausible_sensors(known, simulate_extended_period(network, 1), name)
    notes += [f"{sensor} is left out: {cause}." for sensor, cause in faults.items()]
    return [sensor for sensor in pressures.columns if sensor not in faults]


class _Agreement(NamedTuple):
    """How a meter's readings compare with the model's flow."""

    ratio: float  # of the high flows
    sd_ratio: float  # of the standard deviations
    is_reversed: bool


def check_meters(
    flows: pd.DataFrame,
    first_days: int,
    steady: set[str],
    network: Network,
    baseline: DiurnalBaseline,
    notes: list[str],
) -> tuple[pd.DataFrame, list[Outage]]:
    """The meters that can be used, signed as in EPANET, without their days in another sign or unit.

    The first days together say whether a meter is left out or turned round. Only those that are
    `steady` can then be judged day by day.
    """
    flows, outages = flows.copy(), []
    least = _CHECKED_FLOW * baseline.demands.sum(axis=1).mean()
    for name in list(flows):
        link = network.link_index(name)
        first = flows[name].to_numpy()[: first_days * HOURS_IN_A_DAY]
        running = baseline.running_flows[link]
        modelled = np.array([state.flows[link] for state in baseline.states])
        # Only a flow that the model is sure of can show a meter to be wrong.
        if np.nan_to_num(first).any() and running >= least:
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
    """A leak may raise a meter's flow as another unit does, but leaves its variation alone."""
    by_day = flows[name].to_numpy().reshape(-1, HOURS_IN_A_DAY)
    days = pd.DataFrame([_agreement(day, modelled, running) for day in by_day])
    counts = np.isfinite(by_day).sum(axis=1)
    is_whole = counts >= _WHOLE_DAY * np.maximum.accumulate(counts).clip(min=_STUCK_ROWS)
    sizes = days[["ratio", "sd_ratio"]]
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
    usual = np.quantile(np.abs(modelled), _HIGH_FLOW) or running
    is_one_way = abs(modelled.sum()) > _ONE_WAY * np.abs(modelled).sum()
    return _Agreement(
        float(np.quantile(np.abs(read[read != 0]), _HIGH_FLOW) / usual),
        float(read.std() / (modelled.std() + 1e-12)),
        bool(is_one_way and np.sign(modelled.sum()) * read.sum() < -_ONE_WAY * abs(read).sum()),
    )


def steady_meters(network: Network, baseline: DiurnalBaseline) -> set[str]:
    """The links that, in the model, always carry a fair share of the demand in one direction."""
    flows = np.array([state.flows * state.link_open for state in baseline.states])
    least = _STEADY_FLOW * baseline.demands.sum(axis=1).mean()
    is_steady = (flows > least).all(axis=0) | (flows < -least).all(axis=0)
    is_steady &= ~network.controlled & (network.link_kinds != "pump")
    return set(np.array(network.link_ids)[is_steady].tolist())


def drop_wrong_pressures(
    pressures: pd.DataFrame, first_days: int, network: Network, baseline: DiurnalBaseline
) -> list[Outage]:
    """Blank the days on which a few loggers are in another unit than at first, or than the model.

    The test is on a day's highest pressure, since neither demand nor a leak moves it much.
    """
    modelled = np.max([state.pressures for state in baseline.states], axis=0)
    names = [name for name in pressures.columns if network.node_index(name) < network.n_junctions]
    days = pressures[names].groupby(pressures.index // DAY).max()
    usual = days[:first_days].median().fillna(pd.Series(modelled, network.node_ids)[names])
    is_unit = np.any([abs(days * unit / usual - 1) < _UNIT_MATCH for unit in _OTHER_UNITS], axis=0)
    is_off = (abs(days - usual) > _FAR_OFF) & is_unit
    is_off.loc[is_off.sum(axis=1) > days.count(axis=1) / 2] = False  # the supply has changed
    return [each for name in names for each in _drop_days(pressures, name, "unit", is_off[name])]


def _drop_days(hourly: pd.DataFrame, name: str, kind: str, wrong: pd.Series) -> list[Outage]:
    hourly.loc[wrong.to_numpy().repeat(HOURS_IN_A_DAY), name] = np.nan
    edges = np.flatnonzero(np.diff(wrong.to_numpy(), prepend=False, append=False)).tolist()
    spans = zip(edges[::2], edges[1::2], strict=True)
    return [Outage(name, kind, start, end if end < len(wrong) else None) for start, end in spans]


def align_clocks(
    values: Floats, levels: Floats, names: list[str], kinds: NDArray[np.str_]
) -> tuple[Floats, Floats, list[Outage]]:
    """Move hourly channels and tank levels to the clock of most pressures, by cross-correlation."""
    is_pressure = kinds == "pressure"
    if len(names) < 2:
        return values, levels, []
    lags = np.zeros(len(names), dtype=int)
    outages: list[Outage] = []
    moved_values, moved_levels = values.copy(), levels.copy()
    changes = np.diff(values, axis=0, prepend=np.nan)
    open_since: dict[int, int] = {}
    for day in range(len(values) // HOURS_IN_A_DAY):
        end = max(day + 1, _LAG_DAYS) * HOURS_IN_A_DAY
        misfit = _lag_misfits(
            changes[end - _LAG_DAYS * HOURS_IN_A_DAY : end], is_pressure & (lags == 0)
        )
        best, each = misfit.argmin(axis=0), np.arange(len(lags))
        now = misfit[[_LAGS.index(lag) for lag in lags], each]
        limit = np.minimum(now / _LAG_GAIN, _LAG_MISFIT)
        for channel in np.flatnonzero(misfit[best, each] < limit).tolist():
            if channel in open_since:
                at = open_since.pop(channel)
                outages[at] = outages[at]._replace(end=day)
            if lag := _LAGS[best[channel]]:
                open_since[channel] = len(outages)
                outages.append(Outage(names[channel], "clock", day, None, lag))
            lags[channel] = lag
        _shift_day(moved_values, values, day, lags)
        _shift_day(moved_levels, levels, day, lags[kinds == "level"])
    return moved_values, moved_levels, outages


def _shift_day(moved: Floats, raw: Floats, day: int, lags: Integers) -> None:
    hours = np.arange(day * HOURS_IN_A_DAY, (day + 1) * HOURS_IN_A_DAY)
    for column in np.flatnonzero(lags):
        source = hours + lags[column]
        known = (source >= 0) & (source <= hours[-1])
        moved[hours, column] = np.where(known, raw[source.clip(0, hours[-1]), column], np.nan)


def _lag_misfits(changes: Floats, is_reference: NDArray[np.bool_]) -> Floats:
    """(lags, channels): the share of the hourly changes' variance that the references miss."""
    changes = np.nan_to_num(changes)
    changes /= np.linalg.norm(changes, axis=0) + 1e-12
    references = changes[:, is_reference] if is_reference.any() else changes[:, :1]
    # The largest group that agrees, since a mean over two clocks would fit neither.
    typical = references[:, ((changes.T @ references) ** 4).sum(axis=0).argmax()]
    common = references @ (typical @ references > _SAME_CLOCK)
    common /= np.linalg.norm(common) + 1e-12
    return np.array([1 - (common @ np.roll(changes, -lag, axis=0)) ** 2 for lag in _LAGS])
