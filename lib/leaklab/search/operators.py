"""The usual operators of a genetic algorithm, and a rule to stop by."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from leaklab.arrays import Floats, Integers
from leaklab.search.core import Population, StopRule
from leaklab.search.genetic import Crossover, Mutation, Selection

__all__ = ["by_rank", "flip_bits", "one_point_crossover", "stalled", "tournament"]


def tournament(size: int = 2) -> Selection:
    """Each parent is the best of a few members drawn at random.

    Parameters
    ----------
    size : int
        How many are drawn. More favour the best members more.

    Returns
    -------
    callable
        The `select` of `genetic_algorithm`.

    Examples
    --------
    >>> tournament(50)(np.array([3.0, 1.0, 2.0]), 2, np.random.default_rng(0)).tolist()
    [1, 1]
    """

    def select(values: Floats, count: int, rng: Generator) -> Integers:
        entrants = rng.integers(len(values), size=(count, size))
        return entrants[np.arange(count), values[entrants].argmin(axis=1)]

    return select


def by_rank(weight: Callable[[Floats], Floats] = lambda rank: 1 / np.sqrt(rank)) -> Selection:
    """Stochastic uniform selection, by a member's rank and not its value.

    Parameters
    ----------
    weight : callable
        Turns ranks into relative chances. The best member has rank 1. The default is that of
        MATLAB's `ga`.

    Returns
    -------
    callable
        The `select` of `genetic_algorithm`.

    Examples
    --------
    >>> select = by_rank(lambda rank: 4 - rank)
    >>> np.bincount(select(np.array([30.0, 1.0, 2.0]), 6, np.random.default_rng(0))).tolist()
    [1, 3, 2]
    """

    def select(values: Floats, count: int, rng: Generator) -> Integers:
        edges = np.cumsum(weight(np.arange(1.0, len(values) + 1)))
        pointers = (rng.random() + np.arange(count)) / count * edges[-1]
        ranked = np.argsort(values, kind="stable")
        return rng.permutation(ranked[np.searchsorted(edges, pointers)])

    return select


def one_point_crossover(rate: float) -> Crossover:
    """A crossover in which the genes past a random cut come from the mate.

    Parameters
    ----------
    rate : float
        The probability that a child is crossed, and not a copy of its parent.

    Returns
    -------
    callable
        The `crossover` of `genetic_algorithm`.

    Examples
    --------
    >>> cross = one_point_crossover(1)
    >>> cross(np.array([[1, 1]]), np.array([[2, 2]]), 0, np.random.default_rng(0)).tolist()
    [[1, 2]]
    """

    def cross(parents: Population, mates: Population, _: float, rng: Generator) -> Population:
        members, genes = parents.shape
        crossing = rng.random((members, 1)) < rate
        cuts = rng.integers(1, max(genes, 2), size=(members, 1))
        return np.where(crossing & (np.arange(genes) >= cuts), mates, parents)

    return cross


def flip_bits(rate: float) -> Mutation:
    """A mutation of bit strings.

    Parameters
    ----------
    rate : float
        The probability that each gene flips.

    Returns
    -------
    callable
        The `mutate` of `genetic_algorithm`.

    Examples
    --------
    >>> flip_bits(1)(np.array([[True, False]]), 0, np.random.default_rng(0)).tolist()
    [[False, True]]
    """

    def mutate(children: Population, _: float, rng: Generator) -> Population:
        return children ^ (rng.random(children.shape) < rate)

    return mutate


def stalled(iterations: int, tolerance: float = 0.0) -> StopRule:
    """Stop once the best value has all but ceased to fall.

    Parameters
    ----------
    iterations : int
        How far to look back.
    tolerance : float
        The largest gain over those iterations that counts as none, in the objective's unit.

    Returns
    -------
    callable
        The `stop` of a search.

    Examples
    --------
    >>> stalled(2)([5, 4, 4]), stalled(2)([5, 4, 4, 4])
    (False, True)
    """

    def stop(history: list[float]) -> bool:
        return len(history) > iterations and history[-1 - iterations] - history[-1] <= tolerance

    return stop
