"""The two travelling waves, and what happens to them in one step.

Without friction each wave moves one slot a step, unchanged. So the waves stay where they are in
memory and the row slides over them, one way for each. A step is one pass that takes off friction,
in place and over all segments at once, and some work at nodes and blockages.

The functions take `forward` and `backward` as views that begin at the row's first slot. `count` is
the number of segments that are being computed, and `size` the number of their slots.
"""

import math

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from leaklab._arrays import Floats
from leaklab._compiled import compiled, inlined
from leaklab.transient.solver.segments import Nodes, WaveRow

SLIDE = 256  # steps before the waves are moved back in their buffers
_LINE = 8  # numbers in a cache line
_BLOCK = 32  # numbers that the widest vector loop takes at a time
# Friction never takes a wave beyond the range of those in its segment. So while all that entered
# are below this, their difference is well below the 0.5 at which friction would stop the flow.
GENTLE = 0.1


@compiled
def new_buffer(size: int) -> Floats:
    """Room for one wave to slide in, with a margin on either side."""
    return np.zeros(size + SLIDE + 2 * _LINE + _BLOCK)


@inlined
def views(ahead: Floats, behind: Floats, slid: int) -> tuple[Floats, Floats]:
    """The forward and the backward wave in their buffers, after the row has slid so far."""
    return ahead[uint64(_LINE + SLIDE - slid) :], behind[uint64(_LINE + slid) :]


@inlined
def rewind(ahead: Floats, behind: Floats, size: int) -> None:
    """Move the waves back to where they began, once the row has slid as far as it can."""
    for slot in range(size):
        ahead[uint64(_LINE + size - 1 - slot + SLIDE)] = ahead[uint64(_LINE + size - 1 - slot)]
        behind[uint64(_LINE + slot)] = behind[uint64(_LINE + slot + SLIDE)]


@inlined
def wake(row: WaveRow, index: int, forward: Floats, backward: Floats) -> float:
    """Begin to compute a segment that has been at rest. Returns the size of its largest wave."""
    segment, nodes, peak = row.segments[index], row.nodes, 0.0
    for slot in range(uint64(segment.first), uint64(segment.last + 1)):
        forward[slot], backward[slot] = row.steady_forward[slot], row.steady_backward[slot]
        peak = max(peak, abs(forward[slot]) + abs(backward[slot]))
    first, last = segment.first_node, segment.last_node
    nodes.resting[first] -= backward[segment.first] * segment.weight
    nodes.resting[last] -= forward[segment.last] * segment.weight
    nodes.supplies[first], nodes.supplies[last] = nodes.resting[first], nodes.resting[last]
    return peak


@inlined
def take_friction(ahead: Floats, behind: Floats, size: int, slid: int, gentle: bool) -> None:
    """The hot loop. If the waves are `gentle`, a shorter one gives the same bits.

    It starts early, on a cache line, and ends late, after whole vectors; nothing reads what it
    leaves there. Unsigned indices spare the test for negative ones.
    """
    early = (np.int64(ahead.ctypes.data) // 8 + SLIDE - slid) % _LINE
    forward = ahead[uint64(_LINE - early + SLIDE - slid) :]
    backward = behind[uint64(_LINE - early + slid) :]
    slots = uint64((size + early + _BLOCK - 1) // _BLOCK * _BLOCK)
    if gentle:
        for slot in range(slots):
            plus, minus = forward[slot], backward[slot]
            loss = (plus - minus) * abs(plus - minus)
            forward[slot], backward[slot] = plus - loss, minus + loss
    else:
        for slot in range(slots):
            plus, minus = forward[slot], backward[slot]
            # Friction can stop a flow but never reverse it; that keeps any step stable.
            loss = (plus - minus) * min(abs(plus - minus), 0.5)
            forward[slot], backward[slot] = plus - loss, minus + loss


@inlined
def cross_blockages(
    blockages: NDArray[np.void], size: int, forward: Floats, backward: Floats
) -> None:
    """The two waves meet in the middle of a blocked reach, each already less all its friction."""
    for index in range(uint64(len(blockages))):
        blockage = blockages[index]
        if blockage.slot >= size:
            break
        before, after = uint64(blockage.slot), uint64(blockage.slot + 1)
        impedance, flow = blockage.impedance, blockage.flow
        push = (forward[before] - backward[after]) / blockage.scale
        push += flow * min(blockage.resistance * abs(flow), impedance)
        flow = push / (impedance + math.sqrt(impedance * impedance + blockage.loss * abs(push)))
        drop = blockage.scale * blockage.loss * flow * abs(flow)
        forward[before] -= drop
        backward[after] += drop
        blockage.flow = flow


@inlined
def delay(lags: NDArray[np.void], size: int, wave: Floats, parabolic: bool) -> None:
    """Hold a wave back by a fraction of a step at the end of each deteriorated pipe.

    A straight line between two steps never overshoots, but damps the wave. A parabola through
    three hardly does, and so makes a trace a smooth function of the travel time, as a fit needs.
    """
    for index in range(uint64(len(lags))):
        lag = lags[index]
        if lag.slot >= size:
            break
        value = wave[uint64(lag.slot)]
        change = lag.earlier - value
        if parabolic:
            change += (lag.steps - 1) / 2 * (lag.earliest - lag.earlier - change)
        wave[uint64(lag.slot)] = value + lag.steps * change
        lag.earlier, lag.earliest = value, lag.earlier


@inlined
def arrive(row: WaveRow, count: int, forward: Floats, backward: Floats) -> None:
    """Add up what arrives at the nodes."""
    supplies = row.nodes.supplies
    for index in range(uint64(count)):
        segment = row.segments[index]
        weight = segment.weight
        supplies[segment.first_node] += backward[segment.first] * weight
        supplies[segment.last_node] += forward[segment.last] * weight


@inlined
def solve_alone(nodes: Nodes, n_alone: int) -> None:
    """Find the heads of the first nodes, which are joined to others by segments only."""
    for node in range(uint64(n_alone)):
        impedance = nodes.impedances[node]
        head, half = nodes.supplies[node] * impedance, nodes.orifices[node] * impedance / 2
        # Solve `new head = head - 2 half sqrt(new pressure)`; an orifice draws nothing in.
        pressure = max(head - nodes.elevations[node], 0.0)
        nodes.heads[node] = head - 2 * half * (math.sqrt(pressure + half * half) - half)


@inlined
def leave(row: WaveRow, count: int, forward: Floats, backward: Floats) -> float:
    """Send in the waves that give each end its node's head. Returns a bound on their squares."""
    nodes, peak = row.nodes, 0.0
    for index in range(uint64(count)):
        segment = row.segments[index]
        first, last, twice = segment.first, segment.last, 2 * segment.scale
        plus = twice * nodes.heads[segment.first_node] - backward[first]
        minus = twice * nodes.heads[segment.last_node] - forward[last]
        forward[first], backward[last] = plus, minus
        peak = max(peak, plus * plus + minus * minus)
    for node in range(uint64(len(nodes.supplies))):
        nodes.supplies[node] = nodes.resting[node]
    return peak
