"""The weights of least squares, from robust estimates of the loggers' noise and the grid's error.

If the residual is large or autocorrelated, a variance inflation factor lowers all weights. A second
set of weights also allows for an error of the model in proportion to the wave.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

from leaklab.arrays import Floats
from leaklab_field.diagnose.calibration import Run
from leaklab_field.diagnose.record import ONSET_WIDTH, SPIKE_WIDTH, Samples

MOST_EXCESS = 1.5  # times the noise that a fit may leave and still explain the trace
_FLOOR = 2e-4  # of the wave's height: the least noise. Two correct solvers differ by half of it
# The grid's error is a share of the head's second difference in time.
_CORNER = 0.3  # that share, since a corner between two steps is cut by up to a quarter
_KNOT = 0.15  # or this, times the square of the steps between two knots of a fitted motion
_CORNER_WIDTH = 5  # time steps over which the largest second difference counts
_SPIKE = 7.0  # standard deviations from the running median, beyond which a sample is left out
_KEPT, _KEPT_VARIANCE = 0.9, 0.623  # the smallest nine tenths of normal squares have this mean
_QUIET_CAP = 2  # times the `_KEPT` quantile: the most that a deviation before the wave counts
_LEAST_QUIET = 15  # samples before the wave, from which on their scatter is used
# With n such samples, these are relative margins in units of 1 / √n.
_FILTERED = 1.8  # a scatter so far above the white noise shows that the logger filters
_QUIET_MARGIN = 2.5  # the noise of such a logger may lie so far above that scatter
_LONGEST_BLOCK = 10  # samples over which errors count as correlated
_LEAST_BLOCKS = 30  # in a sensor's record, for the long-run variance
_LEAST_CORRELATION, _SIGNIFICANT = 0.1, 3  # an autocorrelation must exceed 0.1, and 3 / √n
_ONSET = 10  # the wave has begun once the head has moved by its range over this
_MODEL_ERROR_MARGIN = 2.0  # standard deviations of the model's error, whose size is itself a guess
_NOTICEABLE = 0.1  # of the noise: a sample with less model error says nothing about that error
_NO_NOISE = 0.1  # a residual so far below the stated noise is that of a simulation


class TraceErrors(NamedTuple):
    """The error model that one residual suggests."""

    levels: Floats  # by sensor: the standard deviation of one reading, in m
    weights: Floats  # by sample, in 1 / m, with the inflation; 0 for a spike
    excess: float  # the residual's root mean square over that of noise
    inflation: float  # how many times more the residual's sums vary than those of white noise
    tolerant_weights: Floats  # "tolerant": with an error of the model added to the noise
    tolerant_excess: float
    n_blocks: float  # independent blocks of samples in which such an error would show


class RecordedNoise(NamedTuple):
    """What one logger's readings say of its noise, in m, before any model is fitted."""

    most_white: float  # from their differences, to which the wave adds
    quiet: float  # before the wave; 0 if there are too few
    n_quiet: int


def recorded_noise(record: Samples, event: float) -> dict[int, RecordedNoise]:
    """Each sensor's noise, from its readings alone. The valve moves at about `event` s."""
    noises = {}
    for sensor, part in record.parts.items():
        heads, roots = record.heads[part], np.sqrt(record.counts[part])
        # A fourth difference of white noise has 1 + 16 + 36 + 16 + 1 times its variance.
        white = _trimmed_sd(np.diff(heads, 4) * roots[2:-2]) / np.sqrt(70)
        count = min(_onset(heads), int(np.searchsorted(record.times[part], event)))
        quiet = 0.0
        if count >= _LEAST_QUIET:
            scatter = np.abs(heads[:count] - np.median(heads[:count])) * roots[:count]
            capped = scatter.clip(max=_QUIET_CAP * np.quantile(scatter, _KEPT))
            quiet = np.sqrt(np.mean(capped**2))
        noises[sensor] = RecordedNoise(white, float(quiet), max(count, 1))
    return noises


def estimate_noise(
    record: Samples,
    recorded: dict[int, RecordedNoise],
    residual: Floats,
    run: Run,
    *,
    lags: Floats,
    ramp: float,
    dispersion: float,
    knot_steps: float,
    model_error: float,
    stated: float | None,
) -> TraceErrors:
    """Weigh each sample by its logger's noise, `stated` or estimated, and by the grid's error."""
    levels, kept = np.full(len(lags), np.nan), np.ones(len(residual), bool)
    sds, model_sds = np.empty((2, len(residual)))
    floor = _FLOOR * np.ptp(run.heads, axis=0).max()
    for sensor, part in record.parts.items():
        times, counts = record.times[part] - lags[sensor], record.counts[part]
        scaled = residual[part] * np.sqrt(counts)
        rough = _trimmed_sd(np.diff(scaled, 2)) / np.sqrt(6)  # 1 + 4 + 1
        if stated is None:
            levels[sensor], level = _noise_level(recorded[sensor], rough, float(scaled.std()))
        else:
            levels[sensor] = level = stated
        heads = run.heads[:, sensor]
        curvature = np.abs(np.diff(heads, 2, prepend=heads[0], append=2 * heads[-1] - heads[-2]))
        corners = np.interp(times, run.times, maximum_filter1d(curvature, _CORNER_WIDTH), left=0)
        corners *= max(_CORNER, _KNOT * knot_steps**2) + dispersion * times.clip(0) / 2
        sds[part] = np.sqrt(np.maximum(level**2 / counts, floor**2) + corners**2)
        # A spike stands out of the readings too, which the misfit of a sharp corner does not.
        jumps = np.minimum(_jumps(residual[part]), 2 * _jumps(record.heads[part]))
        kept[part] = jumps <= _SPIKE * np.maximum(sds[part], rough)
        wave = np.maximum.accumulate(np.abs(heads - heads[0]))
        model_sds[part] = model_error * np.interp(times + ramp, run.times, wave)

    whitened = kept * residual / sds
    excess, long_run, block = float(np.sqrt(np.mean(whitened**2))), 0.0, np.empty(len(residual))
    for part in record.parts.values():
        # Faults change a trace over the time of the valve's ramp, so errors count on that scale.
        interval, count = np.median(np.diff(record.times[part])), part.stop - part.start
        width = int(np.clip(ramp / interval, 2, max(count // _LEAST_BLOCKS, 2)))
        long_run += width * np.sum(uniform_filter1d(whitened[part], width, mode="constant") ** 2)
        block[part] = np.clip(ramp / interval / 2, 1, _LONGEST_BLOCK)
    correlated = _autocorrelation_time(whitened) if excess > _NO_NOISE else 1.0
    inflation = max(long_run / len(residual), excess**2, correlated * min(2 * excess**2, 1.0), 1.0)
    tolerant_sds = np.sqrt(inflation * sds**2 + block * (_MODEL_ERROR_MARGIN * model_sds) ** 2)
    return TraceErrors(
        levels,
        kept / sds / np.sqrt(inflation),
        excess,
        inflation,
        tolerant_weights=kept / tolerant_sds,
        tolerant_excess=float(np.sqrt(np.mean((kept * residual / np.hypot(sds, model_sds)) ** 2))),
        n_blocks=float(np.sum((model_sds > _NOTICEABLE * sds) / np.minimum(block, 2 * correlated))),
    )


def _noise_level(recorded: RecordedNoise, rough: float, scatter: float) -> tuple[float, float]:
    """A logger's noise, and the level to weigh it by, from the residual's roughness and scatter.

    A good fit can lower what the readings alone suggest, but no misfit raises it.
    """
    white, sampling_error = min(rough, recorded.most_white), recorded.n_quiet**-0.5
    if recorded.quiet <= (1 + _FILTERED * sampling_error) * white:
        return white, white
    # The logger filters its readings, and the few before the wave give their scatter only roughly.
    allowed = float(np.clip(scatter, white, (1 + _QUIET_MARGIN * sampling_error) * recorded.quiet))
    return min(allowed, recorded.quiet), allowed


def _autocorrelation_time(values: Floats) -> float:
    """The integrated autocorrelation time, in samples, which a logger's filter raises.

    Only the first few lags are summed. Longer sums understate it, since the fit absorbs slow noise.
    """
    correlated = 1.0
    for lag in range(1, _LONGEST_BLOCK):
        correlation = values[lag:] @ values[:-lag] / (values @ values + 1e-300)
        if not correlation > max(_LEAST_CORRELATION, _SIGNIFICANT / np.sqrt(len(values))):
            break
        correlated += 2 * float(correlation)
    return correlated


def _trimmed_sd(values: Floats) -> float:
    """A trimmed standard deviation, which ignores the largest tenth."""
    squares = np.sort(values**2)
    return float(np.sqrt(squares[: int(_KEPT * len(squares))].mean() / _KEPT_VARIANCE))


def _jumps(values: Floats) -> Floats:
    """Each value's distance from the running median."""
    return np.abs(values - median_filter(values, SPIKE_WIDTH, mode="mirror"))


def _onset(heads: Floats) -> int:
    """The last sample at the level of rest before the head leaves it for the first wave."""
    smooth = median_filter(heads, ONSET_WIDTH, mode="mirror")
    risen = int(np.argmax(np.abs(smooth - smooth[0]) >= np.ptp(smooth) / _ONSET))
    above = (heads[: risen + 1] - np.median(heads[: risen // 2 + 1])) * (smooth[risen] - smooth[0])
    return int(np.flatnonzero(above <= 0).max(initial=0))
