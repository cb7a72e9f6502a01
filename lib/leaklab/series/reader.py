"""Read a file of readings or a trace into metres by seconds."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import compress

import numpy as np
import pandas as pd

from leaklab._files.codepages import check_spelling
from leaklab._files.disk import PathLike, decode_text, read_bytes
from leaklab._files.pressures import PRESSURE_UNITS
from leaklab.errors import InputError
from leaklab.series.cells import text_rows, workbook_sheets
from leaklab.series.headings import TIME_UNITS, restore_id, split_heading, unit_key
from leaklab.series.layout import Column, Table, find_table, holds_data, is_data
from leaklab.series.numbers import find_decimal_mark, is_gap, looks_numeric, parse_numbers
from leaklab.series.stamps import DATE_ORDERS, looks_like_clock, looks_like_date
from leaklab.series.times import clock_times, elapsed_times, find_zone, stamped_times

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_DECIMAL_MARKS = {"point": ".", "comma": ","}
_HIGHEST_HEAD = 6000.0  # m; above any town
_LOGGER_GAPS = (-999, -999.9, -999.99, -9999, -99999, -32768, 9999, 99999)
_UNIT_IN_TITLE = re.compile(r"(?i)\b(psig?|m?barg?|[km]pa|ft|feet)\b")


@dataclass(frozen=True, eq=False)
class Series:
    """Pressures or heads over time. Get one from `read_series`."""

    # Metres of water, a column per id, NaN for gaps. The index is in seconds and strictly rising:
    # elapsed times as written, timestamps counted from the earliest.
    values: pd.DataFrame
    start: datetime | None = None  # the local clock at the first row, if the file has dates
    notes: tuple[str, ...] = ()  # what the reader inferred, for the user to check


def read_series(
    path: PathLike,
    *,
    ids: Collection[str] = (),
    unit: str | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    repeats: str | None = None,
    missing: Sequence[str | float] = (),
    sheet: str | None = None,
    encoding: str | None = None,
) -> Series:
    """Read delimited text or an `.xlsx` workbook with a time column and a column per node.

    What the file leaves in doubt raises `InputError`, which names the option that settles it.

    - `ids`: the network's node ids. They keep an id such as `T(2)` whole, and restore `007` where
      a spreadsheet made it 7. A column that names none of them is still returned.
    - `unit`: m, ft, psi, bar or kPa, for columns that state none. The default is m.
    - `time_unit`: ms, s, min, h or d, for elapsed times that state none. The default is s.
    - `decimal`: point or comma. `date_order`: dmy, mdy or ymd.
    - `timezone`: of the logger's clock, such as Europe/Madrid; UTC if it ignores summer time.
    - `repeats`: mean, first or last, where one time has different values.
    - `missing`: words or numbers that mark a gap, such as -9999.
    - `sheet`: of a workbook. `encoding`: the code page of text that is not Unicode.
    """
    _require_choice("unit", unit and unit_key(unit), PRESSURE_UNITS, "m, ft, psi, bar, kPa")
    _require_choice("time_unit", time_unit, TIME_UNITS, "ms, s, min, h, d")
    _require_choice("decimal", decimal, _DECIMAL_MARKS)
    _require_choice("date_order", date_order, DATE_ORDERS)
    _require_choice("repeats", repeats, ("mean", "first", "last"))
    zone = find_zone(timezone) if timezone else None
    markers = [str(m) for m in ([missing] if isinstance(missing, str | int | float) else missing)]

    content, known = read_bytes(path), frozenset(ids)
    table = _read_table(content, str(path), sheet, encoding)
    table, notes = _without_remarks(table, known)
    names, scales = _identify(table, known, unit, notes)
    if not (encoding or content.startswith(_ZIP)):
        notes.append(check_spelling((n for n in names if n not in known), content, str(path)))
    first = next((cell for cell in table.time.cells if not is_gap(cell)), "")
    numeric_time = not (looks_like_date(first) or looks_like_clock(first))
    mark = _DECIMAL_MARKS.get(decimal or "") or find_decimal_mark(
        [*table.sensors, *[table.time] * numeric_time],
        [_HIGHEST_HEAD / scale for scale in scales] + [np.inf] * numeric_time,
        table.delimiter,
    )
    values = np.column_stack([_numbers(column, mark, markers) for column in table.sensors]) * scales
    if np.isnan(values).all():
        raise InputError(f"{table.time.origin}: every value is missing.")

    time, values = _drop_untimed(table.time, values)
    if numeric_time:
        times = elapsed_times(time, mark, time_unit, zone)
    elif looks_like_clock(first):
        times = clock_times(time)
    else:
        times = stamped_times(time, date_order, zone)
    frame = pd.DataFrame(values, index=pd.Index(times.seconds, name="time"), columns=names)
    inferred = tuple(filter(None, [*notes, times.note]))
    return Series(_one_row_per_time(frame, time, repeats), times.start, inferred)


def _require_choice(name: str, value: str | None, known: Collection[str], shown: str = "") -> None:
    if value is not None and value not in known:
        raise InputError(f"{name} must be one of {shown or ', '.join(known)}, not {value!r}.")


def _read_table(content: bytes, origin: str, sheet: str | None, encoding: str | None) -> Table:
    if content.startswith(_OLD_OFFICE):
        raise InputError(f"{origin}: an .xls or a locked workbook. Save it as .xlsx or CSV.")
    if not content.startswith(_ZIP):
        text = decode_text(content, origin, encoding)
        rows, delimiter = text_rows(text, origin, is_data)
        return find_table(rows, origin, delimiter)
    sheets = workbook_sheets(content, origin, sheet)
    filled = [name for name, rows in sheets.items() if holds_data(rows)]
    if len(filled) > 1:
        raise InputError(f"{origin}: the sheets {filled} all hold data. Choose one with --sheet.")
    if not filled:
        return find_table([], origin)
    return find_table(sheets[filled[0]], f"{origin}, sheet {filled[0]!r}")


def _without_remarks(table: Table, ids: frozenset[str]) -> tuple[Table, list[str]]:
    """Leave out the columns that hold words, no number and no known node, with a note for each."""
    kept, notes = [], []
    for column in table.sensors:
        if (
            any(cell[:1].isdigit() or looks_numeric(cell) for cell in column.cells)
            or all(map(is_gap, column.cells))
            or split_heading(column.heading, ids)[0] in ids
        ):
            kept.append(column)
        else:
            notes.append(f"{column.origin}, column {column.heading!r}: no numbers, so left out.")
    return (replace(table, sensors=kept), notes) if kept else (table, [])


def _identify(
    table: Table, ids: frozenset[str], default_unit: str | None, notes: list[str]
) -> tuple[list[str], list[float]]:
    """Each column's id and its metres per unit. Adds a note for each id that was restored."""
    scales: dict[str, float] = {}
    for column in table.sensors:
        place = f"{column.origin}, column {column.heading!r}"
        written, unit = split_heading(column.heading, ids)
        name = restore_id(written, ids)
        if name != written:
            notes.append(f"{place}: taken as node {name!r}.")
        unit = unit or column.unit or default_unit or ""
        if not unit and (mention := _UNIT_IN_TITLE.search(table.title)):
            raise InputError(
                f"{place}: no unit, but the title mentions {mention[0]}. "
                f"Give --unit {mention[0]}, or --unit m."
            )
        if unit_key(unit or "m") not in PRESSURE_UNITS:
            raise InputError(
                f"{place}: {unit!r} is not a unit of pressure or head. "
                "Use m, ft, psi, bar or kPa, or remove the column."
            )
        if name in scales:
            raise InputError(f"{place}: a second column for {name!r}. Remove or rename one.")
        scales[name] = PRESSURE_UNITS[unit_key(unit or "m")]
    return list(scales), list(scales.values())


def _numbers(column: Column, mark: str, missing: list[str]) -> np.ndarray:
    values = parse_numbers(column, mark, missing)
    suspect = np.isin(values, _LOGGER_GAPS)
    others = np.abs(values[~suspect & ~np.isnan(values)])
    if len(others):  # among values of its own size, 9999 is a reading
        suspect &= np.abs(values) > 2 * others.max()
    if suspect.any():
        cell = column.cells[int(suspect.argmax())]
        raise column.error(cell, f"looks like a logger's mark for a gap. Give --missing={cell}.")
    return values


def _drop_untimed(time: Column, values: np.ndarray) -> tuple[Column, np.ndarray]:
    """Leave out the rows that hold neither a time nor a value."""
    timed = np.array([not is_gap(cell) for cell in time.cells])
    if timed.all():
        return time, values
    orphans = ~timed & ~np.isnan(values).all(axis=1)
    if orphans.any():
        line = time.lines[int(orphans.argmax())]
        raise InputError(f"{time.origin}, line {line}: values without a time.")
    cells, lines = tuple(compress(time.cells, timed)), tuple(compress(time.lines, timed))
    return replace(time, cells=cells, lines=lines), values[timed]


def _one_row_per_time(frame: pd.DataFrame, time: Column, repeats: str | None) -> pd.DataFrame:
    if frame.index.is_unique:
        return frame.sort_index()
    groups = frame.groupby(level=0)
    if repeats is None:
        conflicts = (groups.max() > groups.min()).any(axis=1)
        if conflicts.any():
            rows = np.flatnonzero(frame.index == conflicts.idxmax())
            raise InputError(
                f"{time.origin}, lines {time.lines[rows[0]]} and {time.lines[rows[-1]]}: the time "
                f"{time.cells[rows[0]]!r} stands twice, with different values. Give --repeats "
                "mean, first or last; or --timezone, if the clocks went back."
            )
    return groups.agg(repeats or "first")
