"""Rewrite a user's input text into the plain form that EPANET's parser reads without a slip.

That parser takes a number with a foreign character for 0, drops the 40th factor of a pattern line,
reads the end of a long comment as data, counts an id's length in bytes, and opens whatever paths a
file names. It also stops at faults in sections that have no bearing on the hydraulics.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache

from leaklab.errors import InputError, suggestion
from leaklab.network.sections import Row, numbered_rows
from leaklab.network.versions import PumpRow, TankRow, differences, modernised, pump_row, tank_rows

MAX_NODES = 500_000
MAX_LINKS = 1_000_000

NODE_SECTIONS = ("JUNCTIONS", "RESERVOIRS", "TANKS")
LINK_SECTIONS = ("PIPES", "PUMPS", "VALVES")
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
_FACTORS_PER_LINE = 24
_MAX_ID_BYTES = 31
_TROUBLESOME = re.compile(r"(?i)[^!-~]|^\[|^~|^[-+]?(nan|inf)|^[-+]?[\d.]+e\+?0*[1-9]\d\d")
_LONG_NUMBER = re.compile(r"[-+]?[0-9]+\.[0-9]{1,60}([eE][-+]?[0-9]+)?")
_ALIAS = re.compile(r"~\d+~")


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
    rows = list(modernised(list(_hydraulic_rows(text, origin)), origin))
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
        pumps=tuple(pump_row(row.words) for row in rows if row.section == "PUMPS"),
        tanks=tank_rows(rows),
        notes=tuple(f"{origin}: {note}" for note in differences(rows)),
    )


def _group_of(section: str) -> str:
    if section in NODE_SECTIONS:
        return "junctions" if section == "JUNCTIONS" else "sources"
    return "links" if section in LINK_SECTIONS else "rest"


def _hydraulic_rows(text: str, origin: str) -> Iterator[Row]:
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
