"""Stepwise model selection: add, remove and swap faults by penalised likelihood ratios.

A fault's gain is the fall in cost that it brings, and it stays only if that exceeds its penalty.
Other assumptions (a free valve motion, creep, the other kind of friction) compete in the same way.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from leaklab.arrays import Floats
from leaklab.transient.solver.layout import DETERIORATION
from leaklab_field.diagnose.calibration import Assumptions
from leaklab_field.diagnose.faults import EXTENT, NARROWING, FaultValues
from leaklab_field.diagnose.fitting import Fitter, Linearised, TraceFit
from leaklab_field.diagnose.noise import MOST_EXCESS, TraceErrors
from leaklab_field.diagnose.nuisance import first_motion, refined_motion
from leaklab_field.diagnose.scan import (
    KINDS,
    NARROW_REACH,
    Candidate,
    Scan,
    ScanPoints,
    lay_places,
    scan,
)

# Penalties, gains and margins are in units of the cost: twice a log-likelihood ratio.
_FALSE_ALARM = 0.005  # the chance, roughly, that noise alone passes for a fault somewhere
_PLACES_ALIKE, _LEAST_PLACES = 4, 10  # so many neighbours count as one test; the fewest tests
_EXTENT_PENALTY = 4.0  # extra for a reach, whose length is searched too
_BORE_PENALTY = 15.0  # for giving a reach a bore of its own
_MILD = 0.05  # a reach slower by less than this share is more often a model's error than a fault
_MILD_PENALTY = 12.0  # extra for such a reach
_MOTION_PENALTY = 45.0  # noise alone rarely gains this much from the first knots of a free curve
_CREEP_PENALTY = 30.0  # for letting unnamed walls creep
_FRICTION_SHARE = 0.5  # of the best fault's gain, which the other kind of friction must bring
_KEEP_DIVISOR = 5  # an adopted free curve, or likely creep, stays if it gains a fifth of the cost
_UNLIKELY_CREEP = 2  # times the cost: what creep must gain to stay where the waves are fast
ALTERNATIVE_MARGIN = 6.0  # a likelihood ratio of 20; a fault that fits within it is reported too
_SWAP_MARGIN = 1  # by which an alternative must be better to replace a fault
_SUPERSEDED = 0.1  # of its penalty: a fault that gains less only stood in for a newer one
# Of its penalty, what a fault must gain to enter: usually, and while other faults seem to remain.
_ENTRY_SHARE, _LENIENT_SHARE = 0.8, 0.5
# Above these variance inflation factors, a misfit counts as present, as plain, and as gross.
_SOME_INFLATION, _MUCH_INFLATION, _GROSS_INFLATION = 1.3, 3.0, 10

# These limit the number of runs.
_SCREENED, _REFINED = 6, 3  # of a scan's best candidates: run once, and fitted in full
_TO_SCREEN, _TO_REFINE = 0.5, 0.7  # of the fall in cost needed, what must be predicted for each
_ITERATIONS = 8  # of Levenberg-Marquardt, for a candidate
_MOST_FOR_STEP = 2000.0  # with a larger gain, the scan's own error would spoil its step
_MOST_ROUNDS = 6  # of reweighting, and of renewing the Jacobian
_REWEIGHT_RATIO = 1.5  # reweighting goes on while the inflation falls by this factor
_RENEW_RATIO = 2.0  # the Jacobian is renewed while the cost falls by this factor,
_SLOW_RENEW_RATIO = 1.1  # or by this one if the misfit is gross
_MOST_SWITCHES = 6  # steps of forward selection that are allowed for changes of assumptions
_EXTRA_SWAPS = 4  # rounds of review, beside two for each fault that is allowed
_CLEAR_SUPPORT = 20  # penalties; a smaller support is checked by a full fit without the fault
_CLOSE_SHARE, _CLOSE_RISE = 0.01, 200  # of the support, and in cost: alternatives to refit in full


class Alternative(NamedTuple):
    """A fit whose last fault replaces another, and the rise in cost that this brings."""

    rise: float
    fit: TraceFit


class _Switch(NamedTuple):
    assumptions: Assumptions
    penalty: float  # the fall in cost that they must bring
    share: float  # of the best fault's gain, which they must bring too


@dataclass(frozen=True, eq=False)
class Review:
    """One fault of a fit, compared with its absence and with the best alternatives to it."""

    support: float  # the rise in cost without it
    alternatives: list[Alternative]  # the closest first
    gains: Floats  # by place, what a fault there would gain in its stead


class SearchOutcome(NamedTuple):
    """The best fit, a review of each of its faults, and by place what one more would gain."""

    fit: TraceFit
    reviews: list[Review]
    remaining_gains: Floats
    n_unconfirmed: int = 0  # faults left out since an error of the model could be all that they fit


class StepwiseSearch:
    """A stepwise search on one record. With `bores`, a reach may be narrower than its pipe."""

    def __init__(
        self, fitter: Fitter, most_faults: int, tick: Callable[[], object], *, bores: bool = False
    ) -> None:
        self.fitter, self.most_faults, self._tick = fitter, most_faults, tick
        self._tried_creep = False
        self._kinds = (*KINDS, NARROW_REACH) if bores else KINDS

    @property
    def places(self) -> ScanPoints:
        """The places that are scanned for a fault."""
        return lay_places(self.fitter.model, self.fitter.calibrator.ramp)

    @property
    def base_penalty(self) -> float:
        """The gain that any fault must bring, with a Bonferroni correction for the places tried."""
        tried = len(KINDS) * max(len(self.places.pipes) / _PLACES_ALIKE, _LEAST_PLACES)
        return 2 * np.log(tried / _FALSE_ALARM)

    def penalty(self, fault: FaultValues) -> float:
        """The gain that this fault must bring."""
        if fault.kind != DETERIORATION:
            return self.base_penalty
        return self.base_penalty + _EXTENT_PENALTY + (_MILD_PENALTY if _is_mild(fault) else 0.0)

    def run(self) -> SearchOutcome:
        """Select forwards, then review each fault. `fitter` is left with the final assumptions."""
        fit = self._converge(self.fitter.grid_search())
        fit, last_scan = self._select_forward(fit)
        for swaps_left in reversed(range(2 * self.most_faults + _EXTRA_SWAPS)):
            count = sum(len(fault.values) for fault in fit.faults)
            fit = self._eliminate(self._free_bores(self._absorb_reaches(fit)))
            if sum(len(fault.values) for fault in fit.faults) != count:
                last_scan = None
            weights, reviews = self.fitter.noise(fit).weights, []
            for index in range(len(fit.faults)):
                reviews.append(self._review(fit, index, weights))
                better = self._better(fit, index, reviews[-1], weights)
                if better is not None and swaps_left:
                    break
            else:
                break  # every fault has stood its review
            assert better is not None
            swapped = len(better.faults) == len(fit.faults)
            fit, last_scan = self._converge(better), None
            if swapped:
                fit, last_scan = self._select_forward(fit)
        weights = self.fitter.noise(fit).weights
        if last_scan is None or not fit.faults:
            last_scan = scan(self.fitter, self.places, fit, weights, self._kinds)
        return SearchOutcome(fit, reviews, last_scan.best_gains)

    def confirmed(self, outcome: SearchOutcome) -> SearchOutcome:
        """Drop, weakest first, the faults that an error of the model could account for."""
        fit = outcome.fit
        while fit.faults and self.fitter.noise(fit).tolerant_excess <= MOST_EXCESS:
            margins = [self._tolerant_margin(fit, index) for index in range(len(fit.faults))]
            if min(margins) >= 0:
                break
            fit = self._converge(self.fitter.without(fit, int(np.argmin(margins))))
        if fit is outcome.fit:
            return outcome
        errors = self.fitter.noise(fit)
        weights = errors.weights if errors.excess <= MOST_EXCESS else errors.tolerant_weights
        reviews = [self._review(fit, index, weights) for index in range(len(fit.faults))]
        gains = scan(self.fitter, self.places, fit, errors.tolerant_weights, self._kinds).best_gains
        return SearchOutcome(fit, reviews, gains, len(outcome.fit.faults) - len(fit.faults))

    def _tolerant_margin(self, fit: TraceFit, index: int) -> float:
        """A fault's gain less its penalty, if the model may err in proportion to the wave.

        A fault may stand out from that error. Or it may show that there is none, by leaving only
        noise in many more blocks of the record than there are fitted values. Its gain is then the
        likelihood ratio in which the error's variance is fitted too.
        """
        errors, rest = self.fitter.noise(fit), self.fitter.without(fit, index)
        if not self.fitter.calibrator.uncertainty.model_error:
            return 0.0

        def support(weights: Floats) -> float:
            return max(rest.least_cost(weights) - fit.least_cost(weights), 0.0)

        gain = support(errors.tolerant_weights)
        variances = Linearised(fit, errors.weights).posterior_sds() ** 2
        dof = errors.n_blocks - len(variances) + variances[: len(fit.corrections)].sum()
        if errors.excess <= MOST_EXCESS and dof > 0:
            gain = max(gain, dof * np.log1p(support(errors.weights) / dof))
        return gain - self.penalty(fit.faults[index])

    def _select_forward(self, fit: TraceFit) -> tuple[TraceFit, Scan | None]:
        """Add faults or change assumptions while that pays. Also give the last scan, if current."""
        for _ in range(2 * self.most_faults + _MOST_SWITCHES):
            errors = self.fitter.noise(fit)
            scanned = scan(self.fitter, self.places, fit, errors.weights, self._kinds)
            full = len(fit.faults) == self.most_faults
            fault_gain = 0.0 if full else scanned.gains.max()
            if switched := self._switch_assumption(fit, errors, fault_gain):
                fit = self._eliminate(self._converge(switched))
            elif not full and (grown := self._with_one_more(fit, scanned, errors)):
                fit = self._free_bores(self._absorb_reaches(self._converge(grown)))
            elif plainer := self._restore_assumption(fit, errors.weights):
                fit = self._converge(plainer)
            else:
                return fit, scanned
        return fit, None

    def _with_one_more(self, fit: TraceFit, scanned: Scan, errors: TraceErrors) -> TraceFit | None:
        """The fit with the scan's best candidate, if that gains nearly its penalty."""
        weights, cost = errors.weights, fit.cost(errors.weights)
        goal = cost - _entry_share(errors) * self.base_penalty
        trials = self._trials(fit, scanned, weights, goal)
        if not trials:
            return None
        best = trials[0]
        stricter = self.fitter.noise(best)
        gain = fit.least_cost(stricter.weights) - best.cost(stricter.weights)
        gain = max(gain, cost - best.cost(weights))
        if gain < _entry_share(stricter) * self.penalty(best.faults[-1]):
            return None
        # An earlier fault may only have stood in for the new one.
        return self._without_weakest(best, _SUPERSEDED) if fit.faults else best

    def _switch_assumption(
        self, fit: TraceFit, errors: TraceErrors, fault_gain: float
    ) -> TraceFit | None:
        """Adopt the best other assumption if it pays, before faults are added to imitate it."""
        weights, best, chosen = errors.weights, 0.0, None
        cost = fit.least_cost(weights)
        for assumptions, penalty, share in self._switches(fit, errors):
            fitter, other = self.fitter.assuming(assumptions, fit)
            linear = Linearised(other, weights)
            gain = cost - linear.least_cost(other)
            if not gain > max(best, share * fault_gain):
                continue
            if gain < penalty and errors.inflation > _MUCH_INFLATION:
                # What it would explain still counts as noise, so judge it by what it leaves.
                residual = linear.least_residual(other) / np.where(weights > 0, weights, np.inf)
                stricter = fitter.noise(replace(other, residual=residual)).weights
                penalty *= gain / max(fit.least_cost(stricter) - other.least_cost(stricter), gain)
            if gain >= penalty:
                best, chosen = gain, (fitter, other)
        if chosen is None:
            return None
        self.fitter, fit = chosen
        self._tried_creep |= self.fitter.calibrator.assumptions.creeping
        return fit

    def _switches(self, fit: TraceFit, errors: TraceErrors) -> Iterator[_Switch]:
        calibrator = self.fitter.calibrator
        now, uncertainty = calibrator.assumptions, calibrator.uncertainty
        if uncertainty.friction:
            other = now._replace(friction="unsteady" if now.friction == "steady" else "steady")
            if now.friction == calibrator.stated_friction:
                yield _Switch(other, _entry_share(errors) * self.base_penalty, _FRICTION_SHARE)
            else:  # going back to the stated kind is free
                yield _Switch(other, 0.0, 0.0)
        if uncertainty.valve_shape and not now.motion:
            stretch = max(calibrator.factors(fit.corrections, "valve_time").item(), 1)
            curve, ramp = calibrator.curve(fit.corrections), stretch * calibrator.stated_ramp
            motion = first_motion(curve, ramp, self.fitter.resolution)
            yield _Switch(now._replace(motion=motion), _MOTION_PENALTY, 1.0)
        # Runs with creep are slow, and a plastic wall leaves a misfit that is plain at once.
        plain = not (fit.faults or self._tried_creep) and errors.inflation > _MUCH_INFLATION
        if plain and uncertainty.creep and not now.creeping and calibrator.creep.is_unnamed.any():
            yield _Switch(now._replace(creeping=True), _CREEP_PENALTY, 1.0)

    def _restore_assumption(self, fit: TraceFit, weights: Floats) -> TraceFit | None:
        """Return to the test's own assumption, where a departure from it only imitated faults."""
        now, cost = self.fitter.calibrator.assumptions, fit.cost(weights)
        returns = []
        if now.creeping:
            penalty = min(_CREEP_PENALTY, cost / _KEEP_DIVISOR)
            if not self.fitter.calibrator.creep.is_likely:
                penalty = _UNLIKELY_CREEP * cost  # since creep improves any damping a little
            returns.append((now._replace(creeping=False), penalty))
        if now.motion:
            penalty = min(_MOTION_PENALTY + len(now.motion.modes) / 2, cost / _KEEP_DIVISOR)
            returns.append((now._replace(motion=None), penalty))
        for assumptions, penalty in returns:
            fitter, plain = self.fitter.assuming(assumptions, fit)
            goal = cost + penalty
            plain = fitter.minimise(plain, weights, goal=goal)
            if plain.cost(weights) < goal:
                self.fitter = fitter
                return plain
        return None

    def _converge(self, fit: TraceFit) -> TraceFit:
        """Minimise the cost, and renew the Jacobian for as long as that gains much."""
        fit = self._reweight(fit)
        for _ in range(_MOST_ROUNDS):
            self._tick()
            before, fit = fit, self._reweight(self._relinearise(fit))
            errors = self.fitter.noise(fit)
            # A strong fault changes the Jacobian as it moves, so slow progress is still progress.
            gross = fit.faults and errors.inflation > _GROSS_INFLATION
            enough = _SLOW_RENEW_RATIO if gross else _RENEW_RATIO
            if before.cost(errors.weights) < enough * fit.cost(errors.weights):
                break
        return fit

    def _relinearise(self, fit: TraceFit) -> TraceFit:
        """The fit with a new Jacobian, and a free curve's knots laid where it now moves."""
        calibrator = self.fitter.calibrator
        now, curve = calibrator.assumptions, calibrator.curve(fit.corrections)
        if not now.motion:
            return self.fitter.renew_jacobian(fit)
        step = self.fitter.resolution
        motion = refined_motion(curve, now.motion.limits, calibrator.stated_ramp, step)
        self.fitter, fit = self.fitter.assuming(now._replace(motion=motion), fit)
        return self.fitter.renew_jacobian(fit, but=self.fitter.calibrator.slots["valve_shape"])

    def _reweight(self, fit: TraceFit) -> TraceFit:
        """Iteratively reweighted least squares: fit and estimate the noise in turn."""
        errors = self.fitter.noise(fit)
        for _ in range(_MOST_ROUNDS):
            fit, inflation = self.fitter.minimise(fit, errors.weights), errors.inflation
            errors = self.fitter.noise(fit)
            if errors.inflation > inflation / _REWEIGHT_RATIO:
                break
        return fit

    def _trials(
        self,
        fit: TraceFit,
        scanned: Scan,
        weights: Floats,
        goal: float,
        skip: FaultValues | None = None,
    ) -> list[TraceFit]:
        """Fits with one more fault, best first. Those that cannot reach `goal` are cut short."""
        fitter, cost = self.fitter, fit.least_cost(weights)
        self._tick()

        def screen(candidate: Candidate) -> tuple[float, TraceFit]:
            step = candidate.step if candidate.gain < _MOST_FOR_STEP else None
            trial = fitter.adding(fit, candidate.fault, step)
            return trial.least_cost(weights), trial

        candidates = scanned.best(fitter.model, fit, _SCREENED, skip)
        hopeful = [c for c in candidates if c.gain > _TO_SCREEN * (cost - goal)]
        screened = sorted(fitter.in_threads(screen, hopeful), key=itemgetter(0))
        trials = []
        for predicted, trial in screened[:_REFINED]:
            if cost - predicted > _TO_REFINE * (cost - goal):
                trials.append(
                    fitter.minimise(trial, weights, _ITERATIONS, only_last=True, goal=goal)
                )
                goal = min(goal, trials[-1].cost(weights) + ALTERNATIVE_MARGIN)
        return sorted(trials, key=lambda t: t.cost(weights) + self.penalty(t.faults[-1]))

    def _absorb_reaches(self, fit: TraceFit) -> TraceFit:
        """Try long or mild slow reaches as errors in their pipes' wave speeds instead."""
        lengths = self.fitter.model.network.lengths
        for number, pipe in enumerate(self.fitter.calibrator.pipes):
            fitter, calibrator = self.fitter, self.fitter.calibrator
            slot = calibrator.slots["pipe_wave_speed"].start + number
            reaches = [
                index
                for index, (kind, where, values) in enumerate(fit.faults)
                if (kind, where) == (DETERIORATION, pipe)
                and values[EXTENT] > min(lengths[pipe] / 2, fit.faults[index].delay / _MILD)
            ]
            if not reaches or not calibrator.prior_sds[slot]:
                continue
            delay = sum(fit.faults[index].delay for index in reaches)
            rest, corrections = fit, fit.corrections.copy()
            corrections[slot] -= np.log1p(delay / lengths[pipe]) / calibrator.prior_sds[slot]
            for index in reversed(reaches):
                rest = fitter.without(rest, index)
            weights = fitter.noise(fit).weights
            rest = fitter.minimise(fitter.at(rest, corrections, rest.faults), weights)
            penalty = sum(self.penalty(fit.faults[index]) for index in reaches)
            if rest.cost(weights) - fit.cost(weights) < penalty:
                fit = self._converge(rest)
        return fit

    def _free_bores(self, fit: TraceFit) -> TraceFit:
        """Give a reach a bore of its own where that pays."""
        for index in reversed(range(len(fit.faults))):  # since a changed fault moves to the end
            fitter, fault = self.fitter, fit.faults[index]
            if len(fault.values) != NARROWING:
                continue
            freed, weights = fault._replace(values=(*fault.values, 0.0)), fitter.noise(fit).weights
            trial = fitter.adding(fitter.without(fit, index), freed)
            goal = fit.least_cost(weights) - _BORE_PENALTY
            if trial.least_cost(weights) < goal:
                trial = fitter.minimise(trial, weights)
                if trial.cost(weights) < goal and trial.faults[-1].narrowing:
                    fit = self._converge(trial)
        return fit

    def _eliminate(self, fit: TraceFit) -> TraceFit:
        """Drop, without a scan, the faults that gain less than their penalty."""
        while (rest := self._without_weakest(fit, 1.0)) is not fit:
            fit = self._converge(rest)
        return fit

    def _without_weakest(self, fit: TraceFit, share: float) -> TraceFit:
        """The fit without its weakest fault, if that gains less than this share of its penalty."""
        weights = self.fitter.noise(fit).weights
        least = fit.least_cost(weights)
        rests = [self.fitter.without(fit, index) for index in range(len(fit.faults))]
        margins = [
            rest.least_cost(weights) - least - share * self.penalty(fault)
            for rest, fault in zip(rests, fit.faults, strict=True)
        ]
        return rests[int(np.argmin(margins))] if min(margins, default=0) < 0 else fit

    def _review(self, fit: TraceFit, index: int, weights: Floats) -> Review:
        """Take one fault out, scan again, and fit the best candidates in its place."""
        fitter, cost = self.fitter, fit.cost(weights)
        rest = fitter.without(fit, index)
        scanned = scan(fitter, self.places, rest, weights, self._kinds)
        trials = self._trials(rest, scanned, weights, cost + ALTERNATIVE_MARGIN, fit.faults[index])
        support = rest.least_cost(weights) - fit.least_cost(weights)
        if support < _CLEAR_SUPPORT * self.base_penalty or _is_mild(fit.faults[index]):
            support = min(support, fitter.minimise(rest, weights).cost(weights) - cost)
        alternatives, close = [], min(_CLOSE_SHARE * support, _CLOSE_RISE)
        for trial in trials:
            # The Jacobian was taken with the fault in place, which is unfair to an alternative.
            if ALTERNATIVE_MARGIN <= trial.cost(weights) - cost < close:
                trial = fitter.minimise(fitter.renew_jacobian(trial), weights)
            alternatives.append(Alternative(trial.cost(weights) - cost, trial))
        return Review(support, sorted(alternatives, key=itemgetter(0)), scanned.best_gains)

    def _better(
        self, fit: TraceFit, index: int, review: Review, weights: Floats
    ) -> TraceFit | None:
        """The fit without this fault, or with an alternative, if its penalised cost is lower."""
        penalty = self.penalty(fit.faults[index])
        for rise, alternative in review.alternatives:
            if rise + self.penalty(alternative.faults[-1]) - penalty < -_SWAP_MARGIN:
                return alternative
        if review.support < penalty:
            return self.fitter.minimise(self.fitter.without(fit, index), weights)
        return None


def _is_mild(fault: FaultValues) -> bool:
    return fault.kind == DETERIORATION and fault.delay < _MILD * fault.values[EXTENT]


def _entry_share(errors: TraceErrors) -> float:
    """Of its penalty, what a fault must gain to enter, while those not yet found count as noise."""
    return _LENIENT_SHARE if errors.inflation > _SOME_INFLATION else _ENTRY_SHARE
