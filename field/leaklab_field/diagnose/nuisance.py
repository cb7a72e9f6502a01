"""Basis expansions of two unknown functions: the creep of plastic walls, and the valve's motion.

Creep is a sum of Kelvin-Voigt elements with fixed retardation times. The motion is a sine series on
knots, with a prior that favours smoothness. `calibration.py` holds their coefficients.
"""

import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d

from leaklab.arrays import Floats, Integers
from leaklab.transient.description import Excitation
from leaklab.transient.model import TransientModel
from leaklab.transient.solver.grid import Grid
from leaklab.transient.walls import walls_by_link

_PLASTIC_BELOW = 700.0  # m/s; a pipe with slower waves is most likely plastic
_TIME_RATIO = 2.4  # of neighbouring retardation times; any between is imitated by a blend of them
_RAMP_OVER_SHORTEST, _DURATION_OVER_LONGEST = 16, 1.5  # these set the range of retardation times
_HIGHEST_FREQUENCY = 10  # over the shortest of those times: the highest at which damping is checked
_MOST_TIMES = 10  # Kelvin-Voigt elements for each material
# Creep is counted as a share of the pipe's instantaneous compliance, 1 / a².
_USUAL_CREEP = 0.45  # scales the prior of a wall that the test does not name
_LEAST_CREEP = 0.1  # the least that scales the prior of a named wall
_START_CUT = 0.7  # share of the stated creep that the second starting point removes

_FIRST_KNOTS, _MOST_KNOTS = 24, 60  # the most knots of the coarse basis, and of the fine one
_LEAST_KNOTS = 6  # of either
# How far knots may lie before and after each move, in ramps: coarse, fine, and in any case.
_FIRST_MARGIN, _MARGIN, _MOST_MARGIN = 0.75, 0.2, 1.5
_LEAST_MARGIN = 3  # time steps, of the fine basis
_PACE_WIDTH = 6  # time steps over which the valve's speed is averaged to lay the knots
_FAST_QUANTILE = 0.3  # of the gaps between knots: their spacing where the valve is fast
_LEAST_SPACING = 1.5  # time steps between knots, on average
_STILL = 0.003  # of the travel: a curve that changes by less within the margin gets no knots
_BROAD_MODES = 4  # beyond this order the prior falls as its square, as the modes of a corner do
_SHARES = np.linspace(0.05, 0.95, 19)  # of the travel, at which a curve is timed
_POINTS = 4000  # at which a curve is sampled to lay its knots


class CreepBasis:
    """Kelvin-Voigt elements for each material, whose compliances are added to the stated creep.

    A coefficient may be negative, since mixed signs imitate a retardation time between two others
    far better. The last material stands for the walls that the test leaves unnamed, if any.
    """

    def __init__(self, model: TransientModel, wave_pipes: Integers, ramp: float) -> None:
        grid, walls = model.grid, walls_by_link(model.network, model.test.walls or {})
        shortest = max(ramp / _RAMP_OVER_SHORTEST, grid.time_step / 2)
        longest = max(model.test.duration / _DURATION_OVER_LONGEST, _TIME_RATIO * shortest)
        count = min(int(np.ceil(np.log(longest / shortest) / np.log(_TIME_RATIO))) + 1, _MOST_TIMES)
        self.times = np.geomspace(shortest, longest, count)
        frequencies = np.append(_HIGHEST_FREQUENCY / shortest, 1 / self.times[1 : count // 2])
        phases = np.outer(self.times, frequencies)
        self._losses = phases / (1 + phases**2)  # (retardation times, frequencies)
        named: dict[str, list[int]] = {}
        for pipe in wave_pipes.tolist():
            if grid.creep[grid.link_of[pipe]].any():
                named.setdefault(walls[pipe].material or "stated", []).append(pipe)
        unnamed = np.array([pipe for pipe in wave_pipes if pipe not in walls], int)
        slow = unnamed[model.wave_speeds[unnamed] < _PLASTIC_BELOW]
        self.is_likely = bool(len(slow))  # that unnamed walls creep
        self.pipes = {name: np.array(pipes) for name, pipes in named.items()}
        if len(unnamed):
            self.pipes["unnamed"] = slow if len(slow) else unnamed

        log_times = np.log(self.times)
        blends = [np.interp(np.log(grid.creep_times), log_times, unit) for unit in np.eye(count)]
        self._stated = np.stack([(blend * grid.creep).sum(axis=1) for blend in blends], axis=1)
        self._links = [grid.link_of[pipes] for pipes in self.pipes.values()]
        self._elastic = np.where(grid.reaches > 0, grid.wave_speeds, 1.0)[:, None] ** -2
        shares = [(self._stated / self._elastic)[links].mean(axis=0) for links in self._links]
        self.stated = np.ravel(shares)
        self.is_unnamed = np.repeat([name == "unnamed" for name in self.pipes], count).astype(bool)
        totals = np.repeat([max(share.sum(), _LEAST_CREEP) for share in shares], count)
        self.scales = np.where(self.is_unnamed, _USUAL_CREEP, totals)
        # The first grid search also tries this: less creep where it is stated, and some where not.
        self.other_start = np.where(
            self.is_unnamed, _USUAL_CREEP / count, -_START_CUT * self.stated
        )

    @property
    def labels(self) -> list[str]:
        return [f"{name}, {time:.2g} s" for name in self.pipes for time in self.times]

    def creeping(self, unnamed: bool) -> list[int]:
        """The pipes that creep, with or without the `unnamed` ones."""
        chosen = (pipes for name, pipes in self.pipes.items() if unnamed or name != "unnamed")
        return [pipe for pipes in chosen for pipe in pipes.tolist()]

    def applied(self, grid: Grid, changes: Floats) -> Grid:
        """The grid with the stated creep and these changes."""
        creep = self._stated.copy()
        for links, change in zip(self._links, changes.reshape(-1, len(self.times)), strict=True):
            creep[links] += change * self._elastic[links]
        # Negative damping at high frequencies would make a run diverge, so it is raised to zero.
        lacking = np.maximum(-creep @ self._losses, 0) / self._losses.diagonal()
        creep[:, : lacking.shape[1]] += lacking
        return grid._replace(creep=creep, creep_times=np.tile(self.times, (len(creep), 1)))


class ValveCurve(NamedTuple):
    """The excitation's value at times in s on the first logger's clock."""

    times: Floats
    values: Floats

    def passing_times(self) -> Floats:
        """When each twentieth of the travel is done."""
        travel = np.append(0.0, np.abs(np.diff(self.values)).cumsum())
        return np.interp(_SHARES * travel[-1], travel, self.times)

    def ramp(self) -> float:
        """The time in s that the whole travel would take at the pace of its fastest fifth."""
        times = self.passing_times()
        return float(5 * (times[4:] - times[:-4]).min())


@dataclass(frozen=True, eq=False)
class MotionBasis:
    """The valve's mean curve, and the basis functions that may be added to it."""

    mean: ValveCurve
    modes: Floats  # (modes, times): what a correction of 1 adds
    spacing: float  # s between the knots, where the valve is fast
    limits: tuple[float, float]  # s; the knots never leave them

    def curve(self, corrections: Floats) -> ValveCurve:
        return ValveCurve(self.mean.times, self.mean.values + corrections @ self.modes)


def first_motion(curve: ValveCurve, ramp: float, step: float) -> MotionBasis:
    """A coarse basis, with knots far around a schedule that keeps its own corners."""
    moves = np.flatnonzero(np.diff(curve.values))
    start, end = curve.times[[moves[0], moves[-1] + 1]]
    limits = (start - _MOST_MARGIN * ramp, end + _MOST_MARGIN * ramp)
    knots = _knots(curve, limits, _FIRST_MARGIN * ramp, step, _FIRST_KNOTS)
    return _motion(curve, knots, np.union1d(knots, curve.times), step, limits)


def refined_motion(
    curve: ValveCurve, limits: tuple[float, float], ramp: float, step: float
) -> MotionBasis:
    """A fine basis, with knots close around the moves of a fitted curve."""
    knots = _knots(curve, limits, max(_MARGIN * ramp, _LEAST_MARGIN * step), step, _MOST_KNOTS)
    return _motion(curve, knots, knots, np.quantile(np.diff(knots), _FAST_QUANTILE), limits)


def rescheduled(excitation: Excitation, times: Floats, values: Floats) -> Excitation:
    """The excitation with an unchecked schedule, since a fitted opening scatters about zero."""
    changed = copy.copy(excitation)
    schedule = tuple(zip(times.tolist(), values.tolist(), strict=True))
    object.__setattr__(changed, excitation.kind, schedule)
    return changed


def _knots(
    curve: ValveCurve, limits: tuple[float, float], margin: float, step: float, most: int
) -> Floats:
    """Knot times: half spread evenly over the time of the moves, and half over the travel."""
    times, interval = np.linspace(*limits, _POINTS, retstep=True)
    values, width = np.interp(times, *curve), 2 * int(margin / interval) + 3
    change = maximum_filter1d(values, width) - minimum_filter1d(values, width)
    moving = change > _STILL * np.ptp(values)
    window = int(_PACE_WIDTH * step / interval) + 1
    pace = np.where(moving, uniform_filter1d(np.abs(np.gradient(values)), window), 0.0)
    path = np.cumsum(moving / moving.sum() + pace / pace.sum())
    first, last = np.flatnonzero(moving)[[0, -1]]
    count = int(np.clip(moving.sum() * interval / (_LEAST_SPACING * step), _LEAST_KNOTS, most))
    shares = np.linspace(path[first], path[last], count + 2)
    return np.interp(shares, path[first : last + 1], times[first : last + 1])


def _motion(
    curve: ValveCurve, knots: Floats, times: Floats, spacing: float, limits: tuple[float, float]
) -> MotionBasis:
    values = np.interp(times, *curve)
    values[[0, -1]] = curve.values[[0, -1]]
    orders, along = np.arange(1, len(knots) - 1)[:, None], np.linspace(0, 1, len(knots))
    modes = np.sin(np.pi * orders * along) / (1 + (orders / _BROAD_MODES) ** 2)
    if values[-1]:  # a shut valve is known to be shut, but any other position is uncertain
        modes = np.vstack([modes, along])
    modes = np.ptp(values) * np.array([np.interp(times, knots, mode) for mode in modes])
    return MotionBasis(ValveCurve(times, values), modes, float(spacing), limits)
