"""What an explanation may lack: a new change, the end of one, or an odd day."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import logsumexp

from leaklab._arrays import Floats, Integers
from leaklab.sensors.monitoring.changes import Change, rises
from leaklab.sensors.monitoring.explanation import BEFORE, STEP_DOUBT, Explanation
from leaklab.sensors.monitoring.window import log_odds, of_signatures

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
