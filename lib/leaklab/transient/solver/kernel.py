"""Share a batch among threads. The compiled code releases the interpreter's lock.

The method of characteristics: the loop over time, and the loop over sets of faults.
"""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numba
import numpy as np

from leaklab.arrays import Floats
from leaklab.compiled import borrowing, entry, inlined
from leaklab.parallel.mapping import worker_count
from leaklab.transient.solver import moc
from leaklab.transient.solver.boundaries import Lumped, prepare_lumped, step_lumped
from leaklab.transient.solver.grid import Grid
from leaklab.transient.solver.layout import lay_out
from leaklab.transient.solver.moc import WaveRow, cut_into_segments, steps_to_pipes
from leaklab.transient.solver.recording import (
    VAPOUR_TIME,
    Recorder,
    keep_envelope,
    keep_frame,
    keep_sample,
    look_for_vapour,
    steady_extremes,
    vapour_limits,
    widen_extremes,
)
from leaklab.transient.solver.steady import DELAY, FRICTION, SPEED, Drive, Start, settle
from leaklab.transient.solver.wall_models import (
    CreepState,
    apply_unsteady,
    creep_on_arriving,
    creep_on_leaving,
    prepare_creep,
    prepare_unsteady,
)

_ROUNDING = 1e-9  # steps


@inlined
def _scheduled(drive: Drive, moment: float, corner: int, slack: float) -> tuple[float, int]:
    """The excitation's value. `corner` is the schedule's next, and is returned updated."""
    times, values = drive.times, drive.values
    while corner < len(times) and times[corner] < moment - slack:
        corner += 1
    value = values[min(corner, len(times) - 1)]
    if 0 < corner < len(times):
        left = (times[corner] - moment) / (times[corner] - times[corner - 1])
        value += max(left, 0.0) * (values[corner - 1] - value)
    return value, corner


@borrowing
def _run(
    grid: Grid,
    start: Start,
    row: WaveRow,
    ahead: Floats,
    behind: Floats,
    lumped: Lumped,
    history: Floats,
    creep: CreepState,
    drive: Drive,
    calibration: Floats,
    recorder: Recorder,
    limits: Floats,
    extremes: Floats,
    earlier: Floats,
    bound: float,
    trace: Floats,
) -> float:
    """Step on until the last time is recorded."""
    time_step = grid.time_step / calibration[SPEED]
    times, slack, outlet = recorder.times, _ROUNDING * time_step, start.outlet
    segments, nodes, n_joints = row.segments, row.nodes, row.nodes.n_joints
    heads, supplies = nodes.heads[n_joints:], nodes.supplies[n_joints:]
    orifices, admittances = nodes.orifices[n_joints:], nodes.admittances[n_joints:]
    has_lumped = grid.n_alone < grid.n_free or grid.n_pipes < len(grid.ends)
    creeping, surveying = len(creep.softness) > 0, len(recorder.envelope) > 0
    watching, gentle = len(recorder.vapour) > 0, not (grid.unsteady_friction > 0 or creeping)
    forward, backward = moc.views(ahead, behind, 0)
    misfit, sample, corner, step, slid, count = 0.0, 0, 0, 0, 0, 0
    while True:
        now = step * time_step
        while sample < len(times) and times[sample] <= now + slack:
            back = max((now - times[sample]) / time_step, 0.0) if step else 0.0
            misfit += keep_sample(recorder, sample, heads, earlier, back, trace)
            sample += 1
        if not misfit <= bound:
            return math.inf
        if watching and look_for_vapour(
            grid.n_free, row, count, forward, backward, limits, step, recorder.vapour
        ):
            recorder.vapour[VAPOUR_TIME], watching = now, False
        if recorder.every and step % recorder.every == 0:
            frame = step // recorder.every
            keep_frame(recorder, frame, start.profile, segments, count, forward, backward)
        if sample == len(times):
            return misfit
        for index in range(len(earlier)):
            earlier[index] = heads[recorder.sensors[index]]

        while count < len(segments) and segments[count].opens <= step < segments[count].closes:
            gentle &= moc.wake(row, count, forward, backward) < moc.GENTLE
            count += 1
        while count and segments[count - 1].closes <= step:
            count -= 1
        size = segments[count - 1].last + 1 if count else 0

        if creeping:
            creep_on_leaving(creep, row, count, forward, backward)
        if grid.unsteady_friction:
            apply_unsteady(history, size, forward, backward)
        moc.take_friction(ahead, behind, size, slid, gentle)
        moc.cross_blockages(row.blockages, size, forward, backward)
        if slid == moc.SLIDE:
            moc.rewind(ahead, behind, size)
            slid = 0
        step, slid = step + 1, slid + 1
        forward, backward = moc.views(ahead, behind, slid)

        value, corner = _scheduled(drive, step * time_step - calibration[DELAY], corner, slack)
        supplies[drive.node] -= outlet.outflow + outlet.outflow_by_value * value
        orifices[drive.node] = outlet.orifice + outlet.orifice_by_value * value
        if step < len(drive.probe):
            supplies[drive.probe_node] -= drive.probe[step]
        moc.delay(row.arriving_lags, size, forward, grid.parabolic_lags)
        if creeping:
            creep_on_arriving(creep, row, count, forward, backward)
        moc.arrive(row, count, forward, backward)
        moc.solve_alone(nodes, n_joints + grid.n_alone)
        if has_lumped and not step_lumped(grid, lumped, heads, supplies, admittances, orifices):
            return math.nan
        gentle &= moc.leave(row, count, forward, backward) < moc.GENTLE * moc.GENTLE
        moc.delay(row.leaving_lags, size, backward, grid.parabolic_lags)
        if surveying:
            widen_extremes(extremes, size, forward, backward, nodes.heads)


@entry
def run_candidates(
    grid: Grid,
    drive: Drive,
    recorder: Recorder,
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
        time_step = grid.time_step / speed
        steps = int(max(recorder.times[-1] / time_step, 0.0)) + 2
        # Not cut off at `steps`: the order of the segments, and so of the sums at the nodes,
        # would then depend on the duration.
        opens = steps_to_pipes(grid, layout, drive.sources, layout.starts[-1])
        closes = steps_to_pipes(grid, layout, recorder.listeners, steps)
        for pipe in range(len(closes)):
            closes[pipe] = steps - closes[pipe]
        row = cut_into_segments(grid, layout, start, opens, closes)
        extremes = steady_extremes(row, recorder)
        misfits[candidate] = _run(
            grid,
            start,
            row,
            moc.new_buffer(len(row.steady_forward)),
            moc.new_buffer(len(row.steady_forward)),
            prepare_lumped(grid, layout, start, speed, friction),
            prepare_unsteady(grid, row, start.profile, time_step),
            prepare_creep(grid, layout, row, speed, recorder.every + len(recorder.envelope) > 0),
            drive,
            calibration,
            recorder,
            vapour_limits(grid, layout, row, recorder),
            extremes,
            np.zeros(len(recorder.sensors)),
            bounds[candidate],
            traces[candidate],
        )
        keep_envelope(row, extremes, recorder.envelope)


_LEAST_SHARE = 1e6  # grid updates; less is done sooner than a thread wakes up
_MOST_SHARE = 2e9  # between two shares, Ctrl-C is heard


@cache
def _helpers(process: int, setting: str | None) -> tuple[ThreadPoolExecutor, int]:
    """Keyed by the process, since threads do not survive a fork, and by `LEAKLAB_WORKERS`."""
    # The workers of `parallel_map` are told to use one thread through Numba's variable.
    threads = min(worker_count(), numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    return ThreadPoolExecutor(max(threads - 1, 1), "leaklab-transient"), threads


def share_out(job: Callable[[int, int], None], count: int, updates_each: float) -> None:
    """Call `job(first, stride)` so that each of `count` candidates is done once."""
    if count == 1:
        return job(0, 1)
    pool, threads = _helpers(os.getpid(), os.environ.get("LEAKLAB_WORKERS"))
    updates = count * updates_each
    threads = int(max(min(threads, count, updates / _LEAST_SHARE), 1))
    # Several shares a thread even out the candidates that are abandoned early.
    wanted = min(8 * threads, updates / _LEAST_SHARE) if threads > 1 else 1
    stride = int(min(count, max(wanted, updates / _MOST_SHARE)))
    shares = iter(range(stride))

    def work() -> None:
        for first in shares:
            job(first, stride)

    helpers = [pool.submit(work) for _ in range(threads - 1)]
    try:
        work()
    finally:
        list(shares)  # after an interruption, leave the helpers nothing to begin
        for helper in helpers:
            if not helper.cancel():
                helper.result()
