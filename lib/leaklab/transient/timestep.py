"""Choose a time step that gives each pipe a Courant number of 1, and refuse a grid too large."""

from collections.abc import Iterator
from itertools import count, pairwise

import numpy as np

from leaklab.arrays import Floats
from leaklab.errors import InputError
from leaklab.transient.description import Excitation, TransientTest

MOST_POINTS = 10_000_000  # of a grid
MOST_VALUES = 50_000_000  # recorded heads
MOST_UPDATES = 1e13  # grid points times steps, in one run
_BYTES_PER_POINT = 100
_UPDATES_PER_SECOND = 1e9  # a modest machine
_UPDATES_PER_PIPE = 30  # what a pipe's two ends cost, in grid points
_MEAN_ADJUSTMENT = 0.01  # the most by which a chosen step may round the travel times, on average
_LONGEST_STEP = 0.02  # s, of a chosen step
_LEAST_STEPS = 100  # in the duration, and in all travel times together
_STEPS_A_RAMP = 10  # in the fastest change of a schedule
_MOST_REFINEMENT = 20  # for a fast ramp or after a failure; the run costs 400 times as much


def choose_time_step(travel_times: Floats, test: TransientTest) -> float:
    """The test's own step, or else the longest round one that resolves the pipes and the event.

    The pipes count by their length, so a few short ones have no say.
    """
    step = test.time_step
    if step is None:
        ramps = [ramp for event in test.named_events.values() for ramp in _ramps(event)]
        coarse = min(_LONGEST_STEP, min(test.duration, travel_times.sum()) / _LEAST_STEPS)
        longest = min([coarse, *(ramp / _STEPS_A_RAMP for ramp in ramps)])
        longest = max(longest, coarse / _MOST_REFINEMENT)
        step = next(
            step
            for step in _round_steps(2, -1)
            if step <= longest * (1 + 1e-9)
            and mean_adjustment(travel_times, step) <= _MEAN_ADJUSTMENT
        )
    if excess := _excess(travel_times, step, test):
        steps = (s for s in _round_steps(-9, 1) if s > step)
        enough = next(s for s in steps if s > test.duration or not _excess(travel_times, s, test))
        remedy = f"A time_step of {enough:g} s would do"
        if enough > min(test.duration, travel_times.max()):
            remedy = "No step that resolves the pipes would do: shorten the duration"
        raise InputError(f"{test.duration:g} s in steps of {step:g} s {excess}. {remedy}.")
    if not count_reaches(travel_times, step).any():
        raise InputError(
            f"a time_step of {step:g} s is too long: a wave passes the longest pipe in "
            f"{travel_times.max():.3g} s. Leave time_step out to have one chosen."
        )
    return step


def shorter_steps(travel_times: Floats, test: TransientTest, failed: float) -> Iterator[float]:
    """The round steps to try after one has failed, down to a twentieth of it."""
    for step in _round_steps(2, -1):
        if step < failed / _MOST_REFINEMENT * (1 - 1e-9) or _excess(travel_times, step, test):
            return
        if step < failed and mean_adjustment(travel_times, step) <= _MEAN_ADJUSTMENT:
            yield step


def count_reaches(travel_times: Floats, time_step: float) -> Floats:
    """The whole number of steps that a wave takes along each pipe; 0 for a short pipe."""
    return np.floor(travel_times / time_step + 0.5)


def mean_adjustment(travel_times: Floats, time_step: float) -> float:
    """The rounding of all travel times, over their sum."""
    rounded = count_reaches(travel_times, time_step) * time_step
    return float(np.abs(rounded - travel_times).sum() / travel_times.sum())


def _ramps(event: Excitation) -> Iterator[float]:
    """The duration of each change. A recorded head wavers, so there only its steepness counts."""
    values = [value for _, value in event.schedule]
    span = max(values) - min(values)
    for (start, before), (end, after) in pairwise(event.schedule):
        if after != before and end > start:
            yield (end - start) * (span / abs(after - before) if event.kind == "head" else 1)


def _round_steps(exponent: int, direction: int) -> Iterator[float]:
    """The series 1, 2, 5, 10, ... from 10 to the `exponent` on, upwards (1) or downwards (-1)."""
    for power in count(exponent, direction):
        for digits in (1, 2, 5)[::direction]:
            yield float(f"{digits}e{power}")


def _excess(travel_times: Floats, step: float, test: TransientTest) -> str:
    """Say which limit a run would exceed, or return an empty string."""
    points, steps = float(travel_times.sum()) / step, test.duration / step
    updates = steps * (points + _UPDATES_PER_PIPE * len(travel_times))
    values = steps * (len(test.sensors) + len(test.flows) + len(test.events))
    if points > MOST_POINTS:
        memory = points * _BYTES_PER_POINT / 1e9
        return (
            f"needs {points:.2g} grid points and about {memory:,.1f} GB; "
            f"the limit is {MOST_POINTS:.0e} points"
        )
    if updates > MOST_UPDATES:
        hours = updates / _UPDATES_PER_SECOND / 3600
        return (
            f"needs {updates:.2g} grid updates and about {hours:,.1f} hours; "
            f"the limit is {MOST_UPDATES:.0e} updates"
        )
    if values > MOST_VALUES:
        return (
            f"records {values:.2g} heads, about {values * 16 / 1e9:,.1f} GB; "
            f"the limit is {MOST_VALUES:.0e} heads"
        )
    return ""
