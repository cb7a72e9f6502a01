"""Ordinal screening: keep the best of many candidates, judged by their order alone."""

import numpy as np

from leaklab._arrays import Integers
from leaklab.errors import InputError, require_count
from leaklab.search.result import BoundedObjective, Population, Tracker

_BATCH = 16


def ordinal_screen(objective: BoundedObjective, candidates: Population, keep: int) -> Integers:
    """Keep the best of many candidates.

    Parameters
    ----------
    objective : BoundedObjective
        Scores each candidate once, with the worst value that is still kept as its bound.
    candidates : array of shape (members, genes)
    keep : int
        How many to keep.

    Returns
    -------
    array of int
        Their row numbers, best first; of equals, the earlier.

    Examples
    --------
    >>> ordinal_screen(lambda x, bounds: x[:, 0] ** 2, np.array([[3.0], [-1.0], [2.0], [0.0]]), 2)
    array([3, 1])
    """
    require_count("keep", keep)
    candidates = np.asarray(candidates)
    if candidates.ndim != 2 or len(candidates) < keep:
        raise InputError(
            f"To keep {keep}, the candidates must be a table of at least as many rows, "
            f"but have the shape {candidates.shape}."
        )
    tracker = Tracker(objective)
    values = np.full(len(candidates), np.inf)
    for first in range(0, len(candidates), _BATCH):
        batch = candidates[first : first + _BATCH]
        bound = np.partition(values, keep - 1)[keep - 1]
        values[first : first + _BATCH] = tracker.score(batch, np.full(len(batch), bound))
    return np.argsort(values, kind="stable")[:keep]
