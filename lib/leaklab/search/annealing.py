"""Simulated annealing among real numbers, one gene at a time, with steps that adapt."""

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from leaklab.errors import InputError, require_count, require_positive
from leaklab.search.box import box_around
from leaklab.search.core import BoundedObjective, SearchLog, SearchResult, StopRule

_JUMP_CHANCE = 0.1  # of drawing a gene anew, which lets a cold chain leave its valley
# On a slope half of all moves are taken, so the step must grow faster than it shrinks.
_GROWTH, _SHRINKAGE = 2.0, 0.75


def simulated_annealing(
    objective: BoundedObjective,
    start: ArrayLike,
    rng: Generator,
    *,
    lower: ArrayLike,
    upper: ArrayLike,
    iterations: int,
    cooling: float = 0.95,
    temperature: float | None = None,
    stop: StopRule | None = None,
) -> SearchResult:
    """Minimise a function by simulated annealing.

    Each gene's step grows or shrinks so that 3 in 10 of its moves are taken.

    Parameters
    ----------
    objective : BoundedObjective
        Metropolis's random number is drawn before a move is scored, which turns it into a bound.
    start : array of shape (genes,)
    rng : numpy.random.Generator
    lower, upper : float or array
        The bounds: one number, or one for each gene.
    iterations : int
        Each tries a move of every gene in turn.
    cooling : float
        The factor on the temperature after each iteration.
    temperature : float, optional
        The first, in the objective's unit. By default the size of the value at `start`.
    stop : callable, optional
        Given the best value after each iteration so far, says whether to stop early.

    Returns
    -------
    SearchResult

    Examples
    --------
    >>> simulated_annealing(
    ...     lambda x, bounds: ((x - 2) ** 2).sum(axis=1), [-4, 0, 4], np.random.default_rng(0),
    ...     lower=-5, upper=5, iterations=500,
    ... ).best.round(3)
    array([2., 2., 2.])
    """
    require_count("iterations", iterations, least=0)
    if not 0 < cooling <= 1:
        raise InputError(f"cooling must be above 0 and at most 1, not {cooling}.")
    if temperature is not None:
        require_positive("temperature", temperature, or_zero=True)
    current = np.array(start, dtype=float)
    if current.ndim != 1:
        raise InputError(f"The start must be one member, but has the shape {current.shape}.")
    low, high = box_around(current, lower, upper)
    log = SearchLog(objective)
    value = log.score(current[None], np.array([np.inf]))[0]
    log.end_iteration()
    if temperature is None:
        temperature = abs(value) if np.isfinite(value) else 1.0
    steps = high - low
    for _ in range(iterations):
        if stop is not None and stop(log.history):
            break
        for gene in range(len(current)):
            jump = rng.random() < _JUMP_CHANCE
            reach = np.inf if jump else steps[gene]
            trial = current.copy()
            trial[gene] = rng.uniform(
                max(low[gene], current[gene] - reach), min(high[gene], current[gene] + reach)
            )
            bound = value + temperature * rng.exponential()
            score = log.score(trial[None], np.array([bound]))[0]
            taken = score <= bound
            if taken:
                current, value = trial, score
            if not jump:
                step = steps[gene] * (_GROWTH if taken else _SHRINKAGE)
                steps[gene] = min(step, high[gene] - low[gene])
        temperature *= cooling
        log.end_iteration()
    return log.result()
