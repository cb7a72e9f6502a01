"""What a file's title, footer and name say of its units and of the logger that wrote it."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace

from leaklab.errors import InputError
from leaklab.series import vocabulary as v
from leaklab.series.columns import Column
from leaklab.series.headings import Label, bare_name, read_label
from leaklab.series.ids import Ids
from leaklab.series.units import TIME_UNITS, Quantity, find_unit, is_hydraulic, unit_key

_TOKEN = re.compile(r"[^\s,;:=()\[\]（）：\"']+")
_TIME_FORMAT = re.compile(r"(?i)h+:?mm(:?ss)?|(yy+|dd)[-/.]mm[-/.]\w+|mm[-/.]dd[-/.]\w+")
_ENTRY = re.compile(r"([^\t:=：,;]+?)\s*[\t:=：][\t:=： ]*([^\t,;]+)")
_DATE_IN_NAME = re.compile(
    r"(?:(?:19|20)\d\d[-_.]?\d\d(?:[-_.T]?\d\d)*|(?:\d\d[-_.]){2}20\d\d)(?!\w)"
)
_ABOUT_READINGS = v.PRESSURE | v.FLOW | v.VALUE | v.UNIT
_ABOUT_ELSE = v.OTHER | v.NOT_GAUGE | v.EXTREME | {"range", "rango", "scale", "accuracy", "length"}
# Too often something else to be worth a question: "150 mm", "Erie, PA", "dd/mm".
_COMMON = frozenset(("cm", "mm", "pa", "cms", "cmd", "ata"))
_GLUED = re.compile(r"[-_/]|(?<=[\u3040-\u9fff])(?=[A-Za-z])")
_AMOUNT = re.compile(r"(?<!\w)(?<![^\W\d][-.])[x×]?[0-9][0-9.,]* *$")
_LONGEST_UNIT = 4  # words, as in "pounds per square inch"
_MOST_DESCRIPTIONS = 2000
_NO_QUANTITY = v.EXTREME | v.FLOW | {"temp", "volume", "serial", "alarm", "alarms", "signal"}


@dataclass
class Statements:
    """The units that a title or footer speaks of, as they are written."""

    stated: dict[Quantity, list[str]] = field(default_factory=dict)  # "Pressures in psi"
    general: str = ""  # "Unit: L/s", which also says what the values are
    doubtful: list[str] = field(default_factory=list)  # "Range: 10 bar", "Unit: furlongs"
    own: dict[str, list[str]] = field(default_factory=dict)  # by sensor: "J1: bar"
    aside: dict[str, str] = field(default_factory=dict)  # "psi": "its name"; below `stated`
    named_as_flows: bool = False  # inflows_2025.csv

    def units(self, sensor: str, quantity: Quantity) -> dict[str, str]:
        """The units that bear most closely on a sensor, each with where it is written."""
        for units in (
            dict.fromkeys(self.own.get(sensor, ()), "a text on that sensor"),
            dict.fromkeys(self.stated.get(quantity, ()), "its title or footer"),
            self.aside,
        ):
            if fitting := {text: at for text, at in units.items() if _measures(text, quantity)}:
                return fitting
        return {}

    def add_own(self, sensor: str, unit: str) -> None:
        """One sensor's unit, which puts metres in doubt for the sensors that have none."""
        if find_unit(unit):
            self.own.setdefault(sensor, []).append(unit)
        if _rules_out_metres(unit) and unit not in self.doubtful:
            self.doubtful.append(unit)


def read_statements(lines: Sequence[str], sensors: Collection[str] = ()) -> Statements:
    """What names only some of a table's `sensors` does not hold for the others."""
    found = Statements()
    named = {name for name in sensors if not name.isdecimal()} if len(sensors) > 1 else set()
    for line in lines:
        for clause in re.split(r"[;|]|\.\s|,\s(?=\w+:?\s)", _TIME_FORMAT.sub("", line[:500])):
            about = named.intersection(_TOKEN.findall(clause))
            units = [unit for _, unit, _ in _bare_units(clause.rstrip(". "))] if about else []
            for sensor in about if len(units) == 1 else ():
                found.add_own(sensor, units[0])
            if len(units) != 1:
                _read_clause(clause.rstrip(". "), found)
    return found


def read_file_name(stem: str, folder: str, found: Statements) -> None:
    """Add the unit in pressures_psi.csv or psi/J1.csv; that in leak_5_lps.csv is of no reading."""
    spaced = re.sub(r"(?<![0-9])20[0-9]{2}([-_]?[0-9]{2})*(?![0-9])|[_-]", " ", stem).strip()
    names = {"its name": spaced}
    if not read_label(folder, Ids()).name:
        names["its folder's name"] = folder.replace("_", " ")
    for where, name in names.items():
        for before, unit, _ in _bare_units(name):
            is_clear = v.mentions(before, _ABOUT_READINGS) or not re.search(r"[^\W\d] $", before)
            if find_unit(unit) and (is_clear or unit.casefold() != "bar"):
                found.aside |= {unit: where} if len(unit) > 1 else {}
            elif unit != "Bar":  # Temple Bar
                found.doubtful.append(unit)
    label = read_label(re.sub(r"\b\d+\b", "", spaced).strip(), Ids())
    found.named_as_flows = label.quantity is Quantity.FLOW and (
        not label.name or any(_measures(unit, Quantity.FLOW) for unit in found.aside)
    )


def read_asides(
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
            found.doubtful.append(unit)
        elif _rules_out_metres(unit):
            found.aside.setdefault(unit, f"the column {column.heading!r}")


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
        _only_known([*written, *tagged, own], ids, origin, may_be_numbered=own)
        or _only_known([read_label(folder, ids)] * (not folder.isdecimal()), ids, origin)
        or (mentioned[0] if len({label.name for label in mentioned}) == 1 else None)
        or _only_named(written, titled, origin)
        or own
    )
    kinds = [read_label(text, Ids()) for key, text in entries if v.says(key, v.KIND)]
    shelf = read_label(folder, Ids())  # temperature/J1.csv; "temp" is a place for any file
    kinds += [own] + [shelf] * (not shelf.name and not v.mentions(folder, _NO_QUANTITY))
    quantity = next((kind.quantity for kind in (logger, *kinds) if kind.quantity), None)
    return replace(logger, quantity=quantity, unit=logger.unit or own.unit)


def _measures(text: str, quantity: Quantity) -> bool:
    unit = find_unit(text)
    return unit is not None and unit.quantity is quantity


def _rules_out_metres(text: str) -> bool:
    return not _measures(text, Quantity.FLOW) and find_unit(text) != find_unit("m")


def _bare_units(text: str) -> Iterator[tuple[str, str, str]]:
    """As `_tokens`, the units of pressure or flow that follow no amount and speak of no range."""
    for before, unit, after in _tokens(text):
        if is_hydraulic(unit) and not (_AMOUNT.search(before) or v.mentions(before, _ABOUT_ELSE)):
            is_common = unit.casefold() in _COMMON or unit == "FT"  # a flow transmitter
            is_name = re.match(r" [A-Z][a-z]+| [0-9]", after)  # "Bar Hill", "ft 101"
            if not is_name and (not is_common or _is_statement(before, after)):
                yield before, unit, after


def _units_described(text: str) -> list[str]:
    """The units in "High St (bar)" and in "values in psi"."""
    return [
        unit
        for before, unit, after in _bare_units(_TIME_FORMAT.sub("", text[:200]))
        if before.endswith(("(", "[")) or _is_statement(before, after)
    ]


def _read_clause(clause: str, found: Statements) -> None:
    for before, text, after in _tokens(clause):
        unit, is_stated = find_unit(text), _is_statement(before, after)
        of_pressure, of_flow = v.mentions(before, v.PRESSURE), v.mentions(before, v.FLOW)
        if unit is None:
            if is_hydraulic(text) or (is_stated and _may_be_unit(text, before, after)):
                found.doubtful.append(text)
        elif not is_stated:
            is_other_pressure = unit.quantity is Quantity.PRESSURE and unit.factor != 1
            is_common = text.casefold() in _COMMON and not (
                of_pressure and not re.search(r"\d *$", before)
            )
            if is_other_pressure and not is_common:
                found.doubtful.append(text)
        elif unit.quantity is Quantity.OTHER and (v.words(after) or unit_key(text) in TIME_UNITS):
            continue
        elif unit.quantity is not Quantity.PRESSURE and of_pressure and not of_flow:
            found.doubtful.append(text)  # "Pressures in mA"
        elif unit.quantity is not Quantity.OTHER or (v.words(before) and not of_flow):
            found.stated.setdefault(unit.quantity, []).append(text)
            found.general = found.general if of_pressure or of_flow else text


def _tokens(clause: str) -> Iterator[tuple[str, str, str]]:
    """Each word, with the text before and after it. A unit counts as one, and stands alone.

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
        for gap in () if find_unit(text) or is_hydraulic(text) else _GLUED.finditer(text):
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
    for word in re.split(r"[\s_,;:=()\[\]]+", text):
        if word in ids and re.search(r"\d", word) and re.search(r"[^\W\d]", word):
            yield Label(word, word)


def _only_known(
    labels: Sequence[Label], ids: Ids, origin: str, may_be_numbered: Label | None = None
) -> Label | None:
    known = [label for label in labels if label.name in ids]
    # A logger's or a file's number may be a node's by chance.
    worded = [label for label in known if not label.name.isdecimal() or ids.tagged(label.name)]
    known = worded or [label for label in known if label is not may_be_numbered] or known
    meant = {ids.tagged(label.name) or ids.node(label.name) or label.name for label in known}
    if len(meant) > 1:
        raise _several(origin, sorted(meant))
    return known[0] if known else None


def _only_named(
    labels: Sequence[Label], entries: Sequence[tuple[str, str]], origin: str
) -> Label | None:
    for key, _ in entries:
        if len(names := sorted({name for other, name in entries if other == key})) > 1:
            raise _several(origin, names)
    return next((label for label in labels if label.name), None)


def _several(origin: str, names: Sequence[str]) -> InputError:
    return InputError(
        f"{origin}: its name, title and comments speak of both {names[0]!r} and {names[1]!r}, and "
        "no heading says whose the values are. Put the id in the heading, as in 'J1 (bar)'."
    )
