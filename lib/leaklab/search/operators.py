"""The usual operators of a genetic algorithm, and a rule to stop by."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from leaklab._arrays import Floats, Integers
from leaklab.search.genetic import Crossover, Mutation, Selection
from leaklab.search.result import Population, StopRule

__all__ = [
    "by_rank",
    "flip_bits",
    "one_point_crossover",
    "stalled",
    "tournament",
]


def tournament(size: int = 2) -> Selection:
    """Each parent is the best of `size` members drawn at random."""

    def select(values: Floats, count: int, rng: Generator) -> Integers:
        entrants = rng.integers(len(values), size=(count, size))
        return entrants[np.arange(count), values[entrants].argmin(axis=1)]

    return select


def by_rank(weight: Callable[[Floats], Floats] = lambda rank: 1 / np.sqrt(rank)) -> Selection:
    """Stochastic uniform selection, with chances in proportion to `weight(rank)`.

    The best member has rank 1. The default weight is that of MATLAB's `ga`.
    """

    def select(values: Floats, count: int, rng: Generator) -> Integers:
        edges = np.cumsum(weight(np.arange(1.0, len(values) + 1)))
        pointers = (rng.random() + np.arange(count)) / count * edges[-1]
        ranked = np.argsort(values, kind="stable")
        return rng.permutation(ranked[np.searchsorted(edges, pointers)])

    return select


def one_point_crossover(rate: float) -> Crossover:
    """With probability `rate`, the genes past a random cut come from the mate."""

    def cross(parents: Population, mates: Population, _: float, rng: Generator) -> Population:
        members, genes = parents.shape
        crossing = rng.random((members, 1)) < rate
        cuts = rng.integers(1, max(genes, 2), size=(members, 1))
        return np.where(crossing & (np.arange(genes) >= cuts), mates, parents)

    return cross


def flip_bits(rate: float) -> Mutation:
    """Each gene of a bit string flips with probability `rate`."""

    def mutate(children: Population, _: float, rng: Generator) -> Population:
        return children ^ (rng.random(children.shape) < rate)

    return mutate


def stalled(iterations: int, tolerance: float = 0.0) -> StopRule:
    """Stop once the best value has gained no more than `tolerance` in so many iterations."""

    def stop(history: list[float]) -> bool:
        return len(history) > iterations and history[-1 - iterations] - history[-1] <= tolerance

    return stop
