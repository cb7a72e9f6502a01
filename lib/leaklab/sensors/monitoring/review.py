"""Explain one window by changes: add those that it demands, and reconsider the others."""

from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import logsumexp, softmax

from leaklab._arrays import Floats, Integers
from leaklab.sensors.monitoring.causes import Causes
from leaklab.sensors.monitoring.changes import Change, Course, rises
from leaklab.sensors.monitoring.doubts import Doubts
from leaklab.sensors.monitoring.twin import NIGHT_HOURS
from leaklab.sensors.monitoring.window import Fit, Remainder, Window, log_odds, of_signatures

_ADD = np.log(30)  # the odds at which a change is taken into the explanation
SAME_PLACE = 400.0  # m
_TWO_AT_ONCE = 1.1  # times the log-odds of one change, since two can absorb more of the model's error
_SLACK = 4.0  # by which a move may lower the log of the evidence
_MOST_ADDED, _ENDS_TRIED = 7, 3
_BEFORE = 3  # days that a window must hold before an onset
_END_RATE, _SPIKE_RATE = 1 / 60, 1 / 30  # a day
SPIKE_DAYS = 4
_END_SPREAD = 0.25  # of a change's size, since the network is not linear
_MOST_ERRORS = 16
_STEP_DOUBT = 3.0  # times a signature's errors, so that what a step leaves is no second change
_SETTLED = 25  # days after which a step that was reported stays what it is


class Verdict(NamedTuple):
    """The logs of the odds of a change's likeliest kind."""

    against_none: float
    against_others: float


class _Terms(NamedTuple):
    """A change's part in the fit."""

    course: Course
    effect: Floats  # (days, rows)
    errors: Floats  # (days, rows, columns): how its signature may be off
    edges: Floats  # (days, rows, columns): by night, then by day
    blocks: tuple[Floats, Floats]  # whitened: its course with its errors, and its edges


class _State(NamedTuple):
    """What a move can change."""

    copies: dict[Change, Change]
    terms: dict[Change, _Terms]
    fit: Fit
    leftover: Floats


class _Trials(NamedTuple):
    """A few courses that a further change may have, and what the window says of each."""

    onsets: Integers
    lengths: Integers  # of the rise; 1 for a step
    log_spans: Floats  # of the days for which each onset stands
    scores: Floats  # (courses, rows)
    information: Floats  # (courses, rows, rows)

    def evidence(self, course: int, signature: Floats) -> tuple[float, float]:
        return self.scores[course] @ signature, signature @ self.information[course] @ signature

    def log_ratio(self, course: int, effect: Floats, errors: Floats) -> float:
        """The log-likelihood of `effect`, give or take its errors, less that of no change."""
        match, norm = self.evidence(course, effect)
        weighted = errors.T @ self.information[course]
        factor = np.linalg.cholesky(np.eye(len(weighted)) + weighted @ errors)
        pulls = solve_triangular(
            factor, errors.T @ self.scores[course] - weighted @ effect, lower=True
        )
        return float(match - norm / 2 + pulls @ pulls / 2 - np.log(factor.diagonal()).sum())


class Review:
    """Works on the changes in place. With `is_long`, slow ones are sought too."""

    def __init__(
        self, window: Window, causes: Causes, doubts: Doubts, changes: list[Change], is_long: bool
    ) -> None:
        self._window, self._causes, self._doubts, self._changes = window, causes, doubts, changes
        self._days, self._n_days, self._is_long = window.numbers, window.n_days, is_long
        # A few days at the edge of a long window differ from the rest by any slow misfit.
        self._earliest = self._days[0] + max(_BEFORE, len(self._days) // 8)
        self._terms: dict[Change, _Terms] = {}
        self.spikes: dict[int, Floats] = {}  # what is taken from the kept rows of odd days
        self._refit()

    def add_changes(self) -> None:
        """Take in new changes, repairs and odd days, the best supported first."""
        for _ in range(_MOST_ADDED):
            left, before = self._fit.without([]), self._state()
            trials = self._trials(left)
            odds, change = self._best_change(trials)
            spike_odds, day, spike = self._best_spike(left)
            if self._end_one(left, trials, change, max(_ADD, odds), spike_odds):
                continue
            if spike_odds > max(_ADD, odds):
                self.spikes[day] = self.spikes.get(day, 0) + spike
                self._window.values[day - self._days[0]] -= spike
                self._refit()
                continue
            if odds < _ADD:
                return
            self._changes.append(change)
            self._refit()
            verdict = self.reconsider(change)
            if self._gain(before) < _ADD or (verdict and verdict.against_none < 0):
                self._restore(before)
                return

    def take_falls_as_repairs(self) -> None:
        """A fall beside a leak, and of about its size, is its repair, however ill the fit."""
        leaks = [c for c in self._terms if self._causes.kinds[c.cause] == "leak" and not c.end]
        for fall in leaks:
            if fall.size >= 0 or not fall.is_sudden or fall.onset <= self._days[0]:
                continue
            away = self._causes.distances(np.array([fall.cause]))[0]
            for leak in sorted(leaks, key=lambda each: away[each.cause]):
                share = -leak.sizes[fall.onset - 1] / fall.size
                if away[leak.cause] < SAME_PLACE and 0.4 < share < 2.5 and not leak.end:
                    leak.end, leak.sizes[fall.onset :] = fall.onset, 0
                    self._changes.remove(fall)
                    self._refit(leak)
                    break

    def undo_false_repairs(self) -> None:
        """A leak that ends as a larger one begins beside it has more likely gone on."""
        leaks = [c for c in self._terms if self._causes.kinds[c.cause] == "leak" and c.size > 0]
        for old, new in permutations(leaks, 2):
            if old.end and new.reported is None and abs(new.onset - old.end) <= _BEFORE:
                away = self._causes.distances(np.array([old.cause]))[0, new.cause]
                if away < SAME_PLACE and new.size > 0.6 * old.last_size and old.onset < new.onset:
                    old.sizes[old.end - 1 :], old.end = old.last_size, None
                    self._refit(old)

    def _end_one(
        self, left: Remainder, trials: _Trials, rival: Change, odds: float, spike_odds: float
    ) -> bool:
        """End the change whose end explains most, if that beats the `rival`, which has `odds`.

        A burst in the same days would mislead, so each end is judged with the best next change.
        """
        ends = {c: self._end_odds(trials, c) for c in self._terms if c.end is None}
        is_fall = self._causes.kinds[rival.cause] == "leak" and rival.size < 0 and odds > _ADD
        most = max([*ends.values(), odds if is_fall else -np.inf])
        if most < max(_ADD, spike_odds, odds / 2):
            return False
        before, best = self._state(), None
        odds *= 1 if is_fall else _TWO_AT_ONCE
        for change in sorted(ends, key=lambda each: -ends[each])[:_ENDS_TRIED]:
            if np.isfinite(ends[change]):
                end = self._best_end(left, change)
                change.end, change.sizes[end:] = end, 0
                self._refit(change)
                further = self._best_change(self._trials(self._fit.without([])))[0]
                total = self._gain(before) + np.log(_END_RATE) + max(further, 0)
                if total > odds:
                    odds, best = total, self._state()
                self._restore(before)
        if best:
            self._restore(best)
        return best is not None

    def reconsider(self, change: Change) -> Verdict | None:
        """Its time, kind and place, given all others. None if the window cannot judge it."""
        if change not in self._terms:
            return None
        is_young = change.onset >= (self._earliest if self._is_long else self._days[0] + 7)
        is_young &= self._is_long or (change.is_sudden and change.signal_days <= len(self._days))
        if change.is_plain_step(self._days[-1]) and change.reported is not None:
            is_young &= self._days[-1] - change.onset < _SETTLED
            if self._days[-1] - (change.end or change.onset) >= _SETTLED:
                return None
        if not (is_young or self._is_long):
            return None
        if is_young:
            before, times = self._state(), (change.onset, change.is_sudden, change.end)
            self._retime(change, self._without(change, edges=True))
            if (change.onset, change.is_sudden, change.end) != times:
                self._refit(change)
                if self._gain(before) < -_SLACK:
                    self._restore(before)
        before, cause = self._state(), change.cause
        verdict = self._weigh(change, self._without(change, edges=False), is_young)
        if change.cause != cause:
            self._refit(change)
            if (gain := self._gain(before)) < -_SLACK:
                if self._causes.kinds[cause] != self._causes.kinds[change.cause]:
                    verdict = verdict._replace(against_others=-gain)
                places = change.places if before.copies[change].places is None else None
                self._restore(before)
                change.places = change.places if places is None else places
        return verdict if is_young else None

    def _without(self, change: Change, edges: bool) -> Remainder:
        """What the others leave, as if this change's signature had always been today's."""
        own = 2 * list(self._terms).index(change)
        terms, signature = self._terms[change], self._window.signatures[:, change.cause]
        sizes = change.sizes[self._days, None]
        restored = terms.course.mean[:, None] * terms.effect - sizes * (terms.effect - signature)
        return self._fit.without([own, own + 1][: 1 + edges], restored)

    def _state(self) -> _State:
        copies = {change: change.copy() for change in self._changes}
        return _State(copies, self._terms, self._fit, self._leftover)

    def _gain(self, before: _State) -> float:
        """Each move is proposed by a shortcut, and stands only if the full fit bears it out."""
        return self._fit.log_evidence - before.fit.log_evidence

    def _restore(self, state: _State) -> None:
        copies, self._terms, self._fit, self._leftover = state
        self._changes[:] = copies
        for change, copy in copies.items():
            vars(change).update(vars(copy.copy()))

    def drop(self, change: Change) -> None:
        self._changes.remove(change)
        self._refit(change)

    def leftover(self) -> Floats:
        """(days, kept rows): what no certain change explains, and its likeliest in the gaps.

        A doubtful change would otherwise shrink the noise, and so come to seem certain.
        """
        doubtful = [(c, terms) for c, terms in self._terms.items() if not c.is_certain]
        return self._leftover + sum(c.sizes[self._days, None] * t.effect for c, t in doubtful)

    def misfits(self) -> Floats:
        """(rows, rows): the covariance of what the model may have wrong of the running changes."""
        errors = [c.sizes[-1] * self._doubts.of(c.cause, misplaced=True) for c in self._terms]
        return sum((each @ each.T for each in errors), np.zeros([len(self._window.kept)] * 2))

    def _refit(self, changed: Change | None = None) -> None:
        window, first = self._window, self._days[0]
        self._terms = {
            change: self._terms[change]
            if change in self._terms and change is not changed
            else self._terms_of(change)
            for change in self._changes
            if change.end is None or change.end > first
        }
        left = window.values - sum(t.course.mean[:, None] * t.effect for t in self._terms.values())
        blocks = [block for terms in self._terms.values() for block in terms.blocks]
        self._fit: Fit = Fit(window, left, blocks, getattr(self, "_fit", None))
        weights, gaps = self._fit.weights()
        left[window.gaps] -= gaps
        for number, (change, terms) in enumerate(self._terms.items()):
            (mean, shapes, edges), own = terms.course, weights[2 * number]
            sizes = mean + own[: len(shapes)] @ shapes
            by_night, by_day = np.split(weights[2 * number + 1], 2)
            whole = sizes + (by_night * NIGHT_HOURS + by_day * (24 - NIGHT_HOURS)) / 24 @ edges
            left -= (sizes - mean)[:, None] * terms.effect + terms.errors @ own[len(shapes) :]
            left -= terms.edges @ weights[2 * number + 1]
            # A short window sees too little of an older change to rewrite its past.
            since = 0 if self._is_long or change.onset > first else -7
            change.sizes[self._days[since:]] = sizes[since:]
            change.sizes[self._days[-1] :] = sizes[-1]
            change.edges |= {
                int(day): float(whole[day - first]) for day in self._days[edges.any(axis=0)]
            }
        self._leftover = left

    def _terms_of(self, change: Change) -> _Terms:
        window, course = self._window, change.course(self._days)
        effect, sizes = window.effect(change.cause), change.sizes[self._days]
        errors = self._errors(change.cause, misplaced=True) * (
            _STEP_DOUBT if change.is_plain_step(self._days[-1]) or change.end else 1
        )
        strengths, ways = np.linalg.eigh(errors.T @ window.information(sizes[None])[0] @ errors)
        ways = ways[:, strengths > 0.3][:, -_MOST_ERRORS:]
        errors = sizes[:, None, None] * (errors @ ways)
        main = np.concatenate([course.shapes.T[:, None] * effect[:, :, None], errors], axis=2)
        edges = course.edges.T[:, None] * effect[:, :, None]
        is_night = (np.arange(len(window.kept)) < len(window.kept) // 2)[window.kept, None]
        edges = np.concatenate([edges * is_night, edges * ~is_night], axis=2)
        return _Terms(course, effect, errors, edges, (window.whiten(main), window.whiten(edges)))

    def _errors(self, cause: int, misplaced: bool) -> Floats:
        return self._doubts.of(cause, misplaced=misplaced)[self._window.kept]

    def _trials(self, left: Remainder) -> "_Trials":
        ages = np.array([2, 3, 5, 8, 14, 24, 40, 60] if self._is_long else [2, 3, 5, 8])
        slow = np.array([10, 20, 35, 55, 80, 110] if self._is_long else [], dtype=int)
        ages, slow = (each[each <= self._days[-1] + 1 - self._earliest] for each in (ages, slow))
        onsets, lengths = self._days[-1] + 1 - np.r_[ages, slow], np.r_[ages**0, slow]
        spans = np.r_[np.diff(ages, prepend=0), np.diff(slow, prepend=0)]
        return _Trials(
            onsets, lengths, np.log(spans), *left.of_shapes(rises(self._days, onsets, lengths))
        )

    def _best_change(self, trials: "_Trials") -> tuple[float, Change]:
        sample = self._causes.sample
        odds, sizes = self._odds(trials.scores, trials.information, sample)
        odds += trials.log_spans[:, None]
        sign, shape, tried = map(int, np.unravel_index(odds.argmax(), odds.shape))
        size, onset, length = sizes[sign, shape, tried], trials.onsets[shape], trials.lengths[shape]
        cause, kinds = int(sample[tried]), self._causes.kinds
        course = rises(np.arange(self._n_days), onset[None], length[None])[0]
        best = logsumexp(odds[sign][:, kinds[sample] == kinds[cause]])
        # As for an end, the errors of the signature take their part.
        match, norm = trials.evidence(shape, self._window.signatures[:, cause])
        errors = size * self._errors(cause, misplaced=False)
        exact = size * match - size**2 * norm / 2
        soft = trials.log_ratio(shape, size * self._window.signatures[:, cause], errors)
        return float(best + soft - exact), Change(
            cause, int(onset), bool(length == 1), size * course
        )

    def _odds(
        self, scores: Floats, information: Floats, among: Integers | slice = slice(None)
    ) -> tuple[Floats, Floats]:
        """(up and down, shapes, causes): the log-odds that it began on one day, and sizes."""
        causes = self._causes
        evidence = of_signatures(scores, information, self._window.signatures[:, among])
        sizes = causes.least[among], causes.most[among]
        up, rise = log_odds(evidence, *sizes)
        down, fall = log_odds(evidence._replace(match=-evidence.match), *sizes)
        return np.array([up, down]) + causes.log_rates[:, None, among], np.array([rise, -fall])

    def _best_spike(self, left: Remainder) -> tuple[float, int, Floats]:
        """A day that is off in any way, by itself: work on the mains, or the first of a change."""
        days = self._days[-SPIKE_DAYS:]
        scores, information = left.of_shapes(np.equal.outer(days, self._days) * 1.0)
        usual = self._window.information(np.equal.outer(days, self._days) * 1.0)
        spikes = np.linalg.solve(information + 1e-3 * usual, scores[..., None])[..., 0]
        size = len(scores.T)
        ratios = np.maximum((spikes * scores).sum(axis=1) / size, 1)
        odds = size / 2 * (ratios - 1 - np.log(ratios)) + np.log(_SPIKE_RATE)
        best = int(odds.argmax())
        return float(odds[best]), int(days[best]), spikes[best]

    def _end_odds(self, trials: "_Trials", change: Change) -> float:
        signature = self._window.signatures[:, change.cause, None]
        misplaced = self._errors(change.cause, misplaced=True)
        odds, steps = (
            [-np.inf],
            np.flatnonzero((trials.lengths == 1) & (trials.onsets > change.onset)),
        )
        for shape in steps.tolist():
            fall = -change.sizes[max(trials.onsets[shape] - 2, change.onset)]
            match, norm = trials.evidence(shape, fall * signature[:, 0])
            for doubt in (1, _STEP_DOUBT) if match > 2 * np.sqrt(abs(norm)) else ():
                errors = fall * np.hstack([_END_SPREAD * signature, doubt * misplaced])
                ratio = trials.log_ratio(shape, fall * signature[:, 0], errors)
                odds.append(ratio + trials.log_spans[shape] - np.log(2))
        return float(logsumexp(odds) + np.log(_END_RATE))

    def _best_end(self, left: Remainder, change: Change) -> int:
        days = self._days
        ends = days[(days > change.onset) & (days >= days[0] + _BEFORE) & (days < days[-1])]
        signature = self._window.signatures[:, change.cause]
        match, norm = left.of_signature(rises(days, ends, ends**0), signature)
        return int(ends[(-np.sign(change.size) * match / np.sqrt(norm)).argmax()])

    def _retime(self, change: Change, left: Remainder) -> None:
        """Choose its onset, whether it is sudden, and when it ended if it has."""
        days, today = self._days, self._days[-1]
        signature = self._window.signatures[:, change.cause]
        last = today if change.end is None else change.end - 1
        onsets = days[(days >= self._earliest) & (days <= min(last, today - 1))]
        lengths, weights = onsets**0, np.ones(len(onsets))
        if self._is_long:
            slow = [
                (onset, length)
                for onset in onsets[::-1][4::2]
                for length in np.unique(np.minimum([7, 14, 28, 56, 112], last + 1 - onset))
            ]
            if slow:
                onsets, lengths = (
                    np.r_[a, b] for a, b in zip((onsets, lengths), np.array(slow).T, strict=True)
                )
                weights = np.r_[weights, np.full(len(slow), 0.5)]
        shapes = rises(days, onsets, lengths) * (days <= last)
        match, norm = left.of_signature(shapes, signature)
        sign = np.sign(change.size)
        gains = np.maximum(sign * match, 0) ** 2 / norm / 2 + np.log(weights)
        # A burst's first day is partial, which a short rise would fit a little better.
        gains[lengths == 1] += 0.03 * gains.max() if change.is_plain_step(today) else -2
        best = int(gains.argmax())
        onset, is_sudden = int(onsets[best]), bool(lengths[best] == 1)
        tolerance = 0 if is_sudden else 3
        if sign * match[best] > 0 and (
            is_sudden != change.is_sudden or abs(onset - change.onset) > tolerance
        ):
            change.onset, change.is_sudden, change.edges = onset, is_sudden, {}
            course = rises(np.arange(self._n_days), onsets[[best]], lengths[[best]])[0]
            change.sizes = (
                match[best] / norm[best] * course * change.running(np.arange(self._n_days))
            )
        if change.end is not None:
            ends = np.r_[days[(days > change.onset) & (days < today)], today + 1]
            held = change.sizes[np.minimum(days, change.end - 1)]
            match, norm = left.of_signature(held * (days < ends[:, None]), signature)
            gains = np.maximum(match, 0) ** 2 / norm / 2
            gains[:-1] += np.log(_END_RATE)
            end = int(ends[gains.argmax()])
            change.sizes[change.end :] = change.sizes[change.end - 1]
            change.end = end if end <= today else None
            change.sizes[end if end <= today else self._n_days :] = 0

    def _weigh(self, change: Change, left: Remainder, is_young: bool) -> Verdict:
        """Choose its cause. An old one can only move, and only on better evidence than before."""
        causes, size = self._causes, change.size
        shape = change.sizes[self._days] / (size or 1)
        scores, information = left.of_shapes(shape[None])
        exact, _ = self._odds(scores, information)
        errors = size * self._errors(change.cause, misplaced=False)
        softer = np.eye(len(errors)) + information[0] @ errors @ errors.T
        soft = np.linalg.solve(softer, np.column_stack([scores[0], information[0]]))
        odds, sizes = self._odds(soft[None, :, 0], soft[None, :, 1:])
        kinds = [(sign, causes.kinds == kind) for sign in (0, 1) for kind in causes.kind_names]
        totals = np.array([logsumexp(odds[sign, 0, members]) for sign, members in kinds])
        own = int(size < 0) * len(causes.kind_names) + causes.kind_names.index(
            causes.kinds[change.cause]
        )
        # What has been reported stays what it is, unless something else is clearly likelier.
        lead = np.inf if not is_young else np.log(10) * (change.reported is not None)
        best = int(totals.argmax()) if totals.max() > totals[own] + lead else own
        sign, members = kinds[best]
        signature = self._window.signatures[:, change.cause]
        signal = float(size**2 * signature @ information[0] @ signature)
        if is_young or signal > change.signal:
            cause = int(np.flatnonzero(members)[odds[sign, 0, members].round(6).argmax()])
            if cause != change.cause:
                change.sizes, change.edges = change.sizes / (size or 1) * sizes[sign, 0, cause], {}
            change.cause, change.signal = cause, signal
            change.signal_days = len(self._days) if self._is_long else change.signal_days
            change.places = softmax(odds[0, 0, : len(causes.pipes)])
        onsets = 1 if change.is_sudden else 10  # days on which it might as well have begun
        return Verdict(
            float(logsumexp(exact[sign, 0, members]) + np.log(onsets)),
            float(totals[best] - logsumexp(np.delete(totals, best))),
        )
