"""The valve's motion as a free curve: knots where it moves, and a prior that favours smoothness.

The creep of plastic walls as values to fit: a ladder of retardation times for each material.

A fault in the numbers on which a trace depends most nearly linearly.
"""

import copy
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d

from leaklab.arrays import Floats, Integers
from leaklab.transient.description import Excitation, Fault
from leaklab.transient.model import TransientModel
from leaklab.transient.solver.grid import Grid
from leaklab.transient.solver.layout import BLOCKAGE, DETERIORATION, LEAK
from leaklab.transient.walls import walls_by_link

CENTRE, STRENGTH, EXTENT, NARROWING = range(4)
_MOST_NARROWING = 9.0  # times a reach's length: a tenth of the bore
_MOST_STRENGTH = 12.0  # times a reach's length: a fifth of the sound wave speed
_LARGEST_LEAK, _LEAST_OPEN, _SLOWEST = 0.05, 0.02, 0.25  # of the bore, twice, and of the speed


class Guess(NamedTuple):
    """A fault's kind, its link's index, and its centre in m, strength and (if any) length in m.

    The strength is CdA for a leak, and 1 / CdA² for a blockage. For a deterioration it is half
    the length of sound pipe that would store as much more water: a trace gives that far better
    than it gives the length or the speed. A reach with a bore of its own has a fourth value: the
    length of sound pipe that would add as much inertia.
    """

    kind: int
    pipe: int
    values: tuple[float, ...]

    @property
    def start(self) -> float:
        """The near end, in m along the pipe."""
        return self.values[CENTRE] - (self.values[EXTENT] / 2 if self.kind == DETERIORATION else 0)

    @property
    def delay(self) -> float:
        """The length in m of sound pipe that would hold a wave up as long as this fault does."""
        if self.kind != DETERIORATION:
            return 0.0
        _, strength, length = self.values[:NARROWING]
        squared = (length + self.narrowing) * (length + 2 * strength)
        return max(math.sqrt(max(squared, 0.0)) - length, 1e-9)

    @property
    def narrowing(self) -> float:
        """The fourth value, or 0."""
        return sum(self.values[NARROWING:])

    def row(self, wave_speed: float, diameter: float) -> list[float]:
        """As the solver takes it, in a pipe with this wave speed and diameter."""
        strength = self.values[STRENGTH]
        if self.kind == DETERIORATION:
            speed = max(wave_speed / (1 + self.delay / self.values[EXTENT]), 10.0)
            length = self.values[EXTENT]
            area = np.pi / 4 * diameter**2 / (1 + self.narrowing / length) if self.narrowing else 0
            return [self.kind, self.pipe, self.start, speed, length, area]
        size = strength**-0.5 if self.kind == BLOCKAGE else strength
        return [self.kind, self.pipe, self.start, size, 0, 0]

    def limits(self, model: TransientModel) -> tuple[Floats, Floats]:
        """The least and the most of each value, with the others as they are."""
        length = model.network.lengths[self.pipe]
        area = np.pi / 4 * model.network.diameters[self.pipe] ** 2
        if self.kind == LEAK:
            return np.array([0, 1e-9 * area]), np.array([length, area])
        if self.kind == BLOCKAGE:
            return np.array([0, 1e-4 / area**2]), np.array([length, 1e6 / area**2])
        least = min(reach_length(model, self.pipe), length)
        extent = min(max(self.values[EXTENT], least), length)
        narrowing = min(max(self.narrowing, 0.0), _MOST_NARROWING * extent)
        weakest = 1e-6 - extent * narrowing / (extent + narrowing) / 2  # as fast as the pipe
        low = [extent / 2, weakest, least, 0]
        high = [length - extent / 2, _MOST_STRENGTH * extent, length, _MOST_NARROWING * extent]
        return np.array(low[: len(self.values)]), np.array(high[: len(self.values)])

    def room(self, model: TransientModel) -> Floats:
        """How far each value may fall (first row) and rise."""
        low, high = self.limits(model)
        return np.array([self.values - low, high - self.values]).clip(0)

    def moved(self, model: TransientModel, change: Floats | float = 0.0) -> "Guess":
        """With `change` added to the values, as far as the limits allow."""
        values = np.add(self.values, change)
        limits = self._replace(values=tuple(values)).limits(model)
        return self._replace(values=tuple(values.clip(*limits).tolist()))

    def stepped(self, model: TransientModel, change: Floats) -> "Guess":
        """As `moved`, but a reach at most halves or doubles: a very short one cannot grow back."""
        if self.kind == DETERIORATION:
            change, extent = change.copy(), self.values[EXTENT]
            change[EXTENT] = np.clip(change[EXTENT], -extent / 2, extent)
        return self.moved(model, change)

    def steps(self, model: TransientModel) -> Floats:
        """Finite differences that see past the grid's kinks, and stay in the pipe."""
        reach, strength = reach_length(model, self.pipe), self.values[STRENGTH]
        inwards = 1 if self.values[CENTRE] < model.network.lengths[self.pipe] / 2 else -1
        if self.kind == DETERIORATION:
            step = 0.02 * max(abs(strength), self.narrowing, 1e-6)
            return np.array([inwards * reach / 4, step, -reach / 2, step][: len(self.values)])
        # Within the last reach of a pipe, which may be twice as long, a blockage does not move.
        stride = (
            1 / 4 if self.kind == LEAK else 1.5 if self.room(model)[:, 0].min() < reach else 0.7
        )
        return np.array([inwards * reach * stride, 0.02 * strength])


def guess_of(model: TransientModel, fault: Fault) -> Guess:
    """A fault in a pipe, in these numbers."""
    kind, pipe, position, size, length, area = model.encode([fault])[0].tolist()
    if kind == DETERIORATION:
        opening = area / (np.pi / 4 * model.network.diameters[int(pipe)] ** 2) or 1.0
        strength = length * (opening * (model.wave_speeds[int(pipe)] / size) ** 2 - 1) / 2
        narrowing = (length * (1 / opening - 1),) if area else ()
        return Guess(
            DETERIORATION, int(pipe), (position + length / 2, strength, length, *narrowing)
        )
    return Guess(int(kind), int(pipe), (position, size**-2 if kind == BLOCKAGE else size))


def is_plausible(model: TransientModel, guess: Guess) -> bool:
    """A poor fit tries faults that nobody could have overlooked, in places where they do little."""
    area, strength = np.pi / 4 * model.network.diameters[guess.pipe] ** 2, guess.values[STRENGTH]
    if guess.kind == LEAK:
        return bool(strength <= _LARGEST_LEAK * area)
    if guess.kind == BLOCKAGE:
        return bool(strength**-0.5 >= _LEAST_OPEN * area)
    return max(guess.delay, guess.narrowing) <= (1 / _SLOWEST - 1) * guess.values[EXTENT]


def reach_length(model: TransientModel, pipe: int) -> float:
    """The distance in m between two grid points of a link."""
    reaches = model.grid.reaches[model.grid.link_of[pipe]]
    return float(model.network.lengths[pipe] / max(reaches, 1))


_SLOW = 700.0  # m/s; a pipe with slower waves is most likely plastic
_RUNG, _MOST_RUNGS = 2.4, 10  # the ratio of two retardation times; any between is a blend of them
# Creep is counted as a share of the pipe's instantaneous give, 1 / a².
_USUAL, _LEAST_DOUBTED = 0.45, 0.1


class Creep:
    """A value for each material and retardation time, added to what the test states.

    Values may be negative, since a blend of signs imitates a time between two rungs far better.
    The last material stands for the walls that the test leaves unnamed, if any may be plastic.
    """

    def __init__(self, model: TransientModel, carriers: Integers, ramp: float) -> None:
        grid, walls = model.grid, walls_by_link(model.network, model.test.walls or {})
        shortest = max(ramp / 16, grid.time_step / 2)
        longest = max(model.test.duration / 1.5, _RUNG * shortest)
        count = min(int(np.ceil(np.log(longest / shortest) / np.log(_RUNG))) + 1, _MOST_RUNGS)
        self.times = np.geomspace(shortest, longest, count)
        frequencies = np.append(10 / shortest, 1 / self.times[1 : count // 2])
        phases = np.outer(self.times, frequencies)
        self._losses = phases / (1 + phases**2)  # (rungs, frequencies)
        named: dict[str, list[int]] = {}
        for pipe in carriers.tolist():
            if grid.creep[grid.link_of[pipe]].any():
                named.setdefault(walls[pipe].material or "stated", []).append(pipe)
        unnamed = np.array([pipe for pipe in carriers if pipe not in walls], int)
        slow = unnamed[model.wave_speeds[unnamed] < _SLOW]
        self.is_likely = bool(len(slow))  # that unnamed walls creep
        self.pipes = {name: np.array(pipes) for name, pipes in named.items()}
        if len(unnamed):
            self.pipes["unnamed"] = slow if len(slow) else unnamed

        rungs = np.log(self.times)
        blends = [np.interp(np.log(grid.creep_times), rungs, unit) for unit in np.eye(count)]
        self._stated = np.stack([(blend * grid.creep).sum(axis=1) for blend in blends], axis=1)
        self._links = [grid.link_of[pipes] for pipes in self.pipes.values()]
        self._give = np.where(grid.reaches > 0, grid.wave_speeds, 1.0)[:, None] ** -2
        shares = [(self._stated / self._give)[links].mean(axis=0) for links in self._links]
        self.stated = np.ravel(shares)
        self.is_unnamed = np.repeat([name == "unnamed" for name in self.pipes], count).astype(bool)
        totals = np.repeat([max(share.sum(), _LEAST_DOUBTED) for share in shares], count)
        self.scales = np.where(self.is_unnamed, _USUAL, totals)
        # The first alignment also tries this: less creep where it is stated, and some where not.
        self.other_start = np.where(self.is_unnamed, _USUAL / count, -0.7 * self.stated)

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
            creep[links] += change * self._give[links]
        # No blend may feed the fast waves, which would soon swamp a run.
        lacking = np.maximum(-creep @ self._losses, 0) / self._losses.diagonal()
        creep[:, : lacking.shape[1]] += lacking
        return grid._replace(creep=creep, creep_times=np.tile(self.times, (len(creep), 1)))


_FIRST_KNOTS, _MOST_KNOTS, _LEAST_KNOTS = 24, 60, 6
_FIRST_MARGIN, _MARGIN, _MOST_MARGIN = 0.75, 0.2, 1.5  # ramps, before and after each move
_STILL = 0.003  # of the travel: a curve that changes by less within the margin gets no knots
_BROAD_MODES = 4  # beyond them the prior falls as the square, as the modes of a corner do
_SHARES = np.linspace(0.05, 0.95, 19)  # of the travel
_POINTS = 4000


class Curve(NamedTuple):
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
class Motion:
    """A curve, and the ways in which it may bend."""

    mean: Curve
    modes: Floats  # (modes, times): what a correction of 1 adds
    spacing: float  # s between the knots, where the valve is fast
    limits: tuple[float, float]  # s; the knots never leave them

    def bent(self, corrections: Floats) -> Curve:
        return Curve(self.mean.times, self.mean.values + corrections @ self.modes)


def first_motion(curve: Curve, ramp: float, step: float) -> Motion:
    """A few knots, far around a schedule that keeps its own corners."""
    moves = np.flatnonzero(np.diff(curve.values))
    start, end = curve.times[[moves[0], moves[-1] + 1]]
    limits = (start - _MOST_MARGIN * ramp, end + _MOST_MARGIN * ramp)
    knots = _knots(curve, limits, _FIRST_MARGIN * ramp, step, _FIRST_KNOTS)
    return _motion(curve, knots, np.union1d(knots, curve.times), step, limits)


def refined_motion(curve: Curve, limits: tuple[float, float], ramp: float, step: float) -> Motion:
    """More knots, close around where a learned curve moves."""
    knots = _knots(curve, limits, max(_MARGIN * ramp, 3 * step), step, _MOST_KNOTS)
    return _motion(curve, knots, knots, np.quantile(np.diff(knots), 0.3), limits)


def rescheduled(excitation: Excitation, times: Floats, values: Floats) -> Excitation:
    """With a schedule that is not checked: a fitted opening scatters about zero once it is shut."""
    changed = copy.copy(excitation)
    schedule = tuple(zip(times.tolist(), values.tolist(), strict=True))
    object.__setattr__(changed, excitation.kind, schedule)
    return changed


def _knots(
    curve: Curve, limits: tuple[float, float], margin: float, step: float, most: int
) -> Floats:
    """Half of them are spread evenly over the time of the moves, and half over the travel."""
    times, interval = np.linspace(*limits, _POINTS, retstep=True)
    values, width = np.interp(times, *curve), 2 * int(margin / interval) + 3
    change = maximum_filter1d(values, width) - minimum_filter1d(values, width)
    moving = change > _STILL * np.ptp(values)
    pace = uniform_filter1d(np.abs(np.gradient(values)), int(6 * step / interval) + 1) * moving
    path = np.cumsum(moving / moving.sum() + pace / pace.sum())
    first, last = np.flatnonzero(moving)[[0, -1]]
    count = int(np.clip(moving.sum() * interval / (1.5 * step), _LEAST_KNOTS, most))
    shares = np.linspace(path[first], path[last], count + 2)
    return np.interp(shares, path[first : last + 1], times[first : last + 1])


def _motion(
    curve: Curve, knots: Floats, times: Floats, spacing: float, limits: tuple[float, float]
) -> Motion:
    values = np.interp(times, *curve)
    values[[0, -1]] = curve.values[[0, -1]]
    orders, along = np.arange(1, len(knots) - 1)[:, None], np.linspace(0, 1, len(knots))
    modes = np.sin(np.pi * orders * along) / (1 + (orders / _BROAD_MODES) ** 2)
    if values[-1]:  # a shut valve is known to be shut, but any other position is a guess
        modes = np.vstack([modes, along])
    modes = np.ptp(values) * np.array([np.interp(times, knots, mode) for mode in modes])
    return Motion(Curve(times, values), modes, float(spacing), limits)
