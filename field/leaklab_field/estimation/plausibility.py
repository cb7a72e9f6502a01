"""Find the loggers whose readings cannot be this network's pressures in metres."""

import numpy as np
import pandas as pd

from leaklab.arrays import Floats
from leaklab.errors import InputError
from leaklab_field.estimation.model import ExtendedPeriod
from leaklab_field.pressure_units import LIKELY_UNITS


def implausible_sensors(
    values: pd.DataFrame, operation: ExtendedPeriod, name: str
) -> dict[str, str]:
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


def _frozen_among_lively(values: pd.DataFrame, operation: ExtendedPeriod) -> list[str]:
    """Where the model is steady, only the other sensors show that one ought to move."""
    if np.nanmax(np.ptp(operation.pressures, axis=0)) > 0.02 or values.empty:
        return []
    distinct = values.nunique()
    return list(distinct.index[distinct == 1]) if distinct.median() >= 5 else []


def is_day_long(values: pd.DataFrame) -> bool:
    """Whether the rows fall on nearly all hours of the day."""
    hours = np.unique(values.index.to_numpy(float) % 86_400 / 3600)
    return bool(np.diff(hours, append=hours[0] + 24).max() <= 4)
