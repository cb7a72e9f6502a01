"""Find the table among a file's rows: its headings, its rows of data, and the text around them.

`frame_table` makes the same kind of table from a DataFrame, which is then read as a file would be.
"""

import re
from collections import Counter
from dataclasses import replace
from itertools import accumulate, takewhile

import numpy as np
import pandas as pd

from leaklab.errors import InputError
from leaklab_field.records import vocabulary as v
from leaklab_field.records.columns import Column, Ids, Mask, Table
from leaklab_field.records.files import CellRow, Sheet, as_text
from leaklab_field.records.headers import names_time, read_label
from leaklab_field.records.numbers import (
    TIME_UNITS,
    find_unit,
    is_gap,
    is_hydraulic,
    looks_numeric,
    split_unit,
    unit_key,
)
from leaklab_field.records.timestamps import looks_like_time

_MOST_TITLE_ROWS_LIKE_DATA = 3  # if more stand above a header, they are data


class NoData(InputError):
    """A file holds no table of readings."""


def find_table(sheet: Sheet) -> Table:
    """The table under the last row of headings that comes before the first row of data."""
    at = _header_position(sheet)
    title, header = sheet.top[:at], sheet.top[at]
    headings = [header.cells[0].lstrip("# "), *header.cells[1:]]
    if sum(map(_is_stamp, headings)) > max(len(headings) / 2, 1):
        raise InputError(
            f"{sheet.origin}, line {header.line}: the times run along a row. Transpose the table, "
            "so that they stand in a column."
        )
    below = list(takewhile(lambda row: _continues_header(row.cells), sheet.top[at + 1 : -1]))
    under = [row for row in below if not _is_comment(row.cells[0])]
    # The last sensor's heading may stand over its times, with none over its values.
    is_paired = len(headings) > 2 and not any(headings[1::2])
    width = max([len(headings) + 1 if is_paired else len(headings), *(len(r.cells) for r in under)])
    headings += [""] * (width - len(headings))

    body = sheet.body(sheet.top[at + len(below) + 1].line, width)
    columns = [
        Column(sheet.origin, heading, cells.texts, cells.codes, body.lines)
        for heading, cells in zip([*headings, ""], body.columns, strict=True)
    ]
    dropped = _rows_like(columns, [])
    for repeated in (headings, *(row.cells for row in (*title, *under))):
        dropped |= _rows_like(columns, repeated)
    margin = columns[0].where(_is_comment) & ~dropped
    for row in reversed(range(len(dropped))):  # a footer
        if not (dropped[row] or margin[row] or _is_footer([c.cell(row) for c in columns])):
            break
        margin[row] = not dropped[row]
    remarks = [[c.cell(row) for c in columns] for row in np.flatnonzero(margin).tolist()]
    if (dropped | margin).all():
        raise no_data(sheet.origin)
    if (dropped | margin).any():
        columns = [column.take(~(dropped | margin)) for column in columns]

    *columns, further = columns
    _refuse_further_cells(further, width)
    for cells in [cells for cells in remarks if _is_units(cells) and sum(map(bool, cells[1:])) > 1]:
        columns = [_with_cell(c, cell, True) for c, cell in zip(columns, cells, strict=False)]
        remarks.remove(cells)
    if not any(columns[-1].texts) and _is_remark_on_units(columns[-1].heading):
        remarks.append([columns.pop().heading])
    columns, title = _with_units_and_owners(columns, title, under)
    comments = [row.cells for row in (*title, *below) if row not in under]
    return Table(
        sheet.origin,
        [column for column in columns if column.heading or column.owner or any(column.texts)],
        tuple(dict.fromkeys("\t".join(filter(None, cells)) for cells in (*comments, *remarks))),
        sheet.delimiter,
    )


def frame_table(frame: pd.DataFrame, origin: str, time_unit: str | None) -> Table:
    """Numbers in the index, or under `time`, are seconds unless `time_unit` says otherwise."""
    if frame.empty:
        raise InputError(f"{origin}: the table is empty.")
    lines = np.arange(1, len(frame) + 1)
    columns = [_column(origin, name, cells, lines) for name, cells in frame.items()]
    has_time = any(names_time(c.heading) or looks_like_time(c.cell(0)) for c in columns)
    index = frame.index
    for level in reversed(range(index.nlevels)):
        name, cells = index.names[level], index.get_level_values(level)
        is_row_number = name is None and cells.dtype.kind in "iuf" and has_time
        if not is_row_number:
            is_time = index.nlevels == 1 and not has_time and not names_time(str(name))
            columns.insert(0, _column(origin, "time" if is_time else name or "index", cells, lines))
    unit = time_unit or "s"
    return Table(origin, [replace(c, unit=unit) if c.heading == "time" else c for c in columns])


def is_data(cells: list[str]) -> bool:
    """Whether a row holds a time and a number, or a time and nothing but gaps."""
    filled = [cell for cell in cells if not is_gap(cell)]
    others = [cell for cell in filled if not looks_numeric(cell)]
    words = [cell for cell in others if not _is_stamp(cell)]
    stamps, numbers = len(others) - len(words), len(filled) - len(others)
    numbers += sum(map(_is_number, words))
    is_enough = numbers >= (1 if stamps else 2) or len(cells) > len(filled) == stamps > 0
    return is_enough and not any(map(names_time, words))


def holds_data(sheet: Sheet) -> bool:
    return any(is_data([*row.cells, ""] if at else row.cells) for at, row in enumerate(sheet.top))


def no_data(origin: str) -> NoData:
    return NoData(
        f"{origin}: no rows of data. Expected a header, then rows with a time and values. A time "
        "may be written as 2025-03-14 13:00."
    )


def _first_data(rows: list[CellRow]) -> int | None:
    """The first row of data whose time is in the same column as in most others."""

    def shape(cells: list[str]) -> tuple[bool, int]:
        """Whether the row has a stamp, and the column of that or else of its first number."""
        stamps = ((True, at) for at, cell in enumerate(cells) if _is_stamp(cell))
        return next(stamps, None) or (False, [*map(_is_number, cells)].index(True))

    shapes = {at: shape(row.cells) for at, row in enumerate(rows) if is_data(row.cells)}
    if not shapes:  # a record may begin with a long gap
        return next((at for at, row in enumerate(rows) if at and is_data([*row.cells, ""])), None)
    [(usual, _)] = Counter(reversed(shapes.values())).most_common(1)
    alike = [at for at in shapes if shapes[at] == usual]
    # A title may have a line such as "Start,2025-03-14,15" above the header.
    header = next((at for at in range(alike[-1]) if _is_plain_header(rows[at].cells)), -1)
    above = [at for at in alike if at < header]
    has_header = any(_is_plain_header(row.cells) for row in rows[: alike[0]])
    return alike[0 if has_header or len(above) > _MOST_TITLE_ROWS_LIKE_DATA else len(above)]


def _is_plain_header(cells: list[str]) -> bool:
    return len(cells) > 1 and not any(map(_is_value, cells)) and any(map(names_time, cells))


def _header_position(sheet: Sheet) -> int:
    """Which of the top rows holds the headings."""
    first = _first_data(sheet.top)
    if first is None:
        raise no_data(sheet.origin)
    start = [row.cells for row in sheet.top]
    # Numeric ids beside an unnamed time column look like data, but for the empty corner.
    empty_corner = not start[first][0] and first + 1 < len(start) and start[first + 1][0]
    if empty_corner and all(len(cells) < len(start[first]) for cells in start[:first]):
        return first
    headers = [at for at, cells in enumerate(start[:first]) if _may_be_header(cells)]
    if not headers:
        raise InputError(
            f"{sheet.origin}, line {sheet.top[first].line}: no header above the data. "
            "Add one, such as: time,J1,J2"
        )

    def header_rank(at: int) -> tuple[bool, ...]:
        # These rank a header above a line about the export, or data with a damaged time.
        cells = start[at]
        return (
            len(cells) >= len(start[first]),
            not any(map(_is_stamp, cells)),
            any(names_time(cell.lstrip("# ")) for cell in cells),
            not all(v.says(cell, v.EXTREME | v.VALUE) for cell in cells if cell),  # ",,Min,Avg"
            not any(looks_numeric(cell) and not cell.isdecimal() for cell in cells),
            not _is_comment(cells[0]),
            v.says(cells[0], v.SENSOR),
        )

    return max(reversed(headers), key=header_rank)


def _may_be_header(cells: list[str]) -> bool:
    has_corner = not cells[0] and not any(map(_is_stamp, cells))
    has_words = not all(_is_value(cell) or is_gap(cell) for cell in cells)
    return len(cells) > 1 and (has_words or has_corner) and not _is_units(cells)


def _continues_header(cells: list[str]) -> bool:
    return _is_comment(cells[0]) or not any(map(_is_value, cells))


def _rows_like(columns: list[Column], cells: list[str]) -> Mask:
    """The rows that hold just these cells."""
    same = np.full(len(columns[0].codes), len(cells) < len(columns) and not is_data(cells))
    for column, cell in zip(columns, cells + [""] * len(columns), strict=False):
        if same.any():
            same &= (column.texts == cell)[column.codes]
    return same


def _is_footer(cells: list[str]) -> bool:
    label = next(filter(None, cells), "")
    is_summary = v.says(label, v.EXTREME | v.AVERAGE | v.TOTAL | {"count", "records", "rows"})
    return (
        not any(map(_is_value, cells))
        or label.endswith(":")
        or (is_summary and not any(map(_is_stamp, cells)))
    )


def _is_remark_on_units(heading: str) -> bool:
    """Whether a heading only states a unit, as "(bar)" and "All values in psi" do."""
    label = read_label(heading, Ids())
    is_general = not label.text or v.mentions(label.text, v.UNIT | {"all"})
    return is_hydraulic(label.unit) and is_general and not re.search(r"\d", label.text)


def _refuse_further_cells(further: Column, width: int) -> None:
    if any(further.texts):
        row = int(further.where(bool).argmax())
        count = width + len(further.cell(row).split("\t"))
        raise InputError(
            f"{further.origin}, line {further.lines[row]}: {count} cells under {width} headings. "
            "Give each column a heading; with decimal commas, separate the cells by semicolons."
        )


def _with_units_and_owners(
    columns: list[Column], title: list[CellRow], under: list[CellRow]
) -> tuple[list[Column], list[CellRow]]:
    """The columns with what further rows of headings say of them, and the rest of the title."""
    aligned = [row for row in title if 2 < len(row.cells) == len(columns) and _is_units(row.cells)]
    for row in (*aligned, *under):
        is_units = _is_units(row.cells)
        for at, cell in enumerate(row.cells):
            if at > 0 or is_units:
                columns[at] = _with_cell(columns[at], cell, is_units)

    counts = Counter(column.heading for column in columns if _is_general(column.heading))
    repeated = [
        at
        for at, c in enumerate(columns)
        if c.heading and counts[c.heading] > 1 and not (c.owner or names_time(c.heading))
    ]
    # Over "Time,Pressure,Time,Pressure" a row names the sensors, perhaps in merged cells.
    for row in sorted(title, key=lambda row: v.says(row.cells[0], v.SENSOR))[::-1]:
        owners = [*accumulate(row.cells + [""] * len(columns), _fill_forward)]
        named = {(owners[at], columns[at].heading) for at in repeated if owners[at]}
        if repeated and len(named) == len(repeated) and row not in aligned:
            columns = [
                replace(c, owner=c.owner or o) for c, o in zip(columns, owners, strict=False)
            ]
            aligned.append(row)
            break
    return columns, [row for row in title if row not in aligned]


def _fill_forward(last: str, cell: str) -> str:
    return cell or last


def _with_cell(column: Column, cell: str, is_unit: bool) -> Column:
    """The column with what a cell under its heading says."""
    if is_gap(cell.strip("[]()")) or cell == column.heading or v.says(cell, v.UNIT):
        return column
    if is_unit or is_hydraulic(cell) or (cell[0] in "([" and cell[-1] in ")]"):
        return replace(column, unit=column.unit or cell)
    if _is_general(cell) or names_time(cell):  # such as "Pressure" or "Avg"
        return replace(column, heading=cell, owner=column.owner or column.heading)
    if _is_general(column.heading) and not column.owner:
        return replace(column, owner=cell)
    # Several words describe a sensor. One alone may be a unit that is not known.
    is_description = " " in cell and not any(map(is_hydraulic, re.split(r"[\s()\[\]]", cell)))
    return column if is_description else replace(column, unit=column.unit or cell)


def _is_general(heading: str) -> bool:
    return not read_label(heading, Ids()).name


def _is_stamp(cell: str) -> bool:
    return not looks_numeric(cell) and looks_like_time(cell)


def _is_number(cell: str) -> bool:
    number, unit = split_unit(cell)
    return looks_numeric(number) and (not unit or is_hydraulic(unit) or not number.isdecimal())


def _is_value(cell: str) -> bool:
    return _is_number(cell) or _is_stamp(cell)


def _is_comment(cell: str) -> bool:
    if cell.startswith("$RT_"):  # WinCC's own rows, such as $RT_OFF$ and $RT_COUNT$
        return True
    return cell[:1] == "#" and not re.fullmatch(r"#[A-Z/0]+[!?]|#N/A|#{3,}", cell)


def _is_units(cells: list[str]) -> bool:
    first, *others = cells
    return (
        (any(map(is_hydraulic, others)) or v.says(first, v.UNIT))
        and not any(map(_is_value, cells))
        and (not any(map(names_time, cells)) or unit_key(first) in TIME_UNITS)
        and (v.says(first, v.UNIT) or 2 * sum(map(_is_unit, others)) >= sum(map(bool, others)))
    )


def _is_unit(cell: str) -> bool:
    return bool(find_unit(cell)) or is_hydraulic(cell) or cell == "-" or ":" in cell


def _column(origin: str, name: object, cells: pd.Series | pd.Index, lines: np.ndarray) -> Column:
    if cells.dtype.kind == "m":
        cells = cells / pd.Timedelta(seconds=1)
        name = "time (s)"
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    missing = pd.isna(distinct)
    if cells.dtype.kind == "f":
        missing = missing | distinct.isin([np.inf, -np.inf])
    texts = ["" if gap else as_text(x) for x, gap in zip(distinct.tolist(), missing, strict=True)]
    heading = " ".join(map(str, name)) if isinstance(name, tuple) else str(name)
    return Column(origin, heading, np.array(texts, dtype=object), codes, lines).rewritten(texts)
