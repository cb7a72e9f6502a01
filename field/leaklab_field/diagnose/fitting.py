"""Fit faults and corrections to a record by Levenberg-Marquardt, on the full solver.

The cost is the sum of squared weighted residuals plus the sum of squared corrections, so its
minimum is the maximum a posteriori estimate. The Jacobian comes from finite differences.
"""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy.linalg import lapack

from leaklab.arrays import Floats, Integers
from leaklab.transient.solver.kernel import share_out
from leaklab_field.diagnose.calibration import Assumptions, Calibrator, Run
from leaklab_field.diagnose.faults import FaultValues
from leaklab_field.diagnose.noise import TraceErrors, estimate_noise, recorded_noise
from leaklab_field.diagnose.record import Samples

Item = TypeVar("Item")
Made = TypeVar("Made")

_SPEED_RANGE = 3.0  # prior standard deviations of wave speed that the grid search covers each way
_MOST_SPEEDS = 30  # that it tries each way, at a run each
_DELAYS = 17  # that it tries around the stated start, and again around the observed one
_SEARCH_SAMPLES = 300  # of each sensor, at most, that it compares
_LEAST_WINDOW = 10  # time steps; the delays cover a ramp each way, or at least this
_RANGE_PRIOR = 3  # a fault's value has a prior standard deviation of so many times its range
_ITERATIONS = 10  # of Levenberg-Marquardt, unless the caller says otherwise
_TOLERANCE = 0.2  # a fall in cost that is not worth another iteration
_FIRST_DAMPING = 1e-3  # the damping is in units of each parameter's posterior precision
_DAMPING_DOWN, _DAMPING_UP = 4, 8  # its factors after a step that succeeds, and one that fails
_STEP_TRIES = 4  # in one iteration
_SHORT_STEPS, _SHORT_DAMPING = 3, 10.0  # after a disappointing step: how many, and their damping
_FALL_FACTOR, _FALL_MARGIN = 1.5, 10  # a goal is given up beyond 1.5 predicted falls, plus 10
_LONGEST_RUN = 3  # times the test's duration, so that a wild trial step asks for no endless run
_PATIENCE = 5  # iterations, at the last one's pace, within which a goal must be reached


@dataclass(frozen=True, eq=False)
class TraceFit:
    """Values of the corrections and the faults, with their residual and Jacobian.

    The Jacobian has a row for each parameter and a column for each sample. Each row costs a run, so
    rows are carried over from earlier fits for as long as they serve.
    """

    corrections: Floats
    faults: tuple[FaultValues, ...]
    to_bounds: Floats  # (2, values of all faults): how far each may fall, and rise
    run: Run
    residual: Floats  # measured less fitted, m
    correction_rows: Floats
    fault_rows: tuple[Floats, ...]

    @property
    def jacobian(self) -> Floats:
        """The rows of the corrections, then those of each fault."""
        return np.vstack([self.correction_rows, *self.fault_rows])

    def cost(self, weights: Floats) -> float:
        """Twice the negative logarithm of the posterior density, but for a constant."""
        cost = np.sum((weights * self.residual) ** 2) + self.corrections @ self.corrections
        return float(cost) if np.isfinite(cost) else np.inf

    def least_cost(self, weights: Floats) -> float:
        """The cost that refitting would leave, as the Jacobian predicts it."""
        return Linearised(self, weights).least_cost(self)


class Linearised:
    """The Gauss-Newton approximation at a fit: its normal equations, scaled and factorised.

    It predicts the outcome of refitting without a run. With `hold_at_bounds`, a fault's value that
    presses against its bound is held there.
    """

    def __init__(self, fit: TraceFit, weights: Floats, *, hold_at_bounds: bool = True) -> None:
        self.weights, count = weights, len(fit.corrections)
        jacobian = fit.jacobian * weights
        normal = jacobian @ jacobian.T
        # A value that hardly shows is still known to lie within its range.
        ranges = np.append(np.ones(count), _RANGE_PRIOR * fit.to_bounds.sum(axis=0).clip(1e-30))
        normal[np.diag_indices_from(normal)] += ranges**-2
        self.scales = 1 / np.sqrt(normal.diagonal())
        self.jacobian = jacobian * self.scales[:, None]
        self.normal = normal * np.outer(self.scales, self.scales)
        self._factorise()
        below, above = fit.to_bounds
        ahead = np.where(self.step(fit)[count:] < 0, below, above)
        held = count + np.flatnonzero(ahead <= 0)
        if hold_at_bounds and len(held):
            self.jacobian[held] = self.normal[held] = self.normal[:, held] = 0
            self._factorise()

    def _factorise(self) -> None:
        """Invert the Cholesky factor of the normal matrix, after adding a tiny ridge."""
        np.fill_diagonal(self.normal, 1 + 1e-11)
        self._inverse = lapack.dtrtri(np.linalg.cholesky(self.normal), lower=True)[0]

    def descent(self, fit: TraceFit) -> Floats:
        """Minus half the gradient of the cost, in scaled parameters."""
        descent = self.jacobian @ (self.weights * fit.residual)
        descent[: len(fit.corrections)] -= fit.corrections * self.scales[: len(fit.corrections)]
        return descent

    def least_cost(self, fit: TraceFit) -> float:
        """The cost after a Gauss-Newton step."""
        cost = fit.cost(self.weights)
        if cost == np.inf:
            return cost
        return cost - float(np.sum((self._inverse @ self.descent(fit)) ** 2))

    def basis(self) -> Floats:
        """Rows B such that weighted heads h keep the squared norm |h|² - |B h|² after a fit."""
        return self._inverse @ self.jacobian

    def least_residual(self, fit: TraceFit) -> Floats:
        """The weighted residual after a Gauss-Newton step."""
        return self.weights * fit.residual - self.step(fit) / self.scales @ self.jacobian

    def step(self, fit: TraceFit, added: Floats | float = 0.0) -> Floats:
        """The Gauss-Newton step. If a new fault adds weighted heads h, give B h as `added`."""
        return self.scales * (self._inverse.T @ (self._inverse @ self.descent(fit) - added))

    def damped_step(self, fit: TraceFit, damping: float) -> Floats:
        """The Levenberg-Marquardt step.

        Each parameter is damped by its posterior precision, not by the normal matrix's diagonal,
        since the Jacobian's rows are nearly parallel.
        """
        normal = self.normal + np.diag(damping * (self.scales / self.posterior_sds()) ** 2)
        return self.scales * np.linalg.solve(normal, self.descent(fit))

    def posterior_sds(self) -> Floats:
        """Each parameter's posterior standard deviation."""
        return np.sqrt(np.sum(self._inverse**2, axis=0)) * self.scales


class RunCounter:
    """The solver's runs in one diagnosis, from any thread."""

    def __init__(self) -> None:
        self.total, self._lock = 0, threading.Lock()

    def add(self, runs: int) -> None:
        with self._lock:
            self.total += runs


class Fitter:
    """Fits one record under one set of assumptions. Start with `grid_search`, then `minimise`."""

    def __init__(
        self,
        calibrator: Calibrator,
        record: Samples,
        noise: float | None = None,
        runs: RunCounter | None = None,
    ) -> None:
        self.calibrator, self.record, self.model = calibrator, record, calibrator.model
        self._stated_noise = noise
        self._recorded_noise = recorded_noise(record, calibrator.event_time + record.delay)
        self.runs = runs or RunCounter()

    def span(self, corrections: Floats) -> float:
        """The time in s from the valve's first move to the last sample."""
        return float(self.record.times.max() - self.calibrator.lags(corrections).min())

    @cached_property
    def resolution(self) -> float:
        """The shortest time in s that both the grid and the record can follow."""
        intervals = [np.median(np.diff(self.record.times[p])) for p in self.record.parts.values()]
        return max(self.model.time_step, float(min(intervals)) / 2)

    def noise(self, fit: TraceFit) -> TraceErrors:
        """The error model that goes with a fit."""
        motion = self.calibrator.assumptions.motion
        return estimate_noise(
            self.record,
            self._recorded_noise,
            fit.residual,
            fit.run,
            lags=self.calibrator.lags(fit.corrections),
            ramp=self.calibrator.ramp,
            dispersion=self.calibrator.dispersion(fit.corrections, fit.faults),
            knot_steps=motion.spacing / self.model.time_step if motion else 0.0,
            model_error=self.calibrator.uncertainty.model_error,
            stated=self._stated_noise,
        )

    def start(self, corrections: Floats, faults: Sequence[FaultValues] = ()) -> TraceFit:
        """A fit at these values, with its Jacobian."""
        return self.renew_jacobian(self._evaluated(corrections, faults))

    def grid_search(self) -> TraceFit:
        """The intact network at the best of a grid of wave speeds and delays.

        Least squares needs this start, since a wave that is a period late fits nearly as well.
        """
        calibrator, record = self.calibrator, self.record
        zero, slots = np.zeros(len(calibrator.prior_sds)), calibrator.slots
        width = max(calibrator.ramp, _LEAST_WINDOW * self.model.time_step)
        prior_sd = calibrator.prior_sds[slots["wave_speed"]][0]
        needed = np.ceil(2 * _SPEED_RANGE * prior_sd * self.span(zero) / width)
        count = int(np.clip(needed, 0, _MOST_SPEEDS))
        window = np.linspace(-1, 1, _DELAYS) * width
        delays = np.concatenate([window, window + record.delay])
        starts = np.tile(zero, (2 * count + 1, 1))
        starts[:, slots["wave_speed"].start] = np.arange(-count, count + 1) / max(count, 1)
        starts[:, slots["wave_speed"]] *= _SPEED_RANGE
        starts[:, slots["delay"]] = delays.min() / calibrator.prior_sds[slots["delay"]]
        creep_sds = calibrator.prior_sds[slots["creep"]]
        if creep_sds.any():
            others, units = starts.copy(), np.where(creep_sds > 0, creep_sds, np.inf)
            others[:, slots["creep"]] = calibrator.creep.other_start / units
            starts = np.vstack([starts, others])
        misfits = np.zeros((len(starts), len(delays)))
        for index, run in enumerate(self._runs([(start, ()) for start in starts])):
            for sensor, part in record.parts.items():
                stride = (part.stop - part.start) // _SEARCH_SAMPLES + 1
                some = slice(part.start, part.stop, stride)
                times = record.times[some] - calibrator.event_time - delays[:, None]
                misfit = record.heads[some] - np.interp(times, run.times, run.heads[:, sensor])
                misfits[index] += misfit.var(axis=1)
        speed, delay = np.unravel_index(np.nan_to_num(misfits, nan=np.inf).argmin(), misfits.shape)
        best = starts[speed]
        best[slots["delay"]] = delays[delay] / calibrator.prior_sds[slots["delay"]]
        return self.start(best)

    def at(self, fit: TraceFit, corrections: Floats, faults: Sequence[FaultValues]) -> TraceFit:
        """A fit at other values, with the Jacobian of `fit`."""
        new = self._evaluated(corrections, faults)
        return replace(new, correction_rows=fit.correction_rows, fault_rows=fit.fault_rows)

    def assuming(self, assumptions: Assumptions, fit: TraceFit) -> tuple["Fitter", TraceFit]:
        """A fitter under other assumptions, and this fit converted to its parameters."""
        old, new = self.calibrator, self.calibrator.assuming(assumptions)
        other = Fitter(new, self.record, self._stated_noise, self.runs)
        corrections = np.zeros(len(new.prior_sds))
        jacobian, stale = np.zeros((len(corrections), len(fit.residual))), new.prior_sds > 0
        for name, slot in new.slots.items():
            if name == "valve_shape" and assumptions.motion is not old.assumptions.motion:
                continue
            now, before = np.r_[slot], np.r_[old.slots[name]]
            kept = (new.prior_sds[now] > 0) & (old.prior_sds[before] > 0)
            now, before = now[kept], before[kept]
            ratios = new.prior_sds[now] / old.prior_sds[before]
            corrections[now], stale[now] = fit.corrections[before] / ratios, False
            jacobian[now] = fit.correction_rows[before] * ratios[:, None]
        if old.assumptions.motion and not assumptions.motion:
            timing = old.timing(old.curve(fit.corrections))
            changes = {"delay": timing["delay"], "valve_time": np.log(timing["valve_time"])}
            for name, change in changes.items():
                slot = new.slots[name]
                corrections[slot] = change / (new.prior_sds[slot][0] or np.inf)
        moved = other.at(fit, corrections, fit.faults)
        jacobian[stale] = other._differentiate(moved, np.flatnonzero(stale))
        return other, replace(moved, correction_rows=jacobian)

    def fit_offsets(self, fit: TraceFit, weights: Floats) -> TraceFit:
        """The fit with the loggers' best offsets, which are linear and need no run."""
        corrections, residual = fit.corrections.copy(), fit.residual.copy()
        for sensor, part in self.record.parts.items():
            slot = self.calibrator.slots["offset"].start + sensor
            prior_sd, squares = self.calibrator.prior_sds[slot], weights[part] ** 2
            descent = prior_sd * squares @ residual[part] - corrections[slot]
            change = np.nan_to_num(descent / (prior_sd**2 * squares.sum() + 1))
            corrections[slot] += change
            residual[part] -= change * prior_sd
        return replace(fit, corrections=corrections, residual=residual)

    def without(self, fit: TraceFit, index: int) -> TraceFit:
        """The fit with one fault taken out, and nothing refitted."""
        kept = [other for other in range(len(fit.faults)) if other != index]
        fit = self.at(fit, fit.corrections, [fit.faults[other] for other in kept])
        return replace(fit, fault_rows=tuple(fit.fault_rows[other] for other in kept))

    def adding(self, fit: TraceFit, fault: FaultValues, step: Floats | None = None) -> TraceFit:
        """The fit with one more fault, and the other parameters changed by `step`."""
        corrections, faults = fit.corrections, fit.faults
        if step is not None:
            corrections, faults = self._moved(fit, step)
        fit = self.at(fit, corrections, [*faults, fault])
        return replace(fit, fault_rows=(*fit.fault_rows, self._differentiate_fault(fit, -1)))

    def renew_jacobian(self, fit: TraceFit, *, but: slice = slice(0)) -> TraceFit:
        """The fit with a new Jacobian, `but` for the rows of some corrections."""
        stale = self.calibrator.prior_sds > 0
        stale[but] = False
        jacobian = np.zeros((len(fit.corrections), len(fit.residual)))
        jacobian[but] = fit.correction_rows[but]
        jacobian[stale] = self._differentiate(fit, np.flatnonzero(stale))
        of_faults = tuple(self._differentiate_fault(fit, index) for index in range(len(fit.faults)))
        return replace(fit, correction_rows=jacobian, fault_rows=of_faults)

    def minimise(
        self,
        fit: TraceFit,
        weights: Floats,
        iterations: int = _ITERATIONS,
        *,
        only_last: bool = False,
        goal: float = np.inf,
    ) -> TraceFit:
        """Minimise the cost over all parameters, but give up once `goal` is out of reach.

        Each iteration recomputes the Jacobian of the faults, or with `only_last` of the last one.
        """
        fit = self.fit_offsets(fit, weights)
        damping, cost = _FIRST_DAMPING, fit.cost(weights)
        if not np.isfinite(cost):
            return fit
        for iteration in range(iterations):
            if iteration and fit.faults:
                first = len(fit.faults) - 1 if only_last else 0
                renewed = [self._differentiate_fault(fit, i) for i in range(first, len(fit.faults))]
                fit = replace(fit, fault_rows=(*fit.fault_rows[:first], *renewed))
            linear, start = Linearised(fit, weights), cost
            predicted_fall = cost - linear.least_cost(fit)
            hopeless = iteration and _FALL_FACTOR * predicted_fall + _FALL_MARGIN < cost - goal
            if predicted_fall < _TOLERANCE or hopeless:
                break
            for _ in range(_STEP_TRIES):
                trial = self._stepped(fit, linear, damping)
                # The cost's valley is narrow and curved. Short steps lead back down into it.
                for _ in range(_SHORT_STEPS):
                    if not cost - predicted_fall / 2 < trial.cost(weights) < np.inf:
                        break
                    lower = self._stepped(trial, linear, _SHORT_DAMPING * max(damping, 1.0))
                    if lower.cost(weights) > trial.cost(weights) - _TOLERANCE:
                        break
                    trial = lower
                if trial.cost(weights) < cost:
                    fit, cost, damping = trial, trial.cost(weights), damping / _DAMPING_DOWN
                    break
                damping = max(_DAMPING_UP * damping, 1.0)
            if start - cost < max(_TOLERANCE, (cost - goal) / _PATIENCE if iteration else 0):
                break
        return fit

    def _evaluated(self, corrections: Floats, faults: Sequence[FaultValues]) -> TraceFit:
        """A fit without a Jacobian."""
        run = self._runs([(corrections, faults)])[0]
        residual = self.record.heads - self._sample(run, corrections)
        to_bounds = np.hstack([np.empty((2, 0)), *(f.to_bounds(self.model) for f in faults)])
        return TraceFit(corrections, tuple(faults), to_bounds, run, residual, np.empty((0, 1)), ())

    def _stepped(self, fit: TraceFit, linear: Linearised, damping: float) -> TraceFit:
        step = linear.damped_step(fit, damping)
        return self.fit_offsets(self.at(fit, *self._moved(fit, step)), linear.weights)

    def _moved(self, fit: TraceFit, step: Floats) -> tuple[Floats, tuple[FaultValues, ...]]:
        ends = np.cumsum([len(fit.corrections), *(len(fault.values) for fault in fit.faults)])
        shift, *moves = np.split(step, ends[:-1])
        pairs = zip(fit.faults, moves, strict=True)
        return fit.corrections + shift, tuple(f.stepped(self.model, move) for f, move in pairs)

    def _differentiate(self, fit: TraceFit, which: Integers) -> Floats:
        calibrator, heads = self.calibrator, self.record.heads - fit.residual
        steps = calibrator.steps[which] / calibrator.prior_sds[which]
        nearby = np.tile(fit.corrections, (len(which), 1))
        nearby[range(len(which)), which] += steps
        runs = self._runs([(row, fit.faults) for row in nearby[which < calibrator.n_physical]])
        runs += [fit.run] * (len(which) - len(runs))
        moved = np.reshape(list(map(self._sample, runs, nearby)), (-1, len(heads)))
        return np.nan_to_num(moved - heads) / steps[:, None]

    def _differentiate_fault(self, fit: TraceFit, index: int) -> Floats:
        fault, steps = fit.faults[index], fit.faults[index].steps(self.model)
        jobs = []
        for values in fault.values + np.diag(steps):
            faults = list(fit.faults)
            faults[index] = fault._replace(values=tuple(values))
            jobs.append((fit.corrections, faults))
        heads = np.array([self._sample(run, fit.corrections) for run in self._runs(jobs)])
        return np.nan_to_num(heads - (self.record.heads - fit.residual)) / steps[:, None]

    def in_threads(self, job: Callable[[Item], Made], items: Sequence[Item]) -> list[Made]:
        """Share among threads some jobs that each take a run or a few."""
        made: dict[int, Made] = {}

        def work(first: int, stride: int) -> None:
            for index in range(first, len(items), stride):
                made[index] = job(items[index])

        if items:
            share_out(work, len(items), self.model.n_points * len(self.model.times))
        return [made[index] for index in range(len(items))]

    def _runs(self, jobs: Sequence[tuple[Floats, Sequence[FaultValues]]]) -> list[Run]:
        def run(job: tuple[Floats, Sequence[FaultValues]]) -> Run:
            corrections, faults = job
            end = min(self.span(corrections), _LONGEST_RUN * self.model.test.duration)
            return self.calibrator.run(corrections, faults, end)

        self.runs.add(len(jobs))
        return self.in_threads(run, jobs)

    def _sample(self, run: Run, corrections: Floats) -> Floats:
        """What the loggers would record of a run."""
        lags = self.calibrator.lags(corrections)
        offsets = self.calibrator.changes(corrections, "offset")
        heads = np.empty(len(self.record.times))
        for sensor, part in self.record.parts.items():
            times = self.record.times[part] - lags[sensor]
            heads[part] = np.interp(times, run.times, run.heads[:, sensor]) + offsets[sensor]
        return heads
