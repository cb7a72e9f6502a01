"""The change-point model: daily residuals = the sum of each change's size × its signature + noise.

A size is a linear spline in time with a Gaussian prior. The sizes of all changes in a window are
fitted together, along with the errors of their signatures.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from leaklab.arrays import Floats, Integers
from leaklab_field.monitor.causes import Causes
from leaklab_field.monitor.estimator import DAY_HOURS, NIGHT_HOURS
from leaklab_field.monitor.noise import SignatureUncertainty
from leaklab_field.monitor.record import WEEK
from leaklab_field.monitor.regression import PartialResidual, Regression, WhitenedWindow

DAYS_BEFORE = 3  # that a window must hold before an onset
_EDGE_SHARE = 1 / 8  # of a window, without onsets: any slow misfit sets its first days apart
STEP_ERROR_FACTOR = 3.0  # times a signature's errors, so that a step's misfit is no second change
_MOST_ERRORS = 16  # principal components of a signature's errors that are fitted
_LEAST_ERROR = 0.3  # the least variance of such a component, over that of the noise
_PROMPT_DAYS = 6  # within which a step counts as seen at once
_RAMP_KNOT_DAYS, _STEP_KNOT_DAYS = 10, 30  # between the knots of the spline
_KNOT_MARGIN = 2  # days after the spline's start and before its end, that have no further knot
# The spline's prior standard deviations. Those of its level are in units of the change's size.
_NEW_STEP_SD = 3  # of a step that begins in the window
_RUNNING_SD, _ENDED_SD = 0.05, 0.3  # of an older change that still runs, and of one that ends
_STEP_SLOPE_SD = 0.003  # of its size a day, at each knot of a step
_RAMP_SLOPE_SD, _FIRST_SLOPE_FACTOR = 0.7, 3  # of a ramp's mean slope so far; more at its start
_LEAST_SLOPE_SHARE = 0.5  # of a ramp's overall slope: the least that counts as its slope so far


class _Spline(NamedTuple):
    """The prior of a change's size: `mean`, plus a standard normal multiple of each shape."""

    mean: Floats  # (days,)
    shapes: Floats  # (shapes, days)
    partial_days: Floats  # (shapes, days): single days, since it begins and ends at any hour


@dataclass(eq=False)
class Change:
    """A lasting change in the record, such as a leak. All times are numbers of days."""

    cause: int  # an index into `Causes`
    onset: int
    is_sudden: bool
    sizes: Floats  # for every day of the record; days to come hold the latest
    end: int | None = None  # the first day without it
    is_certain: bool = False  # that something changed, whatever it is
    reported: int | None = None  # the day at whose end its kind was certain too
    posterior: Floats | None = None  # the probability of each pipe, if it is a leak
    first_posterior: Floats | None = None  # the same at the alarm
    signal: float = 0.0  # the squared signal-to-noise ratio behind `posterior`
    signal_days: int = 0  # the length of the window that gave it
    partial_days: dict[int, float] = field(default_factory=dict)  # its size near its two ends

    def copy(self) -> "Change":
        return replace(self, sizes=self.sizes.copy(), partial_days=dict(self.partial_days))

    @property
    def size(self) -> float:
        """Its largest size, with its sign."""
        return float(self.sizes[np.abs(self.sizes).argmax()])

    @property
    def last_size(self) -> float:
        """Its size on its last full day."""
        return float(self.sizes[-1 if self.end is None else max(self.end - 2, self.onset)])

    def is_prompt_step(self, today: int) -> bool:
        """Whether it was seen at once. A step that took longer may be part of a slow rise."""
        return self.is_sudden and (self.reported or today) - self.onset <= _PROMPT_DAYS

    def running(self, days: Integers) -> Floats:
        end = np.inf if self.end is None else self.end
        return ((days >= self.onset) & (days < end)).astype(float)

    def spline(self, days: Integers) -> _Spline:
        """The prior of its size on `days`. Its size before them is taken as known."""
        size, running = abs(self.size), self.running(days)
        start, last = max(self.onset, days[0]), days[-1] if self.end is None else self.end
        is_step = self.is_prompt_step(days[-1])
        spacing = _STEP_KNOT_DAYS if is_step else _RAMP_KNOT_DAYS
        knots = np.r_[start, np.arange(self.onset + spacing, last - _KNOT_MARGIN, spacing)]
        knots = knots[np.r_[True, knots[1:] > start + _KNOT_MARGIN]]
        slope_sds = np.full(len(knots), _STEP_SLOPE_SD * size)
        if not is_step:
            so_far = np.abs(self.sizes[knots]) / (knots - self.onset + 1)
            least = _LEAST_SLOPE_SHARE * size / (last - self.onset + 1)
            slope_sds = _RAMP_SLOPE_SD * np.maximum(so_far, least)
            slope_sds[0] *= _FIRST_SLOPE_FACTOR
        hinges = slope_sds[:, None] * np.maximum(days - knots[:, None] + 1, 0)
        mean, level_sd, partial = np.zeros(len(days)), 0.0, []
        if self.onset <= days[0]:
            mean = self.sizes[days[0]] * running
            level_sd = _RUNNING_SD if self.end is None else _ENDED_SD
        elif self.is_sudden:
            level_sd, partial = _NEW_STEP_SD, [self.onset - 1, self.onset]
        if self.end is not None:
            partial += [self.end - 1, self.end]
        shapes = np.vstack([np.full(len(days), size * level_sd), hinges]) * running
        return _Spline(mean, shapes, size * np.equal.outer(np.array(partial, dtype=int), days))


class _Terms(NamedTuple):
    """A change's columns in the regression."""

    spline: _Spline
    signature: Floats  # (days, rows)
    errors: Floats  # (days, rows, columns): how its signature may be off
    partial_days: Floats  # (days, rows, columns): by night, then by day
    blocks: tuple[Floats, Floats]  # whitened: the spline with the errors, and the partial days


class _Snapshot(NamedTuple):
    """All that a move of the search can alter."""

    copies: dict[Change, Change]
    terms: dict[Change, _Terms]
    regression: Regression
    residual: Floats


@dataclass(eq=False)
class ChangeModel:
    """The changes, fitted in place to one window of residuals."""

    window: WhitenedWindow
    causes: Causes
    uncertainty: SignatureUncertainty
    changes: list[Change]
    is_long: bool  # whether the window is long enough to show ramps

    def __post_init__(self) -> None:
        self.days = self.window.numbers
        self.earliest_onset = self.days[0] + max(DAYS_BEFORE, int(_EDGE_SHARE * len(self.days)))
        self.terms: dict[Change, _Terms] = {}  # of the changes that last into the window
        self._previous: Regression | None = None
        self.refit()

    def refit(self, changed: Change | None = None) -> None:
        """Fit the sizes of all changes anew, after one has come, gone or `changed`."""
        window, first = self.window, self.days[0]
        known = {change: terms for change, terms in self.terms.items() if change is not changed}
        lasting = [change for change in self.changes if change.end is None or change.end > first]
        self.terms = {change: known.get(change) or self._terms_of(change) for change in lasting}
        expected = sum(t.spline.mean[:, None] * t.signature for t in self.terms.values())
        residual = window.values - expected
        blocks = [block for terms in self.terms.values() for block in terms.blocks]
        self.regression = self._previous = Regression(window, residual, blocks, self._previous)
        weights, gaps = self.regression.weights()
        residual[window.gaps] -= gaps
        for number, (change, terms) in enumerate(self.terms.items()):
            mean, shapes, partial = terms.spline
            of_main, of_partial = weights[2 * number : 2 * number + 2]
            of_shapes, of_errors = np.split(of_main, [len(shapes)])
            sizes = mean + of_shapes @ shapes
            by_night, by_day = np.split(of_partial, 2)
            daily = sizes + (by_night * NIGHT_HOURS + by_day * DAY_HOURS) / 24 @ partial
            residual -= (sizes - mean)[:, None] * terms.signature + terms.errors @ of_errors
            residual -= terms.partial_days @ of_partial
            # A short window sees too little of an older change to rewrite its past.
            since = 0 if self.is_long or change.onset > first else -WEEK
            change.sizes[self.days[since:]] = sizes[since:]
            change.sizes[self.days[-1] :] = sizes[-1]
            for day in self.days[partial.any(axis=0)].tolist():
                change.partial_days[day] = float(daily[day - first])
        self._residual = residual

    def drop(self, change: Change) -> None:
        self.changes.remove(change)
        self.refit(change)

    def snapshot(self) -> _Snapshot:
        copies = {change: change.copy() for change in self.changes}
        return _Snapshot(copies, self.terms, self.regression, self._residual)

    def gain(self, before: _Snapshot) -> float:
        """The log of the Bayes factor of the model as it is now, against a snapshot."""
        return self.regression.log_evidence - before.regression.log_evidence

    def restore(self, snapshot: _Snapshot) -> None:
        copies, self.terms, self.regression, self._residual = snapshot
        self._previous = self.regression
        self.changes[:] = copies
        for change, copy in copies.items():
            vars(change).update(vars(copy.copy()))

    def without(self, change: Change, partial_days: bool) -> PartialResidual:
        """What the other changes leave, as if this one's signature had always been today's."""
        own = 2 * list(self.terms).index(change)
        terms, today = self.terms[change], self.window.signatures[:, change.cause]
        drift = change.sizes[self.days, None] * (terms.signature - today)
        restored = terms.spline.mean[:, None] * terms.signature - drift
        return self.regression.without([own, own + 1] if partial_days else [own], restored)

    def unexplained(self) -> Floats:
        """(days, kept rows): what the certain changes leave, with estimates in the gaps.

        An uncertain change stays in, or it would shrink the noise and so come to seem certain.
        """
        unsure = [(c, terms) for c, terms in self.terms.items() if not c.is_certain]
        return self._residual + sum(c.sizes[self.days, None] * t.signature for c, t in unsure)

    def errors(self, cause: int, misplaced: bool) -> Floats:
        """(kept rows, columns): how a cause's signature may be off."""
        return self.uncertainty.of(cause, misplaced=misplaced)[self.window.kept]

    def error_covariance(self) -> Floats:
        """(rows, rows): of what the hydraulic model may have wrong of the running changes."""
        errors = [c.sizes[-1] * self.uncertainty.of(c.cause, misplaced=True) for c in self.terms]
        return sum((each @ each.T for each in errors), np.zeros([len(self.window.kept)] * 2))

    def _terms_of(self, change: Change) -> _Terms:
        window, spline = self.window, change.spline(self.days)
        signature, sizes = window.daily_signatures(change.cause), change.sizes[self.days]
        factor = STEP_ERROR_FACTOR if change.is_prompt_step(self.days[-1]) or change.end else 1
        errors = self.errors(change.cause, misplaced=True) * factor
        # Keep only the principal components of the errors that the window could detect.
        variances, axes = np.linalg.eigh(errors.T @ window.information(sizes[None])[0] @ errors)
        axes = axes[:, variances > _LEAST_ERROR][:, -_MOST_ERRORS:]
        errors = sizes[:, None, None] * (errors @ axes)
        main = np.concatenate([spline.shapes.T[:, None] * signature[:, :, None], errors], axis=2)
        partial = spline.partial_days.T[:, None] * signature[:, :, None]
        is_night = (np.arange(len(window.kept)) < len(window.kept) // 2)[window.kept, None]
        partial = np.concatenate([partial * is_night, partial * ~is_night], axis=2)
        blocks = window.whiten(main), window.whiten(partial)
        return _Terms(spline, signature, errors, partial, blocks)
