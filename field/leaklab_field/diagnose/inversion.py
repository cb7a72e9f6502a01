"""Find an unknown number of faults from a recorded transient.

What a diagnosis set aside or assumed, in words for the user to check.
"""

import dataclasses
from itertools import count

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from leaklab.arrays import Floats
from leaklab.errors import require_count, require_positive
from leaklab.files import PathLike
from leaklab.network import NetworkSource, distances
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
from leaklab_field.diagnose.fitting import Fit, Fitter, Linearised
from leaklab_field.diagnose.intervals import fault_intervals
from leaklab_field.diagnose.nuisance import EXTENT, is_plausible
from leaklab_field.diagnose.planning import DETECTABLE
from leaklab_field.diagnose.record import Cavity, check_wave_shows, read_record
from leaklab_field.diagnose.result import Diagnosis, Finding
from leaklab_field.diagnose.scan import lay_places, scan
from leaklab_field.diagnose.search import (
    MOST_EXCESS,
    RIVAL_MARGIN,
    Review,
    SearchOutcome,
    StepwiseSearch,
)
from leaklab_field.pages.result import Inputs

_LEAST_STEPS = 30  # in the valve's ramp, for the grid to follow a real wave
_NEGLIGIBLE = 0.01  # of a reach's wave speed
_FAR = 4.0  # prior standard deviations that earn a correction a note


def search_notes(
    search: StepwiseSearch,
    outcome: SearchOutcome,
    weights: Floats,
    test: TransientTest,
    explained: bool,
) -> list[str]:
    """The notes on a finished search."""
    calibrator, fit, notes = search.fitter.calibrator, outcome.fit, []
    friction, motion, creeping = calibrator.assumptions
    if friction != test.friction:
        notes.append(
            f"The trace shows {friction} friction, and is fitted so; the test says {test.friction}."
        )
    if creeping:
        notes.append(
            "The trace looks like that of plastic pipes, and is fitted with creeping walls, which "
            "the test does not name. If they are plastic, add "
            "`walls: {default: {material: polyethylene}}`."
        )
    if motion:
        notes.append(_on_motion(search, fit, weights))
    excess = search.fitter.noise(fit).excess
    if outcome.doubted or (explained and excess > MOST_EXCESS):
        notes.append(
            f"The fit leaves {excess:.1f} times the noise, and the model itself may err by "
            f"{calibrator.uncertainty.model_error:.1%} of the wave. Faults that do not stand out "
            "from such an error are not reported."
        )
    if test.faults:
        notes.append("The faults listed in the test are ignored.")
    if spikes := np.count_nonzero(weights == 0):
        notes.append(f"Samples left out as spikes: {spikes}.")
    if len(fit.guesses) == search.most_faults:
        notes.append(f"There may be more faults: the search stops at {search.most_faults}.")
    steps = calibrator.ramp / calibrator.model.time_step
    if fit.guesses and steps < _LEAST_STEPS and calibrator.model.grid.parabolic_lags:
        notes.append(
            f"The valve moves within {steps:.0f} time steps, so the grid's error may hide a weak "
            "fault or pass for one. Confirm with a shorter time_step."
        )
    notes += _on_faults(search, fit)
    far = np.abs(fit.corrections[: calibrator.n_physical]) > _FAR
    far[calibrator.slots["valve_shape"]] = False
    if far.any():
        names = ", ".join(" ".join(calibrator.labels[i]).strip() for i in np.flatnonzero(far)[:5])
        notes.append(f"Fitted far from what the model states: {names}.")
    return notes


def _on_motion(search: StepwiseSearch, fit: Fit, weights: Floats) -> str:
    """How near to the valve a fault could hide in its learned motion, and how large a one."""
    calibrator, places = search.fitter.calibrator, search.places
    network, times = calibrator.model.network, calibrator.curve(fit.corrections).times
    (to_nodes,) = distances(network, [network.node_index(excited_node(calibrator.model))])
    first, second = to_nodes[network.link_nodes[places.pipes].T]
    beyond = network.lengths[places.pipes] - places.positions
    nearest = np.minimum(first + places.positions, second + beyond).argmin()
    reach = np.ptp(times) * calibrator.wave_speeds(fit.corrections)[places.pipes[nearest]] / 2
    least = DETECTABLE * scan(search.fitter, places, fit, weights, (LEAK,)).spreads[0, nearest]
    return (
        "The valve did not follow the test's schedule, or the loggers smooth their readings, so "
        f"its motion is learned from the trace. Echoes from within {float(f'{reach:.2g}'):g} m of "
        "the valve return meanwhile, and a fault there can hide in that curve: beside the valve, "
        f"a leak shows only from a CdA of {least:.1g} m2 on."
    )


def _on_faults(search: StepwiseSearch, fit: Fit) -> list[str]:
    notes = []
    network = search.fitter.model.network
    for guess in fit.guesses:
        if not guess.narrowing and 0 < guess.delay < _NEGLIGIBLE * guess.values[EXTENT]:
            notes.append(
                f"The reach in {network.link_ids[guess.pipe]} is hardly slower than its pipe. It "
                "is likely an error of the model, and so is any fault with less support."
            )
        length = network.lengths[guess.pipe]
        node = network.link_nodes[guess.pipe, int(guess.start > length / 2)]
        near = min(guess.start, length - guess.start) < search.places.lengths.max()
        if guess.kind == LEAK and near and network.base_demands[node] > 0:
            notes.append(
                f"The leak next to {network.node_ids[node]!r} may be a demand there that is much "
                "larger than the model's."
            )
    return notes


_MOST_WITH_BORES = 4  # faults in the second search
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

    Nothing is random. `leaklab.diagnose` also reads the trace from a file.

    Parameters
    ----------
    network : path, Network or WNTR model
    test : path or TransientTest
        Its own faults are ignored.
    trace : pandas.DataFrame
        Heads in m, indexed by time in s, with a column for each sensor and NaN in gaps.
    noise : float, optional
        One reading's standard deviation in m. Estimated unless given.
    uncertainty : Uncertainty
        How far the model may be off.
    most_faults : int
        The search stops at so many.
    name : str
        What messages call the trace.

    Returns
    -------
    Diagnosis

    Examples
    --------
    >>> from leaklab import example
    >>> from leaklab.transient import Excitation, Leak, TransientTest
    >>> from leaklab_field.simulate.simulation import simulate
    >>> network = example("lin2019_a.inp")
    >>> valve = Excitation("N8", opening=[(0, 1), (1, 1), (2, 0)])
    >>> test = TransientTest(
    ...     wave_speed=1000, duration=10, time_step=0.05, excitation=valve, sensors=["N8"]
    ... )
    >>> leaking = dataclasses.replace(test, faults=[Leak("P11", 300, 2.5e-4)])
    >>> trace = simulate(network, leaking).heads
    >>> [fault.pipe for fault in diagnose(network, test, trace, noise=0.02).faults]
    ['P11']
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
        search, outcome = _searched(fitter, most_faults)
        if cavity := _unseen_cavity(search.fitter, outcome.fit):
            record = read_record(calibrator, trace, name, cavity)
            search, outcome = _searched(Fitter(calibrator, record, noise, fitter.runs), most_faults)
        outcome = search.confirmed(outcome)
        fitter, (fit, reviews, leftover, _) = search.fitter, outcome
        errors = fitter.noise(fit)
        check_wave_shows(calibrator, fitter.record, fit.residual, errors.levels, name)
        plausible = [is_plausible(fitter.model, guess) for guess in fit.guesses]
        rough = errors.excess > MOST_EXCESS
        explained = not rough or (errors.wary_excess <= MOST_EXCESS and all(plausible))
        weights = errors.wary_weights if rough and explained else errors.weights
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
        evidence=_evidence(search, [leftover, *(review.gains for review in reviews)]),
        excited=excited_node(calibrator.model),
        runs=fitter.runs.total,
        notes=(*record.notes, *notes),
        valve=_valve_table(fitter, fit),
        cavity_time=round(record.cavity.time, 6) if record.cavity else None,
        inputs=Inputs(fitter.model.network, (test.path,)),
    )


def _searched(fitter: Fitter, most_faults: int) -> tuple[StepwiseSearch, SearchOutcome]:
    """The search whose outcome stands, and that outcome."""
    tick = iter(progress(count(), "fits")).__next__
    first = StepwiseSearch(fitter, most_faults, tick)
    outcome = first.run()
    if not _is_strained(first.fitter, outcome.fit):
        return first, outcome
    scheduled = first.fitter.calibrator.assumptions._replace(motion=None)
    again, _ = first.fitter.assuming(scheduled, outcome.fit)
    second = StepwiseSearch(again, min(most_faults, _MOST_WITH_BORES), tick, bores=True)
    other = second.run()
    simpler = len(other.fit.guesses) < len(outcome.fit.guesses)
    if _explains(first.fitter, outcome.fit):
        better = simpler and not _is_strained(second.fitter, other.fit)
    else:
        better = _explains(second.fitter, other.fit)
    if better:
        return second, other
    return first, outcome


def _unseen_cavity(fitter: Fitter, fit: Fit) -> Cavity | None:
    """Where a model that fails to fit boils, away from the loggers."""
    if _explains(fitter, fit) or not fitter.record.may_boil:
        return None
    model, rows, calibration = fitter.calibrator.set_up(fit.corrections, fit.guesses)
    model = model.changed(duration=max(fitter.span(fit.corrections), 2 * model.time_step))
    every = lay_places(model, fitter.calibrator.ramp).stride
    field = model.field(rows, every=every, calibration=calibration)
    boiling = field.head_changes < VAPOUR_PRESSURE + field.elevations - field.steady_heads
    frame, point = np.unravel_index(boiling.argmax(), boiling.shape)
    if not frame:
        return None
    time = fitter.calibrator.lags(fit.corrections)[0] + field.times[frame - 1]
    return Cavity(
        float(time), f"in the model's pipe {model.network.link_ids[field.pipes[point]]!r}"
    )


def _explains(fitter: Fitter, fit: Fit) -> bool:
    """To the level of noise."""
    return fitter.noise(fit).excess <= MOST_EXCESS


def _is_strained(fitter: Fitter, fit: Fit) -> bool:
    """A narrowed reach is the rarer fault, so it is sought only after a poor or a crowded fit."""
    pipes = [guess.pipe for guess in fit.guesses]
    crowded = any(guess.kind != LEAK and pipes.count(guess.pipe) > 1 for guess in fit.guesses)
    return crowded or not _explains(fitter, fit)


def _finding(fitter: Fitter, fit: Fit, index: int, review: Review, weights: Floats) -> Finding:
    (near, far), (smallest, largest) = fault_intervals(fitter, fit, index, weights)
    rivals = [rival for rise, rival in review.rivals if rise < RIVAL_MARGIN]
    return Finding(
        _fault(fitter, fit, index),
        (_floor(near), -_floor(-far)),
        (_rounded(smallest), _rounded(largest)),
        round(float(np.sqrt(max(review.support, 0.0))), 1),
        tuple(_fault(fitter, rival, -1) for rival in rivals),
    )


def _fault(fitter: Fitter, fit: Fit, index: int) -> Fault:
    guess = fit.guesses[index]
    speed = fitter.calibrator.wave_speeds(fit.corrections)[guess.pipe]
    row = guess.row(speed, fitter.calibrator.diameters(fit.corrections)[guess.pipe])
    (fault,) = fitter.model.decode([row])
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


def _calibration_table(fitter: Fitter, fit: Fit, weights: Floats) -> pd.DataFrame:
    calibrator = fitter.calibrator
    table = pd.DataFrame(calibrator.labels, columns=["parameter", "place"])
    units = table.parameter.map(_UNITS).fillna("factor")
    values = fit.corrections * calibrator.spreads
    deviations = Linearised(fit, weights).deviations()[: len(values)]
    factors = np.concatenate([calibrator.factors(fit.corrections, g) for g in calibrator.slots])
    slopes = np.concatenate(
        [calibrator.factor_slopes(fit.corrections, g) for g in calibrator.slots]
    )
    table["value"] = np.where(units == "factor", factors, values)
    table["deviation"] = deviations * np.where(units == "factor", slopes, calibrator.spreads)
    table.loc[table.parameter == "unsteady_friction", "value"] *= (
        fitter.model.grid.unsteady_friction
    )
    table.loc[table.parameter == "creep", "value"] += calibrator.creep.stated
    if calibrator.assumptions.motion:
        for name, value in calibrator.timing(calibrator.curve(fit.corrections)).items():
            table.loc[table.parameter == name, ["value", "deviation"]] = value, np.nan
    unused = (table.parameter == "creep") & (calibrator.spreads == 0)
    hidden = unused | (table.parameter == "valve_shape")  # which `_valve_table` shows better
    return table.assign(unit=units)[~hidden].reset_index(drop=True)


def _valve_table(fitter: Fitter, fit: Fit) -> pd.DataFrame:
    calibrator = fitter.calibrator
    stated, fitted = calibrator.stated_curve, calibrator.curve(fit.corrections)
    times = np.union1d(stated.times, fitted.times)
    values = np.interp(times, *fitted) * calibrator.factors(fit.corrections, "valve_flow")
    return pd.DataFrame({"time": times, "stated": np.interp(times, *stated), "fitted": values})


def _evidence(search: StepwiseSearch, scans: list[Floats]) -> pd.DataFrame:
    """Each scan's gains as a share of its best, or of a fault's price if none pays."""
    places, least = search.places, search.least_price
    shares = [gains / max(gains.max(), least) for gains in scans]
    pipes = np.array(search.fitter.model.network.link_ids)[places.pipes]
    return pd.DataFrame(
        {"pipe": pipes, "position": places.positions, "evidence": np.max(shares, axis=0)}
    )
