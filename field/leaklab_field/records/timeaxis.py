"""Put the loggers' times on one axis of seconds, which runs evenly past midnight and summer time.

A column of bare digits may hold dates, clock times, or a count of hours or seconds.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from leaklab.arrays import Floats
from leaklab.errors import InputError
from leaklab_field.records import vocabulary as v
from leaklab_field.records.columns import Column, Indices
from leaklab_field.records.headers import split_time_heading
from leaklab_field.records.numbers import TIME_UNITS, looks_numeric, parse_numbers, unit_key
from leaklab_field.records.options import Options
from leaklab_field.records.timestamps import (
    DATE_ORDERS,
    DAY,
    HOUR,
    SECOND,
    Stamps,
    WallTimes,
    day_number,
    detect_rule,
    find_zone,
    looks_like_clock,
    looks_like_date,
    looks_like_time,
    offsets_in,
    parse_clocks,
    settle_dates,
    split_stamps,
    stated_zone,
    unswapped,
    zone_offset,
)

_TIME_OF_DAY = r"(?:([01][0-9]|2[0-4])(?:([0-5][0-9])(?:([0-5][0-9])([0-9]{3})?)?)?)?"
_YEAR_FIRST = re.compile(rf"(199[0-9]|20[0-9]{{2}})([01][0-9])([0-3][0-9]){_TIME_OF_DAY}")
_YEAR_LAST = re.compile(rf"([0-3][0-9])([0-3][0-9])(20[0-9]{{2}}){_TIME_OF_DAY}")
_SHORT_YEAR = re.compile(rf"([0-9]{{2}})([0-3][0-9])([0-9]{{2}})(?=[0-9]){_TIME_OF_DAY}")
_HOURS_IN_RECORDS = (24, 48, 72, 168)  # a count that ends at one of these may be of hours
_LEAST_FILLED = 0.9  # the share of those hours that it must then have
_FINEST_HOURS, _COARSEST_HOURS = 0.08, 6  # h; the steps that a column headed "hour" may have
_LEAST_EVENNESS = 0.7  # share of equal steps, above which bare numbers may be clock times
_HALF_DAY_FALL = 8  # h; a 12-hour clock falls back by at least this much from 12 to 1
_SAMPLE = 1000  # distinct texts that are tested for leading zeros
_UNIX_FIRST, _UNIX_LAST = 1e9, 4e9  # s; Unix times from 2001 to 2096. No record lasts that long
_UNIX_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9}  # s
_ZONE_NAME = re.compile(r"\b(Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific)/[\w/-]+")
_STRAY_GAP = 180 * DAY  # s without a row, beyond which a few rows are strays
_MOST_STRAYS = 0.25  # as a share of the rows
_OTHER_COLUMN = "If another column holds the times, name it with --time-column."
_SERIAL_FIRST, _SERIAL_LAST = 30_000, 70_000  # days; a spreadsheet's dates from 1982 to 2091

_SPREADSHEET_EPOCH = np.datetime64("1899-12-30", "us")
_UNIX_EPOCH = np.datetime64(0, "us")


@dataclass(frozen=True, eq=False)
class Clock:
    """One logger's times: some rows of a time column."""

    column: Column
    rows: Indices


@dataclass(frozen=True)
class Times:
    seconds: dict[Clock, Floats]
    start: datetime | None = None  # the local clock at the first and the last row
    end: datetime | None = None
    unit_assumed: bool = False
    clock_changes: tuple[tuple[float, float], ...] = ()  # as in `Series`


class _Elapsed(NamedTuple):
    seconds: Floats
    period: int = 0  # s after which a clock begins again; 0 if it never does
    unit_assumed: bool = False


class _Dated(NamedTuple):
    wall: WallTimes
    offsets: Floats  # s from UTC; NaN where none is written
    is_local: bool = True  # Unix time does not say what the clock on the wall showed


def read_times(
    clocks: Sequence[Clock], decimals: dict[Column, str], options: Options, notes: list[str]
) -> Times:
    """The seconds of each clock's rows. `decimals` has each time column with its decimal mark."""
    parsed = {column: _parse(column, mark, options, notes) for column, mark in decimals.items()}
    elapsed = {column: times for column, times in parsed.items() if isinstance(times, _Elapsed)}
    if len(elapsed) == len(parsed):
        for clock in clocks:
            if not is_numeric_time(clock.column) and elapsed[clock.column].period == DAY:
                _refuse_half_days(clock, elapsed[clock.column].seconds[clock.rows])
        if len(zones := {stated_zone(column) for column in elapsed} - {""}) > 1:
            raise InputError(
                f"{next(iter(elapsed)).place}: times without dates, in the zones "
                f"{' and '.join(sorted(zones))}, cannot be put on one clock. Add the dates."
            )
        seconds = _unwrapped(clocks, elapsed)
        notes += _stray_notes(seconds)
        return Times(seconds, unit_assumed=any(times.unit_assumed for times in elapsed.values()))
    if elapsed:
        other = next(column for column in parsed if column not in elapsed)
        raise InputError(
            f"{next(iter(elapsed)).place} has times without dates, and {other.place} has dates. "
            "They cannot be put on one clock: add the dates, or name their column and that of the "
            "times with --time-column."
        )
    dated = {column: times for column, times in parsed.items() if isinstance(times, _Dated)}
    stamps = {column: times for column, times in parsed.items() if isinstance(times, Stamps)}
    settled = settle_dates([times.dates for times in stamps.values()], options.date_order, notes)
    for (column, times), days in zip(stamps.items(), settled, strict=True):
        mended = unswapped(times.dates, days, options.date_order, notes)
        midnights = np.array(mended, dtype="datetime64[D]")[times.dates.codes]
        dated[column] = _Dated(midnights + _microseconds(times.seconds), times.offsets)
    for clock in clocks:
        if clock.column in stamps:
            _refuse_half_days(clock, (dated[clock.column].wall[clock.rows] - _UNIX_EPOCH) / SECOND)
    zone = _local_zone(dated, options.zone)
    for column, unzoned in dated.items():
        walls = (unzoned.wall[clock.rows] for clock in clocks if clock.column is column)
        dated[column] = _in_stated_zone(column, unzoned, walls, zone)
    merged = _on_one_clock(clocks, dated, zone, notes)
    notes += _stray_notes(merged.seconds)
    return merged


def is_numeric_time(column: Column) -> bool:
    return not looks_like_time(column.cell(0))


def usual_step(times: Floats) -> float:
    """The median step between distinct times; 0 if there is only one."""
    steps = np.diff(np.sort(times))
    steps = steps[steps > 0]
    return float(np.percentile(steps, 50, method="lower")) if len(steps) else 0.0


def _local_zone(columns: Iterable[Column], given: ZoneInfo | None) -> ZoneInfo | None:
    """The user's zone, or else the one that a heading names, as in "Time (Europe/Madrid)"."""
    zone = given
    for column in columns:
        if not (match := _ZONE_NAME.search(column.heading)):
            continue
        try:
            named = find_zone(match[0])
        except InputError:
            continue  # a site's name may look like a zone's
        if zone is not None and zone.key != named.key:
            raise InputError(
                f"{column.place}: the heading names the zone {named.key}, but the record is read "
                f"in {zone.key}. Export all times in one zone, or with their offsets from UTC."
            )
        zone = named
    return zone


def _in_stated_zone(
    column: Column, times: _Dated, walls: Iterable[WallTimes], zone: ZoneInfo | None
) -> _Dated:
    """With the offset of the column's heading, in the rows that have none of their own.

    "CET" and "UTC+01:00" also stand over clocks that change to summer time. The first yields to
    the user's `zone`, and both to a change that the loggers' `walls` show.
    """
    stated = stated_zone(column)
    offset = zone_offset(stated)
    is_regional = stated.isalpha() and stated not in ("UTC", "GMT", "Z")
    may_change = is_regional or offset != 0
    if not stated or (is_regional and zone) or (may_change and detect_rule(list(walls))):
        return times
    return times._replace(offsets=np.where(np.isnan(times.offsets), offset, times.offsets))


def _stray_notes(seconds: dict[Clock, Floats]) -> Iterator[str]:
    """A note on a few rows long before or after the rest, as from a clock that was reset."""
    first = min(seconds, key=lambda clock: seconds[clock].min())
    last = max(seconds, key=lambda clock: seconds[clock].max())
    ends = (first, seconds[first].argmin(), "before"), (last, seconds[last].argmax(), "after")
    if seconds[last].max() - seconds[first].min() < _STRAY_GAP:
        return
    for clock, row, side in ends:
        end = seconds[clock][row]
        near = [(t > end - _STRAY_GAP) & (t < end + _STRAY_GAP) for t in seconds.values()]
        count = sum(map(np.count_nonzero, near))
        if count > _MOST_STRAYS * sum(map(len, near)):
            continue
        away, is_near = np.abs(np.concatenate([*seconds.values()]) - end), np.concatenate(near)
        gap = away[~is_near].min() - away[is_near].max()
        if gap >= _STRAY_GAP:
            column, at = clock.column, clock.rows[row]
            yield (
                f"{column.origin}, line {column.lines[at]}: {column.cell(at)!r} stands apart, "
                f"{gap / DAY:,.0f} days {side} the rest. It is kept: if the time is "
                "wrong, correct it or delete the row."
            )


def _refuse_half_days(clock: Clock, seconds: Floats) -> None:
    """Refuse a 12-hour clock without AM and PM: its hours rise from 1 to 12, and fall back."""
    hours = seconds % DAY / HOUR
    if not ((hours >= 1) & (hours < 13)).all():
        return
    for direction in (1, -1):  # oldest or newest first
        steps = direction * np.diff(seconds) / HOUR
        falls = steps < 0
        if (
            0 < falls.sum() < (steps > 0).sum()
            and ((steps > -12) & (steps <= -_HALF_DAY_FALL))[falls].all()
        ):
            row = falls.argmax() + 1 if direction > 0 else falls.argmax()
            raise clock.column.error(
                clock.column.cell(clock.rows[row]),
                "seems to be on a 12-hour clock. Mark the times with AM and PM, or write them "
                "from 0:00 to 23:59.",
            )


def _parse(
    column: Column, decimal: str, options: Options, notes: list[str]
) -> _Elapsed | _Dated | Stamps:
    first = column.cell(0)
    if looks_like_clock(first):
        seconds = parse_clocks(column)
        return _Elapsed(seconds, HOUR if first.count(":") == 1 and (seconds % 60).any() else DAY)
    if looks_like_date(first):
        return split_stamps(column)
    _, written = split_time_heading(column.heading)
    stated = unit_key(written or column.unit).strip("-")
    if stated not in TIME_UNITS and stated_zone(column):
        stated = ""
    unit = stated if stated in TIME_UNITS else options.time_unit
    if stamps := _compact_stamps(column, options.date_order, unit):
        return split_stamps(stamps)

    if not (looks_numeric(first) or column.where(looks_numeric).any()):
        raise column.error(first, f"is not a time. {_OTHER_COLUMN}")
    numbers = parse_numbers(column, decimal)
    if np.isnan(numbers).any():
        raise column.error(column.cell(int(np.isnan(numbers).argmax())), "is not a time.")
    is_clock = stated.replace(":", "") in ("hhmm", "hhmmss", "hmm")
    # A heading such as "Hour" stands over clock times as often as over a count of hours.
    if is_clock or unit is None or (written == column.heading and TIME_UNITS[unit] == HOUR):
        clocks = _compact_clocks(column, numbers, is_stated=is_clock)
        if clocks is not None:
            notes.append(
                f"{column.place}: taken as clock times. If they are not, give --time-unit."
            )
            return _Elapsed(clocks, DAY)
    if unit is None and stated and _UNIX_UNITS.get(stated, np.nan) != _unix_scale(numbers):
        raise InputError(
            f"{column.place}: {stated!r} is not a known unit of time. Give --time-unit. "
            + _OTHER_COLUMN
        )
    return _counted(column, numbers, unit, notes)


def _counted(
    column: Column, numbers: Floats, unit: str | None, notes: list[str]
) -> _Elapsed | _Dated:
    """Times that are counted from the record's start, a spreadsheet's epoch or the Unix epoch."""
    first = numbers.min()
    may_be_days = first > _SERIAL_FIRST and numbers.max() < _SERIAL_LAST
    if unit is None and may_be_days and np.ptp(numbers) < len(numbers) / 2:
        raise column.error(
            column.cell(0),
            "may be a spreadsheet's date, counted in days. Give --time-unit d, or --time-unit s.",
        )
    if unit is None and first < _UNIX_FIRST and (unit := _guess_unit(column, numbers)):
        notes.append(f"{column.place}: taken as hours. If they are not, give --time-unit.")
    scale = TIME_UNITS[unit] if unit else _unix_scale(numbers)
    if not np.abs(numbers).max() < _UNIX_LAST / scale:
        largest = column.cell(int(np.abs(numbers).argmax()))
        raise column.error(largest, f"is too large for a time. {_OTHER_COLUMN}")
    if may_be_days and scale == DAY:
        wall = _SPREADSHEET_EPOCH + _microseconds(np.round(numbers * DAY, 3))
        return _Dated(wall, np.full(len(wall), np.nan))
    if _UNIX_FIRST <= first * scale < _UNIX_LAST:
        wall = _UNIX_EPOCH + _microseconds(numbers * scale)
        return _Dated(wall, np.zeros(len(wall)), is_local=False)
    seconds = numbers if scale == 1 else np.round(numbers * scale, 9)
    return _Elapsed(seconds, DAY if scale == HOUR else 0, unit_assumed=unit is None)


def _unix_scale(numbers: Floats) -> float:
    """The seconds in the unit that makes Unix times of the numbers; 1 if none does."""
    first = numbers.min()
    return next((s for s in _UNIX_UNITS.values() if _UNIX_FIRST <= first * s < _UNIX_LAST), 1.0)


def _unwrapped(clocks: Sequence[Clock], columns: dict[Column, _Elapsed]) -> dict[Clock, Floats]:
    """Times without a date. A clock that passes midnight runs on beyond 24 hours."""
    seconds, wrapped_start = {}, None
    for clock in clocks:
        written, period = columns[clock.column].seconds[clock.rows], columns[clock.column].period
        seconds[clock] = written + period * _wrap_counts(written, period)
        if seconds[clock].max() > written.max() and wrapped_start is None:
            wrapped_start = seconds[clock].min()
    for clock in clocks:  # a logger may begin just after midnight
        if wrapped_start is not None and (period := columns[clock.column].period):
            seconds[clock] += period * max(
                np.round((wrapped_start - seconds[clock].min()) / period), 0
            )
    return seconds


def _wrap_counts(seconds: Floats, period: int) -> Indices | int:
    """How often the clock has begun again at each row."""
    if period and seconds.max() <= period and (np.diff(seconds) < 0).any():
        for direction in (1, -1):  # oldest or newest first
            steps = np.diff(seconds[::direction])
            wraps = steps < 0
            if wraps.any() and (steps[wraps] < -period / 2).all():
                return np.concatenate([[0], np.cumsum(wraps)])[::direction]
    return 0


def _on_one_clock(
    clocks: Sequence[Clock], columns: dict[Column, _Dated], zone: ZoneInfo | None, notes: list[str]
) -> Times:
    """Dates with times, as seconds from the earliest."""
    walls = {clock: columns[clock.column].wall[clock.rows] for clock in clocks}
    offsets = {clock: columns[clock.column].offsets[clock.rows] for clock in clocks}
    unwritten = [clock for clock in clocks if np.isnan(offsets[clock]).any()]
    rule = zone
    if unwritten and zone is None:
        if not all(np.isnan(written).all() for written in offsets.values()):
            cause = "has no known offset from UTC, as other times have. Give --timezone."
            raise _error_at_nan(unwritten[0], offsets[unwritten[0]], cause)
        rule = detect_rule(list(walls.values()))
    for clock in unwritten:
        offsets[clock] = offsets_in(rule, walls[clock]) if rule else np.zeros(len(clock.rows))
        if np.isnan(offsets[clock]).any():
            raise _error_at_nan(
                clock,
                offsets[clock],
                f"does not exist in {zone}, where the clocks skip that hour. "
                "For a logger that keeps one time all year, give --timezone UTC.",
            )
    if rule is not zone:
        clock = max(clocks, key=lambda clock: np.ptp(offsets[clock]))
        order = np.argsort(walls[clock], kind="stable")
        row = clock.rows[order[np.argmax(offsets[clock][order] != offsets[clock][order[0]])]]
        notes.append(
            f"{clock.column.origin}, line {clock.column.lines[row]}: taken as a change of summer "
            f"time, as in {rule}. If the clock did not change, give --timezone UTC."
        )

    instants = {clock: walls[clock] - offsets[clock].astype("timedelta64[s]") for clock in clocks}

    def local(clock: Clock, row: np.intp) -> datetime | None:
        if zone is not None and clock not in unwritten:
            instant = instants[clock][row].item().replace(tzinfo=UTC)
            return instant.astimezone(zone).replace(tzinfo=None)
        if not columns[clock.column].is_local:
            return None
        if not (unwritten or offsets[clock].any()):  # a logger beside one in UTC shows local time
            for other in (other for other in clocks if offsets[other].any()):
                own, theirs = instants[clock], instants[other]
                if theirs.min() <= own.max() and own.min() <= theirs.max():
                    offset = offsets[other][np.abs(theirs - own[row]).argmin()]
                    return own[row].item() + timedelta(seconds=offset)
        return walls[clock][row].item()

    first = min(clocks, key=lambda clock: instants[clock].min())
    last = max(clocks, key=lambda clock: instants[clock].max())
    zero = instants[first].min()
    return Times(
        {clock: (instants[clock] - zero) / SECOND for clock in clocks},
        local(first, instants[first].argmin()),
        local(last, instants[last].argmax()),
        clock_changes=_clock_changes(zero, instants, offsets, rule),
    )


def _clock_changes(
    zero: np.datetime64,
    instants: dict[Clock, WallTimes],
    offsets: dict[Clock, Floats],
    zone: ZoneInfo | None,
) -> tuple[tuple[float, float], ...]:
    """The changes of summer time, by the `zone` or else by the longest clock's own offsets."""
    if zone is None:
        longest = max(instants, key=lambda clock: np.ptp(instants[clock]))
        if not np.ptp(offsets[longest]):
            return ()
        order = np.argsort(instants[longest], kind="stable")
        moments, ahead = instants[longest][order], offsets[longest][order]
    else:
        last = max(times.max() for times in instants.values())
        hours = pd.date_range(zero, last, freq="30min", tz=UTC).floor("30min")
        moments = hours.tz_localize(None).to_numpy()
        ahead = (hours.tz_convert(zone).tz_localize(None).to_numpy() - moments) / SECOND
    changes = np.flatnonzero(np.diff(ahead)) + 1
    return tuple((float((moments[i] - zero) / SECOND), float(ahead[i] - ahead[0])) for i in changes)


def _compact_stamps(column: Column, date_order: str | None, unit: str | None) -> Column | None:
    """Stamps such as 2025031422 with their marks put in; None if they are something else."""
    if not all(cell.isdecimal() and len(cell) >= 8 for cell in column.texts):
        return None
    for layout in (_YEAR_FIRST, _YEAR_LAST, _SHORT_YEAR):
        if unit and layout is not _YEAR_FIRST:
            break
        stamps = _with_marks(column, layout)
        # 1403252200 is a time in March 2025, and as Unix time one in June 2014.
        if stamps and layout is not _YEAR_FIRST and not date_order:
            raise column.error(
                column.cell(0),
                "may be a date and time without marks, or a count of seconds. "
                "Give --date-order dmy, mdy or ymd, or --time-unit s.",
            )
        if stamps:
            return stamps
    return None


def _compact_clocks(column: Column, numbers: Floats, *, is_stated: bool = False) -> Floats | None:
    """Seconds after midnight, if the numbers are clock times such as 0030, 130000 or 13.30.

    Unless `is_stated` is set, they need leading zeros, or steps that are even only on a clock.
    """
    distinct = np.unique(numbers)
    is_whole = (distinct % 1 == 0).all()
    lengths = set(map(len, column.texts[:_SAMPLE]))
    padded = is_whole and lengths in ({4}, {6}) and any(c[0] == "0" for c in column.texts[:_SAMPLE])
    scale = 10_000  # makes hhmmss of hh.mm
    if is_whole:
        scale = 1 if distinct.max() > 2400 or lengths == {6} else 100

    def seconds(values: Floats) -> Floats:
        hours, rest = np.divmod(np.round(values * scale), 10_000)
        minutes, rest = np.divmod(rest, 100)
        return np.where((minutes < 60) & (rest < 60), hours * HOUR + minutes * 60 + rest, np.nan)

    clocks = seconds(distinct)
    if not ((clocks >= 0) & (clocks <= DAY)).all() or not (is_whole or (clocks % 60 == 0).all()):
        return None
    as_clock, as_number = _evenness(clocks), _evenness(distinct)
    more_even = as_clock > max(as_number, _LEAST_EVENNESS) and len(distinct) > 2
    on_the_hour = is_whole and len(distinct) > 1 and (clocks % HOUR == 0).all()
    if more_even or (as_clock >= as_number and padded) or (is_stated and (is_whole or more_even)):
        return seconds(numbers)
    if on_the_hour and usual_step(clocks) == HOUR:
        if _names_hour(column):
            return seconds(numbers)
        if clocks.max() in (DAY - HOUR, DAY):
            raise column.error(
                column.cell(-1),
                "may be a clock time or a count of seconds. Write it as 23:00, or give "
                "--time-unit s.",
            )
    return None


def _guess_unit(column: Column, numbers: Floats) -> str | None:
    """The unit of bare numbers: "h" where the heading and steps show it, or None for seconds."""
    distinct = np.unique(numbers)
    step = usual_step(distinct)
    if _names_hour(column) and step > 0 and step % 60:
        is_whole_hours = step <= _COARSEST_HOURS and step % 1 == 0 and distinct.max() <= 24
        if _FINEST_HOURS < step <= 1 or is_whole_hours:
            return "h"
    elif not (
        step == 1
        and distinct.min() in (0, 1)
        and any(distinct.max() in (hours - 1, hours) for hours in _HOURS_IN_RECORDS)
        and len(distinct) > _LEAST_FILLED * distinct.max()
    ):
        return None
    raise column.error(
        column.cell(-1), "may count seconds, minutes or hours. Give --time-unit s, min, h or d."
    )


def _names_hour(column: Column) -> bool:
    name, unit = split_time_heading(column.heading)
    is_bare_unit = name == "time" and unit == column.heading and unit[0] in "hH"
    return is_bare_unit or v.says(name, v.HOUR, v.FILLER | v.DAY | {"local", "locale", "utc"})


def _evenness(times: Floats) -> float:
    """The share of the steps that are the commonest one."""
    _, counts = np.unique(np.diff(times).round(6), return_counts=True)
    return counts.max() / counts.sum() if len(counts) else 1.0


def _with_marks(column: Column, layout: re.Pattern[str]) -> Column | None:
    """The cells as dates and times with slashes and colons, if all fit `layout`."""
    width = max(map(len, column.texts))
    if width < len("yyyymmddhhmmssfff"):
        width += width % 2  # a spreadsheet drops the zero before a day
    texts, dates = [], set()
    for cell in column.texts:
        if len(cell) < width - 1 or not (match := layout.fullmatch(cell.zfill(width))):
            return None
        *date, hour, minute, second, milli = match.groups("00")
        dates.add("/".join(date))
        texts.append(f"{'/'.join(date)} {hour}:{minute}:{second}.{milli}")
    if any(all(day_number(date, order) for date in dates) for order in DATE_ORDERS):
        return column.rewritten(texts)
    return None


def _error_at_nan(clock: Clock, offsets: Floats, cause: str) -> InputError:
    return clock.column.error(clock.column.cell(clock.rows[np.isnan(offsets).argmax()]), cause)


def _microseconds(seconds: Floats) -> NDArray[np.timedelta64]:
    return np.round(seconds * 1e6).astype("timedelta64[us]")
