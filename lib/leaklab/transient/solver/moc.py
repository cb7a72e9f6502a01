"""The two travelling waves, and what happens to them in one step.

Without friction each wave moves one slot a step, unchanged. So the waves stay where they are in
memory and the row slides over them, one way for each. A step is one pass that takes off friction,
in place and over all segments at once, and some work at nodes and blockages.

The functions take `forward` and `backward` as views that begin at the row's first slot. `count` is
the number of segments that are being computed, and `size` the number of their slots.

Cut the pipes into uniform segments, and lay their waves out in one row.

A pipe is cut at each joint: a point with a leak, or between unlike reaches. A joint is then a node
like any other. The segments lie in the order in which the wave reaches them, so that those which
have to be computed are always the start of the row.

Each segment holds its waves H + BQ and H - BQ times a scale of its own. In those units, friction
takes d |d| from the one and gives it to the other, where d is their difference.

When each pipe has to be computed.

A wave moves one reach a step. So a pipe is at rest until the wave from the excitation can reach
it, and no longer matters once its echo cannot reach a sensor before the run ends.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from leaklab.arrays import Floats, Integers
from leaklab.compiled import compiled, inlined
from leaklab.transient.solver.grid import Grid
from leaklab.transient.solver.layout import Layout, elevation
from leaklab.transient.solver.steady import Start


@compiled
def steps_to_pipes(grid: Grid, layout: Layout, nodes: Integers, most: int) -> Integers:
    """The steps from the nearest of `nodes` to each pipe's nearer end, up to `most`.

    Without nodes they are all 0. A sweep costs less than a step, and moves the front further.
    """
    ends, starts, n_pipes = grid.ends, layout.starts, grid.n_pipes
    to_nodes, to_pipes = np.zeros(len(grid.heads), np.int64), np.zeros(n_pipes, np.int64)
    moving = len(nodes) > 0
    for node in range(len(to_nodes) if moving else 0):
        to_nodes[node] = most
    for index in range(len(nodes)):
        to_nodes[nodes[index]] = 0
    while moving:
        moving = False
        for link in range(len(ends)):
            steps = starts[link + 1] - starts[link] - 1 if link < n_pipes else 0
            for side in range(2):
                here, there = ends[link, side], ends[link, 1 - side]
                if to_nodes[here] + steps < to_nodes[there]:
                    to_nodes[there], moving = to_nodes[here] + steps, True
    for pipe in range(n_pipes):
        to_pipes[pipe] = min(to_nodes[ends[pipe, 0]], to_nodes[ends[pipe, 1]])
    return to_pipes


@compiled
def ascending_order(steps: Integers) -> Integers:
    """A stable argsort, by counting. NumPy's takes numba seconds to compile."""
    most = 0
    for index in range(len(steps)):
        most = max(most, steps[index])
    ranks, order = np.zeros(most + 2, np.int64), np.zeros(len(steps), np.int64)
    for index in range(len(steps)):
        ranks[steps[index] + 1] += 1
    for count in range(most):
        ranks[count + 1] += ranks[count]
    for index in range(len(steps)):
        order[ranks[steps[index]]] = index
        ranks[steps[index]] += 1
    return order


_LEAST_SCALE = 1e-30  # 1/m; as good as no friction

_SEGMENT = np.dtype(
    [
        ("first", "u4"),  # the slots of its two ends in the row
        ("last", "u4"),
        ("first_node", "u4"),
        ("last_node", "u4"),
        ("scale", "f8"),  # 1/m
        ("weight", "f8"),  # what an arriving wave of 1 delivers to a node of zero head, in m³/s
        ("impedance", "f8"),
        ("opens", "i8"),  # the step at which the wave can reach it
        ("closes", "i8"),  # the step from which neither it nor a later segment matters
        ("pipe", "i8"),
        ("point", "i8"),  # the layout's point in its first slot
    ]
)
_BLOCKAGE = np.dtype(
    [
        ("slot", "i8"),  # before the blocked reach
        ("scale", "f8"),
        ("impedance", "f8"),
        ("loss", "f8"),  # m at 1 m³/s
        ("resistance", "f8"),  # likewise, of the reach's wall
        ("flow", "f8"),
    ]
)
# A wave that is held back at a pipe's last slot, and what it was one and two steps ago.
_LAG = np.dtype([("slot", "i8"), ("steps", "f8"), ("earlier", "f8"), ("earliest", "f8")])


class Nodes(NamedTuple):
    """The joints, and after them the grid's nodes."""

    n_joints: int
    heads: Floats
    elevations: Floats
    orifices: Floats  # m³/s at 1 m of pressure
    admittances: Floats  # the sum of 1 / B over its segments
    impedances: Floats  # the inverse of that
    resting: Floats  # m³/s at zero head from the segments at rest, less the fixed outflow
    supplies: Floats  # the same, with what arrives in this step


class WaveRow(NamedTuple):
    """The segments, their steady waves by slot, and what acts on the waves."""

    segments: NDArray[np.void]
    steady_forward: Floats
    steady_backward: Floats
    nodes: Nodes
    blockages: NDArray[np.void]
    arriving_lags: NDArray[np.void]
    leaving_lags: NDArray[np.void]


@inlined
def _is_joint(layout: Layout, resistances: Floats, point: int) -> bool:
    return (
        (layout.leaks[point] > 0)
        | (layout.impedances[point] != layout.impedances[point - 1])
        | (resistances[point] != resistances[point - 1])
    )


@compiled
def cut_into_segments(
    grid: Grid, layout: Layout, start: Start, opens: Integers, closes: Integers
) -> WaveRow:
    """The network at rest. Each pipe is needed from its step in `opens` to that in `closes`."""
    starts, profile = layout.starts, start.profile
    n_joints = n_blockages = n_lags = 0
    for pipe in range(grid.n_pipes):
        n_lags += layout.lags[pipe] > 0
        for point in range(starts[pipe], starts[pipe + 1] - 1 if layout.faulty[pipe] else 0):
            n_joints += point > starts[pipe] and _is_joint(layout, profile.resistances, point)
            n_blockages += layout.blockages[point] > 0
    n_nodes, size = n_joints + len(start.heads), starts[grid.n_pipes] + n_joints
    segments = np.zeros(grid.n_pipes + n_joints, _SEGMENT)
    forward, backward = np.zeros(size), np.zeros(size)
    blockages = np.zeros(n_blockages, _BLOCKAGE)
    arriving, leaving = np.zeros(n_lags, _LAG), np.zeros(n_lags, _LAG)
    heads, elevations, orifices = np.zeros(n_nodes), np.zeros(n_nodes), np.zeros(n_nodes)
    admittances, impedances = np.zeros(n_nodes), np.zeros(n_nodes)
    resting, supplies = np.zeros(n_nodes), np.zeros(n_nodes)
    for node in range(len(start.heads)):
        own = n_joints + node
        heads[own], elevations[own] = start.heads[node], grid.elevations[node]
        orifices[own], resting[own] = start.orifices[node], -start.outflows[node]

    order = ascending_order(opens)
    count = slot = joint = blocked = lagged = 0
    for rank in range(len(order)):
        pipe = order[rank]
        point, end, node = starts[pipe], starts[pipe + 1] - 1, n_joints + grid.ends[pipe, 0]
        while point < end:
            segment = segments[count]
            impedance, resistance = layout.impedances[point], profile.resistances[point]
            scale = max(resistance / (4 * impedance * impedance), _LEAST_SCALE)
            flow = profile.flows[point]
            segment.first, segment.first_node, segment.pipe, segment.point = slot, node, pipe, point
            segment.scale, segment.impedance = scale, impedance
            segment.weight = 1 / (scale * impedance)
            segment.opens, segment.closes = opens[pipe], closes[pipe]
            while True:
                forward[slot] = scale * (profile.heads[point] + impedance * flow)
                backward[slot] = scale * (profile.heads[point] - impedance * flow)
                if point == end or (
                    point > segment.point and _is_joint(layout, profile.resistances, point)
                ):
                    break
                if layout.blockages[point] > 0:
                    blockage = blockages[blocked]
                    blockage.slot, blockage.scale, blockage.impedance = slot, scale, impedance
                    blockage.loss, blockage.resistance = layout.blockages[point], resistance
                    blockage.flow, blocked = flow, blocked + 1
                point, slot = point + 1, slot + 1
            node = n_joints + grid.ends[pipe, 1]
            if point < end:
                node, joint = joint, joint + 1
                heads[node], orifices[node] = profile.heads[point], layout.leaks[point]
                elevations[node] = elevation(grid, pipe, layout.positions[point])
            segment.last, segment.last_node = slot, node
            count, slot = count + 1, slot + 1
        if layout.lags[pipe] > 0:
            _hold(arriving[lagged], slot - 1, layout.lags[pipe], forward)
            _hold(leaving[lagged], slot - 1, layout.lags[pipe], backward)
            lagged += 1
    for index in range(count - 1, 0, -1):
        if segments[index].opens < segments[index].closes:
            segments[index - 1].closes = max(segments[index - 1].closes, segments[index].closes)

    for index in range(count):
        segment = segments[index]
        admittances[segment.first_node] += 1 / segment.impedance
        admittances[segment.last_node] += 1 / segment.impedance
        resting[segment.first_node] += backward[segment.first] * segment.weight
        resting[segment.last_node] += forward[segment.last] * segment.weight
    for node in range(n_nodes):
        impedances[node], supplies[node] = 1 / admittances[node], resting[node]
    nodes = Nodes(n_joints, heads, elevations, orifices, admittances, impedances, resting, supplies)
    return WaveRow(segments, forward, backward, nodes, blockages, arriving, leaving)


@inlined
def _hold(lag: Any, slot: int, steps: float, wave: Floats) -> None:
    lag.slot, lag.steps, lag.earlier, lag.earliest = slot, steps, wave[slot], wave[slot]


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
