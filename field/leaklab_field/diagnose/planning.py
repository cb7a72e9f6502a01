"""Plan a test from the Fisher information: what it would show, and where to excite and listen."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from leaklab.arrays import Floats
from leaklab.errors import InputError, SolveError, require_count, require_positive
from leaklab.files import PathLike
from leaklab.network import NetworkSource
from leaklab.parallel.mapping import progress
from leaklab.transient.description import TransientTest
from leaklab.transient.model import TransientModel
from leaklab.transient.solver.layout import LEAK
from leaklab.transient.testfile import read_test
from leaklab_field.diagnose.calibration import (
    Calibrator,
    Uncertainty,
    required_excitation,
    working_model,
)
from leaklab_field.diagnose.faults import FaultValues, fault_values
from leaklab_field.diagnose.fitting import Fitter, TraceFit
from leaklab_field.diagnose.record import LEAST_SAMPLES, LEAST_WAVE, Samples
from leaklab_field.diagnose.scan import ScanPoints, lay_places, scan

# The signal, in standard deviations, from which a fault counts as detectable. To be reported, it
# needs a support of about 5, and a signal 1.6 higher reaches that 19 times in 20.
DETECTABLE = 7.0
_USUAL = Uncertainty()


@dataclass(frozen=True, eq=False)
class Plan:
    """Junctions ranked by `typical_cda`: the geometric mean of the smallest leak seen, in m².

    Attributes
    ----------
    valves : DataFrame
        Each junction as the valve, with one sensor beside it.
    sensors : DataFrame
        Each junction as a second sensor for the best valve.
    chosen : DataFrame
        The proposed sensors in order, each with all before it.
    test : TransientTest
        The proposal.
    """

    valves: pd.DataFrame
    sensors: pd.DataFrame
    chosen: pd.DataFrame
    test: TransientTest


def smallest_leaks(
    network: NetworkSource,
    test: TransientTest | PathLike,
    *,
    noise: float,
    interval: float | None = None,
    uncertainty: Uncertainty = _USUAL,
) -> pd.DataFrame:
    """The least leak that `diagnose` would find, at places along every pipe.

    Parameters
    ----------
    network : path, Network or WNTR model
    test : path or TransientTest
    noise : float
        One reading's standard deviation, in m.
    interval : float, optional
        The time between readings, in s. By default the test's time step.
    uncertainty : Uncertainty
        How far the model may be off.

    Returns
    -------
    pandas.DataFrame
        `pipe`, `position` in m and `cda` in m², which is inf if a leak of the pipe's full bore
        would not show. `groupby("pipe").cda.max()` gives what is sure to show in each pipe.

    Examples
    --------
    >>> import leaklab
    >>> network, test = leaklab.example("lin2019_a.inp"), leaklab.example("closure.yaml")
    >>> bool(smallest_leaks(network, test, noise=0.02).cda.min() < 1e-4)
    True
    """
    model = working_model(network, read_test(test))
    places, information = _leak_information(model, noise, interval, uncertainty)
    sizes = DETECTABLE / np.sqrt(information)
    sizes[sizes > _bores(model, places)] = np.inf
    pipes = np.array(model.network.link_ids)[places.pipes]
    return pd.DataFrame({"pipe": pipes, "position": places.positions, "cda": sizes})


def visible_signals(
    network: NetworkSource,
    test: TransientTest | PathLike,
    *,
    noise: float,
    interval: float | None = None,
    uncertainty: Uncertainty = _USUAL,
) -> Floats:
    """How clearly each of the test's faults would stand out.

    Only that part of a fault's effect counts which neither errors of the model nor the other
    faults can mimic. The arguments are those of `smallest_leaks`.

    Returns
    -------
    array
        For each fault, in standard deviations. From 7 on, `diagnose` should find it.

    Examples
    --------
    >>> import leaklab
    >>> network, test = leaklab.example("lin2019_a.inp"), leaklab.example("closure_with_leak.yaml")
    >>> visible_signals(network, test, noise=0.02) > 7
    array([ True])
    """
    test = read_test(test)
    if any(fault.pipe is None for fault in test.faults):
        raise InputError(f"{test.name}: give a leak at a junction as one at the end of a pipe.")
    if not test.faults:
        return np.empty(0)
    model = working_model(network, test)
    faults = [fault_values(model, fault) for fault in test.faults]
    with threadpool_limits(limits=1, user_api="blas"):
        fitter, fit, weights = _noiseless_fit(model, faults, noise, interval, uncertainty)
        rests = [fitter.without(fit, index) for index in range(len(faults))]
        return np.sqrt([max(rest.least_cost(weights), 0) for rest in rests])


def plan_test(
    network: NetworkSource,
    test: TransientTest | PathLike,
    *,
    noise: float,
    interval: float | None = None,
    n_sensors: int = 2,
    junctions: Sequence[str] | None = None,
    pipes: Sequence[str] | None = None,
) -> Plan:
    """Move the test's valve to each junction, then add the best sensors one by one.

    A valve is ruled out if it sends no wave or would bring water to vapour pressure. The ranking
    takes the model as exact, which is quick: check the proposal with `smallest_leaks`.

    Parameters
    ----------
    network, test, noise, interval
        As for `smallest_leaks`.
    n_sensors : int
        With the one at the valve.
    junctions : list of str, optional
        Where the valve and the sensors may go. By default all.
    pipes : list of str, optional
        The aim is to see small leaks all along these. By default all.

    Returns
    -------
    Plan

    Examples
    --------
    >>> import leaklab
    >>> network, test = leaklab.example("lin2019_a.inp"), leaklab.example("closure.yaml")
    >>> len(plan_test(network, test, noise=0.02, junctions=["N3", "N8"]).test.sensors)
    2
    """
    require_count("n_sensors", n_sensors)
    test = read_test(test)
    model, excitation = working_model(network, test), required_excitation(test)
    if excitation.link:
        raise InputError(f"{test.name}: to plan a test, give an excitation at a junction.")
    network = model.network
    if junctions is None:
        junctions = [j for i, j in enumerate(network.junction_ids) if model.grid.node_of[i] >= 0]
    junctions = list(dict.fromkeys(junctions))
    for node in junctions:
        network.node_index(node)
    if n_sensors > len(junctions):
        raise InputError(f"n_sensors is {n_sensors}, but there are {len(junctions)} junctions.")
    places = lay_places(model, Calibrator(model, Uncertainty.none()).ramp)
    wanted = model.pipes if pipes is None else [network.link_index(pipe) for pipe in pipes]
    shares = places.lengths * np.isin(places.pipes, wanted)
    if not shares.any():
        raise InputError("pipes must name an open pipe that is long enough to carry a wave.")

    def leak_information(valve: str, sensor: str) -> Floats:
        moved = model.changed(
            excitation=dataclasses.replace(excitation, node=valve), sensors=[sensor]
        )
        return _leak_information(moved, noise, interval, Uncertainty.none())[1]

    def typical(information: Floats) -> float:
        sizes = np.minimum(DETECTABLE / np.sqrt(information), _bores(model, places))
        return float(np.exp(np.average(np.log(sizes), weights=shares)))

    def ranked(scores: dict[str, float]) -> pd.DataFrame:
        table = pd.DataFrame(scores.items(), columns=["junction", "typical_cda"])
        return table.sort_values("typical_cda", kind="stable", ignore_index=True)

    usable = (node for node in progress(junctions, "valves") if _can_excite(model, node))
    valves = ranked({node: typical(leak_information(node, node)) for node in usable})
    if valves.empty:
        raise InputError(
            f"{test.name}: at every junction the valve sends no wave or reaches vapour pressure."
        )
    valve = valves.junction[0]
    by_sensor = {node: leak_information(valve, node) for node in progress(junctions, "sensors")}
    total = by_sensor.pop(valve)
    chosen = {valve: typical(total)}
    sensors = ranked({node: typical(total + added) for node, added in by_sensor.items()})
    while len(chosen) < n_sensors:
        node = min(by_sensor, key=lambda node: typical(total + by_sensor[node]))
        total = total + by_sensor.pop(node)
        chosen[node] = typical(total)
    proposal = dataclasses.replace(
        test, excitation=dataclasses.replace(excitation, node=valve), sensors=list(chosen)
    )
    table = pd.DataFrame(chosen.items(), columns=["junction", "typical_cda"])
    return Plan(valves, sensors, table, proposal)


def _can_excite(model: TransientModel, node: str) -> bool:
    excitation = dataclasses.replace(required_excitation(model.test), node=node)
    try:
        heads, vapour = model.changed(excitation=excitation, sensors=[node]).trace_with_vapour(())
    except (InputError, SolveError):
        return False
    return bool(vapour[0] < 0 and np.ptp(heads) > LEAST_WAVE)


def _bores(model: TransientModel, places: ScanPoints) -> Floats:
    return np.pi / 4 * model.network.diameters[places.pipes] ** 2


def _leak_information(
    model: TransientModel, noise: float, interval: float | None, uncertainty: Uncertainty
) -> tuple[ScanPoints, Floats]:
    """By place, the inverse variance of a leak's fitted CdA."""
    with threadpool_limits(limits=1, user_api="blas"):
        fitter, fit, weights = _noiseless_fit(model, (), noise, interval, uncertainty)
        places = lay_places(model, fitter.calibrator.ramp)
        return places, scan(fitter, places, fit, weights, (LEAK,)).strength_sds[0] ** -2


def _noiseless_fit(
    model: TransientModel,
    faults: Sequence[FaultValues],
    noise: float,
    interval: float | None,
    uncertainty: Uncertainty,
) -> tuple[Fitter, TraceFit, Floats]:
    """A perfect fit to the record that the test would give without noise, and its weights."""
    interval = model.time_step if interval is None else interval
    require_positive("noise", noise)
    require_positive("interval", interval)
    calibrator, test = Calibrator(model, uncertainty), model.test
    spacing = max(interval, model.time_step)
    times = np.arange(int(test.duration / spacing + 1e-6) + 1) * spacing
    if len(times) < LEAST_SAMPLES:
        raise InputError(
            f"An interval of {interval:g} s leaves under {LEAST_SAMPLES} samples of {test.name}."
        )
    zero, count = np.zeros(len(calibrator.prior_sds)), len(times)
    run = calibrator.run(zero, faults, test.duration)
    heads = np.concatenate(
        [np.interp(times - calibrator.event_time, run.times, h) for h in run.heads.T]
    )
    sensors = np.arange(len(test.sensors))
    parts = {sensor: slice(sensor * count, (sensor + 1) * count) for sensor in sensors.tolist()}
    counts = np.full(len(heads), spacing / interval)
    record = Samples(np.tile(times, len(sensors)), heads, counts, sensors.repeat(count), parts)
    fitter = Fitter(calibrator, record, noise)
    fit = fitter.start(zero, faults)
    return fitter, fit, fitter.noise(fit).weights
