"""The parameters of a fault, chosen so that a trace depends on them nearly linearly."""

import math
from typing import NamedTuple

import numpy as np

from leaklab.arrays import Floats
from leaklab.transient.description import SLOWEST_WAVE, Fault
from leaklab.transient.model import TransientModel
from leaklab.transient.solver.layout import BLOCKAGE, DETERIORATION, LEAK

CENTRE, STRENGTH, EXTENT, NARROWING = range(4)  # indices into a fault's values
_MOST_NARROWING = 9.0  # times a reach's length, which leaves a tenth of the bore
_MOST_STRENGTH = 12.0  # times a reach's length, which leaves a fifth of the wave speed
_BLOCKAGE_RANGE = (1e-4, 1e6)  # of a blockage's strength, times the square of the bore
# The steps of finite differences. Those of a position or a length are in grid reaches.
_RELATIVE_STEP = 0.02  # of a strength
_CENTRE_STEP, _EXTENT_STEP = 0.25, 0.5  # of a leak's or a reach's centre, and of a reach's length
_BLOCKAGE_STEP = 0.7  # of a blockage's position
_END_STEP = 1.5  # likewise at a pipe's end, whose last grid reach may be twice as long
# Nobody would have overlooked a fault beyond these, so it is never a suspect.
_LARGEST_LEAK = 0.05  # CdA over the bore
_LEAST_OPEN = 0.02  # a blockage's CdA over the bore
_SLOWEST = 0.25  # a reach's wave speed, or bore, over its pipe's


class FaultValues(NamedTuple):
    """A fault's kind, its link's index, and the values that are fitted.

    The values are its centre in m and its strength, which is CdA for a leak and 1 / CdA² for a
    blockage. For a deteriorated reach, the strength is half the length of sound pipe that would
    store as much extra water, which a trace determines far better than the length or the wave
    speed. A reach's third value is its length in m. One with a bore of its own has a fourth, the
    narrowing: the length of sound pipe that would add as much inertia.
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
            speed = max(wave_speed / (1 + self.delay / self.values[EXTENT]), SLOWEST_WAVE)
            length = self.values[EXTENT]
            area = np.pi / 4 * diameter**2 / (1 + self.narrowing / length) if self.narrowing else 0
            return [self.kind, self.pipe, self.start, speed, length, area]
        size = strength**-0.5 if self.kind == BLOCKAGE else strength
        return [self.kind, self.pipe, self.start, size, 0, 0]

    def limits(self, model: TransientModel) -> tuple[Floats, Floats]:
        """The lower and upper bounds of each value, with the others as they are."""
        length = model.network.lengths[self.pipe]
        area = np.pi / 4 * model.network.diameters[self.pipe] ** 2
        if self.kind == LEAK:
            return np.array([0, 1e-9 * area]), np.array([length, area])
        if self.kind == BLOCKAGE:
            weakest, strongest = _BLOCKAGE_RANGE
            return np.array([0, weakest / area**2]), np.array([length, strongest / area**2])
        least = min(reach_length(model, self.pipe), length)
        extent = min(max(self.values[EXTENT], least), length)
        narrowing = min(max(self.narrowing, 0.0), _MOST_NARROWING * extent)
        weakest = 1e-6 - extent * narrowing / (extent + narrowing) / 2  # as fast as the pipe
        low = [extent / 2, weakest, least, 0]
        high = [length - extent / 2, _MOST_STRENGTH * extent, length, _MOST_NARROWING * extent]
        return np.array(low[: len(self.values)]), np.array(high[: len(self.values)])

    def to_bounds(self, model: TransientModel) -> Floats:
        """How far each value may fall (first row) and rise."""
        low, high = self.limits(model)
        return np.array([self.values - low, high - self.values]).clip(0)

    def moved(self, model: TransientModel, change: Floats | float = 0.0) -> "FaultValues":
        """With `change` added to the values, as far as the limits allow."""
        values = np.add(self.values, change)
        limits = self._replace(values=tuple(values)).limits(model)
        return self._replace(values=tuple(values.clip(*limits).tolist()))

    def stepped(self, model: TransientModel, change: Floats) -> "FaultValues":
        """As `moved`, but a reach at most halves or doubles: a very short one cannot grow back."""
        if self.kind == DETERIORATION:
            change, extent = change.copy(), self.values[EXTENT]
            change[EXTENT] = np.clip(change[EXTENT], -extent / 2, extent)
        return self.moved(model, change)

    def steps(self, model: TransientModel) -> Floats:
        """The steps for finite differences. They span the grid's kinks, and stay in the pipe."""
        reach, strength = reach_length(model, self.pipe), self.values[STRENGTH]
        inwards = 1 if self.values[CENTRE] < model.network.lengths[self.pipe] / 2 else -1
        if self.kind == DETERIORATION:
            step = _RELATIVE_STEP * max(abs(strength), self.narrowing, 1e-6)
            steps = [inwards * reach * _CENTRE_STEP, step, -reach * _EXTENT_STEP, step]
            return np.array(steps[: len(self.values)])
        if self.kind == LEAK:
            stride = _CENTRE_STEP
        elif self.to_bounds(model)[:, CENTRE].min() < reach:
            stride = _END_STEP  # a move within the last grid reach changes nothing
        else:
            stride = _BLOCKAGE_STEP
        return np.array([inwards * reach * stride, _RELATIVE_STEP * strength])


def fault_values(model: TransientModel, fault: Fault) -> FaultValues:
    """The parameters of a fault that a test lists."""
    kind, pipe, position, size, length, area = model.encode([fault])[0].tolist()
    if kind == DETERIORATION:
        open_share = area / (np.pi / 4 * model.network.diameters[int(pipe)] ** 2) or 1.0
        strength = length * (open_share * (model.wave_speeds[int(pipe)] / size) ** 2 - 1) / 2
        narrowing = (length * (1 / open_share - 1),) if area else ()
        return FaultValues(
            DETERIORATION, int(pipe), (position + length / 2, strength, length, *narrowing)
        )
    return FaultValues(int(kind), int(pipe), (position, size**-2 if kind == BLOCKAGE else size))


def is_plausible(model: TransientModel, fault: FaultValues) -> bool:
    """False for a fault too large to have been overlooked, which a poor fit may try."""
    area, strength = np.pi / 4 * model.network.diameters[fault.pipe] ** 2, fault.values[STRENGTH]
    if fault.kind == LEAK:
        return bool(strength <= _LARGEST_LEAK * area)
    if fault.kind == BLOCKAGE:
        return bool(strength**-0.5 >= _LEAST_OPEN * area)
    return max(fault.delay, fault.narrowing) <= (1 / _SLOWEST - 1) * fault.values[EXTENT]


def reach_length(model: TransientModel, pipe: int) -> float:
    """The distance in m between two grid points of a link."""
    reaches = model.grid.reaches[model.grid.link_of[pipe]]
    return float(model.network.lengths[pipe] / max(reaches, 1))
