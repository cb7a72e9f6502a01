"""`read_series`: read each file's table, convert it to SI units, and merge all on one clock."""

import os
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple, TypeAlias, TypedDict

import numpy as np
import pandas as pd

from leaklab.arrays import Floats
from leaklab.errors import InputError, suggestion
from leaklab.files import PathLike, check_spelling
from leaklab.network import Network, NetworkSource, read_network
from leaklab_field.inputs import say
from leaklab_field.records.columns import Column, Ids, Table
from leaklab_field.records.files import Source, check_size, open_sources
from leaklab_field.records.headers import find_logger, read_file_name, read_remarks, read_statements
from leaklab_field.records.layout import (
    NoData,
    find_table,
    frame_table,
    holds_data,
    is_data,
    no_data,
)
from leaklab_field.records.lookups import read_tags
from leaklab_field.records.meanings import Context, Meaning, interpret
from leaklab_field.records.numbers import (
    Quantity,
    find_decimal_mark,
    find_unit,
    parse_numbers,
    refuse_gap_marks,
)
from leaklab_field.records.options import DECIMAL_MARKS, Options, as_arguments
from leaklab_field.records.roles import Channel, assign_roles, find_channels, likely_columns
from leaklab_field.records.series import Series
from leaklab_field.records.timeaxis import Clock, is_numeric_time, read_times
from leaklab_field.records.timecolumns import TimeGroup, split_by_time
from leaklab_field.records.timestamps import find_zone

SeriesSource: TypeAlias = PathLike | pd.DataFrame | Series | Iterable[PathLike | pd.DataFrame]

# In m and m³/s. These exceed any town's, which helps to tell a decimal mark from thousands.
_HIGHEST = {Quantity.PRESSURE: 6000.0, Quantity.FLOW: 50.0}

_MOST_ALIKE = 3  # more notes that differ only in their file are shown as one
_README_BYTES = 10_000  # of a file without data, that are searched for a unit


class Measured(NamedTuple):
    """One channel's values in m or m³/s, a value for each row of its clock."""

    name: str
    quantity: Quantity
    units: tuple[str, ...]  # in which they were written
    clock: Clock
    values: Floats


class FileName(NamedTuple):
    stem: str = ""
    folder: str = ""
    is_only: bool = True  # no other file is read


class SeriesOptions(TypedDict, total=False):
    """The options of `read_series` that a job passes on."""

    tags: PathLike | Mapping[str, str] | None
    unit: str | None
    flow_unit: str | None
    time_unit: str | None
    decimal: str | None
    date_order: str | None
    timezone: str | None
    repeats: str | None
    missing: Sequence[str | float]
    sheet: str | None
    time_column: str | Sequence[str] | None
    id_column: str | Sequence[str] | None
    value_column: str | Sequence[str] | None
    flag_column: str | Sequence[str] | None


def read_series(
    path: SeriesSource,
    *,
    network: "NetworkSource | None" = None,
    tags: PathLike | Mapping[str, str] | None = None,
    ids: Collection[str] = (),
    unit: str | None = None,
    flow_unit: str | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    repeats: str | None = None,
    missing: Sequence[str | float] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    time_column: str | Sequence[str] | None = None,
    id_column: str | Sequence[str] | None = None,
    value_column: str | Sequence[str] | None = None,
    flag_column: str | Sequence[str] | None = None,
) -> Series:
    """Read pressures, heads and flows as loggers, control systems and spreadsheets save them.

    A table may have a column for each sensor or a row for each sensor and time, and each logger
    may have a file of its own. Print the result to see what was understood.

    Parameters
    ----------
    path : path, list of paths, DataFrame or Series
        Delimited text, an `.xlsx` workbook, a `.gz` or `.zip` of them, or a folder. A `Series` is
        returned as it is.
    network : Network or path, optional
        Tells flows from pressures and reservoirs from other nodes, keeps an id such as `T(2)`
        whole, and restores `007` where a spreadsheet made it 7. A sensor that it does not know is
        still returned.
    tags : path or dict, optional
        A table with the columns `tag` and `id`, or `{tag: id}`. A tag without an id is left out.
        A further column may give each tag's unit.
    ids : collection of str, optional
        Node ids, for want of a network.
    unit, flow_unit : str, optional
        Such as "bar" and "m3/h", for columns that state none. Pressures are otherwise in m, and
        flows are left out.
    time_unit : {"ms", "s", "min", "h", "d"}, optional
        Of elapsed times that state none. They are seconds, unless they look like something else.
    decimal : {"point", "comma"}, optional
    date_order : {"dmy", "mdy", "ymd"}, optional
    timezone : str, optional
        Of the loggers' clocks, such as "Europe/Madrid"; "UTC" if they ignore summer time.
    repeats : {"mean", "first", "last"}, optional
        What to keep where a sensor has different values at one time.
    missing : sequence of str or float, optional
        Values or quality flags that mark a gap, such as -9999.
    sheet : str, optional
        Of a workbook.
    encoding : str, optional
        The code page of text that is not Unicode.
    time_column : str or sequence of str, optional
        The heading of the times, or those of a date and a time of day.
    id_column : str or sequence of str, optional
        The heading of the column that names each row's sensor. Further ones say what is measured.
    value_column : str or sequence of str, optional
        The headings of the readings. Other columns of numbers, flags and remarks are then ignored.
    flag_column : str or sequence of str, optional
        The headings of the quality flags.

    Returns
    -------
    Series
        Metres and m³/s by seconds.

    Raises
    ------
    InputError
        For what the files leave in doubt, with the option that settles it.

    Examples
    --------
    >>> rows = pd.DataFrame({
    ...     "Fecha": ["2025-03-14 00:00", "2025-03-14 00:00", "2025-03-14 01:00"],
    ...     "Equipo": ["PT1", "FT1", "PT1"],
    ...     "Valor": [4.1, 36.0, 4.2],
    ...     "Unidad": ["kg/cm2", "m3/h", "kg/cm2"],
    ... })
    >>> series = read_series(rows, tags={"PT1": "J1", "FT1": "P7"})
    >>> print(series)
    1 sensor, 1 flow meter; 2025-03-14 00:00 to 2025-03-14 01:00, every 1 h; in kg/cm2, m3/h
    >>> series.values.J1.tolist(), series.flows.P7.tolist()
    ([41.0, 42.0], [0.01, nan])
    """
    markers = [missing] if isinstance(missing, str | int | float) else missing
    options = Options(
        unit=unit,
        flow_unit=flow_unit,
        time_unit=time_unit,
        decimal=decimal,
        date_order=date_order,
        zone=find_zone(timezone) if timezone else None,
        repeats=repeats,
        missing=tuple(map(str, markers)),
        sheet=sheet,
        encoding=encoding,
        time_column=_headings(time_column),
        id_column=_headings(id_column),
        value_column=_headings(value_column),
        flag_column=_headings(flag_column),
    )
    if isinstance(path, Series):
        return path
    given = _as_list(path)
    model = None if network is None else read_network(network)
    found = _Collector()
    known = replace(
        Ids() if tags is None else read_tags(tags, encoding, found.notes),
        nodes=frozenset(map(str, ids)).union(model.node_ids if model else ()),
        links=frozenset(model.link_ids if model else ()),
    )
    if isinstance(tags, str | os.PathLike):
        found.files.append(Path(tags).resolve())
    tags_file = tuple(found.files)

    for item in given:
        if isinstance(item, pd.DataFrame):
            found.add(frame_table(item, "DataFrame", time_unit), FileName(), known, options)
            continue
        for source in open_sources(Path(item), found.notes, skip=tags_file):
            is_only = len(given) == 1 and source.chosen
            file = FileName(source.stem, source.name.parent.name, is_only)
            found.add_file(source, file, known, options)

    names = ["DataFrame" if isinstance(item, pd.DataFrame) else str(item) for item in given]
    name = ", ".join(names) if len(names) <= 3 else f"{names[0]} and {len(names) - 1} more files"
    reservoirs = np.array(model.node_ids)[model.node_kinds == "reservoir"] if model else ()
    return found.as_series(name, set(reservoirs), options)


def open_records(
    sources: list[SeriesSource], network: Network, encoding: str | None, options: SeriesOptions
) -> list[Series]:
    """Read each of a job's sources as a series, and print the reader's notes."""
    known = SeriesOptions.__annotations__
    if unknown := [option for option in options if option not in known]:
        raise TypeError(f"There is no option {unknown[0]!r}.{suggestion(unknown[0], known)}")
    given = [option for option, value in options.items() if value is not None]
    if given and all(isinstance(source, Series) for source in sources):
        raise InputError(f"A Series is read already. Give {' and '.join(given)} to read_series.")
    records = []
    for source in sources:
        records.append(series := read_series(source, network=network, encoding=encoding, **options))
        say(*series.notes)
    return records


def _headings(given: str | Sequence[str] | None) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(map(str, given or ()))


def _as_list(path: SeriesSource) -> list[PathLike | pd.DataFrame]:
    if isinstance(path, pd.Series):
        path = path.to_frame()
    is_one = isinstance(path, str | bytes | pd.DataFrame) or not isinstance(path, Iterable)
    given: list = [path] if is_one else list(path)  # type: ignore[arg-type]
    for item in given or [path]:
        if not isinstance(item, str | os.PathLike | pd.DataFrame):
            what = f"a {type(item).__name__}" if given else "an empty list"
            raise InputError(f"Readings must be files, folders or DataFrames, not {what}.")
    return given


@dataclass
class _Collector:
    """What the tables have given so far."""

    readings: list[Measured] = field(default_factory=list)
    decimals: dict[Column, str] = field(default_factory=dict)  # by time column
    files: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    origins: list[str] = field(default_factory=list)

    def add_file(self, source: Source, file: FileName, ids: Ids, options: Options) -> None:
        self.files.append(source.path)
        self.origins.append(source.origin)
        try:
            table = _find_table(source, options.sheet, options.encoding)
        except NoData:
            if source.chosen:
                raise
            self.notes.append(f"{source.origin}: left out, since it has no rows of data.")
            self.notes += _readme_notes(source, options)
            return
        added = self.add(table, file, ids, options)
        if not (options.encoding or source.is_workbook):
            unknown = (r.name for r in added if r.name not in ids and r.name not in source.stem)
            self.notes.append(check_spelling(unknown, source.content, source.origin))

    def add(self, table: Table, file: FileName, ids: Ids, options: Options) -> list[Measured]:
        options = options.spelt_as_in(table)
        try:
            readings, decimal = read_table(table, file, ids, options, self.notes)
        except InputError as error:
            if advice := _advice_on_columns(table, file, ids, options, str(error)):
                raise InputError(f"{error} {advice}") from None
            raise
        self.readings += readings
        self.decimals |= {reading.clock.column: decimal for reading in readings}
        return readings

    def as_series(self, name: str, reservoirs: Collection[str], options: Options) -> Series:
        if all(np.isnan(reading.values).all() for reading in self.readings):
            cause = "every value is missing" if self.readings else "no readings can be used"
            raise InputError(" ".join([f"{name}: {cause}.", *self._condensed_notes()[:3]]))
        clocks = list(dict.fromkeys(reading.clock for reading in self.readings))
        times = read_times(clocks, self.decimals, options, self.notes)
        tables = merge(self.readings, times.seconds, options.repeats, name)
        at_nodes = tables[Quantity.PRESSURE]
        sources = [node for node in at_nodes.columns if node in reservoirs]
        ordered = sorted(self.readings, key=lambda reading: reading.quantity is Quantity.FLOW)
        units = {find_unit(unit): unit for reading in ordered for unit in reading.units}
        return Series(
            at_nodes.drop(columns=sources) if sources else at_nodes,
            times.start,
            self._condensed_notes(),
            end=times.end,
            flows=tables[Quantity.FLOW],
            heads=at_nodes[sources],
            name=name,
            files=tuple(dict.fromkeys(self.files)),
            units=tuple(_unbracketed(unit) for unit in units.values()),
            time_unit_assumed=times.unit_assumed,
            clock_changes=times.clock_changes,
        )

    def _condensed_notes(self) -> tuple[str, ...]:
        alike = defaultdict(list)
        for note in dict.fromkeys(filter(None, self.notes)):
            origin = max((o for o in self.origins if note.startswith(o)), key=len, default="")
            alike[note.removeprefix(origin)].append(note)
        condensed = []
        for first, *others in alike.values():
            if len(others) >= _MOST_ALIKE:
                condensed.append(f"{first} So in {len(others)} more files.")
            else:
                condensed += [first, *others]
        return tuple(condensed)


def _unbracketed(unit: str) -> str:
    bare = unit.strip("()[]")
    return bare + ")" * bare.count("(")  # bar(g)


def _readme_notes(source: Source, options: Options) -> list[str]:
    """A note if a text beside the records, such as a README, gives them a unit."""
    lines = source.content[:_README_BYTES].decode(errors="replace").splitlines()
    stated = [] if options.unit else read_statements(lines).stated.get(Quantity.PRESSURE, [])
    return [
        f"{source.origin} speaks of {unit}. If the other files state no unit, give --unit {unit}."
        for unit in stated[:1]
        if find_unit(unit) != find_unit("m")
    ]


def _find_table(source: Source, sheet: str | None, encoding: str | None) -> Table:
    sheets = source.sheets(is_data, sheet, encoding)
    filled = [name for name, rows in sheets.items() if holds_data(rows)]
    if len(filled) > 1:
        raise InputError(
            f"{source.origin}: the sheets {filled} all hold data. Choose one with --sheet."
        )
    if not filled:
        raise no_data(source.origin)
    return find_table(sheets[filled[0]])


def read_table(
    table: Table, file: FileName, ids: Ids, options: Options, notes: list[str]
) -> tuple[list[Measured], str]:
    """A table's channels in SI units, and its decimal mark, which its times may use too."""
    channels: list[Channel] = []
    constants, parts = [], []
    kept = (*options.id_column, *options.value_column, *options.flag_column)
    groups = split_by_time(table, ids, notes, options.time_column, kept)
    for group in _with_named_columns(groups, options, table.origin):
        roles = assign_roles(group, ids, options, notes)
        parts.append((group.time, roles))
        channels += find_channels(group, roles, ids, options, notes)
        constants += roles.constants
    stem = file.stem if ids or not file.is_only or _is_named_as_logger(file.stem, channels) else ""
    logger = partial(find_logger, table.margins, stem, file.folder, constants, ids, table.origin)
    sensors = {(channel.sensor or channel.heading).name for channel in channels} - {""}
    statements = read_statements(table.margins, sensors)
    read_file_name(file.stem, file.folder, statements)
    for time, roles in parts:
        read_remarks(time, roles.left_out, roles.sensor, ids, statements)
    meanings = interpret(channels, Context(ids, options, statements, logger, notes))
    decimal = DECIMAL_MARKS.get(options.decimal or "") or _decimal_mark(meanings, table.delimiter)
    return [_in_si(meaning, decimal, options.missing) for meaning in meanings], decimal


def _with_named_columns(groups: list[TimeGroup], options: Options, origin: str) -> list[TimeGroup]:
    """The groups that hold named values, or else all. No named column may have become a time."""
    headings = {column.heading for group in groups for column in group.columns}
    for heading in (*options.id_column, *options.value_column, *options.flag_column):
        if heading not in headings:
            raise InputError(
                f"{origin}, column {heading!r}: it seems to hold times or to number the rows. Name "
                "the times with --time-column."
            )
    named = [g for g in groups if any(c.heading in options.value_column for c in g.columns)]
    return named or groups


def _advice_on_columns(
    table: Table, file: FileName, ids: Ids, options: Options, refusal: str
) -> str:
    """The options that name a refused table's columns, if a trial shows that they help."""
    named = likely_columns(table.columns, ids, options)
    if all(headings == getattr(options, name) for name, headings in named.items()):
        return ""
    try:
        trial = replace(options, **named)  # type: ignore[arg-type]
        readings, _ = read_table(table, file, ids, trial, [])
    except InputError as error:
        is_same = str(error) == refusal
        return "" if is_same else f"With {as_arguments(named)}, this would remain: {error}"
    return f"If these are its columns, give: {as_arguments(named)}" if readings else ""


def _is_named_as_logger(stem: str, channels: Sequence[Channel]) -> bool:
    """Without known ids, J1.csv with one column of pressures names a logger; data.csv does not."""
    pressures = [c for c in channels if c.heading.quantity in (None, Quantity.PRESSURE)]
    return len(pressures) <= 1 and any(map(str.isdecimal, stem))


def _decimal_mark(meanings: Sequence[Meaning], delimiter: str) -> str:
    values = [(m.channel.cells, _HIGHEST[m.quantity] / _factor(m.unit)) for m in meanings]
    times = dict.fromkeys(meaning.channel.clock.column for meaning in meanings)
    numeric_times = [(time, np.inf) for time in times if is_numeric_time(time)]
    return find_decimal_mark([*values, *numeric_times], delimiter)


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


def merge(
    readings: Sequence[Measured], seconds: Mapping[Clock, Floats], repeats: str | None, origin: str
) -> dict[Quantity, pd.DataFrame]:
    """A table for each quantity, all with one index."""
    usual = next(iter(seconds.values()))
    own = {clock: times for clock, times in seconds.items() if not np.array_equal(times, usual)}
    index = np.unique(np.concatenate([usual, *own.values()])) + 0.0  # no -0
    rows = dict.fromkeys(seconds, np.searchsorted(index, usual))
    rows |= {clock: np.searchsorted(index, times) for clock, times in own.items()}
    tables = {}
    for quantity in (Quantity.PRESSURE, Quantity.FLOW):
        sensors = defaultdict(list)
        for reading in readings:
            if reading.quantity is quantity:
                sensors[reading.name].append(reading)
        check_size(f"{origin}, with a row for each time", len(index), len(index) * len(sensors))
        table = np.full((len(sensors), len(index)), np.nan)
        for column, pieces in zip(table, sensors.values(), strict=True):
            if repeats is None:
                _refuse_interleaved(pieces, seconds)
            values = np.concatenate([piece.values for piece in pieces])
            places = np.concatenate([rows[piece.clock] for piece in pieces])
            if not (np.diff(places) > 0).all():
                places, values = _one_per_time(places, values, pieces, repeats)
            column[places] = values
        time_index = pd.Index(index, name="time")
        tables[quantity] = pd.DataFrame(table.T, time_index, list(sensors), copy=False)
    return tables


def _one_per_time(
    places: np.ndarray, values: Floats, pieces: Sequence[Measured], repeats: str | None
) -> tuple[np.ndarray, Floats]:
    """Merge the values that share a row of the index, as `repeats` says, or refuse them."""
    groups = pd.Series(values).groupby(places)
    conflicts = groups.max() > groups.min()
    if repeats is None and conflicts.any():
        rows = [(piece.clock.column, row) for piece in pieces for row in piece.clock.rows]
        (time, first), *_, (other, last) = (
            rows[at] for at in np.flatnonzero((places == conflicts.idxmax()) & ~np.isnan(values))
        )
        if time.origin != other.origin:
            raise _two_loggers(pieces[0].name, time.origin, other.origin, "different values")
        raise InputError(
            f"{time.origin}, lines {time.lines[first]} and {other.lines[last]}: the time "
            f"{time.cell(first)!r} stands twice for {pieces[0].name!r}, with different values. If "
            "the rows are of several sensors, name the column of their ids by --id-column. If not, "
            "give --repeats mean, first or last; or --timezone, if the clocks went back; or "
            "--time-column, if the times are in other columns."
        )
    merged = groups.agg(repeats or "first")
    return merged.index.to_numpy(), merged.to_numpy()


def _refuse_interleaved(pieces: Sequence[Measured], seconds: Mapping[Clock, Floats]) -> None:
    """Two files that run side by side at their own times are two loggers, whatever their names."""
    if len(pieces) == 1:
        return
    spans = [(seconds[piece.clock][~np.isnan(piece.values)], piece) for piece in pieces]
    spans = sorted((span for span in spans if len(span[0])), key=lambda span: span[0].min())
    for (earlier, first), (later, second) in pairwise(spans):
        mine, theirs = earlier[earlier > later.min()], later[later < earlier.max()]
        if min(len(mine), len(theirs)) > 0 and not np.isin(theirs, earlier).any():
            one, other = (piece.clock.column.origin for piece in (first, second))
            raise _two_loggers(first.name, one, other, "times of their own")


def _two_loggers(name: str, first: str, second: str, how: str) -> InputError:
    return InputError(
        f"{first} and {second} both hold {name!r} in the same period, with {how}. If they are two "
        "loggers, put each one's id in its heading. If not, give --repeats mean, first or last."
    )
