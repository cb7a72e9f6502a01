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
    SignaturePlacement,
    leak_signatures,
    project,
    sensor_readings,
)

_CASES_PER_BATCH = 2000  # bounds the table of distances


def locate(
    residuals: LeakResiduals,
    placement: SignaturePlacement,
    measured: ArrayLike,
    *,
    tolerance: float = TOLERANCE,
) -> Integers:
    """Find the leak whose signature is nearest to each measurement, summed over the times.

    Parameters
    ----------
    residuals : LeakResiduals
        From `simulate_leaks`.
    placement : SignaturePlacement
        The sensors and their projection.
    measured : array_like of shape (..., times, sensors)
        Residuals in m, at the times of `residuals` and the sensors of `placement`.
    tolerance : float
        Of signatures that are equally near within this, the first wins. With 0, round-off picks.

    Returns
    -------
    ndarray of int, of shape (...)
        Indices into `residuals.junction_ids`; -1 where the projection sensor never sees anything.

    Examples
    --------
    >>> from leaklab.datasets import load_network
    >>> from leaklab.sensors import signature
    >>> residuals = signature.simulate_leaks(load_network("hanoi"), np.arange(2, 9) / 1000)
    >>> pair = signature.evaluate_placement(residuals, ["12", "21"])
    >>> leak_at_17 = residuals.values[:, residuals.indices(pair.sensors), 0, 16]
    >>> residuals.junction_ids[locate(residuals, pair, leak_at_17)]
    '17'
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
            apart = cdist(batch[:, time], signatures)
            apart[~usable[:, time]] = 0
            total += apart
        total[np.isnan(total)] = np.inf
        nearest = total <= total.min(axis=1, keepdims=True) + tolerance * len(centres)
        answered = usable.any(axis=1) & np.isfinite(total).any(axis=1)
        found[start : start + len(batch)] = np.where(answered, nearest.argmax(axis=1), -1)
    return found.reshape(measured.shape[:-2])


def location_efficiency(
    residuals: LeakResiduals,
    placement: SignaturePlacement,
    *,
    tests: LeakResiduals | None = None,
    noise: float = 0.0,
    noise_unit: str = "m",
    rng: Generator | None = None,
    draws: int = 1,
    tolerance: float = TOLERANCE,
) -> float:
    """The percentage of leaks that `locate` puts at the right junction.

    Parameters
    ----------
    residuals : LeakResiduals
        From `simulate_leaks`.
    placement : SignaturePlacement
        The sensors and their projection.
    tests : LeakResiduals, optional
        The leaks to locate. By default, as in the paper, those that made the signatures.
    noise : float
        The standard deviation of Gaussian noise on each reading.
    noise_unit : {"m", "residual", "pressure"}
        `noise` is in metres, or a fraction of the residual or of the pressure.
    rng : numpy.random.Generator, optional
        Needed with noise.
    draws : int
        How often each leak is read, with fresh noise.
    tolerance : float
        As in `locate`.

    Returns
    -------
    float
        From 0 to 100.

    Examples
    --------
    >>> from leaklab.datasets import load_network
    >>> from leaklab.sensors import signature
    >>> residuals = signature.simulate_leaks(load_network("hanoi"), np.arange(2, 9) / 1000)
    >>> round(location_efficiency(residuals, signature.place_exhaustively(residuals, 2)), 1)
    90.3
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
