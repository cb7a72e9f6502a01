"""Turn EPANET's report on a broken input file into one message with the line and the cause."""

import re
from collections.abc import Collection

from leaklab.errors import suggestion
from leaklab.network.prepared import LINK_SECTIONS, NODE_SECTIONS, Prepared
from leaklab.network.sections import numbered_rows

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
