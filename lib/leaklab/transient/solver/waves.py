"""The two travelling waves H + BQ and H - BQ, and what happens to them in one step.

Without friction each wave moves one point a step, unchanged. So the waves stay where they are in
memory and the grid slides over them, one way for each. A step is one pass that takes off friction,
in place and over all pipes at once, and some work at joints, blockages and pipe ends.

The functions take `forward` and `backward` as views that begin at the grid's first point.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from leaklab._arrays import Floats, Integers
from leaklab._compiled import compiled, inlined
from leaklab.transient.solver.grid import Grid
from leaklab.transient.solver.layout import Layout
from leaklab.transient.solver.start import Start

SLIDE = 256  # steps before the waves are moved back in their buffers
_LINE = 8  # numbers in a cache line
_BLOCK = 32  # numbers that the widest vector loop takes at a time


class Waves(NamedTuple):
    """The waves' buffers, and the coefficients of their boundaries."""

    forward: Floats  # the grid starts at SLIDE, and slides down
    backward: Floats  # the grid starts at 0, and slides up
    padded: Floats  # rows: those two with a margin around them, and the frictions likewise
    places: NDArray[np.uint32]  # by pipe: its first and last point, and its two nodes
    conductances: Floats  # by pipe: 1 / B at its two ends
    admittances: Floats  # by node: the sum of its pipes' conductances
    impedances: Floats  # by node that is solved alone: the inverse of that sum
    supplies: Floats  # by node: what its pipes would deliver at zero head, less fixed outflow
    lagged: Integers  # the pipes whose last reach is longer than a step
    delayed: Floats  # by pipe: the two waves that entered that excess a step ago, and two ago
    joint_terms: Floats
    blocked_flows: Floats


@compiled
def waves_at_rest(grid: Grid, layout: Layout, start: Start) -> Waves:
    """The waves that make up the steady state."""
    impedances, profile, size = layout.impedances, start.profile, layout.starts[-1]
    n_pipes, n_nodes = grid.n_pipes, len(grid.heads)
    padded = np.zeros((3, size + SLIDE + 2 * _LINE + _BLOCK))
    forward, backward = padded[0, _LINE : _LINE + size + SLIDE], padded[1, _LINE:]
    for point in range(size):
        surge = impedances[point] * profile[1, point]
        forward[SLIDE + point] = profile[0, point] + surge
        backward[point] = profile[0, point] - surge
        padded[2, _LINE + point] = start.frictions[point]
    terms = np.zeros((len(start.joints), 4))
    for index in range(len(start.joints)):
        point = start.joints[index]
        forward[SLIDE + point] = profile[0, point] + impedances[point - 1] * profile[1, point - 1]
        before, after = 1 / impedances[point - 1], 1 / impedances[point]
        terms[index, 0] = before / (before + after)
        terms[index, 1] = layout.leaks[point] / (2 * (before + after))
        terms[index, 2] = profile[2, point - 1] * before * before
        terms[index, 3] = profile[2, point] * after * after
    blocked_flows = np.zeros(len(start.blocked))
    for index in range(len(start.blocked)):
        blocked_flows[index] = profile[1, start.blocked[index]]

    places, conductances = np.empty((n_pipes, 4), np.uint32), np.zeros((n_pipes, 2))
    admittances, node_impedances = np.zeros(n_nodes), np.zeros(grid.n_alone)
    lagged, delayed, n_lagged = np.zeros(n_pipes, np.int64), np.zeros((n_pipes, 4)), 0
    for pipe in range(n_pipes):
        for side in range(2):
            point = layout.starts[pipe + side] - side
            places[pipe, side], places[pipe, 2 + side] = point, grid.ends[pipe, side]
            conductances[pipe, side] = 1 / impedances[point]
            admittances[grid.ends[pipe, side]] += conductances[pipe, side]
        if layout.lags[pipe] > 0:
            last = layout.starts[pipe + 1] - 1
            delayed[pipe, 0] = delayed[pipe, 2] = forward[SLIDE + last]
            delayed[pipe, 1] = delayed[pipe, 3] = backward[last]
            lagged[n_lagged] = pipe
            n_lagged += 1
    for node in range(grid.n_alone):
        node_impedances[node] = 1 / admittances[node]
    return Waves(
        forward, backward, padded, places, conductances, admittances, node_impedances,
        np.zeros(n_nodes), lagged[:n_lagged], delayed, terms, blocked_flows,
    )  # fmt: skip


@inlined
def rewind(waves: Waves) -> None:
    """Move the waves back to where they began, once the grid has slid as far as it can."""
    size = len(waves.forward) - SLIDE
    for point in range(size):
        waves.forward[size - 1 - point + SLIDE] = waves.forward[size - 1 - point]
        waves.backward[point] = waves.backward[point + SLIDE]


@inlined
def _orifice_head(still: float, level: float, half: float) -> float:
    """Solve `head = still - 2 half sqrt(head - level)`; nothing flows in below `level`."""
    return still - 2 * half * (math.sqrt(max(still - level, 0.0) + half * half) - half)


@inlined
def joint_head(waves: Waves, start: Start, index: int, plus: float, minus: float) -> float:
    """The head at a joint at which these two waves have arrived."""
    head = minus + waves.joint_terms[index, 0] * (plus - minus)
    if waves.joint_terms[index, 1] > 0:
        return _orifice_head(head, start.joint_elevations[index], waves.joint_terms[index, 1])
    return head


@inlined
def cross_joints(waves: Waves, start: Start, forward: Floats, backward: Floats) -> None:
    """Reflect at leaks and changes of impedance, and take off each side's own friction."""
    terms = waves.joint_terms
    for index in range(len(start.joints)):
        point = uint64(start.joints[index])
        head = joint_head(waves, start, index, forward[point], backward[point])
        before, after = forward[point] - head, head - backward[point]  # impedance times flow
        backward[point] = head - before + before * min(terms[index, 2] * abs(before), 1.0)
        forward[point] = head + after - after * min(terms[index, 3] * abs(after), 1.0)


@inlined
def take_friction(waves: Waves, size: int, slid: int) -> None:
    """The hot loop, after the grid has slid by `slid` points.

    It starts early, on a cache line, and ends late, after whole vectors; the margins have no
    friction. Unsigned indices spare the test for negative ones.
    """
    padded = waves.padded
    early = (np.int64(padded.ctypes.data) // 8 + SLIDE - slid) % _LINE
    forward, backward = padded[0, _LINE - early + SLIDE - slid :], padded[1, _LINE - early + slid :]
    frictions = padded[2, _LINE - early :]
    for point in range(uint64((size + _LINE + _BLOCK - 1) // _BLOCK * _BLOCK)):
        plus, minus = forward[point], backward[point]
        # Friction can stop a flow but never reverse it; that keeps any step stable.
        loss = (plus - minus) * min(frictions[point] * abs(plus - minus), 0.5)
        forward[point], backward[point] = plus - loss, minus + loss


@inlined
def cross_blockages(
    waves: Waves, layout: Layout, start: Start, forward: Floats, backward: Floats
) -> None:
    """The two waves meet in the middle of a blocked reach, each already less all its friction."""
    for index in range(len(start.blocked)):
        point, flow = start.blocked[index], waves.blocked_flows[index]
        impedance, blockage = layout.impedances[point], layout.blockages[point]
        push = forward[point] - backward[point + 1]
        push += flow * min(start.profile[2, point] * abs(flow), impedance)
        flow = push / (impedance + math.sqrt(impedance * impedance + blockage * abs(push)))
        forward[point] -= blockage * flow * abs(flow)
        backward[point + 1] += blockage * flow * abs(flow)
        waves.blocked_flows[index] = flow


@inlined
def delay(waves: Waves, layout: Layout, wave: Floats, side: int, parabolic: bool) -> None:
    """Hold a wave back by a fraction of a step at the end of each deteriorated pipe.

    A straight line between two steps never overshoots, but damps the wave. A parabola through
    three hardly does, and so makes a trace a smooth function of the travel time, as a fit needs.
    """
    for index in range(len(waves.lagged)):
        pipe = waves.lagged[index]
        point, lag = waves.places[pipe, 1], layout.lags[pipe]
        value, earlier = wave[point], waves.delayed[pipe, side]
        change = earlier - value
        if parabolic:
            change += (lag - 1) / 2 * (waves.delayed[pipe, 2 + side] - earlier - change)
            waves.delayed[pipe, 2 + side] = earlier
        wave[point] = value + lag * change
        waves.delayed[pipe, side] = value


@inlined
def meet_at_nodes(
    grid: Grid, waves: Waves, start: Start, forward: Floats, backward: Floats
) -> None:
    """Add up what arrives at the nodes, and find the head of each that can be solved alone."""
    places, conductances, supplies = waves.places, waves.conductances, waves.supplies
    for pipe in range(uint64(grid.n_pipes)):
        supplies[places[pipe, 2]] += backward[places[pipe, 0]] * conductances[pipe, 0]
        supplies[places[pipe, 3]] += forward[places[pipe, 1]] * conductances[pipe, 1]
    for node in range(uint64(grid.n_alone)):
        impedance = waves.impedances[node]
        still, half = supplies[node] * impedance, start.orifices[node] * impedance / 2
        start.heads[node] = _orifice_head(still, grid.elevations[node], half)


@inlined
def leave_nodes(waves: Waves, heads: Floats, forward: Floats, backward: Floats) -> None:
    """Send into each pipe the wave that gives its end the node's head."""
    places = waves.places
    for pipe in range(uint64(len(places))):
        first, last = places[pipe, 0], places[pipe, 1]
        forward[first] = 2 * heads[places[pipe, 2]] - backward[first]
        backward[last] = 2 * heads[places[pipe, 3]] - forward[last]
