"""Heads and flows at every grid point, in the network's own order and directions."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from leaklab._arrays import Floats, Integers
from leaklab.transient.solver.grid import Grid, network_links
from leaklab.transient.solver.layout import Layout
from leaklab.transient.solver.recording import Recorder
from leaklab.transient.solver.steady import Profile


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
