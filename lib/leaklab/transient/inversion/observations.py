"""Observed heads: simulated for an experiment, or checked for a search."""

import numpy as np
import pandas as pd
from numpy.random import Generator

from leaklab._arrays import Floats
from leaklab.errors import InputError, require_positive
from leaklab.transient.model import TransientModel


def observe(
    model: TransientModel,
    *,
    interval: float | None = None,
    noise: float = 0.0,
    rng: Generator | None = None,
) -> pd.DataFrame:
    """What loggers would record of the model's test with its faults: heads in m by time in s.

    They sample every `interval` s, by default at every step. Gaussian `noise`, in m, needs `rng`.
    """
    interval = model.time_step if interval is None else interval
    require_positive("interval", interval)
    require_positive("noise", noise, or_zero=True)
    times = np.arange(int(model.test.duration / interval + 1e-6) + 1) * interval
    heads = model.trace(model.encode(model.test.faults), times=times)
    if noise:
        if rng is None:
            raise InputError("noise needs a random generator, rng.")
        heads += rng.normal(0, noise, heads.shape)
    return pd.DataFrame(heads, pd.Index(times, name="time"), model.test.sensors)


def checked_heads(model: TransientModel, observed: pd.DataFrame) -> tuple[Floats, Floats]:
    """The times, and the heads of shape (times, sensors) in the order of the test's sensors."""
    for sensor in model.test.sensors:
        if sensor not in observed.columns:
            raise InputError(f"The observed heads have no column for the sensor {sensor!r}.")
    try:
        times = np.array(observed.index, dtype=float)
        heads = np.array(observed[list(model.test.sensors)], dtype=float, order="C")
    except (TypeError, ValueError):
        raise InputError("The observed heads must be numbers, indexed by time in s.") from None
    if np.isinf(heads).any() or np.isnan(heads).all():
        raise InputError("The observed heads must be finite, and not all of them gaps.")
    if times.min() < 0 or times.max() > model.test.duration + model.time_step:
        raise InputError(
            f"The observed times run from {times.min():g} to {times.max():g}, "
            f"but the test runs from 0 to {model.test.duration:g} s."
        )
    return times, heads
