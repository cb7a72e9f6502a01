"""A table's column as its distinct texts, so that each text is understood only once."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from leaklab.errors import InputError

Indices = NDArray[np.integer]
Mask = NDArray[np.bool_]
Texts = NDArray[np.object_]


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

    origin: str
    heading: str
    texts: Texts
    codes: Indices
    lines: Indices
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
        return replace(self, texts=self.texts[used], codes=_small(codes), lines=self.lines[rows])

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
        shown = cell if len(cell) <= 40 else cell[:40] + "..."
        return InputError(f"{self.origin}, line {line}, column {self.heading!r}: {shown!r} {cause}")


@dataclass(frozen=True)
class Table:
    origin: str
    columns: list[Column]
    margins: tuple[str, ...] = ()  # the lines of the title, the comments and the footer
    delimiter: str = ""  # empty for a workbook


def encode(cells: Sequence[str] | Texts) -> Cells:
    """Cells as their distinct texts."""
    every = np.fromiter(cells, object, len(cells))
    if Number not in set(map(type, cells)):
        codes, texts = pd.factorize(every)
        return Cells(texts, _small(codes))
    is_number = np.array([type(cell) is Number for cell in cells])
    codes, _ = pd.factorize(2 * pd.factorize(every)[0] + is_number)
    return Cells(every[first_rows(codes)], _small(codes))


def first_rows(codes: Indices) -> Indices:
    """Where each code first stands, given that they first stand in rising order."""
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


def _small(codes: Indices) -> Indices:
    return codes.astype(np.int32)
