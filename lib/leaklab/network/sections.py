"""The rows of an input file's sections, for building one file from another."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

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
