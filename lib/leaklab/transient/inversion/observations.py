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
    """What loggers would record of the model's test with its faults.

    Parameters
    ----------
    model : TransientModel
        From `prepare`, with the faults in its test.
    interval : float, optional
        Between samples, in s; by default the model's step.
    noise : float
        The standard deviation of Gaussian noise, in m.
    rng : numpy.random.Generator, optional
        Needed for noise.

    Returns
    -------
    pandas.DataFrame
        Heads in m, indexed by time in s, with a column for each sensor.

    Examples
    --------
    >>> from leaklab.datasets import load_network
    >>> from leaklab.transient import TransientTest, prepare
    >>> test = TransientTest(wave_speed=1000, duration=2, time_step=0.05, sensors=["N3"])
    >>> observe(prepare(load_network("lin2017_a"), test), interval=0.5).shape
    (5, 1)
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
