"""One window of readings, from files, a `Series` or a DataFrame."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from leaklab.errors import InputError
from leaklab.network import Network
from leaklab.series import Series, read_series
from leaklab.series.ids import require_nodes
from leaklab.series.reader import SeriesSource
from leaklab.series.record import duration

_ROUND = 900  # s
_MOST_ROWS = 2100  # a week of 5-minute readings
_SHORTEST = 300  # s
# Steps and spans, in s, up to which bare numbers are more likely hours, minutes or clock times.
_DOUBTFUL = ((100, 3000), (15, 3 * 3600))


@dataclass(frozen=True, eq=False)
class Window:
    """Pressures in m, with a column for each node id and the index in seconds."""

    name: str  # for messages
    values: pd.DataFrame
    clock: float | None  # s after midnight at the first row, if known
    notes: tuple[str, ...] = ()
    series: Series | None = None  # what it was made from


ReadingsSource: TypeAlias = SeriesSource | Window


def as_record(source: ReadingsSource, network: Network, name: str) -> Window:
    """Read `source`, and check that it can locate a leak. `name` stands in for a file's."""
    if isinstance(source, Window):
        return source
    if isinstance(source, pd.DataFrame):
        series = _from_frame(source, network, name)
    else:
        series = read_series(source, network=network)
        name = series.name if series.files else name
    notes = [] if series is source else [*series.notes]
    require_nodes(series.values.columns, network, name)
    for table, what in ((series.flows, "Flows"), (series.heads, "Reservoirs' heads")):
        if len(table.columns):
            listed = ", ".join(table.columns[:8]) + ", ..." * (len(table.columns) > 8)
            notes.append(f"{name}: {what} are not used to locate a leak: {listed}.")
    values = series.values.dropna(how="all")
    if not len(values.columns):
        raise InputError(" ".join([f"{name} holds no pressures.", *notes[-3:]]))
    if values.empty:
        raise InputError(f"{name}: every value is missing.")
    _require_length(values, series.time_unit_assumed, name)
    clock = None
    if start := series.start:
        skipped = values.index[0] - series.values.index[0]
        clock = 3600 * start.hour + 60 * start.minute + start.second + skipped
    return Window(name, values, clock, tuple(notes), series)


def thinned(values: pd.DataFrame) -> pd.DataFrame:
    """Means of neighbouring rows, where a logger wrote more than can add anything."""
    if len(values) <= _MOST_ROWS:
        return values
    elapsed = values.index.to_numpy() - values.index[0]
    width = min(np.ceil(elapsed[-1] / _MOST_ROWS), 900)
    return values.groupby(values.index[0] + elapsed // width * width).mean()


def gathered(values: pd.DataFrame) -> pd.DataFrame:
    """One row for each round of loggers that take their turns within a quarter of an hour."""
    present, times = values.notna().to_numpy(), values.index.to_numpy()
    starts, taken = times.copy(), present[0]
    for row in range(1, len(times)):
        if times[row] - starts[row - 1] < _ROUND and not (taken & present[row]).any():
            starts[row], taken = starts[row - 1], taken | present[row]
        else:
            taken = present[row]
    return values.groupby(starts).mean()


def _from_frame(frame: pd.DataFrame, network: Network, name: str) -> Series:
    # Where every column is a node, rows with one time cannot be those of different sensors.
    is_wide = set(map(str, frame.columns)) <= {"time", *network.node_ids}
    try:
        return read_series(frame, network=network, repeats="mean" if is_wide else None)
    except InputError as error:
        raise InputError(str(error).replace("DataFrame", name, 1)) from None


def _require_length(values: pd.DataFrame, unit_assumed: bool, name: str) -> None:
    """One round of readings is a snapshot. Many in a moment are hours or minutes, misread."""
    rounds, seconds = values.count().max(), np.ptp(values.index)
    step = seconds / max(rounds - 1, 1)
    is_short = rounds > 3 and seconds < _SHORTEST and step < 60
    could_be_longer = rounds > 1 and any(
        step <= most and seconds < span for most, span in _DOUBTFUL
    )
    if is_short or (unit_assumed and could_be_longer):
        advice = "If its times are hours or minutes, give --time-unit h or --time-unit min."
        if not is_short:
            advice += " If they are seconds, give --time-unit s."
        raise InputError(
            f"{name}: the record is too short to locate a leak: its {rounds} readings span only "
            f"{duration(seconds)}, where some hours are wanted. {advice}"
        )
