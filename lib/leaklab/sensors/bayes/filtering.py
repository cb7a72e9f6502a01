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
    """The junctions that pass the filter. Get one from `filter_features`.

    Attributes
    ----------
    junctions : ndarray of int
        Their indices in the network, the most relevant first.
    banned : ndarray of bool, of shape (kept, kept)
        The pairs that are too alike to be used together.
    """

    junctions: Integers
    banned: NDArray[np.bool_]


def filter_features(training: LeakData, gamma: float, sigma: float) -> Shortlist:
    """Drop each junction whose mean residuals are too like those of a more relevant one.

    Relevance is the spread of a junction's mean residual over the classes, and likeness is the
    distance between two junctions' rows of means.

    Parameters
    ----------
    training : LeakData
    gamma, sigma : float
        Fractions of the mean distance, α. Nearer than `gamma` to a kept junction, a junction is
        dropped; nearer than `sigma`, the two are a banned pair.

    Returns
    -------
    Shortlist

    Examples
    --------
    >>> from leaklab.datasets import load_network
    >>> from leaklab.sensors.bayes import DataUncertainty, simulate_data
    >>> hanoi, leaks = load_network("hanoi"), DataUncertainty((0.025, 0.075))
    >>> rng = np.random.default_rng(0)
    >>> len(filter_features(simulate_data(hanoi, leaks, 4, rng), 0.25, 0.5).junctions)
    20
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
