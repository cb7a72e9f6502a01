"""The searches that the notebook compares: the paper's two, our swarm, and random search."""

import time
from collections.abc import Mapping
from functools import partial
from itertools import islice
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.random import Generator

from leaklab._arrays import Floats
from leaklab.parallel import parallel_map
from leaklab.search import Objective, SearchResult
from leaklab.search.result import Population, Tracker
from leaklab.sensors.signature import LeakResiduals, PlacementSearch, SignaturePlacement
from leaklab.sensors.signature.stochastic import METHODS, remembering_objective, restart

GA, PSO, OUR_PSO, RANDOM = "GA", "PSO", "our PSO", "random search"

# The defaults of the toolbox that the paper cites, S. Chen's "Another Particle Swarm Toolbox".
_OWN_PULL, _SWARM_PULL = 0.5, 1.25
_FIRST_INERTIA, _LAST_INERTIA = 0.9, 0.5

_MOST_BATCHES = 6  # of one case's runs

Key = TypeVar("Key")
Settings = Mapping[str, int]  # population, generations and restarts


class SearchCase(NamedTuple):
    """One search, to be run once or more."""

    leaks: LeakResiduals
    n_sensors: int
    method: str
    settings: Settings


class SearchRuns(NamedTuple):
    """The independent runs of one case."""

    searches: list[PlacementSearch]
    seconds: float  # of one run, on average

    @property
    def placements(self) -> list[SignaturePlacement]:
        return [search.placement for search in self.searches]

    @property
    def overlaps(self) -> Floats:
        return np.array([placement.overlaps for placement in self.placements])

    def reaching(self, optimum: float) -> int:
        """How many runs end with so few overlaps."""
        return int((self.overlaps <= optimum).sum())

    @property
    def evaluations(self) -> int:
        """Of one run, on average."""
        return round(np.mean([search.evaluation_history[-1] for search in self.searches]))


def penalised_swarm(
    objective: Objective, members: Population, generations: int, rng: Generator
) -> SearchResult:
    """The paper's binary swarm, in which a wrong number of sensors costs more than any overlaps.

    Each bit is redrawn by itself, as one with the logistic of its velocity. The first members
    are all valid, so a penalised particle never becomes a best position, whatever the penalty's
    size. It is neither scored nor counted as an evaluation.
    """
    n_sensors = np.count_nonzero(members) // len(members)
    tracker = Tracker(objective)
    own_best, own_values = members.astype(np.float32), tracker.score(members)
    tracker.end_iteration()
    positions, velocities = members, np.zeros_like(own_best)
    for inertia in np.linspace(_FIRST_INERTIA, _LAST_INERTIA, generations, dtype=np.float32):
        velocities *= inertia
        velocities += _OWN_PULL * own_best + _SWARM_PULL * own_best[own_values.argmin()]
        velocities -= np.float32(_OWN_PULL + _SWARM_PULL) * positions
        positions = rng.random(members.shape, np.float32) * (1 + np.exp(-velocities)) < 1
        valid = np.flatnonzero(positions.sum(axis=1) == n_sensors)
        if valid.size:
            values = tracker.score(positions[valid])
            better = values < own_values[valid]
            own_best[valid[better]] = positions[valid[better]]
            own_values[valid[better]] = values[better]
        tracker.end_iteration()
    return tracker.result()


def at_cost(evaluations: int, settings: Settings | None = None) -> Settings:
    """Settings for about so many evaluations: a swarm's, cut to fit, or else a random search's."""
    if settings is None:
        return {"population": evaluations, "generations": 0, "restarts": 1}
    sweeps = max(1, round(evaluations / settings["population"]))
    per_restart = min(sweeps, settings["generations"] + 1)
    return {**settings, "generations": per_restart - 1, "restarts": round(sweeps / per_restart)}


def valid_moves(runs: SearchRuns, settings: Settings) -> float:
    """The share of the penalised swarm's moves that end with the right number of sensors."""
    starts = settings["population"] * settings["restarts"]
    return (runs.evaluations - starts) / max(1, starts * settings["generations"])


def repeat(
    cases: Mapping[Key, SearchCase], runs: int, rng: Generator, label: str
) -> dict[Key, SearchRuns]:
    """Run each case `runs` times, on all cores, each time with a generator of its own."""
    batches = min(runs, _MOST_BATCHES)
    tasks = []
    for case in cases.values():
        streams = rng.spawn(runs)
        tasks += [(case, streams[first::batches]) for first in range(batches)]
    outcomes = iter(parallel_map(_run_batch, tasks, label))
    merged = {}
    for key in cases:
        parts = list(islice(outcomes, batches))
        searches = [search for part in parts for search in part.searches]
        merged[key] = SearchRuns(searches, sum(part.seconds for part in parts) / batches)
    return merged


def _run_batch(task: tuple[SearchCase, list[Generator]]) -> SearchRuns:
    """The runs share their counts, which changes no outcome. So only the first is timed."""
    (leaks, n_sensors, method, settings), (first, *others) = task
    search = partial(_SEARCHES[method], remembering_objective(leaks))

    def run(rng: Generator) -> PlacementSearch:
        return restart(search, leaks, n_sensors, rng, **settings)

    start = time.perf_counter()
    found = run(first)
    seconds = time.perf_counter() - start
    return SearchRuns([found, *map(run, others)], seconds)


# A GA without generations keeps the best of its first members, which are random.
_SEARCHES = {
    GA: METHODS["GA"],
    PSO: penalised_swarm,
    OUR_PSO: METHODS["PSO"],
    RANDOM: METHODS["GA"],
}
