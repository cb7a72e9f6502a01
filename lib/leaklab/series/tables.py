"""From one table to its readings in SI units."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from leaklab.series.channels import Channel, find_channels
from leaklab.series.columns import Table
from leaklab.series.ids import Ids
from leaklab.series.margins import find_logger, read_asides, read_file_name, read_statements
from leaklab.series.meanings import Context, Meaning, interpret
from leaklab.series.merging import Measured
from leaklab.series.numbers import find_decimal_mark, parse_numbers, refuse_gap_marks
from leaklab.series.options import DECIMAL_MARKS, Options
from leaklab.series.roles import assign_roles
from leaklab.series.timecolumns import split_by_time
from leaklab.series.times import is_numeric_time
from leaklab.series.units import Quantity, find_unit

# m and m³/s; above those of any town
_HIGHEST = {Quantity.PRESSURE: 6000.0, Quantity.FLOW: 50.0}


class TableValues(NamedTuple):
    readings: list[Measured]
    decimal: str  # the table's mark, which its times may have too


class FileName(NamedTuple):
    stem: str = ""
    folder: str = ""
    is_only: bool = True  # file that is read


def read_table(
    table: Table, file: FileName, ids: Ids, options: Options, notes: list[str]
) -> TableValues:
    channels: list[Channel] = []
    constants, parts = [], []
    for group in split_by_time(table, ids, notes):
        roles = assign_roles(group.time, group.columns, ids, notes)
        parts.append((group.time, roles))
        channels += find_channels(group, roles, ids, options.missing, notes)
        constants += roles.constants
    stem = file.stem if ids or not file.is_only or _is_named_as_logger(file.stem, channels) else ""
    logger = partial(find_logger, table.margins, stem, file.folder, constants, ids, table.origin)
    sensors = {(channel.sensor or channel.heading).name for channel in channels} - {""}
    statements = read_statements(table.margins, sensors)
    read_file_name(file.stem, file.folder, statements)
    for time, roles in parts:
        read_asides(time, roles.left_out, roles.sensor, ids, statements)
    meanings = interpret(channels, Context(ids, options, statements, logger, notes))
    decimal = DECIMAL_MARKS.get(options.decimal or "") or _decimal_mark(meanings, table.delimiter)
    return TableValues([_in_si(meaning, decimal, options.missing) for meaning in meanings], decimal)


def _is_named_as_logger(stem: str, channels: Sequence[Channel]) -> bool:
    """Without ids to ask, J1.csv with one column of pressures is a logger's; data.csv is not."""
    pressures = [c for c in channels if c.heading.quantity in (None, Quantity.PRESSURE)]
    return len(pressures) <= 1 and any(map(str.isdecimal, stem))


def _decimal_mark(meanings: Sequence[Meaning], delimiter: str) -> str:
    values = [(m.channel.cells, _HIGHEST[m.quantity] / _factor(m.unit)) for m in meanings]
    times = dict.fromkeys(meaning.channel.clock.column for meaning in meanings)
    return find_decimal_mark(
        [*values, *((t, np.inf) for t in times if is_numeric_time(t))], delimiter
    )


def _in_si(meaning: Meaning, decimal: str, missing: Sequence[str]) -> Measured:
    channel = meaning.channel
    values = parse_numbers(channel.cells, decimal, missing)
    refuse_gap_marks(channel.cells, values)
    units = tuple(channel.units.texts) if channel.units else (meaning.unit,)
    factors = np.array([_factor(unit) for unit in units])
    values *= factors[channel.units.codes] if channel.units else factors
    return Measured(meaning.name, meaning.quantity, units, channel.clock, values)


def _factor(text: str) -> float:
    unit = find_unit(text)
    return unit.factor if unit else np.nan
