"""Where EPANET 2.3 reads a file otherwise than 2.2, for which most models were made."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from leaklab.errors import InputError
from leaklab.network.sections import Row

_SMOOTH = "1e-9"  # mm or thousandths of a foot
_US_FLOWS = ("CFS", "GPM", "MGD", "IMGD", "AFD")


class PumpRow(NamedTuple):
    """What a row of [PUMPS] states, and the toolkit does not give back."""

    power: float  # kW or hp; 0 for a pump with a curve
    speed: float


class TankRow(NamedTuple):
    """The first numbers in a row of [TANKS], to the last bit."""

    elevation: float
    initial: float
    lowest: float
    highest: float


def modernised(rows: list[Row], origin: str) -> Iterator[Row]:
    """The rows in forms that 2.3 reads rightly. Each keeps its line number."""
    darcy_weisbach = _option(rows, "HEADL", "H-W").startswith("D-W")
    for row in rows:
        section, line, words = row
        if section == "PUMPS" and _number(words[3]) is not None:
            yield from _old_pump(row, origin)
        elif section == "PIPES" and darcy_weisbach and _number(words[5]) == 0:
            yield Row(section, line, [*words[:5], _SMOOTH, *words[6:]])
        elif section == "CONTROLS" and words[-1].upper() == "DISABLED":
            continue  # 2.3.5 obeys a disabled control if it watches a junction
        else:
            yield row


def _old_pump(row: Row, origin: str) -> Iterator[Row]:
    """EPANET 1 gave a pump's power, or points of its curve, with no keyword."""
    pump, suction, delivery, *numbers = row.words
    match numbers:
        case [power]:
            yield row._replace(words=[pump, suction, delivery, "POWER", power])
            return
        case [head, flow]:
            points = [(flow, head)]
        case [shutoff, head, flow, low_head, high_flow, *_]:
            points = [("0", shutoff), (flow, head), (high_flow, low_head)]
        case _:
            raise InputError(
                f"{origin}, line {row.line}: a pump without HEAD or POWER needs 1 number (its "
                "power), 2 (a head and its flow) or 5 (the shutoff head, and two such pairs)."
            )
    curve = f"of pump {pump}"
    yield row._replace(words=[pump, suction, delivery, "HEAD", curve])
    yield from (Row("CURVES", row.line, [curve, *point]) for point in points)


def pump_row(words: list[str]) -> PumpRow:
    """The power and the speed in the words of a modernised row."""
    pairs = zip(words[3::2], words[4::2], strict=False)
    stated = {keyword.upper()[:4]: _number(value) for keyword, value in pairs}
    return PumpRow(power=stated.get("POWE") or 0.0, speed=stated.get("SPEE") or 1.0)


def tank_rows(rows: list[Row]) -> dict[str, TankRow]:
    """Each tank's levels, by its id. EPANET itself refuses words that are no numbers."""
    size = len(TankRow._fields)
    return {
        tank: TankRow(*(_number(word) or 0.0 for word in numbers[:size]))
        for section, _, (tank, *numbers) in rows
        if section in ("TANKS", "RESERVOIRS") and len(numbers) >= size
    }


def differences(rows: list[Row]) -> tuple[str, ...]:
    """A note if 2.2 gives the file's pressures another unit than 2.3 does."""
    metric = not _option(rows, "UNIT", "GPM").startswith(_US_FLOWS)
    unit = _option(rows, "PRES", "METERS" if metric else "PSI")
    gravity = _number(_option(rows, "SPECIFIC", "1")) or 1.0
    settings = _pressure_settings(rows)
    emitters = ["emitters"] * any(
        section == "EMITTERS" and bool(_number(words[-1])) for section, _, words in rows
    )
    if unit.startswith("KPA") and metric:
        affected, ours, theirs = emitters, "in metres", "in kPa"
    elif unit.startswith("PSI") and metric:
        affected, ours, theirs = settings, "in psi", "in metres"
    elif unit.startswith(("METER", "KPA")) and not metric:
        affected, ours, theirs = settings, "in kPa" if unit == "KPA" else "in metres", "in psi"
    else:
        affected, ours, theirs = [], "", ""
    notes = [_note(affected, ours, theirs)] if affected else []
    if metric and gravity != 1:
        in_metres = settings if unit.startswith("METER") else []
        if affected := in_metres + ([] if unit.startswith("KPA") else emitters):
            liquid = f"in metres of a liquid of specific gravity {gravity:g}"
            notes.append(_note(affected, liquid, "in metres of water"))
    return tuple(notes)


def _note(affected: list[str], ours: str, theirs: str) -> str:
    return (
        f"the pressures of its {' and '.join(affected)} are taken {ours}, as in EPANET 2.3. "
        f"EPANET 2.2 takes them {theirs}, and gives other results."
    )


def _pressure_settings(rows: list[Row]) -> list[str]:
    """The kinds of thing in the file that are given in its unit of pressure."""
    junctions = {words[0] for section, _, words in rows if section == "JUNCTIONS"}
    kinds = []
    for section, _, words in rows:
        if section == "VALVES" and words[4].upper() in ("PRV", "PSV", "PBV"):
            kinds.append("valves")
        elif section == "CONTROLS" and len(words) > 7 and words[5] in junctions:
            kinds.append("controls")
        elif section == "RULES" and "PRESSURE" in map(str.upper, words[3:]):
            kinds.append("rules")
        elif section == "OPTIONS" and words[-1].upper() == "PDA":
            kinds.append("demand model")
    return list(dict.fromkeys(kinds))


def _option(rows: Iterable[Row], keyword: str, default: str) -> str:
    """The last value in [OPTIONS] for a keyword, of which EPANET reads only the start."""
    for section, _, words in rows:
        if section == "OPTIONS" and len(words) > 1 and words[0].upper().startswith(keyword):
            name, value = words[1].upper(), words[-1].upper()
            if keyword == "SPECIFIC":
                default = value if name.startswith("GRAV") else default
            elif not name.startswith("EXP"):  # PRESSURE EXPONENT is another option
                default = name
    return default


def _number(word: str) -> float | None:
    try:
        return float(word)
    except ValueError:
        return None
