"""Inverse transient analysis for an unknown number of faults, from the trace to the `Diagnosis`."""

import dataclasses
from itertools import count

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from leaklab.arrays import Floats
from leaklab.errors import require_count, require_positive
from leaklab.files import PathLike
from leaklab.network import NetworkSource
from leaklab.parallel.mapping import progress
from leaklab.transient.description import Fault, TransientTest
from leaklab.transient.solver.layout import LEAK
from leaklab.transient.solver.recording import VAPOUR_PRESSURE
from leaklab.transient.testfile import read_test
from leaklab_field.diagnose.calibration import (
    Calibrator,
    Uncertainty,
    excited_node,
    required_excitation,
    working_model,
)
from leaklab_field.diagnose.faults import is_plausible
from leaklab_field.diagnose.fitting import Fitter, Linearised, TraceFit
from leaklab_field.diagnose.intervals import fault_intervals
from leaklab_field.diagnose.noise import MOST_EXCESS
from leaklab_field.diagnose.notes import search_notes
from leaklab_field.diagnose.record import Cavity, check_wave_shows, read_record
from leaklab_field.diagnose.result import Diagnosis, Finding
from leaklab_field.diagnose.scan import lay_places
from leaklab_field.diagnose.search import ALTERNATIVE_MARGIN, Review, SearchOutcome, StepwiseSearch
from leaklab_field.pages.result import Inputs

_MOST_WITH_BORES = 4  # faults, at most, in the second search, which allows narrowed reaches
_UNITS = {"delay": "s", "clock": "s", "offset": "m", "creep": "share"}
_USUAL = Uncertainty()


def diagnose(
    network: NetworkSource,
    test: TransientTest | PathLike,
    trace: pd.DataFrame,
    *,
    noise: float | None = None,
    uncertainty: Uncertainty = _USUAL,
    most_faults: int = 6,
    name: str = "the trace",
) -> Diagnosis:
    """Find the leaks, blockages and deteriorated reaches that a trace shows, if any.

    This is `leaklab.diagnose`, which describes the arguments and the `Diagnosis`, without its
    reading of files. Here `trace` is a DataFrame of heads in m, indexed by time in s, with a
    column for each sensor and NaN in gaps. `name` is what messages call it.

    Examples
    --------
    >>> import leaklab
    >>> network = leaklab.example("lin2019_a.inp")
    >>> test = dataclasses.replace(read_test(leaklab.example("closure_with_leak.yaml")), duration=5)
    >>> diagnose(network, test, leaklab.simulate(network, test).heads, noise=0.02)
    <Diagnosis: leak in P11>
    """
    require_count("most_faults", most_faults)
    if noise is not None:
        require_positive("noise", noise)
    test = read_test(test)
    required_excitation(test)  # before the work of building a model
    calibrator = Calibrator(working_model(network, test), uncertainty)
    fitter = Fitter(calibrator, read_record(calibrator, trace, name), noise)
    # The matrices are small, and the number of threads would change the order of sums.
    with threadpool_limits(limits=1, user_api="blas"):
        search, outcome = _best_search(fitter, most_faults)
        if cavity := _unseen_cavity(search.fitter, outcome.fit):
            record = read_record(calibrator, trace, name, cavity)
            fitter = Fitter(calibrator, record, noise, fitter.runs)
            search, outcome = _best_search(fitter, most_faults)
        outcome = search.confirmed(outcome)
        fitter, fit, reviews = search.fitter, outcome.fit, outcome.reviews
        errors = fitter.noise(fit)
        check_wave_shows(calibrator, fitter.record, fit.residual, errors.levels, name)
        plausible = [is_plausible(fitter.model, fault) for fault in fit.faults]
        rough = errors.excess > MOST_EXCESS
        explained = not rough or (errors.tolerant_excess <= MOST_EXCESS and all(plausible))
        weights = errors.tolerant_weights if rough and explained else errors.weights
        found = [
            _finding(fitter, fit, index, review, weights)
            for index, review in enumerate(reviews)
            if explained or plausible[index]
        ]
        calibration = _calibration_table(fitter, fit, weights)
        notes = search_notes(search, outcome, weights, test, explained)
    ranked = tuple(sorted(found, key=lambda finding: -finding.support))
    record = fitter.record
    heads = {
        "sensor": np.array(test.sensors)[record.sensors],
        "time": record.times,
        "measured": record.heads,
        "fitted": record.heads - fit.residual,
        "residual": fit.residual,
    }
    return Diagnosis(
        findings=ranked if explained else (),
        suspects=() if explained else ranked,
        explained=explained,
        excess=errors.excess,
        noise={test.sensors[sensor]: float(errors.levels[sensor]) for sensor in record.parts},
        calibration=calibration,
        heads=pd.DataFrame(heads),
        evidence=_evidence(search, [outcome.remaining_gains, *(r.gains for r in reviews)]),
        excited=excited_node(calibrator.model),
        runs=fitter.runs.total,
        notes=(*record.notes, *notes),
        valve=_valve_table(fitter, fit),
        cavity_time=round(record.cavity.time, 6) if record.cavity else None,
        inputs=Inputs(fitter.model.network, (test.path,)),
    )


def _best_search(fitter: Fitter, most_faults: int) -> tuple[StepwiseSearch, SearchOutcome]:
    """Search once, and if need be again with narrowed reaches. Return the better of the two."""
    tick = iter(progress(count(), "fits")).__next__
    first = StepwiseSearch(fitter, most_faults, tick)
    outcome = first.run()
    if not _needs_retry(first.fitter, outcome.fit):
        return first, outcome
    scheduled = first.fitter.calibrator.assumptions._replace(motion=None)
    again, _ = first.fitter.assuming(scheduled, outcome.fit)
    second = StepwiseSearch(again, min(most_faults, _MOST_WITH_BORES), tick, bores=True)
    other = second.run()
    simpler = len(other.fit.faults) < len(outcome.fit.faults)
    if _explains(first.fitter, outcome.fit):
        better = simpler and not _needs_retry(second.fitter, other.fit)
    else:
        better = _explains(second.fitter, other.fit)
    return (second, other) if better else (first, outcome)


def _unseen_cavity(fitter: Fitter, fit: TraceFit) -> Cavity | None:
    """If a fit fails, where and when its model first reaches vapour pressure, away from loggers."""
    if _explains(fitter, fit) or not fitter.record.may_boil:
        return None
    model, rows, calibration = fitter.calibrator.set_up(fit.corrections, fit.faults)
    model = model.changed(duration=max(fitter.span(fit.corrections), 2 * model.time_step))
    every = lay_places(model, fitter.calibrator.ramp).stride
    field = model.field(rows, every=every, calibration=calibration)
    boiling = field.head_changes < VAPOUR_PRESSURE + field.elevations - field.steady_heads
    frame, point = np.unravel_index(boiling.argmax(), boiling.shape)
    if not frame:
        return None
    time = fitter.calibrator.lags(fit.corrections)[0] + field.times[frame - 1]
    pipe = model.network.link_ids[field.pipes[point]]
    return Cavity(float(time), f"in the model's pipe {pipe!r}")


def _explains(fitter: Fitter, fit: TraceFit) -> bool:
    """Whether the fit leaves little more than noise."""
    return fitter.noise(fit).excess <= MOST_EXCESS


def _needs_retry(fitter: Fitter, fit: TraceFit) -> bool:
    """Whether a fit is poor, or crowds faults into one pipe, as a narrowed reach would make it."""
    pipes = [fault.pipe for fault in fit.faults]
    crowded = any(fault.kind != LEAK and pipes.count(fault.pipe) > 1 for fault in fit.faults)
    return crowded or not _explains(fitter, fit)


def _finding(fitter: Fitter, fit: TraceFit, index: int, review: Review, weights: Floats) -> Finding:
    (near, far), (smallest, largest) = fault_intervals(fitter, fit, index, weights)
    alternatives = [other for rise, other in review.alternatives if rise < ALTERNATIVE_MARGIN]
    return Finding(
        _fault(fitter, fit, index),
        (_floor(near), -_floor(-far)),
        (_rounded(smallest), _rounded(largest)),
        round(float(np.sqrt(max(review.support, 0.0))), 1),
        tuple(_fault(fitter, alternative, -1) for alternative in alternatives),
    )


def _fault(fitter: Fitter, fit: TraceFit, index: int) -> Fault:
    calibrator, fitted = fitter.calibrator, fit.faults[index]
    speed = calibrator.wave_speeds(fit.corrections)[fitted.pipe]
    diameter = calibrator.diameters(fit.corrections)[fitted.pipe]
    (fault,) = fitter.model.decode([fitted.row(speed, diameter)])
    # Lengths are rounded down, so that the fault stays within its pipe.
    rounded = {
        key: _floor(value) if key in ("position", "length") else _rounded(value)
        for key, value in dataclasses.asdict(fault).items()
        if isinstance(value, float)
    }
    return dataclasses.replace(fault, **rounded)  # type: ignore[arg-type]


def _floor(metres: float) -> float:
    return float(np.floor(metres * 100 + 1e-6) / 100)


def _rounded(size: float) -> float:
    return float(f"{size:.4g}")


def _calibration_table(fitter: Fitter, fit: TraceFit, weights: Floats) -> pd.DataFrame:
    calibrator = fitter.calibrator
    table = pd.DataFrame(calibrator.labels, columns=["parameter", "place"])
    units = table.parameter.map(_UNITS).fillna("factor")
    values = fit.corrections * calibrator.prior_sds
    posterior_sds = Linearised(fit, weights).posterior_sds()[: len(values)]
    groups = calibrator.slots
    factors = np.concatenate([calibrator.factors(fit.corrections, g) for g in groups])
    rates = np.concatenate([calibrator.factor_derivatives(fit.corrections, g) for g in groups])
    table["value"] = np.where(units == "factor", factors, values)
    table["deviation"] = posterior_sds * np.where(units == "factor", rates, calibrator.prior_sds)
    unsteady = table.parameter == "unsteady_friction"
    table.loc[unsteady, "value"] *= fitter.model.grid.unsteady_friction
    table.loc[table.parameter == "creep", "value"] += calibrator.creep.stated
    if calibrator.assumptions.motion:
        for name, value in calibrator.timing(calibrator.curve(fit.corrections)).items():
            table.loc[table.parameter == name, ["value", "deviation"]] = value, np.nan
    unused = (table.parameter == "creep") & (calibrator.prior_sds == 0)
    hidden = unused | (table.parameter == "valve_shape")  # which `_valve_table` shows better
    return table.assign(unit=units)[~hidden].reset_index(drop=True)


def _valve_table(fitter: Fitter, fit: TraceFit) -> pd.DataFrame:
    calibrator = fitter.calibrator
    stated, fitted = calibrator.stated_curve, calibrator.curve(fit.corrections)
    times = np.union1d(stated.times, fitted.times)
    values = np.interp(times, *fitted) * calibrator.factors(fit.corrections, "valve_flow")
    return pd.DataFrame({"time": times, "stated": np.interp(times, *stated), "fitted": values})


def _evidence(search: StepwiseSearch, scans: list[Floats]) -> pd.DataFrame:
    """By place, the most gain in any scan, as a share of that scan's best or of the penalty."""
    places, least = search.places, search.base_penalty
    shares = [gains / max(gains.max(), least) for gains in scans]
    pipes = np.array(search.fitter.model.network.link_ids)[places.pipes]
    return pd.DataFrame(
        {"pipe": pipes, "position": places.positions, "evidence": np.max(shares, axis=0)}
    )
