"""Algorithm 1: a GA or a PSO, restarted with the best placement so far."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from leaklab._arrays import Floats, Integers
from leaklab.errors import InputError, require_count
from leaklab.search import Objective, SearchResult, genetic_algorithm, particle_swarm, subsets
from leaklab.search.operators import by_rank
from leaklab.search.result import Population
from leaklab.sensors.signature.overlaps import check_sensor_count, count_overlaps, placement_at
from leaklab.sensors.signature.residuals import LeakResiduals
from leaklab.sensors.signature.space import Placement

# The paper leaves these to MATLAB's `ga`, whose defaults they are.
_ELITE_SHARE, _CROSSOVER_RATE, _MUTATION_RATE = 0.05, 0.8, 0.2
# The usual limit in a binary swarm: it keeps each bit's odds within 55 to 1.
_MAX_SPEED = 4.0


@dataclass(frozen=True, eq=False)
class PlacementSearch:
    """The outcome of `place_stochastically`."""

    placement: Placement
    history: Floats  # the fewest overlaps so far, after each generation of each restart
    evaluation_history: Integers  # placements scored by then, repeats included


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
    """Search for few overlaps with `method` "GA" or "PSO", where trying all would take too long.

    The search runs `restarts` times (the paper's "iterations"). Each run starts from `population`
    random placements (its "seed size"), one of which gives way to the best so far.
    """
    check_sensor_count(residuals, n_sensors)
    require_count("population", population, least=2)
    require_count("restarts", restarts)
    if method not in _METHODS:
        raise InputError(f"method must be GA or PSO, not {method!r}.")
    objective = _remembering_objective(residuals)
    runs: list[SearchResult] = []
    for _ in range(restarts):
        members = subsets.random_subsets(population, len(residuals.junction_ids), n_sensors, rng)
        if runs:
            members[0] = runs[-1].best
        runs.append(_METHODS[method](objective, members, generations, rng))
    return PlacementSearch(
        placement_at(residuals, np.flatnonzero(runs[-1].best)),
        history=np.concatenate([run.history for run in runs]),
        evaluation_history=np.cumsum([np.diff(run.evaluation_history, prepend=0) for run in runs]),
    )


def _remembering_objective(residuals: LeakResiduals) -> Objective:
    """Equation 16, counted once for each placement however often a search returns to it."""
    known: dict[tuple[int, ...], int] = {}

    def objective(members: Population) -> Floats:
        sets = list(map(tuple, subsets.chosen_items(members).tolist()))
        if new := list(set(sets).difference(known)):
            known.update(zip(new, count_overlaps(residuals, np.array(new))[0], strict=True))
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


_METHODS = {"GA": _genetic, "PSO": _swarm}
