"""The moves that improve an explanation: add changes, end them, and reconsider each.

Choose a change's times, and its cause, given what all the others leave.
"""

from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from leaklab.arrays import Floats
from leaklab_field.monitor.changepoints import (
    BEFORE,
    END_RATE,
    Change,
    Explanation,
    Proposals,
    cause_odds,
    rises,
)
from leaklab_field.monitor.regression import Remainder


class Verdict(NamedTuple):
    """The logs of the odds of a change's likeliest kind."""

    against_none: float
    against_others: float


def retime(known: Explanation, change: Change, left: Remainder) -> None:
    """Choose its onset, whether it is sudden, and when it ended if it has."""
    days, today = known.days, known.days[-1]
    signature = known.window.signatures[:, change.cause]
    last = today if change.end is None else change.end - 1
    onsets = days[(days >= known.earliest_onset) & (days <= min(last, today - 1))]
    lengths, weights = onsets**0, np.ones(len(onsets))
    if known.is_long:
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
        course = rises(np.arange(known.window.n_days), onsets[[best]], lengths[[best]])[0]
        change.sizes = (
            match[best] / norm[best] * course * change.running(np.arange(known.window.n_days))
        )
    if change.end is not None:
        ends = np.r_[days[(days > change.onset) & (days < today)], today + 1]
        held = change.sizes[np.minimum(days, change.end - 1)]
        match, norm = left.of_signature(held * (days < ends[:, None]), signature)
        gains = np.maximum(match, 0) ** 2 / norm / 2
        gains[:-1] += np.log(END_RATE)
        end = int(ends[gains.argmax()])
        change.sizes[change.end :] = change.sizes[change.end - 1]
        change.end = end if end <= today else None
        change.sizes[end if end <= today else known.window.n_days :] = 0


def weigh(known: Explanation, change: Change, left: Remainder, is_young: bool) -> Verdict:
    """Choose its cause. An old one can only move, and only on better evidence than before."""
    causes, size = known.causes, change.size
    shape = change.sizes[known.days] / (size or 1)
    scores, information = left.of_shapes(shape[None])
    exact, _ = cause_odds(known, scores, information)
    errors = size * known.errors(change.cause, misplaced=False)
    softer = np.eye(len(errors)) + information[0] @ errors @ errors.T
    soft = np.linalg.solve(softer, np.column_stack([scores[0], information[0]]))
    odds, sizes = cause_odds(known, soft[None, :, 0], soft[None, :, 1:])
    kinds = [(sign, causes.kinds == kind) for sign in (0, 1) for kind in causes.kind_names]
    totals = np.array([logsumexp(odds[sign, 0, members]) for sign, members in kinds])
    own = int(size < 0) * len(causes.kind_names) + causes.kind_names.index(
        causes.kinds[change.cause]
    )
    # What has been reported stays what it is, unless something else is clearly likelier.
    lead = np.inf if not is_young else np.log(10) * (change.reported is not None)
    best = int(totals.argmax()) if totals.max() > totals[own] + lead else own
    sign, members = kinds[best]
    signature = known.window.signatures[:, change.cause]
    signal = float(size**2 * signature @ information[0] @ signature)
    if is_young or signal > change.signal:
        cause = int(np.flatnonzero(members)[odds[sign, 0, members].round(6).argmax()])
        if cause != change.cause:
            change.sizes, change.edges = change.sizes / (size or 1) * sizes[sign, 0, cause], {}
        change.cause, change.signal = cause, signal
        change.signal_days = len(known.days) if known.is_long else change.signal_days
        change.places = softmax(odds[0, 0, : len(causes.pipes)])
    onsets = 1 if change.is_sudden else 10  # days on which it might as well have begun
    return Verdict(
        float(logsumexp(exact[sign, 0, members]) + np.log(onsets)),
        float(totals[best] - logsumexp(np.delete(totals, best))),
    )


SAME_PLACE = 400.0  # m
_ADD = np.log(30)  # the odds at which a change is taken into the explanation
_TWO_AT_ONCE = 1.1  # times the log-odds of one change, since two absorb more of the model's error
_SLACK = 4.0  # by which a move may lower the log of the evidence
_MOST_ADDED, _ENDS_TRIED = 7, 3
_SETTLED = 25  # days after which a step that was reported stays what it is


def add_changes(known: Explanation) -> dict[int, Floats]:
    """Take in new changes, repairs and odd days, the best supported first.

    Return what was taken from the kept rows of the odd days.
    """
    spikes: dict[int, Floats] = {}
    for _ in range(_MOST_ADDED):
        proposals, before = Proposals(known), known.state()
        odds, change = proposals.best_change()
        spike_odds, day, spike = proposals.best_spike()
        if _end_one(known, proposals, change, max(_ADD, odds), spike_odds):
            continue
        if spike_odds > max(_ADD, odds):
            spikes[day] = spikes.get(day, 0) + spike
            known.window.values[day - known.days[0]] -= spike
            known.refit()
            continue
        if odds < _ADD:
            break
        known.changes.append(change)
        known.refit()
        verdict = reconsider(known, change)
        if known.gain(before) < _ADD or (verdict and verdict.against_none < 0):
            known.restore(before)
            break
    return spikes


def take_falls_as_repairs(known: Explanation) -> None:
    """A fall beside a leak, and of about its size, is its repair, however ill the fit."""
    leaks = [c for c in known.terms if known.causes.kinds[c.cause] == "leak" and not c.end]
    for fall in leaks:
        if fall.size >= 0 or not fall.is_sudden or fall.onset <= known.days[0]:
            continue
        away = known.causes.distances(np.array([fall.cause]))[0]
        for leak in sorted(leaks, key=lambda each: away[each.cause]):
            share = -leak.sizes[fall.onset - 1] / fall.size
            if away[leak.cause] < SAME_PLACE and 0.4 < share < 2.5 and not leak.end:
                leak.end, leak.sizes[fall.onset :] = fall.onset, 0
                known.changes.remove(fall)
                known.refit(leak)
                break


def undo_false_repairs(known: Explanation) -> None:
    """A leak that ends as a larger one begins beside it has more likely gone on."""
    leaks = [c for c in known.terms if known.causes.kinds[c.cause] == "leak" and c.size > 0]
    for old, new in permutations(leaks, 2):
        if old.end and new.reported is None and abs(new.onset - old.end) <= BEFORE:
            away = known.causes.distances(np.array([old.cause]))[0, new.cause]
            if away < SAME_PLACE and new.size > 0.6 * old.last_size and old.onset < new.onset:
                old.sizes[old.end - 1 :], old.end = old.last_size, None
                known.refit(old)


def _end_one(
    known: Explanation, proposals: Proposals, rival: Change, odds: float, spike_odds: float
) -> bool:
    """End the change whose end explains most, if that beats the `rival`, which has `odds`.

    A burst in the same days would mislead, so each end is judged with the best next change.
    """
    ends = {c: proposals.end_odds(c) for c in known.terms if c.end is None}
    is_fall = known.causes.kinds[rival.cause] == "leak" and rival.size < 0 and odds > _ADD
    most = max([*ends.values(), odds if is_fall else -np.inf])
    if most < max(_ADD, spike_odds, odds / 2):
        return False
    before, best = known.state(), None
    odds *= 1 if is_fall else _TWO_AT_ONCE
    for change in sorted(ends, key=lambda each: -ends[each])[:_ENDS_TRIED]:
        if np.isfinite(ends[change]):
            end = proposals.best_end(change)
            change.end, change.sizes[end:] = end, 0
            known.refit(change)
            further = Proposals(known).best_change()[0]
            total = known.gain(before) + np.log(END_RATE) + max(further, 0)
            if total > odds:
                odds, best = total, known.state()
            known.restore(before)
    if best:
        known.restore(best)
    return best is not None


def reconsider(known: Explanation, change: Change) -> Verdict | None:
    """Its time, kind and place, given all others. None if the window cannot judge it."""
    if change not in known.terms:
        return None
    is_young = change.onset >= (known.earliest_onset if known.is_long else known.days[0] + 7)
    is_young &= known.is_long or (change.is_sudden and change.signal_days <= len(known.days))
    if change.is_plain_step(known.days[-1]) and change.reported is not None:
        is_young &= known.days[-1] - change.onset < _SETTLED
        if known.days[-1] - (change.end or change.onset) >= _SETTLED:
            return None
    if not (is_young or known.is_long):
        return None
    if is_young:
        before, times = known.state(), (change.onset, change.is_sudden, change.end)
        retime(known, change, known.without(change, edges=True))
        if (change.onset, change.is_sudden, change.end) != times:
            known.refit(change)
            if known.gain(before) < -_SLACK:
                known.restore(before)
    before, cause = known.state(), change.cause
    verdict = weigh(known, change, known.without(change, edges=False), is_young)
    if change.cause != cause:
        known.refit(change)
        if (gain := known.gain(before)) < -_SLACK:
            if known.causes.kinds[cause] != known.causes.kinds[change.cause]:
                verdict = verdict._replace(against_others=-gain)
            places = change.places if before.copies[change].places is None else None
            known.restore(before)
            change.places = change.places if places is None else places
    return verdict if is_young else None
