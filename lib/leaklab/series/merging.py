"""Put the readings of all channels and files into one table, with a row for each time."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from leaklab._arrays import Floats
from leaklab.errors import InputError
from leaklab.series.cells import check_size
from leaklab.series.times import Clock
from leaklab.series.units import Quantity


class Measured(NamedTuple):
    """One channel's values in m or m³/s, a value for each row of its clock."""

    name: str
    quantity: Quantity
    units: tuple[str, ...]  # in which they were written
    clock: Clock
    values: Floats


def merge(
    readings: Sequence[Measured], seconds: Mapping[Clock, Floats], repeats: str | None, origin: str
) -> dict[Quantity, pd.DataFrame]:
    """A table for each quantity, all with one index."""
    usual = next(iter(seconds.values()))
    own = {clock: times for clock, times in seconds.items() if not np.array_equal(times, usual)}
    index = np.unique(np.concatenate([usual, *own.values()])) + 0.0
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
        tables[quantity] = pd.DataFrame(
            table.T, pd.Index(index, name="time"), list(sensors), copy=False
        )
    return tables


def _one_per_time(
    places: np.ndarray, values: Floats, pieces: Sequence[Measured], repeats: str | None
) -> tuple[np.ndarray, Floats]:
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
            "the rows are of several sensors, head the column of their names 'sensor'. Otherwise "
            "give --repeats mean, first or last; or --timezone, if the clocks went back."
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
