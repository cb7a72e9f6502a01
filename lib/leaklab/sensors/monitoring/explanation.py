"""One window, explained by a list of changes whose sizes are fitted together."""

from typing import NamedTuple

import numpy as np

from leaklab._arrays import Floats
from leaklab.sensors.monitoring.causes import Causes
from leaklab.sensors.monitoring.changes import Change, Course
from leaklab.sensors.monitoring.doubts import Doubts
from leaklab.sensors.monitoring.twin import NIGHT_HOURS
from leaklab.sensors.monitoring.window import Fit, Remainder, Window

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
