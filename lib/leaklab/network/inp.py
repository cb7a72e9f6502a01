"""An EPANET input file (.inp) as rows of words.

To build one file from another, edit the rows of `split_sections` and pass them to `join_sections`.
To close pipes or tag nodes in a user's file, `closed_copy` adds lines and keeps every other byte.
"""

import codecs
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from leaklab.errors import InputError
from leaklab.files import decode_text, detect_encoding, read_bytes
from leaklab.network.model import Network

Rows = list[list[str]]

_WORD = re.compile(r'"([^"]*)"?|([^ \t]+)')

NODE_SECTIONS = ("JUNCTIONS", "RESERVOIRS", "TANKS")
LINK_SECTIONS = ("PIPES", "PUMPS", "VALVES")

_HEADING = re.compile(r"(?:^|(?<=[\r\n]))[ \t\ufeff]*\[(\w+)\]")
_LINE_END = re.compile(r"\r*\n|\r")


class Row(NamedTuple):
    """One line of data in an input file."""

    section: str  # in upper case
    line: int
    words: list[str]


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


def numbered_rows(text: str) -> Iterator[Row]:
    """The rows of data up to `[END]`, each with its section and its line number."""
    section = None
    for number, line in enumerate(text.split("\n"), start=1):
        words = split_words(line)
        if words and line.lstrip().startswith("["):
            section = " ".join(words)[1:].partition("]")[0].strip().upper()
            if section == "END":
                return
        elif words and section is not None:
            yield Row(section, number, words)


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


def defining_lines(text: str, sections: Collection[str]) -> dict[str, int]:
    """The line at which each id first stands in `sections`."""
    lines: dict[str, int] = {}
    for section, number, words in numbered_rows(text):
        if section in sections:
            lines.setdefault(words[0], number)
    return lines


def node_tags(network: Network) -> dict[str, str]:
    """The tag of each node that has one in [TAGS]. As in EPANET, a node's last tag counts."""
    rows = (words for section, _, words in numbered_rows(network.text) if section == "TAGS")
    return {words[1]: words[2] for words in rows if len(words) > 2 and words[0].upper() == "NODE"}


def closed_copy(
    network: Network, link_ids: Sequence[str], tags: Mapping[str, str] | None = None
) -> bytes:
    """The input file of `network` with these pipes closed and these nodes tagged.

    The copy is in UTF-8 if the file has since changed or gone. A new tag overrides an old one.
    """
    content, encoding = network.text.encode(), None
    if network.path and network.path.is_file():  # a shell's pipe could not be read again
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
