"""Place a set of faults on the grid, so that a trace is continuous in each of their numbers.

A leak is shared between the two grid points around it, and a blockage between the middles of the
two nearest reaches. A deteriorated pipe is divided anew by travel time, and its last reach takes
the fraction of a step that is left over. Faults come as rows of numbers; see `TransientModel`.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leaklab.arrays import Floats, Integers
from leaklab.compiled import borrowing, compiled, entry, inlined
from leaklab.errors import InputError, located
from leaklab.network import Network
from leaklab.network.model import GRAVITY
from leaklab.transient.description import SLOWEST_WAVE, Blockage, Deterioration, Fault, Leak
from leaklab.transient.solver.grid import Grid

# A fault is a row of numbers. These are its columns, and the values of the first.
KIND, INDEX, POSITION, SIZE, LENGTH, AREA = range(6)
NO_FAULT, LEAK, BLOCKAGE, DETERIORATION, NODE_LEAK = range(5)
# The columns of a pipe's uniform pieces: the far end, in two measures, and two properties.
_METRES, _STEPS, _IMPEDANCE, _FRICTION = range(4)

ORIFICE = math.sqrt(2 * GRAVITY)  # m³/s through 1 m² under 1 m
_ROUNDING = 1e-9  # steps; nearer than this to a grid point is on it
_LEAST_CDA = 1e-9  # m²; it keeps a blockage's loss finite
_LENGTH_TOLERANCE = 1e-6  # relative; a length that has been through other units is not exact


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


@compiled
def lay_out(grid: Grid, faults: Floats, speed_factor: float) -> Layout:
    """The grid with these faults, for wave speeds of `speed_factor` times the stated ones."""
    n_pipes, n_links = grid.n_pipes, len(grid.ends)
    faulty, deteriorated = np.zeros(n_links, np.bool_), np.zeros(n_links, np.bool_)
    for row in range(len(faults)):
        link = _link_of_fault(grid, faults, row)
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
        kind, link, cda = faults[row, KIND], _link_of_fault(grid, faults, row), faults[row, SIZE]
        if kind == NODE_LEAK and grid.node_of[int(faults[row, INDEX])] >= 0:
            node_leaks[grid.node_of[int(faults[row, INDEX])]] += ORIFICE * cda
        if link < 0 or kind == DETERIORATION:
            continue
        position = _grid_position(grid.flipped[link], grid.lengths[link], faults[row, POSITION])
        strength = ORIFICE * cda if kind == LEAK else 1 / (ORIFICE * max(cda, _LEAST_CDA)) ** 2.0
        if link < n_pipes:
            _share_fault(layout, link, kind, position, strength)
        elif kind == BLOCKAGE:
            link_blockages[link] += strength
        else:
            node_leaks[grid.ends[link, 0]] += (1 - position / grid.lengths[link]) * strength
            node_leaks[grid.ends[link, 1]] += position / grid.lengths[link] * strength
    for pipe in range(n_pipes):  # a leak at a pipe's end belongs to the node
        for side in range(2):
            point = starts[pipe + side] - side
            node_leaks[grid.ends[pipe, side]] += leaks[point]
            leaks[point] = 0.0
    return layout


@entry
def layout_of(grid: Grid, faults: Floats, speed_factor: float) -> Layout:
    """`lay_out`, for calls from Python."""
    return lay_out(grid, faults, speed_factor)


@compiled
def _pieces(grid: Grid, faults: Floats, pipe: int, speed_factor: float) -> Floats:
    """A row of zeros, then one for each of a pipe's uniform pieces."""
    length, flipped = grid.lengths[pipe], grid.flipped[pipe]
    intact_speed, intact_area = grid.wave_speeds[pipe] * speed_factor, grid.areas[pipe]
    pieces = np.zeros((2 * len(faults) + 2, 4))
    count = 0
    while pieces[count, _METRES] < length:
        start, end, slowest = pieces[count, _METRES], length, -1
        for row in range(len(faults)):
            if faults[row, KIND] != DETERIORATION or _link_of_fault(grid, faults, row) != pipe:
                continue
            one = _grid_position(flipped, length, faults[row, POSITION])
            other = _grid_position(flipped, length, faults[row, POSITION] + faults[row, LENGTH])
            if start < min(one, other):
                end = min(end, one, other)
            elif start < max(one, other):
                end = min(end, max(one, other))
                if slowest < 0 or faults[row, SIZE] < faults[slowest, SIZE]:
                    slowest = row
        speed = intact_speed if slowest < 0 else faults[slowest, SIZE]
        area = intact_area if slowest < 0 or faults[slowest, AREA] == 0 else faults[slowest, AREA]
        steps = (end - start) / length * grid.reaches[pipe] * intact_speed / speed
        count += 1
        pieces[count, _METRES] = end
        pieces[count, _STEPS] = _snapped(pieces[count - 1, _STEPS] + steps)
        pieces[count, _IMPEDANCE] = speed / (GRAVITY * area)
        pieces[count, _FRICTION] = (intact_area / area) ** 2.5  # as the diameter to the power of -5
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
            metres_a_step = (pieces[piece, _METRES] - pieces[piece - 1, _METRES]) / (
                pieces[piece, _STEPS] - pieces[piece - 1, _STEPS]
            )
            inertia += span * pieces[piece, _IMPEDANCE]
            storage += span / pieces[piece, _IMPEDANCE]
            share += span * metres_a_step / length * pieces[piece, _FRICTION]
            metres += span * metres_a_step
            at, parts = min(end, pieces[piece, _STEPS]), parts + 1
        impedances[first + reach] = (
            math.sqrt(inertia / storage) if parts > 1 else pieces[piece, _IMPEDANCE]
        )
        shares[first + reach] = share
        positions[first + reach + 1] = positions[first + reach] + metres
    positions[first + reaches] = length


@borrowing
def _share_fault(layout: Layout, pipe: int, kind: float, position: float, size: float) -> None:
    """Share a leak between two points, or a blockage between two reaches."""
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


@inlined
def _link_of_fault(grid: Grid, faults: Floats, row: int) -> int:
    if faults[row, KIND] == NO_FAULT or faults[row, KIND] == NODE_LEAK:
        return -1
    return grid.link_of[int(faults[row, INDEX])]


@inlined
def _grid_position(flipped: bool, length: float, position: float) -> float:
    position = min(max(position, 0.0), length)
    return length - position if flipped else position


@inlined
def _snapped(steps: float) -> float:
    nearest = math.floor(steps + 0.5)
    return float(nearest) if abs(steps - nearest) < _ROUNDING else steps


@inlined
def elevation(grid: Grid, pipe: int, position: float) -> float:
    """The elevation in m at a position along a pipe, which runs straight between its ends."""
    start, end = grid.end_elevations[pipe, 0], grid.end_elevations[pipe, 1]
    return start + (end - start) * position / grid.lengths[pipe]


def encode_faults(network: Network, grid: Grid, faults: Iterable[Fault]) -> Floats:
    """A row for each fault, after checking it against the network."""
    rows = []
    for number, fault in enumerate(faults, start=1):
        with located(f"fault {number}"):
            rows.append(_row(network, grid, fault))
    return np.array(rows, dtype=float).reshape(-1, 6)


def decode_faults(network: Network, rows: Floats) -> tuple[Fault, ...]:
    """The faults that rows describe, cut to their pipes as the solver cuts them."""
    faults: list[Fault] = []
    for kind, index, position, size, length, area in np.reshape(rows, (-1, 6)).tolist():
        if kind == NODE_LEAK:
            faults.append(Leak(node=network.node_ids[int(index)], cda=size))
        elif kind != NO_FAULT:
            pipe, whole = network.link_ids[int(index)], network.lengths[int(index)]
            near, far = np.clip([position, position + length], 0, whole).tolist()
            if kind == LEAK:
                faults.append(Leak(pipe, near, size))
            elif kind == BLOCKAGE:
                faults.append(Blockage(pipe, near, size))
            elif far > near:
                faults.append(Deterioration(pipe, near, far - near, size, area or None))
    return tuple(faults)


def junction_index(network: Network, grid: Grid, node_id: str) -> int:
    """The network's index of a junction that water reaches."""
    node = wet_node_index(network, grid, node_id)
    if node >= network.n_junctions:
        raise InputError(f"{node_id!r} is a {network.node_kinds[node]}; a junction is needed.")
    return node


def wet_node_index(network: Network, grid: Grid, node_id: str) -> int:
    """The network's index of a node that water reaches."""
    node = network.node_index(node_id)
    if grid.node_of[node] < 0:
        raise InputError(f"closed links cut node {node_id!r} off from every source.")
    return node


def _row(network: Network, grid: Grid, fault: Fault) -> list[float]:
    if isinstance(fault, Leak) and fault.node is not None:
        return [NODE_LEAK, junction_index(network, grid, fault.node), 0, fault.cda, 0, 0]
    link = network.link_index(str(fault.pipe))
    whole = network.lengths[link]
    if not whole:
        raise InputError(f"{fault.pipe!r} is a {network.link_kinds[link]}, not a pipe.")
    if grid.link_of[link] < 0:
        raise InputError(f"pipe {fault.pipe!r} is closed or cut off, so no wave reaches it.")
    length = fault.length if isinstance(fault, Deterioration) else 0
    if fault.position + length > whole * (1 + _LENGTH_TOLERANCE):
        place = f"position {fault.position:g} m" + (f" plus length {length:g} m" if length else "")
        raise InputError(f"{place} is past the end of pipe {fault.pipe!r}, {whole:.7g} m long.")
    if isinstance(fault, Deterioration):
        return [DETERIORATION, link, fault.position, fault.wave_speed, length, fault.area or 0]
    return [LEAK if isinstance(fault, Leak) else BLOCKAGE, link, fault.position, fault.cda, 0, 0]


@entry
def first_invalid(rows: Floats, link_lengths: Floats, n_junctions: int) -> int:
    """The first row that the solver must not be given, or -1."""
    for index in range(len(rows)):
        kind, place, size = rows[index, KIND], rows[index, INDEX], rows[index, SIZE]
        if kind == NO_FAULT:
            continue
        length, area = rows[index, LENGTH], rows[index, AREA]
        valid = np.isfinite(rows[index, POSITION] + size + length + area) and size >= 0
        if kind == NODE_LEAK:
            valid = valid and 0 <= place < n_junctions
        else:
            valid = valid and 0 <= place < len(link_lengths) and link_lengths[int(place)] > 0
        if kind == DETERIORATION:
            valid = valid and size >= SLOWEST_WAVE and length >= 0 and area >= 0
        if not (valid and place == int(place) and LEAK <= kind <= NODE_LEAK and kind == int(kind)):
            return index
    return -1
