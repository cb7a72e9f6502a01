"""Cut the readings and their baseline from one record, on like days of the week."""

from dataclasses import replace
from datetime import date, datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from leaklab._arrays import Floats
from leaklab.errors import InputError
from leaklab.network import Network
from leaklab.series import Series
from leaklab.series.record import local_seconds

_WEEK = 168  # h
_ENOUGH = 0.75  # of the readings' hours, up to a day's, that need their like in the baseline


def split_record(
    series: Series, since: str | date, network: Network
) -> tuple[Series, Series, list[str]]:
    """Up to a week from `since`, the same hours before it, and a note if the days are unlike."""
    moment, name = _parse(since), series.name or "the record"
    if series.start is None:
        raise InputError(
            f"{name}: --since needs dates in local time, and this record has none. Give dated "
            "readings (with --timezone, if they are in UTC), or two files and --baseline."
        )
    local = local_seconds(series)
    hours = np.floor((local - (moment - series.start).total_seconds()) / 3600).astype(int)
    loggers = [node for node in series.values if node in network.junction_ids]
    read = series.values[loggers or series.values.columns].notna().any(axis=1).to_numpy()
    if not read.any():
        raise InputError(f"{name} holds no pressures.")
    before = np.unique(hours[read & (hours < 0)])
    after = np.unique(hours[read & (hours >= 0) & (hours < _WEEK)])
    if not (len(before) and len(after)):
        first, last = (_shown(series.start + timedelta(seconds=s)) for s in local[read][[0, -1]])
        lacking = "in the week after" if len(before) else "before"
        raise InputError(
            f"--since {_shown(moment)}: {name} has no pressures {lacking} that time. "
            f"They run from {first} to {last}."
        )
    after, before, remark = _like_hours(moment, after, before)
    readings, baseline = (
        _rows(series, series.start, local, np.isin(hours, chosen), f"{name} {word} --since")
        for chosen, word in ((after, "after"), (before, "before"))
    )
    return readings, baseline, [f"{name}: {remark}"] if remark else []


def _parse(since: str | date) -> datetime:
    try:
        moment = datetime.fromisoformat(str(since).strip())
    except ValueError:
        raise InputError(
            f"--since takes a date and a time such as 2025-03-14T06:30, or a date, not {since!r}."
        ) from None
    if moment.tzinfo:
        raise InputError(f"--since {since}: give the record's local time, with no offset or zone.")
    return moment


def _like_hours(
    moment: datetime, after: NDArray[np.int_], before: NDArray[np.int_]
) -> tuple[NDArray[np.int_], NDArray[np.int_], str]:
    """Of the hours `after` and `before` `moment`, those to compare, and what sets them apart."""

    def at_weekend(hours: NDArray[np.int_]) -> NDArray[np.bool_]:
        return (moment.weekday() + (moment.hour + hours) // 24) % 7 >= 5

    lacking = "it lacks the same days of an earlier week, so"
    choices = (
        ((7, 14), True, ""),
        (range(1, 7), True, f"{lacking} the baseline is from {{}} earlier."),
        (range(1, 7), False, f"{lacking} working days are compared with a weekend, {{}} apart."),
    )
    for lags, alike, remark in choices:
        for days in lags:
            earlier = after - 24 * days
            paired = np.isin(earlier, before)
            if alike:
                paired &= at_weekend(after) == at_weekend(earlier)
            if paired.sum() >= _ENOUGH * min(len(after), 24):
                apart = f"{days} day{'s' * (days > 1)}"
                return after[paired], earlier[paired], remark.format(apart)
    remark = "it lacks the same hours of an earlier day, so the last ones before are the baseline."
    return after[after < after[0] + 24], before[before > before[-1] - 24], remark


def _rows(
    series: Series, start: datetime, local: Floats, rows: NDArray[np.bool_], name: str
) -> Series:
    first, last = local[rows][[0, -1]]
    times = series.values.index[rows]
    ahead = first - (times[0] - series.values.index[0])
    return replace(
        series,
        values=series.values[rows],
        flows=series.flows.reindex(times),
        heads=series.heads.reindex(times),
        start=start + timedelta(seconds=first),
        end=start + timedelta(seconds=last),
        name=name,
        notes=(),
        clock_changes=tuple((at, by - ahead) for at, by in series.clock_changes if at > times[0]),
    )


def _shown(moment: datetime) -> str:
    return moment.isoformat(" ", "minutes")
