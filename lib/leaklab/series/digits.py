"""What a time column of bare digits holds: dates, clock times, hours or seconds."""

import re

import numpy as np

from leaklab._arrays import Floats
from leaklab.series import vocabulary as v
from leaklab.series.columns import Column
from leaklab.series.dates import DATE_ORDERS, day_number
from leaklab.series.headings import split_time_heading
from leaklab.series.stamps import DAY, HOUR

_TIME_OF_DAY = r"(?:([01][0-9]|2[0-4])(?:([0-5][0-9])(?:([0-5][0-9])([0-9]{3})?)?)?)?"
_YEAR_FIRST = re.compile(rf"(199[0-9]|20[0-9]{{2}})([01][0-9])([0-3][0-9]){_TIME_OF_DAY}")
_YEAR_LAST = re.compile(rf"([0-3][0-9])([0-3][0-9])(20[0-9]{{2}}){_TIME_OF_DAY}")
_SHORT_YEAR = re.compile(rf"([0-9]{{2}})([0-3][0-9])([0-9]{{2}})(?=[0-9]){_TIME_OF_DAY}")
_HOURS_IN_RECORDS = (24, 48, 72, 168)


def compact_stamps(column: Column, date_order: str | None, unit: str | None) -> Column | None:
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


def compact_clocks(column: Column, numbers: Floats, *, surely: bool = False) -> Floats | None:
    """Seconds after midnight, if the numbers are clock times such as 0030, 130000 or 13.30.

    Unless they `surely` are, leading zeros must show it, or steps that are even only on a clock.
    """
    distinct = np.unique(numbers)
    is_whole = (distinct % 1 == 0).all()
    lengths = set(map(len, column.texts[:1000]))
    padded = is_whole and lengths in ({4}, {6}) and any(c[0] == "0" for c in column.texts[:1000])
    has_seconds = is_whole and (distinct.max() > 2400 or lengths == {6})
    scale = 1 if has_seconds else 100 if is_whole else 10_000

    def seconds(values: Floats) -> Floats:
        hours, rest = np.divmod(np.round(values * scale), 10_000)
        minutes, rest = np.divmod(rest, 100)
        return np.where((minutes < 60) & (rest < 60), hours * HOUR + minutes * 60 + rest, np.nan)

    clocks = seconds(distinct)
    if not ((clocks >= 0) & (clocks <= DAY)).all() or not (is_whole or (clocks % 60 == 0).all()):
        return None
    as_clock, as_number = _evenness(clocks), _evenness(distinct)
    more_even = as_clock > max(as_number, 0.7) and len(distinct) > 2
    on_the_hour = is_whole and len(distinct) > 1 and (clocks % HOUR == 0).all()
    if more_even or (as_clock >= as_number and padded) or (surely and (is_whole or more_even)):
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


def guess_unit(column: Column, numbers: Floats) -> str | None:
    """The unit of bare numbers: "h" where the heading and steps show it, or None for seconds."""
    distinct = np.unique(numbers)
    step = usual_step(distinct)
    if _names_hour(column) and step > 0 and step % 60:
        if 0.08 < step <= 1 or (step <= 6 and step % 1 == 0 and distinct.max() <= 24):
            return "h"
    elif not (
        step == 1
        and distinct.min() in (0, 1)
        and any(distinct.max() in (hours - 1, hours) for hours in _HOURS_IN_RECORDS)
        and len(distinct) > 0.9 * distinct.max()
    ):
        return None
    raise column.error(
        column.cell(-1), "may count seconds, minutes or hours. Give --time-unit s, min, h or d."
    )


def usual_step(times: Floats) -> float:
    """The median step between distinct times; 0 if there is only one."""
    steps = np.diff(np.sort(times))
    steps = steps[steps > 0]
    return float(np.percentile(steps, 50, method="lower")) if len(steps) else 0.0


def _names_hour(column: Column) -> bool:
    name, unit = split_time_heading(column.heading)
    is_bare_unit = name == "time" and unit == column.heading and unit[0] in "hH"
    return is_bare_unit or v.says(name, v.HOUR, v.FILLER | v.DAY | {"local", "locale", "utc"})


def _evenness(times: Floats) -> float:
    """The share of the steps that are the commonest one."""
    _, counts = np.unique(np.diff(times).round(6), return_counts=True)
    return counts.max() / counts.sum() if len(counts) else 1.0


def _with_marks(column: Column, layout: re.Pattern[str]) -> Column | None:
    width = max(map(len, column.texts))
    width += width % 2 if width < 17 else 0  # a spreadsheet drops the zero before a day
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
