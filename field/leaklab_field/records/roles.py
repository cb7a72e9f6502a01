"""Split a table into channels, each the readings of one quantity by one sensor.

`assign_roles` tells the columns of values from those of sensors' names, units and quality flags.
`find_channels` then groups the rows, and blanks the readings that are flagged as bad.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np

from leaklab.errors import InputError
from leaklab_field.records import vocabulary as v
from leaklab_field.records.columns import Column, Ids, Mask, combined_codes, group_rows
from leaklab_field.records.flags import bad_rows, holds_flags, is_true_or_false, subject_words
from leaklab_field.records.headers import Label, bare_name, read_label
from leaklab_field.records.numbers import (
    Quantity,
    find_unit,
    is_gap,
    is_hydraulic,
    looks_numeric,
    only_digits,
    split_unit,
)
from leaklab_field.records.options import Options, as_arguments
from leaklab_field.records.timeaxis import Clock
from leaklab_field.records.timecolumns import TimeGroup
from leaklab_field.records.timestamps import looks_like_time

_SAMPLE = 200  # distinct texts by which a column is judged
_UNIT_SAMPLE = 30  # the same, in the test for units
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


def assign_roles(group: TimeGroup, ids: Ids, options: Options, notes: list[str]) -> Roles:
    """Decide each column's role: as the options say, or else mainly from its cells."""
    time = group.time
    roles, labels = _sorted_by_cells(group.columns, ids, options)
    if not roles.values and len(labels) == 1:  # so that an error names its first cell
        roles.values, labels = labels, []

    keys = [c for heading in options.id_column for c in group.columns if c.heading == heading]
    if keys:
        roles.sensor, *roles.details = (_with_plain_spaces(column, ids) for column in keys)
    elif not any(read_label(column.heading, ids).name in ids for column in roles.values):
        numbered = _numbered_sensors(time, roles.values, ids)
        labels += [column for column in numbered if column.heading not in options.value_column]
        roles.values = [column for column in roles.values if column not in labels]
        roles.details = [column for column in labels if _holds_details(column, ids)]
        others = [column for column in labels if column not in roles.details]
        roles.sensor = _find_sensor(time, others, roles.values, ids)
        if roles.sensor and not (_headed_as_label(roles.sensor) or _known_share(roles.sensor, ids)):
            notes.append(f"{roles.sensor.place}: taken as the sensors' names.")
    if keys and options.value_column:  # all that remains is to keep a sensor's records apart
        labels = [c for c in labels if _repeats(*keys, c) < _repeats(*keys)]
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
    if options.value_column:
        roles.left_out = []
    for column in roles.left_out:
        may_flag = len(column.texts) > 1 and is_true_or_false(column)
        advice = f" If it holds flags, give {_flag_option(column)}." if may_flag else ""
        notes.append(f"{column.place}: no readings, so left out.{advice}")
    return roles


def _sorted_by_cells(
    columns: list[Column], ids: Ids, options: Options
) -> tuple[Roles, list[Column]]:
    """The columns of values, units and flags, and those of other text."""
    roles, labels = Roles(), []
    for column in columns:
        heading = column.heading
        if heading in options.id_column:
            continue
        if heading in options.flag_column:
            roles.qualities.append(column)
        elif heading in options.value_column or read_label(heading, ids).name in ids:
            roles.values.append(column)
        elif _holds_units(column):
            roles.units.append(column)
        elif holds_flags(column, columns, _holds_fractions):
            roles.qualities.append(column)
        elif v.says(heading, v.REMARK) or not _holds_values(column, ids):
            labels.append(column)
        else:
            roles.values.append(column)
    return roles, labels


def _with_plain_spaces(names: Column, ids: Ids) -> Column:
    return names.rewritten(name if name in ids else " ".join(name.split()) for name in names.texts)


def _flag_option(column: Column) -> str:
    return as_arguments({"flag_column": [column.heading]})


def likely_columns(columns: list[Column], ids: Ids, options: Options) -> dict[str, tuple[str, ...]]:
    """Options to try on a table that was refused, if just one column is headed as its readings."""
    times = [c for c in columns if looks_like_time(c.cell(0)) and not looks_numeric(c.cell(0))]
    roles, labels = _sorted_by_cells([c for c in columns if c not in times], ids, options)
    headings = {c: read_label(c.heading, ids) for c in roles.values if _sample(c)}
    values = [c for c, h in headings.items() if not h.name and h.quantity is not Quantity.OTHER]
    if len(values) != 1 or not times or any(h.name in ids for h in headings.values()):
        return {}
    time = max(times, key=lambda column: len(column.texts))
    sensor = _find_sensor(time, labels, values, ids)
    has_rival = any(len(column.texts) == 1 and ":" in column.cell(0) for column in times)
    named = {
        "time_column": [time] if has_rival and len(time.texts) > 1 else [],
        "id_column": [sensor] if sensor else [],
        "value_column": values,
        "flag_column": roles.qualities,
    }
    return {
        name: getattr(options, name) or tuple(column.heading for column in chosen)
        for name, chosen in named.items()
    }


def find_channels(
    group: TimeGroup, roles: Roles, ids: Ids, options: Options, notes: list[str]
) -> Iterator[Channel]:
    """A channel for each column of values and each sensor in the rows."""
    values = [c for c in roles.values if c.heading in options.value_column] or roles.values
    timed = ~group.time.where(is_gap)
    if not timed.all():
        _refuse_untimed(group.time, values, timed, options.missing)
    if not timed.any():
        return
    time = group.time if timed.all() else group.time.take(timed)
    keys = [c if timed.all() else c.take(timed) for c in (roles.sensor, *roles.details) if c]
    parts = group_rows(*keys) if keys else [np.arange(len(time.codes))]
    clocks = [Clock(time, rows) for rows in parts]
    flags = _flags_in_use(group, roles, values, options, notes)

    for written in values:
        heading = _read_heading(written.heading, ids, options)
        cells, units = _without_units(written, options.missing)
        for subjects, rows in flags:
            if written in subjects:
                cells = _blanked(cells, rows)
        for column in _units_of(written, group, roles)[:1]:
            if units is None and not (heading.unit and len(roles.values) > len(roles.units)):
                units = column
        if not timed.all():
            cells, units = cells.take(timed), units and units.take(timed)
        owner = read_label(written.owner, ids) if written.owner else None
        for clock in clocks:
            labels = [_read_name(key, clock.rows[0], ids, options) for key in keys]
            sensor = labels.pop(0) if roles.sensor else owner
            channel = Channel(clock, cells, units, heading, sensor, (*labels,), bool(roles.sensor))
            if keys:
                own_units = units and units.take(clock.rows)
                channel = replace(channel, cells=cells.take(clock.rows), units=own_units)
            if roles.sensor and is_gap(keys[0].cell(clock.rows[0])):
                _refuse_filled(channel.cells, "has no sensor beside it. Name one in each row.")
            else:
                yield from _by_quantity(channel)


def _read_heading(heading: str, ids: Ids, options: Options) -> Label:
    """A named column may be a minimum or maximum, and a unit option overrules a remark in it."""
    label = read_label(heading, ids, keep_extremes=bool(options.value_column))
    if options.value_column and (options.unit or options.flow_unit) and _has_remark(label):
        bare = read_label(label.text, ids, keep_extremes=True)
        return bare if not bare.name or bare.name in ids else Label(heading, heading)
    return label


def _read_name(column: Column, row: int, ids: Ids, options: Options) -> Label:
    """In a column that is named as the ids, "PRV (inlet)" is a name, and inlet is no unit."""
    name = column.cell(row)
    label = read_label(name, ids)
    return (
        Label(name, name) if column.heading in options.id_column and _has_remark(label) else label
    )


def _has_remark(label: Label) -> bool:
    """Whether what stands in the place of a unit is none that is known."""
    return bool(label.unit) and not (find_unit(label.unit) or is_hydraulic(label.unit))


def _flags_in_use(
    group: TimeGroup, roles: Roles, values: list[Column], options: Options, notes: list[str]
) -> list[tuple[list[Column], Mask]]:
    """For each column of flags, the columns that it speaks of and its bad rows."""
    named = [column for column in roles.qualities if column.heading in options.flag_column]
    if len(named) == 1 and not set(values).intersection(_flagged_by(named[0], group, roles)):
        return [(values, bad_rows(named[0], group.columns, options, notes))]
    flags = []
    for column in roles.qualities:
        subjects = [c for c in _flagged_by(column, group, roles) if c in values]
        if not subjects:
            continue
        if column in named or not (named or options.value_column):
            flags.append((subjects, bad_rows(column, group.columns, options, notes)))
        elif bad_rows(column, group.columns, options, []).any():
            notes.append(
                f"{column.place}: ignored, though it marks readings as bad. To make them gaps, "
                f"give {_flag_option(column)}."
            )
    return flags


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


def _named_by(column: Column, words: set[str], group: TimeGroup, roles: Roles) -> list[Column]:
    """The columns of values whose headings have these words, the likeliest first."""
    position = group.columns.index
    named = [c for c in roles.values if words and words <= set(v.words(c.heading))]
    return sorted(named, key=lambda c: (len(c.heading), abs(position(c) - position(column))))


def _flagged_by(flags: Column, group: TimeGroup, roles: Roles) -> list[Column]:
    """The columns of values that a column of flags speaks of.

    They are those that its heading names, or else those between it and the flags before it (after
    it, where flags come first). Flags that all stand together speak of every column.
    """
    if named := _named_by(flags, subject_words(flags.heading), group, roles):
        first, sensor = named[0].heading, bare_name(named[0].heading)
        alike = [c for c in named if c.heading != first and bare_name(c.heading) == sensor]
        return [named[0], *alike]
    values = roles.values
    if roles.sensor and len({c.heading for c in roles.qualities}) == len(roles.qualities):
        # Beside "Value", a column such as "vValue" is left out, and so has no flags of its own.
        labels = {column: read_label(column.heading, Ids()) for column in values}
        if not all(label.name for label in labels.values()):
            values = [
                c for c, label in labels.items() if label.quantity or label.unit or not label.name
            ]
    either = {*values, *roles.qualities}
    ordered = [column for column in group.columns if column in either]
    runs = [list(run) for _, run in groupby(ordered, roles.qualities.__contains__)]
    at = next(at for at, run in enumerate(runs) if flags in run)
    if len(runs[at]) == len(roles.qualities):
        return roles.values
    leads = ordered[0] in roles.qualities
    return runs[at + 1] if leads and at + 1 < len(runs) else runs[at - 1]


def _units_of(value: Column, group: TimeGroup, roles: Roles) -> list[Column]:
    """Those of the columns of units that speak of `value`."""
    position = group.columns.index

    def subject(column: Column) -> Column | None:
        own = set(v.words(column.heading)) - v.UNIT - v.QUALITY - v.STATUS - v.FILLER
        if named := _named_by(column, own, group, roles):
            return named[0]
        if len(roles.units) == 1:
            return None  # it speaks of every column
        before = [c for c in roles.values if position(c) < position(column)]
        after = [c for c in roles.values if position(c) > position(column)]
        leads = position(roles.units[0]) < position(roles.values[0])
        return (after[0] if after else before[-1]) if leads else before[-1]

    return [column for column in roles.units if subject(column) in (value, None)]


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
