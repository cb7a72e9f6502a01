"""What a file's title, footer and name say of its units and of the logger that wrote it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from leaklab.errors import InputError
from leaklab.series import vocabulary as v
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


@dataclass
class Statements:
    """The units that a title or footer speaks of, as they are written."""

    stated: dict[Quantity, list[str]] = field(default_factory=dict)  # "Pressures in psi"
    general: str = ""  # "Unit: L/s", which also says what the values are
    doubtful: list[str] = field(default_factory=list)  # "Range: 10 bar", "Unit: furlongs"
    flow_in_name: str = ""  # inflows_lps.csv


def read_statements(lines: Sequence[str], stem: str) -> Statements:
    found = Statements()
    named = read_label(stem, Ids()).unit
    if (unit := find_unit(named)) and unit.quantity is Quantity.FLOW:
        found.flow_in_name = named
    for line in lines:
        for clause in re.split(r"[;|]|\.\s|,\s(?=\w+\s)", _TIME_FORMAT.sub("", line[:500])):
            _read_clause(clause.rstrip(". "), found)
    return found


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
    quantity = next((kind.quantity for kind in (logger, *kinds, own) if kind.quantity), None)
    return replace(logger, quantity=quantity, unit=logger.unit or own.unit)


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
    """Each word, with the text before and after it. "bar abs" and "cm H2O" count as one."""
    tokens = list(_TOKEN.finditer(clause))
    for token, following in zip(tokens, [*tokens[1:], None], strict=False):
        text, end = token[0], token.end()
        if following and is_hydraulic(f"{text} {following[0]}"):
            text, end = f"{text} {following[0]}", following.end()
        yield clause[: token.start()], text, clause[end:]


def _is_statement(before: str, after: str) -> bool:
    """Whether a unit between these texts would be that of the readings."""
    *_, lead = ("", *v.words(before))
    is_introduced = lead in v.PREPOSITION | _ABOUT_READINGS or before.rstrip(" ")[-1:] in "([（:="
    return (
        is_introduced
        and (v.mentions(before, _ABOUT_READINGS) or not re.search(r"\w", before + after))
        and not v.mentions(before, _ABOUT_ELSE)
        and not re.match(r"[\s)\]:=]*[-+]?\d| [A-Z][a-z]+$", after)  # a value, or "Bar Hill"
    )


def _may_be_unit(text: str, before: str, after: str) -> bool:
    """Whether an unknown word stands where only a unit would, as in "All values in furlongs"."""
    *_, lead = ("", *v.words(before))
    if v.words(after) or not lead or re.search(r"\d\d|^\d", text) or v.mentions(before, v.TIME):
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
