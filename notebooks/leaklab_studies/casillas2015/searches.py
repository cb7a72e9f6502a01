"""Repeated runs of Algorithm 1: with the paper's GA and PSO, our PSO, and random search.

The paper's PSO, which penalises a wrong number of sensors, is here. The GA and our PSO are in
`leaklab.sensors.signature.placement`.
"""

import time
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
from numpy.random import Generator

from leaklab.arrays import Floats
from leaklab.network import Network
from leaklab.parallel import parallel_map
from leaklab.search import Objective, SearchResult
from leaklab.search.core import Population, SearchLog
from leaklab.sensors.signature import (
    LeakResiduals,
    PlacementSearch,
    SignaturePlacement,
)
from leaklab.sensors.signature.placement import (
    cached_objective,
    run_genetic_algorithm,
    run_particle_swarm,
    search_with_restarts,
)
from leaklab_studies.casillas2015.parameters import Deviations, Settings

GA, PSO, OUR_PSO, RANDOM = "GA", "PSO", "our PSO", "random search"

# The defaults of the toolbox that the paper cites, S. Chen's "Another Particle Swarm Toolbox".
_COGNITIVE, _SOCIAL = 0.5, 1.25  # attraction to a particle's own best, and to the swarm's
_FIRST_INERTIA, _LAST_INERTIA = 0.9, 0.5

_MOST_BATCHES = 6  # parallel tasks for the runs of one case

Key = TypeVar("Key")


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
        """How many runs end with at most `optimum` overlaps."""
        return int((self.overlaps <= optimum).sum())

    @property
    def evaluations(self) -> int:
        """Of one run, on average."""
        return round(np.mean([search.evaluation_history[-1] for search in self.searches]))


RunsByCase = dict[tuple[int, str], SearchRuns]  # by the number of sensors and the method


class SolvedProblem(NamedTuple):
    """A problem whose exact optimum is known, and the searches' runs on its network."""

    role: str  # "small" or "large"
    network: Network
    deviations: Deviations
    leaks: LeakResiduals
    found: RunsByCase
    best: SignaturePlacement


class OptimalRuns(NamedTuple):
    """How many runs reach the exact optimum, for one network and number of sensors."""

    network: str
    runs: int
    search: int
    random: int  # at equal cost
    shortfall: str = ""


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
    """The runs share a cache of scores, which changes no outcome, so only the first is timed."""
    (leaks, n_sensors, method, settings), (first, *others) = task
    searches = {
        GA: run_genetic_algorithm,
        PSO: penalised_swarm,
        OUR_PSO: run_particle_swarm,
        RANDOM: run_genetic_algorithm,  # with no generations, it keeps the best random member
    }
    search = partial(searches[method], cached_objective(leaks))

    def run(rng: Generator) -> PlacementSearch:
        return search_with_restarts(search, leaks, n_sensors, rng, **settings)

    start = time.perf_counter()
    found = run(first)
    seconds = time.perf_counter() - start
    return SearchRuns([found, *map(run, others)], seconds)


def penalised_swarm(
    objective: Objective, members: Population, generations: int, rng: Generator
) -> SearchResult:
    """The paper's binary swarm, in which a wrong number of sensors costs more than any overlaps.

    Each bit is redrawn by itself: it is 1 with a probability that is the logistic function of its
    velocity. The first members are all valid, so a penalised particle never becomes a best
    position, whatever the penalty's size. It is neither scored nor counted as an evaluation.
    """
    n_sensors = np.count_nonzero(members) // len(members)
    log = SearchLog(objective)
    own_best, own_values = members.astype(np.float32), log.score(members)
    log.end_iteration()
    positions, velocities = members, np.zeros_like(own_best)
    for inertia in np.linspace(_FIRST_INERTIA, _LAST_INERTIA, generations, dtype=np.float32):
        velocities *= inertia
        velocities += _COGNITIVE * own_best + _SOCIAL * own_best[own_values.argmin()]
        velocities -= np.float32(_COGNITIVE + _SOCIAL) * positions
        positions = rng.random(members.shape, np.float32) * (1 + np.exp(-velocities)) < 1
        valid = np.flatnonzero(positions.sum(axis=1) == n_sensors)
        if valid.size:
            values = log.score(positions[valid])
            better = values < own_values[valid]
            own_best[valid[better]] = positions[valid[better]]
            own_values[valid[better]] = values[better]
        log.end_iteration()
    return log.result()


def at_cost(evaluations: int, settings: Settings | None = None) -> Settings:
    """Settings that cost about `evaluations`: a swarm's, cut to fit, or else a random search's."""
    if settings is None:
        return {"population": evaluations, "generations": 0, "restarts": 1}
    sweeps = max(1, round(evaluations / settings["population"]))
    per_restart = min(sweeps, settings["generations"] + 1)
    return {**settings, "generations": per_restart - 1, "restarts": round(sweeps / per_restart)}


def against_random(
    problems: Sequence[SolvedProblem], rng: Generator
) -> tuple[dict[str, list[OptimalRuns]], pd.DataFrame]:
    """How often the GA and the PSO reach each optimum, and a random search at the cost of each."""
    hits: dict[str, list[OptimalRuns]] = {GA: [], PSO: []}
    rows = []
    for role, network, deviations, leaks, found, best in problems:
        n = len(best.sensors)
        name = deviations.name if deviations.own else network.name
        costs = {method: at_cost(found[n, method].evaluations) for method in hits}
        cases = {method: SearchCase(leaks, n, RANDOM, cost) for method, cost in costs.items()}
        runs = len(found[n, GA].searches)
        for method, control in repeat(cases, runs, rng, "Controls").items():
            ours, random = (each.reaching(best.overlaps) for each in (found[n, method], control))
            shortfall = deviations.shortfall(f"{role}_{method.lower()}")
            hits[method].append(OptimalRuns(name, runs, ours, random, shortfall))
            rows.append((network.name, n, method, control.evaluations, runs, ours, random))
    counts = ["evaluations", "runs", "optimal", "optimal at random"]
    return hits, pd.DataFrame(rows, columns=["network", "sensors", "method", *counts])


def penalised_moves(swarms: Sequence[tuple[RunsByCase, Settings]]) -> str:
    """A sentence on the share of moves that end with a wrong number of sensors, in every case."""
    valid_shares = []
    for found, settings in swarms:
        starts = settings["population"] * settings["restarts"]
        moves = max(1, starts * settings["generations"])
        for (_, method), runs in found.items():
            if method == PSO:
                valid_shares.append((runs.evaluations - starts) / moves)
    penalised = np.ceil(100 * (1 - max(valid_shares))) - 1
    return f"Over {penalised:g} % of the swarm's moves are penalised."


def mean_histories(found: Mapping[tuple[str, str, str, int], SearchRuns]) -> pd.DataFrame:
    """Figure 2, from the runs by role, network, method and population."""
    rows = []
    for case, runs in found.items():
        mean = np.mean([search.history for search in runs.searches], axis=0).round(2)
        rows += [(*case, *point) for point in enumerate(mean)]
    columns = ["role", "network", "method", "population", "generation", "overlaps"]
    return pd.DataFrame(rows, columns=columns)


def spread_table(found: RunsByCase) -> pd.DataFrame:
    """The mean and the range of the runs' overlaps, for each case."""
    rows = [
        (*case, runs.evaluations, runs.overlaps.mean(), runs.overlaps.min(), runs.overlaps.max())
        for case, runs in found.items()
    ]
    columns = ["sensors", "method", "evaluations", "mean", "fewest", "most"]
    return pd.DataFrame(rows, columns=columns).round(1)


def optimal_table(ways: Mapping[str, SearchRuns], best: SignaturePlacement) -> pd.DataFrame:
    """How many runs of each way to search reach the optimum, `best`."""
    rows = []
    for way, runs in ways.items():
        optimal, mean = runs.reaching(best.overlaps), runs.overlaps.mean().round(1)
        rows.append((way, runs.evaluations, len(runs.searches), optimal, mean))
    return pd.DataFrame(rows, columns=["search", "evaluations", "runs", "optimal", "mean overlaps"])
