"""Greedy search for change points, by generalised likelihood ratios and Bayes factors.

A move adds a change, ends one, removes an outlier, or re-estimates a change's times or cause. It is
proposed from a cheap score statistic, and stands only if the refitted model bears it out.
"""

from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import logsumexp, softmax

from leaklab.arrays import Floats, Integers
from leaklab_field.monitor.changepoints import DAYS_BEFORE, STEP_ERROR_FACTOR, Change, ChangeModel
from leaklab_field.monitor.record import WEEK
from leaklab_field.monitor.regression import PartialResidual, log_bayes_factor

SAME_PLACE = 400.0  # m within which two changes may be one leak
OUTLIER_DAYS = 4  # the latest days, among which an outlier is sought
_END_RATE, _OUTLIER_RATE = 1 / 60, 1 / 30  # prior probabilities a day
_END_SD = 0.25  # of a change's size, in the fall at its end, since the network is not linear
_END_SIGNAL = 2  # standard deviations, that a fall must reach to be tried as an end
_END_ODDS_SHARE = 0.5  # of a new change's log-odds, that an end needs to be tried against it
_OUTLIER_RIDGE = 1e-3  # of a day's information, added to regularise an outlier's estimate
_ADD_ODDS = np.log(30)  # at which a change enters the model
_SWITCH_ODDS = np.log(10)  # by which another kind must lead, to replace a reported one
_TWO_AT_ONCE = 1.1  # times the log-odds of one change, since two absorb more of the model's error
_SLACK = 4.0  # by which a re-estimate may lower the log of the marginal likelihood
_MOST_MOVES, _ENDS_TRIED = 7, 3  # in one search; in one move
_FINAL_DAYS = 25  # after which a reported step is no longer re-estimated
_STEP_AGES, _OLD_STEP_AGES = [2, 3, 5, 8], [14, 24, 40, 60]  # days; the old need a long window
_RAMP_AGES = [10, 20, 35, 55, 80, 110]  # days, of the ramps that are proposed
_RAMP_LENGTHS, _RAMP_PRIOR = [7, 14, 28, 56, 112], 0.5  # days; a ramp's weight, if a step's is 1
_RAMP_ONSETS = 10  # days that count as equally good onsets of a ramp, in its odds
_RAMP_TOLERANCE = 3  # days by which a ramp's best onset may differ before it is moved
# A burst's first day is partial, which a short ramp would fit a little better than a step.
_PROMPT_STEP_BONUS = 0.03  # of the best log-likelihood ratio, for a step that was seen at once
_LATE_STEP_PENALTY = 2  # in the log-likelihood ratio, for any other step
_REPAIR_RATIOS = (0.4, 2.5)  # of a leak's flow to a fall beside it, for the fall to be its repair
_RESUMED_SHARE = 0.6  # of an ended leak's flow, above which a new leak beside it is the same one


class LogOdds(NamedTuple):
    """Of a change's likeliest kind: against no change, and against all other kinds."""

    against_none: float
    against_others: float


def add_changes(model: ChangeModel) -> dict[int, Floats]:
    """Add changes, ends and outliers, the likeliest first. Return the outliers by day."""
    outliers: dict[int, Floats] = {}
    for _ in range(_MOST_MOVES):
        proposals, before = _Proposals(model), model.snapshot()
        odds, change = proposals.best_change()
        outlier_odds, day, outlier = proposals.best_outlier()
        if _end_one(model, proposals, change, max(_ADD_ODDS, odds), outlier_odds):
            continue
        if outlier_odds > max(_ADD_ODDS, odds):
            outliers[day] = outliers.get(day, 0) + outlier
            model.window.values[day - model.days[0]] -= outlier
            model.refit()
            continue
        if odds < _ADD_ODDS:
            break
        model.changes.append(change)
        model.refit()
        refined = reestimate(model, change)
        if model.gain(before) < _ADD_ODDS or (refined and refined.against_none < 0):
            model.restore(before)
            break
    return outliers


def take_falls_as_repairs(model: ChangeModel) -> None:
    """Take a fall beside a leak, and of about its size, as its repair, however poor the fit."""
    leaks = [c for c in model.terms if model.causes.kinds[c.cause] == "leak" and not c.end]
    low, high = _REPAIR_RATIOS
    for fall in leaks:
        if fall.size >= 0 or not fall.is_sudden or fall.onset <= model.days[0]:
            continue
        away = model.causes.distances(np.array([fall.cause]))[0]
        for leak in sorted(leaks, key=lambda each: away[each.cause]):
            ratio = -leak.sizes[fall.onset - 1] / fall.size
            if away[leak.cause] < SAME_PLACE and low < ratio < high and not leak.end:
                leak.end, leak.sizes[fall.onset :] = fall.onset, 0
                model.changes.remove(fall)
                model.refit(leak)
                break


def undo_false_repairs(model: ChangeModel) -> None:
    """Reopen a leak that ends just as a like or larger one begins beside it."""
    leaks = [c for c in model.terms if model.causes.kinds[c.cause] == "leak" and c.size > 0]
    for old, new in permutations(leaks, 2):
        if old.end and new.reported is None and abs(new.onset - old.end) <= DAYS_BEFORE:
            is_near = model.causes.distances(np.array([old.cause]))[0, new.cause] < SAME_PLACE
            if is_near and new.size > _RESUMED_SHARE * old.last_size and old.onset < new.onset:
                old.sizes[old.end - 1 :], old.end = old.last_size, None
                model.refit(old)


def reestimate(model: ChangeModel, change: Change) -> LogOdds | None:
    """Re-estimate a change, given all the others. Return None if the window cannot judge it."""
    if change not in model.terms:
        return None
    today = model.days[-1]
    if model.is_long:
        is_young = change.onset >= model.earliest_onset
    else:
        is_young = change.onset >= model.days[0] + WEEK
        is_young &= change.is_sudden and change.signal_days <= len(model.days)
    if change.is_prompt_step(today) and change.reported is not None:
        is_young &= today - change.onset < _FINAL_DAYS
        if today - (change.end or change.onset) >= _FINAL_DAYS:
            return None
    if not (is_young or model.is_long):
        return None
    if is_young:
        before, times = model.snapshot(), (change.onset, change.is_sudden, change.end)
        residual = model.without(change, partial_days=True)
        _estimate_onset(model, change, residual)
        _estimate_end(model, change, residual)
        if (change.onset, change.is_sudden, change.end) != times:
            model.refit(change)
            if model.gain(before) < -_SLACK:
                model.restore(before)
    before, cause = model.snapshot(), change.cause
    odds = _estimate_cause(model, change, model.without(change, partial_days=False), is_young)
    if change.cause != cause:
        model.refit(change)
        if (gain := model.gain(before)) < -_SLACK:
            if model.causes.kinds[cause] != model.causes.kinds[change.cause]:
                odds = odds._replace(against_others=-gain)
            posterior = change.posterior
            model.restore(before)
            change.posterior = posterior if change.posterior is None else change.posterior
    return odds if is_young else None


def _estimate_onset(model: ChangeModel, change: Change, residual: PartialResidual) -> None:
    """Choose when it began, by a generalised likelihood ratio over steps and ramps."""
    days, today = model.days, model.days[-1]
    last = today if change.end is None else change.end - 1
    starts = days[(days >= model.earliest_onset) & (days <= min(last, today - 1))]
    trials = [(onset, 1, 1.0) for onset in starts]  # the onset, the days of rise, and the prior
    if model.is_long:
        for onset in starts[::-1][4::2]:  # every other day, from the fifth last
            rises = np.unique(np.minimum(_RAMP_LENGTHS, last + 1 - onset))
            trials += [(onset, length, _RAMP_PRIOR) for length in rises]
    onsets, lengths, priors = map(np.array, zip(*trials, strict=True))
    shapes = _ramps(days, onsets, lengths) * (days <= last)
    score, information = residual.score_shapes(shapes, model.window.signatures[:, change.cause])
    sign = np.sign(change.size)
    ratios = np.maximum(sign * score, 0) ** 2 / information / 2 + np.log(priors)
    if change.is_prompt_step(today):
        ratios[lengths == 1] += _PROMPT_STEP_BONUS * ratios.max()
    else:
        ratios[lengths == 1] -= _LATE_STEP_PENALTY
    best = int(ratios.argmax())
    onset, is_sudden = int(onsets[best]), bool(lengths[best] == 1)
    has_moved = abs(onset - change.onset) > (0 if is_sudden else _RAMP_TOLERANCE)
    if sign * score[best] > 0 and (is_sudden != change.is_sudden or has_moved):
        change.onset, change.is_sudden, change.partial_days = onset, is_sudden, {}
        all_days = np.arange(model.window.n_days)
        shape = _ramps(all_days, onsets[[best]], lengths[[best]])[0]
        change.sizes = score[best] / information[best] * shape * change.running(all_days)


def _estimate_end(model: ChangeModel, change: Change, residual: PartialResidual) -> None:
    """Choose the end of a change that has one, likewise. It may prove to be running still."""
    if change.end is None:
        return
    days, today = model.days, model.days[-1]
    ends = np.r_[days[(days > change.onset) & (days < today)], today + 1]
    shapes = change.sizes[np.minimum(days, change.end - 1)] * (days < ends[:, None])
    score, information = residual.score_shapes(shapes, model.window.signatures[:, change.cause])
    ratios = np.maximum(score, 0) ** 2 / information / 2
    ratios[:-1] += np.log(_END_RATE)
    end = int(ends[ratios.argmax()])
    change.sizes[change.end :] = change.sizes[change.end - 1]
    change.end = None
    if end <= today:
        change.end, change.sizes[end:] = end, 0


def _estimate_cause(
    model: ChangeModel, change: Change, residual: PartialResidual, is_young: bool
) -> LogOdds:
    """Choose the likeliest cause. An old change keeps its kind, and moves on better evidence."""
    causes, size = model.causes, change.size
    shape = change.sizes[model.days] / (size or 1)
    scores, information = residual.score_rows(shape[None])
    exact_odds, _ = _cause_odds(model, scores, information)
    # The same again, with the signature's errors added to the noise.
    errors = size * model.errors(change.cause, misplaced=False)
    inflation = np.eye(len(errors)) + information[0] @ errors @ errors.T
    deflated = np.linalg.solve(inflation, np.column_stack([scores[0], information[0]]))
    odds, sizes = _cause_odds(model, deflated[None, :, 0], deflated[None, :, 1:])
    kinds = [(sign, kind) for sign in (0, 1) for kind in causes.kind_names]  # rises, then falls
    totals = np.array([logsumexp(odds[sign, 0, causes.kinds == kind]) for sign, kind in kinds])
    best = kinds.index((int(size < 0), causes.kinds[change.cause]))
    lead = 0 if change.reported is None else _SWITCH_ODDS
    if is_young and totals.max() > totals[best] + lead:
        best = int(totals.argmax())
    sign, kind = kinds[best]
    members, signature = causes.kinds == kind, model.window.signatures[:, change.cause]
    signal = float(size**2 * signature @ information[0] @ signature)
    if is_young or signal > change.signal:
        cause = int(np.flatnonzero(members)[odds[sign, 0, members].round(6).argmax()])
        if cause != change.cause:
            change.sizes = change.sizes / (size or 1) * sizes[sign, 0, cause]
            change.partial_days = {}
        change.cause, change.signal = cause, signal
        change.signal_days = len(model.days) if model.is_long else change.signal_days
        change.posterior = softmax(odds[0, 0, : len(causes.pipes)])
    n_onsets = 1 if change.is_sudden else _RAMP_ONSETS
    against_none = float(logsumexp(exact_odds[sign, 0, members]) + np.log(n_onsets))
    return LogOdds(against_none, float(totals[best] - logsumexp(np.delete(totals, best))))


class _Proposals:
    """Tries a few steps and ramps on the residual that the known changes leave."""

    def __init__(self, model: ChangeModel) -> None:
        self._model, self._window, self._causes = model, model.window, model.causes
        self._days, self._residual = model.days, model.regression.without([])
        steps = np.array(_STEP_AGES + _OLD_STEP_AGES if model.is_long else _STEP_AGES)
        ramps = np.array(_RAMP_AGES if model.is_long else [], dtype=int)
        tomorrow = self._days[-1] + 1
        steps, ramps = (ages[ages <= tomorrow - model.earliest_onset] for ages in (steps, ramps))
        self._onsets = tomorrow - np.r_[steps, ramps]
        self._lengths = np.r_[np.ones_like(steps), ramps]
        # Each onset stands for the days between it and the next one that is tried.
        self._log_spans = np.log(np.r_[np.diff(steps, prepend=0), np.diff(ramps, prepend=0)])
        shapes = _ramps(self._days, self._onsets, self._lengths)
        self._scores, self._information = self._residual.score_rows(shapes)

    def best_change(self) -> tuple[float, Change]:
        """The log-odds of the likeliest kind of new change, and the likeliest change."""
        sample = self._causes.sample
        odds, sizes = _cause_odds(self._model, self._scores, self._information, sample)
        odds += self._log_spans[:, None]
        sign, shape, tried = map(int, np.unravel_index(odds.argmax(), odds.shape))
        size, onset, length = sizes[sign, shape, tried], self._onsets[shape], self._lengths[shape]
        cause, kinds = int(sample[tried]), self._causes.kinds
        ramp = _ramps(np.arange(self._window.n_days), onset[None], length[None])[0]
        change = Change(cause, int(onset), bool(length == 1), size * ramp)
        of_kind = logsumexp(odds[sign][:, kinds[sample] == kinds[cause]])
        # Those odds take the signature as exact, so correct them for its errors.
        score, information = self._score(shape, self._window.signatures[:, cause])
        errors = size * self._model.errors(cause, misplaced=False)
        exact = size * score - size**2 * information / 2
        inexact = self._log_ratio(shape, size * self._window.signatures[:, cause], errors)
        return float(of_kind + inexact - exact), change

    def best_outlier(self) -> tuple[float, int, Floats]:
        """The log-odds, day and residuals of a single odd day, such as one of work on the mains."""
        days = self._days[-OUTLIER_DAYS:]
        impulses = np.equal.outer(days, self._days).astype(float)
        scores, information = self._residual.score_rows(impulses)
        ridge = _OUTLIER_RIDGE * self._window.information(impulses)
        outliers = np.linalg.solve(information + ridge, scores[..., None])[..., 0]
        n_rows = scores.shape[1]
        variances = np.maximum((outliers * scores).sum(axis=1) / n_rows, 1)  # over the usual one
        odds = n_rows / 2 * (variances - 1 - np.log(variances)) + np.log(_OUTLIER_RATE)
        best = int(odds.argmax())
        return float(odds[best]), int(days[best]), outliers[best]

    def end_odds(self, change: Change) -> float:
        """The log-odds that a change has ended."""
        signature = self._window.signatures[:, change.cause, None]
        misplaced = self._model.errors(change.cause, misplaced=True)
        odds = [-np.inf]
        for shape in np.flatnonzero((self._lengths == 1) & (self._onsets > change.onset)).tolist():
            fall = -change.sizes[max(self._onsets[shape] - 2, change.onset)]
            score, information = self._score(shape, fall * signature[:, 0])
            if score > _END_SIGNAL * np.sqrt(abs(information)):
                for factor in (1, STEP_ERROR_FACTOR):  # equally likely
                    errors = fall * np.hstack([_END_SD * signature, factor * misplaced])
                    ratio = self._log_ratio(shape, fall * signature[:, 0], errors)
                    odds.append(ratio + self._log_spans[shape] - np.log(2))
        return float(logsumexp(odds) + np.log(_END_RATE))

    def best_end(self, change: Change) -> int:
        """The day on which a fall in its signature is most significant."""
        days, signature = self._days, self._window.signatures[:, change.cause]
        ends = days[(days > change.onset) & (days >= days[0] + DAYS_BEFORE) & (days < days[-1])]
        steps = _ramps(days, ends, np.ones_like(ends))
        score, information = self._residual.score_shapes(steps, signature)
        return int(ends[(-np.sign(change.size) * score / np.sqrt(information)).argmax()])

    def _score(self, shape: int, signature: Floats) -> tuple[float, float]:
        return self._scores[shape] @ signature, signature @ self._information[shape] @ signature

    def _log_ratio(self, shape: int, effect: Floats, errors: Floats) -> float:
        """The log-likelihood ratio of `effect` to no change, with its `errors` integrated out."""
        score, information = self._score(shape, effect)
        weighted = errors.T @ self._information[shape]
        factor = np.linalg.cholesky(np.eye(len(weighted)) + weighted @ errors)
        gradient = errors.T @ self._scores[shape] - weighted @ effect
        white = solve_triangular(factor, gradient, lower=True)
        return float(score - information / 2 + white @ white / 2 - np.log(factor.diagonal()).sum())


def _end_one(
    model: ChangeModel, proposals: _Proposals, rival: Change, odds: float, outlier_odds: float
) -> bool:
    """End the change whose end explains most, if that beats the `rival`, which has `odds`.

    A burst in the same days would mislead, so each end is judged with the best next change.
    """
    ends = {c: proposals.end_odds(c) for c in model.terms if c.end is None}
    is_fall = model.causes.kinds[rival.cause] == "leak" and rival.size < 0 and odds > _ADD_ODDS
    most = max([*ends.values(), odds if is_fall else -np.inf])
    if most < max(_ADD_ODDS, outlier_odds, _END_ODDS_SHARE * odds):
        return False
    before, best = model.snapshot(), None
    if not is_fall:
        odds *= _TWO_AT_ONCE
    for change in sorted(ends, key=lambda each: -ends[each])[:_ENDS_TRIED]:
        if np.isfinite(ends[change]):
            end = proposals.best_end(change)
            change.end, change.sizes[end:] = end, 0
            model.refit(change)
            further, _ = _Proposals(model).best_change()
            total = model.gain(before) + np.log(_END_RATE) + max(further, 0)
            if total > odds:
                odds, best = total, model.snapshot()
            model.restore(before)
    if best:
        model.restore(best)
    return best is not None


def _cause_odds(
    model: ChangeModel, scores: Floats, information: Floats, among: Integers | slice = slice(None)
) -> tuple[Floats, Floats]:
    """(rise and fall, shapes, causes): the posterior log-odds of each, and its likeliest size."""
    causes, signatures = model.causes, model.window.signatures[:, among]
    fisher = np.array([np.einsum("rc,rc->c", m @ signatures, signatures) for m in information])
    score, bounds = scores @ signatures, (causes.least[among], causes.most[among])
    up, rise = log_bayes_factor(score, np.maximum(fisher, 1e-12), *bounds)
    down, fall = log_bayes_factor(-score, np.maximum(fisher, 1e-12), *bounds)
    return np.array([up, down]) + causes.log_rates[:, None, among], np.array([rise, -fall])


def _ramps(days: Integers, onsets: Integers, lengths: Integers) -> Floats:
    """(onsets, days): 0 before each onset, rising evenly to 1. A length of one day is a step."""
    return np.clip((days - onsets[:, None] + 1) / lengths[:, None], 0, 1)
