"""Decide how many faults there are, and which: add, remove and swap until nothing pays."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from leaklab.arrays import Floats
from leaklab.transient.solver.layout import DETERIORATION
from leaklab_field.diagnose.calibration import Assumptions
from leaklab_field.diagnose.fitting import Fit, Fitter, Linearised
from leaklab_field.diagnose.nuisance import EXTENT, NARROWING, Guess, first_motion, refined_motion
from leaklab_field.diagnose.record import Noise
from leaklab_field.diagnose.scan import (
    KINDS,
    NARROW_REACH,
    Candidate,
    Places,
    Scan,
    lay_places,
    scan,
)

_SCREENED, _REFINED = 6, 3  # of a scan's best guesses: run once, and fitted in full
_FALSE_ALARM = 0.005  # the chance, roughly, that noise alone pays for a fault somewhere
_EXTENT_PRICE = 4.0  # for the search over a reach's length
_BORE_PRICE = 15.0
_MOST_WEIGHINGS = 6
_MOST_FOR_STEP = 2000.0  # with a larger gain, the scan's own error would spoil its step
# A reach that is slower by less than this share is more often an error of the model than a fault.
_MILD, _MILD_PRICE = 0.05, 12.0
_MOTION_PRICE = 45.0  # what noise alone rarely gains from the first knots of a free curve
_CREEP_PRICE = 30.0
_MOST_SWITCHES = 6
_MUCH_INFLATION = 3.0
MOST_EXCESS = 1.5  # times the noise that a fit may leave
RIVAL_MARGIN = 6.0  # in cost: a likelihood of a twentieth


class Rival(NamedTuple):
    """A fit whose last guess stands in for another fault, and the rise in cost that it brings."""

    rise: float
    fit: Fit


class _Alternative(NamedTuple):
    assumptions: Assumptions
    price: float  # the fall in cost that they must bring
    share: float  # of the best fault's gain, which they must bring too


class _Screened(NamedTuple):
    least_cost: float
    fit: Fit


@dataclass(frozen=True, eq=False)
class Review:
    """One fault of a fit, set against its absence and against the best others in its stead."""

    support: float  # the rise in cost without it
    rivals: list[Rival]  # the closest first
    gains: Floats  # by place, what a fault there would gain in its stead


class SearchOutcome(NamedTuple):
    """The best fit, a review of each of its faults, and by place what one more would gain."""

    fit: Fit
    reviews: list[Review]
    leftover: Floats
    doubted: int = 0  # faults left out since an error of the model could be all that they fit


class StepwiseSearch:
    """A stepwise search on one record. With `bores`, a reach may be narrower than its pipe."""

    def __init__(
        self,
        fitter: Fitter,
        most_faults: int,
        tick: Callable[[], object],
        *,
        bores: bool = False,
    ) -> None:
        self.fitter, self.most_faults, self._tick = fitter, most_faults, tick
        self._tried_creep = False
        self._kinds = (*KINDS, NARROW_REACH) if bores else KINDS

    @property
    def places(self) -> Places:
        """Those that are scanned."""
        return lay_places(self.fitter.model, self.fitter.calibrator.ramp)

    @property
    def least_price(self) -> float:
        """The fall in cost that a fault must bring. It grows with the number of places tried."""
        tried = 3 * max(len(self.places.pipes) / 4, 10)  # neighbours are much alike
        return 2 * np.log(tried / _FALSE_ALARM)

    def price(self, guess: Guess) -> float:
        """That of one guess."""
        if guess.kind != DETERIORATION:
            return self.least_price
        return self.least_price + _EXTENT_PRICE + _MILD_PRICE * _is_mild(guess)

    def run(self) -> SearchOutcome:
        """Afterwards `fitter` has the assumptions that go with the outcome."""
        fit = self._settled(self.fitter.aligned())
        fit, last = self._grown(fit)
        for turn in range(2 * self.most_faults + 4):
            count = sum(len(guess.values) for guess in fit.guesses)
            fit = self._pruned(self._narrowed(self._folded(fit)))
            if sum(len(guess.values) for guess in fit.guesses) != count:
                last = None
            weights, reviews = self.fitter.noise(fit).weights, []
            for index in range(len(fit.guesses)):
                reviews.append(self._review(fit, index, weights))
                better = self._better(fit, index, reviews[-1], weights)
                if better is not None and turn < 2 * self.most_faults + 3:
                    break
            else:
                break
            assert better is not None
            swapped = len(better.guesses) == len(fit.guesses)
            fit, last = self._settled(better), None
            if swapped:
                fit, last = self._grown(fit)
        weights = self.fitter.noise(fit).weights
        if last is None or not fit.guesses:
            last = scan(self.fitter, self.places, fit, weights, self._kinds)
        return SearchOutcome(fit, reviews, last.best_gains)

    def confirmed(self, outcome: SearchOutcome) -> SearchOutcome:
        """Without the faults that do not stand out from what the model cannot know."""
        fit = outcome.fit
        while fit.guesses and self.fitter.noise(fit).wary_excess <= MOST_EXCESS:
            margins = [self._wary_margin(fit, index) for index in range(len(fit.guesses))]
            if min(margins) >= 0:
                break
            fit = self._settled(self.fitter.without(fit, int(np.argmin(margins))))
        if fit is outcome.fit:
            return outcome
        errors = self.fitter.noise(fit)
        weights = errors.weights if errors.excess <= MOST_EXCESS else errors.wary_weights
        reviews = [self._review(fit, index, weights) for index in range(len(fit.guesses))]
        leftover = scan(self.fitter, self.places, fit, errors.wary_weights, self._kinds).best_gains
        return SearchOutcome(fit, reviews, leftover, len(outcome.fit.guesses) - len(fit.guesses))

    def _wary_margin(self, fit: Fit, index: int) -> float:
        """What a fault gains beyond its price, if the model may err in proportion to the wave.

        A fault either exceeds that error, or shows it to be absent: by leaving only noise, in
        many more pieces of the record than there are fitted values. The gain is then that of a
        likelihood in which the error's size is fitted too.
        """
        errors, rest = self.fitter.noise(fit), self.fitter.without(fit, index)
        if not self.fitter.calibrator.uncertainty.model_error:
            return 0.0

        def support(weights: Floats) -> float:
            without, within = (Linearised(f, weights).least_cost(f) for f in (rest, fit))
            return max(without - within, 0.0)

        gain = support(errors.wary_weights)
        variances = Linearised(fit, errors.weights).deviations() ** 2
        spare = errors.pieces - len(variances) + variances[: len(fit.corrections)].sum()
        if errors.excess <= MOST_EXCESS and spare > 0:
            gain = max(gain, spare * np.log1p(support(errors.weights) / spare))
        return gain - self.price(fit.guesses[index])

    def _grown(self, fit: Fit) -> tuple[Fit, Scan | None]:
        """Add faults on trial, for as long as one nearly pays."""
        for _ in range(2 * self.most_faults + _MOST_SWITCHES):
            errors = self.fitter.noise(fit)
            scanned = scan(self.fitter, self.places, fit, errors.weights, self._kinds)
            full = len(fit.guesses) == self.most_faults
            if switched := self._switched(fit, errors, 0.0 if full else scanned.gains.max()):
                fit = self._pruned(self._settled(switched))
            elif not full and (grown := self._with_one_more(fit, scanned, errors)):
                fit = self._narrowed(self._folded(self._settled(grown)))
            elif plainer := self._as_stated(fit, errors.weights):
                fit = self._settled(plainer)
            else:
                return fit, scanned
        return fit, None

    def _with_one_more(self, fit: Fit, scanned: Scan, errors: Noise) -> Fit | None:
        weights, cost = errors.weights, fit.cost(errors.weights)
        trials = self._trials(fit, scanned, weights, cost - _trial_share(errors) * self.least_price)
        if not trials:
            return None
        best = trials[0]
        stricter = self.fitter.noise(best)
        gain = Linearised(fit, stricter.weights).least_cost(fit) - best.cost(stricter.weights)
        gain = max(gain, cost - best.cost(weights))
        if gain < _trial_share(stricter) * self.price(best.guesses[-1]):
            return None
        # An earlier fault may only have stood in for the new one.
        return self._less_weakest(best, 0.1) if fit.guesses else best

    def _switched(self, fit: Fit, errors: Noise, of_fault: float) -> Fit | None:
        """Overturn an assumption if that pays as a fault would, since faults could imitate it."""
        weights, best, chosen = errors.weights, 0.0, None
        cost = Linearised(fit, weights).least_cost(fit)
        for assumptions, price, share in self._alternatives(fit, errors):
            fitter, other = self.fitter.assuming(assumptions, fit)
            linear = Linearised(other, weights)
            gain = cost - linear.least_cost(other)
            if not gain > max(best, share * of_fault):
                continue
            if gain < price and errors.inflation > _MUCH_INFLATION:
                # What it would explain still counts as noise, so judge it by what it leaves.
                left = linear.leftover(other) / np.where(weights > 0, weights, np.inf)
                stricter = fitter.noise(replace(other, residual=left)).weights
                before, after = (Linearised(f, stricter).least_cost(f) for f in (fit, other))
                price *= gain / max(before - after, gain)
            if gain >= price:
                best, chosen = gain, (fitter, other)
        if chosen is None:
            return None
        self.fitter, fit = chosen
        self._tried_creep |= self.fitter.calibrator.assumptions.creeping
        return fit

    def _alternatives(self, fit: Fit, errors: Noise) -> Iterator[_Alternative]:
        calibrator = self.fitter.calibrator
        now, uncertainty = calibrator.assumptions, calibrator.uncertainty
        if uncertainty.friction:
            other = now._replace(friction="unsteady" if now.friction == "steady" else "steady")
            away = now.friction == calibrator.stated_friction
            yield _Alternative(other, away * _trial_share(errors) * self.least_price, away / 2)
        if uncertainty.valve_shape and not now.motion:
            stretch = max(calibrator.factors(fit.corrections, "valve_time").item(), 1)
            curve, ramp = calibrator.curve(fit.corrections), stretch * calibrator.stated_ramp
            motion = first_motion(curve, ramp, self.fitter.resolution)
            yield _Alternative(now._replace(motion=motion), _MOTION_PRICE, 1.0)
        # Runs with creep are slow, and a plastic wall leaves a misfit that is plain at once.
        plain = not (fit.guesses or self._tried_creep) and errors.inflation > _MUCH_INFLATION
        if plain and uncertainty.creep and not now.creeping and calibrator.creep.is_unnamed.any():
            yield _Alternative(now._replace(creeping=True), _CREEP_PRICE, 1.0)

    def _as_stated(self, fit: Fit, weights: Floats) -> Fit | None:
        """Go back to the test's own word where a departure only stood in for faults."""
        now, cost = self.fitter.calibrator.assumptions, fit.cost(weights)
        returns = []
        if now.creeping:
            # Creep can mend any damping a little. Where waves are fast, it must be most of it.
            likely = self.fitter.calibrator.creep.is_likely
            price = min(_CREEP_PRICE, cost / 5) if likely else 2 * cost
            returns.append((now._replace(creeping=False), price))
        if now.motion:
            price = min(_MOTION_PRICE + len(now.motion.modes) / 2, cost / 5)
            returns.append((now._replace(motion=None), price))
        for assumptions, price in returns:
            fitter, plain = self.fitter.assuming(assumptions, fit)
            goal = cost + price
            plain = fitter.refine(plain, weights, goal=goal)
            if plain.cost(weights) < goal:
                self.fitter = fitter
                return plain
        return None

    def _settled(self, fit: Fit) -> Fit:
        """Go as far as the old slopes lead, and renew them until that gains little."""
        fit = self._reweighed(fit)
        for _ in range(_MOST_WEIGHINGS):
            self._tick()
            before, fit = fit, self._reweighed(self._renewed(fit))
            errors = self.fitter.noise(fit)
            # A strong fault changes the slopes as it moves, so slow progress is still progress.
            enough = 1.1 if fit.guesses and errors.inflation > 10 else 2.0
            if before.cost(errors.weights) < enough * fit.cost(errors.weights):
                break
        return fit

    def _renewed(self, fit: Fit) -> Fit:
        """With new slopes, and the knots of a free curve laid where it now moves."""
        calibrator = self.fitter.calibrator
        now, curve = calibrator.assumptions, calibrator.curve(fit.corrections)
        if not now.motion:
            return self.fitter.refreshed(fit)
        step = self.fitter.resolution
        motion = refined_motion(curve, now.motion.limits, calibrator.stated_ramp, step)
        self.fitter, fit = self.fitter.assuming(now._replace(motion=motion), fit)
        return self.fitter.refreshed(fit, but=self.fitter.calibrator.slots["valve_shape"])

    def _reweighed(self, fit: Fit) -> Fit:
        """Fit and weigh in turn, since a better fit deserves more trust."""
        errors = self.fitter.noise(fit)
        for _ in range(_MOST_WEIGHINGS):
            fit, inflation = self.fitter.refine(fit, errors.weights), errors.inflation
            errors = self.fitter.noise(fit)
            if errors.inflation > inflation / 1.5:
                break
        return fit

    def _trials(
        self, fit: Fit, scanned: Scan, weights: Floats, goal: float, skip: Guess | None = None
    ) -> list[Fit]:
        """Fits with one more guess, best first. Those that cannot reach `goal` are cut short."""
        fitter, cost = self.fitter, Linearised(fit, weights).least_cost(fit)
        self._tick()

        def screen(candidate: Candidate) -> _Screened:
            step = candidate.step if candidate.gain < _MOST_FOR_STEP else None
            trial = fitter.adding(fit, candidate.guess, step)
            return _Screened(Linearised(trial, weights).least_cost(trial), trial)

        candidates = scanned.best(fitter.model, fit, _SCREENED, skip)
        hopeful = [candidate for candidate in candidates if candidate.gain > (cost - goal) / 2]
        screened = sorted(fitter.each(screen, hopeful), key=lambda trial: trial.least_cost)
        trials = []
        for promise, trial in screened[:_REFINED]:
            if cost - promise > 0.7 * (cost - goal):
                trials.append(fitter.refine(trial, weights, 8, only_last=True, goal=goal))
                goal = min(goal, trials[-1].cost(weights) + RIVAL_MARGIN)
        return sorted(trials, key=lambda t: t.cost(weights) + self.price(t.guesses[-1]))

    def _folded(self, fit: Fit) -> Fit:
        """Try long or mild slow reaches as errors in their pipes' wave speeds instead."""
        lengths = self.fitter.model.network.lengths
        for number, pipe in enumerate(self.fitter.calibrator.pipes):
            fitter, calibrator = self.fitter, self.fitter.calibrator
            slot = calibrator.slots["pipe_wave_speed"].start + number
            reaches = [
                index
                for index, (kind, where, values) in enumerate(fit.guesses)
                if (kind, where) == (DETERIORATION, pipe)
                and values[EXTENT] > min(lengths[pipe] / 2, fit.guesses[index].delay / _MILD)
            ]
            if not reaches or not calibrator.spreads[slot]:
                continue
            delay = sum(fit.guesses[index].delay for index in reaches)
            rest, corrections = fit, fit.corrections.copy()
            corrections[slot] -= np.log1p(delay / lengths[pipe]) / calibrator.spreads[slot]
            for index in reversed(reaches):
                rest = fitter.without(rest, index)
            weights = fitter.noise(fit).weights
            rest = fitter.refine(fitter.at(rest, corrections, rest.guesses), weights)
            price = sum(self.price(fit.guesses[index]) for index in reaches)
            if rest.cost(weights) - fit.cost(weights) < price:
                fit = self._settled(rest)
        return fit

    def _narrowed(self, fit: Fit) -> Fit:
        """Give a reach a bore of its own where that pays."""
        for index in reversed(range(len(fit.guesses))):  # since a changed guess moves to the end
            fitter, guess = self.fitter, fit.guesses[index]
            if len(guess.values) != NARROWING:
                continue
            freed, weights = guess._replace(values=(*guess.values, 0.0)), fitter.noise(fit).weights
            trial = fitter.adding(fitter.without(fit, index), freed)
            goal = Linearised(fit, weights).least_cost(fit) - _BORE_PRICE
            if Linearised(trial, weights).least_cost(trial) < goal:
                trial = fitter.refine(trial, weights)
                if trial.cost(weights) < goal and trial.guesses[-1].narrowing:
                    fit = self._settled(trial)
        return fit

    def _pruned(self, fit: Fit) -> Fit:
        """Drop, without a scan, the faults that plainly do not pay."""
        while (rest := self._less_weakest(fit, 1.0)) is not fit:
            fit = self._settled(rest)
        return fit

    def _less_weakest(self, fit: Fit, share: float) -> Fit:
        """Without its weakest fault if that gains less than this share of its price."""
        weights = self.fitter.noise(fit).weights
        least = Linearised(fit, weights).least_cost(fit)
        rests = [self.fitter.without(fit, index) for index in range(len(fit.guesses))]
        margins = [
            Linearised(rest, weights).least_cost(rest) - least - share * self.price(guess)
            for rest, guess in zip(rests, fit.guesses, strict=True)
        ]
        return rests[int(np.argmin(margins))] if min(margins, default=0) < 0 else fit

    def _review(self, fit: Fit, index: int, weights: Floats) -> Review:
        fitter, cost = self.fitter, fit.cost(weights)
        rest = fitter.without(fit, index)
        scanned = scan(fitter, self.places, rest, weights, self._kinds)
        trials = self._trials(rest, scanned, weights, cost + RIVAL_MARGIN, fit.guesses[index])
        support = Linearised(rest, weights).least_cost(rest)
        support -= Linearised(fit, weights).least_cost(fit)
        if support < 20 * self.least_price or _is_mild(fit.guesses[index]):
            support = min(support, fitter.refine(rest, weights).cost(weights) - cost)
        rivals = []
        for trial in trials:
            # The slopes were taken with the fault in its place, which is unfair to a close rival.
            close = RIVAL_MARGIN <= trial.cost(weights) - cost < min(0.01 * support, 200)
            rival = fitter.refine(fitter.refreshed(trial), weights) if close else trial
            rivals.append(Rival(rival.cost(weights) - cost, rival))
        return Review(support, sorted(rivals, key=lambda rival: rival.rise), scanned.best_gains)

    def _better(self, fit: Fit, index: int, review: Review, weights: Floats) -> Fit | None:
        """The fit without this fault, or with a rival in its stead, if that is cheaper."""
        price = self.price(fit.guesses[index])
        for rise, rival in review.rivals:
            if rise + self.price(rival.guesses[-1]) - price < -1:
                return rival
        if review.support < price:
            return self.fitter.refine(self.fitter.without(fit, index), weights)
        return None


def _is_mild(guess: Guess) -> bool:
    return guess.kind == DETERIORATION and guess.delay < _MILD * guess.values[EXTENT]


def _trial_share(errors: Noise) -> float:
    """Of its price, what a fault must gain on trial. Those not yet found count as noise."""
    return 0.5 if errors.inflation > 1.3 else 0.8
