"""Numbers with decimal points or commas and marks between thousands, and the units they come in."""

import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from enum import Enum
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from leaklab.arrays import Floats
from leaklab_field.pressure_units import PRESSURE_UNITS
from leaklab_field.records.columns import Column, Number, Texts


def _spelt(factor: float, spellings: str) -> dict[str, float]:
    return dict.fromkeys(spellings.split(), factor)


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{thousands}{_SPACES}][0-9]{{3}})+)"
    return re.compile(
        rf"[-+−]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    )


_GAPS = {"", "-", "--", "---", "–", "—", "?", "na", "n/a", "n.a.", "nan", "null", "none", "#n/a"}
_SPACES = " \u00a0\u202f\u2009'’"
_LONGEST_VALUE = 60  # characters in a number with its unit
_GAP_MARK_RATIO = 2  # one of `_LOGGER_GAPS` is refused above this multiple of the other values
_LOGGER_GAPS = (-999, -999.9, -999.99, -9999, -99999, -32768, -32767, 9999, 99999, 32767, 65535)

_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("−", "-", "," + _SPACES),
    ",": str.maketrans("−,", "-.", "." + _SPACES),
}
_WITH_UNIT = re.compile(
    rf"([-+−]?[0-9.,][0-9.,{_SPACES}]*?(?:[eE][-+]?[0-9]+)?)\s*([^\W\d_].*|[°%].*)"
)
_AMBIGUOUS = re.compile(r"[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # such as 1,234
_ALL_AMBIGUOUS = re.compile(rf"(?:{_AMBIGUOUS.pattern}\n|[^.,\n]*\n)*+")  # a cell on each line

TIME_UNITS = {
    **_spelt(1e-3, "ms msec millisecond milliseconds"),
    **_spelt(1.0, "s sec secs second seconds seg segundos secondes secondi sek sekunden 秒"),
    **_spelt(60.0, "min mins minute minutes minutos minuti minuten мин 分钟"),
    **_spelt(3600.0, "h hr hrs hour hours horas heures ore stunde stunden uren ч часы 小时"),
    **_spelt(86_400.0, "d day days días dias jours giorni tage"),
}

_PRESSURE_UNITS = {
    **PRESSURE_UNITS,
    **_spelt(PRESSURE_UNITS["pa"], "pascal pascals pascales"),
    **_spelt(PRESSURE_UNITS["kpa"], "kilopascal kilopascals kilopascales"),
    **_spelt(PRESSURE_UNITS["mpa"], "megapascal megapascals megapascales"),
    **_spelt(PRESSURE_UNITS["mbar"], "millibar millibars milibar milibares hectopascal мбар"),
    **_spelt(PRESSURE_UNITS["bar"], "بار"),
    **_spelt(PRESSURE_UNITS["psi"], "pounds/squareinch lb/sqin lbs/sqin lbs/in2 lb/pulg2"),
    **_spelt(PRESSURE_UNITS["psi"], "libras/pulgadacuadrada"),
    **_spelt(PRESSURE_UNITS["kg/cm2"], "kg/sqcm kgf/sqcm кг/см2"),
    **_spelt(PRESSURE_UNITS["inh2o"], "inchesh2o"),
    **_spelt(PRESSURE_UNITS["cm"], "centimetres centimeters centímetros"),
}

_GALLON, _IMPERIAL_GALLON, _CUBIC_FOOT, _DAY = 3.785411784e-3, 4.54609e-3, 0.3048**3, 86_400
_VOLUMES = {
    **_spelt(1e-3, "l lt lts ltr litre litres liter liters litros dm3 л"),
    **_spelt(1.0, "m3 mc cbm cum kl м3"),
    **_spelt(_GALLON, "gal usgal gallons"),
    **_spelt(_CUBIC_FOOT, "ft3 cuft"),
}
_PERIODS = TIME_UNITS | _spelt(1.0, "с") | _spelt(3600.0, "hora u std") | _spelt(_DAY, "j dia сут")
FLOW_UNITS = {
    **{
        spelling: volume / period
        for amount, volume in _VOLUMES.items()
        for time, period in _PERIODS.items()
        for spelling in (f"{amount}/{time}", f"{amount}{time}-1")
    },
    **_spelt(1e-3, "lps"),
    **_spelt(1e-3 / 60, "lpm"),
    **_spelt(1e-3 / 3600, "lph"),
    **_spelt(1.0, "cms m3s cumecs"),
    **_spelt(1 / 3600, "cmh m3h m3hr t/h"),
    **_spelt(1 / _DAY, "cmd m3d"),
    **_spelt(1e3 / _DAY, "mld ml/d ml/day"),
    **_spelt(_CUBIC_FOOT, "cfs"),
    **_spelt(_GALLON / 60, "gpm usgpm"),
    **_spelt(_GALLON / 3600, "gph"),
    **_spelt(_GALLON / _DAY, "gpd"),
    **_spelt(1e6 * _GALLON / _DAY, "mgd"),
    **_spelt(_IMPERIAL_GALLON / 60, "igpm"),
    **_spelt(1e6 * _IMPERIAL_GALLON / _DAY, "imgd"),
    **_spelt(43_560 * _CUBIC_FOOT / _DAY, "afd"),
}
_OTHER_UNITS = {
    *_spelt(1, "v mv vdc volt volts a ma w kw kwh hz rpm % %rh db dbm °c °f oc c f degc degf"),
    *_spelt(1, "celsius ntu fnu ph mg/l μg/l ppm μs/cm us/cm ms/cm m/s ft/s mm/h pulses counts"),
    *_VOLUMES,
    *TIME_UNITS,
}
# Pressures that cannot be made into gauge pressures in metres without knowing more.
_NOT_CONVERTIBLE = re.compile(
    r"(psi|m?bar|[hkm]pa|kgf?/cm2)(a|abs|d)|atm|ata|атм|ατμ|atm[oó]s(ph|f)er[ae]s|torr"
    r"|(mm|cm|in)hg|n/[mc]m2|d(eci)?bar"
)


class Quantity(Enum):
    PRESSURE = "pressure"  # or a head or a level
    FLOW = "flow"
    OTHER = "other"


class Unit(NamedTuple):
    quantity: Quantity
    factor: float  # to m or m³/s


def is_gap(cell: str) -> bool:
    return len(cell) < 5 and cell.casefold() in _GAPS


def looks_numeric(cell: str) -> bool:
    return bool(_NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell))


def split_unit(cell: str) -> tuple[str, str]:
    """A cell's number and the unit after it. Any other cell comes back whole, without a unit.

    >>> split_unit("4,1 kg/cm2"), split_unit("1e3")
    (('4,1', 'kg/cm2'), ('1e3', ''))
    """
    match = (
        None if len(cell) > _LONGEST_VALUE or looks_numeric(cell) else _WITH_UNIT.fullmatch(cell)
    )
    return (match[1], match[2]) if match and looks_numeric(match[1]) else (cell, "")


def only_digits(texts: Texts, marks: str = ".,") -> bool:
    """Whether nothing but digits, signs, exponents and `marks` stands in the cells."""
    return not "".join(texts.tolist()).encode().translate(None, f"0123456789+-eE{marks}".encode())


def find_decimal_mark(columns: Sequence[tuple[Column, float]], delimiter: str) -> str:
    """The decimal mark of the columns, each of which comes with its largest plausible value.

    A cell such as 1,234 settles nothing, unless 1234 would be too large.
    """
    ambiguous = None
    mark_by_size = None
    for column, most in columns:
        if mark_by_size and _ALL_AMBIGUOUS.fullmatch("\n".join(column.texts.tolist()) + "\n"):
            continue
        for cell in _cells_with_marks(column):
            if mark_by_size and _AMBIGUOUS.fullmatch(cell):
                continue
            fits = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
            if len(fits) == 1:
                return fits[0]
            if fits:
                ambiguous = ambiguous or (column, cell)
                if abs(float(re.sub(r"\D", "", cell) or 0)) > most:
                    mark_by_size = "." if "." in cell else ","
    if ambiguous and not mark_by_size:
        column, cell = ambiguous
        # Where points mark thousands, programs separate cells by semicolons or tabs.
        if "." in cell and delimiter not in (";", "\t"):
            return "."
        raise column.error(
            cell, "may hold a decimal mark or thousands. Give --decimal point or --decimal comma."
        )
    return mark_by_size or "."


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
        suspect &= np.abs(values) > _GAP_MARK_RATIO * others.max()
    if suspect.any():
        cell = column.cell(int(suspect.argmax()))
        raise column.error(cell, f"looks like a logger's mark for a gap. Give --missing={cell}.")


def _cells_with_marks(column: Column) -> Iterator[str]:
    return (c for c in column.texts if ("." in c or "," in c) and type(c) is not Number)


def _parse_plain(texts: Texts, decimal: str) -> Floats | None:
    """A fast path for plain digits, among which `float` accepts just what `_NUMBER` does."""
    if not only_digits(texts, decimal):
        return None
    cells = texts.tolist() if decimal == "." else [cell.replace(",", ".") for cell in texts]
    if "" in cells:
        cells[cells.index("")] = "nan"
    try:
        return np.fromiter(map(float, cells), float, len(texts))
    except ValueError:
        return None


def unit_key(text: str) -> str:
    """A unit as the tables here spell it.

    >>> unit_key("[kgf/cm²]"), unit_key("m of water"), unit_key("litres per second")
    ('kgf/cm2', 'mh2o', 'litres/second')
    """
    key = unicodedata.normalize("NFKC", text).casefold().replace("−", "-").replace("è", "e")
    key = re.sub(r"(of )?water( column)?$|h20$|(?<=\w) (head|w\.?g\.?)$", "h2o", key)
    return re.sub(r"[\s.()\[\]^·*]", "", re.sub(r"[ _](?:per|por|pro)[ _]", "/", key))


@lru_cache(maxsize=1024)
def find_unit(text: str) -> Unit | None:
    """What a unit measures and how large it is, or None if it is not understood."""
    key = unit_key(text)
    for spelling in (key, key.replace("_", "/"), key.replace("_", "")):
        plain = re.sub(r"(?<=..)(g|gauge|rel|ü)$|(?<=met...)h2o$|(?<=feet)h2o$", "", spelling)
        if factor := _PRESSURE_UNITS.get(spelling) or _PRESSURE_UNITS.get(plain):
            return Unit(Quantity.PRESSURE, factor)
        if spelling in FLOW_UNITS:
            return Unit(Quantity.FLOW, FLOW_UNITS[spelling])
    return Unit(Quantity.OTHER, 1.0) if key in _OTHER_UNITS else None


def measures(text: str, quantity: Quantity) -> bool:
    """Whether a text is a known unit of this quantity."""
    unit = find_unit(text)
    return unit is not None and unit.quantity is quantity


def is_hydraulic(text: str) -> bool:
    """Whether a text is a unit of pressure or flow, even one that cannot be converted."""
    if unit := find_unit(text):
        return unit.quantity is not Quantity.OTHER
    return bool(_NOT_CONVERTIBLE.fullmatch(unit_key(text)))
