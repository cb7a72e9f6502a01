"""Sensor placement by hybrid feature selection (Soldevila et al. 2018, Algorithms 1 and 2).

The aim is the sensors whose classifier has the least average topological distance (ATD) on the
validation data (Equation 5). A cheap filter thins out the junctions (Equations 6 to 12), and a
genetic algorithm, the wrapper, searches the rest. Exhaustive search, forward selection and random
search follow, for comparison.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.spatial.distance import pdist, squareform

from leaklab.arrays import Floats, Integers
from leaklab.errors import InputError, require_count, require_positive
from leaklab.parallel.mapping import progress
from leaklab.search import genetic_algorithm, operators, subsets
from leaklab.search.core import Population
from leaklab.sensors.bayes.classifier import score_sensors
from leaklab.sensors.bayes.data import LeakData

_TOURNAMENT_SIZE = 2  # a parent is the best of this many random members
_MOST_SETS = 2_000_000  # for the exhaustive search, which fits a classifier to each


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


@dataclass(frozen=True)
class GeneticSettings:
    """The settings of the genetic algorithm. The defaults are the paper's.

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


def filter_features(training: LeakData, gamma: float, sigma: float) -> Shortlist:
    """The relevance and redundancy filter (Algorithm 1), which thins out the junctions.

    A junction is relevant if its mean residual varies much between the classes. It is redundant,
    and is dropped, if its mean residuals lie near those of a more relevant junction.

    Parameters
    ----------
    training : LeakData
    gamma, sigma : float
        Fractions of α, the mean distance between two junctions' mean residuals. Nearer than `gamma`
        to a kept junction, a junction is dropped; nearer than `sigma`, the two are a banned pair.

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
    means = training.residuals.mean(axis=2)  # Λ, Equation 6
    relevance = 2 * means.var(axis=1, ddof=1)  # R, Equation 7: the mean squared difference
    pairs = pdist(means)
    distances = squareform(pairs)  # Φ, Equation 10
    alpha = pairs.mean()  # Equation 12
    kept: list[int] = []
    for junction in np.argsort(-relevance, kind="stable"):
        if (distances[junction, kept] >= gamma * alpha).all():
            kept.append(junction)
    banned = distances[np.ix_(kept, kept)] < sigma * alpha  # Equation 11
    np.fill_diagonal(banned, False)
    return Shortlist(np.array(kept), banned)


def search_genetically(
    training: LeakData,
    validation: LeakData,
    n_sensors: int,
    rng: Generator,
    *,
    shortlist: Shortlist | None = None,
    settings: GeneticSettings | None = None,
) -> SensorChoice:
    """The wrapper (Algorithm 2), a genetic algorithm. With a `shortlist` it is the hybrid method.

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
    cache = _ScoreCache(training, validation, n_sensors)
    if shortlist is None:
        size = cache.n_junctions
        shortlist = Shortlist(np.arange(size), np.zeros((size, size), dtype=bool))
    junctions, banned = shortlist.junctions, shortlist.banned
    if len(junctions) < n_sensors:
        raise InputError(
            f"The filter keeps {len(junctions)} of {cache.n_junctions} junctions, too few for "
            f"{n_sensors} sensors. Lower gamma."
        )
    if n_sensors > 1 and banned.sum() == banned.size - len(banned):
        raise InputError("The filter bans every pair of the junctions that it keeps. Lower sigma.")

    def objective(members: Population) -> Floats:
        distances = np.full(len(members), np.inf)
        for member, chosen in enumerate(subsets.chosen_items(members)):
            if not banned[np.ix_(chosen, chosen)].any():
                distances[member] = cache.score(junctions[chosen])
        return distances

    any_sensor_moves = 1 - (1 - settings.mutation) ** n_sensors
    elites = max(1, int(settings.elite_fraction * settings.population))
    genetic_algorithm(
        objective,
        subsets.random_subsets(settings.population, len(junctions), n_sensors, rng),
        rng,
        select=operators.tournament(_TOURNAMENT_SIZE),
        crossover=subsets.cross_subsets(settings.crossover),
        mutate=subsets.swap_one(any_sensor_moves),
        generations=settings.generations,
        elites=min(elites, settings.population - 1),
        stop=operators.stalled(settings.patience, settings.tolerance),
    )
    if not cache.tried:
        raise InputError(
            f"Every set of {n_sensors} sensors that the search met holds a banned pair. "
            "Lower sigma, or raise population or generations."
        )
    return cache.best()


def search_exhaustively(training: LeakData, validation: LeakData, n_sensors: int) -> SensorChoice:
    """Solve Equation 5 by scoring every set of junctions, if there are at most two million.

    The arguments and the result are as in `search_genetically`.
    """
    cache = _ScoreCache(training, validation, n_sensors)
    total = math.comb(cache.n_junctions, n_sensors)
    if total > _MOST_SETS:
        raise InputError(f"{total:,} sets are too many to try. Lower n_sensors, or use a search.")
    for junctions in progress(combinations(range(cache.n_junctions), n_sensors), "sets", total):
        cache.score(junctions)
    return cache.best()


def search_forward(
    training: LeakData,
    validation: LeakData,
    n_sensors: int,
    rng: Generator,
    *,
    budget: int | None = None,
) -> SensorChoice:
    """Forward selection: add the best sensor, one at a time, then swap sensors while that helps.

    `budget` is the most evaluations. Half are shared among the additions, each of which tries a
    random sample of the junctions, and the swaps have the rest. The other arguments and the result
    are as in `search_genetically`.
    """
    cache = _ScoreCache(training, validation, n_sensors)
    if budget is not None:
        require_count("budget", budget, least=n_sensors)
    sample = None if budget is None else max(1, budget // (2 * n_sensors))
    chosen: list[int] = []
    for _ in range(n_sensors):
        free = [int(other) for other in rng.permutation(cache.n_junctions) if other not in chosen]
        chosen = min(([*chosen, other] for other in free[:sample]), key=cache.score)

    improved = True
    while improved:
        improved = False
        for swap in rng.permutation(n_sensors * cache.n_junctions):
            if budget is not None and len(cache.tried) >= budget:
                return cache.best()
            place, other = divmod(int(swap), cache.n_junctions)
            swapped = [*chosen[:place], other, *chosen[place + 1 :]]
            if other not in chosen and cache.score(swapped) < cache.score(chosen):
                chosen, improved = swapped, True
    return cache.best()


def search_randomly(
    training: LeakData, validation: LeakData, n_sensors: int, rng: Generator, *, budget: int
) -> SensorChoice:
    """The best of `budget` different random sets: a control that any search should beat."""
    cache = _ScoreCache(training, validation, n_sensors)
    require_count("budget", budget)
    while len(cache.tried) < min(budget, math.comb(cache.n_junctions, n_sensors)):
        cache.score(rng.choice(cache.n_junctions, n_sensors, replace=False))
    return cache.best()


class _ScoreCache:
    """The ATD of each set of junction indices that a search has tried, computed only once."""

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
