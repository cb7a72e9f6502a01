"""Take a table apart into channels: the readings of one quantity by one sensor."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from leaklab.errors import InputError
from leaklab.series import vocabulary as v
from leaklab.series.columns import Column, Indices, group_rows
from leaklab.series.headings import Label, read_label
from leaklab.series.ids import Ids
from leaklab.series.numbers import is_gap, only_digits, split_unit
from leaklab.series.quality import bad_rows
from leaklab.series.roles import Roles
from leaklab.series.timecolumns import Timed
from leaklab.series.times import Clock
from leaklab.series.units import find_unit


@dataclass(frozen=True, eq=False)
class Channel:
    clock: Clock
    cells: Column  # numbers and gaps
    units: Column | None  # where rows state their own
    heading: Label
    sensor: Label | None = None  # from the rows, or a second row of headings
    details: tuple[Label, ...] = ()
    in_rows: bool = False  # whether the sensor is named there

    @property
    def place(self) -> str:
        in_rows = [self.sensor] * self.in_rows + [*self.details]
        return ", ".join([self.cells.place, *(repr(label.text) for label in in_rows if label)])


def find_channels(
    group: Timed, roles: Roles, ids: Ids, missing: Sequence[str], notes: list[str]
) -> Iterator[Channel]:
    timed = ~group.time.where(is_gap)
    _refuse_untimed(group.time, roles.values, timed, missing)
    if not timed.any():
        return
    time = group.time if timed.all() else group.time.take(timed)
    keys = [c if timed.all() else c.take(timed) for c in (roles.sensor, *roles.details) if c]
    parts = group_rows(*keys) if keys else [np.arange(len(time.codes))]
    clocks = [Clock(time, rows) for rows in parts]
    bad = {column: bad_rows(column, missing, notes) for column in roles.qualities}

    for written in roles.values:
        heading = read_label(written.heading, ids)
        cells, units = _without_units(written, missing)
        for column in _companions(written, roles.qualities, group, roles):
            cells = _blanked(cells, bad[column])
        for column in _companions(written, roles.units, group, roles)[:1]:
            if units is None and not (heading.unit and len(roles.values) > len(roles.units)):
                units = column
        if not timed.all():
            cells, units = cells.take(timed), units and units.take(timed)
        owner = read_label(written.owner, ids) if written.owner else None
        for clock in clocks:
            labels = [read_label(key.cell(clock.rows[0]), ids) for key in keys]
            sensor = labels.pop(0) if roles.sensor else owner
            channel = Channel(clock, cells, units, heading, sensor, (*labels,), bool(roles.sensor))
            if keys:
                own_units = units and units.take(clock.rows)
                channel = replace(channel, cells=cells.take(clock.rows), units=own_units)
            if roles.sensor and is_gap(keys[0].cell(clock.rows[0])):
                _refuse_filled(channel.cells, "has no sensor beside it. Name one in each row.")
            else:
                yield from _by_quantity(channel)


def _refuse_untimed(
    time: Column, values: list[Column], timed: np.ndarray, missing: Sequence[str]
) -> None:
    for column in values if not timed.all() else ():
        orphans = ~timed & ~column.where(lambda cell: is_gap(cell) or cell in missing)
        if orphans.any():
            line = time.lines[orphans.argmax()]
            raise InputError(f"{time.origin}, line {line}: values without a time.")


def _refuse_filled(cells: Column, cause: str) -> None:
    if filled := next((cell for cell in cells.texts if not is_gap(cell)), None):
        raise cells.error(filled, cause)


def _without_units(column: Column, missing: Sequence[str]) -> tuple[Column, Column | None]:
    """The numbers of cells such as "4.1 bar", and their units."""
    if only_digits(column.texts, ".,Na"):
        return column, None
    pairs = [(cell, "") if cell in missing else split_unit(cell) for cell in column.texts]
    if not any(unit for _, unit in pairs):
        return column, None
    return column.rewritten(n for n, _ in pairs), column.rewritten(unit for _, unit in pairs)


def _blanked(column: Column, rows: np.ndarray) -> Column:
    if not rows.any():
        return column
    texts, codes = np.append(column.texts, ""), np.where(rows, len(column.texts), column.codes)
    return replace(column, texts=texts, codes=codes).take(np.arange(len(codes)))


def _companions(value: Column, others: list[Column], group: Timed, roles: Roles) -> list[Column]:
    """Those of the columns of units or flags that speak of `value`."""
    general = v.UNIT | v.QUALITY | v.STATUS | v.FILLER
    position = group.columns.index

    def subject(column: Column) -> Column | None:
        own = set(v.words(column.heading)) - general
        named = [c for c in roles.values if own and own <= set(v.words(c.heading))]
        before = [c for c in roles.values if position(c) < position(column)]
        after = [c for c in roles.values if position(c) > position(column)]
        if named:
            return min(named, key=lambda c: (len(c.heading), abs(position(c) - position(column))))
        if len(others) == 1:
            return None  # all
        leads = position(others[0]) < position(roles.values[0])
        return (after[0] if after else before[-1]) if leads else before[-1]

    return [column for column in others if subject(column) in (value, None)]


def _by_quantity(channel: Channel) -> Iterator[Channel]:
    """One channel for each quantity that the rows' units measure."""
    units = channel.units
    if units is None:
        yield channel
        return
    stated = [unit for unit in units.texts if not is_gap(unit)]
    if len(stated) <= 1:
        yield replace(channel, units=units.rewritten(stated * len(units.texts)) if stated else None)
        return
    _refuse_filled(channel.cells.take(units.where(is_gap)), "has no unit, as other rows have.")
    kinds = units.rewritten(
        "" if is_gap(text) else unit.quantity.value if (unit := find_unit(text)) else text
        for text in units.texts
    )
    for rows in group_rows(kinds):
        if kinds.cell(rows[0]):
            yield _part(channel, units, rows)


def _part(channel: Channel, units: Column, rows: Indices) -> Channel:
    clock = Clock(channel.clock.column, channel.clock.rows[rows])
    return replace(channel, clock=clock, cells=channel.cells.take(rows), units=units.take(rows))
