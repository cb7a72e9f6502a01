"""Run one test by the method of characteristics, with cavities if the water boils."""

import warnings
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from leaklab.arrays import Floats
from leaklab.errors import InputError, SolveError, located
from leaklab.files import PathLike
from leaklab.network import NetworkSource
from leaklab.transient.description import SurgeTank, TransientTest, by_valve
from leaklab.transient.model import TransientModel, flow_gauge, prepare
from leaklab.transient.solver.grid import network_links
from leaklab.transient.solver.layout import layout_of
from leaklab.transient.solver.recording import VAPOUR_TIME
from leaklab.transient.solver.surge import SurgeOutcome, VapourOptions
from leaklab.transient.testfile import read_test
from leaklab.transient.timestep import mean_adjustment, shorter_steps
from leaklab_field.pages.result import Inputs
from leaklab_field.simulate import notes
from leaklab_field.simulate.result import Simulation, Vapour, VapourWarning


class Recorded(NamedTuple):
    """What one run of a test recorded."""

    readings: Floats  # (times, sensors and then flows)
    vapour: Floats  # see `Recorder`
    cavity: float | None  # m³; None if there was no vapour, or cavities were not modelled
    devices: pd.DataFrame | None


def simulate(network: NetworkSource, test: TransientTest | PathLike) -> Simulation:
    """Simulate a test, as `leaklab.simulate` does, but without printing its notes.

    Parameters
    ----------
    network, test
        As for `leaklab.simulate`, which also describes the result and the `VapourWarning`.

    Examples
    --------
    >>> from leaklab.datasets import load_network
    >>> from leaklab.transient import Excitation
    >>> closure = Excitation("N8", opening=[(0, 1), (0.5, 0)])
    >>> test = TransientTest(wave_speed=1000, duration=5, excitation=closure, sensors=["N8"])
    >>> heads = simulate(load_network("lin2019_a"), test).heads["N8"]
    >>> print(f"from {heads.iloc[0]:.0f} m to {heads.max():.0f} m")
    from 94 m to 144 m
    """
    stated = read_test(test)
    response_times = {"default": notes.RESPONSE_TIME, **by_valve(stated.response_time)}
    model = prepare(network, replace(stated, response_time=response_times))
    with located(model.test.name):
        faults = model.encode(model.test.faults)
    first_step = model.time_step
    remarks = notes.likely_mistakes(model.network, stated) + notes.wall_notes(model)
    try:
        model, recorded = _run_or_refine(model, faults)
    except SolveError as error:
        if remarks:
            raise SolveError(f"{error} Note that {remarks[0]}") from None
        raise
    vapour = _vapour(model, faults, recorded)
    if vapour:
        warnings.warn(str(vapour), VapourWarning, stacklevel=2)
        if vapour.time == 0:
            remarks.append(notes.BOILS_AT_REST)
    remarks += notes.valve_notes(model, stated, faults) + notes.pump_notes(model, faults)
    remarks += notes.spill_notes(stated, recorded.devices)
    if model.time_step < first_step:
        remarks.append(
            f"the flows cannot be solved in steps of {first_step:g} s, "
            f"so the step is {model.time_step:g} s."
        )
    times, count = pd.Index(model.times.round(12), name="time"), len(stated.sensors)
    flows = (
        pd.DataFrame(recorded.readings[:, count:], times, stated.flows) if stated.flows else None
    )
    records = [event.record for event in stated.named_events.values()]
    return Simulation(
        heads=pd.DataFrame(recorded.readings[:, :count], times, stated.sensors),
        time_step=model.time_step,
        pipes=_pipe_table(model),
        mean_adjustment=round(mean_adjustment(_travel_times(model), model.time_step), 12),
        vapour=vapour,
        cut_off=tuple(
            model.network.node_ids[node] for node in np.flatnonzero(model.grid.node_of < 0)
        ),
        notes=tuple(remarks),
        flows=flows,
        _find_envelope=partial(find_envelope, model, faults, recorded.cavity is not None),
        devices=recorded.devices,
        faults=tuple(stated.faults),
        test_name=stated.name,
        inputs=Inputs(model.network, (stated.path, *records)),
    )


def _run_or_refine(model: TransientModel, faults: Floats) -> tuple[TransientModel, Recorded]:
    """Run the test. If that fails at a step that was not stated, try models with shorter steps."""
    try:
        return model, run_test(model, faults)
    except SolveError:
        if model.test.time_step is None:
            for step in shorter_steps(_travel_times(model), model.test, model.time_step):
                finer = prepare(model.network, replace(model.test, time_step=step))
                with suppress(SolveError):
                    return finer, run_test(finer, faults)
        raise


def run_test(model: TransientModel, faults: Floats) -> Recorded:
    """Run without cavities, and again with them only if the water boils."""
    test = model.test
    with located(f"{test.name}: flows"):
        meters = [flow_gauge(model.network, model.grid, name) for name in test.flows]

    def run(options: VapourOptions) -> tuple[Floats, Floats, SurgeOutcome | None]:
        readings, vapour, outcome = model.run_once(faults, options, meters)
        if outcome and np.isnan(outcome.misfit):
            _refuse_an_empty_vessel(model, outcome)
            raise model.failure()
        return readings, vapour, outcome

    readings, vapour, outcome = run(VapourOptions(stop=test.cavities))
    cavity = None
    if vapour[VAPOUR_TIME] >= 0 and test.cavities:
        # Water that boils at rest has no steady state from which cavities could grow.
        parting = bool(vapour[VAPOUR_TIME] > 0)
        readings, _, outcome = run(VapourOptions(cavities=parting))
        cavity = outcome.cavity if outcome and parting else None
    return Recorded(readings, vapour, cavity, _devices(model, outcome))


def _refuse_an_empty_vessel(model: TransientModel, outcome: SurgeOutcome) -> None:
    for index in np.flatnonzero(outcome.vessels["stored"] <= outcome.vessels["empty"]).tolist():
        device = model.test.devices[index]
        size = "area" if isinstance(device, SurgeTank) else "volume"
        raise InputError(
            f"{model.test.name}: device {index + 1}: the {device.kind} at {device.node!r} empties "
            f"at {outcome.end:.4g} s, and would let air into the main. Give it a larger {size}."
        )


def _vapour(model: TransientModel, faults: Floats, recorded: Recorded) -> Vapour | None:
    when, which_node, which_point = recorded.vapour
    time, node, point = round(float(when), 12), int(which_node), int(which_point)
    if time < 0:
        return None
    grid, network = model.grid, model.network
    if node < 0:
        layout = layout_of(grid, faults, 1.0)
        link = int(np.searchsorted(layout.starts, point, side="right")) - 1
        position = layout.positions[point]
    elif node in grid.node_of:
        node_id = network.node_ids[np.argmax(grid.node_of == node)]
        return Vapour(time, node=node_id, volume=recorded.cavity)
    else:  # behind the flap of a check valve
        first_nodes, _ = grid.ends.T
        link, position = int(np.argmax(first_nodes == node)), 0.0
    position = grid.lengths[link] - position if grid.flipped[link] else position
    pipe = network.link_ids[network_links(grid)[link]]
    return Vapour(time, pipe=pipe, position=float(position), volume=recorded.cavity)


def _devices(model: TransientModel, outcome: SurgeOutcome | None) -> pd.DataFrame | None:
    if not (outcome and model.test.devices):
        return None
    rows = []
    for device, vessel in zip(model.test.devices, outcome.vessels, strict=True):
        stored = np.array([0, vessel["least"], vessel["most"]])
        if isinstance(device, SurgeTank):
            quantity, values = "level_m", (stored - vessel["empty"]) / device.area
        else:
            quantity, values = "gas_m3", device.gas - stored[[0, 2, 1]]
        rows.append((device.node, device.kind, quantity, *values))
    columns = ["node", "kind", "quantity", "steady", "lowest", "highest"]
    return pd.DataFrame(rows, columns=columns).set_index("node")


def find_envelope(model: TransientModel, faults: Floats, cavities: bool) -> pd.DataFrame:
    """Run again, for each pipe's extremes. A lumped pipe has its two ends for points."""
    grid, own = model.grid, model.grid.link_of[model.pipes]
    layout = layout_of(grid, faults, 1.0)
    extremes = np.zeros((2, layout.starts[-1] + len(grid.heads)))
    model.run_once(faults, VapourOptions(cavities), envelope=extremes)
    lumped = np.sort(own[own >= grid.n_pipes])
    links = np.concatenate([np.arange(grid.n_pipes), lumped])
    counts = np.concatenate([np.diff(layout.starts), np.full(len(lumped), 2)])
    positions = np.append(layout.positions, np.outer(grid.lengths[lumped], [0, 1]))
    size, starts = len(layout.positions), np.cumsum(counts) - counts
    heads = np.hstack([extremes[:, :size], extremes[:, size + grid.ends[lumped].ravel()]])
    first, second = grid.end_elevations[links].T
    gradients = (second - first) / grid.lengths[links]
    levels = first.repeat(counts) + gradients.repeat(counts) * positions
    columns = {}
    for name, extreme, side in (("lowest", np.minimum, 0), ("highest", np.maximum, 1)):
        pressures = heads[side] - levels
        worst = extreme.reduceat(pressures, starts)
        reached = np.flatnonzero(pressures == worst.repeat(counts))
        at = positions[reached[np.searchsorted(reached, starts)]]
        columns[f"{name}_pressure"] = worst
        columns[f"{name}_at"] = np.where(grid.flipped[links], grid.lengths[links] - at, at)
        columns[f"{name}_head"] = extreme.reduceat(heads[side], starts)
    table = np.column_stack(list(columns.values()))[np.searchsorted(links, own)]
    return pd.DataFrame(table, _pipe_ids(model), list(columns))


def _pipe_table(model: TransientModel) -> pd.DataFrame:
    lengths, speeds = model.network.lengths[model.pipes], model.wave_speeds[model.pipes]
    reaches = model.grid.reaches[model.grid.link_of[model.pipes]]
    on_grid = lengths / np.where(reaches, reaches * model.time_step, np.nan)
    table = {"reaches": reaches, "wave_speed": speeds, "grid_wave_speed": on_grid}
    return pd.DataFrame(table | {"adjustment": (on_grid / speeds - 1).round(12)}, _pipe_ids(model))


def _pipe_ids(model: TransientModel) -> pd.Index:
    return pd.Index([model.network.link_ids[pipe] for pipe in model.pipes], name="pipe")


def _travel_times(model: TransientModel) -> Floats:
    return model.network.lengths[model.pipes] / model.wave_speeds[model.pipes]
