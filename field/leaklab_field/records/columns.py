"""Tables of text, and the ids and tags that their sensors' names may stand for.

A `Column` is categorical: it holds each distinct text once, so that each is parsed only once.
"""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from leaklab.errors import InputError, suggestion
from leaklab.network import Network

Indices = NDArray[np.integer]
Mask = NDArray[np.bool_]
Texts = NDArray[np.object_]

_SHOWN_CHARACTERS, _SHOWN_LINES = 40, 200  # of a cell, and of a table of tags, in a message
_MOST_DIGITS = 15  # of an id that is compared as a number; a float holds no more exactly


class Number(str):
    """A workbook's numeric cell. Its point is a decimal point, whatever the text cells use."""

    __slots__ = ()


class Cells(NamedTuple):
    """The cell of row `r` is `texts[codes[r]]`. Texts are in the order of their first rows."""

    texts: Texts
    codes: Indices


@dataclass(frozen=True, eq=False)
class Column:
    """One column's cells, with what is needed to say where a bad one is."""

    origin: str  # the file and sheet, for messages
    heading: str
    texts: Texts  # with `codes`, as in `Cells`
    codes: Indices
    lines: Indices  # each row's line in the file
    unit: str = ""  # from a row of units
    owner: str = ""  # the sensor, where a second row of headings names it

    @property
    def place(self) -> str:
        return f"{self.origin}, column {self.heading!r}"

    def cell(self, row: int) -> str:
        return self.texts[self.codes[row]]

    def where(self, test: Callable[[str], object]) -> Mask:
        """The rows whose cells pass `test`."""
        return np.fromiter(map(test, self.texts), bool, len(self.texts))[self.codes]

    def take(self, rows: Indices | Mask) -> "Column":
        codes, used = pd.factorize(self.codes[rows])
        codes = codes.astype(np.int32)
        return replace(self, texts=self.texts[used], codes=codes, lines=self.lines[rows])

    def rewritten(self, texts: Iterable[str]) -> "Column":
        """With a new text in place of each of `self.texts`."""
        new = encode(list(texts))
        return replace(self, texts=new.texts, codes=new.codes[self.codes])

    def joined(self, other: "Column", join: Callable[[str, str], str]) -> "Column":
        """With each cell and the one beside it in `other` made into one."""
        codes, pairs = pd.factorize(self.codes.astype(np.int64) * len(other.texts) + other.codes)
        mine, others = np.divmod(pairs, len(other.texts))
        texts = map(join, self.texts[mine], other.texts[others])
        return replace(self, codes=codes).rewritten(texts)

    def error(self, cell: str, cause: str) -> InputError:
        """An error at the first place where `cell` stands."""
        line = self.lines[self.where(lambda text: text == cell).argmax()]
        shown = cell if len(cell) <= _SHOWN_CHARACTERS else cell[:_SHOWN_CHARACTERS] + "..."
        return InputError(f"{self.origin}, line {line}, column {self.heading!r}: {shown!r} {cause}")


@dataclass(frozen=True)
class Table:
    origin: str
    columns: list[Column]
    margins: tuple[str, ...] = ()  # the lines of the title, the comments and the footer
    delimiter: str = ""  # empty for a workbook


@dataclass(frozen=True)
class Ids:
    """The network's ids, and the id of each tag. A tag with an empty id is to be left out."""

    nodes: frozenset[str] = frozenset()
    links: frozenset[str] = frozenset()
    tags: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)  # by tag

    def __bool__(self) -> bool:
        return bool(self.nodes or self.tags)

    def __contains__(self, name: str) -> bool:
        return any(self._find(name, kind) for kind in ("tags", "nodes", "links"))

    def tagged(self, name: str) -> str | None:
        """The id of the tag `name`: empty if it has none, and None if there is no such tag."""
        tag = self._find(name, "tags")
        return None if tag is None else self.tags[tag]

    def unit_of(self, name: str) -> str:
        """The unit that the table of tags gives, or nothing."""
        return self.units.get(self._find(name, "tags") or "", "")

    def node(self, name: str) -> str | None:
        """The node `name`, or else the only one that matches it in another case or as a number.

        >>> ids = Ids(frozenset({"007", "70", "J1"}))
        >>> ids.node("7"), ids.node("j1"), ids.node("J2")
        ('007', 'J1', None)
        """
        return self._find(name, "nodes")

    def link(self, name: str) -> str | None:
        return self._find(name, "links")

    def _find(self, name: str, kind: str) -> str | None:
        return name if name in getattr(self, kind) else self._by_key[kind].get(_match_key(name))

    @cached_property
    def _by_key(self) -> dict[str, dict[str | float, str | None]]:
        found: dict[str, dict[str | float, str | None]] = {"tags": {}, "nodes": {}, "links": {}}
        for kind, names in found.items():
            for name in getattr(self, kind):
                key = _match_key(name)
                names[key] = None if key in names else name
        return found


def encode(cells: Sequence[str] | Texts) -> Cells:
    """Cells as their distinct texts."""
    every = np.fromiter(cells, object, len(cells))
    if Number not in set(map(type, cells)):
        codes, texts = pd.factorize(every)
        return Cells(texts, codes.astype(np.int32))
    is_number = np.array([type(cell) is Number for cell in cells])
    codes, _ = pd.factorize(2 * pd.factorize(every)[0] + is_number)
    return Cells(every[first_rows(codes)], codes.astype(np.int32))


def first_rows(codes: Indices) -> Indices:
    """The first row of each code, given that the codes first appear in rising order."""
    highest = np.maximum.accumulate(codes)
    return np.flatnonzero(np.r_[True, highest[1:] != highest[:-1]])


def combined_codes(first: Column, *others: Column) -> Indices:
    """For each row, a number from 0 on that stands for its texts in these columns."""
    keys = first.codes
    for column in others:
        keys, _ = pd.factorize(keys.astype(np.int64) * len(column.texts) + column.codes)
    return keys


def group_rows(*columns: Column) -> list[Indices]:
    """The rows of each combination of texts, in the order of their first rows."""
    keys = combined_codes(*columns)
    order = np.argsort(keys.astype(np.min_scalar_type(keys.max())), kind="stable")
    return np.split(order, np.cumsum(np.bincount(keys))[:-1])


def require_nodes(names: Iterable[str], network: Network, origin: str) -> None:
    """Refuse names that are not nodes, and list the lines that a file of tags would need."""
    nodes = set(network.node_ids)
    unknown = [name for name in names if name not in nodes]
    if not unknown:
        return
    first = unknown[0]
    hint = suggestion(first, network.node_ids)
    if first in network.link_ids:
        kind = str(network.link_kinds[network.link_index(first)])
        noun = {"pipe": "pipe", "check_valve": "pipe", "pump": "pump"}.get(kind, "valve")
        hint = f" It is a {noun}: give a flow its unit, as in '{first} (L/s)'."
    raise InputError(
        f"{origin}, column {first!r}: {network.name} has no such node.{hint} For tags, give "
        "--tags TAGS.csv with these lines. End each with its id, or with nothing to leave it out:\n"
        + _tag_lines(unknown)
    )


def _tag_lines(tags: Collection[str]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([("tag", "id"), *((tag, "") for tag in tags)])
    lines = text.getvalue().splitlines()
    return "\n".join([*lines[:_SHOWN_LINES], "..."] if len(lines) > _SHOWN_LINES else lines)


def _match_key(name: str) -> str | float:
    """Names with equal keys differ only in case, or spell the same number."""
    is_number = len(name) <= _MOST_DIGITS and re.fullmatch(r"[0-9]+(\.[0-9]+)?", name)
    return float(name) if is_number else name.casefold()
