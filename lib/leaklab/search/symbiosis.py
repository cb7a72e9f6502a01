"""Symbiotic organisms search (Cheng and Prayogo 2014), one phase at a time."""

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from leaklab.arrays import Floats, Integers
from leaklab.errors import InputError, require_count
from leaklab.search.box import box_around
from leaklab.search.core import BoundedObjective, SearchLog, SearchResult, StopRule

# Trial organisms, and for each the index of the organism that it tries to replace.
_Trials = tuple[Floats, Integers]


def symbiotic_search(
    objective: BoundedObjective,
    organisms: ArrayLike,
    rng: Generator,
    *,
    lower: ArrayLike,
    upper: ArrayLike,
    iterations: int,
    stop: StopRule | None = None,
    one_draw: bool = False,
) -> SearchResult:
    """Minimise `objective` between `lower` and `upper`.

    An iteration has three phases, mutualism, commensalism and parasitism, and costs four
    evaluations for each organism. The original takes the organisms through them one by one. Here
    all pass a phase together, so that it is one batch. A trial only ever replaces a worse
    organism, whose value is therefore its bound: see `BoundedObjective`.

    Parameters
    ----------
    objective : BoundedObjective
        Scores a batch of organisms; lower is better.
    organisms : array_like
        The start, of shape (members, genes).
    rng : numpy.random.Generator
        The source of all randomness.
    lower, upper : array_like
        The bounds, for all genes or for each.
    iterations : int
        The most that it runs.
    stop : StopRule, optional
        Ends it earlier, from the best values so far.
    one_draw : bool
        Scale a move by one random number, not by one for each gene. The move then keeps its
        direction, which helps in a narrow valley that runs across the axes.

    Returns
    -------
    SearchResult
        The best organism met, and the history of its value.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> symbiotic_search(
    ...     lambda x, bounds: ((x - 2) ** 2).sum(axis=1), rng.uniform(-5, 5, (20, 3)), rng,
    ...     lower=-5, upper=5, iterations=100,
    ... ).best.round(3)
    array([2., 2., 2.])
    """
    require_count("iterations", iterations, least=0)
    ecosystem = np.array(organisms, dtype=float)
    if ecosystem.ndim != 2 or len(ecosystem) < 2:
        raise InputError(
            f"The organisms must be a table of two rows or more, not of shape {ecosystem.shape}."
        )
    low, high = box_around(ecosystem, lower, upper)
    log = SearchLog(objective)
    values = log.score(ecosystem, np.full(len(ecosystem), np.inf))
    log.end_iteration()

    def compete(trials: Floats, rivals: Integers) -> None:
        # Halfway to a bound that it would cross: clipping piles the organisms up on the bound.
        inside = np.clip(trials, low, high)
        trials = np.where(inside == trials, trials, (inside + ecosystem[rivals]) / 2)
        scores = log.score(trials, values[rivals])
        for trial in np.flatnonzero(scores < values[rivals]):
            rival = rivals[trial]
            if scores[trial] < values[rival]:  # an earlier trial may have taken the place
                ecosystem[rival], values[rival] = trials[trial], scores[trial]

    draws = 1 if one_draw else ecosystem.shape[1]
    for _ in range(iterations):
        if stop is not None and stop(log.history):
            break
        compete(*_mutualism(ecosystem, ecosystem[values.argmin()], draws, rng))
        compete(*_commensalism(ecosystem, ecosystem[values.argmin()], draws, rng))
        compete(*_parasitism(ecosystem, low, high, rng))
        log.end_iteration()
    return log.result()


def _partners(count: int, rng: Generator) -> Integers:
    """For each organism, another one."""
    return (np.arange(count) + rng.integers(1, count, size=count)) % count


def _mutualism(ecosystem: Floats, best: Floats, draws: int, rng: Generator) -> _Trials:
    """Both partners move: X + rand(0, 1) (best - BF × their mean), with BF drawn from 1 and 2."""
    partners = _partners(len(ecosystem), rng)
    both = np.concatenate([np.arange(len(ecosystem)), partners])
    mutual = np.tile((ecosystem + ecosystem[partners]) / 2, (2, 1))
    benefit = rng.integers(1, 3, size=(len(both), 1))
    return ecosystem[both] + rng.random((len(both), draws)) * (best - benefit * mutual), both


def _commensalism(ecosystem: Floats, best: Floats, draws: int, rng: Generator) -> _Trials:
    """One organism moves: X + rand(-1, 1) (best - its partner)."""
    towards_best = best - ecosystem[_partners(len(ecosystem), rng)]
    steps = rng.uniform(-1, 1, (len(ecosystem), draws))
    return ecosystem + steps * towards_best, np.arange(len(ecosystem))


def _parasitism(ecosystem: Floats, low: Floats, high: Floats, rng: Generator) -> _Trials:
    """A copy of each organism, with some genes drawn anew, tries to replace another organism."""
    count, genes = ecosystem.shape
    order = rng.random(ecosystem.shape).argsort(axis=1)
    redrawn = order < rng.integers(1, genes + 1, size=(count, 1))
    parasites = np.where(redrawn, rng.uniform(low, high, ecosystem.shape), ecosystem)
    return parasites, _partners(count, rng)
