"""Find an unknown number of faults from a recorded transient."""

import dataclasses
from itertools import count

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from leaklab._arrays import Floats
from leaklab._files.disk import PathLike
from leaklab._result import Inputs
from leaklab.errors import require_count, require_positive
from leaklab.network import NetworkSource
from leaklab.parallel.mapping import progress
from leaklab.transient.description import Fault, TransientTest
from leaklab.transient.diagnosis.calibration import (
    Calibrator,
    Uncertainty,
    required_excitation,
    working_model,
)
from leaklab.transient.diagnosis.findings import Diagnosis, Finding
from leaklab.transient.diagnosis.fit import Fit, Linearised
from leaklab.transient.diagnosis.fitting import Fitter
from leaklab.transient.diagnosis.guesses import EXTENT
from leaklab.transient.diagnosis.intervals import fault_intervals
from leaklab.transient.diagnosis.record import check_wave_shows, read_record
from leaklab.transient.diagnosis.scan import lay_places
from leaklab.transient.diagnosis.search import RIVAL_MARGIN, Review, SearchOutcome, StepwiseSearch
from leaklab.transient.solver.layout import LEAK
from leaklab.transient.testfile import read_test

_MOST_EXCESS = 1.5  # times the noise that a fit may leave
_MOST_WITH_BORES = 4  # faults in the second search
_LEAST_STEPS = 30  # in the valve's ramp, for the grid to follow a real wave
_NEGLIGIBLE = 0.01  # of a reach's wave speed
_FAR = 4.0  # prior standard deviations that earn a correction a note
_UNITS = {"delay": "s", "clock": "s", "offset": "m"}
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
    >>> from leaklab.transient import Excitation, Leak, TransientTest, simulate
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
    excited = required_excitation(test).node
    calibrator = Calibrator(working_model(network, test), uncertainty)
    fitter = Fitter(calibrator, read_record(calibrator, trace, name), noise)
    # The matrices are small, and the number of threads would change the order of sums.
    with threadpool_limits(limits=1, user_api="blas"):
        search, (fit, reviews, leftover) = _searched(fitter, most_faults)
        fitter = search.fitter
        errors = fitter.noise(fit)
        check_wave_shows(calibrator, fitter.record, fit.residual, errors.levels, name)
        found = [
            _finding(fitter, fit, i, review, errors.weights) for i, review in enumerate(reviews)
        ]
        calibration = _calibration_table(fitter, fit, errors.weights)
    ranked = tuple(sorted(found, key=lambda finding: -finding.support))
    explained, record = _explains(fitter, fit), fitter.record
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
        excited=excited,
        runs=fitter.runs.total,
        notes=(*record.notes, *_notes(search, fit, errors.weights, test)),
        inputs=Inputs(fitter.model.network, (test.path,)),
    )


def _searched(fitter: Fitter, most_faults: int) -> tuple[StepwiseSearch, SearchOutcome]:
    """The search whose outcome stands, and that outcome."""
    tick = iter(progress(count(), "fits")).__next__
    first = StepwiseSearch(
        fitter, lay_places(fitter.model, fitter.calibrator.ramp), most_faults, tick
    )
    outcome = first.run()
    if not _is_strained(first.fitter, outcome.fit):
        return first, outcome
    second = StepwiseSearch(
        first.fitter, first.places, min(most_faults, _MOST_WITH_BORES), tick, bores=True
    )
    other = second.run()
    simpler = len(other.fit.guesses) < len(outcome.fit.guesses)
    better = simpler or not _explains(first.fitter, outcome.fit)
    if better and not _is_strained(second.fitter, other.fit):
        return second, other
    return first, outcome


def _explains(fitter: Fitter, fit: Fit) -> bool:
    return fitter.noise(fit).excess <= _MOST_EXCESS


def _is_strained(fitter: Fitter, fit: Fit) -> bool:
    """A narrowed reach is the rarer fault, so it is sought only after a poor or a crowded fit."""
    pipes = [guess.pipe for guess in fit.guesses]
    return len(set(pipes)) < len(pipes) or not _explains(fitter, fit)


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
    return table.assign(unit=units)


def _evidence(search: StepwiseSearch, scans: list[Floats]) -> pd.DataFrame:
    """Each scan's gains as a share of its best, or of a fault's price if none pays."""
    places, least = search.places, search.least_price
    shares = [gains / max(gains.max(), least) for gains in scans]
    pipes = np.array(search.fitter.model.network.link_ids)[places.pipes]
    return pd.DataFrame(
        {"pipe": pipes, "position": places.positions, "evidence": np.max(shares, axis=0)}
    )


def _notes(search: StepwiseSearch, fit: Fit, weights: Floats, test: TransientTest) -> list[str]:
    calibrator, notes = search.fitter.calibrator, []
    if (friction := search.fitter.model.test.friction) != test.friction:
        notes.append(
            f"The trace shows {friction} friction, and is fitted so; the test says {test.friction}."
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
    far = np.flatnonzero(np.abs(fit.corrections[: calibrator.n_physical]) > _FAR)
    if len(far):
        names = ", ".join(" ".join(calibrator.labels[index]).strip() for index in far[:5])
        notes.append(f"Fitted far from what the model states: {names}.")
    return notes
