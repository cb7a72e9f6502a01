"""Cut the pipes into uniform segments, and lay their waves out in one row.

A pipe is cut at each joint: a point with a leak, or between unlike reaches. A joint is then a node
like any other. The segments lie in the order in which the wave reaches them, so that those which
have to be computed are always the start of the row.

Each segment holds its waves H + BQ and H - BQ times a scale of its own. In those units, friction
takes d |d| from the one and gives it to the other, where d is their difference.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from leaklab._arrays import Floats, Integers
from leaklab._compiled import compiled, inlined
from leaklab.transient.solver.cone import ascending_order
from leaklab.transient.solver.grid import Grid
from leaklab.transient.solver.layout import Layout, elevation
from leaklab.transient.solver.start import Start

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
