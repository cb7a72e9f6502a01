"""A time column as seconds that run evenly, also across midnight and a change of summer time."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from leaklab._arrays import Floats
from leaklab.errors import InputError, suggestion
from leaklab.series.headings import TIME_UNITS, split_time_heading, unit_key
from leaklab.series.layout import Column
from leaklab.series.numbers import parse_numbers
from leaklab.series.stamps import DAY, parse_clocks, parse_stamps

Stamps = NDArray[np.datetime64]

_SECOND = np.timedelta64(1, "s")
_HOUR = 3600
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
# One zone for each widespread rule of when the clocks change.
_SUMMER_TIME_RULES = (
    *("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "America/Santiago"),
    *("Australia/Sydney", "Pacific/Auckland", "Asia/Jerusalem", "Asia/Beirut", "Africa/Cairo"),
)


@dataclass(frozen=True)
class Times:
    seconds: Floats  # in the order of the file's rows
    start: datetime | None = None
    note: str = ""


def find_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        hint = suggestion(name, available_timezones()) or " Write it like Europe/Madrid or UTC."
        raise InputError(f"There is no time zone {name!r}.{hint}") from None


def elapsed_times(column: Column, decimal: str, unit: str | None, zone: ZoneInfo | None) -> Times:
    """Times that are plain numbers."""
    numbers = parse_numbers(column, decimal)
    if np.isnan(numbers).any():
        raise column.error(column.cells[int(np.isnan(numbers).argmax())], "is not a time.")
    stated = unit_key(split_time_heading(column.heading)[1]) or column.unit
    key = stated if stated in TIME_UNITS else unit
    first = numbers.min()
    if key is None and stated:
        raise InputError(
            f"{column.origin}, column {column.heading!r}: {stated!r} is not a known unit of time. "
            "Give --time-unit."
        )
    may_be_days = first > 30_000 and numbers.max() < 70_000
    if key is None and may_be_days and np.ptp(numbers) < len(numbers) / 2:
        raise column.error(
            column.cells[0],
            "may be a spreadsheet's date, counted in days. Give --time-unit d, or --time-unit s.",
        )
    scale = TIME_UNITS[key or ("ms" if 1e12 <= first < 4e12 else "s")]
    if not np.abs(numbers).max() < 4e9 / scale:
        raise column.error(column.cells[int(np.abs(numbers).argmax())], "is too large for a time.")
    if may_be_days and scale == DAY:
        milliseconds = np.round(numbers * DAY * 1000)
        start = _SPREADSHEET_EPOCH + timedelta(milliseconds=milliseconds.min())
        return Times((milliseconds - milliseconds.min()) / 1000, start)
    if 1e9 <= first * scale < 4e9:  # Unix time: nobody records for 30 years
        local = datetime.fromtimestamp(first * scale, zone).replace(tzinfo=None) if zone else None
        return Times(np.round((numbers - first) * scale, 6), local)
    return Times(numbers if scale == 1 else np.round(numbers * scale, 9))


def clock_times(column: Column) -> Times:
    """Times without a date. A clock that passes midnight runs on beyond 24 hours."""
    seconds = parse_clocks(column)
    period = _HOUR if column.cells[0].count(":") == 1 and (seconds % 60).any() else DAY
    if seconds.max() <= period and (np.diff(seconds) < 0).any():
        for direction in (1, -1):  # oldest or newest first
            steps = np.diff(seconds[::direction])
            wraps = steps < 0
            if wraps.any() and (steps[wraps] < -period / 2).all():
                turns = np.concatenate([[0], np.cumsum(wraps)])[::direction]
                return Times(seconds + period * turns)
    return Times(seconds)


def stamped_times(column: Column, date_order: str | None, zone: ZoneInfo | None) -> Times:
    """Dates with times, as seconds from the earliest."""
    wall, offsets = parse_stamps(column, date_order)
    note = ""
    written = ~np.isnan(offsets)
    if not written.all():
        if written.any() and zone is None:
            cause = "has no known offset from UTC, as other rows have. Give --timezone."
            raise column.error(column.cells[int(written.argmin())], cause)
        if zone is None:
            offsets, note = _detect_clock_change(wall, column)
        else:
            offsets = _offsets(wall, zone)
            if np.isnan(offsets).any():
                raise column.error(
                    column.cells[int(np.isnan(offsets).argmax())],
                    f"does not exist in {zone}, where the clocks skip that hour. "
                    "For a logger that keeps one time all year, give --timezone UTC.",
                )
    instants = wall - offsets.astype("timedelta64[s]")
    first = int(instants.argmin())
    start = wall[first].item()
    if written.all() and zone is not None:
        start = instants[first].item().replace(tzinfo=UTC).astimezone(zone).replace(tzinfo=None)
    return Times((instants - instants[first]) / _SECOND, start, note)


def _both_offsets(wall: Stamps, zone: ZoneInfo) -> tuple[Floats, Floats]:
    """The offsets in summer and in winter time. They differ in the hour that comes twice."""
    index = pd.DatetimeIndex(wall)
    summer, winter = (
        index.tz_localize(zone, ambiguous=np.full(len(wall), is_summer), nonexistent="NaT")
        for is_summer in (True, False)
    )
    return (
        (wall - summer.tz_convert(None).to_numpy()) / _SECOND,
        (wall - winter.tz_convert(None).to_numpy()) / _SECOND,
    )


def _offsets(wall: Stamps, zone: ZoneInfo) -> Floats:
    """Each row's offset from UTC. In the hour that comes twice, the order of the rows decides."""
    offsets, winter = _both_offsets(wall, zone)
    twice = np.flatnonzero(offsets > winter)
    if np.median(np.diff(wall) / _SECOND if len(wall) > 1 else 0) < 0:  # newest first
        twice = twice[::-1]
    days = wall[twice].astype("datetime64[D]")
    for day in np.unique(days):
        rows = twice[days == day]
        steps = np.diff(wall[rows]) / _SECOND
        if (steps < 0).sum() == 1:
            second_pass = np.concatenate([[False], np.cumsum(steps < 0) > 0])
        else:  # hourly, or sorted by the clock
            second_pass = pd.Index(wall[rows]).duplicated()
        offsets[rows[second_pass]] = winter[rows[second_pass]]
    return offsets


def _detect_clock_change(wall: Stamps, column: Column) -> tuple[Floats, str]:
    """Undo a change of summer time where the rows skip or repeat just the hour that a rule says."""
    unchanged = np.zeros(len(wall))
    before = _irregular_steps(wall)
    if not before:
        return unchanged, ""
    for name in _SUMMER_TIME_RULES:
        offsets = _offsets(wall, ZoneInfo(name))
        if np.isnan(offsets).any() or np.ptp(offsets) == 0:
            continue
        if _irregular_steps(wall - offsets.astype("timedelta64[s]")) < before:
            order = np.argsort(wall, kind="stable")
            line = column.lines[order[np.argmax(offsets[order] != offsets[order[0]])]]
            return offsets, (
                f"{column.origin}, line {line}: taken as a change of summer time, as in {name}. "
                "If the clock did not change, give --timezone UTC."
            )
    return unchanged, ""


def _irregular_steps(stamps: Stamps) -> int:
    """How many steps are nothing, or an hour longer than the usual one."""
    steps = np.diff(np.sort(stamps)) / _SECOND
    if not (steps > 0).any():
        return 0
    usual = np.percentile(steps[steps > 0], 50, method="lower")
    return int(np.count_nonzero((steps == 0) | (np.abs(steps - usual - _HOUR) <= usual / 2)))
