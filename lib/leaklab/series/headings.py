"""What a heading, or a sensor's name in a cell, says: which sensor, what quantity, which unit."""

import re
from dataclasses import dataclass

from leaklab.series import vocabulary as v
from leaklab.series.ids import Ids
from leaklab.series.units import TIME_UNITS, Quantity, find_unit, is_hydraulic, unit_key

_INSIDE = r"(?:[^()\[\]]|\([^()]*\))*?"
_BRACKETS = re.compile(rf"\s*[(\[（]\s*({_INSIDE})\s*[)\]）]")
_BRACKETED = re.compile(rf"(.*?){_BRACKETS.pattern}")
_BEFORE_UNIT = re.compile(
    r"\s*[,/:|]\s*|\s+[-–]\s+|[\s_]+(?:(?:in|en|em)[\s_]+)?|(?<=[a-z]{2})(?=[A-Z])|[-.]"
    r"|(?<=[\u3040-\u9fff])(?=[A-Za-z])"
)
_MULTIPLIED = re.compile(r"(.*?)\s*[(\[]\s*([x×*]? ?[0-9][0-9.,]* ?[^()\[\]]+?)\s*[)\]]")
_PIECE = re.compile(r"[^\s_:.,/()\[\]-]+")
_AS_TEXT = re.compile(r"=\"(.*)\"|'(.*)")
_LONGEST = 200  # characters; longer text is no heading

_SYMBOLS = frozenset("phq")  # of pressure, head and flow
_QUANTITIES = v.PRESSURE | v.FLOW | v.OTHER | v.NOT_GAUGE
_GENERAL = _QUANTITIES | v.VALUE | v.EXTREME | v.CHANNEL  # these name no sensor
_AROUND_AN_ID = _GENERAL | v.FILLER | v.SENSOR | _SYMBOLS
_AROUND_A_NUMBER = _QUANTITIES | v.NODE | v.FILLER | v.EXTREME  # "logger 7" need not be node 7


@dataclass(frozen=True)
class Label:
    text: str  # without the unit
    name: str  # of the sensor; empty if the text only says what is measured
    unit: str = ""
    quantity: Quantity | None = None  # as the words say
    never_gauge: bool = False  # even if its unit is one of pressure


def read_label(heading: str, ids: Ids) -> Label:
    """A heading that is one of `ids` is left whole.

    >>> read_label("J 12 (psi)", Ids()).name, read_label("Presión [bar]", Ids()).name
    ('J 12', '')
    """
    if heading not in ids:
        heading = plain_text(heading).replace("\n", " ")
    if heading in ids or len(heading) > _LONGEST:
        return Label(heading, heading)
    text, unit = _split_unit(heading, ids)
    if text in ids:
        return Label(text, text, unit)
    name = "" if _is_general(text, ids) else _known_part(text, ids) or text
    said = text.replace(name, " ") if name in ids else text
    is_extreme = v.mentions(said, v.EXTREME) and (not name or name in ids)
    if is_extreme or v.mentions(said, v.NOT_GAUGE):
        return Label(text, name, unit, Quantity.OTHER, never_gauge=not name or name in ids)
    is_flow = said != name and v.words(said) == ("q",)
    return Label(text, name, unit, Quantity.FLOW if is_flow else _quantity(said))


def bare_name(text: str) -> str:
    """Without the words around it that name no sensor.

    >>> bare_name("Pressure at J-1 avg")
    'J-1'
    """
    own = [piece for piece in _PIECE.finditer(text) if not v.says(piece[0], _GENERAL | v.FILLER)]
    return text[own[0].start() : own[-1].end()] if own else ""


def plain_text(cell: str) -> str:
    """Without what makes a spreadsheet keep a cell as text."""
    match = _AS_TEXT.fullmatch(cell)
    return match[1] or match[2] or "" if match else str(cell)


def split_time_heading(heading: str) -> tuple[str, str]:
    """The name and the unit, which may be empty.

    >>> split_time_heading("Time [min]"), split_time_heading("hours")
    (('Time', 'min'), ('time', 'hours'))
    """
    if len(heading) > _LONGEST:
        return heading, ""
    if match := _BRACKETED.fullmatch(heading):
        return match[1], match[2]
    for gap in _BEFORE_UNIT.finditer(heading):
        if gap.start() and unit_key(heading[gap.end() :]) in TIME_UNITS:
            return heading[: gap.start()], heading[gap.end() :]
    if len(heading) > 1 and unit_key(heading) in TIME_UNITS:
        return "time", heading
    return heading, ""


def names_time(heading: str) -> bool:
    """Whether a heading is one of the usual names of a time column."""
    name, _ = split_time_heading(heading)
    return name == "t" or v.says(name, v.TIME)


def _split_unit(heading: str, ids: Ids) -> tuple[str, str]:
    """The heading without its unit, and the unit."""
    for brackets in reversed([*_BRACKETS.finditer(heading)]):
        rest = f"{heading[: brackets.start()]} {heading[brackets.end() :].strip()}".strip()
        if is_hydraulic(brackets[1]):
            return rest, brackets[1]
    if is_hydraulic(heading) and len(heading) > 2:
        return "", heading
    if (match := _MULTIPLIED.fullmatch(heading)) and is_hydraulic(match[2].split()[-1]):
        return match[1], match[2]  # "x100 kPa" is not kPa
    for gap in _BEFORE_UNIT.finditer(heading):
        name, unit = heading[: gap.start()], heading[gap.end() :]
        is_other = find_unit(unit) and (re.search("[°/%]", unit) or unit in ("V", "mV", "mA"))
        if name and (is_hydraulic(unit) or (is_other and (len(unit) > 1 or name in ids))):
            # Without the network to ask, "J_m" and "PT-BAR" are more likely ids than units.
            is_clear = gap[0] not in ("", "-", ".") and (ids or len(unit) > 1 or " " in heading)
            if is_clear or name in ids or _is_general(name, ids):
                return name, unit
    if match := _BRACKETED.fullmatch(heading):
        name, inside = match.groups()
        names_sensor = inside in ids and name not in ids and not find_unit(inside)
        is_remark = v.says(inside, _GENERAL) and not find_unit(inside)
        return (heading, "") if names_sensor or is_remark else (name, inside.strip("-"))
    spaced = re.sub("[_{}<>]", " ", heading)
    for word in spaced.split():
        rest = " ".join(spaced.replace(word, " ").split())
        if is_hydraulic(word) and len(word) > 2 and (v.mentions(rest, _GENERAL) or rest in ids):
            return rest, word
    return heading, ""


def _is_general(text: str, ids: Ids) -> bool:
    """Whether a text says only what is measured, as "Pressure" and "Channel 2" do."""
    if not text or (ids and v.fold(text) in _SYMBOLS):
        return True
    numbers = frozenset(word for word in v.words(text) if word.isdecimal() and len(word) == 1)
    return v.says(text, _GENERAL, v.FILLER | numbers) and not _known_part(text, ids)


def _known_part(text: str, ids: Ids) -> str:
    """The id in "Pressure at J1", or nothing."""
    pieces = [*_PIECE.finditer(text)]
    parts = [(a.start(), b.end()) for at, a in enumerate(pieces) for b in pieces[at:]]
    for start, end in sorted(parts, key=lambda part: -len(text[slice(*part)])):
        name = text[start:end]
        allowed = _AROUND_A_NUMBER if name.isdecimal() else _AROUND_AN_ID
        if name in ids and v.says(f"{text[:start]} {text[end:]}", allowed):
            return name
    return ""


def _quantity(text: str) -> Quantity | None:
    if v.mentions(text, v.OTHER):
        return Quantity.OTHER
    is_pressure, is_flow = v.mentions(text, v.PRESSURE), v.mentions(text, v.FLOW)
    if is_pressure != is_flow:
        return Quantity.PRESSURE if is_pressure else Quantity.FLOW
    return None
