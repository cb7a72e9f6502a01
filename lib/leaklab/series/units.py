"""The units of pressure, flow and time, and those of quantities that are left out."""

import re
import unicodedata
from enum import Enum
from functools import lru_cache
from typing import NamedTuple

from leaklab._files.pressures import PRESSURE_UNITS


class Quantity(Enum):
    PRESSURE = "pressure"  # or a head or a level
    FLOW = "flow"
    OTHER = "other"


class Unit(NamedTuple):
    quantity: Quantity
    factor: float  # to m or m³/s


def _spelt(factor: float, spellings: str) -> dict[str, float]:
    return dict.fromkeys(spellings.split(), factor)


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
_DOUBTFUL = re.compile(
    r"(psi|m?bar|[hkm]pa|kgf?/cm2)(a|abs|d)|atm|ata|атм|ατμ|atm[oó]s(ph|f)er[ae]s|torr"
    r"|(mm|cm|in)hg|n/[mc]m2|d(eci)?bar"
)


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


def is_hydraulic(text: str) -> bool:
    """Whether a text is a unit of pressure or flow, be it one that is not understood."""
    if unit := find_unit(text):
        return unit.quantity is not Quantity.OTHER
    return bool(_DOUBTFUL.fullmatch(unit_key(text)))
