"""Gross-error checks: find loggers that cannot be reading this network's pressures in metres."""

import numpy as np
import pandas as pd

from leaklab.arrays import Floats
from leaklab.errors import InputError
from leaklab_field.estimation.model import DAY, ExtendedPeriod
from leaklab_field.pressure_units import LIKELY_UNITS

ZERO_READING = 0.05  # m; a dead logger reads less than this
_FAR_METRES, _FAR_SHARE = 5, 0.3  # a misfit is large beyond 5 m and 30 % of the pressure
_OUTLIER_METRES, _OUTLIER_FACTOR = 3, 5  # an outlier's is beyond 3 m and 5 times the median
_STEADY_RANGE = 0.02  # m, within which a modelled pressure counts as constant
_VARYING_VALUES = 5  # distinct ones, from which a sensor counts as varying
_DAY_TAIL = 0.25  # of a simulated day's pressures at each end, where a day's median is not expected
_LEAST_MISFIT, _MISFIT_LEFT = 1, 0.25  # a wrong unit explains over 1 m if it leaves under a quarter
_LONGEST_GAP = 4  # hours of the day without a row, in readings that count as a whole day
_ATMOSPHERE = 1.01325  # bar


def implausible_sensors(
    values: pd.DataFrame, simulation: ExtendedPeriod, name: str
) -> dict[str, str]:
    """Each implausible sensor, with the reason. If most are implausible, refuse the record."""
    nodes = [simulation.network.node_index(sensor) for sensor in values.columns]
    read = values.median().to_numpy()
    modelled = pd.DataFrame(simulation.pressures[:, nodes])
    usual = modelled.median().to_numpy()
    days = modelled.groupby(modelled.index // simulation.per_day)
    tail = _DAY_TAIL if is_day_long(values) else 0
    low, high = (days.quantile(share).fillna(modelled.median()) for share in (tail, 1 - tail))

    def misfit(metres: Floats) -> Floats:
        """The distance in m from the nearest simulated day, since tank levels move pressures."""
        gaps = np.abs(metres - np.clip(metres, low.to_numpy(), high.to_numpy()))
        return gaps[np.log1p(gaps).sum(axis=1).argmin()]

    as_read = misfit(read)
    elevations = simulation.network.elevations[nodes]
    meanings = interpretations(read, elevations, "give --unit {}")
    misfits = {cause: misfit(metres) for cause, metres in meanings.items()}
    cause = min(misfits, key=lambda cause: float(np.mean(misfits[cause])))
    tolerance = np.maximum(_FAR_METRES, _FAR_SHARE * np.abs(usual))
    far = as_read > tolerance
    explains = {
        cause: (rest < _MISFIT_LEFT * as_read) & (rest < tolerance) & (as_read > _LEAST_MISFIT)
        for cause, rest in misfits.items()
    }
    # Where pressures are low or swing widely, only a few sensors may give the cause away.
    fits_a_few = explains[cause].sum() >= 2 and misfits[cause].sum() < _MISFIT_LEFT * as_read.sum()
    explained = explains[cause].mean() > 0.5 or fits_a_few
    if explained or far.mean() > 0.5:
        worst = int(as_read.argmax())
        if not explained:
            cause = "in another unit, or from another network or state of operation"
        raise InputError(
            f"{name}: the readings are far from the model: column {values.columns[worst]!r} is "
            f"about {read[worst]:.4g} where the model has {usual[worst]:.4g} m of pressure. "
            f"They seem to be {cause}."
        )
    # --unit would change every column, so the advice for a single one is to edit its header.
    alone = interpretations(read, elevations, "write ({}) after its id in the header")
    advice, faults = dict(zip(meanings, alone, strict=True)), {}
    limit = np.maximum(_OUTLIER_METRES, _OUTLIER_FACTOR * np.median(as_read))
    for index in np.flatnonzero(as_read > limit):
        cause = min(misfits, key=lambda cause: misfits[cause][index])
        found = f"it reads {read[index]:.4g} where the model has {usual[index]:.4g} m"
        if explains[cause][index]:
            faults[values.columns[index]] = f"{found}, and its values seem to be {advice[cause]}"
        elif far[index] and not 0 < read[index] < usual[index]:  # a leak may cause a low one
            faults[values.columns[index]] = found
    return faults


def interpretations(read: Floats, elevations: Floats, unit_advice: str) -> dict[str, Floats]:
    """The pressures in m that the numbers stand for, under each common misunderstanding."""
    advice = "subtract each node's elevation"
    metres = {f"heads, not pressures: {advice}": read - elevations}
    for unit, factor in LIKELY_UNITS.items():
        metres[f"in {unit}: {unit_advice.format(unit)}"] = read * factor
    metres[f"heads in ft: convert them and {advice}"] = read * LIKELY_UNITS["ft"] - elevations
    atmosphere = _ATMOSPHERE * LIKELY_UNITS["bar"]
    metres[f"absolute pressures: subtract {atmosphere:.1f} m"] = read - atmosphere
    return metres


def constant_sensors(values: pd.DataFrame, simulation: ExtendedPeriod) -> list[str]:
    """In a steady model, the sensors that show one value while most of the others vary."""
    if np.nanmax(np.ptp(simulation.pressures, axis=0)) > _STEADY_RANGE or values.empty:
        return []
    distinct = values.nunique()
    return list(distinct.index[distinct == 1]) if distinct.median() >= _VARYING_VALUES else []


def is_day_long(values: pd.DataFrame) -> bool:
    """Whether the rows fall on nearly all hours of the day."""
    hours = np.unique(values.index.to_numpy(float) % DAY / 3600)
    return bool(np.diff(hours, append=hours[0] + 24).max() <= _LONGEST_GAP)
