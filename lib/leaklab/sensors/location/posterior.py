"""Weigh a leak at each junction against no leak, over all flows and sizes of error."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh
from scipy.special import logsumexp, softmax

from leaklab._arrays import Floats
from leaklab.sensors.location.covariance import ErrorModel

# The errors that mimic a leak may be far smaller or larger than assumed: a log-normal prior.
_ERROR_SCALES = 2.0 ** np.arange(-6, 6.1, 0.5)
_LOG_SCALE_PRIOR = -0.5 * (np.log(_ERROR_SCALES) / 1.2) ** 2
_FLOW_POINTS = 24


@dataclass(frozen=True, eq=False)
class Posterior:
    """What the readings say, under equal priors for all junctions."""

    log10_odds: float  # the Bayes factor of one leak against none
    probabilities: Floats  # (junctions,), given that there is a leak
    flows: Floats  # (junctions,): the mean flow in m³/s, if the leak is there
    error_scale: float  # the mimicking errors' likeliest size, over the assumed one


def weigh_leaks(model: ErrorModel, covariance: Floats, flows: tuple[float, float]) -> Posterior:
    """`flows` bounds the leak's size in m³/s, whose prior is flat in its logarithm."""
    # In this basis the covariance is diagonal for every size of the mimics.
    strengths, basis = eigh(model.mimics, covariance)
    weights = 1 / (1 + np.outer(_ERROR_SCALES**2, np.maximum(strengths, 0)))
    residuals, signatures = model.residuals @ basis, basis.T @ model.signatures
    no_leak = _LOG_SCALE_PRIOR + (np.log(weights) - weights * residuals**2).sum(axis=1) / 2
    matches, norms = (weights * residuals) @ signatures, weights @ signatures**2

    gains, mean_flows = np.stack(
        [_over_flows(match, norm, *flows) for match, norm in zip(matches, norms, strict=True)], 1
    )
    joint = no_leak[:, None] + gains
    by_junction = logsumexp(joint, axis=0)
    log_odds = logsumexp(by_junction) - np.log(len(by_junction)) - logsumexp(no_leak)
    return Posterior(
        log10_odds=float(log_odds / np.log(10)),
        probabilities=softmax(by_junction),
        flows=(softmax(joint, axis=0) * mean_flows).sum(axis=0),
        error_scale=float(_ERROR_SCALES[np.logaddexp(logsumexp(joint, axis=1), no_leak).argmax()]),
    )


def _over_flows(match: Floats, norm: Floats, least: float, most: float) -> Floats:
    """The log of the mean of exp(q·match − q²·norm/2) over the prior, and the mean of q."""
    norm = np.maximum(norm, 1e-12)
    best = np.clip(match / norm, least, most)
    # The integrand may be far narrower than the prior, so each junction gets its own grid.
    reach = 5 / np.maximum(np.sqrt(norm), np.abs(match - best * norm) / 2)
    low, high = np.log(np.clip([best - reach, best + reach], least, most))
    steps = (np.arange(_FLOW_POINTS)[:, None] + 0.5) / _FLOW_POINTS
    grid = np.exp(low + steps * (high - low))
    terms = grid * match - grid**2 * norm / 2
    peak = terms.max(axis=0)
    heights = np.exp(terms - peak)
    share = np.maximum(high - low, 1e-15) / np.log(most / least)
    mean_flow = (heights * grid).sum(axis=0) / heights.sum(axis=0)
    return np.array([peak + np.log(heights.mean(axis=0) * share), mean_flow])
