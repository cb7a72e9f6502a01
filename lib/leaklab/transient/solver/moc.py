"""The method of characteristics: Lin (2017), Eqs. 5 to 9; Lin and Yeh (2019), Eqs. 8 to 13.

The equations of momentum and continuity (2017: Eqs. 5, 6; 2019: Eqs. 8, 9) become ordinary ones
along the lines dx/dt = ±a (2017: Eqs. 7, 8). In Wylie and Streeter's notation, the head H and the
flow Q at a point P follow from those at its neighbours A and B one step earlier:

    C+:  H_P = C_P - B Q_P,   C_P = H_A + B Q_A - R Q_A |Q_A|
    C-:  H_P = C_M + B Q_P,   C_M = H_B - B Q_B + R Q_B |Q_B|

B = a / (g A) is the impedance (2019: Eq. 13), and R is the resistance of one reach.

The solver stores the waves `c_plus` = s (H + B Q) and `c_minus` = s (H - B Q) in place of H and Q.
With the scale s = R / (4 B²), the friction term is d |d|, where d = `c_plus` - `c_minus`. Each wave
moves one point a step, so it stays where it is in a buffer, and our view of the buffer slides.

Pipes are cut into uniform *segments* at each *joint*: a point with a leak, or between unlike
reaches. A joint is solved like any node. All segments lie in one *row*, with a *slot* for each
point, in the order in which the wave reaches them. Only the first `count` segments, which fill
`size` slots, are computed in a step.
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
from leaklab.transient.solver.steady import InitialState

_LEAST_SCALE = 1e-30  # 1/m; as good as no friction
SLIDE = 256  # steps before the waves are moved back in their buffers
_LINE = 8  # numbers in a cache line
_BLOCK = 32  # numbers that the widest vector loop takes at a time
# Friction never takes a wave beyond the range of those in its segment. So while all that entered
# are below this, their difference is well below the 0.5 at which friction would stop the flow.
SMALL_WAVE = 0.1

_SEGMENT = np.dtype(
    [
        ("first", "u4"),  # the slots of its two ends in the row
        ("last", "u4"),
        ("first_node", "u4"),
        ("last_node", "u4"),
        ("scale", "f8"),  # 1/m: the s by which its waves are multiplied
        ("weight", "f8"),  # 1 / (s B), in m³/s: what an arriving wave of 1 adds to a supply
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
    resting: Floats  # the supply from the segments that are not computed, less the fixed outflow
    supplies: Floats  # m³/s; the net inflow is `supplies - admittances * heads`


class WaveRow(NamedTuple):
    """The segments, their steady waves by slot, and what acts on the waves."""

    segments: NDArray[np.void]
    steady_plus: Floats
    steady_minus: Floats
    nodes: Nodes
    blockages: NDArray[np.void]
    arriving_lags: NDArray[np.void]
    leaving_lags: NDArray[np.void]


@inlined
def apply_characteristics(
    plus_buffer: Floats, minus_buffer: Floats, size: int, offset: int, small: bool
) -> None:
    """Turn H + BQ and H - BQ at every point into its neighbours' C_P and C_M: the hot loop.

    If the waves are `small`, a shorter loop gives the same bits. It starts early, on a cache line,
    and ends late, after whole vectors; nothing reads the excess. Unsigned indices, here and
    elsewhere, spare the test for negative ones.
    """
    early = (np.int64(plus_buffer.ctypes.data) // 8 + SLIDE - offset) % _LINE
    c_plus = plus_buffer[uint64(_LINE - early + SLIDE - offset) :]
    c_minus = minus_buffer[uint64(_LINE - early + offset) :]
    slots = uint64((size + early + _BLOCK - 1) // _BLOCK * _BLOCK)
    if small:
        for slot in range(slots):
            plus, minus = c_plus[slot], c_minus[slot]
            loss = (plus - minus) * abs(plus - minus)
            c_plus[slot], c_minus[slot] = plus - loss, minus + loss
    else:
        for slot in range(slots):
            plus, minus = c_plus[slot], c_minus[slot]
            # Friction can stop a flow but never reverse it; that keeps any step stable.
            loss = (plus - minus) * min(abs(plus - minus), 0.5)
            c_plus[slot], c_minus[slot] = plus - loss, minus + loss


@inlined
def cross_blockages(
    blockages: NDArray[np.void], size: int, c_plus: Floats, c_minus: Floats
) -> None:
    """Solve C+ and C- with an in-line orifice (2019: Eq. 12), in the middle of its reach."""
    for index in range(uint64(len(blockages))):
        blockage = blockages[index]
        if blockage.slot >= size:
            break
        before, after = uint64(blockage.slot), uint64(blockage.slot + 1)
        impedance, flow = blockage.impedance, blockage.flow
        head = (c_plus[before] - c_minus[after]) / blockage.scale
        head += flow * min(blockage.resistance * abs(flow), impedance)
        flow = head / (impedance + math.sqrt(impedance * impedance + blockage.loss * abs(head)))
        drop = blockage.scale * blockage.loss * flow * abs(flow)
        c_plus[before] -= drop
        c_minus[after] += drop
        blockage.flow = flow


@inlined
def gather_at_nodes(row: WaveRow, count: int, c_plus: Floats, c_minus: Floats) -> None:
    """Add to each node's supply the C_P / B or C_M / B of the segments that end there."""
    supplies = row.nodes.supplies
    for index in range(uint64(count)):
        segment = row.segments[index]
        weight = segment.weight
        supplies[segment.first_node] += c_minus[segment.first] * weight
        supplies[segment.last_node] += c_plus[segment.last] * weight


@inlined
def solve_junctions(nodes: Nodes, n_uncoupled: int) -> None:
    """Solve continuity at each uncoupled node, with its orifice (2017: Eq. 9; 2019: Eq. 11)."""
    for node in range(uint64(n_uncoupled)):
        impedance = nodes.impedances[node]
        head, half = nodes.supplies[node] * impedance, nodes.orifices[node] * impedance / 2
        # Solve `new head = head - 2 half sqrt(new pressure)`; an orifice draws nothing in.
        pressure = max(head - nodes.elevations[node], 0.0)
        nodes.heads[node] = head - 2 * half * (math.sqrt(pressure + half * half) - half)


@inlined
def reflect(row: WaveRow, count: int, c_plus: Floats, c_minus: Floats) -> float:
    """Reflect the waves, so that each end has its node's head. Return a bound on their squares."""
    nodes, peak = row.nodes, 0.0
    for index in range(uint64(count)):
        segment = row.segments[index]
        first, last, twice = segment.first, segment.last, 2 * segment.scale
        plus = twice * nodes.heads[segment.first_node] - c_minus[first]
        minus = twice * nodes.heads[segment.last_node] - c_plus[last]
        c_plus[first], c_minus[last] = plus, minus
        peak = max(peak, plus * plus + minus * minus)
    for node in range(uint64(len(nodes.supplies))):
        nodes.supplies[node] = nodes.resting[node]
    return peak


@inlined
def apply_lags(lags: NDArray[np.void], size: int, wave: Floats, parabolic: bool) -> None:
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


@compiled
def new_buffer(size: int) -> Floats:
    """A buffer for one wave to slide in, with a margin on either side."""
    return np.zeros(size + SLIDE + 2 * _LINE + _BLOCK)


@inlined
def waves_in(plus_buffer: Floats, minus_buffer: Floats, offset: int) -> tuple[Floats, Floats]:
    """The C+ and C- waves by slot, after they have moved `offset` steps in their buffers."""
    return plus_buffer[uint64(_LINE + SLIDE - offset) :], minus_buffer[uint64(_LINE + offset) :]


@inlined
def rewind(plus_buffer: Floats, minus_buffer: Floats, size: int) -> None:
    """Move the waves back to where they began, once the row has slid as far as it can."""
    for slot in range(size):
        source = _LINE + size - 1 - slot
        plus_buffer[uint64(source + SLIDE)] = plus_buffer[uint64(source)]
        minus_buffer[uint64(_LINE + slot)] = minus_buffer[uint64(_LINE + slot + SLIDE)]


@inlined
def activate(row: WaveRow, index: int, c_plus: Floats, c_minus: Floats) -> float:
    """Begin to compute a segment that has been at rest. Return the size of its largest wave."""
    segment, nodes, peak = row.segments[index], row.nodes, 0.0
    for slot in range(uint64(segment.first), uint64(segment.last + 1)):
        c_plus[slot], c_minus[slot] = row.steady_plus[slot], row.steady_minus[slot]
        peak = max(peak, abs(c_plus[slot]) + abs(c_minus[slot]))
    first, last = segment.first_node, segment.last_node
    nodes.resting[first] -= c_minus[segment.first] * segment.weight
    nodes.resting[last] -= c_plus[segment.last] * segment.weight
    nodes.supplies[first], nodes.supplies[last] = nodes.resting[first], nodes.resting[last]
    return peak


@compiled
def cut_into_segments(
    grid: Grid, layout: Layout, start: InitialState, opens: Integers, closes: Integers
) -> WaveRow:
    """Lay out the steady waves. A pipe is needed from its step in `opens` to that in `closes`."""
    starts, profile = layout.starts, start.profile
    n_joints = n_blockages = n_lags = 0  # count first, since the arrays cannot grow
    for pipe in range(grid.n_pipes):
        n_lags += layout.lags[pipe] > 0
        if not layout.faulty[pipe]:
            continue
        for point in range(starts[pipe], starts[pipe + 1] - 1):
            n_joints += point > starts[pipe] and _is_joint(layout, profile.resistances, point)
            n_blockages += layout.blockages[point] > 0
    n_nodes, size = n_joints + len(start.heads), starts[grid.n_pipes] + n_joints
    segments = np.zeros(grid.n_pipes + n_joints, _SEGMENT)
    c_plus, c_minus = np.zeros(size), np.zeros(size)
    blockages = np.zeros(n_blockages, _BLOCKAGE)
    arriving, leaving = np.zeros(n_lags, _LAG), np.zeros(n_lags, _LAG)
    heads, elevations, orifices = np.zeros(n_nodes), np.zeros(n_nodes), np.zeros(n_nodes)
    admittances, impedances = np.zeros(n_nodes), np.zeros(n_nodes)
    resting, supplies = np.zeros(n_nodes), np.zeros(n_nodes)
    for node in range(len(start.heads)):
        own = n_joints + node
        heads[own], elevations[own] = start.heads[node], grid.elevations[node]
        orifices[own], resting[own] = start.orifices[node], -start.outflows[node]

    order = _ascending_order(opens)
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
                c_plus[slot] = scale * (profile.heads[point] + impedance * flow)
                c_minus[slot] = scale * (profile.heads[point] - impedance * flow)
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
            _start_lag(arriving[lagged], slot - 1, layout.lags[pipe], c_plus)
            _start_lag(leaving[lagged], slot - 1, layout.lags[pipe], c_minus)
            lagged += 1
    for index in range(count - 1, 0, -1):  # segments are dropped only from the row's end
        if segments[index].opens < segments[index].closes:
            segments[index - 1].closes = max(segments[index - 1].closes, segments[index].closes)

    for index in range(count):
        segment = segments[index]
        admittances[segment.first_node] += 1 / segment.impedance
        admittances[segment.last_node] += 1 / segment.impedance
        resting[segment.first_node] += c_minus[segment.first] * segment.weight
        resting[segment.last_node] += c_plus[segment.last] * segment.weight
    for node in range(n_nodes):
        impedances[node], supplies[node] = 1 / admittances[node], resting[node]
    nodes = Nodes(n_joints, heads, elevations, orifices, admittances, impedances, resting, supplies)
    return WaveRow(segments, c_plus, c_minus, nodes, blockages, arriving, leaving)


@inlined
def _is_joint(layout: Layout, resistances: Floats, point: int) -> bool:
    return (  # `|` spares the branches of `or`
        (layout.leaks[point] > 0)
        | (layout.impedances[point] != layout.impedances[point - 1])
        | (resistances[point] != resistances[point - 1])
    )


@inlined
def _start_lag(lag: Any, slot: int, steps: float, wave: Floats) -> None:
    lag.slot, lag.steps, lag.earlier, lag.earliest = slot, steps, wave[slot], wave[slot]


@compiled
def steps_to_pipes(grid: Grid, layout: Layout, nodes: Integers, most: int) -> Integers:
    """The steps that a wave takes from the nearest of `nodes` to each pipe, up to `most`.

    This bounds the domain of dependence: a pipe rests until the excitation can reach it, and no
    longer matters once its echo cannot reach a sensor in time. Without nodes, all are 0.
    """
    ends, starts, n_pipes = grid.ends, layout.starts, grid.n_pipes
    to_nodes, to_pipes = np.zeros(len(grid.heads), np.int64), np.zeros(n_pipes, np.int64)
    if len(nodes) == 0:
        return to_pipes
    to_nodes[:] = most
    for index in range(len(nodes)):
        to_nodes[nodes[index]] = 0
    moving = True
    while moving:  # Bellman-Ford; a sweep costs less than a time step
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
def _ascending_order(steps: Integers) -> Integers:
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
