"""What an explanation may lack: a new change, the end of one, or an odd day.

One window, explained by a list of changes whose sizes are fitted together.

A lasting change in the record, such as a leak, and the courses that it may take.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import logsumexp

from leaklab.arrays import Floats, Integers
from leaklab_field.monitor.causes import Causes
from leaklab_field.monitor.estimator import NIGHT_HOURS
from leaklab_field.monitor.regression import Doubts, Fit, Remainder, Window, log_odds, of_signatures

_KNOTS = 10  # days between the bends in a gradual change; a sudden one has a third as many
_PLAIN = 6  # days
_CREEP = 0.003  # of its size a day, by which a sudden change may go on


class Course(NamedTuple):
    """A change's size over some days: `mean`, plus standard normal amounts of each shape."""

    mean: Floats  # (days,)
    shapes: Floats  # (shapes, days)
    edges: Floats  # (shapes, days): single days, since it begins and ends at any hour


@dataclass(eq=False)
class Change:
    """All times are numbers of days."""

    cause: int
    onset: int
    is_sudden: bool
    sizes: Floats  # for every day of the record; days to come hold the latest
    end: int | None = None  # the first day without it
    is_certain: bool = False  # that something changed, whatever it is
    reported: int | None = None  # the day at whose end its kind was certain too
    places: Floats | None = None  # the probability of each pipe, if it is a leak
    first_places: Floats | None = None  # as reported
    signal: float = 0.0  # the norm of the evidence behind `places`
    signal_days: int = 0  # the length of the window that gave it
    edges: dict[int, float] = field(default_factory=dict)  # its size on days that it part fills

    def copy(self) -> "Change":
        return replace(self, sizes=self.sizes.copy(), edges=dict(self.edges))

    @property
    def size(self) -> float:
        """At its largest, with its sign."""
        return float(self.sizes[np.abs(self.sizes).argmax()])

    @property
    def last_size(self) -> float:
        """On its last full day."""
        return float(self.sizes[-1 if self.end is None else max(self.end - 2, self.onset)])

    def is_plain_step(self, today: int) -> bool:
        """Whether it was seen at once. A step that took longer may be part of a slow rise."""
        return self.is_sudden and (self.reported or today) - self.onset <= _PLAIN

    def running(self, days: Integers) -> Floats:
        end = np.inf if self.end is None else self.end
        return ((days >= self.onset) & (days < end)).astype(float)

    def course(self, days: Integers) -> Course:
        """Before `days`, its course is settled."""
        size, running, is_new = abs(self.size), self.running(days), self.onset > days[0]
        start, last = max(self.onset, days[0]), days[-1] if self.end is None else self.end
        is_steady = self.is_plain_step(days[-1])
        spacing = _KNOTS * (3 if is_steady else 1)
        knots = np.r_[start, np.arange(self.onset + spacing, last - 2, spacing)]
        knots = knots[np.r_[True, knots[1:] > start + 2]]
        rates = np.full(len(knots), _CREEP * size)
        if not is_steady:
            then = np.abs(self.sizes[knots]) / (knots - self.onset + 1)
            rates = 0.7 * np.maximum(then, 0.5 * size / (last - self.onset + 1))
            rates[0] *= 3
        bends = rates[:, None] * np.maximum(days - knots[:, None] + 1, 0)
        level = size * (3 * self.is_sudden if is_new else 0.05 if self.end is None else 0.3)
        edges = [self.onset - 1, self.onset] if self.is_sudden and is_new else []
        edges += [] if self.end is None else [self.end - 1, self.end]
        return Course(
            mean=self.sizes[days[0]] * running * (not is_new),
            shapes=np.vstack([np.full(len(days), level), bends]) * running,
            edges=size * np.equal.outer(np.array(edges, dtype=int), days),
        )


def rises(days: Integers, onsets: Integers, lengths: Integers) -> Floats:
    """(onsets, days): from 0 before each onset, evenly to 1 at `lengths` days, which may be 1."""
    return np.clip((days - onsets[:, None] + 1) / lengths[:, None], 0, 1)


BEFORE = 3  # days that a window must hold before an onset
STEP_DOUBT = 3.0  # times a signature's errors, so that what a step leaves is no second change
_MOST_ERRORS = 16


class _Terms(NamedTuple):
    """A change's part in the fit."""

    course: Course
    effect: Floats  # (days, rows)
    errors: Floats  # (days, rows, columns): how its signature may be off
    edges: Floats  # (days, rows, columns): by night, then by day
    blocks: tuple[Floats, Floats]  # whitened: its course with its errors, and its edges


class State(NamedTuple):
    """What a move can change."""

    copies: dict[Change, Change]
    terms: dict[Change, _Terms]
    fit: Fit
    leftover: Floats


class Explanation:
    """Works on the changes in place. With `is_long`, slow ones are sought too."""

    def __init__(
        self, window: Window, causes: Causes, doubts: Doubts, changes: list[Change], is_long: bool
    ) -> None:
        self.window, self.causes, self._doubts, self.changes = window, causes, doubts, changes
        self.days, self.is_long = window.numbers, is_long
        # A few days at the edge of a long window differ from the rest by any slow misfit.
        self.earliest_onset = self.days[0] + max(BEFORE, len(self.days) // 8)
        self.terms: dict[Change, _Terms] = {}  # of those that last into the window
        self._last: Fit | None = None
        self.refit()

    def drop(self, change: Change) -> None:
        self.changes.remove(change)
        self.refit(change)

    def leftover(self) -> Floats:
        """(days, kept rows): what no certain change explains, and its likeliest in the gaps.

        A doubtful change would otherwise shrink the noise, and so come to seem certain.
        """
        doubtful = [(c, terms) for c, terms in self.terms.items() if not c.is_certain]
        return self._leftover + sum(c.sizes[self.days, None] * t.effect for c, t in doubtful)

    def misfits(self) -> Floats:
        """(rows, rows): the covariance of what the model may have wrong of the running changes."""
        errors = [c.sizes[-1] * self._doubts.of(c.cause, misplaced=True) for c in self.terms]
        return sum((each @ each.T for each in errors), np.zeros([len(self.window.kept)] * 2))

    def without(self, change: Change, edges: bool) -> Remainder:
        """What the others leave, as if this change's signature had always been today's."""
        own = 2 * list(self.terms).index(change)
        terms, signature = self.terms[change], self.window.signatures[:, change.cause]
        sizes = change.sizes[self.days, None]
        restored = terms.course.mean[:, None] * terms.effect - sizes * (terms.effect - signature)
        return self.fit.without([own, own + 1][: 1 + edges], restored)

    def state(self) -> State:
        copies = {change: change.copy() for change in self.changes}
        return State(copies, self.terms, self.fit, self._leftover)

    def gain(self, before: State) -> float:
        """Each move is proposed by a shortcut, and stands only if the full fit bears it out."""
        return self.fit.log_evidence - before.fit.log_evidence

    def restore(self, state: State) -> None:
        copies, self.terms, self.fit, self._leftover = state
        self._last = self.fit
        self.changes[:] = copies
        for change, copy in copies.items():
            vars(change).update(vars(copy.copy()))

    def refit(self, changed: Change | None = None) -> None:
        """Fit the sizes of all changes anew, after one has come, gone or `changed`."""
        window, first = self.window, self.days[0]
        self.terms = {
            change: self.terms[change]
            if change in self.terms and change is not changed
            else self._terms_of(change)
            for change in self.changes
            if change.end is None or change.end > first
        }
        left = window.values - sum(t.course.mean[:, None] * t.effect for t in self.terms.values())
        blocks = [block for terms in self.terms.values() for block in terms.blocks]
        self.fit = self._last = Fit(window, left, blocks, self._last)
        weights, gaps = self.fit.weights()
        left[window.gaps] -= gaps
        for number, (change, terms) in enumerate(self.terms.items()):
            (mean, shapes, edges), own = terms.course, weights[2 * number]
            sizes = mean + own[: len(shapes)] @ shapes
            by_night, by_day = np.split(weights[2 * number + 1], 2)
            whole = sizes + (by_night * NIGHT_HOURS + by_day * (24 - NIGHT_HOURS)) / 24 @ edges
            left -= (sizes - mean)[:, None] * terms.effect + terms.errors @ own[len(shapes) :]
            left -= terms.edges @ weights[2 * number + 1]
            # A short window sees too little of an older change to rewrite its past.
            since = 0 if self.is_long or change.onset > first else -7
            change.sizes[self.days[since:]] = sizes[since:]
            change.sizes[self.days[-1] :] = sizes[-1]
            change.edges |= {
                int(day): float(whole[day - first]) for day in self.days[edges.any(axis=0)]
            }
        self._leftover = left

    def _terms_of(self, change: Change) -> _Terms:
        window, course = self.window, change.course(self.days)
        effect, sizes = window.effect(change.cause), change.sizes[self.days]
        errors = self.errors(change.cause, misplaced=True) * (
            STEP_DOUBT if change.is_plain_step(self.days[-1]) or change.end else 1
        )
        strengths, ways = np.linalg.eigh(errors.T @ window.information(sizes[None])[0] @ errors)
        ways = ways[:, strengths > 0.3][:, -_MOST_ERRORS:]
        errors = sizes[:, None, None] * (errors @ ways)
        main = np.concatenate([course.shapes.T[:, None] * effect[:, :, None], errors], axis=2)
        edges = course.edges.T[:, None] * effect[:, :, None]
        is_night = (np.arange(len(window.kept)) < len(window.kept) // 2)[window.kept, None]
        edges = np.concatenate([edges * is_night, edges * ~is_night], axis=2)
        return _Terms(course, effect, errors, edges, (window.whiten(main), window.whiten(edges)))

    def errors(self, cause: int, misplaced: bool) -> Floats:
        """(kept rows, columns): how a cause's signature may be off."""
        return self._doubts.of(cause, misplaced=misplaced)[self.window.kept]


END_RATE, _SPIKE_RATE = 1 / 60, 1 / 30  # a day
SPIKE_DAYS = 4
_END_SPREAD = 0.25  # of a change's size, since the network is not linear


class Proposals:
    """Tries a few courses, steps and slow rises, on what the known changes leave."""

    def __init__(self, known: Explanation) -> None:
        self._known, self._window, self._causes = known, known.window, known.causes
        self._days, self._left = known.days, known.fit.without([])
        ages = np.array([2, 3, 5, 8, 14, 24, 40, 60] if known.is_long else [2, 3, 5, 8])
        slow = np.array([10, 20, 35, 55, 80, 110] if known.is_long else [], dtype=int)
        tomorrow = self._days[-1] + 1
        ages, slow = (each[each <= tomorrow - known.earliest_onset] for each in (ages, slow))
        self._onsets, self._lengths = tomorrow - np.r_[ages, slow], np.r_[ages**0, slow]
        # Each onset stands for the days since the one before it.
        self._log_spans = np.log(np.r_[np.diff(ages, prepend=0), np.diff(slow, prepend=0)])
        courses = rises(self._days, self._onsets, self._lengths)
        self._scores, self._information = self._left.of_shapes(courses)

    def best_change(self) -> tuple[float, Change]:
        """The likeliest new one, with the log of the odds of its kind."""
        sample = self._causes.sample
        odds, sizes = cause_odds(self._known, self._scores, self._information, sample)
        odds += self._log_spans[:, None]
        sign, shape, tried = map(int, np.unravel_index(odds.argmax(), odds.shape))
        size, onset, length = sizes[sign, shape, tried], self._onsets[shape], self._lengths[shape]
        cause, kinds = int(sample[tried]), self._causes.kinds
        course = rises(np.arange(self._window.n_days), onset[None], length[None])[0]
        best = logsumexp(odds[sign][:, kinds[sample] == kinds[cause]])
        # As for an end, the errors of the signature take their part.
        match, norm = self._evidence(shape, self._window.signatures[:, cause])
        errors = size * self._known.errors(cause, misplaced=False)
        exact = size * match - size**2 * norm / 2
        soft = self._log_ratio(shape, size * self._window.signatures[:, cause], errors)
        return float(best + soft - exact), Change(
            cause, int(onset), bool(length == 1), size * course
        )

    def best_spike(self) -> tuple[float, int, Floats]:
        """A day that is off in any way, by itself: work on the mains, or the first of a change."""
        days = self._days[-SPIKE_DAYS:]
        scores, information = self._left.of_shapes(np.equal.outer(days, self._days) * 1.0)
        usual = self._window.information(np.equal.outer(days, self._days) * 1.0)
        spikes = np.linalg.solve(information + 1e-3 * usual, scores[..., None])[..., 0]
        size = len(scores.T)
        ratios = np.maximum((spikes * scores).sum(axis=1) / size, 1)
        odds = size / 2 * (ratios - 1 - np.log(ratios)) + np.log(_SPIKE_RATE)
        best = int(odds.argmax())
        return float(odds[best]), int(days[best]), spikes[best]

    def end_odds(self, change: Change) -> float:
        """The log of the odds that it has ended."""
        signature = self._window.signatures[:, change.cause, None]
        misplaced = self._known.errors(change.cause, misplaced=True)
        odds = [-np.inf]
        steps = np.flatnonzero((self._lengths == 1) & (self._onsets > change.onset))
        for shape in steps.tolist():
            fall = -change.sizes[max(self._onsets[shape] - 2, change.onset)]
            match, norm = self._evidence(shape, fall * signature[:, 0])
            for doubt in (1, STEP_DOUBT) if match > 2 * np.sqrt(abs(norm)) else ():
                errors = fall * np.hstack([_END_SPREAD * signature, doubt * misplaced])
                ratio = self._log_ratio(shape, fall * signature[:, 0], errors)
                odds.append(ratio + self._log_spans[shape] - np.log(2))
        return float(logsumexp(odds) + np.log(END_RATE))

    def best_end(self, change: Change) -> int:
        days = self._days
        ends = days[(days > change.onset) & (days >= days[0] + BEFORE) & (days < days[-1])]
        signature = self._window.signatures[:, change.cause]
        match, norm = self._left.of_signature(rises(days, ends, ends**0), signature)
        return int(ends[(-np.sign(change.size) * match / np.sqrt(norm)).argmax()])

    def _evidence(self, course: int, signature: Floats) -> tuple[float, float]:
        return self._scores[course] @ signature, signature @ self._information[course] @ signature

    def _log_ratio(self, course: int, effect: Floats, errors: Floats) -> float:
        """The log-likelihood of `effect`, give or take its errors, less that of no change."""
        match, norm = self._evidence(course, effect)
        weighted = errors.T @ self._information[course]
        factor = np.linalg.cholesky(np.eye(len(weighted)) + weighted @ errors)
        pulls = solve_triangular(
            factor, errors.T @ self._scores[course] - weighted @ effect, lower=True
        )
        return float(match - norm / 2 + pulls @ pulls / 2 - np.log(factor.diagonal()).sum())


def cause_odds(
    known: Explanation, scores: Floats, information: Floats, among: Integers | slice = slice(None)
) -> tuple[Floats, Floats]:
    """(up and down, shapes, causes): the log-odds that it began on one day, and sizes."""
    causes = known.causes
    evidence = of_signatures(scores, information, known.window.signatures[:, among])
    sizes = causes.least[among], causes.most[among]
    up, rise = log_odds(evidence, *sizes)
    down, fall = log_odds(evidence._replace(match=-evidence.match), *sizes)
    return np.array([up, down]) + causes.log_rates[:, None, among], np.array([rise, -fall])
