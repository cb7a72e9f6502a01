"""What the wall takes from a wave: Kelvin-Voigt creep, and Vardy and Brown's unsteady friction.

A creeping wall stores water, which is a small outflow (a *draw*) at each grid point. It is solved
with the point's head by the trapezoidal rule along the characteristics, which is of second order
and stable at any step. An element is integrated exactly for a head that is linear within a step.
It draws `memory + gain × head` from the waves that arrive at a point, and as much again from those
that leave. A head is here the sum of a slot's two waves.

Unsteady friction in a smooth pipe weighs the change of flow j steps ago by exp(-b j) / sqrt(j).
A sum of exponentials stands in for 1 / sqrt(j), so that a few numbers hold a point's history.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import uint64

from leaklab.arrays import Floats
from leaklab.compiled import borrowing, compiled, inlined
from leaklab.network.model import GRAVITY
from leaklab.transient.solver.grid import Grid
from leaklab.transient.solver.layout import Layout
from leaklab.transient.solver.moc import WaveRow
from leaklab.transient.solver.steady import Profile

_TOGETHER = 3  # elements that yield in one pass; each further one takes a pass of its own

# The trapezoidal rule in log(s) on 1 / sqrt(j) = ∫ exp(-s j) / sqrt(π s) ds. The end terms also
# stand for all beyond them. Each is averaged over a step, in which the flow changes evenly.
_SPACING = 1.0  # a wider one leaves a ripple that no shorter time step removes
_RATES = [math.exp(_SPACING * power) for power in range(-12, 4)]
_DECAYS = np.array([math.exp(-rate) for rate in _RATES])
_WEIGHTS = np.array([_SPACING * -math.expm1(-rate) / math.sqrt(math.pi * rate) for rate in _RATES])
_WEIGHTS[[0, -1]] /= -math.expm1(-_SPACING / 2)
_TERMS = len(_RATES)
_GAIN, _FADING, _LAST, _LOSS = range(_TERMS, _TERMS + 4)  # the rows after the terms
_LEAST_REYNOLDS = 2000.0  # Vardy and Brown's weights are for turbulent flow
_MOST_GAIN = 0.05  # caps the unsteady loss of one step


class CreepState(NamedTuple):
    """The walls' coefficients and their past. It has no segments if no wall creeps."""

    visible: bool  # inner points show their heads between two steps, which takes another pass
    decays: Floats  # (segments, elements): what a step leaves of a draw
    gains: Floats  # likewise
    softness: Floats  # by segment: the sum of its gains
    memories: Floats  # (elements, slots)
    further: Floats  # by slot: the sum of the further elements' memories
    heads: Floats  # by slot, for those elements


@compiled
def prepare_creep(
    grid: Grid, layout: Layout, row: WaveRow, speed_factor: float, visible: bool
) -> CreepState:
    """Walls at rest. What yields at the segments' ends within a step is added to `row.nodes`."""
    elements, nodes, step = grid.creep.shape[1], row.nodes, grid.time_step / speed_factor
    count, size = (len(row.segments), len(row.steady_plus)) if elements else (0, 0)
    width = max(elements, _TOGETHER)
    decays, gains = np.zeros((count, width)), np.zeros((count, width))
    softness, memories, further = np.zeros(count), np.zeros((width, size)), np.zeros(size)
    for index in range(count):
        segment = row.segments[index]
        pipe, reaches = segment.pipe, np.int64(segment.last) - np.int64(segment.first)
        metres = layout.positions[segment.point + reaches] - layout.positions[segment.point]
        # The square of the wave speed, in a form that holds for a reach of any length and bore.
        stretch = metres / reaches * grid.reaches[pipe] / grid.lengths[pipe]
        squared = grid.wave_speeds[pipe] * speed_factor * stretch
        squared *= segment.impedance * GRAVITY * grid.areas[pipe]
        for element in range(elements):
            decay = math.exp(-step / grid.creep_times[pipe, element])
            gain = squared * grid.creep[pipe, element] * (1 - decay) / 2
            decays[index, element], gains[index, element] = decay, gain
            softness[index] += gain
            for slot in range(uint64(segment.first), uint64(segment.last + 1)):
                memory = -gain * (row.steady_plus[slot] + row.steady_minus[slot])
                memories[element, slot] = memory
                if element >= _TOGETHER:
                    further[slot] += memory
        for node in (segment.first_node, segment.last_node):
            nodes.admittances[node] += softness[index] / segment.impedance
            nodes.resting[node] += softness[index] / segment.impedance * nodes.heads[node]
            nodes.impedances[node] = 1 / nodes.admittances[node]
            nodes.supplies[node] = nodes.resting[node]
    return CreepState(visible, decays, gains, softness, memories, further, np.zeros(size))


@inlined
def creep_on_leaving(
    creep: CreepState, row: WaveRow, count: int, c_plus: Floats, c_minus: Floats
) -> None:
    """Take the draw from the waves that leave each inner point, and let the elements yield."""
    memories, decays, gains, heads = creep.memories, creep.decays, creep.gains, creep.heads
    for index in range(count):
        if creep.softness[index] == 0:
            continue
        segment = row.segments[index]
        first, last = np.int64(segment.first), np.int64(segment.last)
        if len(memories) > _TOGETHER:
            _creep_inside(creep, index, first, last, c_plus, c_minus, np.bool_(True))
        else:
            _creep_inside(creep, index, first, last, c_plus, c_minus, np.bool_(False))
        for slot, node in ((first, segment.first_node), (last, segment.last_node)):
            heads[slot], creep.further[slot] = 2 * segment.scale * row.nodes.heads[node], 0.0
            for element in range(_TOGETHER):
                decay, gain = decays[index, element], gains[index, element]
                memory = memories[element, slot]
                memories[element, slot] = _next_memory(memory, decay, gain, heads[slot])
        for element in range(_TOGETHER, len(memories)):
            own, decay, gain = memories[element], decays[index, element], gains[index, element]
            for place in range(uint64(first), uint64(last + 1)):
                memory = _next_memory(own[place], decay, gain, heads[place])
                own[place] = memory
                creep.further[place] += memory


@inlined
def _creep_inside(
    creep: CreepState,
    index: int,
    first: int,
    last: int,
    c_plus: Floats,
    c_minus: Floats,
    more: bool,
) -> None:
    """The hot loop, over a segment's inner points. `more` says that there are further elements."""
    one, two, three = creep.memories[0], creep.memories[1], creep.memories[2]
    decay1, decay2, decay3 = creep.decays[index, 0], creep.decays[index, 1], creep.decays[index, 2]
    gain1, gain2, gain3 = creep.gains[index, 0], creep.gains[index, 1], creep.gains[index, 2]
    softness = creep.softness[index]
    # Unless it was taken on arrival, the first draw is still to be found and taken.
    owed, share = (0.0, 0.5) if creep.visible else (1 / (1 + softness), 1.0)
    for slot in range(uint64(first + 1), uint64(last)):
        plus, minus = c_plus[slot], c_minus[slot]
        memory1, memory2, memory3 = one[slot], two[slot], three[slot]
        memory = memory1 + memory2 + memory3
        if more:
            memory += creep.further[slot]
        head = plus + minus - owed * (memory + softness * (plus + minus))
        draw = share * (memory + softness * head)
        c_plus[slot], c_minus[slot] = plus - draw, minus - draw
        one[slot] = _next_memory(memory1, decay1, gain1, head)
        two[slot] = _next_memory(memory2, decay2, gain2, head)
        three[slot] = _next_memory(memory3, decay3, gain3, head)
        if more:
            creep.heads[slot], creep.further[slot] = head, 0.0


@inlined
def _next_memory(memory: float, decay: float, gain: float, head: float) -> float:
    return decay * memory + (decay - 1) * gain * head


@inlined
def creep_on_arriving(
    creep: CreepState, row: WaveRow, count: int, c_plus: Floats, c_minus: Floats
) -> None:
    """Take the draw from the nodes' supplies and, if they are visible, from the inner points."""
    one, two, three = creep.memories[0], creep.memories[1], creep.memories[2]
    for index in range(count):
        segment, softness = row.segments[index], creep.softness[index]
        if softness == 0:
            continue
        first, last, share = uint64(segment.first), uint64(segment.last), 0.5 / (1 + softness)
        for slot in range(first + uint64(1), last if creep.visible else first):
            memory = one[slot] + two[slot] + three[slot] + creep.further[slot]
            draw = share * (memory + softness * (c_plus[slot] + c_minus[slot]))
            c_plus[slot] -= draw
            c_minus[slot] -= draw
        for slot, node in ((first, segment.first_node), (last, segment.last_node)):
            memory = one[slot] + two[slot] + three[slot] + creep.further[slot]
            memory += softness * (row.steady_plus[slot] + row.steady_minus[slot])
            row.nodes.supplies[node] -= memory * segment.weight / 2


@compiled
def prepare_unsteady(grid: Grid, row: WaveRow, steady: Profile, step: float) -> Floats:
    """The history of a network at rest. It is empty for steady friction."""
    if not grid.unsteady_friction:
        return np.zeros((_TERMS + 4, 0))
    history = np.zeros((_TERMS + 4, len(row.steady_plus)))
    for index in range(len(row.segments)):
        segment = row.segments[index]
        area = grid.areas[segment.pipe]
        diameter = math.sqrt(4 / math.pi * area)
        scaled_step = 4 * grid.viscosity * step / (diameter * diameter)
        reynolds = max(
            abs(steady.flows[segment.point]) / area * diameter / grid.viscosity, _LEAST_REYNOLDS
        )
        decay = reynolds ** math.log10(15.29 / reynolds**0.0567) / 12.86  # their B*
        fading = math.exp(-decay * scaled_step)
        gain = min(grid.unsteady_friction * math.sqrt(scaled_step / math.pi), _MOST_GAIN)
        for slot in range(uint64(segment.first), uint64(segment.last + 1)):
            history[_FADING, slot], history[_GAIN, slot] = fading, gain
            history[_LAST, slot] = row.steady_plus[slot] - row.steady_minus[slot]
    return history


@borrowing
def apply_unsteady(history: Floats, size: int, c_plus: Floats, c_minus: Floats) -> None:
    """Take one step's unsteady loss from the waves in the first `size` slots."""
    gains, fading, last, losses = history[_GAIN], history[_FADING], history[_LAST], history[_LOSS]
    for slot in range(uint64(size)):
        last[slot] = c_plus[slot] - c_minus[slot] - last[slot]  # for now, the change
        losses[slot] = 0.0
    for term in range(_TERMS):
        memory, decay, weight = history[term], _DECAYS[term], _WEIGHTS[term]
        for slot in range(uint64(size)):
            # The tiny constant keeps a fading memory from turning subnormal, which is slow.
            memory[slot] = memory[slot] * decay * fading[slot] + weight * last[slot] + 1e-100
            losses[slot] += memory[slot]
    for slot in range(uint64(size)):
        last[slot] = c_plus[slot] - c_minus[slot]
        c_plus[slot] -= gains[slot] * losses[slot]
        c_minus[slot] += gains[slot] * losses[slot]
