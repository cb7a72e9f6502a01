"""From a path to cells of text: unpack folders and archives, and split text files and workbooks.

Nothing is interpreted here. Numbers and times are parsed later, however the cells were split.
"""

import csv
import gzip
import io
import lzma
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial
from itertools import islice
from pathlib import Path, PurePath
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from leaklab.errors import InputError
from leaklab.files import decode_text, read_bytes
from leaklab_field.records.columns import Cells, Indices, Number, encode, first_rows

MAX_ROWS = 20_000_000
MAX_CELLS = 200_000_000
MAX_BYTES = 1_500_000_000  # also when unpacked
PREAMBLE_ROWS = 200  # the header is looked for among so many rows

_ZIP, _GZIP, _OLD_OFFICE = b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0"
_TABLES = (".csv", ".tsv", ".txt", ".dat", ".prn", ".asc", ".log", ".xlsx", ".xlsm", ".xls")
_ENDINGS = (*_TABLES, ".gz", ".zip")
_OFFICE_PARTS = {"[Content_Types].xml", "mimetype"}
_DEEPEST = 3  # archives within archives
_SAMPLE_CHARACTERS = 1_000_000  # at the start of a text, from which its delimiter is found
_DAMAGED = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, OSError, EOFError, RuntimeError)

# For `split_block`, which packs each cell's bytes into 64-bit words, padded with zeros.
Words = NDArray[np.uint64]  # (words, cells)
_WORD = 8  # bytes
_LONGEST_CELL = 256  # bytes in a cell
_PIECE = 400_000  # characters that are cut at once, so that they stay in the processor's cache
_FIRST_BYTES = np.array([(1 << 8 * count) - 1 for count in range(_WORD + 1)], dtype="<u8")
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # the multiplier of Fibonacci hashing
_WHOLLY_QUOTED = re.compile(r' *"([^"]*)"\s*')

_BLOCK_CHARACTERS = 100_000_000  # that `split_block` splits at once
_BLOCK_CELLS = 1_000_000  # that `csv` splits at once
_LINE = re.compile(r".*\n|.+")


class CellRow(NamedTuple):
    line: int
    cells: list[str]


class CellBlock(NamedTuple):
    """Rows as columns of equal length. The last column holds any further cells, joined by tabs."""

    lines: Indices
    columns: list[Cells]


@dataclass(frozen=True)
class Sheet:
    origin: str
    top: list[CellRow]  # the first rows that hold anything, without empty cells at their ends
    body: Callable[[int, int], CellBlock]  # body(line, width) splits the rows from that line on
    delimiter: str = ""


@dataclass(frozen=True)
class Source:
    origin: str  # for messages
    name: PurePath  # it or its folder may be a logger's name
    path: Path  # the file on the disk
    content: bytes
    chosen: bool = True  # named by the user; one found in a folder may hold no readings

    @property
    def stem(self) -> str:
        name = self.name
        while name.suffix.lower() in _ENDINGS:
            name = name.with_suffix("")
        return name.name

    @property
    def is_workbook(self) -> bool:
        return self.content.startswith(_ZIP)

    def sheets(
        self, is_data: Callable[[list[str]], bool], wanted: str | None, encoding: str | None
    ) -> dict[str, Sheet]:
        """The file's sheets by name. A text file has one, whose name is empty."""
        if self.content.startswith(_OLD_OFFICE):
            raise InputError(
                f"{self.origin}: an .xls or a locked workbook. Save it as .xlsx or CSV."
            )
        if self.is_workbook:
            return workbook_sheets(self.content, self.origin, wanted)
        text = decode_text(self.content, self.origin, encoding)
        return {"": text_sheet(text, self.origin, is_data)}


def open_sources(path: Path, notes: list[str], skip: Collection[Path] = ()) -> Iterator[Source]:
    """Each file that a path stands for, unpacked. In a folder, those in `skip` are left out."""
    is_folder = path.is_dir()
    files = [path]
    if is_folder:
        found = (file for file in path.rglob("*") if file.is_file() and file.resolve() not in skip)
        names = _tables([file.relative_to(path) for file in found], str(path), notes)
        files = [path / name for name in names]
    for file in files:
        content = read_bytes(file, MAX_BYTES)
        yield from _unpacked(Source(str(file), file, file.resolve(), content, not is_folder), notes)


def _tables(names: list[PurePath], origin: str, notes: list[str]) -> list[PurePath]:
    hidden = (".", "~$", "__MACOSX")
    shown = sorted(name for name in names if not any(p.startswith(hidden) for p in name.parts))
    tables = [name for name in shown if name.suffix.lower() in _ENDINGS]
    if not tables:
        raise InputError(f"{origin} holds no file that ends in {', '.join(_ENDINGS)}.")
    if others := [str(name) for name in shown if name.suffix.lower() not in _ENDINGS]:
        listed = ", ".join([*others[:5], "..."] if len(others) > 5 else others)
        notes.append(f"{origin}: left out, since their endings are not those of tables: {listed}.")
    return tables


def _unpacked(source: Source, notes: list[str], depth: int = 0) -> Iterator[Source]:
    if depth > _DEEPEST:
        raise InputError(f"{source.origin}: archives within archives. Unpack it first.")
    try:
        members = _members(source, notes)
    except _DAMAGED as error:
        raise InputError(f"{source.origin}: cannot be unpacked ({error}).") from None
    if members is None:
        yield source
    for member in members or ():
        yield from _unpacked(member, notes, depth + 1)


def _members(source: Source, notes: list[str]) -> list[Source] | None:
    """What an archive holds; None for anything else, such as a workbook."""
    packed = io.BytesIO(source.content)
    if source.content.startswith(_GZIP):
        content = bytearray()
        with gzip.open(packed) as file:
            while chunk := file.read(1 << 24):
                content += chunk
                _check_unpacked(source.origin, len(content))
        return [replace(source, content=bytes(content))]
    is_zip = source.content.startswith(_ZIP) and zipfile.is_zipfile(packed)
    if not is_zip and source.name.suffix.lower() == ".zip" and source.content.startswith(b"PK"):
        raise zipfile.BadZipFile("it is empty or cut short")
    if not is_zip:
        return None
    with zipfile.ZipFile(packed) as archive:
        if _OFFICE_PARTS.intersection(archive.namelist()):
            return None
        entries = {PurePath(e.filename): e for e in archive.infolist() if not e.is_dir()}
        names = _tables(list(entries), source.origin, notes)
        _check_unpacked(source.origin, sum(entries[name].file_size for name in names))
        chosen = source.chosen and len(names) == 1
        return [
            Source(f"{source.origin}/{n}", n, source.path, archive.read(entries[n]), chosen)
            for n in names
        ]


def text_sheet(text: str, origin: str, is_data: Callable[[list[str]], bool]) -> Sheet:
    """Split delimited text, at the delimiter with which its first rows look like data."""

    def data_rows(delimiter: str) -> int:
        count = 0
        with suppress(InputError):
            rows = _split(start, delimiter, origin) if delimiter in start else ()
            for row in islice((row for row in rows if any(row.cells)), PREAMBLE_ROWS):
                count += is_data(row.cells)
        return count

    start = text[:_SAMPLE_CHARACTERS]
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
            _check_unpacked(origin, sum(entry.file_size for entry in archive.infolist()))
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


def _check_unpacked(origin: str, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{origin}: unpacks to over {MAX_BYTES // 10**6} MB.")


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
    """Split with `split_block` as far as the text allows, and the rest with `csv`."""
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
        cause = "a quotation mark is never closed."
        if first + reader.line_num == line + 1:  # the cell has not run on into further lines
            cause = (
                f"too long to split into cells, with over {csv.field_size_limit():,} characters. "
                "Keep only the columns that you need, or write a row for each sensor and time."
            )
        raise InputError(f"{origin}, line {line}: {cause}") from None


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
    """The blocks as one, with their texts numbered anew."""
    if len(blocks) == 1:
        return blocks[0]
    columns = []
    for parts in zip(*(block.columns for block in blocks), strict=True):
        merged = encode(np.concatenate([part.texts for part in parts]))
        renumbered = np.split(merged.codes, np.cumsum([len(part.texts) for part in parts])[:-1])
        codes = [new[part.codes] for new, part in zip(renumbered, parts, strict=True)]
        columns.append(Cells(merged.texts, np.concatenate(codes)))
    return CellBlock(np.concatenate([block.lines for block in blocks]), columns)


class NotPlain(Exception):
    """The text needs `csv`: it has quotation marks inside or across cells, or a huge cell."""


def split_block(text: str, delimiter: str, width: int) -> list[Cells]:
    """Split whole lines as `csv` would, into `width` columns and one of all further cells.

    It works on arrays of bytes, and makes a string only of each distinct cell. A year's file with a
    row for each reading takes longer to read with pandas' `read_csv(dtype="category")` instead.
    """
    if delimiter == " ":
        raise NotPlain
    pieces, at = [], 0
    while at < len(text):
        end = text.find("\n", at + _PIECE) + 1 or len(text)
        pieces.append(_cut(text[at:end].removesuffix("\n").encode() + b"\n", delimiter, width))
        at = end
    tidy = _unquoted if '"' in text else str.strip

    def tidy_further(rest: str) -> str:
        return "\t".join(map(tidy, rest.split(delimiter))).rstrip("\t")

    columns = []
    for position, parts in enumerate(zip(*pieces, strict=True)):
        written, codes = _distinct(parts)
        texts = list(map(tidy if position < width else tidy_further, written))
        if texts != written:  # some may now be the same
            merged = encode(texts)
            columns.append(Cells(merged.texts, merged.codes[codes]))
        else:
            columns.append(Cells(np.fromiter(texts, object, len(texts)), codes))
    return columns


def _cut(content: bytes, delimiter: str, width: int) -> list[Words]:
    """Cut lines at their delimiters, and pack each column's cells into words."""
    octets = np.frombuffer(content, np.uint8)
    ends = np.flatnonzero((octets == ord(delimiter)) | (octets == ord("\n")))
    starts = np.concatenate([[0], ends[:-1] + 1])
    lasts = np.flatnonzero(octets[ends] == ord("\n"))  # each line's last cell
    firsts = np.concatenate([[0], lasts[:-1] + 1])
    # The eight bytes that begin at each byte, as one number.
    words = np.ndarray(
        len(content) + _LONGEST_CELL, "<u8", content + bytes(_LONGEST_CELL + _WORD), 0, (1,)
    )
    wanted = firsts + np.arange(width + 1)[:, None]
    cells = np.minimum(wanted, lasts)
    begins, finishes = starts[cells], ends[cells]
    finishes[width] = ends[lasts]
    columns = []
    for start, lengths in zip(begins, np.where(wanted <= lasts, finishes - begins, 0), strict=True):
        if lengths.max() > _LONGEST_CELL:
            raise NotPlain
        offsets = np.arange(0, lengths.max(), _WORD)[:, None]
        columns.append(words[start + offsets] & _FIRST_BYTES.take(lengths - offsets, mode="clip"))
    return columns


def _distinct(pieces: Sequence[Words]) -> tuple[list[str], Indices]:
    """The distinct texts among a column's cells, and which of them each cell is."""
    ends = np.cumsum([piece.shape[1] for piece in pieces])
    words = np.zeros((max(map(len, pieces)), ends[-1]), "<u8")
    for piece, end in zip(pieces, ends, strict=True):
        words[: len(piece), end - piece.shape[1] : end] = piece
    hashes = np.zeros(ends[-1], np.uint64)
    for word in words:
        hashes ^= word ^ (hashes >> np.uint64(29))
        hashes *= _MIXER
    codes, _ = pd.factorize(hashes)
    examples = words[:, first_rows(codes)]
    for example, word in zip(examples, words, strict=True):
        if (example[codes] != word).any():  # two texts with one hash
            raise NotPlain
    line_ends = np.full(examples.shape[1], ord("\n"), "<u8")
    padded = np.vstack([examples, line_ends]).T.tobytes()
    return padded.translate(None, b"\0").decode().split("\n")[:-1], codes.astype(np.int32)


def _unquoted(cell: str) -> str:
    if '"' not in cell:
        return cell.strip()
    if match := _WHOLLY_QUOTED.fullmatch(cell):
        return match[1].strip()
    raise NotPlain
