"""Fit faults and corrections to a record together, by least squares on the full solver.

One explanation of a record, and what its slopes say about those nearby.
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
from leaklab_field.diagnose.nuisance import Guess
from leaklab_field.diagnose.record import Noise, Samples, estimate_noise, recorded_noise


@dataclass(frozen=True, eq=False)
class Fit:
    """One explanation of the record.

    Slopes are the heads' derivatives, a row for each parameter. They are kept from earlier fits for
    as long as they serve, since each row costs a run.
    """

    corrections: Floats
    guesses: tuple[Guess, ...]
    room: Floats  # (2, values of all guesses): how far each may fall, and rise
    run: Run
    residual: Floats  # measured less fitted, m
    correction_slopes: Floats
    guess_slopes: tuple[Floats, ...]

    @property
    def slopes(self) -> Floats:
        """Those of the corrections, then those of each guess."""
        return np.vstack([self.correction_slopes, *self.guess_slopes])

    def cost(self, weights: Floats) -> float:
        """Twice the negative logarithm of the posterior density, but for a constant."""
        cost = np.sum((weights * self.residual) ** 2) + self.corrections @ self.corrections
        return float(cost) if np.isfinite(cost) else np.inf


class Linearised:
    """A fit's parameters taken as linear: what they would absorb of any change in the heads.

    A value that presses against its limit can absorb nothing, and is held if `holding`.
    """

    def __init__(self, fit: Fit, weights: Floats, *, holding: bool = True) -> None:
        self.weights, count = weights, len(fit.corrections)
        slopes = fit.slopes * weights
        normal = slopes @ slopes.T
        # A value that hardly shows is still known to lie within its range.
        ranges = np.append(np.ones(count), 3 * fit.room.sum(axis=0).clip(1e-30))
        normal[np.diag_indices_from(normal)] += ranges**-2
        self.scales = 1 / np.sqrt(normal.diagonal())
        self.slopes = slopes * self.scales[:, None]
        self.normal = normal * np.outer(self.scales, self.scales)
        self._factorise()
        below, above = fit.room
        ahead = np.where(self.step(fit)[count:] < 0, below, above)
        held = count + np.flatnonzero(ahead <= 0)
        if holding and len(held):
            self.slopes[held] = self.normal[held] = self.normal[:, held] = 0
            self._factorise()

    def _factorise(self) -> None:
        np.fill_diagonal(self.normal, 1 + 1e-11)
        self._root = lapack.dtrtri(np.linalg.cholesky(self.normal), lower=True)[0]

    def pull(self, fit: Fit) -> Floats:
        """Half the cost's downhill gradient, in scaled parameters."""
        pull = self.slopes @ (self.weights * fit.residual)
        pull[: len(fit.corrections)] -= fit.corrections * self.scales[: len(fit.corrections)]
        return pull

    def least_cost(self, fit: Fit) -> float:
        """The cost that would be left if the parameters were fitted anew."""
        cost = fit.cost(self.weights)
        return cost - float(np.sum((self._root @ self.pull(fit)) ** 2)) if cost < np.inf else cost

    def basis(self) -> Floats:
        """Rows B such that weighted heads h keep the squared norm |h|² - |B h|² after a fit."""
        return self._root @ self.slopes

    def leftover(self, fit: Fit) -> Floats:
        """The weighted residual that would be left."""
        return self.weights * fit.residual - self.step(fit) / self.scales @ self.slopes

    def step(self, fit: Fit, added: Floats | float = 0.0) -> Floats:
        """The best change of the parameters, if heads with the coordinates B h are `added`."""
        return self.scales * (self._root.T @ (self._root @ self.pull(fit) - added))

    def damped_step(self, fit: Fit, damping: float) -> Floats:
        """Damped by each parameter's own posterior width, since the slopes are nearly parallel."""
        normal = self.normal + np.diag(damping * (self.scales / self.deviations()) ** 2)
        return self.scales * np.linalg.solve(normal, self.pull(fit))

    def deviations(self) -> Floats:
        """Each parameter's posterior standard deviation."""
        return np.sqrt(np.sum(self._root**2, axis=0)) * self.scales


Item = TypeVar("Item")
Made = TypeVar("Made")

_SPEED_RANGE = 3.0  # prior standard deviations that the first alignment searches each way
_SETTLED = 0.2  # a fall in cost that is not worth another round
_ALIGNED_SAMPLES = 300  # of each sensor


class RunCounter:
    """The solver's runs in one diagnosis, from any thread."""

    def __init__(self) -> None:
        self.total, self._lock = 0, threading.Lock()

    def add(self, runs: int) -> None:
        with self._lock:
            self.total += runs


class Fitter:
    """Runs the solver for one record, and counts the runs."""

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

    def noise(self, fit: Fit) -> Noise:
        """The error model that goes with a fit."""
        motion = self.calibrator.assumptions.motion
        return estimate_noise(
            self.record,
            self._recorded_noise,
            fit.residual,
            fit.run,
            lags=self.calibrator.lags(fit.corrections),
            ramp=self.calibrator.ramp,
            blur=self.calibrator.blur(fit.corrections, fit.guesses),
            knot_steps=motion.spacing / self.model.time_step if motion else 0.0,
            model_error=self.calibrator.uncertainty.model_error,
            stated=self._stated_noise,
        )

    def start(self, corrections: Floats, guesses: Sequence[Guess] = ()) -> Fit:
        """A fit at these values, with all its slopes."""
        return self.refreshed(self._evaluated(corrections, guesses))

    def aligned(self) -> Fit:
        """The intact network at the best of a grid of wave speeds and delays.

        Least squares needs this start, since a wave that is a period late fits nearly as well.
        """
        calibrator, record = self.calibrator, self.record
        zero, slots = np.zeros(len(calibrator.spreads)), calibrator.slots
        width = max(calibrator.ramp, 10 * self.model.time_step)
        spread = calibrator.spreads[slots["wave_speed"]][0]
        count = int(np.clip(np.ceil(2 * _SPEED_RANGE * spread * self.span(zero) / width), 0, 30))
        window = np.linspace(-1, 1, 17) * width
        delays = np.concatenate([window, window + record.delay])
        starts = np.tile(zero, (2 * count + 1, 1))
        starts[:, slots["wave_speed"].start] = np.arange(-count, count + 1) / max(count, 1)
        starts[:, slots["wave_speed"]] *= _SPEED_RANGE
        starts[:, slots["delay"]] = delays.min() / calibrator.spreads[slots["delay"]]
        if (spreads := calibrator.spreads[slots["creep"]]).any():
            others = starts.copy()
            others[:, slots["creep"]] = calibrator.creep.other_start / np.where(
                spreads > 0, spreads, np.inf
            )
            starts = np.vstack([starts, others])
        misfits = np.zeros((len(starts), len(delays)))
        for index, run in enumerate(self._runs([(start, ()) for start in starts])):
            for sensor, part in record.parts.items():
                some = slice(
                    part.start, part.stop, (part.stop - part.start) // _ALIGNED_SAMPLES + 1
                )
                times = record.times[some] - calibrator.event_time - delays[:, None]
                left = record.heads[some] - np.interp(times, run.times, run.heads[:, sensor])
                misfits[index] += left.var(axis=1)
        speed, delay = np.unravel_index(np.nan_to_num(misfits, nan=np.inf).argmin(), misfits.shape)
        best = starts[speed]
        best[slots["delay"]] = delays[delay] / calibrator.spreads[slots["delay"]]
        return self.start(best)

    def at(self, fit: Fit, corrections: Floats, guesses: Sequence[Guess]) -> Fit:
        """A fit at other values, with the slopes of `fit`."""
        moved = self._evaluated(corrections, guesses)
        return replace(
            moved, correction_slopes=fit.correction_slopes, guess_slopes=fit.guess_slopes
        )

    def assuming(self, assumptions: Assumptions, fit: Fit) -> tuple["Fitter", Fit]:
        """A fitter under other assumptions, and this fit as it has it."""
        old, new = self.calibrator, self.calibrator.assuming(assumptions)
        other = Fitter(new, self.record, self._stated_noise, self.runs)
        corrections = np.zeros(len(new.spreads))
        slopes, stale = np.zeros((len(corrections), len(fit.residual))), new.spreads > 0
        for name, slot in new.slots.items():
            if name == "valve_shape" and assumptions.motion is not old.assumptions.motion:
                continue
            now, before = np.r_[slot], np.r_[old.slots[name]]
            kept = (new.spreads[now] > 0) & (old.spreads[before] > 0)
            now, before = now[kept], before[kept]
            ratios = new.spreads[now] / old.spreads[before]
            corrections[now], stale[now] = fit.corrections[before] / ratios, False
            slopes[now] = fit.correction_slopes[before] * ratios[:, None]
        if old.assumptions.motion and not assumptions.motion:
            timing = old.timing(old.curve(fit.corrections))
            changes = {"delay": timing["delay"], "valve_time": np.log(timing["valve_time"])}
            for name, change in changes.items():
                corrections[new.slots[name]] = change / (new.spreads[new.slots[name]][0] or np.inf)
        moved = other.at(fit, corrections, fit.guesses)
        slopes[stale] = other._correction_slopes(moved, np.flatnonzero(stale))
        return other, replace(moved, correction_slopes=slopes)

    def levelled(self, fit: Fit, weights: Floats) -> Fit:
        """With the best offsets, which need no run."""
        corrections, residual = fit.corrections.copy(), fit.residual.copy()
        for sensor, part in self.record.parts.items():
            slot = self.calibrator.slots["offset"].start + sensor
            spread, squares = self.calibrator.spreads[slot], weights[part] ** 2
            pull = spread * squares @ residual[part] - corrections[slot]
            change = np.nan_to_num(pull / (spread**2 * squares.sum() + 1))
            corrections[slot] += change
            residual[part] -= change * spread
        return replace(fit, corrections=corrections, residual=residual)

    def without(self, fit: Fit, index: int) -> Fit:
        """With one guess taken out, and nothing fitted anew."""
        kept = [other for other in range(len(fit.guesses)) if other != index]
        fit = self.at(fit, fit.corrections, [fit.guesses[other] for other in kept])
        return replace(fit, guess_slopes=tuple(fit.guess_slopes[other] for other in kept))

    def adding(self, fit: Fit, guess: Guess, step: Floats | None = None) -> Fit:
        """With one more guess, and the other parameters changed by `step` to make room for it."""
        corrections, guesses = (fit.corrections, fit.guesses)
        if step is not None:
            corrections, guesses = self._moved(fit, step)
        fit = self.at(fit, corrections, [*guesses, guess])
        return replace(fit, guess_slopes=(*fit.guess_slopes, self._guess_slopes(fit, -1)))

    def refreshed(self, fit: Fit, *, but: slice = slice(0)) -> Fit:
        """With all slopes computed anew, `but` for some corrections."""
        stale = self.calibrator.spreads > 0
        stale[but] = False
        slopes = np.zeros((len(fit.corrections), len(fit.residual)))
        slopes[but] = fit.correction_slopes[but]
        slopes[stale] = self._correction_slopes(fit, np.flatnonzero(stale))
        of_guesses = tuple(self._guess_slopes(fit, index) for index in range(len(fit.guesses)))
        return replace(fit, correction_slopes=slopes, guess_slopes=of_guesses)

    def refine(
        self,
        fit: Fit,
        weights: Floats,
        rounds: int = 10,
        *,
        only_last: bool = False,
        goal: float = np.inf,
    ) -> Fit:
        """Levenberg-Marquardt on all parameters. It gives up once `goal` is out of reach.

        Each round renews the slopes of the guesses, or with `only_last` of the last one.
        """
        fit = self.levelled(fit, weights)
        damping, cost = 1e-3, fit.cost(weights)
        for turn in range(rounds if np.isfinite(cost) else 0):
            if turn and fit.guesses:
                first = len(fit.guesses) - 1 if only_last else 0
                renewed = [self._guess_slopes(fit, i) for i in range(first, len(fit.guesses))]
                fit = replace(fit, guess_slopes=(*fit.guess_slopes[:first], *renewed))
            linear, start = Linearised(fit, weights), cost
            promise = cost - linear.least_cost(fit)
            if promise < _SETTLED or (turn and 1.5 * promise + 10 < cost - goal):
                break
            for _ in range(4):
                trial = self._stepped(fit, linear, damping)
                # The valley is narrow and bends: short steps lead back down into it.
                for _ in range(3):
                    if not cost - promise / 2 < trial.cost(weights) < np.inf:
                        break
                    lower = self._stepped(trial, linear, max(10 * damping, 10.0))
                    if lower.cost(weights) > trial.cost(weights) - _SETTLED:
                        break
                    trial = lower
                if trial.cost(weights) < cost:
                    fit, cost, damping = trial, trial.cost(weights), damping / 4
                    break
                damping = max(8 * damping, 1.0)
            if start - cost < max(_SETTLED, (cost - goal) / 5 if turn else 0):
                break
        return fit

    def _evaluated(self, corrections: Floats, guesses: Sequence[Guess]) -> Fit:
        """A fit without slopes."""
        run = self._runs([(corrections, guesses)])[0]
        residual = self.record.heads - self._read(run, corrections)
        room = np.hstack([np.empty((2, 0)), *(guess.room(self.model) for guess in guesses)])
        return Fit(corrections, tuple(guesses), room, run, residual, np.empty((0, 1)), ())

    def _stepped(self, fit: Fit, linear: Linearised, damping: float) -> Fit:
        step = linear.damped_step(fit, damping)
        return self.levelled(self.at(fit, *self._moved(fit, step)), linear.weights)

    def _moved(self, fit: Fit, step: Floats) -> tuple[Floats, tuple[Guess, ...]]:
        ends = np.cumsum([len(fit.corrections), *(len(guess.values) for guess in fit.guesses)])
        shift, *moves = np.split(step, ends[:-1])
        pairs = zip(fit.guesses, moves, strict=True)
        return fit.corrections + shift, tuple(g.stepped(self.model, move) for g, move in pairs)

    def _correction_slopes(self, fit: Fit, which: Integers) -> Floats:
        calibrator, heads = self.calibrator, self.record.heads - fit.residual
        steps = calibrator.steps[which] / calibrator.spreads[which]
        nearby = np.tile(fit.corrections, (len(which), 1))
        nearby[range(len(which)), which] += steps
        runs = self._runs([(row, fit.guesses) for row in nearby[which < calibrator.n_physical]])
        runs += [fit.run] * (len(which) - len(runs))
        moved = np.reshape(list(map(self._read, runs, nearby)), (-1, len(heads)))
        return np.nan_to_num(moved - heads) / steps[:, None]

    def _guess_slopes(self, fit: Fit, index: int) -> Floats:
        guess, steps = fit.guesses[index], fit.guesses[index].steps(self.model)
        jobs = []
        for values in guess.values + np.diag(steps):
            guesses = list(fit.guesses)
            guesses[index] = guess._replace(values=tuple(values))
            jobs.append((fit.corrections, guesses))
        heads = np.array([self._read(run, fit.corrections) for run in self._runs(jobs)])
        return np.nan_to_num(heads - (self.record.heads - fit.residual)) / steps[:, None]

    def each(self, job: Callable[[Item], Made], items: Sequence[Item]) -> list[Made]:
        """Share among threads some jobs that each take a run or a few."""
        made: dict[int, Made] = {}

        def work(first: int, stride: int) -> None:
            for index in range(first, len(items), stride):
                made[index] = job(items[index])

        if items:
            share_out(work, len(items), self.model.n_points * len(self.model.times))
        return [made[index] for index in range(len(items))]

    def _runs(self, jobs: Sequence[tuple[Floats, Sequence[Guess]]]) -> list[Run]:
        def run(job: tuple[Floats, Sequence[Guess]]) -> Run:
            corrections, guesses = job
            # A wild trial step must not ask for an endless run.
            end = min(self.span(corrections), 3 * self.model.test.duration)
            return self.calibrator.run(corrections, guesses, end)

        self.runs.add(len(jobs))
        return self.each(run, jobs)

    def _read(self, run: Run, corrections: Floats) -> Floats:
        """What the loggers would record of a run."""
        lags, offsets = (
            self.calibrator.lags(corrections),
            self.calibrator.read(corrections, "offset"),
        )
        heads = np.empty(len(self.record.times))
        for sensor, part in self.record.parts.items():
            times = self.record.times[part] - lags[sensor]
            heads[part] = np.interp(times, run.times, run.heads[:, sensor]) + offsets[sensor]
        return heads
