"""Dates with clock times, and clock times alone, in their common spellings."""

import re
from typing import NamedTuple

import numpy as np

from leaklab._arrays import Floats
from leaklab.series.columns import Column, Texts, encode
from leaklab.series.dates import DATE, Dates, date_parts
from leaklab.series.units import TIME_UNITS

DAY, HOUR = 86_400, 3600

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


class Stamps(NamedTuple):
    dates: Dates
    seconds: Floats  # after midnight
    offsets: Floats  # s from UTC; NaN where none is written


def looks_like_date(cell: str) -> bool:
    """Whether a cell is a date, with or without a time of day."""
    return 5 < len(cell) < 80 and (_is_stamp(cell) or _is_stamp(_respelt(_start(cell))))


def is_date_alone(cell: str) -> bool:
    match = _LOOSE_STAMP.fullmatch(cell)
    return bool(match and not match["hour"] and date_parts(match["date"]))


def looks_like_clock(cell: str) -> bool:
    return _clock_seconds(_start(cell)) is not None


def without_period_ends(column: Column) -> Column:
    """With 13:00 for 13:00-14:00, where the ends move with the starts as no UTC offset does."""
    lengths, ends = set(), set()
    for cell in filter(None, column.texts):
        if not (match := _PERIOD.fullmatch(cell)):
            return column
        start, end = (_clock_seconds(match[part]) or 0 for part in ("from", "to"))
        lengths.add((end - start) % DAY)
        ends.add(end)
    return column.rewritten(map(_start, column.texts)) if len(lengths) == 1 < len(ends) else column


def is_zone(cell: str) -> bool:
    return bool(re.fullmatch(_ZONE, cell, re.I)) and not np.isnan(_offset(cell))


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
    if (stamps.seconds > DAY).any():
        raise column.error(
            column.cell(int((stamps.seconds > DAY).argmax())), "is not a time of day."
        )
    return stamps


def _start(cell: str) -> str:
    match = _PERIOD.fullmatch(cell) if len(cell) < 80 else None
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
    hours = np.where((halves != "") & (hours <= 12), hours % 12 + 12 * (halves == "p"), hours)
    seconds = hours * HOUR + np.array([_into_hour(end) for end in ends])[tails.codes]
    offsets = np.array([_offset(end["zone"]) for end in ends])[tails.codes]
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
            hour = hour % 12 + 12 * (match["half"].lower() == "p")
        return int(match["days"] or 0) * DAY + hour * HOUR + _into_hour(match)
    if (match := _WITH_UNIT.fullmatch(cell)) and match["unit"].lower() in TIME_UNITS:
        return float(match["count"].replace(",", ".")) * TIME_UNITS[match["unit"].lower()]
    if match := _STOPWATCH.fullmatch(cell):
        minutes, seconds = match.groups()
        return int(minutes) * 60 + float(seconds.replace(",", "."))
    return None


def _into_hour(match: re.Match[str]) -> float:
    fraction = match["fraction"] or match["milli"] or 0
    return int(match["minute"]) * 60 + float(f"{match['second'] or 0}.{fraction}")


def _offset(zone: str | None) -> float:
    if zone and (match := re.search(r"([-+])([0-9]{1,2}?):?([0-9]{2})?$", zone)):
        sign, hours, minutes = match.groups()
        return int(sign + "1") * (int(hours) * HOUR + int(minutes or 0) * 60)
    return _ZONE_HOURS.get((zone or "").lower(), np.nan) * HOUR
