"""Unsteady friction: Vardy and Brown's convolution for smooth pipes, in recursive form.

The loss in a reach weighs each earlier change of flow, `j` steps ago, by exp(-b j) / sqrt(j).
A sum of exponentials stands in for 1 / sqrt(j), so that a few numbers hold a point's history.
"""

import math

import numpy as np

from leaklab._arrays import Floats
from leaklab._compiled import borrowing, compiled
from leaklab.transient.solver.grid import Grid
from leaklab.transient.solver.layout import Layout
from leaklab.transient.solver.start import Start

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
def prepare_unsteady(grid: Grid, layout: Layout, start: Start, step: float) -> Floats:
    """The history of a network at rest. It is empty for steady friction."""
    flows, frictions = start.profile[1], start.frictions
    history = np.zeros((_TERMS + 4, len(flows) if grid.unsteady_friction else 0))
    for pipe in range(grid.n_pipes if grid.unsteady_friction else 0):
        diameter = math.sqrt(4 / math.pi * grid.areas[pipe])
        scaled_step = 4 * grid.viscosity * step / diameter**2
        for point in range(layout.starts[pipe], layout.starts[pipe + 1]):
            reynolds = max(abs(flows[point]) / grid.areas[pipe] * diameter / grid.viscosity, 2000.0)
            decay = reynolds ** math.log10(15.29 / reynolds**0.0567) / 12.86
            history[_FADING, point] = math.exp(-decay * scaled_step)
            if frictions[point] > 0:  # not at a joint, where the two sides differ
                gain = grid.unsteady_friction * math.sqrt(scaled_step / math.pi)
                history[_GAIN, point] = min(gain, 0.05)
    return history


@borrowing
def apply_unsteady(history: Floats, forward: Floats, backward: Floats, at_rest: bool) -> None:
    """Take one step's unsteady loss from the waves."""
    gains, fading, last, losses = history[_GAIN], history[_FADING], history[_LAST], history[_LOSS]
    for point in range(len(gains)):
        difference = forward[point] - backward[point]
        last[point] = 0.0 if at_rest else difference - last[point]  # for now, the change
        losses[point] = 0.0
    for term in range(_TERMS):
        memory, decay, weight = history[term], _DECAYS[term], _WEIGHTS[term]
        for point in range(len(gains)):
            # The tiny constant keeps a fading memory from turning subnormal, which is slow.
            memory[point] = memory[point] * decay * fading[point] + weight * last[point] + 1e-100
            losses[point] += memory[point]
    for point in range(len(gains)):
        last[point] = forward[point] - backward[point]
        forward[point] -= gains[point] * losses[point]
        backward[point] += gains[point] * losses[point]
