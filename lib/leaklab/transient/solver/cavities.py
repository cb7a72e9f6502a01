"""Column separation, by the discrete gas cavity model (DGCM).

Below atmospheric pressure a trace of gas comes out at each grid point. Its volume is inversely
proportional to the pressure above vapour pressure, so it grows without bound as that is neared.
A cavity also resists shrinking, in proportion to the share that it loses in a step. That spreads
each collapse over a few steps; otherwise neighbours collapse one by one, in spikes that no shorter
step removes. Above atmospheric pressure nothing changes.

A cavity's *size* is the drop of head at its point if it were filled within one step.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from leaklab.arrays import Floats
from leaklab.compiled import inlined
from leaklab.network.model import GRAVITY
from leaklab.transient.solver.grid import Grid
from leaklab.transient.solver.moc import Nodes, WaveRow
from leaklab.transient.solver.recording import VAPOUR_PRESSURE

_AIR = -VAPOUR_PRESSURE  # m above vapour pressure
_VOID_FRACTION = 1e-7  # the gas's share of the volume at atmospheric pressure, were all of it free
_DAMPING = 30.0  # m of pressure to shrink a cavity by its own volume within a step
_PIN_CONDUCTANCE = 1e3  # m³/s into a coupled node's cavity, for each m above vapour pressure
_BLOCK = 128  # slots that are skipped together

# A block holds these rows one after another, so that the compiler sees that none overlaps. "Sum"
# is that of a slot's two waves.
_THRESHOLD = 0 * _BLOCK  # the sum below which a slot needs computing
_FLOOR = 1 * _BLOCK  # the sum at which it boils
_UNIT = 2 * _BLOCK  # the sum for 1 m of head
_GAS = 3 * _BLOCK  # m²: size times pressure, were all gas free
_SIZE = 4 * _BLOCK
_SHIFT = 5 * _BLOCK  # what this step's growth adds to each wave that leaves
_SOFTNESS = 6 * _BLOCK  # 1 plus its segment's `CreepState.softness`
_VOLUME = 7 * _BLOCK  # m³ for a size of 1 m
_PER_UNIT = 8 * _BLOCK  # 1 / `_UNIT`, since a product is faster than a quotient


class Cavities(NamedTuple):
    """By block of slots, and by node. All is empty if cavities are not modelled."""

    blocks: Floats
    active: NDArray[np.bool_]  # by block: it was computed in this step
    node_gases: Floats  # of the nodes that are solved alone
    node_sizes: Floats
    node_volumes: Floats  # m³, at coupled nodes
    pinned: NDArray[np.bool_]  # a coupled node that is held at vapour pressure


def no_cavities() -> Cavities:
    """Empty arrays, for a run in which water bears any tension."""
    nothing, never = np.empty(0), np.empty(0, np.bool_)
    return Cavities(np.empty((0, 0)), never, nothing, nothing, nothing, never)


def prepare_cavities(
    grid: Grid, row: WaveRow, limits: Floats, softness: Floats, step: float
) -> Cavities:
    """The gas at rest. `limits` are `vapour_limits`, and `softness` is that of `CreepState`."""
    segments, nodes, inner = row.segments, row.nodes, np.isfinite(limits)
    counts = (segments["last"] - segments["first"] + 1).astype(np.int64)
    impedances, areas = segments["impedance"], grid.areas[segments["pipe"]]
    # By Boyle's law, each point's gas has a constant product of volume and pressure.
    gases = _VOID_FRACTION * _AIR * (impedances * GRAVITY * areas * areas * step)
    soft = 1 + softness if len(softness) else np.ones(len(segments))
    volumes, units = 2 * step * soft / impedances, (2 * segments["scale"]).repeat(counts)
    own_gases = (gases / volumes).repeat(counts)
    sizes = own_gases * _released_share((row.steady_plus + row.steady_minus - limits) / units)
    rows = {
        _THRESHOLD: np.where(sizes > 0, np.inf, limits + _AIR * units),
        _FLOOR: np.where(inner, limits, 0.0),
        _UNIT: units,
        _PER_UNIT: 1 / units,
        _GAS: own_gases,
        _SIZE: sizes,
        _SHIFT: np.zeros(len(sizes)),
        _SOFTNESS: soft.repeat(counts),
        _VOLUME: volumes.repeat(counts),
    }
    # The last slot is a segment's end, which has no cavity of its own: it pads the last block.
    slots = np.arange(len(sizes) + -len(sizes) % _BLOCK).clip(max=len(sizes) - 1)
    blocks = np.hstack([rows[start][slots].reshape(-1, _BLOCK) for start in sorted(rows)])

    alone = nodes.n_joints + grid.n_uncoupled
    ends = np.concatenate([segments["first_node"], segments["last_node"]]).astype(np.int64)
    shares = np.bincount(ends, np.tile(gases / 2, 2), alone)
    node_gases = shares[:alone] * nodes.impedances[:alone] / step
    return Cavities(
        blocks,
        np.zeros(len(blocks), np.bool_),
        node_gases,
        node_gases * _released_share((nodes.heads - nodes.elevations)[:alone] + _AIR),
        np.zeros(len(grid.heads)),
        np.zeros(len(grid.heads), np.bool_),
    )


def _released_share(pressures: Floats) -> Floats:
    """The free gas's size for a `_GAS` of 1, at pressures in m above vapour pressure."""
    return np.maximum(1 / np.maximum(pressures, 1e-9) - 1 / _AIR, 0.0)


@inlined
def _next_size(size: float, gas: float, pressure: float) -> float:
    """A cavity's size after a step. `pressure` is that above vapour's, if it kept its size."""
    dissolved = gas * (1 / _AIR)
    whole = size + dissolved
    damping = _DAMPING if pressure * whole > gas else 0.0
    excess = pressure + damping - whole
    size = (math.sqrt(excess * excess + 4 * (gas + damping * whole)) - excess) / 2 - dissolved
    return size if size > 0 else 0.0


@inlined
def grow_in_pipes(cavities: Cavities, size: int, c_plus: Floats, c_minus: Floats) -> None:
    """Give each inner point, of `size` slots, the head that its cavity allows."""
    for index in range(len(cavities.active)):
        block, first, low = cavities.blocks[index], uint64(index * _BLOCK), 0
        count = uint64(min(size - index * _BLOCK, _BLOCK))
        for slot in range(count):  # a count without branches vectorises
            low += c_plus[first + slot] + c_minus[first + slot] < block[uint64(_THRESHOLD) + slot]
        cavities.active[index] = low > 0
        if low:
            _grow_block(block, np.int64(count), c_plus[first:], c_minus[first:])


@inlined
def _grow_block(block: Floats, count: int, c_plus: Floats, c_minus: Floats) -> None:
    """Every slot is computed, whether it needs it or not, so that the loop vectorises."""
    for slot in range(count):
        plus, minus, threshold = c_plus[slot], c_minus[slot], block[_THRESHOLD + slot]
        floor, unit, size = block[_FLOOR + slot], block[_UNIT + slot], block[_SIZE + slot]
        pressure = (plus + minus - floor) * block[_PER_UNIT + slot]
        grown = _next_size(size, block[_GAS + slot], pressure)
        grown = grown if plus + minus < threshold else 0.0
        shift = (grown - size) * unit / 2
        c_plus[slot], c_minus[slot] = plus + shift, minus + shift
        block[_SIZE + slot], block[_SHIFT + slot] = grown, shift * block[_SOFTNESS + slot]
        atmospheric = floor + _AIR * unit if threshold > -math.inf else -math.inf
        block[_THRESHOLD + slot] = math.inf if grown > 0 else atmospheric


@inlined
def shift_leaving_waves(cavities: Cavities, size: int, c_plus: Floats, c_minus: Floats) -> None:
    """The flows on the two sides of a growing cavity differ, and so do the waves that leave it."""
    for index in range(len(cavities.active)):
        if not cavities.active[index]:
            continue
        block, first = cavities.blocks[index], uint64(index * _BLOCK)
        for slot in range(uint64(min(size - index * _BLOCK, _BLOCK))):
            shift = block[uint64(_SHIFT) + slot]
            c_plus[first + slot] += shift
            c_minus[first + slot] += shift


@inlined
def grow_at_nodes(cavities: Cavities, nodes: Nodes) -> None:
    """Add what its cavity displaces to the supply of each node that is solved alone."""
    sizes = cavities.node_sizes
    for node in range(uint64(len(sizes))):
        pressure = nodes.supplies[node] * nodes.impedances[node] - nodes.elevations[node]
        if pressure < 0 or sizes[node] > 0:
            size = _next_size(sizes[node], cavities.node_gases[node], pressure + _AIR)
            nodes.supplies[node] += (size - sizes[node]) * nodes.admittances[node]
            sizes[node] = size


@inlined
def pin_coupled(
    grid: Grid, cavities: Cavities, step: float, heads: Floats, supplies: Floats, storages: Floats
) -> None:
    """A coupled node has vapour alone: it stays at that pressure, or fills its cavity."""
    for node in range(grid.n_uncoupled, grid.n_free):
        if cavities.pinned[node]:
            floor = grid.elevations[node] + VAPOUR_PRESSURE
            supplies[node] += storages[node] * (heads[node] - floor)
            heads[node], storages[node] = floor, storages[node] + _PIN_CONDUCTANCE
        else:
            supplies[node] -= cavities.node_volumes[node] / step


@inlined
def _next_volume(grid: Grid, cavities: Cavities, step: float, heads: Floats, node: int) -> float:
    inflow = _PIN_CONDUCTANCE * (heads[node] - (grid.elevations[node] + VAPOUR_PRESSURE))
    return cavities.node_volumes[node] - step * inflow


@inlined
def pins_hold(grid: Grid, cavities: Cavities, step: float, heads: Floats) -> bool:
    """Whether the right nodes were held at vapour pressure. If not, switch them for a new try."""
    holding = True
    for node in range(grid.n_uncoupled, grid.n_free):
        if cavities.pinned[node]:
            wrong = _next_volume(grid, cavities, step, heads, node) < 0
        else:
            wrong = heads[node] < grid.elevations[node] + VAPOUR_PRESSURE - 1e-4
        if wrong:
            cavities.pinned[node], holding = not cavities.pinned[node], False
    return holding


@inlined
def advance_coupled(grid: Grid, cavities: Cavities, step: float, heads: Floats) -> None:
    """Keep the volumes with which a step has ended."""
    for node in range(grid.n_uncoupled, grid.n_free):
        volume = _next_volume(grid, cavities, step, heads, node)
        cavities.node_volumes[node] = volume if cavities.pinned[node] else 0.0


@inlined
def total_volume(cavities: Cavities, nodes: Nodes, step: float) -> float:
    """The volume of all cavities together, in m³."""
    total = 0.0
    for index in range(len(cavities.active)):
        if not cavities.active[index]:
            continue
        for slot in range(_BLOCK):
            total += cavities.blocks[index, _SIZE + slot] * cavities.blocks[index, _VOLUME + slot]
    for node in range(len(cavities.node_sizes)):
        total += cavities.node_sizes[node] * nodes.admittances[node] * step
    for node in range(len(cavities.node_volumes)):
        total += cavities.node_volumes[node]
    return total
