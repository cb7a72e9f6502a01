"""The options of `read_series`, checked."""

from collections.abc import Collection
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from leaklab.errors import InputError
from leaklab_field.records.numbers import TIME_UNITS, Quantity, find_unit
from leaklab_field.records.timestamps import DATE_ORDERS

DECIMAL_MARKS = {"point": ".", "comma": ","}


@dataclass(frozen=True)
class Options:
    unit: str | None
    flow_unit: str | None
    time_unit: str | None
    decimal: str | None
    date_order: str | None
    zone: ZoneInfo | None
    repeats: str | None
    missing: tuple[str, ...]
    sheet: str | None
    encoding: str | None
    time_column: tuple[str, ...] = ()
    id_column: tuple[str, ...] = ()
    value_column: tuple[str, ...] = ()
    flag_column: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        _require_unit("unit", self.unit, Quantity.PRESSURE, "m, ft, psi, bar, kPa, kgf/cm2")
        _require_unit("flow_unit", self.flow_unit, Quantity.FLOW, "L/s, m3/h, m3/d, gpm, MGD")
        _require_choice("time_unit", self.time_unit, TIME_UNITS, "ms, s, min, h, d")
        _require_choice("decimal", self.decimal, DECIMAL_MARKS)
        _require_choice("date_order", self.date_order, DATE_ORDERS)
        _require_choice("repeats", self.repeats, ("mean", "first", "last"))


def _require_unit(name: str, value: str | None, quantity: Quantity, examples: str) -> None:
    unit = find_unit(str(value))
    if value is not None and (unit is None or unit.quantity is not quantity):
        hint = " For flows, give --flow-unit." if unit and unit.quantity is Quantity.FLOW else ""
        raise InputError(f"{name} must be one such as {examples}, not {value!r}.{hint}")


def _require_choice(name: str, value: str | None, known: Collection[str], shown: str = "") -> None:
    if value is not None and value not in known:
        raise InputError(f"{name} must be one of {shown or ', '.join(known)}, not {value!r}.")
