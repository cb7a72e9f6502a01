"""How far to trust each sample: the logger's noise, the grid's error, and what is left unfitted."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

from leaklab._arrays import Floats
from leaklab.transient.diagnosis.calibration import Run
from leaklab.transient.diagnosis.record import Samples

_FLOOR = 2e-4  # of the wave's height; two sound solvers differ by about half of this
_CORNER = 0.3  # of the second difference: a corner between two steps is cut by up to a quarter
_SPIKE = 7.0  # standard deviations from the median of five neighbours
_KEPT, _KEPT_VARIANCE = 0.9, 0.623  # the smallest nine tenths of normal squares have this mean
_LEAST_QUIET = 30  # samples before the event that say something about the noise


class Noise(NamedTuple):
    """The error model that one residual suggests."""

    levels: Floats  # by sensor: m in one reading
    weights: Floats  # by sample: 1 / m, allowing for all that follows; 0 for a spike
    excess: float  # the residual's root mean square over that of noise
    inflation: float  # how many times more the residual's sums vary than those of white noise


def estimate_noise(
    record: Samples,
    residual: Floats,
    run: Run,
    *,
    lags: Floats,
    ramp: float,
    blur: float,
    stated: float | None,
) -> Noise:
    """Noise is what changes from sample to sample, or is there before the event, unless stated."""
    levels, spreads = np.full(len(lags), np.nan), np.empty(len(residual))
    sound = np.ones(len(residual), bool)
    floor = _FLOOR * np.ptp(run.heads, axis=0).max()
    for sensor, part in record.parts.items():
        times, counts = record.times[part] - lags[sensor], record.counts[part]
        scaled = residual[part] * np.sqrt(counts)
        squares = np.sort(np.diff(scaled, 2) ** 2 / 6)
        level = np.sqrt(squares[: int(_KEPT * len(squares))].mean() / _KEPT_VARIANCE)
        before = times < -ramp / 10
        if np.count_nonzero(before) >= _LEAST_QUIET:
            quiet = residual[part][before] - np.median(residual[part][before])
            quiet_level = np.quantile(np.abs(quiet) * np.sqrt(counts[before]), 0.9) / 1.645
            level = quiet_level if quiet_level > 1.4 * level else level
        levels[sensor] = level if stated is None else stated

        heads = run.heads[:, sensor]
        bends = np.abs(np.diff(heads, 2, prepend=heads[0], append=2 * heads[-1] - heads[-2]))
        corners = np.interp(times, run.times, maximum_filter1d(bends, 5), left=0)
        corners *= _CORNER + blur * times.clip(0) / 2
        spreads[part] = np.sqrt(np.maximum(levels[sensor] ** 2 / counts, floor**2) + corners**2)
        jumps = np.abs(residual[part] - median_filter(residual[part], 5, mode="mirror"))
        sound[part] = jumps <= _SPIKE * np.maximum(spreads[part], level)

    whitened = sound * residual / spreads
    excess, long_run = float(np.sqrt(np.mean(whitened**2))), 0.0
    for part in record.parts.values():
        # Faults change a trace over the time of the valve's ramp, so errors count on that scale.
        interval, count = np.median(np.diff(record.times[part])), part.stop - part.start
        width = int(np.clip(ramp / interval, 2, max(count // 30, 2)))
        long_run += width * np.sum(uniform_filter1d(whitened[part], width, mode="constant") ** 2)
    inflation = max(long_run / len(residual), excess**2, 1.0)
    return Noise(levels, sound / spreads / np.sqrt(inflation), excess, inflation)
