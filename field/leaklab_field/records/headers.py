"""Find the sensor, the quantity and the unit in headings, titles, footers and file names.

`read_label` splits one heading or name. `read_statements`, `read_file_name` and `read_remarks`
collect the units that stand elsewhere. `find_logger` names the sensor where no heading does.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace

from leaklab.errors import InputError
from leaklab_field.records import vocabulary as v
from leaklab_field.records.columns import Column, Ids
from leaklab_field.records.numbers import (
    TIME_UNITS,
    Quantity,
    find_unit,
    is_hydraulic,
    measures,
    unit_key,
)

_INSIDE = r"(?:[^()\[\]]|\([^()]*\))*?"
_BRACKETS = re.compile(rf"\s*[(\[（]\s*({_INSIDE})\s*[)\]）]")
_BRACKETED = re.compile(rf"(.*?){_BRACKETS.pattern}")
_BEFORE_UNIT = re.compile(
    r"\s*[,/:|]\s*|\s+[-–]\s+|[\s_]+(?:(?:in|en|em)[\s_]+)?|(?<=[a-z]{2})(?=[A-Z])|[-.]"
    r"|(?<=[\u3040-\u9fff])(?=[A-Za-z])"
)
_MULTIPLIED = re.compile(r"(.*?)\s*[(\[]\s*([x×*]? ?[0-9][0-9.,]* ?[^()\[\]]+?)\s*[)\]]")
_SERIAL_NUMBERS = re.compile(r" \(LGR S/N:[^()]*\)")  # which end the headings of a HOBO logger
_PIECE = re.compile(r"[^\s_:.,/()\[\]-]+")
_AS_TEXT = re.compile(r"=\"(.*)\"|'(.*)")
_LONGEST_HEADING = 200  # characters; longer text is no heading

_SYMBOLS = frozenset("phq")  # of pressure, head and flow
_QUANTITIES = v.PRESSURE | v.FLOW | v.OTHER | v.NOT_GAUGE
_GENERAL = _QUANTITIES | v.VALUE | v.EXTREME | v.CHANNEL  # these name no sensor
_AROUND_AN_ID = _GENERAL | v.FILLER | v.SENSOR | _SYMBOLS
_AROUND_A_NUMBER = _QUANTITIES | v.NODE | v.FILLER | v.EXTREME  # "logger 7" need not be node 7

_TOKEN = re.compile(r"[^\s,;:=()\[\]（）：\"']+")
_TIME_FORMAT = re.compile(r"(?i)h+:?mm(:?ss)?|(yy+|dd)[-/.]mm[-/.]\w+|mm[-/.]dd[-/.]\w+")
_ENTRY = re.compile(r"([^\t:=：,;]+?)\s*[\t:=：][\t:=： ]*([^\t,;]+)")
_DATE_IN_NAME = re.compile(
    r"(?:(?:19|20)\d\d[-_.]?\d\d(?:[-_.T]?\d\d)*|(?:\d\d[-_.]){2}20\d\d)(?!\w)"
)
_ABOUT_READINGS = v.PRESSURE | v.FLOW | v.VALUE | v.UNIT
_ABOUT_ELSE = v.OTHER | v.NOT_GAUGE | v.EXTREME | {"range", "rango", "scale", "accuracy", "length"}
# Units that often mean something else: "150 mm", "Erie, PA", "dd/mm".
_AMBIGUOUS = frozenset(("cm", "mm", "pa", "cms", "cmd", "ata"))
_GLUED = re.compile(r"[-_/]|(?<=[\u3040-\u9fff])(?=[A-Za-z])")
_AMOUNT = re.compile(r"(?<!\w)(?<![^\W\d][-.])[x×]?[0-9][0-9.,]* *$")
_LONGEST_UNIT = 4  # words, as in "pounds per square inch"
_LINE_START, _DESCRIPTION_START = 500, 200  # characters of each that are searched for units
_MOST_DESCRIPTIONS = 2000  # distinct texts of a column that are searched for units
_NO_QUANTITY = v.EXTREME | v.FLOW | {"temp", "volume", "serial", "alarm", "alarms", "signal"}


@dataclass(frozen=True)
class Label:
    """A heading or a name, split into its parts."""

    text: str  # without the unit
    name: str  # of the sensor; empty if the text only says what is measured
    unit: str = ""
    quantity: Quantity | None = None  # as the words say
    never_gauge: bool = False  # even if its unit is one of pressure


@dataclass
class Statements:
    """The units that a title or footer speaks of, as they are written."""

    stated: dict[Quantity, list[str]] = field(default_factory=dict)  # "Pressures in psi"
    general: str = ""  # "Unit: L/s", which also says what the values are
    unclear: list[str] = field(default_factory=list)  # "Range: 10 bar", "Unit: furlongs"
    own: dict[str, list[str]] = field(default_factory=dict)  # by sensor: "J1: bar"
    elsewhere: dict[str, str] = field(default_factory=dict)  # {"psi": "its name"}: where it stands
    named_as_flows: bool = False  # inflows_2025.csv

    def units(self, sensor: str, quantity: Quantity) -> dict[str, str]:
        """A sensor's own units, or else the title's, or else any others; each with its place."""
        for units in (
            dict.fromkeys(self.own.get(sensor, ()), "a text on that sensor"),
            dict.fromkeys(self.stated.get(quantity, ()), "its title or footer"),
            self.elsewhere,
        ):
            if fitting := {text: at for text, at in units.items() if measures(text, quantity)}:
                return fitting
        return {}

    def add_own(self, sensor: str, unit: str) -> None:
        """Note one sensor's unit. Unless it is m or a flow's, others no longer default to m."""
        if find_unit(unit):
            self.own.setdefault(sensor, []).append(unit)
        if _rules_out_metres(unit) and unit not in self.unclear:
            self.unclear.append(unit)


def read_label(heading: str, ids: Ids, *, keep_extremes: bool = False) -> Label:
    """Split a heading into sensor, quantity and unit. One that is among `ids` is left whole.

    A minimum or maximum counts as another quantity, unless `keep_extremes` is set.

    >>> read_label("J 12 (psi)", Ids()).name, read_label("Presión [bar]", Ids()).name
    ('J 12', '')
    """
    if heading not in ids:
        heading = plain_text(heading).replace("\n", " ")
    if heading in ids or len(heading) > _LONGEST_HEADING:
        return Label(heading, heading)
    text, unit = _split_unit(_SERIAL_NUMBERS.sub("", heading), ids)
    if text in ids:
        return Label(text, text, unit)
    name = "" if _is_general(text, ids) else _known_part(text, ids) or text
    said = text.replace(name, " ") if name in ids else text
    is_extreme = v.mentions(said, v.EXTREME) and (not name or name in ids)
    if (is_extreme and not keep_extremes) or v.mentions(said, v.NOT_GAUGE):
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
    """A cell without the marks that make a spreadsheet keep it as text."""
    match = _AS_TEXT.fullmatch(cell)
    return match[1] or match[2] or "" if match else str(cell)


def split_time_heading(heading: str) -> tuple[str, str]:
    """The name and the unit, which may be empty.

    >>> split_time_heading("Time [min]"), split_time_heading("hours")
    (('Time', 'min'), ('time', 'hours'))
    """
    if len(heading) > _LONGEST_HEADING:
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


def read_statements(lines: Sequence[str], sensors: Collection[str] = ()) -> Statements:
    """The units in a title or footer. A clause that names some `sensors` holds only for them."""
    found = Statements()
    named = {name for name in sensors if not name.isdecimal()} if len(sensors) > 1 else set()
    for line in lines:
        for clause in re.split(
            r"[;|]|\.\s|,\s(?=\w+:?\s)", _TIME_FORMAT.sub("", line[:_LINE_START])
        ):
            about = named.intersection(_TOKEN.findall(clause))
            units = [unit for _, unit, _ in _bare_units(clause.rstrip(". "))] if about else []
            if len(units) == 1:
                for sensor in about:
                    found.add_own(sensor, units[0])
            else:
                _read_clause(clause.rstrip(". "), found)
    return found


def read_file_name(stem: str, folder: str, found: Statements) -> None:
    """Add the unit in pressures_psi.csv or psi/J1.csv, but not that in leak_5_lps.csv."""
    spaced = re.sub(r"(?<![0-9])20[0-9]{2}([-_]?[0-9]{2})*(?![0-9])|[_-]", " ", stem).strip()
    names = {"its name": spaced}
    if not read_label(folder, Ids()).name:
        names["its folder's name"] = folder.replace("_", " ")
    for where, name in names.items():
        for before, unit, _ in _bare_units(name):
            is_clear = v.mentions(before, _ABOUT_READINGS) or not re.search(r"[^\W\d] $", before)
            if find_unit(unit) and (is_clear or unit.casefold() != "bar"):
                if len(unit) > 1:
                    found.elsewhere[unit] = where
            elif unit != "Bar":  # Temple Bar
                found.unclear.append(unit)
    label = read_label(re.sub(r"\b\d+\b", "", spaced).strip(), Ids())
    found.named_as_flows = label.quantity is Quantity.FLOW and (
        not label.name or any(measures(unit, Quantity.FLOW) for unit in found.elsewhere)
    )


def read_remarks(
    time: Column, texts: Sequence[Column], sensors: Column | None, ids: Ids, found: Statements
) -> None:
    """Add the units in the time's heading, and in columns of descriptions or remarks."""
    general = [(time, unit) for unit in _units_described(time.heading)]
    for column in texts:
        for code, cell in enumerate(column.texts[:_MOST_DESCRIPTIONS]):
            for unit in _units_described(cell):
                if sensors is None:
                    general.append((column, unit))
                    continue
                for sensor in sensors.take(column.codes == code).texts:
                    found.add_own(read_label(sensor, ids).name, unit)
    for column, unit in general:
        if not find_unit(unit):
            found.unclear.append(unit)
        elif _rules_out_metres(unit):
            found.elsewhere.setdefault(unit, f"the column {column.heading!r}")


def find_logger(
    lines: Sequence[str], stem: str, folder: str, cells: Sequence[str], ids: Ids, origin: str
) -> Label:
    """The logger of a file whose headings name no sensor.

    `cells` are names that fill a whole column. A name that is known wins, wherever it stands.
    """
    entries = [(m[1].strip("# "), m[2].strip()) for line in lines for m in _ENTRY.finditer(line)]
    titled = [(key, name) for key, name in entries if v.says(key, v.SENSOR)]
    titled.sort(key=lambda entry: not v.mentions(entry[0], v.NODE | {"name", "site", "tag"}))
    written = [read_label(name, ids) for name in (*cells, *(name for _, name in titled))]
    own = _from_file_name(stem, ids)
    serials = [name for key, name in entries if v.mentions(key, v.SERIAL)]
    tagged = [Label(name, name) for name in serials if ids.tagged(name) is not None]
    mentioned = [label for text in (*lines, stem) for label in _mentioned(text, ids)]

    logger = (
        _only_known([*written, *tagged, own], ids, origin, of_file=own)
        or _only_known([] if folder.isdecimal() else [read_label(folder, ids)], ids, origin)
        or (mentioned[0] if len({label.name for label in mentioned}) == 1 else None)
        or _only_named(written, titled, origin)
        or own
    )
    kinds = [read_label(text, Ids()) for key, text in entries if v.says(key, v.KIND)]
    of_folder = read_label(folder, Ids())  # temperature/J1.csv; "temp" is a place for any file
    kinds += [own] if of_folder.name or v.mentions(folder, _NO_QUANTITY) else [own, of_folder]
    quantity = next((kind.quantity for kind in (logger, *kinds) if kind.quantity), None)
    return replace(logger, quantity=quantity, unit=logger.unit or own.unit)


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


def _rules_out_metres(text: str) -> bool:
    return not measures(text, Quantity.FLOW) and find_unit(text) != find_unit("m")


def _bare_units(text: str) -> Iterator[tuple[str, str, str]]:
    """The `_tokens` that are units of pressure or flow, except in an amount or a range."""
    for before, unit, after in _tokens(text):
        if is_hydraulic(unit) and not (_AMOUNT.search(before) or v.mentions(before, _ABOUT_ELSE)):
            is_ambiguous = unit.casefold() in _AMBIGUOUS or unit == "FT"  # a flow transmitter
            is_name = re.match(r" [A-Z][a-z]+| [0-9]", after)  # "Bar Hill", "ft 101"
            if not is_name and (not is_ambiguous or _is_statement(before, after)):
                yield before, unit, after


def _units_described(text: str) -> list[str]:
    """The units in "High St (bar)" and in "values in psi"."""
    return [
        unit
        for before, unit, after in _bare_units(_TIME_FORMAT.sub("", text[:_DESCRIPTION_START]))
        if before.endswith(("(", "[")) or _is_statement(before, after)
    ]


def _read_clause(clause: str, found: Statements) -> None:
    """Sort the units in one clause of a title or footer into `stated` and `unclear`."""
    for before, text, after in _tokens(clause):
        unit, is_stated = find_unit(text), _is_statement(before, after)
        of_pressure, of_flow = v.mentions(before, v.PRESSURE), v.mentions(before, v.FLOW)
        if unit is None:
            if is_hydraulic(text) or (is_stated and _may_be_unit(text, before, after)):
                found.unclear.append(text)
        elif not is_stated:
            is_other_pressure = unit.quantity is Quantity.PRESSURE and unit.factor != 1
            is_ambiguous = text.casefold() in _AMBIGUOUS and not (
                of_pressure and not re.search(r"\d *$", before)
            )
            if is_other_pressure and not is_ambiguous:
                found.unclear.append(text)
        elif unit.quantity is Quantity.OTHER and (v.words(after) or unit_key(text) in TIME_UNITS):
            continue
        elif unit.quantity is not Quantity.PRESSURE and of_pressure and not of_flow:
            found.unclear.append(text)  # "Pressures in mA"
        elif unit.quantity is not Quantity.OTHER or (v.words(before) and not of_flow):
            found.stated.setdefault(unit.quantity, []).append(text)
            found.general = found.general if of_pressure or of_flow else text


def _tokens(clause: str) -> Iterator[tuple[str, str, str]]:
    """Each word, with the text before and after it. A unit of several words counts as one.

    >>> [word for _, word, _ in _tokens("Pressure_psi or kg per cm2")]
    ['psi', 'or', 'kg per cm2']
    """
    tokens, end = list(_TOKEN.finditer(clause)), 0
    for at, token in enumerate(tokens):
        if token.start() < end:
            continue
        start, text, end = token.start(), token[0], token.end()
        for count in range(2, _LONGEST_UNIT + 1):
            words = tokens[at : at + count]
            if is_hydraulic(joined := " ".join(word[0] for word in words)):
                text, end = joined, words[-1].end()
        gaps = [] if find_unit(text) or is_hydraulic(text) else list(_GLUED.finditer(text))
        for gap in gaps:
            if is_hydraulic(text[gap.end() :]) and v.mentions(text[: gap.start()], _ABOUT_READINGS):
                start, text = start + gap.end(), text[gap.end() :]
                break
        yield clause[:start], text, clause[end:]


def _is_statement(before: str, after: str) -> bool:
    """Whether a unit between these texts would be that of the readings."""
    *_, lead = ("", *v.words(before))
    is_introduced = (
        lead in v.PREPOSITION | _ABOUT_READINGS
        or before.rstrip(" ")[-1:] in "([（:=为"
        or (is_hydraulic(lead) and lead != "m")  # "Units: bar, psi"
    )
    return (
        is_introduced
        and (v.mentions(before, _ABOUT_READINGS) or not re.search(r"\w", before + after))
        and not v.mentions(before, _ABOUT_ELSE)
        and not re.match(r"[\s)\]:=]*[-+]?\d| [A-Z][a-z]+$", after)  # a value, or "Bar Hill"
    )


def _may_be_unit(text: str, before: str, after: str) -> bool:
    """Whether an unknown word stands where only a unit would, as in "All values in furlongs"."""
    *_, lead = ("", *v.words(before))
    is_entry = lead in v.UNIT and before.rstrip(" ")[-1] in ":=：" and text.islower()
    is_entry &= text not in ("see", "as", "si", "metric")
    if (
        (v.words(after) and not is_entry)
        or not lead
        or re.search(r"\d\d|^\d", text)
        or v.mentions(before, v.TIME)
    ):
        return False
    if v.says(text, _ABOUT_READINGS | v.SENSOR | v.FILLER) or v.mentions(before, v.FLOW):
        return False
    if lead in v.UNIT:
        return before.rstrip(" ")[-1] in ":=\t：" and not re.fullmatch(r"[A-Z]+-?\d", text)
    is_bracketed = before[-1] in "([" and lead in _ABOUT_READINGS
    return (lead in v.PREPOSITION or is_bracketed) and not text.istitle()


def _from_file_name(stem: str, ids: Ids) -> Label:
    """J1, from J1_pressure_2025-03. A unit counts only where it cannot be part of a name."""
    if stem in ids:
        return Label(stem, stem)
    undated = _DATE_IN_NAME.sub("", stem.replace("_", " _")).replace(" _", "_").strip("_-. ")
    label = read_label(undated or stem, ids)
    is_clear = label.name in ids or not label.name or stem[-1] in ")]" or "_" in stem
    if label.unit and not (is_hydraulic(label.unit) and is_clear):
        return Label(stem, undated or stem)
    name = label.name if label.name in ids else bare_name(label.name)
    return replace(label, name=name or stem)


def _mentioned(text: str, ids: Ids) -> Iterator[Label]:
    """The known ids in a text, if they have both letters and digits."""
    for word in re.split(r"[\s_,;:=()\[\]]+", text):
        if word in ids and re.search(r"\d", word) and re.search(r"[^\W\d]", word):
            yield Label(word, word)


def _only_known(
    labels: Sequence[Label], ids: Ids, origin: str, of_file: Label | None = None
) -> Label | None:
    """The label with a known id, if any. Several different ids are refused."""
    known = [label for label in labels if label.name in ids]
    # A logger's or a file's number may be a node's by chance.
    worded = [label for label in known if not label.name.isdecimal() or ids.tagged(label.name)]
    known = worded or [label for label in known if label is not of_file] or known
    meant = {ids.tagged(label.name) or ids.node(label.name) or label.name for label in known}
    if len(meant) > 1:
        raise _several(origin, sorted(meant))
    return known[0] if known else None


def _only_named(
    labels: Sequence[Label], entries: Sequence[tuple[str, str]], origin: str
) -> Label | None:
    """The first label with a name. A title that gives one key two names is refused."""
    for key, _ in entries:
        if len(names := sorted({name for other, name in entries if other == key})) > 1:
            raise _several(origin, names)
    return next((label for label in labels if label.name), None)


def _several(origin: str, names: Sequence[str]) -> InputError:
    return InputError(
        f"{origin}: its name, title and comments speak of both {names[0]!r} and {names[1]!r}, and "
        "no heading says whose the values are. Put the id in the heading, as in 'J1 (bar)'."
    )
