"""The hot loops of the default criterion: how far off a leak would be placed."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from leaklab._arrays import Floats, Integers
from leaklab._compiled import entry
from leaklab.sensors.placement.changes import PERIODS

FLOW_RANGE = (0.5, 1.5)  # of a leak's flow, over the one planned for
FLOW_PRECISION = 12.0  # one over the variance of that
_CACHE_BYTES = 200_000  # of distances; beyond this, one product of matrices is faster
_NEGLIGIBLE = 16.0  # in log-evidence; a leak so much less likely is lost in single precision

# Their sums may be reordered, since scores are rounded before they are compared.
_kernel = partial(entry, fastmath=True)


class Trials(NamedTuple):
    """Random days with a leak, as the sensors placed so far see them."""

    leaks: Integers  # (trials,)
    flows: Floats  # (trials,), over the flow planned for
    matches: Floats  # (trials, leaks): the day's change times each leak's whitened signature
    norms: Floats  # (leaks,): those signatures' squared lengths
    errors: Floats  # (trials, periods): what a further sensor would meet

    def part(self, rows: slice) -> "Trials":
        """Some of the days."""
        return Trials(
            self.leaks[rows], self.flows[rows], self.matches[rows], self.norms, self.errors[rows]
        )


def total_risk(trials: Trials, extra: Floats, to_guesses: NDArray[np.float32]) -> float:
    """The expected distance from the leak to the best guess, in m, summed over the trials.

    `extra` (periods, leaks) is what a further sensor adds to the signatures.
    """
    if to_guesses.nbytes <= _CACHE_BYTES:
        return _risk_of_likely_leaks(trials, extra, to_guesses)
    matches = (trials.flows[:, None] * extra[:, trials.leaks].T + trials.errors) @ extra
    matches += trials.matches
    chances = probabilities(matches, trials.norms + (extra**2).sum(axis=0), np.float32)
    return float((chances @ to_guesses).min(axis=1).sum(dtype=float))


def probabilities(matches: Floats, norms: Floats, dtype: DTypeLike = float) -> Floats:
    """(trials, leaks), from each change's product with each signature, and their squared lengths.

    The flow is integrated out under a Gaussian prior.
    """
    evidence = matches + FLOW_PRECISION
    np.maximum(evidence, 0, out=evidence)  # a leak cannot flow inwards
    evidence *= evidence
    evidence *= 0.5 / (norms + FLOW_PRECISION)
    evidence -= 0.5 * np.log(norms + FLOW_PRECISION)
    evidence -= evidence.max(axis=1, keepdims=True)
    weights = np.exp(np.maximum(evidence, -40, dtype=dtype))  # numbers near zero are slow
    weights /= weights.sum(axis=1, keepdims=True)
    return weights


@_kernel
def _risk_of_likely_leaks(trials: Trials, extra: Floats, to_guesses: NDArray[np.float32]) -> float:
    """With the weights of `probabilities`, for only the few leaks that matter."""
    n_leaks, n_guesses = to_guesses.shape
    matches, scales, offsets = trials.matches, np.empty(n_leaks), np.empty(n_leaks)
    for leak in range(n_leaks):
        precision = trials.norms[leak] + FLOW_PRECISION
        for period in range(PERIODS):
            precision += extra[period, leak] * extra[period, leak]
        scales[leak], offsets[leak] = 0.5 / precision, 0.5 * np.log(precision)

    change, evidence = np.empty(PERIODS), np.empty(n_leaks)
    likely, weights = np.zeros(n_leaks + 4, np.uint64), np.empty(n_leaks + 4, np.float32)
    risks = np.empty(n_guesses, np.float32)
    risk_bits = risks.view(np.int32)
    total = 0.0
    for trial, true_leak in enumerate(trials.leaks):
        for period in range(PERIODS):
            change[period] = trials.flows[trial] * extra[period, true_leak]
            change[period] += trials.errors[trial, period]
        for leak in range(n_leaks):
            match = matches[trial, leak] + FLOW_PRECISION
            for period in range(PERIODS):
                match += change[period] * extra[period, leak]
            match = max(match, 0.0)
            evidence[leak] = match * match * scales[leak] - offsets[leak]

        # The likeliest leak has at least the true one's evidence, so this drops none that counts.
        top, count = evidence[true_leak], 0
        for leak in range(n_leaks):
            likely[np.uint64(count)] = leak
            count += evidence[leak] > top - _NEGLIGIBLE
        for slot in range(count):
            top = max(top, evidence[likely[slot]])
        mass = 0.0
        for slot in range(count):
            weights[slot] = np.exp(np.float32(evidence[likely[slot]] - top))
            mass += weights[slot]
        for slot in range(count, count + 4):
            weights[slot] = 0

        risks[:] = 0
        for slot in range(0, count, 4):  # four leaks to a pass, which loads and stores less
            a, b, c, d = likely[slot], likely[slot + 1], likely[slot + 2], likely[slot + 3]
            wa, wb, wc, wd = weights[slot], weights[slot + 1], weights[slot + 2], weights[slot + 3]
            for guess in range(n_guesses):
                risks[guess] += (
                    wa * to_guesses[a, guess]
                    + wb * to_guesses[b, guess]
                    + wc * to_guesses[c, guess]
                    + wd * to_guesses[d, guess]
                )
        # Positive floats sort as their bits do, and only a minimum of integers is vectorised.
        least = risk_bits[0]
        for guess in range(n_guesses):
            least = min(least, risk_bits[guess])
        total += float(np.int32(least).view(np.float32)) / mass
    return total


@_kernel
def confusion(
    added: Floats, products: Floats, norms: Floats, slacks: Floats, leaks: Integers, apart: Floats
) -> Floats:
    """A quick stand-in for the criterion: how far `leaks` are from those that look like them."""
    scores = np.zeros(len(added))
    product = np.empty(len(apart))
    for site in range(len(added)):
        extra, norm, slack = added[site], norms[site], slacks[site]
        for row, leak in enumerate(leaks):
            for other in range(len(norm)):
                product[other] = products[row, other]
            for period in range(len(extra)):
                own, others = extra[period, leak], extra[period]
                for other in range(len(norm)):
                    product[other] += own * others[other]
            own_norm, away = norm[leak], apart[leak]
            weights = total = 0.0
            for other in range(len(norm)):
                excess = product[other] - norm[other]
                # The squared gap between two signatures, less what another flow would explain.
                gap = own_norm - product[other] - excess - slack[other] * excess * excess
                # Near exp(-gap / 4), with a heavier tail, and several times cheaper.
                weight = 1 / (1 + max(gap, 0.0) / 16)
                weight *= weight
                weight *= weight
                weights += weight
                total += weight * away[other]
            scores[site] += total / weights / len(leaks)
    return scores
