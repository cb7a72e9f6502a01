"""The options of `read_series`, checked."""

import shlex
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

from leaklab.errors import InputError
from leaklab_field.records.columns import Table
from leaklab_field.records.numbers import TIME_UNITS, Quantity, find_unit
from leaklab_field.records.timestamps import DATE_ORDERS

DECIMAL_MARKS = {"point": ".", "comma": ","}
_SHOWN_HEADINGS = 50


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
        named = (self.time_column, self.id_column, self.value_column, self.flag_column)
        keys = [key for headings in named for key in set(map(_heading_key, headings))]
        if twice := [h for headings in named for h in headings if keys.count(_heading_key(h)) > 1]:
            raise InputError(f"The column {twice[0]!r} is named by two options. Keep one.")

    def spelt_as_in(self, table: Table) -> "Options":
        """With the named columns' headings as the table spells them. It must have each."""
        return replace(
            self,
            time_column=_find_headings("time_column", self.time_column, table),
            id_column=_find_headings("id_column", self.id_column, table),
            value_column=_find_headings("value_column", self.value_column, table),
            flag_column=_find_headings("flag_column", self.flag_column, table),
        )


def as_arguments(named: Mapping[str, Sequence[str]]) -> str:
    """Options that name columns, as they are typed in a shell.

    >>> as_arguments({"value_column": ["J1 (m)", "-P"]})
    "--value-column 'J1 (m)' --value-column=-P"
    """
    return " ".join(
        f"--{name.replace('_', '-')}{'=' if heading[:1] == '-' else ' '}{shlex.quote(heading)}"
        for name, headings in named.items()
        for heading in headings
    )


def _find_headings(name: str, given: Sequence[str], table: Table) -> tuple[str, ...]:
    headings = [column.heading for column in table.columns]
    found = []
    for wanted in given:
        alike = [heading for heading in headings if _heading_key(heading) == _heading_key(wanted)]
        if not alike:
            shown = ", ".join(map(repr, headings[:_SHOWN_HEADINGS]))
            more = " and more" if len(headings) > _SHOWN_HEADINGS else ""
            raise InputError(
                f"{table.origin}: no column for {as_arguments({name: [wanted]})}. Its headings are "
                f"{shown}{more}."
            )
        found += [wanted] if wanted in alike else alike
    return tuple(dict.fromkeys(found))


def _heading_key(heading: str) -> str:
    return " ".join(heading.casefold().split())


def _require_unit(name: str, value: str | None, quantity: Quantity, examples: str) -> None:
    unit = find_unit(str(value))
    if value is not None and (unit is None or unit.quantity is not quantity):
        hint = " For flows, give --flow-unit." if unit and unit.quantity is Quantity.FLOW else ""
        raise InputError(f"{name} must be one such as {examples}, not {value!r}.{hint}")


def _require_choice(name: str, value: str | None, known: Collection[str], shown: str = "") -> None:
    if value is not None and value not in known:
        raise InputError(f"{name} must be one of {shown or ', '.join(known)}, not {value!r}.")
