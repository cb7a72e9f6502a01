"""What a column's heading says: an id or the time, and perhaps a unit."""

import re
from collections.abc import Collection

from leaklab._files.pressures import PRESSURE_UNITS

TIME_UNITS = {
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86_400.0),
}

_TIME_HEADING = re.compile(
    r"(?:(?:elapsed|local|utc|date|time|stamp|datum|zeit|uhrzeit|zeitstempel|fecha|hora|tiempo"
    r"|data|ora|tempo|heure|temps|tijd|时间|日期)[\s_/.-]*)+"
)
_BRACKETED = re.compile(r"(.*?)\s*[(\[（]\s*([^()\[\]]*?)\s*[)\]）]")
_SUFFIXED = re.compile(r"(.+?)(?:\s*[,/]\s*|\s+in\s+|[\s_]+)([^\s_,/]+)")
_QUANTITY = re.compile(r"(?i)^(?:pressure|head)[\s_:]+|[\s_:]+(?:pressure|head)$")
_AS_TEXT = re.compile(r"=\"(.*)\"|'(.*)")


def unit_key(text: str) -> str:
    """A unit as the tables here spell it."""
    return re.sub(r"[\s.()\[\]]", "", text).casefold().replace("₂", "2")


def split_time_heading(heading: str) -> tuple[str, str]:
    """The name and the unit, which may be empty.

    >>> split_time_heading("Time [min]"), split_time_heading("hours")
    (('Time', 'min'), ('time', 'hours'))
    """
    if match := _BRACKETED.fullmatch(heading):
        return match[1], match[2]
    if (match := _SUFFIXED.fullmatch(heading)) and unit_key(match[2]) in TIME_UNITS:
        return match[1], match[2]
    if len(heading) > 1 and unit_key(heading) in TIME_UNITS:
        return "time", heading
    return heading, ""


def names_time(heading: str) -> bool:
    """Whether a heading is one of the usual names of a time column."""
    name = split_time_heading(heading)[0]
    return name == "t" or bool(_TIME_HEADING.fullmatch(name.casefold()))


def split_heading(heading: str, ids: Collection[str]) -> tuple[str, str]:
    """The id and the unit, which may be empty. A heading that is one of `ids` is left whole.

    >>> split_heading("J 12 (psi)", ()), split_heading("tank_m", {"tank_m"})
    (('J 12', 'psi'), ('tank_m', ''))
    """
    if heading not in ids and (match := _AS_TEXT.fullmatch(heading)):
        heading = match[1] or match[2] or ""
    if heading in ids:
        return heading, ""
    name, unit = heading, ""
    if match := _BRACKETED.fullmatch(heading):
        name, unit = match[1], match[2]
    elif (match := _SUFFIXED.fullmatch(heading)) and unit_key(match[2]) in PRESSURE_UNITS:
        # Without the network to ask, "J_m" is more likely an id than a unit.
        is_unit = ids or len(match[2]) > 1 or " " in heading
        name, unit = (match[1], match[2]) if is_unit else (heading, "")
    bare = _QUANTITY.sub("", name)
    return (bare if name not in ids and bare in ids else name), unit


def restore_id(name: str, ids: Collection[str]) -> str:
    """The one id that `name` is in another case, or as a spreadsheet's number; or else `name`.

    >>> restore_id("7", {"007", "70"}), restore_id("j1", {"J1"})
    ('007', 'J1')
    """

    def loose(text: str) -> str | float:
        return float(text) if re.fullmatch(r"[0-9]+(\.[0-9]+)?", text) else text.casefold()

    if name in ids:
        return name
    wanted = loose(name)
    equal = [known for known in ids if loose(known) == wanted]
    return equal[0] if len(equal) == 1 else name
