"""The method of characteristics: the loop over time, and the loop over sets of faults."""

import math

import numpy as np
from numba import uint64

from leaklab._arrays import Floats
from leaklab._compiled import borrowing, entry, inlined
from leaklab.transient.solver import waves as wave
from leaklab.transient.solver.grid import Grid
from leaklab.transient.solver.layout import Layout, lay_out
from leaklab.transient.solver.lumped import Lumped, prepare_lumped, step_lumped
from leaklab.transient.solver.recording import (
    Record,
    keep_frame,
    keep_sample,
    look_for_vapour,
    vapour_limits,
)
from leaklab.transient.solver.start import DELAY, FRICTION, SPEED, Drive, Start, settle
from leaklab.transient.solver.unsteady import apply_unsteady, prepare_unsteady
from leaklab.transient.solver.waves import SLIDE, Waves

_ROUNDING = 1e-9  # steps


@inlined
def _excite(drive: Drive, start: Start, moment: float, corner: int, slack: float) -> int:
    """Set the excited node's outflow. `corner` is the schedule's next, and is returned updated."""
    times, values = drive.times, drive.values
    while corner < len(times) and times[corner] < moment - slack:
        corner += 1
    value = values[min(corner, len(times) - 1)]
    if 0 < corner < len(times):
        left = (times[corner] - moment) / (times[corner] - times[corner - 1])
        value += max(left, 0.0) * (values[corner - 1] - value)
    start.outflows[drive.node] = start.driven[0] + start.driven[2] * value
    start.orifices[drive.node] = start.driven[1] + start.driven[3] * value
    return corner


@borrowing
def _run(
    grid: Grid,
    layout: Layout,
    start: Start,
    waves: Waves,
    lumped: Lumped,
    history: Floats,
    drive: Drive,
    calibration: Floats,
    record: Record,
    limits: Floats,
    earlier: Floats,
    bound: float,
    trace: Floats,
) -> float:
    """Step on until the last time is recorded. The heads and flows of `start` move along."""
    time_step = grid.time_step / calibration[SPEED]
    heads, supplies, times, slack = start.heads, waves.supplies, record.times, _ROUNDING * time_step
    has_lumped = grid.n_alone < grid.n_free or grid.n_pipes < len(grid.ends)
    watching = len(record.vapour) > 0
    forward, backward = waves.forward[SLIDE:], waves.backward[0:]
    misfit, sample, corner, step, slid = 0.0, 0, 0, 0, 0
    while True:
        now = step * time_step
        while sample < len(times) and times[sample] <= now + slack:
            back = max((now - times[sample]) / time_step, 0.0) if step else 0.0
            misfit += keep_sample(record, sample, heads, earlier, back, trace)
            sample += 1
        if not misfit <= bound:
            return math.inf
        if watching and look_for_vapour(
            grid, heads, forward, backward, limits, step, record.vapour
        ):
            record.vapour[0], watching = now, False
        if record.every and step % record.every == 0:
            frame = step // record.every
            if frame < record.field.shape[1]:
                keep_frame(frame, record, layout, start, waves, forward, backward)
        if sample == len(times):
            return misfit
        for index in range(len(earlier)):
            earlier[index] = heads[record.sensors[index]]

        wave.cross_joints(waves, start, forward, backward)
        if grid.unsteady_friction:
            apply_unsteady(history, forward, backward, step == 0)
        wave.take_friction(waves, len(start.frictions), slid)
        wave.cross_blockages(waves, layout, start, forward, backward)

        if slid == SLIDE:
            wave.rewind(waves)
            slid = 0
        step, slid = step + 1, slid + 1
        forward, backward = waves.forward[SLIDE - slid :], waves.backward[slid:]

        corner = _excite(drive, start, step * time_step - calibration[DELAY], corner, slack)
        for node in range(uint64(len(supplies))):
            supplies[node] = -start.outflows[node]
        if step < len(drive.probe):
            supplies[drive.probe_node] -= drive.probe[step]
        wave.delay(waves, layout, forward, 0, grid.parabolic_lags)
        wave.meet_at_nodes(grid, waves, start, forward, backward)
        if has_lumped and not step_lumped(
            grid, lumped, heads, supplies, waves.admittances, start.orifices
        ):
            return math.nan
        wave.leave_nodes(waves, heads, forward, backward)
        wave.delay(waves, layout, backward, 1, grid.parabolic_lags)


@entry
def run_candidates(
    grid: Grid,
    drive: Drive,
    record: Record,
    faults: Floats,
    calibrations: Floats,
    bounds: Floats,
    misfits: Floats,
    traces: Floats,
    first: int,
    stride: int,
) -> None:
    """Run every `stride`-th set of faults. A misfit is inf past its bound, and NaN on failure."""
    for candidate in range(first, len(faults), stride):
        calibration = calibrations[candidate]
        speed, friction = calibration[SPEED], calibration[FRICTION]
        layout = lay_out(grid, faults[candidate], speed)
        start = settle(grid, layout, drive, calibration)
        if not start.converged:
            misfits[candidate] = math.nan
            continue
        misfits[candidate] = _run(
            grid,
            layout,
            start,
            wave.waves_at_rest(grid, layout, start),
            prepare_lumped(grid, layout, start, speed, friction),
            prepare_unsteady(grid, layout, start, grid.time_step / speed),
            drive,
            calibration,
            record,
            vapour_limits(grid, layout, start, record),
            np.zeros(len(record.sensors)),
            bounds[candidate],
            traces[candidate],
        )
