"""Locate a leak by the nearest signature (Equations 9 and 10), and score how often that works."""

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from leaklab._arrays import Floats, Integers
from leaklab.errors import InputError, require_count, require_positive
from leaklab.sensors.signature.residuals import LeakResiduals
from leaklab.sensors.signature.space import (
    TOLERANCE,
    Placement,
    leak_signatures,
    project,
    sensor_readings,
)

_CASES_PER_BATCH = 2000  # bounds the table of distances


def locate(
    residuals: LeakResiduals,
    placement: Placement,
    measured: ArrayLike,
    *,
    tolerance: float = TOLERANCE,
) -> Integers:
    """The index of the leaking junction for each set of `measured` residuals, in m.

    `measured` has the shape (..., times, sensors), with the times of `residuals` and the sensors
    of `placement`. Distances add up over the times. Of signatures that are equally near within
    `tolerance`, the first wins; with 0, round-off picks one. The answer is -1 where the projection
    sensor sees nothing at any time.
    """
    measured = np.asarray(measured, dtype=float)
    expected = (len(residuals.values), len(placement.sensors))
    if measured.shape[-2:] != expected:
        raise InputError(
            f"measured must end in the shape (times, sensors) = {expected}, not {measured.shape}."
        )
    centres, _ = leak_signatures(residuals, placement)
    points = project(measured.reshape(-1, *expected), placement)
    found = np.empty(len(points), dtype=np.int64)
    for start in range(0, len(points), _CASES_PER_BATCH):
        batch = points[start : start + _CASES_PER_BATCH]
        usable = np.isfinite(batch.sum(axis=2))
        total = np.zeros((len(batch), centres.shape[1]))
        for time, signatures in enumerate(centres):
            total += np.where(usable[:, time, None], cdist(batch[:, time], signatures), 0)
        total[np.isnan(total)] = np.inf
        nearest = total <= total.min(axis=1, keepdims=True) + tolerance * len(centres)
        answered = usable.any(axis=1) & np.isfinite(total).any(axis=1)
        found[start : start + len(batch)] = np.where(answered, nearest.argmax(axis=1), -1)
    return found.reshape(measured.shape[:-2])


def location_efficiency(
    residuals: LeakResiduals,
    placement: Placement,
    *,
    tests: LeakResiduals | None = None,
    noise: float = 0.0,
    noise_unit: str = "m",
    rng: Generator | None = None,
    draws: int = 1,
    tolerance: float = TOLERANCE,
) -> float:
    """The percentage of leaks that `locate` puts at the right junction.

    The leaks are those of `tests`; by default, as in the paper, those that made the signatures.
    Each is read `draws` times with Gaussian noise whose standard deviation is `noise`, in a
    `noise_unit` of "m", or as a fraction of the "residual" or of the "pressure".
    """
    tests = residuals if tests is None else tests
    if tests.junction_ids != residuals.junction_ids:
        raise InputError("The test leaks must be on the network that made the signatures.")
    require_positive("noise", noise, or_zero=True)
    require_count("draws", draws)
    readings = sensor_readings(tests, placement)
    pressures = tests.pressures[:, tests.indices(placement.sensors)] - readings
    scales: dict[str, float | Floats] = {"m": 1.0, "residual": readings, "pressure": pressures}
    if noise_unit not in scales:
        raise InputError(f"noise_unit must be one of {', '.join(scales)}, not {noise_unit!r}.")
    if noise:
        if rng is None:
            raise InputError("Noise needs a random generator: pass rng.")
        errors = rng.standard_normal((draws, *readings.shape))
        readings = readings + noise * errors * scales[noise_unit]
    found = locate(residuals, placement, readings, tolerance=tolerance)
    return float(100 * np.mean(found == np.arange(len(tests.junction_ids))))
