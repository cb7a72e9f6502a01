"""Write tables as a workbook, where an id such as 007 or 1E5 stays the text that it is."""

import io
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell
from openpyxl.writer.excel import ExcelWriter

from leaklab.report.tables import flatten

_NO_DATE = datetime(1980, 1, 1)  # the earliest that a zip file can hold


def write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """One sheet for each table. No text is stored as a formula, and no date of writing."""
    book = Workbook(write_only=True)
    for name, table in tables.items():
        _fill(book.create_sheet(name), flatten(table))
    book.properties.created = book.properties.modified = _NO_DATE
    dated = io.BytesIO()
    ExcelWriter(book, ZipFile(dated, "w")).save()  # book.save would set the date again
    with ZipFile(dated) as parts, ZipFile(path, "w") as archive:
        for name in parts.namelist():
            archive.writestr(ZipInfo(name), parts.read(name), ZIP_DEFLATED)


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
