"""Searches for the sensors whose classifier has the least ATD on validation data."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.random import Generator

from leaklab.arrays import Floats
from leaklab.errors import InputError, require_count, require_positive
from leaklab.parallel.mapping import progress
from leaklab.search import genetic_algorithm, operators, subsets
from leaklab.search.core import Population
from leaklab.sensors.bayes.classifier import Shortlist, score_sensors
from leaklab.sensors.bayes.data import LeakData

_MOST_EXHAUSTIVE = 2_000_000


@dataclass(frozen=True)
class SensorChoice:
    """The best sensors that a search met.

    Attributes
    ----------
    sensors : tuple of str
        Junction ids, in file order.
    distance : float
        Their ATD on the validation data, in links.
    evaluations : int
        The classifiers fitted. Repeated and banned sets cost none.
    """

    sensors: tuple[str, ...]
    distance: float
    evaluations: int


@dataclass(frozen=True)
class GeneticSettings:
    """The wrapper's settings; the defaults are the paper's.

    Parameters
    ----------
    population, generations : int
    elite_fraction : float
        The share of the members that survives a generation; at least one does.
    crossover : float
        The chance that a child has two parents.
    mutation : float
        The chance of a move for each sensor of a child.
    tolerance : float
    patience : int
        The search ends early once `patience` generations together have gained no more than
        `tolerance` links.

    Examples
    --------
    >>> GeneticSettings(population=20).generations
    50
    """

    population: int = 5
    generations: int = 50
    elite_fraction: float = 0.05
    crossover: float = 0.8
    mutation: float = 0.1
    tolerance: float = 1e-6
    patience: int = 50

    def __post_init__(self) -> None:
        require_count("population", self.population, least=2)
        require_count("generations", self.generations, least=0)
        require_count("patience", self.patience)
        require_positive("tolerance", self.tolerance, or_zero=True)
        for name in ("elite_fraction", "crossover", "mutation"):
            require_positive(name, getattr(self, name), or_zero=True)
            if getattr(self, name) > 1:
                raise InputError(f"{name} must lie between 0 and 1, not {getattr(self, name)}.")


class _Memory:
    """Scores sets of junction indices, each only once."""

    def __init__(self, training: LeakData, validation: LeakData, n_sensors: int) -> None:
        require_count("n_sensors", n_sensors)
        self.n_junctions = training.network.n_junctions
        if n_sensors > self.n_junctions:
            raise InputError(
                f"n_sensors is {n_sensors}, but there are only {self.n_junctions} junctions."
            )
        self._training, self._validation, self._n_sensors = training, validation, n_sensors
        self.tried: dict[tuple[int, ...], float] = {}

    def score(self, junctions: Iterable[int]) -> float:
        key = tuple(sorted(map(int, junctions)))
        if key not in self.tried:
            self.tried[key] = score_sensors(self._training, self._validation, self._ids(key))
        return self.tried[key]

    def best(self) -> SensorChoice:
        complete = (key for key in self.tried if len(key) == self._n_sensors)
        key = min(complete, key=self.tried.__getitem__)
        return SensorChoice(self._ids(key), self.tried[key], len(self.tried))

    def _ids(self, key: tuple[int, ...]) -> tuple[str, ...]:
        return tuple(self._training.network.node_ids[junction] for junction in key)


def search_exhaustively(training: LeakData, validation: LeakData, n_sensors: int) -> SensorChoice:
    """Score every set of junctions, if there are no more than two million.

    Parameters
    ----------
    training, validation : LeakData
        A set's classifier is fitted to the first and scored on the second.
    n_sensors : int

    Returns
    -------
    SensorChoice

    Examples
    --------
    >>> from leaklab.datasets import load_network
    >>> from leaklab.sensors.bayes import DataUncertainty, simulate_data
    >>> hanoi, leaks = load_network("hanoi"), DataUncertainty((0.025, 0.075))
    >>> rng = np.random.default_rng(0)
    >>> training, validation = (simulate_data(hanoi, leaks, 1, rng) for _ in range(2))
    >>> search_exhaustively(training, validation, 1).evaluations
    31
    """
    memory = _Memory(training, validation, n_sensors)
    total = math.comb(memory.n_junctions, n_sensors)
    if total > _MOST_EXHAUSTIVE:
        raise InputError(f"{total:,} sets are too many to try. Lower n_sensors, or use a search.")
    for junctions in progress(combinations(range(memory.n_junctions), n_sensors), "sets", total):
        memory.score(junctions)
    return memory.best()


def search_genetically(
    training: LeakData,
    validation: LeakData,
    n_sensors: int,
    rng: Generator,
    *,
    shortlist: Shortlist | None = None,
    settings: GeneticSettings | None = None,
) -> SensorChoice:
    """The GA wrapper (Algorithm 2), alone or as the second half of the hybrid method.

    Parameters
    ----------
    training, validation : LeakData
        A set's classifier is fitted to the first and scored on the second.
    n_sensors : int
    rng : numpy.random.Generator
    shortlist : Shortlist, optional
        The junctions to choose from. A set that holds a banned pair gets the worst value, without
        a classifier being fitted.
    settings : GeneticSettings, optional

    Returns
    -------
    SensorChoice

    Examples
    --------
    >>> from leaklab.datasets import load_network
    >>> from leaklab.sensors.bayes import DataUncertainty, simulate_data
    >>> hanoi, leaks = load_network("hanoi"), DataUncertainty((0.025, 0.075))
    >>> rng = np.random.default_rng(0)
    >>> training, validation = (simulate_data(hanoi, leaks, 1, rng) for _ in range(2))
    >>> len(search_genetically(training, validation, 2, rng).sensors)
    2
    """
    settings = settings or GeneticSettings()
    memory = _Memory(training, validation, n_sensors)
    if shortlist is None:
        size = memory.n_junctions
        shortlist = Shortlist(np.arange(size), np.zeros((size, size), dtype=bool))
    junctions, banned = shortlist.junctions, shortlist.banned
    if len(junctions) < n_sensors:
        raise InputError(
            f"The filter keeps {len(junctions)} of {memory.n_junctions} junctions, too few for "
            f"{n_sensors} sensors. Lower gamma."
        )
    if n_sensors > 1 and banned.sum() == banned.size - len(banned):
        raise InputError("The filter bans every pair of the junctions that it keeps. Lower sigma.")

    def objective(members: Population) -> Floats:
        return np.array(
            [
                np.inf if banned[np.ix_(chosen, chosen)].any() else memory.score(junctions[chosen])
                for chosen in subsets.chosen_items(members)
            ]
        )

    elites = max(1, int(settings.elite_fraction * settings.population))
    genetic_algorithm(
        objective,
        subsets.random_subsets(settings.population, len(junctions), n_sensors, rng),
        rng,
        select=operators.tournament(2),
        crossover=subsets.cross_subsets(settings.crossover),
        mutate=subsets.swap_one(1 - (1 - settings.mutation) ** n_sensors),
        generations=settings.generations,
        elites=min(elites, settings.population - 1),
        stop=operators.stalled(settings.patience, settings.tolerance),
    )
    if not memory.tried:
        raise InputError(
            f"Every set of {n_sensors} sensors that the search met holds a banned pair. "
            "Lower sigma, or raise population or generations."
        )
    return memory.best()


def search_forward(
    training: LeakData,
    validation: LeakData,
    n_sensors: int,
    rng: Generator,
    *,
    budget: int | None = None,
) -> SensorChoice:
    """Add the best sensor, one at a time; then swap single sensors for as long as that helps.

    Parameters
    ----------
    training, validation : LeakData
        A set's classifier is fitted to the first and scored on the second.
    n_sensors : int
    rng : numpy.random.Generator
    budget : int, optional
        The most evaluations. Half are shared among the additions, each of which tries a random
        sample of the junctions, and the swaps have the rest.

    Returns
    -------
    SensorChoice

    Examples
    --------
    >>> from leaklab.datasets import load_network
    >>> from leaklab.sensors.bayes import DataUncertainty, simulate_data
    >>> hanoi, leaks = load_network("hanoi"), DataUncertainty((0.025, 0.075))
    >>> rng = np.random.default_rng(0)
    >>> training, validation = (simulate_data(hanoi, leaks, 1, rng) for _ in range(2))
    >>> search_forward(training, validation, 2, rng, budget=20).evaluations
    20
    """
    memory = _Memory(training, validation, n_sensors)
    if budget is not None:
        require_count("budget", budget, least=n_sensors)
    sample = None if budget is None else max(1, budget // (2 * n_sensors))
    chosen: list[int] = []
    for _ in range(n_sensors):
        free = [int(other) for other in rng.permutation(memory.n_junctions) if other not in chosen]
        chosen = min(([*chosen, other] for other in free[:sample]), key=memory.score)

    improved = True
    while improved:
        improved = False
        for swap in rng.permutation(n_sensors * memory.n_junctions):
            if budget is not None and len(memory.tried) >= budget:
                return memory.best()
            place, other = divmod(int(swap), memory.n_junctions)
            swapped = [*chosen[:place], other, *chosen[place + 1 :]]
            if other not in chosen and memory.score(swapped) < memory.score(chosen):
                chosen, improved = swapped, True
    return memory.best()


def search_randomly(
    training: LeakData, validation: LeakData, n_sensors: int, rng: Generator, *, budget: int
) -> SensorChoice:
    """The best of `budget` different random sets: the floor that any search must beat."""
    memory = _Memory(training, validation, n_sensors)
    require_count("budget", budget)
    while len(memory.tried) < min(budget, math.comb(memory.n_junctions, n_sensors)):
        memory.score(rng.choice(memory.n_junctions, n_sensors, replace=False))
    return memory.best()
