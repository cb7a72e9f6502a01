"""Dates and clock times in their common spellings."""

import re
from datetime import date
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from leaklab._arrays import Floats

if TYPE_CHECKING:
    from leaklab.series.layout import Column

DATE_ORDERS = ("dmy", "mdy", "ymd")
DAY = 86_400

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
_PART = r"(?:[0-9]{1,4}(?:st|nd|rd|th)?|[a-z]{3,9})"
_BETWEEN = r"(?:[-/年月]|[.,]\s*|\s+)"
_DATE = rf"{_PART}{_BETWEEN}{_PART}{_BETWEEN}[0-9]{{1,4}}[日.]?|[12][0-9]{{7}}(?=[T\s][0-9])"
_CLOCK = (
    r"(?P<hour>[0-9]{1,6})(?::(?P<minute>[0-5][0-9])(?::(?P<second>[0-5][0-9](?:[.,][0-9]+)?))?)"
    r"\s*(?:(?P<half>[ap])\.?\s?m\.?)?"
)
_ZONE = r"(?P<zone>z|(?:utc|gmt)?\s*[-+][0-9]{1,2}(?::?[0-9]{2})?|[a-z]{3,4})"
_STAMP = re.compile(
    rf"{_WEEKDAY}(?P<date>{_DATE})(?:(?:T|_|,?\s+(?:at\s+)?){_CLOCK}\s*{_ZONE}?)?", re.IGNORECASE
)
_COMPACT = re.compile(r"^([12][0-9]{7})[T_ ]?([0-2][0-9])([0-5][0-9])([0-5][0-9])(?![0-9])")
_DOTTED_CLOCK = re.compile(r"(?<=[0-9]\s)([0-9]{1,2})\.([0-9]{2})(?:\.([0-9]{2}))?$")
_ELAPSED = re.compile(rf"(?:(?P<days>[0-9]{{1,5}}) days?,? )?{_CLOCK}", re.IGNORECASE)
_STOPWATCH = re.compile(r"([0-9]{1,4}):([0-5][0-9][.,][0-9]+)")
# Only abbreviations that mean one offset, in hours. CST, IST and BST each mean several.
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2}
_ZONE_HOURS |= {"eest": 3, "est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}


def looks_like_date(cell: str) -> bool:
    match = _match_stamp(cell)
    return match is not None and _date_parts(match["date"]) is not None


def looks_like_clock(cell: str) -> bool:
    return bool(_ELAPSED.fullmatch(cell) or _STOPWATCH.fullmatch(cell))


def parse_clocks(column: "Column") -> Floats:
    """Seconds, from h:mm, h:mm:ss or mm:ss.f."""

    def parse(cell: str) -> float:
        if match := _ELAPSED.fullmatch(cell):
            return int(match["days"] or 0) * DAY + _clock_seconds(match)
        if match := _STOPWATCH.fullmatch(cell):
            return int(match[1]) * 60 + float(match[2].replace(",", "."))
        raise column.error(cell, "is not a time like those above it.")

    return np.array([parse(cell) for cell in column.cells])


def parse_stamps(column: "Column", order: str | None) -> tuple[NDArray[np.datetime64], Floats]:
    """What the clock showed, and its offset from UTC in seconds: NaN where none is written."""
    dates, clocks, offsets = [], [], []
    example: dict[str, str] = {}
    for cell in column.cells:
        match = _match_stamp(cell)
        if match is None or _date_parts(match["date"]) is None:
            raise column.error(cell, "is not a date and time like those above it.")
        clocks.append(_clock_seconds(match) if match["hour"] else 0.0)
        if clocks[-1] > DAY:
            raise column.error(cell, "is not a time of day.")
        dates.append(match["date"])
        example.setdefault(match["date"], cell)
        offsets.append(_offset(match["zone"]))
    days = _settle_dates(column, example, order)
    midnights = np.array([days[text] for text in dates], dtype="int64").astype("datetime64[D]")
    microseconds = np.round(np.array(clocks) * 1e6).astype("timedelta64[us]")
    return midnights + microseconds, np.array(offsets)


def _match_stamp(cell: str) -> re.Match[str] | None:
    if len(cell) > 80:
        return None
    return _STAMP.fullmatch(cell) or _STAMP.fullmatch(
        _DOTTED_CLOCK.sub(
            lambda clock: ":".join(filter(None, clock.groups())),
            _COMPACT.sub(r"\1 \2:\3:\4", cell),
        )
    )


def _clock_seconds(match: re.Match[str]) -> float:
    hour = int(match["hour"])
    if match["half"] and hour <= 12:
        hour = hour % 12 + 12 * (match["half"].lower() == "p")
    second = float((match["second"] or "0").replace(",", "."))
    return hour * 3600 + int(match["minute"]) * 60 + second


@lru_cache(maxsize=64)
def _offset(zone: str | None) -> float:
    if zone and (match := re.search(r"([-+])([0-9]{1,2}?):?([0-9]{2})?$", zone)):
        return int(match[1] + "1") * (int(match[2]) * 3600 + int(match[3] or 0) * 60)
    return _ZONE_HOURS.get((zone or "").lower(), np.nan) * 3600


@lru_cache(maxsize=4096)
def _date_parts(text: str) -> tuple[tuple[int, ...], tuple[str, ...]] | None:
    """A date's three numbers, and the orders that its spelling allows."""
    if text.isdecimal():
        return (int(text[:4]), int(text[4:6]), int(text[6:])), ("ymd",)
    words = re.findall(r"[0-9]+|[a-z]{3,}", text.lower())
    orders: tuple[str, ...] = DATE_ORDERS
    for at, word in enumerate(words):
        if not word.isdecimal():
            months = [n for n, name in enumerate(_MONTH_NAMES.split(), 1) if name.startswith(word)]
            if not months:
                return None
            words[at] = str(months[0])
            orders = tuple(order for order in orders if order[at] == "m" and order != "ymd")
        elif len(word) == 3:  # a number with marks between thousands
            return None
    if len(words[0]) == 4:
        orders = ("ymd",)
    elif len(words[2]) == 4:
        # No country writes the month first with points.
        dotted = re.match(r"[0-9]+\.", text)
        orders = tuple(o for o in orders if o != "ymd" and not (dotted and o == "mdy"))
    return tuple(map(int, words)), orders


def _day_number(text: str, order: str) -> int | None:
    """Days since 1970. A date that shows its own order ignores `order`."""
    numbers, orders = _date_parts(text) or ((), ())
    if order not in orders:
        if len(orders) != 1:
            return None
        order = orders[0]
    year, month, day = (numbers[order.index(part)] for part in "ymd")
    try:
        year += 0 if year > 99 else 2000 if year < 70 else 1900
        return (date(year, month, day) - date(1970, 1, 1)).days
    except ValueError:
        return None


def _settle_dates(column: "Column", example: dict[str, str], order: str | None) -> dict[str, int]:
    readings: dict[str, dict[str, int]] = {}
    orders = (order,) if order else DATE_ORDERS
    for candidate in orders:
        days = {text: day for text in example if (day := _day_number(text, candidate)) is not None}
        if len(days) == len(example) and days not in readings.values():
            readings[candidate] = days
    if not readings:
        nearest = min(orders, key=lambda o: sum(_day_number(text, o) is None for text in example))
        bad = next(text for text in example if _day_number(text, nearest) is None)
        raise column.error(example[bad], "is no date in the calendar, in the order of the others.")
    if len(readings) > 1:
        # A record of consecutive days is not one of the same day in consecutive months.
        unbroken = {
            candidate: days
            for candidate, days in readings.items()
            if max(days.values()) - min(days.values()) == len(set(days.values())) - 1 > 0
        }
        if len(unbroken) != 1:
            choices = " or ".join(f"--date-order {candidate}" for candidate in readings)
            cause = f"does not show which number is the day. Give {choices}."
            raise column.error(next(iter(example.values())), cause)
        readings = unbroken
    return next(iter(readings.values()))
