"""Numbers with decimal points or commas, with or without marks between thousands."""

import re
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from leaklab._arrays import Floats
from leaklab.series.columns import Column, Number, Texts

_GAPS = {"", "-", "--", "---", "–", "—", "?", "na", "n/a", "n.a.", "nan", "null", "none", "#n/a"}
_SPACES = " \u00a0\u202f\u2009'’"
_LOGGER_GAPS = (-999, -999.9, -999.99, -9999, -99999, -32768, -32767, 9999, 99999, 32767, 65535)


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
_WITH_UNIT = re.compile(
    rf"([-+−]?[0-9.,][0-9.,{_SPACES}]*?(?:[eE][-+]?[0-9]+)?)\s*([^\W\d_].*|[°%].*)"
)
_EITHER_WAY = re.compile(r"[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_SHOW_NOTHING = re.compile(rf"(?:{_EITHER_WAY.pattern}\n|[^.,\n]*\n)*+")  # a cell on each line


def is_gap(cell: str) -> bool:
    return len(cell) < 5 and cell.casefold() in _GAPS


def looks_numeric(cell: str) -> bool:
    return bool(_NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell))


def split_unit(cell: str) -> tuple[str, str]:
    """A cell's number and the unit after it. Any other cell comes back whole, without a unit.

    >>> split_unit("4,1 kg/cm2"), split_unit("1e3")
    (('4,1', 'kg/cm2'), ('1e3', ''))
    """
    match = None if len(cell) > 60 or looks_numeric(cell) else _WITH_UNIT.fullmatch(cell)
    return (match[1], match[2]) if match and looks_numeric(match[1]) else (cell, "")


def only_digits(texts: Texts, marks: str = ".,") -> bool:
    """Whether nothing but digits, signs, exponents and `marks` stands in the cells."""
    return not "".join(texts.tolist()).encode().translate(None, f"0123456789+-eE{marks}".encode())


def find_decimal_mark(columns: Sequence[tuple[Column, float]], delimiter: str) -> str:
    """The mark that the cells show. With each column goes the most that it can plausibly hold.

    A cell such as 1,234 shows nothing, unless it would be too large as a thousand and more.
    """
    doubtful = None
    too_large = None
    for column, most in columns:
        if too_large and _SHOW_NOTHING.fullmatch("\n".join(column.texts.tolist()) + "\n"):
            continue
        for cell in _marked(column):
            if too_large and _EITHER_WAY.fullmatch(cell):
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


def parse_numbers(column: Column, decimal: str, missing: Collection[str] = ()) -> Floats:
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

    texts = column.texts
    values = None if missing else _parse_plain(texts, decimal)
    if values is None:
        values = np.full(len(texts), np.nan)
        filled = np.array([not (is_gap(cell) or cell in missing) for cell in texts], dtype=bool)
        plain = _parse_plain(texts[filled], decimal)
        values[filled] = [parse(cell) for cell in texts[filled]] if plain is None else plain
    markers = [float(m.translate(_TO_PYTHON["."])) for m in missing if _NUMBER["."].fullmatch(m)]
    values[np.isin(values, markers)] = np.nan
    if np.isinf(values).any():
        raise column.error(texts[np.isinf(values).argmax()], "is too large.")
    return values[column.codes]


def refuse_gap_marks(column: Column, values: Floats) -> None:
    """Refuse -9999 and its like, unless the other values are of that size."""
    suspect = np.isin(values, _LOGGER_GAPS)
    if not suspect.any():
        return
    others = np.abs(values[~suspect & ~np.isnan(values)])
    if len(others):
        suspect &= np.abs(values) > 2 * others.max()
    if suspect.any():
        cell = column.cell(int(suspect.argmax()))
        raise column.error(cell, f"looks like a logger's mark for a gap. Give --missing={cell}.")


def _marked(column: Column) -> Iterator[str]:
    return (c for c in column.texts if ("." in c or "," in c) and type(c) is not Number)


def _parse_plain(texts: Texts, decimal: str) -> Floats | None:
    """The fast way. Within these characters, `float` and `_NUMBER` take the same texts."""
    if not only_digits(texts, decimal):
        return None
    cells = texts.tolist() if decimal == "." else [cell.replace(",", ".") for cell in texts]
    if "" in cells:
        cells[cells.index("")] = "nan"
    try:
        return np.fromiter(map(float, cells), float, len(texts))
    except ValueError:
        return None
