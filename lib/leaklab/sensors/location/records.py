"""One window of readings, from a file, a `Series` or a DataFrame."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from leaklab._files.disk import PathLike
from leaklab.errors import InputError, suggestion
from leaklab.network import Network
from leaklab.series import Series, read_series

_ROUND = 900  # s
_MOST_ROWS = 2100  # a week of 5-minute readings


@dataclass(frozen=True, eq=False)
class Window:
    """Pressures in m, with a column for each node id and the index in seconds."""

    name: str  # for messages
    values: pd.DataFrame
    clock: float | None  # s after midnight at the first row, if known
    notes: tuple[str, ...] = ()


ReadingsSource: TypeAlias = PathLike | Series | pd.DataFrame | Window


def as_record(source: ReadingsSource, network: Network, name: str) -> Window:
    """Read `source`, and check that its columns are nodes. `name` stands in for a file's."""
    if isinstance(source, Window):
        return source
    notes: tuple[str, ...] = ()
    if isinstance(source, pd.DataFrame):
        series = _from_frame(source, name)
    elif isinstance(source, Series):
        series = source
    else:
        series, name = read_series(source, ids=network.node_ids), str(source)
        notes = series.notes
    known = set(network.node_ids)
    for column in series.values.columns:
        if column not in known:
            hint = suggestion(column, network.node_ids)
            if not hint and column in network.link_ids:
                hint = " It is a link, and only pressures at nodes can be used."
            raise InputError(f"{name}, column {column!r}: {network.name} has no such node.{hint}")
    values = series.values.dropna(how="all")
    if values.empty:
        raise InputError(f"{name}: every value is missing.")
    clock = None
    if start := series.start:
        skipped = values.index[0] - series.values.index[0]
        clock = 3600 * start.hour + 60 * start.minute + start.second + skipped
    return Window(name, values, clock, notes)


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


def _from_frame(frame: pd.DataFrame, name: str) -> Series:
    frame = (frame.set_index("time") if "time" in frame.columns else frame).sort_index()
    index, start = frame.index, None
    if frame.empty or index.hasnans:
        raise InputError(f"{name}: the table is empty, or has a row without a time.")
    if isinstance(index, pd.DatetimeIndex):
        start, index = index[0].to_pydatetime(), index - index[0]
    if isinstance(index, pd.TimedeltaIndex):
        index = index.total_seconds()
    try:
        values = pd.DataFrame(
            frame.to_numpy(dtype=float, na_value=np.nan),
            index=index.astype(float),
            columns=frame.columns.map(str),
        )
    except (TypeError, ValueError):
        raise InputError(
            f"{name}: the index must hold seconds or timestamps, and each column numbers."
        ) from None
    if not values.columns.is_unique:
        repeated = values.columns[values.columns.duplicated()][0]
        raise InputError(f"{name}: there are two columns for {repeated!r}.")
    return Series(values.where(np.isfinite(values)), start)
