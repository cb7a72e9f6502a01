"""Find the table among a file's rows: its header, its units and its time columns."""

import re
from dataclasses import dataclass
from itertools import zip_longest

from leaklab._files.pressures import PRESSURE_UNITS
from leaklab.errors import InputError
from leaklab.series.cells import PREAMBLE_ROWS, Row
from leaklab.series.headings import TIME_UNITS, names_time, unit_key
from leaklab.series.numbers import is_gap, looks_numeric
from leaklab.series.stamps import looks_like_clock, looks_like_date

_ID_HEADINGS = {"node", "node id", "node_id", "junction", "sensor", "sensor id", "sensor_id", "tag"}


@dataclass(frozen=True)
class Column:
    """One column's text, with what is needed to say where a bad cell is."""

    origin: str
    heading: str
    unit: str  # from a row of units under the header
    cells: tuple[str, ...]
    lines: tuple[int, ...]

    def error(self, cell: str, cause: str) -> InputError:
        """An error at the first place where `cell` stands."""
        line = self.lines[self.cells.index(cell)]
        shown = cell if len(cell) <= 40 else cell[:40] + "..."
        return InputError(f"{self.origin}, line {line}, column {self.heading!r}: {shown!r} {cause}")


@dataclass(frozen=True)
class Table:
    title: str  # all that stands above the header
    time: Column
    sensors: list[Column]
    delimiter: str  # empty for a workbook


def is_data(cells: list[str]) -> bool:
    """Whether a row starts with a time or a number, and holds another one."""
    if cells and not cells[0]:  # a margin, or the header over a column without a name
        cells = [cell for cell in cells if cell]
        if not cells or not (looks_like_date(cells[0]) or looks_like_clock(cells[0])):
            return len(cells) > 1 and all(map(looks_numeric, cells))
    return (
        len(cells) > 1
        and _is_value(cells[0])
        and any(map(_is_value, cells[1:]))
        and not any(map(names_time, cells))
    )


def holds_data(rows: list[Row]) -> bool:
    return any(is_data(cells) for _, cells in rows[:PREAMBLE_ROWS])


def find_table(rows: list[Row], origin: str, delimiter: str = "") -> Table:
    """The table under the last row of headings that comes before the first row of data."""
    at = _header_position(rows, origin)
    header = [rows[at][1][0].lstrip("# "), *rows[at][1][1:]]
    body = [row for row in rows[at + 1 :] if row[1] != header and not _is_comment(row[1])]
    units = body.pop(0)[1] if _is_units(body[0][1]) else []
    while not any(map(_is_value, body[-1][1])):  # a footer
        body.pop()
    for line, cells in body:
        if len(cells) > len(header):
            raise InputError(
                f"{origin}, line {line}: {len(cells)} cells under {len(header)} headings. Give "
                "each column a heading; with decimal commas, separate the cells by semicolons."
            )
    lines = tuple(line for line, _ in body)
    columns = [
        Column(origin, heading, unit_key(unit).strip("-"), tuple(cells), lines)
        for heading, unit, *cells in zip_longest(
            header, units[: len(header)], *(cells for _, cells in body), fillvalue=""
        )
        if heading or any(cells)
    ]
    time, sensors = _take_time(columns)
    for column in sensors:
        if column.heading.casefold() in _ID_HEADINGS:
            raise InputError(
                f"{origin}: the column {column.heading!r} suggests a row per sensor and time. "
                "Pivot the table, so that each sensor has its own column."
            )
        if not column.heading:
            raise InputError(f"{origin}, line {rows[at][0]}: a column of values has no heading.")
    if not sensors:
        raise InputError(f"{origin}: there is a time column, but no column of values.")
    return Table("\n".join(" ".join(cells) for _, cells in rows[:at]), time, sensors, delimiter)


def _header_position(rows: list[Row], origin: str) -> int:
    start = [cells for _, cells in rows[:PREAMBLE_ROWS]]
    first = next((at for at, cells in enumerate(start) if is_data(cells)), None)
    if first is None:
        raise InputError(
            f"{origin}: no rows of data. Expected a header, then a time and a value per sensor."
        )
    # Numeric ids beside an unnamed time column look like data, but for the empty corner.
    empty_corner = not start[first][0] and first + 1 < len(start) and start[first + 1][0]
    if empty_corner and all(len(cells) < len(start[first]) for cells in start[:first]):
        return first
    headers = [
        at
        for at, cells in enumerate(start[:first])
        if len(cells) > 1
        and not _is_units(cells)
        and not all(_is_value(cell) or is_gap(cell) for cell in cells)
    ]
    if not headers:
        raise InputError(
            f"{origin}, line {rows[first][0]}: no header above the data. "
            "Add one, such as: time,J1,J2"
        )

    def likeness(at: int) -> tuple[bool, ...]:
        # Neither a line about the export, nor a first row of data with a damaged time.
        cells = start[at]
        return (
            len(cells) >= len(start[first]),
            not any(looks_like_date(cell) or looks_like_clock(cell) for cell in cells),
            any(names_time(cell.lstrip("# ")) for cell in cells),
            not any(looks_numeric(cell) and not cell.isdecimal() for cell in cells),
            not _is_comment(cells),
        )

    return max(reversed(headers), key=likeness)


def _take_time(columns: list[Column]) -> tuple[Column, list[Column]]:
    at = next((at for at, column in enumerate(columns) if names_time(column.heading)), 0)
    time, before, after = columns[at], columns[:at], columns[at + 1 :]
    if after and _first(time) and _first(after[0]):
        for date, clock in ((time, after[0]), (after[0], time)):
            if looks_like_date(_first(date)) and looks_like_clock(_first(clock)):
                # A workbook's date cell comes with a midnight of its own.
                days = (re.sub(r"[ T]00:00:00$", "", day) for day in date.cells)
                cells = tuple(f"{d} {c}".strip() for d, c in zip(days, clock.cells, strict=True))
                time, after = Column(time.origin, date.heading, "", cells, time.lines), after[1:]
                break
    counter = re.compile(r"|#|no\.?|nr\.?|index|row|record|sample|unnamed: 0")
    return time, [c for c in before if not counter.fullmatch(c.heading.casefold())] + after


def _first(column: Column) -> str:
    return next(filter(None, column.cells), "")


def _is_value(cell: str) -> bool:
    return looks_numeric(cell) or looks_like_clock(cell) or looks_like_date(cell)


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and not re.fullmatch(r"#[A-Z/0]+[!?]|#N/A|#{3,}", cells[0])


def _is_units(cells: list[str]) -> bool:
    keys = [unit_key(cell) for cell in cells]
    return (
        any(key in PRESSURE_UNITS for key in keys[1:])
        and not any(map(_is_value, cells))
        and (not names_time(cells[0]) or keys[0] in TIME_UNITS)
    )
