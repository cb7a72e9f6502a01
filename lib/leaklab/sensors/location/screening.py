"""Refuse readings that are not this network's pressures in metres, and set faulty sensors aside."""

from dataclasses import replace

import numpy as np
import pandas as pd

from leaklab._arrays import Floats
from leaklab._files.pressures import LIKELY_UNITS
from leaklab.errors import InputError
from leaklab.sensors.location.records import Window, is_day_long
from leaklab.sensors.operation import Operation

_STUCK_ROWS, _STUCK_SECONDS = 4, 2 * 3600


def screen(record: Window, operation: Operation) -> Window:
    """The record without its dead, stuck and implausible readings, and with a note on each."""
    network, notes, kept = operation.network, [], {}
    for sensor, column in record.values.items():
        node = network.node_index(str(sensor))
        modelled = operation.pressures[:, node]
        if np.isnan(modelled).all():
            notes.append(f"{sensor} is left out: no leak can change its pressure in the model.")
            continue
        if np.nanmin(modelled) > 5 and (dead := column.abs() < 0.05).any():
            column = column.mask(dead)
            if column.notna().any():
                notes.append(f"{sensor} reads zero in {dead.sum()} rows, which count as gaps.")
        if column.notna().any():
            kept[sensor] = column
        else:
            notes.append(f"{sensor} is left out: it is dead, with no reading or only zeros.")
    if kept:
        values = pd.DataFrame(kept)
        for sensor, cause in implausible_sensors(values, operation, record.name).items():
            notes.append(f"{sensor} is left out: {cause}.")
            del kept[sensor]
    frozen = _frozen_among_lively(pd.DataFrame(kept), operation)
    for sensor, column in list(kept.items()):
        modelled = operation.pressures[:, network.node_index(str(sensor))]
        stuck = stuck_times(column.dropna(), modelled, operation.step)
        if len(stuck) == column.count() or sensor in frozen:
            notes.append(f"{sensor} is left out: it is stuck.")
            del kept[sensor]
        elif len(stuck):
            notes.append(f"{sensor} is stuck in {len(stuck)} rows, which count as gaps.")
            kept[sensor] = column.mask(column.index.isin(stuck))
    if not kept:
        raise InputError(f"{record.name}: no sensor can be used. {' '.join(notes[:3])}")
    notes = [f"{record.name}: {note}" for note in notes]
    return replace(record, values=pd.DataFrame(kept), notes=(*record.notes, *notes))


def implausible_sensors(values: pd.DataFrame, operation: Operation, name: str) -> dict[str, str]:
    """Why single sensors cannot be right. If most cannot, the whole record is refused."""
    nodes = [operation.network.node_index(sensor) for sensor in values.columns]
    read = values.median().to_numpy()
    modelled = pd.DataFrame(operation.pressures[:, nodes])
    usual, days = (
        modelled.median().to_numpy(),
        modelled.groupby(modelled.index // operation.per_day),
    )
    tail = 0.25 if is_day_long(values) else 0  # the median of a day is no extreme
    low, high = (days.quantile(share).fillna(modelled.median()) for share in (tail, 1 - tail))

    def misfit(metres: Floats) -> Floats:
        """From the nearest of the model's days, since full or empty tanks move every pressure."""
        gaps = np.abs(metres - np.clip(metres, low.to_numpy(), high.to_numpy()))
        return gaps[np.log1p(gaps).sum(axis=1).argmin()]

    as_read = misfit(read)
    elevations = operation.network.elevations[nodes]
    readings = other_readings(read, elevations, "give --unit {}")
    others = {cause: misfit(metres) for cause, metres in readings.items()}
    cause = min(others, key=lambda cause: float(np.mean(others[cause])))
    tolerance = np.maximum(5, 0.3 * np.abs(usual))
    far = as_read > tolerance
    explains = {
        cause: (left < as_read / 4) & (left < tolerance) & (as_read > 1)
        for cause, left in others.items()
    }
    # Where pressures are low or swing widely, only a few sensors may give the cause away.
    telling = explains[cause].sum() >= 2 and others[cause].sum() < as_read.sum() / 4
    explained = explains[cause].mean() > 0.5 or telling
    if explained or far.mean() > 0.5:
        worst = int(as_read.argmax())
        if not explained:
            cause = "in another unit, or from another network or state of operation"
        raise InputError(
            f"{name}: the readings are far from the model: column {values.columns[worst]!r} is "
            f"about {read[worst]:.4g} where the model has {usual[worst]:.4g} m of pressure. "
            f"They seem to be {cause}."
        )
    # The option would change every column, so a single one is told of its header.
    alone = other_readings(read, elevations, "write ({}) after its id in the header")
    advice, faults = dict(zip(readings, alone, strict=True)), {}
    for index in np.flatnonzero(as_read > np.maximum(3, 5 * np.median(as_read))):
        cause = min(others, key=lambda cause: others[cause][index])
        found = f"it reads {read[index]:.4g} where the model has {usual[index]:.4g} m"
        if explains[cause][index]:
            faults[values.columns[index]] = f"{found}, and its values seem to be {advice[cause]}"
        elif far[index] and not 0 < read[index] < usual[index]:  # a leak may cause a low one
            faults[values.columns[index]] = found
    return faults


def other_readings(read: Floats, elevations: Floats, unit_advice: str) -> dict[str, Floats]:
    """The pressures in m that the numbers stand for, under each common misunderstanding."""
    advice = "subtract each node's elevation"
    metres = {f"heads, not pressures: {advice}": read - elevations}
    for unit, factor in LIKELY_UNITS.items():
        metres[f"in {unit}: {unit_advice.format(unit)}"] = read * factor
    metres[f"heads in ft: convert them and {advice}"] = read * LIKELY_UNITS["ft"] - elevations
    atmosphere = 1.01325 * LIKELY_UNITS["bar"]
    metres[f"absolute pressures: subtract {atmosphere:.1f} m"] = read - atmosphere
    return metres


def _frozen_among_lively(values: pd.DataFrame, operation: Operation) -> list[str]:
    """Where the model is steady, only the other sensors show that one ought to move."""
    if np.nanmax(np.ptp(operation.pressures, axis=0)) > 0.02 or values.empty:
        return []
    distinct = values.nunique()
    return list(distinct.index[distinct == 1]) if distinct.median() >= 5 else []


def stuck_times(column: pd.Series, modelled: Floats, step: int) -> Floats:
    """The times in runs of one value that last longer than the model ever stays so still."""
    values, times = column.to_numpy(), column.index.to_numpy()
    steps = np.abs(np.diff(values))
    resolution = min(steps[steps > 0].min(), 0.5) if steps.any() else 0.0
    edges = np.r_[0, np.flatnonzero(steps) + 1, len(values)]
    stuck = np.zeros(len(values), dtype=bool)
    twice = pd.Series(np.tile(modelled, 2))
    for run in np.flatnonzero(np.diff(edges) >= _STUCK_ROWS):
        first, end = edges[run : run + 2]
        seconds = times[end - 1] - times[first]
        if seconds >= _STUCK_SECONDS:
            window = twice.rolling(min(int(seconds // step), len(twice)))
            stuck[first:end] = (window.max() - window.min()).min() > max(0.02, 2 * resolution)
    return times[stuck]
