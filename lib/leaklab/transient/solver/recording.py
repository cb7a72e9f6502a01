"""What a run records: heads and flows at gauges, the misfit, the wave field, extremes, vapour."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from leaklab.arrays import Floats, Integers
from leaklab.compiled import borrowing, compiled, inlined
from leaklab.transient.solver.grid import Grid, network_links
from leaklab.transient.solver.layout import Layout, elevation
from leaklab.transient.solver.moc import WaveRow
from leaklab.transient.solver.steady import Profile

VAPOUR_PRESSURE = -10.1  # m of water above the air's pressure, at 20 °C and sea level
VAPOUR_TIME, VAPOUR_NODE, VAPOUR_POINT = range(3)
_VAPOUR_INTERVAL = 8  # steps between two searches of the pipes' insides for vapour

_NODE, _LINK, _SUM, _DIFFERENCE = range(4)  # a head, a lumped flow, or of a slot's two waves
_TERM = np.dtype([("gauge", "i8"), ("source", "i8"), ("index", "i8"), ("weight", "f8")])


class Recorder(NamedTuple):
    """What to keep of a run. An empty array asks for nothing."""

    sensors: Integers
    listeners: Integers  # only what can reach these nodes in time is computed; if none, all is
    times: Floats  # s, ascending
    observed: Floats  # (times, sensors), NaN in gaps
    vapour: Floats  # all -1; gets the time, and the node or the grid point, where it is first met
    head_changes: NDArray[np.float32]  # (frames, points), since the start
    flow_changes: NDArray[np.float32]
    every: int  # steps from one frame to the next
    envelope: Floats  # (2, points + nodes): gets the lowest and the highest head of each


class Gauge(NamedTuple):
    """The head at one of the grid's nodes, or else the head or flow somewhere in a link."""

    node: int = -1
    link: int = -1
    position: float = 0.0  # m from the link's first node in the file
    flow: bool = False  # towards its second node in the file


@dataclass(frozen=True, eq=False)
class WaveField:
    """Heads and flows at every grid point, pipe after pipe, each from its first node on."""

    times: Floats  # s
    pipes: Integers  # by point: the network's link index
    positions: Floats  # by point: m from the pipe's first node
    elevations: Floats  # m
    steady_heads: Floats  # m
    steady_flows: Floats  # m³/s towards the pipe's second node; at a leak, on one of its sides
    head_changes: NDArray[np.float32]  # (times, points): m above the steady head
    flow_changes: NDArray[np.float32]  # (times, points): m³/s above the steady flow


@inlined
def keep_sample(
    recorder: Recorder, sample: int, heads: Floats, earlier: Floats, back: float, trace: Floats
) -> float:
    """Record the sensors' heads as they were `back` of a step ago; return their squared error."""
    error, row = 0.0, uint64(sample)
    for index in range(uint64(len(recorder.sensors))):
        head = heads[uint64(recorder.sensors[index])]
        head += back * (earlier[index] - head)
        if len(trace):
            trace[row, index] = head
        if len(recorder.observed) and not math.isnan(recorder.observed[row, index]):
            residual = head - recorder.observed[row, index]
            error += residual * residual
    return error


@borrowing
def keep_frame(
    recorder: Recorder,
    frame: int,
    steady: Profile,
    segments: NDArray[np.void],
    count: int,
    c_plus: Floats,
    c_minus: Floats,
) -> None:
    """Keep the change of head and flow in the first `count` segments; the others are at rest."""
    if frame >= len(recorder.head_changes):
        return
    heads, flows = recorder.head_changes[frame], recorder.flow_changes[frame]
    for index in range(count):
        segment = segments[index]
        first, origin = uint64(segment.first), uint64(segment.point)
        to_head, to_flow = 0.5 / segment.scale, 0.5 * segment.weight
        for along in range(uint64(segment.last - segment.first + 1)):
            plus, minus, point = c_plus[first + along], c_minus[first + along], origin + along
            heads[point] = (plus + minus) * to_head - steady.heads[point]
            flows[point] = (plus - minus) * to_flow - steady.flows[point]


@compiled
def steady_extremes(row: WaveRow, recorder: Recorder) -> Floats:
    """Two rows, for the least and the most: of the waves' sum by slot, then of each node's head."""
    size, heads = len(row.steady_plus), row.nodes.heads
    extremes = np.zeros((2, size + len(heads) if len(recorder.envelope) else 0))
    for place in range(extremes.shape[1]):
        if place < size:
            extremes[0, place] = row.steady_plus[place] + row.steady_minus[place]
        else:
            extremes[0, place] = heads[place - size]
        extremes[1, place] = extremes[0, place]
    return extremes


@inlined
def widen_extremes(
    extremes: Floats, size: int, c_plus: Floats, c_minus: Floats, heads: Floats
) -> None:
    """Take in this step's first `size` slots, and the heads of all nodes.

    Adding zero keeps the stores plain. LLVM would mask them, which is slow on some processors.
    """
    lows, highs = extremes[0], extremes[1]
    for slot in range(uint64(size)):
        both, low, high = c_plus[slot] + c_minus[slot], lows[slot], highs[slot]
        lows[slot] = (both if both < low else low) + 0.0
        highs[slot] = (both if both > high else high) + 0.0
    lows, highs = lows[len(lows) - len(heads) :], highs[len(highs) - len(heads) :]
    for node in range(uint64(len(heads))):
        head, low, high = heads[node], lows[node], highs[node]
        lows[node] = (head if head < low else low) + 0.0
        highs[node] = (head if head > high else high) + 0.0


@borrowing
def keep_envelope(row: WaveRow, extremes: Floats, envelope: Floats) -> None:
    """Turn the extremes into heads, by the layout's points and the grid's nodes."""
    nodes, size = row.nodes, len(row.steady_plus)
    for side in range(len(envelope)):
        found, kept = extremes[side], envelope[side]
        for index in range(len(row.segments)):
            segment = row.segments[index]
            reaches = np.int64(segment.last) - np.int64(segment.first)
            for along in range(1, reaches):
                kept[segment.point + along] = found[segment.first + along] / (2 * segment.scale)
            kept[segment.point] = found[size + segment.first_node]
            kept[segment.point + reaches] = found[size + segment.last_node]
        for back in range(1, len(nodes.heads) - nodes.n_joints + 1):
            kept[len(kept) - back] = found[len(found) - back]


@compiled
def vapour_limits(grid: Grid, layout: Layout, row: WaveRow, recorder: Recorder) -> Floats:
    """The sum of the two waves at which each slot boils. The ends of segments never do."""
    if len(recorder.vapour) == 0:
        return np.zeros(0)
    limits = np.zeros(len(row.steady_plus))
    for index in range(len(row.segments)):
        segment = row.segments[index]
        limits[segment.first] = limits[segment.last] = -math.inf
        for along in range(1, np.int64(segment.last - segment.first)):
            level = elevation(grid, segment.pipe, layout.positions[segment.point + along])
            limits[segment.first + along] = 2 * segment.scale * (level + VAPOUR_PRESSURE)
    return limits


@inlined
def look_for_vapour(
    n_free: int,
    row: WaveRow,
    count: int,
    c_plus: Floats,
    c_minus: Floats,
    limits: Floats,
    step: int,
    vapour: Floats,
) -> bool:
    """Note the node or the point of the lowest pressure, if that is below vapour pressure."""
    nodes, segments, lowest = row.nodes, row.segments, VAPOUR_PRESSURE
    for node in range(uint64(nodes.n_joints), uint64(nodes.n_joints + n_free)):
        if nodes.heads[node] - nodes.elevations[node] < lowest:
            lowest = nodes.heads[node] - nodes.elevations[node]
            vapour[VAPOUR_NODE] = node - nodes.n_joints
    if lowest < VAPOUR_PRESSURE or step % _VAPOUR_INTERVAL:
        return lowest < VAPOUR_PRESSURE
    if step == 0:
        c_plus, c_minus, count = row.steady_plus, row.steady_minus, len(segments)
    boiling = 0
    for slot in range(uint64(segments[count - 1].last if count else 0)):
        boiling += c_plus[slot] + c_minus[slot] < limits[slot]  # no branch, so it vectorises
    if boiling == 0:
        return False
    lowest = 0.0
    for index in range(count):
        segment = segments[index]
        for place in range(np.int64(segment.first), np.int64(segment.last)):
            margin = (c_plus[place] + c_minus[place] - limits[place]) / segment.scale
            if margin < lowest:
                lowest, vapour[VAPOUR_POINT] = margin, segment.point + place - segment.first
    return True


def gauge_terms(
    grid: Grid, layout: Layout, row: WaveRow, gauges: Sequence[Gauge]
) -> NDArray[np.void]:
    """Write each gauge as a weighted sum of the solver's numbers, by linear interpolation."""
    terms = []
    for index, gauge in enumerate(gauges):
        terms += [(index, *term) for term in _terms(grid, layout, row, gauge)]
    return np.array(terms, _TERM)


def _terms(grid: Grid, layout: Layout, row: WaveRow, gauge: Gauge) -> list[tuple[int, int, float]]:
    link, n_joints = gauge.link, row.nodes.n_joints
    if link < 0:
        return [(_NODE, n_joints + gauge.node, 1.0)]
    length, sign = grid.lengths[link], -1.0 if grid.flipped[link] else 1.0
    position = length - gauge.position if grid.flipped[link] else gauge.position
    if link >= grid.n_pipes:
        if gauge.flow:
            return [(_LINK, link, sign)]
        first, second = n_joints + grid.ends[link]
        return [(_NODE, first, 1 - position / length), (_NODE, second, position / length)]
    first, end = layout.starts[link : link + 2]
    point = first + np.searchsorted(layout.positions[first + 1 : end - 1], position, "right")
    near, far = layout.positions[point : point + 2]
    segments = row.segments[(row.segments["pipe"] == link) & (row.segments["point"] <= point)]
    segment, part = segments[-1], (position - near) / (far - near)
    before = int(segment["first"]) + point - segment["point"]
    ends = {segment["first"]: segment["first_node"], segment["last"]: segment["last_node"]}
    terms = []
    for slot, share in ((before, 1 - part), (before + 1, part)):
        if gauge.flow:
            terms.append((_DIFFERENCE, slot, sign * share * segment["weight"] / 2))
        elif slot in ends:
            terms.append((_NODE, ends[slot], share))
        else:
            terms.append((_SUM, slot, share / (2 * segment["scale"])))
    return terms


@inlined
def read_gauges(
    terms: NDArray[np.void],
    heads: Floats,
    flows: Floats,
    c_plus: Floats,
    c_minus: Floats,
    readings: Floats,
) -> None:
    """Fill in `readings`, in m and m³/s."""
    for index in range(len(readings)):
        readings[index] = 0.0
    for index in range(len(terms)):
        term = terms[index]
        if term.source == _NODE:
            value = heads[term.index]
        elif term.source == _LINK:
            value = flows[term.index]
        elif term.source == _SUM:
            value = c_plus[term.index] + c_minus[term.index]
        else:
            value = c_plus[term.index] - c_minus[term.index]
        readings[term.gauge] += term.weight * value


def assemble_field(grid: Grid, layout: Layout, profile: Profile, recorder: Recorder) -> WaveField:
    """Reorder what the kernel recorded. This takes over the recorder's arrays."""
    times, heads, flows = recorder.times, recorder.head_changes, recorder.flow_changes
    own = np.repeat(np.arange(grid.n_pipes), np.diff(layout.starts))
    along = layout.positions / grid.lengths[own]
    elevations = grid.end_elevations[own, 0] * (1 - along) + grid.end_elevations[own, 1] * along
    pipes, flipped = network_links(grid)[own], grid.flipped[own]
    positions = np.where(flipped, grid.lengths[own] - layout.positions, layout.positions)
    order, signs = np.lexsort((positions, pipes)), np.where(flipped, -1, 1).astype(np.float32)
    for frame in range(len(times)):  # in place, since the field is large
        heads[frame] = heads[frame, order]
        flows[frame] = (flows[frame] * signs)[order]
    return WaveField(
        times=times,
        pipes=pipes[order],
        positions=positions.clip(0)[order],
        elevations=elevations[order],
        steady_heads=profile.heads[order],
        steady_flows=(profile.flows * signs)[order],
        head_changes=heads,
        flow_changes=flows,
    )
