"""Write a result's files: `result.json`, CSV tables, and the same tables as a workbook."""

import io
import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

import numpy as np
import pandas as pd
from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell
from openpyxl.utils import get_column_letter
from openpyxl.writer.excel import ExcelWriter

from leaklab.errors import InputError
from leaklab.files import PathLike, staged_files, write_text
from leaklab.report.tables import flatten, write_csv

_MOST_SHEET_CELLS = 100_000  # a larger table is left out of the workbook, which is slow to write
_NO_DATE = datetime(1980, 1, 1)  # the earliest that a zip file can hold
_END_OF_ROWS = b"</sheetData>"


def write_results(
    folder: PathLike,
    result: Mapping[str, Any],
    files: Mapping[str, pd.DataFrame | bytes],
    *,
    inputs: Iterable[PathLike] = (),
) -> None:
    """Write `result.json` and `files` into `folder`, all or none, and never over an input.

    `tables.xlsx` repeats all but very long tables, since a spreadsheet that opens a CSV file turns
    ids such as 007 into numbers.
    """
    sheets = {
        Path(name).stem: table
        for name, table in files.items()
        if isinstance(table, pd.DataFrame) and table.size <= _MOST_SHEET_CELLS
    }
    for name in ("result.json", "tables.xlsx", *files):
        target = Path(folder) / name
        if target.exists() and any(_is_same(target, given) for given in inputs):
            raise InputError(f"{target} is an input, and would be overwritten. Use another --out.")
    with staged_files(folder) as staging:
        text = json.dumps(result, indent=2, ensure_ascii=False, allow_nan=False)
        write_text(staging / "result.json", text + "\n")
        note = {"note": pd.DataFrame({"note": ["The tables are too long: see the CSV files."]})}
        _write_workbook(sheets or note, staging / "tables.xlsx")
        for name, content in files.items():
            if isinstance(content, pd.DataFrame):
                write_csv(content, staging / name, mark=True)
            else:
                (staging / name).write_bytes(content)


def _is_same(target: Path, given: PathLike) -> bool:
    return Path(given).exists() and target.samefile(given)  # an input may be gone by now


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
