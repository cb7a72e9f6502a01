"""What a run keeps as it goes: heads at the sensors, the misfit, the whole field, and vapour."""

import math
from typing import NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from leaklab._arrays import Floats, Integers
from leaklab._compiled import borrowing, compiled, inlined
from leaklab.transient.solver.grid import Grid
from leaklab.transient.solver.layout import Layout, elevation
from leaklab.transient.solver.start import Start
from leaklab.transient.solver.waves import Waves, joint_head

VAPOUR_PRESSURE = -10.1  # m of water above the air's pressure, at 20 °C and sea level
_SCAN = 8  # steps between two searches of the pipes' insides for vapour


class Record(NamedTuple):
    """What to keep of a run. An empty array asks for nothing."""

    sensors: Integers
    times: Floats  # s, ascending
    observed: Floats  # (times, sensors), NaN in gaps
    vapour: Floats  # all -1; gets the time, and the node or the grid point, where it is first met
    field: NDArray[np.float32]  # (2, frames, points): changes of head and flow since the start
    every: int  # steps from one frame to the next


@inlined
def keep_sample(
    record: Record, sample: int, heads: Floats, earlier: Floats, back: float, trace: Floats
) -> float:
    """Keep the sensors' heads `back` of a step ago, and return their squared error."""
    error = 0.0
    for index in range(len(record.sensors)):
        head = heads[record.sensors[index]]
        head += back * (earlier[index] - head)
        if len(trace):
            trace[sample, index] = head
        if len(record.observed) and not math.isnan(record.observed[sample, index]):
            error += (head - record.observed[sample, index]) ** 2
    return error


@borrowing
def keep_frame(
    frame: int,
    record: Record,
    layout: Layout,
    start: Start,
    waves: Waves,
    forward: Floats,
    backward: Floats,
) -> None:
    """Keep the change of head and flow at every point."""
    field, impedances, profile = record.field, layout.impedances, start.profile
    for point in range(uint64(len(impedances))):
        plus, minus = forward[point], backward[point]
        field[0, frame, point] = (plus + minus) / 2 - profile[0, point]
        field[1, frame, point] = (plus - minus) / (2 * impedances[point]) - profile[1, point]
    for index in range(len(start.joints)):
        joint = start.joints[index]
        head = joint_head(waves, start, index, forward[joint], backward[joint])
        field[0, frame, joint] = head - profile[0, joint]
        field[1, frame, joint] = (head - backward[joint]) / impedances[joint] - profile[1, joint]


@compiled
def vapour_limits(grid: Grid, layout: Layout, start: Start, record: Record) -> Floats:
    """The sum of the two waves at which each point boils. Pipe ends and joints never do."""
    limits = np.zeros(len(start.frictions) if len(record.vapour) else 0)
    for pipe in range(grid.n_pipes if len(limits) else 0):
        first, last = layout.starts[pipe], layout.starts[pipe + 1] - 1
        for point in range(first, last + 1):
            level = elevation(grid, pipe, layout.positions[point])
            inside = first < point < last and start.frictions[point] > 0
            limits[point] = 2 * (level + VAPOUR_PRESSURE) if inside else -math.inf
    return limits


@inlined
def look_for_vapour(
    grid: Grid,
    heads: Floats,
    forward: Floats,
    backward: Floats,
    limits: Floats,
    step: int,
    vapour: Floats,
) -> bool:
    """Note the node or the point of the lowest pressure, if that is below vapour pressure."""
    lowest = VAPOUR_PRESSURE
    for node in range(grid.n_free):
        if heads[node] - grid.elevations[node] < lowest:
            lowest, vapour[1] = heads[node] - grid.elevations[node], node
    if lowest < VAPOUR_PRESSURE or step % _SCAN:
        return lowest < VAPOUR_PRESSURE
    boiling = 0
    for point in range(uint64(len(limits))):  # a count vectorises, and a search does not
        boiling += forward[point] + backward[point] < limits[point]
    lowest = 0.0
    for place in range(len(limits) if boiling else 0):
        if forward[place] + backward[place] - limits[place] < lowest:
            lowest, vapour[2] = forward[place] + backward[place] - limits[place], place
    return boiling > 0
