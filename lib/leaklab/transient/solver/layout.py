"""Place one set of faults on the grid, so that their effect is continuous in every number.

A leak is shared between the two grid points around it, and a blockage between the middles of the
two nearest reaches. A deteriorated pipe is divided anew, by travel time: its last reach takes
the fraction of a step that is left over.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leaklab._arrays import Floats, Integers
from leaklab._compiled import borrowing, compiled, entry, inlined
from leaklab.network.units import GRAVITY
from leaklab.transient.solver.grid import Grid

# A fault is a row of numbers. These are its columns, and the values of the first.
KIND, INDEX, POSITION, SIZE, LENGTH, AREA = range(6)
NO_FAULT, LEAK, BLOCKAGE, DETERIORATION, NODE_LEAK = range(5)
# The columns of a pipe's uniform pieces: the far end, in two measures, and two properties.
_METRES, _STEPS, _IMPEDANCE, _FRICTION = range(4)

ORIFICE = math.sqrt(2 * GRAVITY)  # m³/s through 1 m² under 1 m
_ROUNDING = 1e-9  # steps; nearer than this to a grid point is on it


class Layout(NamedTuple):
    """The grid points of all pipes in one row. A reach has the index of the point before it."""

    starts: Integers  # each pipe's first point, and at the end the number of points
    lags: Floats  # by pipe: the fraction of a step by which its last reach is longer
    faulty: NDArray[np.bool_]  # by link
    positions: Floats  # by point: m along the pipe
    leaks: Floats  # by point: m³/s at 1 m of pressure
    impedances: Floats  # by reach: a / (g A)
    shares: Floats  # by reach: its part of the intact pipe's friction
    blockages: Floats  # by reach: loss at 1 m³/s
    node_leaks: Floats
    link_blockages: Floats  # in short pipes


@inlined
def _link(grid: Grid, faults: Floats, row: int) -> int:
    if faults[row, KIND] == NO_FAULT or faults[row, KIND] == NODE_LEAK:
        return -1
    return grid.link_of[int(faults[row, INDEX])]


@inlined
def _along(flipped: bool, length: float, position: float) -> float:
    position = min(max(position, 0.0), length)
    return length - position if flipped else position


@inlined
def _snapped(steps: float) -> float:
    nearest = math.floor(steps + 0.5)
    return float(nearest) if abs(steps - nearest) < _ROUNDING else steps


@compiled
def _pieces(grid: Grid, faults: Floats, pipe: int, speed_factor: float) -> Floats:
    """A row of zeros, then one for each of a pipe's uniform pieces."""
    length, flipped = grid.lengths[pipe], grid.flipped[pipe]
    sound_speed, sound_area = grid.wave_speeds[pipe] * speed_factor, grid.areas[pipe]
    pieces = np.zeros((2 * len(faults) + 2, 4))
    count = 0
    while pieces[count, _METRES] < length:
        start, end, slowest = pieces[count, _METRES], length, -1
        for row in range(len(faults)):
            if faults[row, KIND] != DETERIORATION or _link(grid, faults, row) != pipe:
                continue
            one = _along(flipped, length, faults[row, POSITION])
            other = _along(flipped, length, faults[row, POSITION] + faults[row, LENGTH])
            if start < min(one, other):
                end = min(end, one, other)
            elif start < max(one, other):
                end = min(end, max(one, other))
                if slowest < 0 or faults[row, SIZE] < faults[slowest, SIZE]:
                    slowest = row
        speed = sound_speed if slowest < 0 else faults[slowest, SIZE]
        area = sound_area if slowest < 0 or faults[slowest, AREA] == 0 else faults[slowest, AREA]
        steps = (end - start) / length * grid.reaches[pipe] * sound_speed / speed
        count += 1
        pieces[count, _METRES], pieces[count, _STEPS] = (
            end,
            _snapped(pieces[count - 1, _STEPS] + steps),
        )
        pieces[count, _IMPEDANCE] = speed / (GRAVITY * area)
        pieces[count, _FRICTION] = (sound_area / area) ** 2.5  # as the diameter to the power of -5
    return pieces[: count + 1]


@borrowing
def _divide(layout: Layout, pipe: int, pieces: Floats) -> None:
    """Give each reach the mean inertia, storage and friction of the pieces that it covers."""
    first, reaches = layout.starts[pipe], layout.starts[pipe + 1] - layout.starts[pipe] - 1
    length, total = pieces[-1, _METRES], pieces[-1, _STEPS]
    positions, impedances, shares = layout.positions, layout.impedances, layout.shares
    piece = 1
    for reach in range(reaches):
        at, end = float(reach), total if reach == reaches - 1 else reach + 1.0
        inertia = storage = share = metres = 0.0
        parts = 0
        while at < end:
            while pieces[piece, _STEPS] <= at:
                piece += 1
            span = min(end, pieces[piece, _STEPS]) - at
            pace = (pieces[piece, _METRES] - pieces[piece - 1, _METRES]) / (
                pieces[piece, _STEPS] - pieces[piece - 1, _STEPS]
            )
            inertia += span * pieces[piece, _IMPEDANCE]
            storage += span / pieces[piece, _IMPEDANCE]
            share += span * pace / length * pieces[piece, _FRICTION]
            metres += span * pace
            at, parts = min(end, pieces[piece, _STEPS]), parts + 1
        impedances[first + reach] = (
            math.sqrt(inertia / storage) if parts > 1 else pieces[piece, _IMPEDANCE]
        )
        shares[first + reach] = share
        positions[first + reach + 1] = positions[first + reach] + metres
    positions[first + reaches] = length


@borrowing
def _place(layout: Layout, pipe: int, kind: float, position: float, size: float) -> None:
    first, last = layout.starts[pipe], layout.starts[pipe + 1] - 1
    positions = layout.positions
    point = first
    while point < last - 1 and positions[point + 1] <= position:
        point += 1
    part = _snapped((position - positions[point]) / (positions[point + 1] - positions[point]))
    if kind == LEAK:
        layout.leaks[point] += (1 - part) * size
        layout.leaks[point + 1] += part * size
    else:
        other = min(max(point + (1 if part > 0.5 else -1), first), last - 1)
        layout.blockages[point] += (1 - abs(part - 0.5)) * size
        layout.blockages[other] += abs(part - 0.5) * size


@compiled
def lay_out(grid: Grid, faults: Floats, speed_factor: float) -> Layout:
    """The grid with these faults, for wave speeds of `speed_factor` times the stated ones."""
    n_pipes, n_links = grid.n_pipes, len(grid.ends)
    faulty, deteriorated = np.zeros(n_links, np.bool_), np.zeros(n_links, np.bool_)
    for row in range(len(faults)):
        link = _link(grid, faults, row)
        if 0 <= link < n_pipes:
            faulty[link] = True
            deteriorated[link] |= faults[row, KIND] == DETERIORATION
    starts, lags = np.zeros(n_pipes + 1, np.int64), np.zeros(n_pipes)
    for pipe in range(n_pipes):
        steps = float(grid.reaches[pipe])
        if deteriorated[pipe]:
            steps = max(_pieces(grid, faults, pipe, speed_factor)[-1, _STEPS], 1.0)
        starts[pipe + 1], lags[pipe] = starts[pipe] + int(steps) + 1, steps - int(steps)
    size = starts[n_pipes]
    positions, leaks, impedances = np.zeros(size), np.zeros(size), np.zeros(size)
    shares, blockages = np.zeros(size), np.zeros(size)
    node_leaks, link_blockages = np.zeros(len(grid.heads)), np.zeros(n_links)
    layout = Layout(
        starts, lags, faulty, positions, leaks, impedances, shares, blockages,
        node_leaks, link_blockages,
    )  # fmt: skip
    for pipe in range(n_pipes):
        if deteriorated[pipe]:
            _divide(layout, pipe, _pieces(grid, faults, pipe, speed_factor))
            continue
        impedance = grid.wave_speeds[pipe] * speed_factor / (GRAVITY * grid.areas[pipe])
        share, spacing = 1 / grid.reaches[pipe], grid.lengths[pipe] / grid.reaches[pipe]
        for point in range(starts[pipe], starts[pipe + 1]):
            positions[point] = (point - starts[pipe]) * spacing
            impedances[point], shares[point] = impedance, share

    for row in range(len(faults)):
        kind, link, cda = faults[row, KIND], _link(grid, faults, row), faults[row, SIZE]
        if kind == NODE_LEAK and grid.node_of[int(faults[row, INDEX])] >= 0:
            node_leaks[grid.node_of[int(faults[row, INDEX])]] += ORIFICE * cda
        if link < 0 or kind == DETERIORATION:
            continue
        position = _along(grid.flipped[link], grid.lengths[link], faults[row, POSITION])
        strength = ORIFICE * cda if kind == LEAK else 1 / (ORIFICE * max(cda, 1e-9)) ** 2.0
        if link < n_pipes:
            _place(layout, link, kind, position, strength)
        elif kind == BLOCKAGE:
            link_blockages[link] += strength
        else:
            node_leaks[grid.ends[link, 0]] += (1 - position / grid.lengths[link]) * strength
            node_leaks[grid.ends[link, 1]] += position / grid.lengths[link] * strength
    for pipe in range(n_pipes):
        for side in range(2):
            point = starts[pipe + side] - side
            node_leaks[grid.ends[pipe, side]] += leaks[point]
            leaks[point] = 0.0
    return layout


@entry
def layout_of(grid: Grid, faults: Floats, speed_factor: float) -> Layout:
    """`lay_out`, for Python."""
    return lay_out(grid, faults, speed_factor)


@inlined
def elevation(grid: Grid, pipe: int, position: float) -> float:
    """A pipe runs straight between its ends."""
    start, end = grid.end_elevations[pipe, 0], grid.end_elevations[pipe, 1]
    return start + (end - start) * position / grid.lengths[pipe]
