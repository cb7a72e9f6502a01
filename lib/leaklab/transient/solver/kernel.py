"""The time loop of the method of characteristics, run for many sets of faults.

This kernel serves a *plain* test, as in both Lin papers: at most one event, at a junction, and
sensors at nodes. It sums the squared errors as it goes, and stops once they pass a bound.
"""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import NamedTuple

import numba
import numpy as np

from leaklab.arrays import Floats
from leaklab.compiled import borrowing, compiled, entry, inlined
from leaklab.parallel.mapping import worker_count
from leaklab.transient.solver import moc, recording, steady, wall_models
from leaklab.transient.solver.boundaries import Lumped, prepare_lumped, step_lumped
from leaklab.transient.solver.grid import Grid
from leaklab.transient.solver.layout import Layout, lay_out
from leaklab.transient.solver.recording import Recorder
from leaklab.transient.solver.steady import DELAY, FRICTION, SPEED, Forcing, InitialState

ROUNDING = 1e-9  # steps; times that differ by less are the same
# A share is the work that a thread takes at a time, counted in updates of a grid point.
_LEAST_SHARE = 1e6  # less is done sooner than a thread wakes up
_MOST_SHARE = 2e9  # between two shares, Ctrl-C is heard
_SHARES_A_THREAD = 8  # several even out the candidates that are abandoned early


class SolverState(NamedTuple):
    """The arrays that a run works on."""

    row: moc.WaveRow
    plus_buffer: Floats
    minus_buffer: Floats
    lumped: Lumped
    history: Floats  # of unsteady friction
    creep: wall_models.CreepState
    limits: Floats  # see `vapour_limits`
    extremes: Floats  # see `steady_extremes`
    earlier: Floats  # the sensors' readings a step before


@entry
def run_candidates(
    grid: Grid,
    forcing: Forcing,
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
        speed = calibration[SPEED]
        layout = lay_out(grid, faults[candidate], speed)
        start = steady.find_initial_state(grid, layout, forcing, calibration)
        if not start.converged:
            misfits[candidate] = math.nan
            continue
        time_step = grid.time_step / speed
        steps = int(max(recorder.times[-1] / time_step, 0.0)) + 2
        # Not cut off at `steps`: the order of the segments, and so of the sums at the nodes,
        # would then depend on the duration.
        opens = moc.steps_to_pipes(grid, layout, forcing.sources, layout.starts[-1])
        closes = moc.steps_to_pipes(grid, layout, recorder.listeners, steps)
        for pipe in range(len(closes)):
            closes[pipe] = steps - closes[pipe]
        row = moc.cut_into_segments(grid, layout, start, opens, closes)
        visible = recorder.every > 0 or len(recorder.envelope) > 0
        state = prepare_state(grid, layout, start, row, recorder, calibration, visible)
        bound, trace = bounds[candidate], traces[candidate]
        misfit = _time_loop(grid, start, state, forcing, calibration, recorder, bound, trace)
        misfits[candidate] = misfit
        recording.keep_envelope(row, state.extremes, recorder.envelope)


@borrowing
def _time_loop(
    grid: Grid,
    start: InitialState,
    state: SolverState,
    forcing: Forcing,
    calibration: Floats,
    recorder: Recorder,
    bound: float,
    trace: Floats,
) -> float:
    """Step on until the last time is recorded, and return the misfit."""
    row, plus_buffer, minus_buffer, lumped, history, creep, limits, extremes, earlier = state
    time_step = grid.time_step / calibration[SPEED]
    times, slack, outlet = recorder.times, ROUNDING * time_step, start.outlet
    segments, nodes, n_joints = row.segments, row.nodes, row.nodes.n_joints
    heads, supplies = nodes.heads[n_joints:], nodes.supplies[n_joints:]
    orifices, admittances = nodes.orifices[n_joints:], nodes.admittances[n_joints:]
    has_lumped = grid.n_uncoupled < grid.n_free or grid.n_pipes < len(grid.ends)
    creeping, has_envelope = len(creep.softness) > 0, len(recorder.envelope) > 0
    seeking_vapour, small = len(recorder.vapour) > 0, not (grid.unsteady_friction > 0 or creeping)
    c_plus, c_minus = moc.waves_in(plus_buffer, minus_buffer, 0)
    misfit, sample, corner, step, offset, count = 0.0, 0, 0, 0, 0, 0
    while True:
        # Record this step.
        now = step * time_step
        while sample < len(times) and times[sample] <= now + slack:
            back = max((now - times[sample]) / time_step, 0.0) if step else 0.0
            misfit += recording.keep_sample(recorder, sample, heads, earlier, back, trace)
            sample += 1
        if not misfit <= bound:
            return math.inf
        if seeking_vapour and recording.look_for_vapour(
            grid.n_free, row, count, c_plus, c_minus, limits, step, recorder.vapour
        ):
            recorder.vapour[recording.VAPOUR_TIME], seeking_vapour = now, False
        if recorder.every and step % recorder.every == 0:
            frame = step // recorder.every
            recording.keep_frame(recorder, frame, start.profile, segments, count, c_plus, c_minus)
        if sample == len(times):
            return misfit
        for index in range(len(earlier)):
            earlier[index] = heads[recorder.sensors[index]]

        # Compute only the segments within the domain of dependence.
        while count < len(segments) and segments[count].opens <= step < segments[count].closes:
            small &= moc.activate(row, count, c_plus, c_minus) < moc.SMALL_WAVE
            count += 1
        while count and segments[count - 1].closes <= step:
            count -= 1
        size = segments[count - 1].last + 1 if count else 0

        # Move the waves one reach along the characteristics.
        if creeping:
            wall_models.creep_on_leaving(creep, row, count, c_plus, c_minus)
        if grid.unsteady_friction:
            wall_models.apply_unsteady(history, size, c_plus, c_minus)
        moc.apply_characteristics(plus_buffer, minus_buffer, size, offset, small)
        moc.cross_blockages(row.blockages, size, c_plus, c_minus)
        if offset == moc.SLIDE:
            moc.rewind(plus_buffer, minus_buffer, size)
            offset = 0
        step, offset = step + 1, offset + 1
        c_plus, c_minus = moc.waves_in(plus_buffer, minus_buffer, offset)

        # Apply the boundary conditions, with the excitation.
        value, corner = _scheduled(forcing, step * time_step - calibration[DELAY], corner, slack)
        supplies[forcing.node] -= outlet.outflow + outlet.outflow_by_value * value
        orifices[forcing.node] = outlet.orifice + outlet.orifice_by_value * value
        if step < len(forcing.probe):
            supplies[forcing.probe_node] -= forcing.probe[step]
        moc.apply_lags(row.arriving_lags, size, c_plus, grid.parabolic_lags)
        if creeping:
            wall_models.creep_on_arriving(creep, row, count, c_plus, c_minus)
        moc.gather_at_nodes(row, count, c_plus, c_minus)
        moc.solve_junctions(nodes, n_joints + grid.n_uncoupled)
        if has_lumped and not step_lumped(grid, lumped, heads, supplies, admittances, orifices):
            return math.nan
        small &= moc.reflect(row, count, c_plus, c_minus) < moc.SMALL_WAVE * moc.SMALL_WAVE
        moc.apply_lags(row.leaving_lags, size, c_minus, grid.parabolic_lags)
        if has_envelope:
            recording.widen_extremes(extremes, size, c_plus, c_minus, nodes.heads)


@inlined
def _scheduled(forcing: Forcing, moment: float, corner: int, slack: float) -> tuple[float, int]:
    """Interpolate the schedule. Return its value, and the index of its next `corner`."""
    times, values = forcing.times, forcing.values
    while corner < len(times) and times[corner] < moment - slack:
        corner += 1
    value = values[min(corner, len(times) - 1)]
    if 0 < corner < len(times):
        left = (times[corner] - moment) / (times[corner] - times[corner - 1])
        value += max(left, 0.0) * (values[corner - 1] - value)
    return value, corner


@compiled
def prepare_state(
    grid: Grid,
    layout: Layout,
    start: InitialState,
    row: moc.WaveRow,
    recorder: Recorder,
    calibration: Floats,
    visible: bool,
) -> SolverState:
    """The state at rest. `visible` says whether heads inside the pipes will be read."""
    speed = calibration[SPEED]
    return SolverState(
        row,
        moc.new_buffer(len(row.steady_plus)),
        moc.new_buffer(len(row.steady_plus)),
        prepare_lumped(grid, layout, start, speed, calibration[FRICTION]),
        wall_models.prepare_unsteady(grid, row, start.profile, grid.time_step / speed),
        wall_models.prepare_creep(grid, layout, row, speed, visible),
        recording.vapour_limits(grid, layout, row, recorder),
        recording.steady_extremes(row, recorder),
        np.zeros(len(recorder.sensors)),
    )


def share_out(job: Callable[[int, int], None], count: int, updates_each: float) -> None:
    """Call `job(first, stride)` in threads, so that each of `count` candidates is done once."""
    if count == 1:
        return job(0, 1)
    pool, threads = _thread_pool(os.getpid(), os.environ.get("LEAKLAB_WORKERS"))
    updates = count * updates_each
    threads = int(max(min(threads, count, updates / _LEAST_SHARE), 1))
    wanted = min(_SHARES_A_THREAD * threads, updates / _LEAST_SHARE) if threads > 1 else 1
    stride = int(min(count, max(wanted, updates / _MOST_SHARE)))
    shares = iter(range(stride))

    def work() -> None:
        for first in shares:
            job(first, stride)

    futures = [pool.submit(work) for _ in range(threads - 1)]
    try:
        work()
    finally:
        list(shares)  # after an interruption, leave the other threads nothing to begin
        for future in futures:
            if not future.cancel():
                future.result()


@cache
def _thread_pool(process: int, setting: str | None) -> tuple[ThreadPoolExecutor, int]:
    """A pool for each process, since threads do not survive a fork, and each `LEAKLAB_WORKERS`."""
    # The workers of `parallel_map` are told to use one thread through Numba's variable.
    threads = min(worker_count(), numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    return ThreadPoolExecutor(max(threads - 1, 1), "leaklab-transient"), threads
