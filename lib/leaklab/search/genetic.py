"""A generational genetic algorithm with elitism, whose operators are passed in."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from leaklab.arrays import Floats, Integers
from leaklab.errors import InputError, require_count
from leaklab.search.core import Objective, Population, SearchLog, SearchResult, StopRule

# (values, how many, rng) -> indices of the parents, in random order
Selection = Callable[[Floats, int, Generator], Integers]
# (parents, their mates, progress, rng) -> one child for each parent
Crossover = Callable[[Population, Population, float, Generator], Population]
# (children, progress, rng) -> the children, changed
Mutation = Callable[[Population, float, Generator], Population]


def genetic_algorithm(
    objective: Objective,
    population: Population,
    rng: Generator,
    *,
    select: Selection,
    crossover: Crossover,
    mutate: Mutation,
    generations: int,
    elites: int = 1,
    stop: StopRule | None = None,
) -> SearchResult:
    """Minimise a function by breeding a population.

    In each generation the best members survive, and children take the other places.
    `leaklab.search.operators` has the usual operators. Crossover and mutation are told the
    progress, which is the generation over `generations`, and must keep a member valid.

    Parameters
    ----------
    objective : callable
        Gives a value for each row of a population. Lower is better.
    population : ndarray of shape (members, genes)
        The first generation, of any dtype that the operators take.
    rng : numpy.random.Generator
        The source of all randomness.
    select : callable
        `select(values, count, rng)` gives the indices of `count` parents, in random order.
    crossover : callable
        `crossover(parents, mates, progress, rng)` gives a child for each parent.
    mutate : callable
        `mutate(children, progress, rng)` gives the children, changed.
    generations : int
        The most that follow the first.
    elites : int
        How many members survive each generation. They are not scored again.
    stop : callable, optional
        Given the best value after each generation so far, says whether to end early.

    Returns
    -------
    SearchResult

    Examples
    --------
    >>> from leaklab.search import operators
    >>> rng = np.random.default_rng(0)
    >>> genetic_algorithm(
    ...     lambda members: members.sum(axis=1), rng.random((20, 12)) < 0.5, rng,
    ...     select=operators.tournament(2), crossover=operators.one_point_crossover(0.8),
    ...     mutate=operators.flip_bits(0.05), generations=40,
    ... ).value
    0.0
    """
    require_count("generations", generations, least=0)
    require_count("elites", elites, least=0)
    population = np.asarray(population)
    n_children = len(population) - elites
    if population.ndim != 2 or n_children < 1:
        raise InputError(
            f"The population must be a table with more rows than the {elites} elites, "
            f"but has the shape {population.shape}."
        )
    log = SearchLog(objective)
    values = log.score(population)
    log.end_iteration()
    for generation in range(1, generations + 1):
        if stop is not None and stop(log.history):
            break
        progress = generation / generations
        chosen = select(values, n_children + n_children % 2, rng)
        mates = chosen.reshape(-1, 2)[:, ::-1].ravel()
        children = crossover(population[chosen], population[mates], progress, rng)[:n_children]
        children = mutate(children, progress, rng)
        survivors = np.argsort(values, kind="stable")[:elites]
        population = np.concatenate([population[survivors], children])
        values = np.concatenate([values[survivors], log.score(children)])
        log.end_iteration()
    return log.result()
