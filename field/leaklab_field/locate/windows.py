"""Windows of readings: put all instruments on one time axis, and cut a record at `--since`."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from leaklab.arrays import Floats
from leaklab.errors import InputError
from leaklab.network import Network
from leaklab_field.records.columns import require_nodes
from leaklab_field.records.reader import SeriesSource, read_series
from leaklab_field.records.series import Series, duration, local_seconds
from leaklab_field.records.timeaxis import usual_step

_ROUND = 900  # s within which loggers that take turns count as one row
_MOST_ROWS = 2100  # a week of 5-minute readings
_SHORTEST, _FEW_ROWS, _FAST_STEP = 300, 3, 60  # s that over 3 rows, under 60 s apart, must span
_HEAD_REACH = 2 * 3600  # s from a reading, over which the head of a source is interpolated
# Steps and spans, in s, up to which bare numbers are more likely hours, minutes or clock times.
_AMBIGUOUS_TIMES = ((100, 3000), (15, 3 * 3600))
_WEEK = 168  # h
_MOST_LISTED = 8  # ids in a note
_ENOUGH = 0.75  # of the readings' hours, up to a day's, that need a counterpart in the baseline


@dataclass(frozen=True, eq=False)
class ReadingWindow:
    """Readings by id. The tables share one index in seconds, with a row for each round."""

    name: str  # for messages
    values: pd.DataFrame  # pressures and tank levels, m
    clock: float | None  # s after midnight at the first row, if known
    notes: tuple[str, ...] = ()
    series: Series | None = None  # what it was made from
    flows: pd.DataFrame = field(default_factory=pd.DataFrame)  # m³/s
    heads: pd.DataFrame = field(default_factory=pd.DataFrame)  # of reservoirs, m


ReadingsSource: TypeAlias = SeriesSource | ReadingWindow


def read_windows(
    network: Network,
    readings: ReadingsSource,
    baseline: ReadingsSource | None,
    since: str | date | None,
) -> tuple[list[ReadingWindow], list[str]]:
    """The readings and any baseline, and notes on how they were cut."""
    notes: list[str] = []
    if since is not None:
        if baseline is not None or isinstance(readings, ReadingWindow):
            raise InputError("Give --since or --baseline, not both: --since cuts its own baseline.")
        series = as_series(readings, network, "readings")
        if not isinstance(readings, Series):
            notes += series.notes
        readings, baseline, remarks = split_record(series, since, network)
        notes += remarks
    windows = [as_window(readings, network, "readings")]
    if baseline is not None:
        windows.append(as_window(baseline, network, "baseline"))
    return windows, notes


def as_window(source: ReadingsSource, network: Network, name: str) -> ReadingWindow:
    """Read `source`, and check that it can locate a leak. `name` stands in for a file's."""
    if isinstance(source, ReadingWindow):
        return source
    series = as_series(source, network, name)
    name = series.name
    notes = [] if isinstance(source, Series) else [*series.notes]
    at_nodes = series.at_nodes
    require_nodes(at_nodes.columns, network, name)
    kinds = network.node_kinds[[network.node_index(node) for node in at_nodes.columns]]
    values, heads = at_nodes.loc[:, kinds != "reservoir"], at_nodes.loc[:, kinds == "reservoir"]
    if not len(values.columns):
        cause = f"{name} holds no pressures, without which a leak cannot be placed."
        raise InputError(" ".join([cause, *notes[-3:]]))
    # The loggers set the window and its rows. What a control system adds may span a year.
    loggers = at_nodes.loc[:, kinds == "junction"].dropna(how="all")
    loggers = values.dropna(how="all") if loggers.empty else loggers
    if loggers.empty:
        raise InputError(f"{name}: every value is missing.")
    _require_length(loggers, series.time_unit_assumed, name)
    rounds = _group_rounds(_downsample(loggers))
    times = rounds.index.to_numpy(float)
    levels = _nearest(values.drop(columns=loggers.columns), times)
    values = rounds.join(levels.set_axis(rounds.index))[values.columns]

    links = [link for link in series.flows if link in network.link_ids]
    if unknown := [link for link in series.flows if link not in links]:
        notes.append(f"{name}: flows are left out that name no link: {_listed(unknown)}.")
    flows, heads = _nearest(series.flows[links], times), _interpolated(heads, times)
    absent = [each for table in (flows, heads) for each in table if table[each].isna().all()]
    if absent:
        notes.append(f"{name}: left out, with no reading beside the pressures: {_listed(absent)}.")
    flows, heads = (table.dropna(axis=1, how="all") for table in (flows, heads))
    clock = None
    if start := series.start:
        skipped = np.interp(times[0], series.values.index, local_seconds(series))
        clock = 3600 * start.hour + 60 * start.minute + start.second + float(skipped)
    return ReadingWindow(name, values, clock, tuple(notes), series, flows, heads)


def as_series(source: SeriesSource, network: Network, name: str) -> Series:
    """Read `source`. `name` stands in for a file's."""
    if not isinstance(source, pd.DataFrame):
        series = read_series(source, network=network)
        return series if series.files else replace(series, name=name)
    try:
        series = read_series(source, network=network)
    except InputError as error:
        raise InputError(str(error).replace("DataFrame", name, 1)) from None
    return replace(series, name=name)


def split_record(
    series: Series, since: str | date, network: Network
) -> tuple[Series, Series, list[str]]:
    """Up to a week from `since`, the same hours before it, and a note if the days are unlike."""
    try:
        moment = datetime.fromisoformat(str(since).strip())
    except ValueError:
        raise InputError(
            f"--since takes a date and a time such as 2025-03-14T06:30, or a date, not {since!r}."
        ) from None
    if moment.tzinfo:
        raise InputError(f"--since {since}: give the record's local time, with no offset or zone.")
    name = series.name or "the record"
    if series.start is None:
        raise InputError(
            f"{name}: --since needs dates in local time, and this record has none. Give dated "
            "readings (with --timezone, if they are in UTC), or two files and --baseline."
        )
    local = local_seconds(series)
    hours = np.floor((local - (moment - series.start).total_seconds()) / 3600).astype(int)
    loggers = [node for node in series.values if node in network.junction_ids]
    read = series.values[loggers or series.values.columns].notna().any(axis=1).to_numpy()
    if not read.any():
        raise InputError(f"{name} holds no pressures.")
    before = np.unique(hours[read & (hours < 0)])
    after = np.unique(hours[read & (hours >= 0) & (hours < _WEEK)])
    if not (len(before) and len(after)):
        first, last = (_shown(series.start + timedelta(seconds=s)) for s in local[read][[0, -1]])
        lacking = "in the week after" if len(before) else "before"
        raise InputError(
            f"--since {_shown(moment)}: {name} has no pressures {lacking} that time. "
            f"They run from {first} to {last}."
        )
    after, before, remark = _comparable_hours(moment, after, before)
    readings, baseline = (
        _select_rows(series, series.start, local, np.isin(hours, chosen), f"{name} {word} --since")
        for chosen, word in ((after, "after"), (before, "before"))
    )
    return readings, baseline, [f"{name}: {remark}"] if remark else []


def _listed(ids: list[Hashable]) -> str:
    return ", ".join(map(str, ids[:_MOST_LISTED])) + (", ..." if len(ids) > _MOST_LISTED else "")


def _nearest(table: pd.DataFrame, times: Floats) -> pd.DataFrame:
    """Resample to `times` by the nearest reading, using none twice and none from far away."""
    reach, columns = max(usual_step(times) or 0, _ROUND) / 2, {}
    for name, column in table.items():
        read = _downsample(column.loc[times[0] - reach : times[-1] + reach].dropna().to_frame())
        own = read.index.to_numpy(float)
        rows = np.searchsorted((times[1:] + times[:-1]) / 2, own)
        away = np.abs(own - times[rows])
        order = np.argsort(away, kind="stable")[: np.count_nonzero(away <= reach)]
        filled, firsts = np.unique(rows[order], return_index=True)
        columns[name] = pd.Series(read.to_numpy()[order[firsts], 0], times[filled])
    return pd.DataFrame(columns, times, dtype=float)


def _interpolated(table: pd.DataFrame, times: Floats) -> pd.DataFrame:
    """Resample heads to `times` linearly. Pressures follow their source, so each row needs one."""
    columns = {}
    for name, column in table.items():
        read = column.dropna()
        columns[name] = read.reindex(times, method="nearest", tolerance=_HEAD_REACH)
        if len(read):
            columns[name] = np.where(
                columns[name].isna(), np.nan, np.interp(times, read.index, read)
            )
    return pd.DataFrame(columns, times, dtype=float)


def _downsample(values: pd.DataFrame) -> pd.DataFrame:
    """Average neighbouring rows, if there are more than can add any information."""
    if len(values) <= _MOST_ROWS:
        return values
    elapsed = values.index.to_numpy() - values.index[0]
    width = min(np.ceil(elapsed[-1] / _MOST_ROWS), _ROUND)
    return values.groupby(values.index[0] + elapsed // width * width).mean()


def _group_rounds(values: pd.DataFrame) -> pd.DataFrame:
    """One row for each round of loggers that take their turns within a quarter of an hour."""
    present, times = values.notna().to_numpy(), values.index.to_numpy()
    starts, taken = times.copy(), present[0]
    for row in range(1, len(times)):
        if times[row] - starts[row - 1] < _ROUND and not (taken & present[row]).any():
            starts[row], taken = starts[row - 1], taken | present[row]
        else:
            taken = present[row]
    return values.groupby(starts).mean()


def _require_length(values: pd.DataFrame, unit_assumed: bool, name: str) -> None:
    """Refuse many readings within moments: their times are likely hours or minutes, misread."""
    rounds, seconds = values.count().max(), np.ptp(values.index)
    step = seconds / max(rounds - 1, 1)
    is_short = rounds > _FEW_ROWS and seconds < _SHORTEST and step < _FAST_STEP
    could_be_longer = rounds > 1 and any(
        step <= most and seconds < span for most, span in _AMBIGUOUS_TIMES
    )
    if is_short or (unit_assumed and could_be_longer):
        advice = "If its times are hours or minutes, give --time-unit h or --time-unit min."
        if not is_short:
            advice += " If they are seconds, give --time-unit s."
        raise InputError(
            f"{name}: the record is too short to locate a leak: its {rounds} readings span only "
            f"{duration(seconds)}, where some hours are wanted. {advice}"
        )


def _comparable_hours(
    moment: datetime, after: NDArray[np.int_], before: NDArray[np.int_]
) -> tuple[NDArray[np.int_], NDArray[np.int_], str]:
    """Which hours `after` and `before` `moment` to compare, and a note on how they differ."""

    def at_weekend(hours: NDArray[np.int_]) -> NDArray[np.bool_]:
        return (moment.weekday() + (moment.hour + hours) // 24) % 7 >= 5

    lacking = "it lacks the same days of an earlier week, so"
    choices = (  # in order: the days back, whether weekends must pair with weekends, and the note
        ((7, 14), True, ""),
        (range(1, 7), True, f"{lacking} the baseline is from {{}} earlier."),
        (range(1, 7), False, f"{lacking} working days are compared with a weekend, {{}} apart."),
    )
    for lags, alike, remark in choices:
        for days in lags:
            earlier = after - 24 * days
            paired = np.isin(earlier, before)
            if alike:
                paired &= at_weekend(after) == at_weekend(earlier)
            if paired.sum() >= _ENOUGH * min(len(after), 24):
                apart = f"{days} days" if days > 1 else "1 day"
                return after[paired], earlier[paired], remark.format(apart)
    remark = "it lacks the same hours of an earlier day, so the last ones before are the baseline."
    return after[after < after[0] + 24], before[before > before[-1] - 24], remark


def _select_rows(
    series: Series, start: datetime, local: Floats, rows: NDArray[np.bool_], name: str
) -> Series:
    first, last = local[rows][[0, -1]]
    times = series.values.index[rows]
    ahead = first - (times[0] - series.values.index[0])
    return replace(
        series,
        values=series.values[rows],
        flows=series.flows.reindex(times),
        heads=series.heads.reindex(times),
        start=start + timedelta(seconds=first),
        end=start + timedelta(seconds=last),
        name=name,
        notes=(),
        clock_changes=tuple((at, by - ahead) for at, by in series.clock_changes if at > times[0]),
    )


def _shown(moment: datetime) -> str:
    return moment.isoformat(" ", "minutes")
