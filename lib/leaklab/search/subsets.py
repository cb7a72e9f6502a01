"""Operators for choosing exactly k of n items, with members as bit strings that hold k ones."""

import numpy as np
from numpy.random import Generator

from leaklab.arrays import Floats, Integers
from leaklab.search.core import Population
from leaklab.search.genetic import Crossover, Mutation
from leaklab.search.swarm import Move

__all__ = ["chosen_items", "cross_subsets", "move_subsets", "random_subsets", "swap_one"]


def random_subsets(members: int, n_items: int, size: int, rng: Generator) -> Population:
    """Draw subsets, each as likely as any other.

    Parameters
    ----------
    members : int
        How many subsets.
    n_items, size : int
        Each holds `size` of `n_items` items.
    rng : numpy.random.Generator
        The source of all randomness.

    Returns
    -------
    ndarray of bool, of shape (members, n_items)

    Examples
    --------
    >>> random_subsets(3, 10, 4, np.random.default_rng(0)).sum(axis=1).tolist()
    [4, 4, 4]
    """
    return _keep_largest(rng.random((members, n_items)), size)


def chosen_items(members: Population) -> Integers:
    """The indices of each member's ones, ascending.

    Parameters
    ----------
    members : ndarray of bool, of shape (members, n_items)
        All with the same number of ones.

    Returns
    -------
    ndarray of int, of shape (members, size)

    Examples
    --------
    >>> chosen_items(np.array([[True, False, True], [False, True, True]])).tolist()
    [[0, 2], [1, 2]]
    """
    return (np.flatnonzero(members) % members.shape[1]).reshape(len(members), -1)


def cross_subsets(rate: float) -> Crossover:
    """Scattered crossover that keeps the size.

    A child has the items that both parents share, and a random choice of their others.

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
    >>> parents, mates = np.array([[True, True, False]]), np.array([[True, False, True]])
    >>> (child,) = cross_subsets(1)(parents, mates, 0, np.random.default_rng(0))
    >>> bool(child[0]), int(child.sum())
    (True, 2)
    """

    def cross(parents: Population, mates: Population, _: float, rng: Generator) -> Population:
        crossing = rng.random((len(parents), 1)) < rate
        mixed = _keep_largest(rng.random(parents.shape) + parents + mates, int(parents[0].sum()))
        return np.where(crossing, mixed, parents)

    return cross


def swap_one(rate: float) -> Mutation:
    """A mutation in which a member trades one of its items for one that it lacks.

    Parameters
    ----------
    rate : float
        The probability for each member.

    Returns
    -------
    callable
        The `mutate` of `genetic_algorithm`.

    Examples
    --------
    >>> swap_one(1)(np.array([[True, False]]), 0, np.random.default_rng(0)).tolist()
    [[False, True]]
    """

    def mutate(children: Population, _: float, rng: Generator) -> Population:
        mutated = children.copy()
        rows = np.flatnonzero((rng.random(len(children)) < rate) & ~children.all(axis=1))
        keys = rng.random((len(rows), children.shape[1])) + children[rows]
        mutated[rows, keys.argmax(axis=1)] = False
        mutated[rows, keys.argmin(axis=1)] = True
        return mutated

    return mutate


def move_subsets(size: int) -> Move:
    """The binary swarm of Kennedy and Eberhart (1997), held to `size` ones.

    There a bit is one if its velocity plus logistic noise is positive. Here the `size` bits
    with the largest such sums are.

    Parameters
    ----------
    size : int
        The number of items in each subset.

    Returns
    -------
    callable
        The `move` of `particle_swarm`.

    Examples
    --------
    >>> velocities = np.array([[-30.0, 30.0, -30.0]])
    >>> move_subsets(1)(velocities < 0, velocities, np.random.default_rng(0)).tolist()
    [[False, True, False]]
    """

    def move(_: Population, velocities: Floats, rng: Generator) -> Population:
        draws = rng.random(velocities.shape)
        return _keep_largest(np.exp(velocities) * draws / (1 - draws), size)

    return move


def _keep_largest(keys: Floats, size: int) -> Population:
    members = np.zeros(keys.shape, dtype=bool)
    np.put_along_axis(members, np.argpartition(keys, -size, axis=1)[:, -size:], True, axis=1)
    return members
