"""Rewrite an input text so that EPANET 2.3 reads it correctly, and trace its errors back.

EPANET's parser takes a number with a foreign character for 0, drops the 40th factor of a pattern
line, reads the end of a long comment as data, counts an id's length in bytes, and opens whatever
paths a file names. It also stops at faults in sections that have no bearing on the hydraulics.
`prepare` avoids all of that, and `explain_report` finds the user's line for a remaining error.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from leaklab.errors import InputError, suggestion
from leaklab.network.inp import LINK_SECTIONS, NODE_SECTIONS, Row, defining_lines, numbered_rows
from leaklab.network.model import US_FLOW_UNITS

MAX_NODES = 500_000
MAX_LINKS = 1_000_000

_SMOOTH_ROUGHNESS = "1e-9"  # mm or thousandths of a foot; EPANET 2.3 refuses a roughness of 0
_HYDRAULIC_SECTIONS = (
    *NODE_SECTIONS,
    *LINK_SECTIONS,
    *("DEMANDS", "EMITTERS", "LEAKAGE", "STATUS", "PATTERNS", "CURVES", "CONTROLS", "RULES"),
    *("TIMES", "OPTIONS", "COORDINATES"),
)
_OTHER_SECTIONS = (
    *("TITLE", "TAGS", "LABELS", "VERTICES", "BACKDROP", "REPORT", "ENERGY", "ROUGHNESS"),
    *("QUALITY", "SOURCES", "REACTIONS", "MIXING"),
)
_SECTIONS = _HYDRAULIC_SECTIONS + _OTHER_SECTIONS
_OTHER_SETTINGS = {
    "OPTIONS": ("HYDR", "MAP", "QUAL", "DIFF", "TOLER"),
    "TIMES": ("STAT", "QUAL"),
}
# EPANET 2.3 skips a shorter row, or fills it up with values of its own.
_LEAST_WORDS = {
    "PIPES": (6, "an id, two nodes, a length, a diameter and a roughness"),
    "PUMPS": (4, "an id, two nodes, and HEAD with a curve or POWER with a value"),
    "VALVES": (6, "an id, two nodes, a diameter, a type and a setting"),
    "RESERVOIRS": (2, "an id and a head"),
}
_FACTORS_PER_LINE = 24  # of a pattern; EPANET reads at most 39
_MAX_ID_BYTES = 31
# A word that EPANET would misread is replaced by an alias, such as ~12~.
_TROUBLESOME = re.compile(r"(?i)[^!-~]|^\[|^~|^[-+]?(nan|inf)|^[-+]?[\d.]+e\+?0*[1-9]\d\d")
_LONG_NUMBER = re.compile(r"[-+]?[0-9]+\.[0-9]{1,60}([eE][-+]?[0-9]+)?")
_MULTIPLY = re.compile(r"(?i)MULT(I|IP|IPL[A-Z]*)?")
_ALIAS = re.compile(r"~\d+~")

_ERROR = re.compile(r"^\s*(?:Input )?Error (\d+): *(.*?):?\s*$")
_SUMMARY_CODES = {"110", "200", "233"}  # they only say that other errors came before
_NAMED_LAST = re.compile(r"(node|pump|valve|link|curve|pattern)(?: with ID:)? (\S+)$")
_SECTIONS_OF = {
    "node": NODE_SECTIONS,
    "curve": ("CURVES",),
    "pattern": ("PATTERNS",),
    **dict.fromkeys(("link", "pump", "valve"), LINK_SECTIONS),
}


class PumpRow(NamedTuple):
    """The values in a row of [PUMPS] that the toolkit does not give back."""

    power: float  # kW or hp; 0 for a pump with a curve
    speed: float


class TankRow(NamedTuple):
    """The first numbers in a row of [TANKS], to the last bit."""

    elevation: float
    initial: float
    lowest: float
    highest: float


@dataclass(frozen=True)
class Prepared:
    """Text for EPANET, in which each row ends with a comment that holds its original line."""

    text: str
    originals: dict[str, str]  # the user's word for each alias
    pumps: tuple[PumpRow, ...] = ()
    tanks: dict[str, TankRow] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def restore(self, text: str) -> str:
        """Put the user's words back into an id or a message."""
        return _ALIAS.sub(lambda alias: self.originals.get(alias[0], alias[0]), text)


@lru_cache(maxsize=4)  # a solver opens the same text again and again
def prepare(text: str, origin: str) -> Prepared:
    """The hydraulic part of `text` in ASCII, with nodes before links and links before the rest."""
    aliases: dict[str, str] = {}
    plain: set[str] = set()

    def alias(word: str) -> str:
        if word in plain:
            return word
        too_long = len(word) > _MAX_ID_BYTES and not _LONG_NUMBER.fullmatch(word)
        if too_long or _TROUBLESOME.search(word):
            return aliases.setdefault(word, f"~{len(aliases)}~")
        plain.add(word)
        return word

    groups: dict[str, list[str]] = {"junctions": [], "sources": [], "links": [], "rest": []}
    latest: dict[str, str] = {}
    rows = list(_modernised(list(_hydraulic_rows(text, origin)), origin))
    for section, number, words in rows:
        group = _group_of(section)
        if latest.get(group) != section:
            latest[group] = section
            groups[group].append(f"[{section}]")
        groups[group].append(f"{' '.join(map(alias, words))} ;{number}")
    lines = [line for group in groups.values() for line in group]
    return Prepared(
        text="\n".join([*lines, "[END]\n"]),
        originals={new: old for old, new in aliases.items()},
        pumps=tuple(_pump_row(row.words) for row in rows if row.section == "PUMPS"),
        tanks=_tank_rows(rows),
        notes=tuple(f"{origin}: {note}" for note in _version_notes(rows)),
    )


def _group_of(section: str) -> str:
    if section in NODE_SECTIONS:
        return "junctions" if section == "JUNCTIONS" else "sources"
    return "links" if section in LINK_SECTIONS else "rest"


def _hydraulic_rows(text: str, origin: str) -> Iterator[Row]:
    """The rows that bear on the hydraulics, checked for their sections, lengths and number."""
    counts: Counter[str] = Counter()
    previous = "TITLE"
    for section, number, words in numbered_rows(text):
        if section not in _SECTIONS:
            hint = suggestion(section, _SECTIONS)
            if previous == "TITLE" and not hint:  # a title may well start with a bracket
                continue
            place = f"{origin}, line {number}"
            raise InputError(f"{place}: this row is in [{section}], an unknown section.{hint}")
        previous = section
        if section in _OTHER_SECTIONS:
            continue
        least, needs = _LEAST_WORDS.get(section, (1, ""))
        if len(words) < least:
            raise InputError(f"{origin}, line {number}: a row of [{section}] needs {needs}.")
        counts[_group_of(section)] += 1
        if counts["junctions"] + counts["sources"] > MAX_NODES or counts["links"] > MAX_LINKS:
            limits = f"{MAX_NODES:,} nodes or {MAX_LINKS:,} links"
            raise InputError(f"{origin}: more than the limit of {limits}.")
        if section == "PATTERNS":
            for first in range(1, max(len(words), 2), _FACTORS_PER_LINE):
                yield Row(section, number, [words[0], *words[first : first + _FACTORS_PER_LINE]])
        elif not words[0].upper().startswith(_OTHER_SETTINGS.get(section, ())):
            yield Row(section, number, words)
    if not counts["junctions"]:
        raise InputError(f"{origin}: no [JUNCTIONS] in it. Is this an EPANET input file (.inp)?")


def _modernised(rows: list[Row], origin: str) -> Iterator[Row]:
    """The rows, with those rewritten that only older versions of EPANET read correctly."""
    darcy_weisbach = _option(rows, "HEADL", "H-W").startswith("D-W")
    nodes = {words[0] for section, _, words in rows if section in NODE_SECTIONS}
    for row in rows:
        section, line, words = row
        if section == "PUMPS" and _number(words[3]) is not None:
            yield from _old_pump(row, origin)
        elif section == "PIPES" and darcy_weisbach and _number(words[5]) == 0:
            yield Row(section, line, [*words[:5], _SMOOTH_ROUGHNESS, *words[6:]])
        elif section == "DEMANDS" and words[0] not in nodes and _MULTIPLY.fullmatch(words[0]):
            yield _demand_multiplier(row, origin)
        elif section == "CONTROLS" and words[-1].upper() == "DISABLED":
            continue  # 2.3.5 obeys a disabled control if it watches a junction
        else:
            yield row


def _demand_multiplier(row: Row, origin: str) -> Row:
    """Up to EPANET 2.2, MULTIPLY in [DEMANDS] sets the option. Whichever comes last counts."""
    factor = _number(row.words[1]) if len(row.words) > 1 else None
    if factor is None or not 0 < factor < math.inf:
        raise InputError(f"{origin}, line {row.line}: {row.words[0]} needs a number above zero.")
    return Row("OPTIONS", row.line, ["DEMAND", "MULTIPLIER", row.words[1]])


def _old_pump(row: Row, origin: str) -> Iterator[Row]:
    """EPANET 1 gave a pump's power, or points of its curve, with no keyword."""
    pump, suction, delivery, *numbers = row.words
    match numbers:
        case [power]:
            yield row._replace(words=[pump, suction, delivery, "POWER", power])
            return
        case [head, flow]:
            points = [(flow, head)]
        case [shutoff, head, flow, low_head, high_flow, *_]:
            points = [("0", shutoff), (flow, head), (high_flow, low_head)]
        case _:
            raise InputError(
                f"{origin}, line {row.line}: a pump without HEAD or POWER needs 1 number (its "
                "power), 2 (a head and its flow) or 5 (the shutoff head, and two such pairs)."
            )
    curve = f"of pump {pump}"
    yield row._replace(words=[pump, suction, delivery, "HEAD", curve])
    yield from (Row("CURVES", row.line, [curve, *point]) for point in points)


def _pump_row(words: list[str]) -> PumpRow:
    """The power and the speed in a row of [PUMPS] that has its keywords."""
    pairs = zip(words[3::2], words[4::2], strict=False)
    stated = {keyword.upper()[:4]: _number(value) for keyword, value in pairs}
    return PumpRow(power=stated.get("POWE") or 0.0, speed=stated.get("SPEE") or 1.0)


def _tank_rows(rows: list[Row]) -> dict[str, TankRow]:
    """Each tank's levels, by its id. EPANET itself refuses words that are no numbers."""
    size = len(TankRow._fields)
    return {
        tank: TankRow(*(_number(word) or 0.0 for word in numbers[:size]))
        for section, _, (tank, *numbers) in rows
        if section in ("TANKS", "RESERVOIRS") and len(numbers) >= size
    }


def _version_notes(rows: list[Row]) -> tuple[str, ...]:
    """Notes on the pressures in the file that EPANET 2.2 and 2.3 take in different units."""
    metric = not _option(rows, "UNIT", "GPM").startswith(US_FLOW_UNITS)
    unit = _option(rows, "PRES", "METERS" if metric else "PSI")
    gravity = _number(_option(rows, "SPECIFIC", "1")) or 1.0
    settings = _pressure_settings(rows)
    emitters = []
    if any(section == "EMITTERS" and _number(words[-1]) for section, _, words in rows):
        emitters = ["emitters"]
    if unit.startswith("KPA") and metric:
        affected, ours, theirs = emitters, "in metres", "in kPa"
    elif unit.startswith("PSI") and metric:
        affected, ours, theirs = settings, "in psi", "in metres"
    elif unit.startswith(("METER", "KPA")) and not metric:
        affected, ours, theirs = settings, "in kPa" if unit == "KPA" else "in metres", "in psi"
    else:
        affected, ours, theirs = [], "", ""
    notes = [_note(affected, ours, theirs)] if affected else []
    if metric and gravity != 1:
        affected = settings if unit.startswith("METER") else []
        if not unit.startswith("KPA"):
            affected = affected + emitters
        if affected:
            liquid = f"in metres of a liquid of specific gravity {gravity:g}"
            notes.append(_note(affected, liquid, "in metres of water"))
    return tuple(notes)


def _note(affected: list[str], ours: str, theirs: str) -> str:
    return (
        f"the pressures of its {' and '.join(affected)} are taken {ours}, as in EPANET 2.3. "
        f"EPANET 2.2 takes them {theirs}, and gives other results."
    )


def _pressure_settings(rows: list[Row]) -> list[str]:
    """The kinds of thing in the file that are given in its unit of pressure."""
    junctions = {words[0] for section, _, words in rows if section == "JUNCTIONS"}
    kinds = []
    for section, _, words in rows:
        if section == "VALVES" and words[4].upper() in ("PRV", "PSV", "PBV"):
            kinds.append("valves")
        elif section == "CONTROLS" and len(words) > 7 and words[5] in junctions:
            kinds.append("controls")
        elif section == "RULES" and "PRESSURE" in map(str.upper, words[3:]):
            kinds.append("rules")
        elif section == "OPTIONS" and words[-1].upper() == "PDA":
            kinds.append("demand model")
    return list(dict.fromkeys(kinds))


def _option(rows: Iterable[Row], keyword: str, default: str) -> str:
    """The last value in [OPTIONS] for a keyword, of which EPANET reads only the start."""
    for section, _, words in rows:
        if section == "OPTIONS" and len(words) > 1 and words[0].upper().startswith(keyword):
            name, value = words[1].upper(), words[-1].upper()
            if keyword == "SPECIFIC":
                default = value if name.startswith("GRAV") else default
            elif not name.startswith("EXP"):  # PRESSURE EXPONENT is another option
                default = name
    return default


def _number(word: str) -> float | None:
    try:
        return float(word)
    except ValueError:
        return None


def explain_report(report: str, prepared: Prepared, text: str, origin: str, fallback: str) -> str:
    """The first error in EPANET's `report` on `prepared`, placed in the user's `text`."""
    lines = [*report.split("\n"), ""]
    errors = [
        (" ".join(match[2].split()), lines[number + 1])
        for number, line in enumerate(lines)
        if (match := _ERROR.match(line)) and match[1] not in _SUMMARY_CODES
    ]
    if not errors:
        return f"{origin}: not a network that EPANET can use ({fallback})."
    cause, quoted = errors[0]
    line = _quoted_line(quoted, prepared)
    if line is None and (named := _NAMED_LAST.search(cause)):
        line = defining_lines(text, _SECTIONS_OF[named[1]]).get(prepared.restore(named[2]))
    cause = prepared.restore(cause).replace("in following line of", "in")
    place = f", line {line}" if line else ""
    others = f" EPANET lists {len(errors) - 1} more." if len(errors) > 1 else ""
    advice = _advice(cause, text)
    if line and not advice and "\xa0" in text.split("\n")[line - 1].partition(";")[0]:
        advice = " The line has a no-break space, which does not part two words."
    return f"{origin}{place}: {cause}.{advice}{others}"


def _quoted_line(quoted: str, prepared: Prepared) -> int | None:
    # EPANET quotes a rule's row without its comment.
    if quoted.split() and ";" not in quoted:
        row = re.search(rf"(?m)^{re.escape(' '.join(quoted.split()))} ;\d+$", prepared.text)
        quoted = row[0] if row else ""
    number = re.search(r";(\d+)\s*$", quoted)
    return int(number[1]) if number else None


def _advice(cause: str, text: str) -> str:
    if match := re.match(r"undefined (?:time )?(node|link|curve|pattern) (.+) in \[", cause):
        return suggestion(match[2], defining_lines(text, _SECTIONS_OF[match[1]]))
    if match := re.match(r"duplicate ID label (.+) in \[(\w+)", cause):
        sections = NODE_SECTIONS if match[2] in NODE_SECTIONS else LINK_SECTIONS
        return f" It first stands in line {defining_lines(text, sections).get(match[1])}."
    if re.match(r"illegal numeric value -?\d+,\d", cause):
        return " EPANET needs decimal points."
    return ""
