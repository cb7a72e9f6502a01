"""Split a table into channels, each the readings of one quantity by one sensor.

`assign_roles` tells the columns of values from those of sensors' names, units and quality flags.
`find_channels` then groups the rows, and blanks the readings that are flagged as bad.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from leaklab.errors import InputError
from leaklab_field.records import vocabulary as v
from leaklab_field.records.columns import Column, Ids, Mask, combined_codes, group_rows
from leaklab_field.records.headers import Label, read_label
from leaklab_field.records.numbers import (
    find_unit,
    is_gap,
    is_hydraulic,
    looks_numeric,
    only_digits,
    split_unit,
)
from leaklab_field.records.timeaxis import Clock
from leaklab_field.records.timecolumns import TimeGroup

_OPC_GOOD = range(192, 220)  # the codes of good quality in OPC, the protocol of control systems
_CONNECTED = frozenset(("connected", "connection", "comm", "comms", "signal", "available"))
_YES, _NO = {"true", "yes", "y"}, {"false", "no", "n"}

_SAMPLE = 200  # distinct texts by which a column is judged
_FLAG_SAMPLE, _UNIT_SAMPLE = 20, 30  # the same, in the tests for quality flags and for units
_MOST_SENSORS = 20_000  # a column with more distinct texts holds no sensors' names
_MOSTLY_KNOWN = 0.5  # above this share of known ids, a column's texts are taken as names
_SHARED_TIMES = 0.25  # the share of rows that repeat a time, from which sensors share their times
_REPEAT_REDUCTION = 10  # a column tells such rows apart if it leaves this many times fewer repeats
_ALTERNATING = 0.9  # the share of rows at which the name changes, where sensors take turns
_MOST_TURNS = 100  # sensors that take turns number at most the square root of this times the rows


@dataclass
class Roles:
    """A table's columns, sorted by what they hold."""

    values: list[Column] = field(default_factory=list)
    units: list[Column] = field(default_factory=list)
    qualities: list[Column] = field(default_factory=list)
    sensor: Column | None = None  # in a table with a row for each sensor and time
    details: list[Column] = field(default_factory=list)  # what is measured, or on which channel
    constants: list[str] = field(default_factory=list)  # names that fill a whole column
    left_out: list[Column] = field(default_factory=list)  # remarks and descriptions


@dataclass(frozen=True, eq=False)
class Channel:
    """The readings of one quantity by one sensor, still as text."""

    clock: Clock
    cells: Column  # numbers and gaps
    units: Column | None  # where rows state their own
    heading: Label
    sensor: Label | None = None  # from the rows, or a second row of headings
    details: tuple[Label, ...] = ()
    in_rows: bool = False  # whether the sensor is named there

    @property
    def place(self) -> str:
        in_rows = [self.sensor, *self.details] if self.in_rows else [*self.details]
        return ", ".join([self.cells.place, *(repr(label.text) for label in in_rows if label)])


def assign_roles(time: Column, columns: list[Column], ids: Ids, notes: list[str]) -> Roles:
    """Decide each column's role, mainly from its cells, so that headings may be in any language."""
    roles, labels = Roles(), []
    for column in columns:
        heading = column.heading
        if read_label(heading, ids).name in ids:
            roles.values.append(column)
        elif _holds_units(column):
            roles.units.append(column)
        elif _is_quality(column) and not _holds_fractions(column):
            roles.qualities.append(column)
        elif v.says(heading, v.REMARK) or not _holds_values(column, ids):
            labels.append(column)
        else:
            roles.values.append(column)
    if not roles.values and len(labels) == 1:  # so that an error names its first cell
        roles.values, labels = labels, []

    if not any(read_label(column.heading, ids).name in ids for column in roles.values):
        labels += _numbered_sensors(time, roles.values, ids)
        roles.values = [column for column in roles.values if column not in labels]
        roles.details = [column for column in labels if _holds_details(column, ids)]
        others = [column for column in labels if column not in roles.details]
        roles.sensor = _find_sensor(time, others, roles.values, ids)
    if roles.sensor and not (_headed_as_label(roles.sensor) or _known_share(roles.sensor, ids)):
        notes.append(f"{roles.sensor.place}: taken as the sensors' names.")
    for column in labels:
        if column is roles.sensor or column in roles.details:
            continue
        if _is_constant(column) and _may_name(column, ids):
            roles.constants.append(column.cell(0))
        if roles.sensor and _separates_records(time, roles, column):
            roles.details.append(column)
        elif not (_is_constant(column) and _may_name(column, ids)):
            roles.left_out.append(column)
    if not roles.values:
        raise InputError(f"{time.origin}: there is a time column, but no column of values.")
    notes += [f"{column.place}: no readings, so left out." for column in roles.left_out]
    return roles


def find_channels(
    group: TimeGroup, roles: Roles, ids: Ids, missing: Sequence[str], notes: list[str]
) -> Iterator[Channel]:
    """A channel for each column of values and each sensor in the rows."""
    timed = ~group.time.where(is_gap)
    if not timed.all():
        _refuse_untimed(group.time, roles.values, timed, missing)
    if not timed.any():
        return
    time = group.time if timed.all() else group.time.take(timed)
    keys = [c if timed.all() else c.take(timed) for c in (roles.sensor, *roles.details) if c]
    parts = group_rows(*keys) if keys else [np.arange(len(time.codes))]
    clocks = [Clock(time, rows) for rows in parts]
    bad = {column: _bad_rows(column, missing, notes) for column in roles.qualities}

    for written in roles.values:
        heading = read_label(written.heading, ids)
        cells, units = _without_units(written, missing)
        for column in _columns_about(written, roles.qualities, group, roles):
            cells = _blanked(cells, bad[column])
        for column in _columns_about(written, roles.units, group, roles)[:1]:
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


def _is_quality(column: Column) -> bool:
    if v.mentions(column.heading, v.QUALITY | v.STATUS):
        return True
    flags = [cell for cell in column.texts[:_FLAG_SAMPLE] if not is_gap(cell)]
    are_flags = all(v.says(flag, v.GOOD | v.BAD, v.NEGATION) for flag in flags)
    return bool(flags) and are_flags and not v.mentions(column.heading, v.REMARK)


def _bad_rows(column: Column, missing: Collection[str], notes: list[str]) -> Mask:
    """The rows flagged as bad, by a word or an OPC code. Of other codes, the commonest is good."""
    counts = dict(zip(column.texts, np.bincount(column.codes), strict=True))
    flags = [flag for flag in counts if not is_gap(flag)]
    codes = [f for f in flags if f.lstrip("-").isdecimal() or f.casefold() in _YES | _NO]
    bad = {flag for flag in flags if flag in missing or _says_bad(flag)}
    advice = ""
    if any(map(_is_opc_good, codes)):
        bad |= {code for code in codes if not _is_opc_good(code)}
    elif not bad.intersection(codes) and len(codes) > 1 and _holds_flags(column):
        good = "100" if "100" in codes else max(codes, key=counts.__getitem__)
        bad |= set(codes) - {good}
        advice = f" {good!r} is taken as good; if it is not, name the bad ones with --missing."
    rows = column.where(bad.__contains__)
    if rows.any():
        marks = ", ".join(map(repr, sorted(bad)[:5]))
        notes.append(f"{column.place}: {rows.sum()} marked {marks} count as gaps.{advice}")
    unknown = [f for f in flags if f not in bad and not (v.mentions(f, v.GOOD) or _is_opc_good(f))]
    if unknown and not advice:
        marks = ", ".join(map(repr, unknown[:5]))
        notes.append(
            f"{column.place}: readings marked {marks} are kept. Name a bad mark with --missing."
        )
    return rows


def _holds_flags(column: Column) -> bool:
    """Whether a status is that of the readings, and not of a pump or a valve."""
    return v.mentions(column.heading, v.QUALITY) or v.says(column.heading, v.STATUS, v.SENSOR)


def _is_opc_good(flag: str) -> bool:
    return flag.isdecimal() and len(flag) == 3 and int(flag) in _OPC_GOOD


def _says_bad(flag: str) -> bool:
    """Whether a flag means bad, as "Bad_NotConnected" and "No data" do, but not "No error"."""
    return any(
        word in (v.GOOD | v.VALUE | _CONNECTED if before in v.NEGATION else v.BAD)
        for before, word in pairwise(("", *v.words(flag)))
    )


def _sample(column: Column) -> list[str]:
    return [cell for cell in column.texts[:_SAMPLE] if not is_gap(cell)]


def _holds_units(column: Column) -> bool:
    if v.mentions(column.heading, v.UNIT) and not v.mentions(column.heading, v.SENSOR - v.UNIT):
        return not any(looks_numeric(cell) for cell in _sample(column))
    if only_digits(column.texts[:_UNIT_SAMPLE]):
        return False
    # "M" and "PA" are more likely a flag and a state.
    cells = [
        c for c in column.texts[:_UNIT_SAMPLE] if not is_gap(c) and not (len(c) < 3 and c.isupper())
    ]
    known = sum(bool(find_unit(cell)) or is_hydraulic(cell) for cell in cells)
    return any(map(is_hydraulic, cells)) and 2 * known >= len(_sample(column)[:_UNIT_SAMPLE])


def _holds_fractions(column: Column) -> bool:
    """Whether any number has a fraction or a unit, as no flag and hardly any id has."""
    numbers = (split_unit(cell) for cell in _sample(column))
    return any(
        looks_numeric(number) and (is_hydraulic(unit) or not number.lstrip("-").isdecimal())
        for number, unit in numbers
    )


def _holds_values(column: Column, ids: Ids) -> bool:
    if _headed_as_label(column) and _sample(column):
        return _holds_fractions(column) and _known_share(column, ids) < 1
    if all(map(is_gap, column.texts)):
        return True
    numbers = (split_unit(cell) for cell in column.texts)
    return any(
        looks_numeric(number) and (not unit or is_hydraulic(unit) or not number.isdecimal())
        for number, unit in numbers
    ) and not (
        _known_share(column, ids) > _MOSTLY_KNOWN and not all(map(looks_numeric, _sample(column)))
    )


def _headed_as_label(column: Column) -> bool:
    return v.says(column.heading, v.SENSOR | v.KIND, v.FILLER | v.SERIAL | v.VALUE)


def _known_share(column: Column, ids: Ids) -> float:
    """The share of a column's sampled texts that name a known id."""
    cells = _sample(column) if ids else []
    return sum(read_label(cell, ids).name in ids for cell in cells) / max(len(cells), 1)


def _holds_details(column: Column, ids: Ids) -> bool:
    """Whether a column says what is measured, or on which channel, and not by whom."""
    cells = _sample(column)
    if not cells or len(cells) == _SAMPLE or v.says(column.heading, v.REMARK):
        return False
    if v.says(column.heading, v.CHANNEL) and all(map(looks_numeric, cells)):
        return True
    return 2 * sum(not read_label(cell, ids).name for cell in cells) >= len(cells)


def _is_constant(column: Column) -> bool:
    return len(column.texts) == 1 and not is_gap(column.cell(0))


def _may_name(column: Column, ids: Ids) -> bool:
    cell = column.cell(0)
    return (
        v.says(column.heading, v.SENSOR, v.FILLER | v.VALUE)
        or (cell in ids and not looks_numeric(cell))
        or (_headed_as_label(column) and cell in ids)
    )


def _repeats(*columns: Column) -> int:
    """How many rows are the same as an earlier one, in these columns."""
    keys = combined_codes(*columns)
    return len(keys) - int(keys.max()) - 1


def _takes_turns(time: Column, column: Column) -> bool:
    """Whether a column's texts behave as sensors do: they share the times, or take them in turn."""
    rows, count = len(column.codes), len(column.texts)
    if not 1 < count <= _MOST_SENSORS:
        return False
    shared = rows - len(time.texts)
    if shared >= _SHARED_TIMES * rows:
        return _repeats(time, column) <= shared / _REPEAT_REDUCTION
    changes = int(np.count_nonzero(np.diff(column.codes)))
    alternates = changes >= _ALTERNATING * (rows - 1)
    return rows >= 2 * count and alternates and count**2 <= _MOST_TURNS * rows


def _numbered_sensors(time: Column, values: list[Column], ids: Ids) -> list[Column]:
    """A column of whole numbers that are sensors' ids, under a heading that does not say so."""
    labels = {column: read_label(column.heading, ids) for column in values}
    unnamed = [column for column, label in labels.items() if not _has_digit(label.name)]
    if len(values) < 2 or len(unnamed) < len(values):
        return []
    has_plain_value = any(not label.name or label.unit for label in labels.values())
    for column, label in labels.items():
        is_plain_name = label.name and not (label.unit or label.quantity)
        if is_plain_name and all(map(str.isdecimal, column.texts)):
            shares_times = len(time.texts) <= (1 - _SHARED_TIMES) * len(time.codes)
            if not (shares_times or has_plain_value or _known_share(column, ids) == 1):
                continue
            in_blocks = np.count_nonzero(np.diff(column.codes)) == len(column.texts) - 1 > 0
            if _takes_turns(time, column) or (in_blocks and _goes_back(time, column)):
                return [column]
    return []


def _goes_back(time: Column, column: Column) -> bool:
    """Whether the time begins again just where the column's text changes."""
    changes = np.flatnonzero(np.diff(column.codes)).tolist()
    goes_back = all(time.cell(row + 1) < time.cell(row) for row in changes)
    return goes_back and len(changes) < len(time.codes) / 2


def _has_digit(text: str) -> bool:
    return any(map(str.isdecimal, text))


def _find_sensor(
    time: Column, labels: list[Column], values: list[Column], ids: Ids
) -> Column | None:
    """The column that names each row's sensor, if there is one."""
    names = [read_label(column.heading, ids).name for column in values]
    has_plain_value = not all(names)
    has_own_times = len(time.texts) == len(time.codes)

    def is_candidate(column: Column) -> bool:
        if not 1 < len(column.texts) <= _MOST_SENSORS or v.says(column.heading, v.REMARK):
            return False
        if has_own_times and len(column.texts) == len(column.codes):  # may only number the rows
            return v.says(column.heading, v.SENSOR - {"id", "ref"}, v.FILLER | {"id"}) or (
                _known_share(column, ids) == 1 and not looks_numeric(column.cell(0))
            )
        if _known_share(column, ids) > _MOSTLY_KNOWN:
            return True
        if all(v.says(cell, v.STATES) for cell in _sample(column)):
            return False
        if _takes_turns(time, column):
            return True
        if _headed_as_label(column):  # unless the headings are the ids, and these are places
            has_ids = all(map(_has_digit, names)) and not any(map(_has_digit, column.texts))
            return not (has_ids and has_own_times) or _goes_back(time, column)
        # When unsure, take them as names: unknown sensors are reported, and mixed loggers are not.
        is_filled = not any(map(is_gap, column.texts))
        is_like_ids = all(map(_has_digit, column.texts)) and not any(map(_has_digit, names))
        return is_filled and (has_plain_value or is_like_ids or _goes_back(time, column))

    def rank(column: Column) -> tuple[int, ...]:
        is_known = _known_share(column, ids) > _MOSTLY_KNOWN
        is_worded = not looks_numeric(column.cell(0))
        is_headed = v.mentions(column.heading, v.SENSOR)
        recurs = len(column.texts) < len(column.codes)
        return is_known and is_worded, recurs, is_headed, is_known, is_worded, len(column.texts)

    candidates = [column for column in labels if is_candidate(column)]
    if not candidates:
        return None
    best = max(candidates, key=rank)
    if _known_share(best, ids) <= _MOSTLY_KNOWN:
        for column in candidates:  # prefer the loggers of a site to the site
            is_within = len(best.codes) - _repeats(best, column) == len(column.texts)
            if is_within and len(best.texts) < len(column.texts) < len(column.codes):
                best = column
    return best


def _separates_records(time: Column, roles: Roles, column: Column) -> bool:
    """Whether a further column tells apart several records of one sensor."""
    if roles.sensor is None or len(column.texts) == 1 or v.says(column.heading, v.REMARK):
        return False
    keys = [roles.sensor, *roles.details]
    if _repeats(*keys, column) == _repeats(*keys):
        return v.says(column.heading, v.KIND)
    shared = _repeats(time, *keys)
    return v.says(column.heading, v.KIND) or (
        shared >= _SHARED_TIMES * len(time.codes)
        and _repeats(time, *keys, column) <= shared / _REPEAT_REDUCTION
    )


def _refuse_untimed(
    time: Column, values: list[Column], timed: Mask, missing: Sequence[str]
) -> None:
    for column in values:
        orphans = ~timed & ~column.where(lambda cell: is_gap(cell) or cell in missing)
        if orphans.any():
            line = time.lines[orphans.argmax()]
            raise InputError(f"{time.origin}, line {line}: values without a time.")


def _refuse_filled(cells: Column, cause: str) -> None:
    if filled := next((cell for cell in cells.texts if not is_gap(cell)), None):
        raise cells.error(filled, cause)


def _without_units(column: Column, missing: Sequence[str]) -> tuple[Column, Column | None]:
    """The numbers of cells such as "4.1 bar", and their units."""
    if only_digits(column.texts, ".,Na"):  # with the letters of NaN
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


def _columns_about(
    value: Column, others: list[Column], group: TimeGroup, roles: Roles
) -> list[Column]:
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
            return None  # it speaks of every column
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
        everywhere = units.rewritten(stated[0] for _ in units.texts) if stated else None
        yield replace(channel, units=everywhere)
        return
    _refuse_filled(channel.cells.take(units.where(is_gap)), "has no unit, as other rows have.")

    def kind(text: str) -> str:
        unit = find_unit(text)
        return unit.quantity.value if unit else text

    kinds = units.rewritten("" if is_gap(text) else kind(text) for text in units.texts)
    for rows in group_rows(kinds):
        if kinds.cell(rows[0]):
            clock = Clock(channel.clock.column, channel.clock.rows[rows])
            cells = channel.cells.take(rows)
            yield replace(channel, clock=clock, cells=cells, units=units.take(rows))
