"""Dates in their common spellings, and which of their numbers is the day."""

import re
from collections.abc import Collection, Sequence
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from leaklab.errors import InputError
from leaklab.series.columns import Column, Indices, Texts
from leaklab.series.vocabulary import fold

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

Days = list[int]  # since 1970, for each of a column's texts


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
            words[at] = str(*months)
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
    try:
        year += 0 if year > 99 else 2000 if year < 70 else 1900
        return (date(year, month, day) - _EPOCH).days
    except ValueError:
        return None


def settle_dates(columns: Sequence[Dates], order: str | None, notes: list[str]) -> list[Days]:
    """The days of each column of dates. One that leaves the order in doubt may follow the rest."""
    choices = [_readings(column, order) for column in columns]
    doubtful = [(c, days) for c, days in zip(columns, choices, strict=True) if len(days) > 1]
    if not doubtful:
        return [days for readings in choices for days in readings.values()]
    column, readings = doubtful[0]

    def all_in(order: str) -> list[Days]:
        return [choice.get(order) or next(iter(choice.values())) for choice in choices]

    shared = [order for order in readings if all(order in others for _, others in doubtful)]
    every = {order: {day for days in all_in(order) for day in days} for order in shared}
    fitting = [order for order in shared if _unbroken(every[order])]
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
        options = " or ".join(f"--date-order {order}" for order in readings)
        raise column.error(
            column.texts[0], f"does not show which number is the day. Give {options}."
        )
    return all_in(*fitting)


def _readings(column: Dates, order: str | None) -> dict[str, Days]:
    """The different ways in which all of a column's dates can be read, by order."""
    readings: dict[str, Days] = {}
    failures = []
    for candidate in (order,) if order else DATE_ORDERS:
        days = [day for text in column.texts if (day := day_number(text, candidate)) is not None]
        if len(days) < len(column.texts):
            failures.append([text for text in column.texts if day_number(text, candidate) is None])
        elif days not in readings.values():
            readings[candidate] = days
    if not readings:
        bad, *_ = min(failures, key=len)
        raise column.error(bad, "is no date in the calendar, in the order of the others.")
    unbroken = {candidate: days for candidate, days in readings.items() if _unbroken(days)}
    return unbroken if len(unbroken) == 1 else readings


def _unbroken(days: Collection[int]) -> bool:
    """A record of consecutive days is not one of the same day in consecutive months."""
    return max(days) - min(days) == len(set(days)) - 1 > 0
