"""Dates and clock times in their common spellings, the order of day and month, and summer time."""

import re
from collections.abc import Collection, Sequence
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from leaklab.arrays import Floats
from leaklab.errors import InputError, suggestion
from leaklab_field.records.columns import Column, Indices, Texts, encode
from leaklab_field.records.numbers import TIME_UNITS
from leaklab_field.records.vocabulary import fold

DAY, HOUR = 86_400, 3600

DATE_ORDERS = ("dmy", "mdy", "ymd")

_PART = r"(?:[0-9]{1,4}(?:st|nd|rd|th)?|[a-zçéûä]{3,10})"
_BETWEEN = r"(?:\.?[-/]|[年月]|[.,]\s*|\s+)"
DATE = rf"{_PART}{_BETWEEN}{_PART}{_BETWEEN}[0-9]{{1,4}}[日.]?|[12][0-9]{{7}}(?=[T\s][0-9])"

_MONTHS = (
    "january enero janvier januar gennaio janeiro januari",
    "february febrero fevrier februar febbraio fevereiro februari",
    "march marzo mars marz marco maart mrt mrz",
    "april abril avril aprile",
    "may mayo mai maggio maio mei",
    "june junio juin juni giugno junho",
    "july julio juillet juli luglio julho",
    "august agosto aout augustus",
    "september septiembre septembre settembre setembro",
    "october octubre octobre oktober ottobre outubro",
    "november noviembre novembre novembro",
    "december diciembre decembre dezember dicembre dezembro",
)
_EPOCH = date(1970, 1, 1)
_CENTURY_PIVOT = 70  # a year of two digits below this is in the 2000s
_SHORTEST_STAMP, _LONGEST_STAMP = 6, 79  # characters

Days = list[int]  # since 1970, for each of a column's texts

WallTimes = NDArray[np.datetime64]  # what a logger's clock showed, in the order of its rows

SECOND = np.timedelta64(1, "s")
_DAY = np.timedelta64(1, "D")
# One zone for each widespread rule of when the clocks change.
_SUMMER_TIME_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "America/Santiago"),
    *("Australia/Sydney", "Pacific/Auckland", "Asia/Jerusalem", "Asia/Beirut", "Africa/Cairo"),
)

_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
_BEFORE_CLOCK = r"(?:T|_|\s+-\s+|,?\s+(?:at\s+)?)"
_HALF = r"(?:(?P<half>[ap])\.?\s?m\.?)"
_AFTER_HOUR = (
    r"(?P<minute>[0-5][0-9])"
    r"(?::(?P<second>[0-5][0-9])(?:[.,](?P<fraction>[0-9]+)|:(?P<milli>[0-9]{3}))?)?"
    rf"\s*{_HALF}?"
)
_ZONE = r"(?P<zone>z|(?:utc|gmt)?\s*[-+][0-9]{1,2}(?::?[0-9]{2})?|[a-z]{3,4})"
# A stamp is cut at its first colon. A year has few texts on either side, however many stamps.
_HEAD = re.compile(rf"{_WEEKDAY}(?P<date>{DATE}){_BEFORE_CLOCK}(?P<hour>[0-9]{{1,2}})", re.I)
_TAIL = re.compile(rf"{_AFTER_HOUR}\s*{_ZONE}?", re.I)
_ELAPSED = re.compile(
    rf"(?:(?P<days>[0-9]{{1,5}}) days?,? )?(?P<hour>[0-9]{{1,6}}):{_AFTER_HOUR}", re.I
)
_WITH_UNIT = re.compile(
    r"(?P<count>[0-9]{1,9}(?:[.,][0-9]+)?) ?(?P<unit>h|[a-zA-Z]{2,}|(?<= )[sd])"
)
_STOPWATCH = re.compile(r"([0-9]{1,4}):([0-5][0-9][.,][0-9]+)")

# Other spellings, which are rewritten with colons.
_COMPACT = re.compile(r"^((?:19|20)[0-9]{6})[-T_ ]?([0-2][0-9])([0-5][0-9])([0-5][0-9])?(?![0-9])")
_FOREIGN_WEEKDAY = re.compile(
    r"^(?:lun|mar|mi[eé]|jue|vie|s[aá]b|dom|seg|ter|qu[ai]|sex|mer|jeu|ven|sam|dim|gio|(?:mo|di|mi"
    r"|do|fr|sa|so|ma|wo|vr|za|zo)(?:[a-z]+(?:tag|dag|woch))?\b)[a-zàáçéì-]*\.?,? +"
    r"(?=[0-9]{1,4}[-./][0-9]+[-./]|[0-9]{1,2}\.? [^\W\d_]{3})",
    re.I,
)
_SAS = re.compile(r"^([0-9]{2})([A-Za-z]{3})([0-9]{2,4}):")  # 14MAR2025:13:00:00
# The third dash in 2025-03-14-13.00.00, and words for "at".
_ODD_JOINT = re.compile(r"(?<=^[0-9]{4}-[0-9]{2}-[0-9]{2})-| (?:klo|kl\.?|um|om|à|às|a las) ")
_PERIOD = re.compile(
    r"(?P<start>(?:.*[ T])?(?P<from>[0-9]{1,2}:[0-5][0-9])) ?[-–] ?(?P<to>[0-9]{1,2}:[0-5][0-9])"
)
_CLOCK_FIRST = re.compile(r"^([0-9]{1,2}:[0-9:.]+(?: ?[AP]M)?),? +(.{6,})$")
_YEAR_AFTER_CLOCK = re.compile(r" ([0-9]{2}:[0-9:]+(?: [A-Z]{3,4})?) ([0-9]{4})$")
_LOOSE_CLOCK = (
    r"(?P<hour>[0-9]{1,2})(?:(?:[-.h时時]\s?)?(?P<minute>[0-5][0-9])"
    r"(?:[-.m分]?(?P<second>[0-5][0-9](?:[.,][0-9]+)?)[s秒]?|分)?)?\s*(?:h|uhr|[时時])?"
    r"(?P<rest>\s*[ap]\.?\s?m\.?|z|(?<=[0-9]{4})[-+][0-9:]{2,5}|\s+[a-z]{3,4})?"
)
_LOOSE_STAMP = re.compile(rf"{_WEEKDAY}(?P<date>{DATE})(?:{_BEFORE_CLOCK}{_LOOSE_CLOCK})?", re.I)
_SPOKEN_CLOCK = re.compile(
    rf"(?=[0-9]{{1,2}}(?:h[0-9]|\s?(?:[ap]\.?\s?m|uhr|[时時]))|[0-9]+\.[0-9]{{2}}\s?[ap]){_LOOSE_CLOCK}",
    re.I,
)
HALF_DAYS = {
    **dict.fromkeys(("am", "vorm", "上午", "午前", "오전", "πμ"), "AM"),
    **dict.fromkeys(("pm", "nachm", "下午", "午後", "오후", "μμ"), "PM"),
}
_FOREIGN_HALF = re.compile(
    rf"\s*({'|'.join(half for half in HALF_DAYS if len(half) > 2 or not half.isascii())})\.?\s*"
)
# Only abbreviations that mean one offset, in hours. CST, IST and BST each mean several.
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2}
_ZONE_HOURS |= {"eest": 3, "est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
# An abbreviation must be in capitals and follow the name, or "West time" would have a zone.
_STATED_ZONE = re.compile(
    r"(?<![A-Z])(?i:utc|gmt)(?:\s*[-+]\s*[0-9]{1,2}(?::?[0-9]{2})?)?(?![A-Za-z])"
    r"|(?<=[ (\[])[-+][0-9]{2}:[0-9]{2}"
    rf"|(?<=[ (\[_])(?:{'|'.join(_ZONE_HOURS).upper()})\b"
)
# These mention a zone, but do not give every row's offset.
_UNCLEAR_ZONE = re.compile(
    r"(?<![A-Za-z])[A-Z]{2,3}T ?/ ?[A-Z]{1,2}[SD]T(?![A-Za-z])"  # GMT/BST
    r"|(?i:\bno[nt][ -](?:utc|gmt))"
    r"|(?i:utc|gmt) ?[-+] ?[0-9]+[.,][0-9]"  # UTC+5.5, UTC+5.30
    r"|\S ?\(?\((?:UTC|GMT)[-+:0-9]*\) [A-Z][a-z]"  # Windows writes (UTC+01:00) Berlin all year
)


class Dates(NamedTuple):
    """The dates in a column of stamps."""

    stamps: Column
    texts: Texts
    codes: Indices

    def error(self, text: str, cause: str) -> InputError:
        row = int((self.texts == text)[self.codes].argmax())
        return self.stamps.error(self.stamps.cell(row), cause)


class DateParts(NamedTuple):
    numbers: tuple[int, ...]
    orders: tuple[str, ...]  # that the spelling allows


class Stamps(NamedTuple):
    dates: Dates
    seconds: Floats  # after midnight
    offsets: Floats  # s from UTC; NaN where none is written


def looks_like_time(cell: str) -> bool:
    return looks_like_date(cell) or looks_like_clock(cell)


def looks_like_date(cell: str) -> bool:
    """Whether a cell is a date, with or without a time of day."""
    fits = _SHORTEST_STAMP <= len(cell) <= _LONGEST_STAMP
    return fits and (_is_stamp(cell) or _is_stamp(_respelt(_start(cell))))


def is_date_alone(cell: str) -> bool:
    match = _LOOSE_STAMP.fullmatch(cell)
    return bool(match and not match["hour"] and date_parts(match["date"]))


def looks_like_clock(cell: str) -> bool:
    return _clock_seconds(_start(cell)) is not None


def without_period_ends(column: Column) -> Column:
    """With 13:00 for 13:00-14:00. An end that never changes is a UTC offset, and stays."""
    lengths, ends = set(), set()
    for cell in filter(None, column.texts):
        if not (match := _PERIOD.fullmatch(cell)):
            return column
        start, end = (_clock_seconds(match[part]) or 0 for part in ("from", "to"))
        lengths.add((end - start) % DAY)
        ends.add(end)
    return column.rewritten(map(_start, column.texts)) if len(lengths) == 1 < len(ends) else column


def is_zone(cell: str) -> bool:
    return bool(re.fullmatch(_ZONE, cell, re.I)) and not np.isnan(zone_offset(cell))


def stated_zone(column: Column) -> str:
    """The zone in a column's heading or under it, as in "Time (UTC+02:00)"; or nothing."""
    text = f"{column.heading} {column.unit}".replace("−", "-")
    match = None if _UNCLEAR_ZONE.search(text) else _STATED_ZONE.search(text)
    return match[0].replace(" ", "").upper() if match else ""


def parse_clocks(column: Column) -> Floats:
    """Seconds, from h:mm, h:mm:ss or mm:ss.f."""
    seconds = np.array([_clock_seconds(cell) for cell in column.texts], dtype=float)
    if np.isnan(seconds).any():
        bad = column.texts[np.isnan(seconds).argmax()]
        raise column.error(bad, "is not a time like those above it.")
    return seconds[column.codes]


def split_stamps(column: Column) -> Stamps:
    """Each row's date as it is written, its time of day and its offset from UTC."""
    stamps = _split_all(column, column.texts) if _is_stamp(column.texts[0]) else None
    if stamps is None:
        texts = np.array([_respelt(cell) for cell in column.texts], dtype=object)
        stamps = _split_all(column, texts)
    if stamps is None:
        bad = next(cell for cell in column.texts if not _is_stamp(_respelt(cell)))
        raise column.error(bad, "is not a date and time like those above it.")
    too_late = stamps.seconds > DAY
    if too_late.any():
        raise column.error(column.cell(int(too_late.argmax())), "is not a time of day.")
    return stamps


def _start(cell: str) -> str:
    """The start of a period such as 13:00-14:00. Any other cell comes back as it is."""
    match = _PERIOD.fullmatch(cell) if len(cell) <= _LONGEST_STAMP else None
    return match["start"] if match else cell


def _split_all(column: Column, texts: Texts) -> Stamps | None:
    """The stamps, with `texts` for those of the column; None if any is not one."""
    cuts = [text.partition(":") for text in texts.tolist()]
    heads, tails = encode([head for head, _, _ in cuts]), encode([tail for _, _, tail in cuts])
    starts = [match for text in heads.texts if (match := _match_head(text))]
    ends = [match for text in tails.texts if (match := _TAIL.fullmatch(text))]
    if len(starts) < len(heads.texts) or len(ends) < len(tails.texts):
        return None
    hours = np.array([int(start["hour"]) for start in starts])[heads.codes]
    halves = np.array([(end["half"] or "").lower() for end in ends])[tails.codes]
    noon = np.where(halves == "p", 12, 0)
    hours = np.where((halves != "") & (hours <= 12), hours % 12 + noon, hours)
    seconds = hours * HOUR + np.array([_seconds_past_hour(end) for end in ends])[tails.codes]
    offsets = np.array([zone_offset(end["zone"]) for end in ends])[tails.codes]
    days = encode([start["date"] for start in starts])
    dates = Dates(column, days.texts, days.codes[heads.codes][column.codes])
    return Stamps(dates, seconds[column.codes], offsets[column.codes])


def _match_head(text: str) -> re.Match[str] | None:
    match = _HEAD.fullmatch(text)
    return match if match and date_parts(match["date"]) else None


def _is_stamp(cell: str) -> bool:
    head, _, tail = cell.partition(":")
    return bool(_TAIL.fullmatch(tail) and _match_head(head))


def _respelt(cell: str) -> str:
    """A stamp with a colon after its hour and any AM or PM at its end.

    >>> _respelt("14/07/24 1 PM"), _respelt("20250314T1330"), _respelt("2025/3/14 下午 1:30")
    ('14/07/24 1:00:00PM', '20250314 13:30:00', '2025/3/14 1:30 PM')
    """
    cell = _half_last(cell).replace(" de ", " ")
    cell = _ODD_JOINT.sub(" ", _FOREIGN_WEEKDAY.sub("", _SAS.sub(r"\1-\2-\3 ", cell)))
    cell = _CLOCK_FIRST.sub(r"\2 \1", _YEAR_AFTER_CLOCK.sub(r" \2 \1", cell))
    cell = re.sub(r"(?<=日)(?=[0-9])", " ", cell)
    cell, count = _COMPACT.subn(lambda m: f"{m[1]} {m[2]}:{m[3]}:{m[4] or '00'}", cell)
    match = None if count else _LOOSE_STAMP.fullmatch(cell)
    return f"{match['date']} {_with_colons(match)}" if match else cell.removesuffix(" h")


def _half_last(cell: str) -> str:
    half = _FOREIGN_HALF.search(cell)
    return f"{cell.replace(half[0], ' ').strip()} {HALF_DAYS[half[1]]}" if half else cell


def _with_colons(clock: re.Match[str]) -> str:
    hour, minute, second = (clock[part] or "00" for part in ("hour", "minute", "second"))
    return f"{hour}:{minute}:{second}{clock['rest'] or ''}"


def _clock_seconds(cell: str) -> float | None:
    cell = _half_last(cell)
    if spoken := _SPOKEN_CLOCK.fullmatch(cell):
        cell = _with_colons(spoken)
    if match := _ELAPSED.fullmatch(cell):
        hour = int(match["hour"])
        if match["half"] and hour <= 12:
            hour = hour % 12 + (12 if match["half"].lower() == "p" else 0)
        return int(match["days"] or 0) * DAY + hour * HOUR + _seconds_past_hour(match)
    if (match := _WITH_UNIT.fullmatch(cell)) and match["unit"].lower() in TIME_UNITS:
        return float(match["count"].replace(",", ".")) * TIME_UNITS[match["unit"].lower()]
    if match := _STOPWATCH.fullmatch(cell):
        minutes, seconds = match.groups()
        return int(minutes) * 60 + float(seconds.replace(",", "."))
    return None


def _seconds_past_hour(match: re.Match[str]) -> float:
    fraction = match["fraction"] or match["milli"] or 0
    return int(match["minute"]) * 60 + float(f"{match['second'] or 0}.{fraction}")


def zone_offset(zone: str | None) -> float:
    """Seconds ahead of UTC; NaN if the zone does not say."""
    if zone and (match := re.search(r"([-+])([0-9]{1,2}?):?([0-9]{2})?$", zone)):
        sign, hours, minutes = match.groups()
        seconds = int(hours) * HOUR + int(minutes or 0) * 60
        return -seconds if sign == "-" else seconds
    return _ZONE_HOURS.get((zone or "").lower(), np.nan) * HOUR


@lru_cache(maxsize=4096)
def date_parts(text: str) -> DateParts | None:
    """The three numbers of a text that matches `DATE`; None if it is no date after all."""
    if text.isdecimal():
        return DateParts((int(text[:4]), int(text[4:6]), int(text[6:])), ("ymd",))
    words = re.findall(r"[0-9]+|[a-z]{3,}", fold(text))
    orders: tuple[str, ...] = DATE_ORDERS
    for at, word in enumerate(words):
        if not word.isdecimal():
            months = [n for n, names in enumerate(_MONTHS, 1) if f" {word}" in f" {names}"]
            if len(months) != 1:
                return None
            words[at] = str(months[0])
            orders = tuple(order for order in orders if order[at] == "m" and order != "ymd")
        elif len(word) == 3:  # a number with marks between thousands
            return None
    if len(words) != 3:
        return None
    first, _, last = words
    if len(first) == 4:
        orders = ("ymd",)
    elif len(last) == 4:
        # No country writes the month first with points.
        dotted = re.match(r"[0-9]+\.", text)
        orders = tuple(o for o in orders if o != "ymd" and not (dotted and o == "mdy"))
    return DateParts(tuple(map(int, words)), orders)


def day_number(text: str, order: str) -> int | None:
    """Days since 1970. A date that shows its own order ignores `order`."""
    numbers, orders = date_parts(text) or ((), ())
    if order not in orders:
        if len(orders) != 1:
            return None
        (order,) = orders
    year, month, day = (numbers[order.index(part)] for part in "ymd")
    if year < 100:
        year += 2000 if year < _CENTURY_PIVOT else 1900
    try:
        return (date(year, month, day) - _EPOCH).days
    except ValueError:
        return None


def settle_dates(columns: Sequence[Dates], order: str | None, notes: list[str]) -> list[Days]:
    """The days of each column of dates. One that leaves the order in doubt may follow the rest."""
    choices = [_interpretations(column, order) for column in columns]
    ambiguous = [(c, days) for c, days in zip(columns, choices, strict=True) if len(days) > 1]
    if not ambiguous:
        return [days for by_order in choices for days in by_order.values()]
    column, by_order = ambiguous[0]

    def all_in(order: str) -> list[Days]:
        return [choice.get(order) or next(iter(choice.values())) for choice in choices]

    shared = [order for order in by_order if all(order in others for _, others in ambiguous)]
    every = {order: {day for days in all_in(order) for day in days} for order in shared}
    fitting = [order for order in shared if _consecutive(every[order])]
    if len({cell for column in columns for cell in column.texts}) == 1:
        # The order changes no interval within one day, and few write a short year first.
        fitting = [order for order in shared if order != "ymd"]
        if len(fitting) == 1:
            day = date.fromordinal(_EPOCH.toordinal() + min(every[fitting[0]]))
            notes.append(
                f"{column.stamps.place}: {column.texts[0]!r} is taken as {day}. "
                "If the year comes first, give --date-order ymd."
            )
    if len(fitting) != 1:
        options = " or ".join(f"--date-order {order}" for order in by_order)
        cause = f"does not show which number is the day. Give {options}."
        raise column.error(column.texts[0], cause)
    return all_in(fitting[0])


def unswapped(dates: Dates, days: Days, order: str | None, notes: list[str]) -> Days:
    """Undo what a spreadsheet does to dates that are not in the order of its own country.

    It makes real dates of those up to the 12th, with day and month swapped, and leaves the rest as
    text. A real date comes here with its year first.
    """
    mended, real = list(days), []
    for at, text in enumerate(dates.texts):
        day = _EPOCH + timedelta(days[at])
        is_real = text == day.isoformat()
        if is_real != (day.day <= len(_MONTHS)):
            return days
        if is_real:
            mended[at] = (date(day.year, day.day, day.month) - _EPOCH).days
            real.append(text)
    steps, mended_steps = np.diff(days), np.abs(np.diff(mended))
    if len(real) == len(days) or mended_steps.sum() >= np.abs(steps).sum():
        return days
    is_in_order = (steps >= 0).all() or (steps <= 0).all()
    if is_in_order and mended_steps.max() > 1:  # a sparse record, such as monthly visits
        return days
    written = next(text for text in dates.texts if text not in real)
    mix = f"a spreadsheet's real dates stand among dates in text, such as {written!r}"
    if order is None:
        fits = next(o for o in DATE_ORDERS if day_number(written, o) in days)
        cause = f"seems to have day and month swapped: {mix}. To swap them back, give --date-order"
        raise dates.error(real[0], f"{cause} {fits}.")
    notes.append(f"{dates.stamps.place}: {mix}. Their days and months are swapped back.")
    return mended


def _interpretations(column: Dates, order: str | None) -> dict[str, Days]:
    """The different ways in which all of a column's dates can be read, by order."""
    by_order: dict[str, Days] = {}
    failures = []
    for candidate in (order,) if order else DATE_ORDERS:
        days = [day for text in column.texts if (day := day_number(text, candidate)) is not None]
        if len(days) < len(column.texts):
            failures.append([text for text in column.texts if day_number(text, candidate) is None])
        elif days not in by_order.values():
            by_order[candidate] = days
    if not by_order:
        bad, *_ = min(failures, key=len)
        raise column.error(bad, "is no date in the calendar, in the order of the others.")
    consecutive = {candidate: days for candidate, days in by_order.items() if _consecutive(days)}
    return consecutive if len(consecutive) == 1 else by_order


def _consecutive(days: Collection[int]) -> bool:
    """Whether there are several days, and they follow each other without a gap."""
    return max(days) - min(days) == len(set(days)) - 1 > 0


def find_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        hint = suggestion(name, available_timezones()) or " Write it like Europe/Madrid or UTC."
        raise InputError(f"There is no time zone {name!r}.{hint}") from None


def offsets_in(zone: ZoneInfo, wall: WallTimes) -> Floats:
    """Each row's offset in s; NaN in a skipped hour. In a repeated one, the rows' order decides."""
    offsets, winter = _both_offsets(wall, zone)
    twice = np.flatnonzero(offsets > winter)
    if len(twice) > 1 and np.median(np.diff(wall) / SECOND) < 0:  # newest first
        twice = twice[::-1]
    days = wall[twice].astype("datetime64[D]")
    for day in np.unique(days):
        rows = twice[days == day]
        steps = np.diff(wall[rows]) / SECOND
        if (steps < 0).sum() == 1:
            second_pass = np.concatenate([[False], np.cumsum(steps < 0) > 0])
        else:  # hourly, or sorted by the clock
            second_pass = pd.Index(wall[rows]).duplicated()
        offsets[rows[second_pass]] = winter[rows[second_pass]]
    return offsets


def detect_rule(walls: Sequence[WallTimes]) -> ZoneInfo | None:
    """A zone whose changes of summer time explain an hour that the loggers skip or repeat."""
    odd = [_irregular(wall) for wall in walls]
    days = np.unique(np.concatenate(odd).astype("datetime64[D]"))
    for zone in map(ZoneInfo, _SUMMER_TIME_ZONES if len(days) else ()):
        if not _near_change(days, zone).any():
            continue
        left = 0
        for wall in walls:
            offsets = offsets_in(zone, wall)
            if np.isnan(offsets).any():
                break
            left += len(_irregular(wall - offsets.astype("timedelta64[s]")))
        else:
            if left < sum(map(len, odd)):
                return zone
    return None


def _near_change(days: WallTimes, zone: ZoneInfo) -> NDArray[np.bool_]:
    return _localized(days - _DAY, zone, True) != _localized(days + 2 * _DAY, zone, True)


def _both_offsets(wall: WallTimes, zone: ZoneInfo) -> tuple[Floats, Floats]:
    """The offsets in summer and in winter time. They differ in the hour that comes twice."""
    codes, numbers = pd.factorize(wall.astype("datetime64[D]").view(np.int64))
    days = numbers.astype("datetime64[D]")
    summer = _localized(days, zone, True)[codes]
    winter, near = summer.copy(), _near_change(days, zone)[codes]
    summer[near], winter[near] = (_localized(wall[near], zone, flag) for flag in (True, False))
    return summer, winter


def _localized(wall: WallTimes, zone: ZoneInfo, is_summer: bool) -> Floats:
    """Each time's offset from UTC in s. `is_summer` settles the hour that comes twice."""
    index = pd.DatetimeIndex(wall.astype("datetime64[us]"))
    local = index.tz_localize(zone, ambiguous=np.full(len(wall), is_summer), nonexistent="NaT")
    return (wall - local.tz_convert(None).to_numpy()) / SECOND


def _irregular(stamps: WallTimes) -> WallTimes:
    """The stamps that are repeated, or followed by a step an hour longer than usual."""
    ordered = np.sort(stamps, kind="stable")
    steps = np.diff(ordered) / SECOND
    if not (steps > 0).any():
        return ordered[:0]
    usual = np.percentile(steps[steps > 0], 50, method="lower")
    return ordered[:-1][(steps == 0) | (np.abs(steps - usual - HOUR) <= usual / 2)]
