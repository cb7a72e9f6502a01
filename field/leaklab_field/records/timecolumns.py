"""Find a table's time columns, join those that make one time, and give each its other columns."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from leaklab.errors import InputError
from leaklab_field.records import vocabulary as v
from leaklab_field.records.columns import Column, Ids, Table
from leaklab_field.records.headers import names_time, read_label, split_time_heading
from leaklab_field.records.numbers import TIME_UNITS, is_gap, looks_numeric, split_unit, unit_key
from leaklab_field.records.timestamps import (
    HALF_DAYS,
    is_date_alone,
    is_zone,
    looks_like_clock,
    looks_like_date,
    looks_like_time,
    stated_zone,
    without_period_ends,
)

_HOURS = v.HOUR | {"hour", "hours", "hr", "hh", "h", "stunde"}
_CLOCK_WORDS = _HOURS | (v.TIME - {"data", "elapsed"})
_SECONDS = frozenset(name for name, seconds in TIME_UNITS.items() if seconds == 1)
_MILLISECONDS = frozenset(n for n, seconds in TIME_UNITS.items() if seconds < 1) | {"millitm"}
# These words of time also head values, and the names of sites.
_NOT_ONLY_TIME = v.VALUE | v.EXTREME | {"dato", "h", "local", "tag"}
_TIME_PARTS = v.YEAR | v.MONTH | v.DAY | _HOURS | _MILLISECONDS | {"epoch", "unix", "week", "doy"}
# Each finer part of a time: its headings, its highest value, what it follows, and its format.
_FINER_PARTS = (
    (_SECONDS - {"s"}, 59, re.compile(r"^[^:]*:\d\d(?![:.,\d])"), ":{:0>2}"),
    (_MILLISECONDS, 999, re.compile(r"^[^:]*:\d\d:\d\d(?![:.,\d])"), ".{:0>3}"),
)
_BARE_CLOCK = re.compile(r"\d{1,6}|\d\d?([.,]\d\d?(\.\d\d)?| ?h)")
_COMPACT_DATE = re.compile(r"20\d{6}")
_MOST_LISTED = 30  # headings in a message
_ROW_WORDS = frozenset(("index", "row", "record", "rec", "unnamed"))
_TIME_SAMPLE, _VALUE_SAMPLE = 9, 50  # distinct texts that are tested for times, and for values
# The minutes for each decimal fraction of an hour, as in 13.25.
_QUARTERS = {"": "00", "0": "00", "00": "00", "25": "15", "5": "30", "50": "30", "75": "45"}


class TimeGroup(NamedTuple):
    time: Column
    columns: list[Column]


def split_by_time(
    table: Table, ids: Ids, notes: list[str], named: Sequence[str] = (), kept: Collection[str] = ()
) -> list[TimeGroup]:
    """Each time column, with the columns whose times it holds.

    The user may have `named` the headings of the times, and have `kept` others for other roles.
    """
    columns = [
        without_period_ends(c)
        for c in table.columns
        if c.heading in (*named, *kept) or not _is_counter(c, table, ids)
    ]
    spare = []
    if named:
        free = [c for c in columns if c.heading not in (*named, *kept) and not _finer_part(c, ids)]
        spare = [c for c in free if _mostly(c, looks_like_time) or _repeats_time(c, ids)]
        columns = [column for column in columns if column not in spare]
    columns = _with_clocks_joined(_with_dates_joined(columns), ids)
    times = _named_times(columns, named) or _time_columns(columns, ids)
    others = [column for column in columns if column not in times]
    parts = [c for c in others if c.heading not in kept and _repeats_time(c, ids)]
    if any(_may_hold_values(column) for column in others if column not in parts):
        spare += parts
        columns = [column for column in columns if column not in parts]

    positions = [columns.index(time) for time in times]
    if positions[-1] == len(columns) - 1 and positions[0] > 0:  # each follows its values
        spans = zip([0, *positions[:-1]], positions, strict=True)
    else:
        spans = zip([0, *positions[1:]], [*positions[1:], len(columns)], strict=True)
    groups = [
        TimeGroup(time, [column for column in columns[start:end] if column not in times])
        for time, (start, end) in zip(times, spans, strict=True)
    ]
    filled = [group for group in groups if any(map(_may_hold_values, group.columns))]
    if len(filled) == len(groups) > 1:
        groups = [_with_owner(group, ids) for group in groups]
    elif len(filled) > 1 or (named and len(times) > 1):  # such as a local and a UTC time for each
        raise InputError(
            f"{table.origin}: it is not clear which of the time columns {_listed(times)} belongs "
            "to which values. With --time-column, name one for all sensors, one for each, or a "
            "date and a time of day."
        )
    else:
        time, *rivals = sorted(times, key=_time_rank, reverse=True)
        spare += rivals
        groups = [TimeGroup(time, [column for column in columns if column not in times])]
    advice = "" if named else " To choose others, give --time-column."
    notes += [
        f"{c.place}: left out, since the times are those of {groups[0].time.heading!r}.{advice}"
        for c in spare
    ]
    return groups


def _listed(columns: list[Column]) -> str:
    listed = ", ".join(repr(column.heading) for column in columns[:_MOST_LISTED])
    return f"{listed}, ..." if len(columns) > _MOST_LISTED else listed


def _named_times(columns: list[Column], named: Sequence[str]) -> list[Column]:
    """The `named` columns. A date and a clock in bare digits are joined, in `columns` too."""
    times = [column for column in columns if column.heading in named]
    for date, clock in (times, times[::-1]) if len(times) == 2 else ():
        is_date = _is_date(date) or _every(date, _COMPACT_DATE.fullmatch)
        if is_date and (_mostly(clock, looks_like_clock) or _every(clock, _BARE_CLOCK.fullmatch)):
            return [_merge(columns, date, _with_colons(clock), _at_clock, clock)]
    return times


def _repeats_time(column: Column, ids: Ids) -> bool:
    """Whether a column's numbers are by their heading a time or a part of one, and no readings."""
    heading = column.heading
    is_time = names_time(heading) or v.says(heading, _TIME_PARTS, v.TIME | {"of"})
    return (
        is_time
        and not v.mentions(split_time_heading(heading)[0], _NOT_ONLY_TIME)
        and not (v.says(heading, _NOT_ONLY_TIME) or read_label(heading, ids).name in ids)
        and _mostly(column, looks_numeric)
    )


def _finer_part(column: Column, ids: Ids) -> tuple[re.Pattern[str], str] | None:
    """For a column of seconds or milliseconds: what they follow in a time, and their format."""
    for words, most, before, form in _FINER_PARTS:
        is_part = v.says(column.heading, words, v.TIME) and column.heading not in ids
        if is_part and _is_whole_up_to(column, most):
            return before, form
    return None


def _with_part(before: re.Pattern[str], form: str, time: str, part: str) -> str:
    return time if is_gap(part) else before.sub(lambda match: match[0] + form.format(part), time)


def _time_rank(time: Column) -> tuple[bool, ...]:
    is_dated = _mostly(time, looks_like_date) and not _is_date(time)
    return len(time.texts) > 1, is_dated, names_time(time.heading)


def _time_columns(columns: list[Column], ids: Ids) -> list[Column]:
    """The columns of dates or clock times, or else those of elapsed times."""
    named = [column for column in columns if names_time(column.heading)]
    stamped = [column for column in columns if _mostly(column, looks_like_time)]
    counted = [column for column in named if _mostly(column, looks_numeric)]
    # Beside elapsed times, the day or the hour of the test says nothing.
    if stamped and not (counted and all(len(c.texts) == 1 < len(c.codes) for c in stamped)):
        return stamped
    first, *_ = counted or named or [c for c in columns if _mostly(c, looks_numeric)] or columns
    if not counted:
        counted = [c for c in columns if v.mentions(c.heading, v.TIME) and c.heading not in ids]
        return counted if first in counted else [first]
    name = v.words(split_time_heading(first.heading)[0])
    return [first] + [
        column
        for column in columns[columns.index(first) + 1 :]
        if column.heading not in ids
        and v.words(split_time_heading(re.sub(r"[ ._]?\d+", "", column.heading))[0]) == name
    ]


def _with_owner(group: TimeGroup, ids: Ids) -> TimeGroup:
    """With the sensor's name, where it stands over the times: "J1 time,value", or "J1,"."""
    pieces = re.split(r"([\s_]+)", split_time_heading(group.time.heading)[0])
    own = "".join(piece for piece in pieces if not names_time(piece)).strip(" _")
    is_name = own in ids or (re.search(r"[^\W\d]", own) and not names_time(re.sub(r"\d", "", own)))
    owner = own if is_name and not (own.isdecimal() and len(pieces) > 1) else group.time.owner
    return TimeGroup(group.time, [replace(c, owner=c.owner or owner) for c in group.columns])


def _with_dates_joined(columns: list[Column]) -> list[Column]:
    """With columns for the year, the month and the day made into one."""
    year, month, day = (_headed(columns, words) for words in (v.YEAR, v.MONTH, v.DAY))
    if not (year and month and day):
        return columns
    date = year.joined(month, "{}-{}".format).joined(day, "{}-{}".format)
    return [date if c is year else c for c in columns if c is not month and c is not day]


def _with_clocks_joined(columns: list[Column], ids: Ids) -> list[Column]:
    """With each date, clock, AM or PM, zone and millisecond that stand together made into one."""
    columns = list(columns)
    free = [column for column in columns if column.heading not in ids]
    dates = [c for c in columns if _is_date(c)]
    hour = _headed(free, _HOURS)
    if hour and _is_whole_up_to(hour, 24):
        for words in (v.MINUTE, _SECONDS):
            part = _headed(free, words)
            if not (part and _is_whole_up_to(part, 59)):
                break
            hour = _merge(columns, hour, part, lambda time, part: time and f"{time}:{part:0>2}")

    day = _headed(free, v.DAY - {"tag"})
    has_clock = day and hour and (_mostly(hour, looks_like_clock) or _is_bare_clock(hour, day, ids))
    if day and hour and has_clock and not dates and _counts_up(day):
        _merge(columns, day, _with_colons(hour), "{} days {}".format, hour)
    for date in dates:
        at = columns.index(date)
        near = [*columns[at + 1 : at + 2], *columns[max(at - 1, 0) : at]]
        if len(dates) == 1:  # its clock may then stand anywhere
            near += columns
        clock = next((c for c in near if _mostly(c, looks_like_clock)), None)
        clock = clock or next((c for c in near if _is_bare_clock(c, date, ids)), None)
        if clock:
            _merge(columns, date, _with_colons(clock), _at_clock, clock)

    for column in list(columns):
        is_zones = v.mentions(column.heading, v.ZONE) and _every(column, is_zone)
        if column in columns and (is_zones or _every(column, _half_day)):
            at = columns.index(column)
            if time := next(filter(_is_time, columns[:at][::-1] + columns[at + 1 :]), None):
                _merge(columns, time, column, _with_suffix)
        elif column in columns and (finer := _finer_part(column, ids)):
            time = next(filter(_is_time, columns[: columns.index(column)][::-1]), None)
            # Beside a time that never changes, they are elapsed times.
            if time and len(time.texts) > 1 and _mostly(time, finer[0].match):
                _merge(columns, time, column, partial(_with_part, *finer))
    return columns


def _merge(
    columns: list[Column],
    time: Column,
    part: Column,
    join: Callable[[str, str], str],
    written: Column | None = None,
) -> Column:
    """Join `part` to `time` in `columns`, and remove it, or `written` if it was made from that."""
    joined = replace(time.joined(part, join), unit=stated_zone(part) or stated_zone(time))
    columns[columns.index(time)] = joined
    columns.remove(written or part)
    return joined


def _counts_up(days: Column) -> bool:
    if not all(map(str.isdecimal, days.texts)):
        return False
    first = int(days.cell(0))
    return list(map(int, days.texts)) == list(range(first, first + len(days.texts)))


def _is_date(column: Column) -> bool:
    compact = names_time(column.heading) and _every(column, _COMPACT_DATE.fullmatch)
    # A workbook's date cell comes with a midnight of its own.
    return compact or (
        _mostly(column, lambda cell: is_date_alone(_without_midnight(cell)))
        and not any(":" in _without_midnight(cell) for cell in column.texts)
    )


def _is_time(column: Column) -> bool:
    is_hour = v.says(column.heading, _HOURS | v.TIME) and _is_whole_up_to(column, 12)
    return is_hour or _mostly(column, looks_like_time)


def _is_bare_clock(column: Column, date: Column, ids: Ids) -> bool:
    """Whether a column beside a date holds its times without colons: 13, 1330, 13.30 or 13h."""
    name, unit = split_time_heading(column.heading)
    return (
        column is not date
        and column.heading not in ids
        and v.says(name, _CLOCK_WORDS, frozenset(("of", "day", "ending")))
        and TIME_UNITS.get(unit_key(unit), 3600) == 3600
        and _every(column, _BARE_CLOCK.fullmatch)
    )


def _with_colons(clock: Column) -> Column:
    """A column of times such as 13, 1330, 13.30 or 13h, rewritten as 13:30."""
    if _mostly(clock, looks_like_clock):
        return clock
    cells = [cell.removesuffix("h").strip() for cell in clock.texts]
    filled = [cell for cell in cells if not is_gap(cell)]
    longest = max(map(len, filled))
    if all(map(str.isdecimal, filled)):
        width = 4 if longest <= 4 else 6  # hhmm or hhmmss
        if longest <= 2 and max(map(int, filled)) <= 24:
            width = 2
        parts = [re.findall("..", cell.zfill(width).ljust(4, "0")) for cell in cells]
    else:
        parts = [re.split("[.,]", cell) for cell in cells]
        if all("".join(fraction) in _QUARTERS for _, *fraction in parts):  # hours with decimals
            parts = [[hour, _QUARTERS["".join(fraction)]] for hour, *fraction in parts]
    for cell, numbers in zip(clock.texts, parts, strict=True):
        is_clock = len(numbers) > 1 and all(re.fullmatch("[0-5][0-9]", n) for n in numbers[1:])
        if not (is_clock or is_gap(cell)):
            advice = "Write the times as 13:30, or name their columns with --time-column."
            raise clock.error(cell, f"is not clearly a time of day. {advice}")
    texts = ("" if is_gap(c) else ":".join(n) for c, n in zip(cells, parts, strict=True))
    return clock.rewritten(texts)


def _at_clock(date: str, clock: str) -> str:
    return f"{_without_midnight(date)} {clock}".strip()


def _with_suffix(time: str, suffix: str) -> str:
    return time and f"{time} {_half_day(suffix) or suffix}".strip()


def _half_day(cell: str) -> str | None:
    return HALF_DAYS.get(re.sub(r"[.\s]", "", cell).casefold())


def _without_midnight(cell: str) -> str:
    return re.sub(r"[ T]0?0:00(:00(\.0+)?)?$", "", cell)


def _headed(columns: list[Column], words: frozenset[str]) -> Column | None:
    return next((c for c in columns if v.says(c.heading, words, frozenset())), None)


def _is_whole_up_to(column: Column, most: int) -> bool:
    digits = len(str(most))
    return _every(column, lambda c: c.isdecimal() and len(c) <= digits and int(c) <= most)


def _is_counter(column: Column, table: Table, ids: Ids) -> bool:
    """Whether a column only numbers the rows."""
    if column.heading in ids or not _every(column, str.isdecimal):
        return False
    later = table.columns[table.columns.index(column) + 1 :]
    is_before_time = any(names_time(c.heading) or _mostly(c, looks_like_date) for c in later)
    is_named = column.heading == "#" or v.says(column.heading, v.COUNTER, frozenset("0"))
    # "No." may be a logger's.
    is_unique = len(column.texts) == len(column.codes) or v.mentions(column.heading, _ROW_WORDS)
    if not (column.heading or column.owner):
        return is_before_time and column is table.columns[0]
    return is_named and is_unique and (is_before_time or column is not table.columns[0])


def _may_hold_values(column: Column) -> bool:
    is_label = v.says(column.heading, v.SENSOR | v.QUALITY | v.STATUS)
    cells = [cell for cell in column.texts[:_VALUE_SAMPLE] if not is_gap(cell)]
    return not is_label and (not cells or any(looks_numeric(split_unit(c)[0]) for c in cells))


def _mostly(column: Column, test: Callable[[str], object]) -> bool:
    """Whether at least half of the first few cells pass, so that a damaged one is reported."""
    cells = [cell for cell in column.texts[:_TIME_SAMPLE] if not is_gap(cell)]
    return 2 * sum(bool(test(cell)) for cell in cells) >= max(len(cells), 1)


def _every(column: Column, test: Callable[[str], object]) -> bool:
    return not all(map(is_gap, column.texts)) and all(test(c) or is_gap(c) for c in column.texts)
