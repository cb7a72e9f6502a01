"""Leak signatures and their domains (Equations 6 to 8)."""

from dataclasses import dataclass

import numpy as np

from leaklab._arrays import Floats
from leaklab.sensors.signature.residuals import LeakResiduals

# Signatures closer than this are the same. Leaks on one branch behind the sensors have equal
# signatures and no radius, and without a tolerance round-off would decide whether they overlap.
TOLERANCE = 1e-6

# A projection sensor that sees less than this (m) gives no signature: the ratio would be noise.
LEAST_RESIDUAL = 1e-6


@dataclass(frozen=True)
class SignaturePlacement:
    """Where the sensors are, and how well they tell leaks apart. `Placement` is another name.

    Attributes
    ----------
    sensors : tuple of str
        Junction ids.
    projection : str
        The sensor whose residual divides the others'.
    overlaps : float
        Pairs of leaks whose domains meet; the mean, if there are several times.
    """

    sensors: tuple[str, ...]
    projection: str
    overlaps: float


Placement = SignaturePlacement


def leak_signatures(
    residuals: LeakResiduals, placement: SignaturePlacement
) -> tuple[Floats, Floats]:
    """Each leak's signature, of shape (times, leaks, sensors − 1), and radius, (times, leaks).

    Both are ratios of residuals, so they have no unit. They are NaN for a leak that the
    projection sensor does not see.
    """
    partial = project(sensor_readings(residuals, placement), placement)
    centres = partial.mean(axis=0)
    radii = np.linalg.norm(partial - centres, axis=-1).max(axis=0)
    return centres.swapaxes(0, 1), radii.T


def sensor_readings(residuals: LeakResiduals, placement: SignaturePlacement) -> Floats:
    """What the sensors see of each leak, in the shape (sizes, leaks, times, sensors)."""
    return residuals.values[:, residuals.indices(placement.sensors)].transpose(2, 3, 0, 1)


def project(readings: Floats, placement: SignaturePlacement) -> Floats:
    """Divide residuals, whose last axis is the sensors, by that of the projection sensor."""
    axis = placement.sensors.index(placement.projection)
    divisor = readings[..., axis, None]
    seen = np.where(np.abs(divisor) >= LEAST_RESIDUAL, divisor, np.nan)
    return np.delete(readings, axis, axis=-1) / seen
