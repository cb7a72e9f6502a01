"""The relevance and redundancy filter (Algorithm 1)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import pdist, squareform

from leaklab._arrays import Integers
from leaklab.errors import require_positive
from leaklab.sensors.bayes.data import LeakData


@dataclass(frozen=True, eq=False)
class Shortlist:
    """The junctions that pass the filter, and which of them may be used together."""

    junctions: Integers  # indices, the most relevant first
    banned: NDArray[np.bool_]  # (kept, kept): the pairs that are too alike


def filter_features(training: LeakData, gamma: float, sigma: float) -> Shortlist:
    """Drop each junction whose mean residuals are too like those of a more relevant one.

    Relevance is the spread of a junction's mean residual over the classes, and likeness is the
    distance between two junctions' rows of means. `gamma` and `sigma` are fractions of the mean
    distance, α. Nearer than `gamma` to a kept junction, a junction is dropped; nearer than `sigma`,
    the two are a banned pair.
    """
    require_positive("gamma", gamma, or_zero=True)
    require_positive("sigma", sigma, or_zero=True)
    means = training.residuals.mean(axis=2)
    relevance = 2 * means.var(axis=1, ddof=1)  # Equation 7, the mean squared difference
    pairs = pdist(means)
    apart, alpha = squareform(pairs), pairs.mean()
    kept: list[int] = []
    for junction in np.argsort(-relevance, kind="stable"):
        if (apart[junction, kept] >= gamma * alpha).all():
            kept.append(junction)
    banned = apart[np.ix_(kept, kept)] < sigma * alpha
    np.fill_diagonal(banned, False)
    return Shortlist(np.array(kept), banned)
