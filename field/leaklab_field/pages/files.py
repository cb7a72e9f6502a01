"""Write a result's files: `result.json`, CSV tables, and the same tables as a workbook.

A hidden list of their checksums tells the next run which files in the folder it may remove.
"""

import base64
import csv
import hashlib
import io
import json
import math
import re
import sys
from collections.abc import Collection, Iterable, Mapping
from contextlib import closing, suppress
from datetime import datetime
from itertools import zip_longest
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

import numpy as np
import pandas as pd
from openpyxl import Workbook, load_workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell
from openpyxl.utils import get_column_letter
from openpyxl.writer.excel import ExcelWriter

from leaklab.files import PathLike, check_output, is_among, staged_files, write_text
from leaklab.report.tables import flatten, write_csv

_CHECKSUMS = ".leaklab.sha256"  # as `sha256sum` writes and checks them
_REPORT_MARK = "<footer>Written by leaklab"
_CSV_PRECISION = 1e-9  # of a number with ten digits
_MOST_SHEET_CELLS = 100_000  # a larger table is left out of the workbook, which is slow to write
_NO_DATE = datetime(1980, 1, 1)  # the earliest that a zip file can hold
_END_OF_ROWS = b"</sheetData>"


def write_results(
    folder: PathLike,
    result: Mapping[str, Any],
    files: Mapping[str, pd.DataFrame | bytes],
    *,
    inputs: Collection[PathLike] = (),
) -> None:
    """Write `result.json` and `files` into `folder`, all or none, and never over an input.

    `tables.xlsx` repeats all but very long tables, since a spreadsheet that opens a CSV file turns
    ids such as 007 into numbers. An earlier run's other files go, unless they have been edited.
    """
    sheets = {
        Path(name).stem: table
        for name, table in files.items()
        if isinstance(table, pd.DataFrame) and table.size <= _MOST_SHEET_CELLS
    }
    names = ("result.json", "tables.xlsx", *files)
    check_output(folder, names, inputs)
    with staged_files(folder, lambda: _obsolete(Path(folder), names, inputs)) as staging:
        text = json.dumps(result, indent=2, ensure_ascii=False, allow_nan=False)
        write_text(staging / "result.json", text + "\n")
        note = {"note": pd.DataFrame({"note": ["The tables are too long: see the CSV files."]})}
        _write_workbook(sheets or note, staging / "tables.xlsx")
        for name, content in files.items():
            if isinstance(content, pd.DataFrame):
                write_csv(content, staging / name, mark=True)
            else:
                (staging / name).write_bytes(content)
        lines = (f"{_checksum(staging / name)}  {name}\n" for name in sorted(names))
        write_text(staging / _CHECKSUMS, "".join(lines))


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _obsolete(folder: Path, replaced: Collection[str], inputs: Collection[PathLike]) -> list[str]:
    """The earlier run's files that this run neither replaces nor reads, and that nobody edited."""
    listed = re.findall(r"(?m)^(\w+)  (.+)$", _text_if_any(folder / _CHECKSUMS))
    checksums = {name: checksum for checksum, name in listed}
    report = "" if checksums else _text_if_any(folder / "report.html")
    written = {*checksums, *_named_in(report)}.difference(replaced)
    obsolete = []
    for path in sorted(folder.iterdir()):
        if path.name not in written or is_among(path, inputs):
            continue
        if _is_unedited(path, checksums.get(path.name), report):
            obsolete.append(path.name)
        else:
            note = f"{path} is of an earlier run, not this one. It is kept, as it may hold edits."
            print(f"leaklab: note: {note}", file=sys.stderr)
    return obsolete


def _text_if_any(path: Path) -> str:
    with suppress(OSError):
        return path.read_text("utf-8", errors="replace") if path.is_file() else ""
    return ""


def _named_in(report: str) -> list[str]:
    """The tables, figures and network of a run that left no checksums, by its report."""
    if _REPORT_MARK not in report:
        return []
    names = re.findall(r"<(?:summary|figcaption)>(\w+\.(?:csv|png))\b", report)
    return [*names, "partitioned.inp"] if "boundary.csv" in names else names


def _is_unedited(path: Path, checksum: str | None, report: str) -> bool:
    """By the file's checksum, else by its copy in the report or the workbook, else by its time."""
    if path.is_symlink() or not path.is_file():
        return False
    with suppress(Exception):  # a damaged workbook fails in many ways, and each leaves a doubt
        if checksum:
            return _checksum(path) == checksum
        if path.suffix == ".png":
            return f'base64,{base64.b64encode(path.read_bytes()).decode()}"' in report
        workbook = path.with_name("tables.xlsx")
        with workbook.open("rb") as file, closing(load_workbook(file, read_only=True)) as book:
            if path.stem in book:
                return _matches_sheet(path, book[path.stem].values)
        first, last = workbook.stat().st_mtime, path.with_name("report.html").stat().st_mtime
        return first <= path.stat().st_mtime <= last  # the order in which they were written
    return False


def _matches_sheet(path: Path, sheet: Iterable[tuple[object, ...]]) -> bool:
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = zip_longest(csv.reader(file), sheet, fillvalue=())
        return all(_matches_cell(*pair) for row in rows for pair in zip_longest(*row))


def _matches_cell(text: str | None, cell: object) -> bool:
    if text is None:
        return False
    if cell is None:
        return text in ("", "inf", "-inf")
    if text in (str(cell), f"'{cell}"):
        return True
    return isinstance(cell, float | int) and math.isclose(float(text), cell, rel_tol=_CSV_PRECISION)


def _write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """One sheet for each table. No text is stored as a formula, and no date of writing."""
    book = Workbook(write_only=True)
    numeric = {}
    for name, table in tables.items():
        sheet, table = book.create_sheet(name), flatten(table)
        if (table.dtypes == np.float64).all() and np.isfinite(table.to_numpy()).all():
            numeric[sheet], table = table, table.head(0)  # its rows are added as text below
        _fill(sheet, table)
    book.properties.created = book.properties.modified = _NO_DATE
    dated = io.BytesIO()
    ExcelWriter(book, ZipFile(dated, "w")).save()  # book.save would set the date again
    rows = {sheet.path.lstrip("/"): _numeric_rows(table) for sheet, table in numeric.items()}
    with ZipFile(dated) as parts, ZipFile(path, "w") as archive:
        for name in parts.namelist():
            part = parts.read(name).replace(_END_OF_ROWS, rows.get(name, b"") + _END_OF_ROWS)
            archive.writestr(ZipInfo(name), part, ZIP_DEFLATED)


def _numeric_rows(table: pd.DataFrame) -> bytes:
    """The rows below the headings as openpyxl would write them, in a fraction of its time."""
    letters = [get_column_letter(number) for number in range(1, table.shape[1] + 1)]
    parts = []
    for row, values in enumerate(table.to_numpy().tolist(), start=2):
        cells = (
            f'<c r="{letter}{row}" t="n"><v>{value:.16g}</v></c>'
            for letter, value in zip(letters, values, strict=True)
        )
        parts += [f'<row r="{row}">', *cells, "</row>"]
    return "".join(parts).encode()


def _fill(sheet: Any, table: pd.DataFrame) -> None:
    try:
        for row in (table.columns, *table.astype(object).itertuples(index=False)):
            sheet.append([_cell(sheet, value) for value in row])
        sheet.close()
    except BaseException:
        # A sheet is a temporary file. Left open on a full disk, it prints a traceback at exit.
        with suppress(Exception):
            sheet.close()
        raise


def _cell(sheet: object, value: object) -> object:
    if not isinstance(value, str):
        return None if pd.isna(value) else value
    cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
    cell.data_type, cell.number_format = "s", "@"
    return cell
