"""Choose a change's times, and its cause, given what all the others leave."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from leaklab.sensors.monitoring.changes import Change, rises
from leaklab.sensors.monitoring.explanation import Explanation
from leaklab.sensors.monitoring.proposals import END_RATE, cause_odds
from leaklab.sensors.monitoring.window import Remainder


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
