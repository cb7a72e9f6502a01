"""Algorithm 1: a GA or a PSO, restarted with the best placement so far."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from leaklab._arrays import Floats, Integers
from leaklab.errors import InputError, require_count
from leaklab.search import Objective, SearchResult, genetic_algorithm, particle_swarm, subsets
from leaklab.search.operators import by_rank
from leaklab.search.result import Population
from leaklab.sensors.signature.overlaps import check_sensor_count, count_overlaps, placement_at
from leaklab.sensors.signature.residuals import LeakResiduals
from leaklab.sensors.signature.space import SignaturePlacement

# The paper leaves these to MATLAB's `ga`, whose defaults they are.
_ELITE_SHARE, _CROSSOVER_RATE, _MUTATION_RATE = 0.05, 0.8, 0.2
# The usual limit in a binary swarm: it keeps each bit's odds within 55 to 1.
_MAX_SPEED = 4.0

# (objective, first members, generations, rng) -> the outcome of one run
Method = Callable[[Objective, Population, int, Generator], SearchResult]


@dataclass(frozen=True, eq=False)
class PlacementSearch:
    """The outcome of `place_stochastically`.

    Attributes
    ----------
    placement : SignaturePlacement
        The best that the search met.
    history : ndarray of float
        The fewest overlaps so far, at the start and after each generation of each restart.
    evaluation_history : ndarray of int
        Placements scored by then, repeats included.
    """

    placement: SignaturePlacement
    history: Floats
    evaluation_history: Integers


def place_stochastically(
    residuals: LeakResiduals,
    n_sensors: int,
    rng: Generator,
    *,
    method: str,
    population: int,
    generations: int,
    restarts: int,
) -> PlacementSearch:
    """Search for few overlaps, where trying all placements would take too long.

    Parameters
    ----------
    residuals : LeakResiduals
        From `simulate_leaks`.
    n_sensors : int
        At least 2.
    rng : numpy.random.Generator
        The source of all randomness.
    method : {"GA", "PSO"}
        A genetic algorithm or a binary particle swarm. Both keep the number of sensors right,
        where the paper's swarm penalises a wrong one.
    population : int
        The random placements that each run starts from (the paper's "seed size").
    generations : int
        Of each run.
    restarts : int
        The number of runs (the paper's "iterations"). Each takes in the best placement so far.

    Returns
    -------
    PlacementSearch

    Examples
    --------
    >>> from leaklab.datasets import load_network
    >>> from leaklab.sensors import signature
    >>> residuals = signature.simulate_leaks(load_network("hanoi"), np.arange(2, 9) / 1000)
    >>> settings = {"population": 100, "generations": 5, "restarts": 5}
    >>> rng = np.random.default_rng(0)
    >>> place_stochastically(residuals, 2, rng, method="GA", **settings).placement.sensors
    ('12', '21')
    """
    if method not in METHODS:
        raise InputError(f"method must be GA or PSO, not {method!r}.")
    search = partial(METHODS[method], remembering_objective(residuals))
    return restart(search, residuals, n_sensors, rng, population, generations, restarts)


def restart(
    search: Callable[[Population, int, Generator], SearchResult],
    residuals: LeakResiduals,
    n_sensors: int,
    rng: Generator,
    population: int,
    generations: int,
    restarts: int,
) -> PlacementSearch:
    """`place_stochastically`, with any `search(first members, generations, rng)`."""
    check_sensor_count(residuals, n_sensors)
    require_count("population", population, least=2)
    require_count("restarts", restarts)
    runs: list[SearchResult] = []
    for _ in range(restarts):
        members = subsets.random_subsets(population, len(residuals.junction_ids), n_sensors, rng)
        if runs:
            members[0] = runs[-1].best
        runs.append(search(members, generations, rng))
    return PlacementSearch(
        placement_at(residuals, np.flatnonzero(runs[-1].best)),
        history=np.concatenate([run.history for run in runs]),
        evaluation_history=np.cumsum([np.diff(run.evaluation_history, prepend=0) for run in runs]),
    )


def remembering_objective(residuals: LeakResiduals) -> Objective:
    """Equation 16, counted once for each placement however often a search returns to it."""
    known: dict[tuple[int, ...], int] = {}

    def objective(members: Population) -> Floats:
        sets = list(map(tuple, subsets.chosen_items(members).tolist()))
        if new := list(set(sets).difference(known)):
            known.update(zip(new, count_overlaps(residuals, np.array(new)).totals, strict=True))
        return np.array([known[chosen] for chosen in sets]) / len(residuals.values)

    return objective


def _genetic(
    objective: Objective, members: Population, generations: int, rng: Generator
) -> SearchResult:
    return genetic_algorithm(
        objective,
        members,
        rng,
        select=by_rank(),
        crossover=subsets.cross_subsets(_CROSSOVER_RATE),
        mutate=subsets.swap_one(_MUTATION_RATE),
        generations=generations,
        elites=math.ceil(_ELITE_SHARE * len(members)),
    )


def _swarm(
    objective: Objective, members: Population, generations: int, rng: Generator
) -> SearchResult:
    move = subsets.move_subsets(int(members[0].sum()))
    return particle_swarm(
        objective, members, rng, move=move, iterations=generations, max_speed=_MAX_SPEED
    )


METHODS: dict[str, Method] = {"GA": _genetic, "PSO": _swarm}
