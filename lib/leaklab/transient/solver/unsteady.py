"""Unsteady friction: Vardy and Brown's convolution for smooth pipes, in recursive form.

The loss in a reach weighs each earlier change of flow, `j` steps ago, by exp(-b j) / sqrt(j).
A sum of exponentials stands in for 1 / sqrt(j), so that a few numbers hold a point's history.
"""

import math

import numpy as np
from numba import uint64

from leaklab._arrays import Floats
from leaklab._compiled import borrowing, compiled
from leaklab.transient.solver.grid import Grid
from leaklab.transient.solver.segments import WaveRow
from leaklab.transient.solver.steady import Profile

# The trapezoidal rule in log(s) on 1 / sqrt(j) = ∫ exp(-s j) / sqrt(π s) ds. The end terms also
# stand for all beyond them. Each is averaged over a step, in which the flow changes evenly.
_SPACING = 1.0  # a wider one leaves a ripple that no shorter time step removes
_RATES = [math.exp(_SPACING * power) for power in range(-12, 4)]
_DECAYS = np.array([math.exp(-rate) for rate in _RATES])
_WEIGHTS = np.array([_SPACING * -math.expm1(-rate) / math.sqrt(math.pi * rate) for rate in _RATES])
_WEIGHTS[[0, -1]] /= -math.expm1(-_SPACING / 2)
_TERMS = len(_RATES)
_GAIN, _FADING, _LAST, _LOSS = range(_TERMS, _TERMS + 4)  # the rows after the terms


@compiled
def prepare_unsteady(grid: Grid, row: WaveRow, steady: Profile, step: float) -> Floats:
    """The history of a network at rest. It is empty for steady friction."""
    history = np.zeros((_TERMS + 4, len(row.steady_forward) if grid.unsteady_friction else 0))
    for index in range(len(row.segments) if grid.unsteady_friction else 0):
        segment = row.segments[index]
        area = grid.areas[segment.pipe]
        diameter = math.sqrt(4 / math.pi * area)
        scaled_step = 4 * grid.viscosity * step / (diameter * diameter)
        reynolds = max(abs(steady.flows[segment.point]) / area * diameter / grid.viscosity, 2000.0)
        decay = reynolds ** math.log10(15.29 / reynolds**0.0567) / 12.86
        fading = math.exp(-decay * scaled_step)
        gain = min(grid.unsteady_friction * math.sqrt(scaled_step / math.pi), 0.05)
        for slot in range(uint64(segment.first), uint64(segment.last + 1)):
            history[_FADING, slot], history[_GAIN, slot] = fading, gain
            history[_LAST, slot] = row.steady_forward[slot] - row.steady_backward[slot]
    return history


@borrowing
def apply_unsteady(history: Floats, size: int, forward: Floats, backward: Floats) -> None:
    """Take one step's unsteady loss from the waves in the first `size` slots."""
    gains, fading, last, losses = history[_GAIN], history[_FADING], history[_LAST], history[_LOSS]
    for slot in range(uint64(size)):
        last[slot] = forward[slot] - backward[slot] - last[slot]  # for now, the change
        losses[slot] = 0.0
    for term in range(_TERMS):
        memory, decay, weight = history[term], _DECAYS[term], _WEIGHTS[term]
        for slot in range(uint64(size)):
            # The tiny constant keeps a fading memory from turning subnormal, which is slow.
            memory[slot] = memory[slot] * decay * fading[slot] + weight * last[slot] + 1e-100
            losses[slot] += memory[slot]
    for slot in range(uint64(size)):
        last[slot] = forward[slot] - backward[slot]
        forward[slot] -= gains[slot] * losses[slot]
        backward[slot] += gains[slot] * losses[slot]
