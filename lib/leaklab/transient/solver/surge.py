"""The loop over time for a test with more than one junction's excitation and nodes' heads.

It takes the steps of `kernel`, and between them those of events, regulating valves, vessels,
cavities and gauges. It computes every pipe at every step. Python sets each run up, so that little
has to be compiled, and that only when a test needs it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leaklab.arrays import Floats
from leaklab.compiled import borrowing, entry, inlined
from leaklab.transient.description import Device
from leaklab.transient.solver import cavities as gas
from leaklab.transient.solver import moc, recording
from leaklab.transient.solver.boundaries import (
    Lumped,
    advance_vessels,
    load_vessels,
    prepare_lumped,
    prepare_vessels,
    step_lumped,
    tangents_hold,
)
from leaklab.transient.solver.cavities import Cavities
from leaklab.transient.solver.events import (
    Events,
    Placed,
    act,
    curves_hold,
    load_pumps,
    prepare_regulators,
    regulate,
    rest_before,
    turn_pumps,
)
from leaklab.transient.solver.grid import Grid
from leaklab.transient.solver.layout import Layout, layout_of
from leaklab.transient.solver.moc import WaveRow, cut_into_segments
from leaklab.transient.solver.recording import Gauge, Recorder, prepare_taps, read_gauges
from leaklab.transient.solver.steady import DELAY, FRICTION, SPEED, Drive, Start
from leaklab.transient.solver.wall_models import (
    CreepState,
    apply_unsteady,
    creep_on_arriving,
    creep_on_leaving,
    prepare_creep,
    prepare_unsteady,
)

_MOST_TRIES = 60
_TALLY = 16  # steps between two sums of the cavities


class Rig(NamedTuple):
    """What a test puts on the grid."""

    events: Sequence[Placed]
    devices: Sequence[Device]
    device_nodes: Sequence[int]
    responses: Floats  # s by link; infinite for a valve that is frozen
    gauges: Sequence[Gauge]


class Watch(NamedTuple):
    """What a run does about vapour."""

    cavities: bool = False
    stop: bool = False  # when it is first found


class SurgeOutcome(NamedTuple):
    """What a run leaves, beside what its recorder keeps."""

    misfit: float  # inf past its bound or if it stopped at vapour, and NaN on failure
    start: Start
    vessels: NDArray[np.void]
    end: float = 0.0  # s
    cavity: float = 0.0  # m³: the most that all cavities held at one time


class _Water(NamedTuple):
    row: WaveRow
    ahead: Floats
    behind: Floats
    lumped: Lumped
    history: Floats
    creep: CreepState
    limits: Floats
    extremes: Floats


class _Fittings(NamedTuple):
    events: Events
    regulators: NDArray[np.void]
    vessels: NDArray[np.void]
    cavities: Cavities
    taps: NDArray[np.void]
    readings: Floats
    earlier: Floats  # the readings a step before
    # What each try at a step of the coupled nodes starts from.
    heads: Floats
    supplies: Floats
    storages: Floats
    flows: Floats


def run_rig(
    grid: Grid,
    rig: Rig,
    drive: Drive,
    recorder: Recorder,
    faults: Floats,
    calibration: Floats,
    bound: float,
    trace: Floats,
    watch: Watch,
) -> SurgeOutcome:
    """Run one set of faults. Of `drive` only the probe counts; the sensors are `rig.gauges`."""
    recorder = recorder._replace(sensors=np.arange(len(rig.gauges), dtype=np.int64))
    step = grid.time_step / calibration[SPEED]
    moments = np.arange(int(max(recorder.times[-1] / step, 0.0)) + 3) * step - calibration[DELAY]
    layout = layout_of(grid, faults, calibration[SPEED])
    grid, start, events = rest_before(grid, layout, rig.events, calibration, moments)
    if not start.converged:
        return SurgeOutcome(math.nan, start, prepare_vessels(grid, (), (), start.heads))
    inside = any(0 <= gauge.link < grid.n_pipes and not gauge.flow for gauge in rig.gauges)
    visible = bool(inside or watch.cavities or recorder.every or len(recorder.envelope))
    water = _fill(grid, layout, start, recorder, calibration, visible)
    nodes, lumped = water.row.nodes, water.lumped
    admittances = nodes.admittances[nodes.n_joints :]
    cavities = gas.no_cavities()
    if watch.cavities:
        cavities = gas.prepare_cavities(grid, water.row, water.limits, water.creep.softness, step)
    fittings = _Fittings(
        events,
        prepare_regulators(grid, start, lumped.resistances, admittances, rig.responses / step),
        prepare_vessels(grid, rig.devices, rig.device_nodes, start.heads),
        cavities,
        prepare_taps(grid, layout, water.row, rig.gauges),
        readings=np.zeros(len(rig.gauges)),
        earlier=np.zeros(len(rig.gauges)),
        heads=np.zeros(len(grid.heads)),
        supplies=np.zeros(len(grid.heads)),
        storages=lumped.storages.copy(),
        flows=np.zeros(len(grid.ends)),
    )
    misfit, end, cavity = _run(
        grid, start, water, fittings, drive, recorder, watch, calibration, float(bound), trace
    )
    return SurgeOutcome(misfit, start, fittings.vessels, end, cavity)


@entry
def _fill(
    grid: Grid, layout: Layout, start: Start, recorder: Recorder, calibration: Floats, visible: bool
) -> _Water:
    speed, always = calibration[SPEED], np.zeros(grid.n_pipes, np.int64)
    row = cut_into_segments(grid, layout, start, always, always)
    return _Water(
        row,
        moc.new_buffer(len(row.steady_forward)),
        moc.new_buffer(len(row.steady_forward)),
        prepare_lumped(grid, layout, start, speed, calibration[FRICTION]),
        prepare_unsteady(grid, row, start.profile, grid.time_step / speed),
        prepare_creep(grid, layout, row, speed, visible),
        recording.vapour_limits(grid, layout, row, recorder),
        recording.steady_extremes(row, recorder),
    )


@inlined
def _solve_coupled(grid: Grid, water: _Water, fittings: _Fittings, step: float) -> bool:
    """`step_lumped`, tried anew until what was assumed of pumps, vessels and cavities holds."""
    nodes, lumped, events = water.row.nodes, water.lumped, fittings.events
    heads, supplies = nodes.heads[nodes.n_joints :], nodes.supplies[nodes.n_joints :]
    orifices, admittances = nodes.orifices[nodes.n_joints :], nodes.admittances[nodes.n_joints :]
    cavities, vessels, parting = fittings.cavities, fittings.vessels, len(fittings.cavities.blocks)
    for node in range(grid.n_alone, grid.n_free):
        fittings.heads[node], fittings.supplies[node] = heads[node], supplies[node]
    for link in range(grid.n_pipes, len(grid.ends)):
        fittings.flows[link] = lumped.flows[link]
    for _ in range(_MOST_TRIES):
        for node in range(grid.n_alone, grid.n_free):
            heads[node], supplies[node] = fittings.heads[node], fittings.supplies[node]
            lumped.storages[node] = fittings.storages[node]
        for link in range(grid.n_pipes, len(grid.ends)):
            lumped.flows[link] = fittings.flows[link]
        if parting:
            gas.pin_coupled(grid, cavities, step, heads, supplies, lumped.storages)
        load_vessels(vessels, step, heads, supplies, lumped.storages)
        load_pumps(grid, events.pumps, events.rated, events.rated_points)
        if not step_lumped(grid, lumped, heads, supplies, admittances, orifices):
            return False
        for node in range(grid.n_alone, grid.n_free):
            # What seeps through a shut valve is too little for Newton's method to lift a bare
            # outlet behind it to the air's pressure.
            bare = orifices[node] > 0 and admittances[node] + lumped.storages[node] == 0
            if bare and lumped.imbalance[node] > 0:
                heads[node] = max(heads[node], grid.elevations[node])
        holding = tangents_hold(vessels, step, heads) & curves_hold(events.pumps, lumped.flows)
        if holding and (not parting or gas.pins_hold(grid, cavities, step, heads)):
            if parting:
                gas.advance_coupled(grid, cavities, step, heads)
            return advance_vessels(vessels, step)
    return False


@inlined
def _advance(
    grid: Grid, water: _Water, fittings: _Fittings, forward: Floats, backward: Floats, step: float
) -> float:
    """Solve every point and node for the waves that have just arrived.

    Returns the bound of `waves.leave`, or NaN on failure.
    """
    row, nodes = water.row, water.row.nodes
    count, size = len(row.segments), len(row.steady_forward)
    moc.delay(row.arriving_lags, size, forward, grid.parabolic_lags)
    if len(water.creep.softness):
        creep_on_arriving(water.creep, row, count, forward, backward)
    moc.arrive(row, count, forward, backward)
    if len(fittings.cavities.blocks):
        gas.grow_in_pipes(fittings.cavities, size, forward, backward)
        gas.grow_at_nodes(fittings.cavities, nodes)
    moc.solve_alone(nodes, nodes.n_joints + grid.n_alone)
    coupled = grid.n_alone < grid.n_free or grid.n_pipes < len(grid.ends)
    if coupled and not _solve_coupled(grid, water, fittings, step):
        return math.nan
    peak = moc.leave(row, count, forward, backward)
    moc.delay(row.leaving_lags, size, backward, grid.parabolic_lags)
    return peak


@borrowing
def _steps(
    grid: Grid,
    start: Start,
    water: _Water,
    fittings: _Fittings,
    drive: Drive,
    recorder: Recorder,
    watch: Watch,
    calibration: Floats,
    bound: float,
    trace: Floats,
) -> tuple[float, float, float]:
    row, nodes, lumped, events = water.row, water.row.nodes, water.lumped, fittings.events
    heads, supplies = nodes.heads[nodes.n_joints :], nodes.supplies[nodes.n_joints :]
    orifices, readings = nodes.orifices[nodes.n_joints :], fittings.readings
    count, size, times = len(row.segments), len(row.steady_forward), recorder.times
    time_step = grid.time_step / calibration[SPEED]
    watching = len(recorder.vapour) > 0 and not watch.cavities
    forward, backward = moc.views(water.ahead, water.behind, 0)
    gentle = not (grid.unsteady_friction > 0 or len(water.creep.softness) > 0 or watch.cavities)
    for index in range(count):
        gentle &= moc.wake(row, index, forward, backward) < moc.GENTLE
    misfit, cavity, sample, step, slid = 0.0, 0.0, 0, 0, 0
    while True:
        now = step * time_step
        for index in range(len(readings)):
            fittings.earlier[index] = readings[index]
        read_gauges(fittings.taps, nodes.heads, lumped.flows, forward, backward, readings)
        while sample < len(times) and times[sample] <= now + 1e-9 * time_step:
            back = max((now - times[sample]) / time_step, 0.0) if step else 0.0
            misfit += recording.keep_sample(
                recorder, sample, readings, fittings.earlier, back, trace
            )
            sample += 1
        if watching and recording.look_for_vapour(
            grid.n_free, row, count, forward, backward, water.limits, step, recorder.vapour
        ):
            recorder.vapour[recording.VAPOUR_TIME], watching = now, False
            bound = -1.0 if watch.stop else bound
        if watch.cavities and step % _TALLY == 0:
            cavity = max(cavity, gas.total_volume(fittings.cavities, nodes, time_step))
        if recorder.every and step % recorder.every == 0:
            frame, profile = step // recorder.every, start.profile
            recording.keep_frame(recorder, frame, profile, row.segments, count, forward, backward)
        if sample == len(times) or not misfit <= bound:
            return misfit if misfit <= bound else math.inf, now, cavity

        if len(water.creep.softness):
            creep_on_leaving(water.creep, row, count, forward, backward)
        if watch.cavities:
            gas.part_the_waves(fittings.cavities, size, forward, backward)
        if grid.unsteady_friction:
            apply_unsteady(water.history, size, forward, backward)
        moc.take_friction(water.ahead, water.behind, size, slid, gentle)
        moc.cross_blockages(row.blockages, size, forward, backward)
        if slid == moc.SLIDE:
            moc.rewind(water.ahead, water.behind, size)
            slid = 0
        step, slid = step + 1, slid + 1
        forward, backward = moc.views(water.ahead, water.behind, slid)

        values, moment = events.values[step], step * time_step - calibration[DELAY]
        regulate(grid, fittings.regulators, heads, supplies, lumped.flows, lumped.resistances)
        act(grid, events.actions, values, heads, supplies, orifices, lumped.resistances)
        turn_pumps(events.pumps, values, lumped.flows, moment, time_step)
        if step < len(drive.probe):
            supplies[drive.probe_node] -= drive.probe[step]
        peak = _advance(grid, water, fittings, forward, backward, time_step)
        if math.isnan(peak):
            return math.nan, step * time_step, cavity
        gentle &= peak < moc.GENTLE * moc.GENTLE
        if len(recorder.envelope):
            recording.widen_extremes(water.extremes, size, forward, backward, nodes.heads)


@entry
def _run(
    grid: Grid,
    start: Start,
    water: _Water,
    fittings: _Fittings,
    drive: Drive,
    recorder: Recorder,
    watch: Watch,
    calibration: Floats,
    bound: float,
    trace: Floats,
) -> tuple[float, float, float]:
    """The misfit, the time at which the run ended, and the most that the cavities held."""
    ended = _steps(grid, start, water, fittings, drive, recorder, watch, calibration, bound, trace)
    recording.keep_envelope(water.row, water.extremes, recorder.envelope)
    return ended
