"""The time loop of the method of characteristics for surge analysis: any test that is not plain.

It takes the same steps as `kernel`, and between them those of events, regulating valves, vessels,
cavities and gauges. It computes every pipe at every step. Python sets up each run, so that little
has to be compiled, and only when a test needs it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leaklab.arrays import Floats
from leaklab.compiled import borrowing, entry, inlined
from leaklab.transient.description import Device
from leaklab.transient.solver import boundaries, cavities, events, moc, recording, wall_models
from leaklab.transient.solver.events import LocatedEvent
from leaklab.transient.solver.grid import Grid
from leaklab.transient.solver.kernel import ROUNDING, SolverState, prepare_state
from leaklab.transient.solver.layout import Layout, layout_of
from leaklab.transient.solver.recording import Gauge, Recorder
from leaklab.transient.solver.steady import DELAY, SPEED, Forcing, InitialState

_MOST_TRIES = 60  # at one step of the coupled nodes
_CAVITY_INTERVAL = 16  # steps between two sums of the cavities


class Equipment(NamedTuple):
    """A test's events, devices and gauges, located on the grid."""

    events: Sequence[LocatedEvent]
    devices: Sequence[Device]
    device_nodes: Sequence[int]
    responses: Floats  # s by link; infinite for a valve that is frozen
    gauges: Sequence[Gauge]


class VapourOptions(NamedTuple):
    """What a run does about vapour."""

    cavities: bool = False  # let the column part
    stop: bool = False  # end the run when vapour is first found


class SurgeOutcome(NamedTuple):
    """The result of a run, beside what its recorder keeps."""

    misfit: float  # inf past its bound or if it stopped at vapour, and NaN on failure
    start: InitialState
    vessels: NDArray[np.void]
    end: float = 0.0  # s
    cavity: float = 0.0  # m³: the most that all cavities held at one time


class _Devices(NamedTuple):
    """The state of everything that acts on the waves or reads them."""

    schedules: events.Events
    regulators: NDArray[np.void]
    vessels: NDArray[np.void]
    gas: cavities.Cavities
    terms: NDArray[np.void]
    readings: Floats
    # What each try at a step of the coupled nodes starts from.
    heads: Floats
    supplies: Floats
    storages: Floats
    flows: Floats


def run_surge(
    grid: Grid,
    equipment: Equipment,
    forcing: Forcing,
    recorder: Recorder,
    faults: Floats,
    calibration: Floats,
    bound: float,
    trace: Floats,
    options: VapourOptions,
) -> SurgeOutcome:
    """Run one set of faults. Of `forcing` only the probe counts; the sensors are the gauges."""
    recorder = recorder._replace(sensors=np.arange(len(equipment.gauges), dtype=np.int64))
    step = grid.time_step / calibration[SPEED]
    moments = np.arange(int(max(recorder.times[-1] / step, 0.0)) + 3) * step - calibration[DELAY]
    layout = layout_of(grid, faults, calibration[SPEED])
    grid, start, schedules = events.state_before_events(
        grid, layout, equipment.events, calibration, moments
    )
    if not start.converged:
        return SurgeOutcome(math.nan, start, boundaries.prepare_vessels(grid, (), (), start.heads))
    inside = any(0 <= gauge.link < grid.n_pipes and not gauge.flow for gauge in equipment.gauges)
    visible = bool(inside or options.cavities or recorder.every or len(recorder.envelope))
    state = _state_at_rest(grid, layout, start, recorder, calibration, visible)
    nodes, lumped = state.row.nodes, state.lumped
    admittances = nodes.admittances[nodes.n_joints :]
    gas = cavities.no_cavities()
    if options.cavities:
        gas = cavities.prepare_cavities(grid, state.row, state.limits, state.creep.softness, step)
    responses = equipment.responses / step
    devices = _Devices(
        schedules,
        events.prepare_regulators(grid, start, lumped.resistances, admittances, responses),
        boundaries.prepare_vessels(grid, equipment.devices, equipment.device_nodes, start.heads),
        gas,
        recording.gauge_terms(grid, layout, state.row, equipment.gauges),
        readings=np.zeros(len(equipment.gauges)),
        heads=np.zeros(len(grid.heads)),
        supplies=np.zeros(len(grid.heads)),
        storages=lumped.storages.copy(),
        flows=np.zeros(len(grid.ends)),
    )
    misfit, end, cavity = _run(
        grid, start, state, devices, forcing, recorder, options, calibration, float(bound), trace
    )
    return SurgeOutcome(misfit, start, devices.vessels, end, cavity)


@entry
def _state_at_rest(
    grid: Grid,
    layout: Layout,
    start: InitialState,
    recorder: Recorder,
    calibration: Floats,
    visible: bool,
) -> SolverState:
    always = np.zeros(grid.n_pipes, np.int64)
    row = moc.cut_into_segments(grid, layout, start, always, always)
    return prepare_state(grid, layout, start, row, recorder, calibration, visible)


@entry
def _run(
    grid: Grid,
    start: InitialState,
    state: SolverState,
    devices: _Devices,
    forcing: Forcing,
    recorder: Recorder,
    options: VapourOptions,
    calibration: Floats,
    bound: float,
    trace: Floats,
) -> tuple[float, float, float]:
    """The misfit, the time at which the run ended, and the most that the cavities held."""
    ended = _time_loop(
        grid, start, state, devices, forcing, recorder, options, calibration, bound, trace
    )
    recording.keep_envelope(state.row, state.extremes, recorder.envelope)
    return ended


@borrowing
def _time_loop(
    grid: Grid,
    start: InitialState,
    state: SolverState,
    devices: _Devices,
    forcing: Forcing,
    recorder: Recorder,
    options: VapourOptions,
    calibration: Floats,
    bound: float,
    trace: Floats,
) -> tuple[float, float, float]:
    row, nodes, lumped, schedules = state.row, state.row.nodes, state.lumped, devices.schedules
    heads, supplies = nodes.heads[nodes.n_joints :], nodes.supplies[nodes.n_joints :]
    orifices, readings = nodes.orifices[nodes.n_joints :], devices.readings
    count, size, times = len(row.segments), len(row.steady_plus), recorder.times
    time_step = grid.time_step / calibration[SPEED]
    seeking_vapour = len(recorder.vapour) > 0 and not options.cavities
    c_plus, c_minus = moc.waves_in(state.plus_buffer, state.minus_buffer, 0)
    small = not (grid.unsteady_friction > 0 or len(state.creep.softness) > 0 or options.cavities)
    for index in range(count):
        small &= moc.activate(row, index, c_plus, c_minus) < moc.SMALL_WAVE
    misfit, cavity, sample, step, offset = 0.0, 0.0, 0, 0, 0
    while True:
        now = step * time_step
        for index in range(len(readings)):
            state.earlier[index] = readings[index]
        recording.read_gauges(devices.terms, nodes.heads, lumped.flows, c_plus, c_minus, readings)
        while sample < len(times) and times[sample] <= now + ROUNDING * time_step:
            back = max((now - times[sample]) / time_step, 0.0) if step else 0.0
            misfit += recording.keep_sample(recorder, sample, readings, state.earlier, back, trace)
            sample += 1
        if seeking_vapour and recording.look_for_vapour(
            grid.n_free, row, count, c_plus, c_minus, state.limits, step, recorder.vapour
        ):
            recorder.vapour[recording.VAPOUR_TIME], seeking_vapour = now, False
            if options.stop:
                bound = -1.0  # which every misfit exceeds
        if options.cavities and step % _CAVITY_INTERVAL == 0:
            cavity = max(cavity, cavities.total_volume(devices.gas, nodes, time_step))
        if recorder.every and step % recorder.every == 0:
            frame, profile = step // recorder.every, start.profile
            recording.keep_frame(recorder, frame, profile, row.segments, count, c_plus, c_minus)
        if sample == len(times) or not misfit <= bound:
            return misfit if misfit <= bound else math.inf, now, cavity

        if len(state.creep.softness):
            wall_models.creep_on_leaving(state.creep, row, count, c_plus, c_minus)
        if options.cavities:
            cavities.shift_leaving_waves(devices.gas, size, c_plus, c_minus)
        if grid.unsteady_friction:
            wall_models.apply_unsteady(state.history, size, c_plus, c_minus)
        moc.apply_characteristics(state.plus_buffer, state.minus_buffer, size, offset, small)
        moc.cross_blockages(row.blockages, size, c_plus, c_minus)
        if offset == moc.SLIDE:
            moc.rewind(state.plus_buffer, state.minus_buffer, size)
            offset = 0
        step, offset = step + 1, offset + 1
        c_plus, c_minus = moc.waves_in(state.plus_buffer, state.minus_buffer, offset)

        values, moment = schedules.values[step], step * time_step - calibration[DELAY]
        events.regulate(grid, devices.regulators, heads, supplies, lumped.flows, lumped.resistances)
        events.apply(grid, schedules.actions, values, heads, supplies, orifices, lumped.resistances)
        events.update_speeds(schedules.pumps, values, lumped.flows, moment, time_step)
        if step < len(forcing.probe):
            supplies[forcing.probe_node] -= forcing.probe[step]
        peak = _solve_boundaries(grid, state, devices, c_plus, c_minus, time_step)
        if math.isnan(peak):
            return math.nan, step * time_step, cavity
        small &= peak < moc.SMALL_WAVE * moc.SMALL_WAVE
        if len(recorder.envelope):
            recording.widen_extremes(state.extremes, size, c_plus, c_minus, nodes.heads)


@inlined
def _solve_boundaries(
    grid: Grid, state: SolverState, devices: _Devices, c_plus: Floats, c_minus: Floats, step: float
) -> float:
    """Solve every point and node for the arriving waves. Return `moc.reflect`'s bound, or NaN."""
    row, nodes = state.row, state.row.nodes
    count, size = len(row.segments), len(row.steady_plus)
    moc.apply_lags(row.arriving_lags, size, c_plus, grid.parabolic_lags)
    if len(state.creep.softness):
        wall_models.creep_on_arriving(state.creep, row, count, c_plus, c_minus)
    moc.gather_at_nodes(row, count, c_plus, c_minus)
    if len(devices.gas.blocks):
        cavities.grow_in_pipes(devices.gas, size, c_plus, c_minus)
        cavities.grow_at_nodes(devices.gas, nodes)
    moc.solve_junctions(nodes, nodes.n_joints + grid.n_uncoupled)
    coupled = grid.n_uncoupled < grid.n_free or grid.n_pipes < len(grid.ends)
    if coupled and not _solve_coupled(grid, state, devices, step):
        return math.nan
    peak = moc.reflect(row, count, c_plus, c_minus)
    moc.apply_lags(row.leaving_lags, size, c_minus, grid.parabolic_lags)
    return peak


@inlined
def _solve_coupled(grid: Grid, state: SolverState, devices: _Devices, step: float) -> bool:
    """Repeat `step_lumped` until what it assumed of pumps, vessels and cavities holds."""
    nodes, lumped, schedules = state.row.nodes, state.lumped, devices.schedules
    heads, supplies = nodes.heads[nodes.n_joints :], nodes.supplies[nodes.n_joints :]
    orifices, admittances = nodes.orifices[nodes.n_joints :], nodes.admittances[nodes.n_joints :]
    gas, vessels, parting = devices.gas, devices.vessels, len(devices.gas.blocks)
    for node in range(grid.n_uncoupled, grid.n_free):
        devices.heads[node], devices.supplies[node] = heads[node], supplies[node]
    for link in range(grid.n_pipes, len(grid.ends)):
        devices.flows[link] = lumped.flows[link]
    for _ in range(_MOST_TRIES):
        for node in range(grid.n_uncoupled, grid.n_free):
            heads[node], supplies[node] = devices.heads[node], devices.supplies[node]
            lumped.storages[node] = devices.storages[node]
        for link in range(grid.n_pipes, len(grid.ends)):
            lumped.flows[link] = devices.flows[link]
        if parting:
            cavities.pin_coupled(grid, gas, step, heads, supplies, lumped.storages)
        boundaries.add_vessels(vessels, step, heads, supplies, lumped.storages)
        events.set_pump_laws(grid, schedules.pumps, schedules.rated, schedules.rated_points)
        if not boundaries.step_lumped(grid, lumped, heads, supplies, admittances, orifices):
            return False
        for node in range(grid.n_uncoupled, grid.n_free):
            # What seeps through a shut valve is too little for Newton's method to lift a bare
            # outlet behind it to the air's pressure.
            bare = orifices[node] > 0 and admittances[node] + lumped.storages[node] == 0
            if bare and lumped.imbalance[node] > 0:
                heads[node] = max(heads[node], grid.elevations[node])
        holding = boundaries.tangents_hold(vessels, step, heads)
        holding &= events.curves_hold(schedules.pumps, lumped.flows)
        if holding and (not parting or cavities.pins_hold(grid, gas, step, heads)):
            if parting:
                cavities.advance_coupled(grid, gas, step, heads)
            return boundaries.advance_vessels(vessels, step)
    return False
