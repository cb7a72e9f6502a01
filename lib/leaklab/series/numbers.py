"""Numbers with decimal points or commas, with or without marks between thousands."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from leaklab._arrays import Floats
from leaklab.series.cells import Number

if TYPE_CHECKING:
    from leaklab.series.layout import Column

_GAPS = {"", "-", "--", "---", "–", "—", "?", "na", "n/a", "n.a.", "nan", "null", "none", "#n/a"}
_SPACES = " \u00a0\u202f\u2009'’"


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{thousands}{_SPACES}][0-9]{{3}})+)"
    return re.compile(
        rf"[-+−]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    )


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("−", "-", "," + _SPACES),
    ",": str.maketrans("−,", "-.", "." + _SPACES),
}


def is_gap(cell: str) -> bool:
    return cell.casefold() in _GAPS


def looks_numeric(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def find_decimal_mark(columns: Sequence["Column"], largest: Sequence[float], delimiter: str) -> str:
    """The mark that the cells show. `largest` is the most that each column can plausibly hold.

    A cell such as 1,234 shows nothing, unless it would be too large as a thousand and more.
    """
    doubtful = None
    too_large = None
    for column, most in zip(columns, largest, strict=True):
        for cell in column.cells:
            if type(cell) is Number or ("." not in cell and "," not in cell):
                continue
            fits = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
            if len(fits) == 1:
                return fits[0]
            if fits:
                doubtful = doubtful or (column, cell)
                if abs(float(re.sub(r"\D", "", cell) or 0)) > most:
                    too_large = "." if "." in cell else ","
    if doubtful and not too_large:
        column, cell = doubtful
        # Where points part thousands, programs separate cells by semicolons or tabs.
        if "." in cell and delimiter not in (";", "\t"):
            return "."
        raise column.error(
            cell, "may hold a decimal mark or thousands. Give --decimal point or --decimal comma."
        )
    return too_large or "."


def parse_numbers(column: "Column", decimal: str, missing: Sequence[str] = ()) -> Floats:
    """A column's numbers, with NaN for gaps and for the words or numbers in `missing`."""

    def parse(cell: str) -> float:
        if type(cell) is Number:
            return float(cell)
        if _NUMBER[decimal].fullmatch(cell):
            return float(cell.translate(_TO_PYTHON[decimal]))
        if is_gap(cell) or cell in missing:
            return np.nan
        if looks_numeric(cell):
            mark = "point" if decimal == "." else "comma"
            raise column.error(cell, f"does not go with the decimal {mark} of the other cells.")
        raise column.error(cell, "is not a number. If it marks a gap, name it with --missing.")

    values = _parse_plain(column.cells, decimal)
    if values is None:
        values = np.fromiter(map(parse, column.cells), float, len(column.cells))
    markers = [float(m.translate(_TO_PYTHON["."])) for m in missing if _NUMBER["."].fullmatch(m)]
    values[np.isin(values, markers)] = np.nan
    if missing:
        values[[cell in missing for cell in column.cells]] = np.nan
    if np.isinf(values).any():
        raise column.error(column.cells[int(np.isinf(values).argmax())], "is too large.")
    return values


def _parse_plain(cells: Sequence[str], decimal: str) -> Floats | None:
    """The fast way, for a column of nothing but plain numbers and empty cells."""
    if re.search(rf"[^-+0-9eE{decimal}]", "".join(cells)):
        return None
    try:
        return np.array([cell.replace(",", ".") or "nan" for cell in cells], dtype=float)
    except ValueError:
        return None
