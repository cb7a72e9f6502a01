"""The cells of a delimited text file or a workbook, as text."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from leaklab.errors import InputError
from leaklab.series.blocks import NotPlain, split_block
from leaklab.series.columns import Cells, Indices, Number, encode

MAX_ROWS = 20_000_000
MAX_CELLS = 200_000_000
MAX_BYTES = 1_500_000_000  # also when unpacked
PREAMBLE_ROWS = 200  # the header is looked for among so many rows

_BLOCK_CHARACTERS, _BLOCK_CELLS = 100_000_000, 1_000_000
_LINE = re.compile(r".*\n|.+")


class CellRow(NamedTuple):
    line: int
    cells: list[str]


class CellBlock(NamedTuple):
    """Rows as columns of one length. A last one holds all further cells, parted by tabs."""

    lines: Indices
    columns: list[Cells]


@dataclass(frozen=True)
class Sheet:
    origin: str
    top: list[CellRow]  # the first rows that hold anything, without empty cells at their ends
    body: Callable[[int, int], CellBlock]  # from a line on, in a number of columns
    delimiter: str = ""


def text_sheet(text: str, origin: str, is_data: Callable[[list[str]], bool]) -> Sheet:
    """Delimited text. The delimiter is the one under which the first rows look like data."""

    def data_rows(delimiter: str) -> int:
        count = 0
        with suppress(InputError):
            rows = _split(start, delimiter, origin) if delimiter in start else ()
            for row in islice((row for row in rows if any(row.cells)), PREAMBLE_ROWS):
                count += is_data(row.cells)
        return count

    start = text[:1_000_000]
    # Commas may be decimal marks, and spaces may stand inside dates, so both come last.
    counts = {delimiter: data_rows(delimiter) for delimiter in "\t;|, "}
    delimiter = next(mark for mark, count in counts.items() if 2 * count >= max(counts.values()))
    top = list(islice(_filled(_split(text, delimiter, origin)), PREAMBLE_ROWS))
    return Sheet(origin, top, partial(_text_body, text, delimiter, origin), delimiter)


def workbook_sheets(content: bytes, origin: str, wanted: str | None) -> dict[str, Sheet]:
    """The sheet `wanted`, or every visible sheet."""
    import openpyxl  # slow to import

    sheets = {}
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
                raise InputError(f"{origin}: unpacks to over {MAX_BYTES // 10**6} MB.")
        with (
            warnings.catch_warnings(action="ignore"),  # about styles, which do not matter here
            closing(openpyxl.load_workbook(io.BytesIO(content), True, data_only=True)) as book,
        ):
            if wanted is not None and wanted not in book.sheetnames:
                raise InputError(f"{origin} has no sheet {wanted!r}, only {book.sheetnames}.")
            for sheet in book.worksheets:
                if sheet.title == wanted or (wanted is None and sheet.sheet_state == "visible"):
                    sheet.reset_dimensions()  # some programs state a wrong size
                    cells = ([as_text(value) for value in row] for row in sheet.values)
                    rows = list(_filled(CellRow(line, row) for line, row in enumerate(cells, 1)))
                    place = f"{origin}, sheet {sheet.title!r}"
                    body = partial(_workbook_body, rows, place)
                    sheets[sheet.title] = Sheet(place, rows[:PREAMBLE_ROWS], body)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise InputError(f"{origin}: not an .xlsx workbook that can be read ({error}).") from None
    return sheets


def check_size(origin: str, rows: int, cells: int) -> None:
    if rows > MAX_ROWS or cells > MAX_CELLS:
        limit = f"{MAX_ROWS:,} rows" if rows > MAX_ROWS else f"{MAX_CELLS:,} cells"
        raise InputError(f"{origin}: more than the limit of {limit}. Keep a shorter window.")


def as_text(value: object) -> str:
    """A value of a workbook or a DataFrame, as a cell."""
    if value is None:
        return ""
    if isinstance(value, datetime):
        return value.isoformat(sep=" ")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Number(str(value).removesuffix(".0"))
    return str(value).strip()


def _text_body(text: str, delimiter: str, origin: str, line: int, width: int) -> CellBlock:
    at = sum(len(above[0]) for above in islice(_LINE.finditer(text), line - 1))
    rows = text.count("\n", at)
    check_size(origin, rows, rows * width)
    blocks = []
    with suppress(NotPlain):
        while at < len(text):
            end = text.find("\n", at + _BLOCK_CHARACTERS) + 1 or len(text)
            columns = split_block(text[at:end], delimiter, width)
            count = len(columns[0].codes)
            blocks.append(CellBlock(np.arange(line, line + count, dtype=np.int32), columns))
            at, line = end, line + count
    return _stacked([*blocks, *_row_blocks(_split(text, delimiter, origin, at, line), width)])


def _workbook_body(rows: list[CellRow], origin: str, line: int, width: int) -> CellBlock:
    check_size(origin, len(rows), len(rows) * width)
    return _stacked(list(_row_blocks((row for row in rows if row.line >= line), width)))


def _split(text: str, delimiter: str, origin: str, at: int = 0, line: int = 1) -> Iterator[CellRow]:
    lines = (match[0] for match in _LINE.finditer(text, at))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    first = line
    try:
        for cells in reader:
            yield CellRow(line, list(map(str.strip, cells)))
            line = first + reader.line_num
    except csv.Error:
        raise InputError(f"{origin}, line {line}: a quotation mark is never closed.") from None


def _filled(rows: Iterable[CellRow]) -> Iterator[CellRow]:
    for row in rows:
        while row.cells and not row.cells[-1]:
            row.cells.pop()
        if row.cells:
            yield row


def _row_blocks(rows: Iterator[CellRow], width: int) -> Iterator[CellBlock]:
    blanks = [""] * width
    while some := list(islice(rows, _BLOCK_CELLS // width + 1)):
        columns = [*zip(*((row.cells + blanks)[:width] for row in some), strict=True)]
        columns.append(tuple("\t".join(row.cells[width:]).rstrip("\t") for row in some))
        yield CellBlock(np.array([row.line for row in some], np.int32), list(map(encode, columns)))


def _stacked(blocks: list[CellBlock]) -> CellBlock:
    if len(blocks) == 1:
        return blocks[0]
    columns = []
    for parts in zip(*(block.columns for block in blocks), strict=True):
        merged = encode(np.concatenate([part.texts for part in parts]))
        renumbered = np.split(merged.codes, np.cumsum([len(part.texts) for part in parts])[:-1])
        codes = [new[part.codes] for new, part in zip(renumbered, parts, strict=True)]
        columns.append(Cells(merged.texts, np.concatenate(codes)))
    return CellBlock(np.concatenate([block.lines for block in blocks]), columns)
