"""Add closed pipes and tags to a user's input file, and keep every byte that it had.

Turn EPANET's report on a broken input file into one message with the line and the cause.

Rewrite a user's input text into the plain form that EPANET's parser reads without a slip.

That parser takes a number with a foreign character for 0, drops the 40th factor of a pattern line,
reads the end of a long comment as data, counts an id's length in bytes, and opens whatever paths a
file names. It also stops at faults in sections that have no bearing on the hydraulics.

Where EPANET 2.3 reads a file otherwise than 2.2, for which most models were made.

The rows of an input file's sections, for building one file from another.
"""

import codecs
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from leaklab.errors import InputError, suggestion
from leaklab.files import decode_text, detect_encoding, read_bytes
from leaklab.network.model import Network

Rows = list[list[str]]

_WORD = re.compile(r'"([^"]*)"?|([^ \t]+)')


class Row(NamedTuple):
    """One line of data in an input file."""

    section: str  # in upper case
    line: int
    words: list[str]


def split_words(line: str) -> list[str]:
    """A line's words as EPANET sees them: without the comment, and with quoted ones whole.

    >>> split_words('"Main St" 12.5 ; a comment')
    ['Main St', '12.5']
    """
    content = line.partition(";")[0]
    if content.isascii() and '"' not in content:
        return content.split()
    words = (quoted or plain.strip() for quoted, plain in _WORD.findall(content))
    return [word for word in words if word]


def quote(word: str) -> str:
    """An id as it must stand in an input file."""
    return f'"{word}"' if " " in word or "\t" in word else word


def numbered_rows(text: str) -> Iterator[Row]:
    """The rows up to `[END]`."""
    section = None
    for number, line in enumerate(text.split("\n"), start=1):
        words = split_words(line)
        if words and line.lstrip().startswith("["):
            section = " ".join(words)[1:].partition("]")[0].strip().upper()
            if section == "END":
                return
        elif words and section is not None:
            yield Row(section, number, words)


def split_sections(text: str) -> dict[str, Rows]:
    """Each section's rows of words, by its upper-case name. Comments are dropped."""
    headings = re.findall(r"(?m)^[ \t]*\[(\w+)\]", text)
    sections: dict[str, Rows] = {name.upper(): [] for name in headings}
    for section, _, words in numbered_rows(text):
        sections.setdefault(section, []).append(words)
    return sections


def join_sections(sections: Mapping[str, Iterable[Sequence[object]]]) -> str:
    """The text of an input file with these sections."""

    def line(section: str, row: Sequence[object]) -> str:
        return " ".join(str(word) if section == "TITLE" else quote(str(word)) for word in row)

    blocks = [
        "\n".join([f"[{name}]", *(line(name, row) for row in rows)])
        for name, rows in sections.items()
    ]
    return "\n\n".join([*blocks, "[END]\n"])


_SMOOTH = "1e-9"  # mm or thousandths of a foot
_US_FLOWS = ("CFS", "GPM", "MGD", "IMGD", "AFD")


class PumpRow(NamedTuple):
    """What a row of [PUMPS] states, and the toolkit does not give back."""

    power: float  # kW or hp; 0 for a pump with a curve
    speed: float


class TankRow(NamedTuple):
    """The first numbers in a row of [TANKS], to the last bit."""

    elevation: float
    initial: float
    lowest: float
    highest: float


def modernised(rows: list[Row], origin: str) -> Iterator[Row]:
    """The rows in forms that 2.3 reads rightly. Each keeps its line number."""
    darcy_weisbach = _option(rows, "HEADL", "H-W").startswith("D-W")
    for row in rows:
        section, line, words = row
        if section == "PUMPS" and _number(words[3]) is not None:
            yield from _old_pump(row, origin)
        elif section == "PIPES" and darcy_weisbach and _number(words[5]) == 0:
            yield Row(section, line, [*words[:5], _SMOOTH, *words[6:]])
        elif section == "CONTROLS" and words[-1].upper() == "DISABLED":
            continue  # 2.3.5 obeys a disabled control if it watches a junction
        else:
            yield row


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


def pump_row(words: list[str]) -> PumpRow:
    """The power and the speed in the words of a modernised row."""
    pairs = zip(words[3::2], words[4::2], strict=False)
    stated = {keyword.upper()[:4]: _number(value) for keyword, value in pairs}
    return PumpRow(power=stated.get("POWE") or 0.0, speed=stated.get("SPEE") or 1.0)


def tank_rows(rows: list[Row]) -> dict[str, TankRow]:
    """Each tank's levels, by its id. EPANET itself refuses words that are no numbers."""
    size = len(TankRow._fields)
    return {
        tank: TankRow(*(_number(word) or 0.0 for word in numbers[:size]))
        for section, _, (tank, *numbers) in rows
        if section in ("TANKS", "RESERVOIRS") and len(numbers) >= size
    }


def differences(rows: list[Row]) -> tuple[str, ...]:
    """A note if 2.2 gives the file's pressures another unit than 2.3 does."""
    metric = not _option(rows, "UNIT", "GPM").startswith(_US_FLOWS)
    unit = _option(rows, "PRES", "METERS" if metric else "PSI")
    gravity = _number(_option(rows, "SPECIFIC", "1")) or 1.0
    settings = _pressure_settings(rows)
    emitters = ["emitters"] * any(
        section == "EMITTERS" and bool(_number(words[-1])) for section, _, words in rows
    )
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
        in_metres = settings if unit.startswith("METER") else []
        if affected := in_metres + ([] if unit.startswith("KPA") else emitters):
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


_ERROR = re.compile(r"^\s*(?:Input )?Error (\d+): *(.*?):?\s*$")
_SUMMARY_CODES = {"110", "200", "233"}  # they only say that other errors came before
_NAMED_LAST = re.compile(r"(node|pump|valve|link|curve|pattern)(?: with ID:)? (\S+)$")
_SECTIONS_OF = {
    "node": NODE_SECTIONS,
    "curve": ("CURVES",),
    "pattern": ("PATTERNS",),
    **dict.fromkeys(("link", "pump", "valve"), LINK_SECTIONS),
}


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


def defining_lines(text: str, sections: Collection[str]) -> dict[str, int]:
    """The line at which each id first stands in `sections`."""
    lines: dict[str, int] = {}
    for section, number, words in numbered_rows(text):
        if section in sections:
            lines.setdefault(words[0], number)
    return lines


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


_HEADING = re.compile(r"(?:^|(?<=[\r\n]))[ \t\ufeff]*\[(\w+)\]")
_LINE_END = re.compile(r"\r*\n|\r")


def closed_copy(
    network: Network, link_ids: Sequence[str], tags: Mapping[str, str] | None = None
) -> bytes:
    """The input file of `network` with these pipes closed and these nodes tagged.

    It is in UTF-8 if the file is gone or changed. A node's earlier tag stays, and is overridden.
    """
    content, encoding = network.text.encode(), None
    if network.path and network.path.is_file():  # a pipe reads only once
        with suppress(InputError):
            stored = read_bytes(network.path)
            if decode_text(stored, network.name, network.encoding) == network.text:
                content, encoding = stored, network.encoding
    content = add_closures(content, link_ids, encoding)
    if not tags:
        return content
    lines = [";Districts, by leaklab", *(f" NODE {quote(node)} {tags[node]}" for node in tags)]
    return _inserted(content, "TAGS", NODE_SECTIONS, lines, encoding)


def add_closures(content: bytes, link_ids: Sequence[str], encoding: str | None = None) -> bytes:
    r"""The file with one block of lines inserted, in its own encoding and line ends.

    The block ends the file's last [STATUS] section, since a later status overrides an earlier one.
    EPANET must have read the pipes by then; otherwise the block is a new section before [END].

    >>> add_closures(b"[PIPES]\r\nP1 A B 10 100 130\r\n[END]\r\n", ["P1"]).splitlines()[2:]
    [b'[STATUS]', b';District boundaries, closed by leaklab', b' P1 Closed', b'', b'[END]']
    """
    if not link_ids:
        return content
    lines = [";District boundaries, closed by leaklab"]
    lines += [f" {quote(link)} Closed" for link in link_ids]
    return _inserted(content, "STATUS", ("PIPES",), lines, encoding)


def _inserted(
    content: bytes, section: str, after: Sequence[str], lines: list[str], encoding: str | None
) -> bytes:
    """The file with `lines` at the end of a `section` that follows all those named in `after`."""
    encoding = _keeping_mark(content, detect_encoding(content, encoding))
    text = content.decode(encoding, "surrogateescape")  # EPANET may cut a comment mid-character
    first_break = _LINE_END.search(text)
    newline = first_break[0] if first_break else "\n"

    end = len(text.rstrip("\0\x1a"))
    headings = []
    for heading in _HEADING.finditer(text):
        if heading[1].upper() == "END":
            end = heading.start()
            break
        headings.append((heading[1].upper(), heading.start()))
    names = [name for name, _ in headings]
    last = max((i for i, name in enumerate(names) if name in (section, *after)), default=None)
    if last is not None and names[last] == section:
        end = headings[last + 1][1] if last + 1 < len(headings) else end
    else:
        lines = [f"[{section}]", *lines]
    if not text[:end].endswith(("\n", "\r")):
        lines = ["", *lines]
    cut = len(text[:end].encode(encoding, "surrogateescape"))
    return content[:cut] + newline.join([*lines, "", ""]).encode(encoding) + content[cut:]


def _keeping_mark(content: bytes, encoding: str) -> str:
    """The file's codec, in the form that treats a byte-order mark as any other character."""
    encoding = codecs.lookup(encoding).name.removesuffix("-sig")
    if encoding in ("utf-16", "utf-32"):
        return encoding + ("-le" if content.startswith(codecs.BOM_UTF16_LE) else "-be")
    return encoding
