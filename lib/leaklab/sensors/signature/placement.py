"""Sensor placement by fewest overlaps (Casillas et al. 2015, Equations 12 to 17 and Algorithm 1).

Two leaks overlap, and can be confused, if the domains around their signatures touch. This file
counts the overlaps of a placement (Section 3), and then minimises them: exactly (Section 4.1), or
with a genetic algorithm (GA) or particle swarm optimisation (PSO) (Section 4.2).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, combinations, islice
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from leaklab.arrays import Floats, Integers
from leaklab.compiled import compiled, entry
from leaklab.errors import InputError, require_count
from leaklab.parallel.mapping import progress
from leaklab.search import Objective, SearchResult, genetic_algorithm, particle_swarm, subsets
from leaklab.search.core import Population
from leaklab.search.operators import by_rank
from leaklab.sensors.signature.signatures import (
    LEAST_RESIDUAL,
    TOLERANCE,
    LeakResiduals,
    SignaturePlacement,
)

_NO_BOUND = np.iinfo(np.int64).max
_MOST_SETS = 10**9  # for the exhaustive search; more would take hours
_SETS_PER_BATCH = 20_000  # counted in one compiled call, between updates of the progress bar

# The paper leaves these to MATLAB's `ga`, whose defaults they are.
_ELITE_SHARE, _CROSSOVER_RATE, _MUTATION_RATE = 0.05, 0.8, 0.2
# The usual limit in a binary swarm: it keeps each bit's odds within 55 to 1.
_MAX_VELOCITY = 4.0


class OverlapCounts(NamedTuple):
    """The overlaps of each set of sensors under its best projection."""

    totals: Integers  # overlaps, summed over time
    projections: Integers  # a position in the set; of equally good ones, the first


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


def evaluate_placement(residuals: LeakResiduals, sensors: Sequence[str]) -> SignaturePlacement:
    """Count the overlaps of these sensors under their best projection (Equation 16).

    Of projections that overlap equally, the one with the largest mean residual is taken: it divides
    every reading, so noise harms it least.

    Parameters
    ----------
    residuals : LeakResiduals
        From `simulate_leaks`.
    sensors : sequence of str
        At least two junction ids.

    Returns
    -------
    SignaturePlacement
        With the sensors in file order.

    Examples
    --------
    >>> from leaklab.datasets import load_network
    >>> from leaklab.sensors import signature
    >>> residuals = signature.simulate_leaks(load_network("hanoi"), np.arange(2, 9) / 1000)
    >>> evaluate_placement(residuals, ["12", "21"]).overlaps
    5.0
    """
    _check_sensor_count(residuals, len(sensors))
    return _placement_at(residuals, residuals.indices(sensors))


def _placement_at(
    residuals: LeakResiduals, indices: Sequence[int] | Integers
) -> SignaturePlacement:
    chosen, ids = np.sort(indices), residuals.junction_ids
    strengths = np.abs(residuals.values[:, chosen]).mean(axis=(0, 2, 3))
    strongest_first = chosen[np.argsort(-strengths, kind="stable")]
    (total,), (projection,) = count_overlaps(residuals, strongest_first[None])
    return SignaturePlacement(
        sensors=tuple(ids[index] for index in chosen),
        projection=ids[strongest_first[projection]],
        overlaps=float(total / len(residuals.values)),
    )


def count_overlaps(
    residuals: LeakResiduals, sets: Integers, bound: int | None = None
) -> OverlapCounts:
    """Count the overlaps of each row of sensor indices (Equations 15 and 16).

    With a `bound` the count is lazy, as in Section 4.1. A row is abandoned, and reported as
    `_NO_BOUND`, once it reaches the bound or the count of a row before it.
    """
    # Workers get a read-only array, and one type for all spares a second compilation.
    values = np.ascontiguousarray(residuals.values, dtype=float).view()
    values.flags.writeable = False
    sets = np.ascontiguousarray(sets, dtype=np.int64)
    # A tuple's length is part of its type, so the loop over axes is unrolled: twice as fast.
    axes = tuple(range(sets.shape[1] - 1))
    limit = _NO_BOUND if bound is None else bound
    return OverlapCounts(*_count_sets(values, sets, axes, limit, bound is not None))


@entry
def _count_sets(
    values: Floats, sets: Integers, axes: tuple[int, ...], bound: int, lazy: bool
) -> tuple[Integers, Integers]:
    n_times, _, n_sizes, n_leaks = values.shape
    n_sets, n_sensors = sets.shape
    totals = np.full(n_sets, _NO_BOUND)
    projections = np.zeros(n_sets, dtype=np.int64)
    signatures, radii = np.empty((n_sensors - 1, n_leaks)), np.empty(n_leaks)
    inverses, squares = np.empty((n_sizes, n_leaks)), np.empty((n_sizes, n_leaks))
    for row in range(n_sets):
        limit = bound
        for projection in range(n_sensors):
            total = 0
            for time in range(n_times):
                _fill_domains(
                    values[time], sets[row], projection, signatures, radii, inverses, squares
                )
                total += _count_pairs(signatures, radii, axes, limit - total)
                if total >= limit:
                    break
            if total < limit:
                limit = total
                totals[row], projections[row] = total, projection
        if lazy:
            bound = limit
    return totals, projections


@compiled
def _fill_domains(
    values: Floats,
    sensors: Integers,
    projection: int,
    signatures: Floats,
    radii: Floats,
    inverses: Floats,
    squares: Floats,
) -> None:
    """Fill `signatures` and `radii` (Equations 6 to 8), as `leak_signatures` does in NumPy.

    The last two arrays are work space. The loops over leaks are innermost, so that they vectorise.
    """
    n_sizes, n_leaks = inverses.shape
    divisors = values[sensors[projection]]
    for size in range(n_sizes):
        for leak in range(n_leaks):
            divisor = divisors[size, leak]
            inverses[size, leak] = 1 / (divisor if abs(divisor) >= LEAST_RESIDUAL else np.nan)
            squares[size, leak] = 0
    for axis in range(len(signatures)):
        sensor = axis if axis < projection else axis + 1  # the projection sensor has no axis
        residual, signature = values[sensors[sensor]], signatures[axis]
        signature[:] = 0
        for size in range(n_sizes):
            for leak in range(n_leaks):
                signature[leak] += residual[size, leak] * inverses[size, leak]
        for leak in range(n_leaks):
            signature[leak] /= n_sizes
        for size in range(n_sizes):
            for leak in range(n_leaks):
                offset = residual[size, leak] * inverses[size, leak] - signature[leak]
                squares[size, leak] += offset * offset
    radii[:] = 0
    for size in range(n_sizes):
        for leak in range(n_leaks):
            radii[leak] = max(radii[leak], squares[size, leak])
    for leak in range(n_leaks):
        radii[leak] = np.sqrt(radii[leak])


@compiled
def _count_pairs(signatures: Floats, radii: Floats, axes: tuple[int, ...], limit: int) -> int:
    """Count the pairs of domains that overlap (Equations 12 and 13), stopping at `limit`.

    A leak without a signature overlaps every other.
    """
    total = 0
    # The longest rows come first, so that a poor placement reaches the limit soonest.
    for leak in range(len(radii) - 1, 0, -1):
        reach, apart = radii[leak] + TOLERANCE, 0
        for other in range(leak):
            square = 0.0
            for axis in range(len(axes)):
                gap = signatures[axis, other] - signatures[axis, leak]
                square += gap * gap
            touching = reach + radii[other]
            apart += square > touching * touching  # false for NaN
        total += leak - apart
        if total >= limit:
            break
    return total


def place_exhaustively(
    residuals: LeakResiduals, n_sensors: int, installed: Sequence[str] = ()
) -> SignaturePlacement:
    """Find the fewest overlaps exactly (Equation 14), by the semi-exhaustive search of Section 4.1.

    Of equally good placements, the first in file order is returned.

    Parameters
    ----------
    residuals : LeakResiduals
        From `simulate_leaks`.
    n_sensors : int
        At least 2. Over a billion possible placements are refused.
    installed : sequence of str
        Junction ids that must be among the `n_sensors`, as in the paper's 2+1 search.

    Returns
    -------
    SignaturePlacement

    Examples
    --------
    >>> from leaklab.datasets import load_network
    >>> from leaklab.sensors import signature
    >>> residuals = signature.simulate_leaks(load_network("hanoi"), np.arange(2, 9) / 1000)
    >>> place_exhaustively(residuals, 2).sensors
    ('12', '21')
    """
    _check_sensor_count(residuals, n_sensors)
    fixed = residuals.indices(installed)
    n_new = n_sensors - len(fixed)
    if n_new < 0:
        raise InputError(f"{len(fixed)} sensors are installed, which is more than {n_sensors}.")
    free = [index for index in range(len(residuals.junction_ids)) if index not in fixed]
    n_sets = math.comb(len(free), n_new)
    if n_sets > _MOST_SETS:
        raise InputError(
            f"{n_sensors} sensors can be placed in over {_MOST_SETS:,} ways, too many to try. "
            "Place fewer, or use place_stochastically."
        )
    additions = combinations(free, n_new)
    best, bound = np.array(fixed), _NO_BOUND
    for start in progress(range(0, n_sets, _SETS_PER_BATCH), "placements"):
        rows = min(_SETS_PER_BATCH, n_sets - start)
        added = np.fromiter(chain.from_iterable(islice(additions, rows)), dtype=np.int64)
        sets = np.hstack([added.reshape(rows, n_new), np.tile(fixed, (rows, 1))]).astype(np.int64)
        totals = count_overlaps(residuals, sets, bound).totals
        if totals.min() < bound:
            best, bound = sets[totals.argmin()], int(totals.min())
    return _placement_at(residuals, best)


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
    """Search by Algorithm 1 with a GA or a PSO, where trying all placements would take too long.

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
    methods = {"GA": run_genetic_algorithm, "PSO": run_particle_swarm}
    if method not in methods:
        raise InputError(f"method must be GA or PSO, not {method!r}.")
    search = partial(methods[method], cached_objective(residuals))
    return search_with_restarts(
        search, residuals, n_sensors, rng, population, generations, restarts
    )


def search_with_restarts(
    search: Callable[[Population, int, Generator], SearchResult],
    residuals: LeakResiduals,
    n_sensors: int,
    rng: Generator,
    population: int,
    generations: int,
    restarts: int,
) -> PlacementSearch:
    """Algorithm 1, around any `search(first members, generations, rng)`."""
    _check_sensor_count(residuals, n_sensors)
    require_count("population", population, least=2)
    require_count("restarts", restarts)
    runs: list[SearchResult] = []
    for _ in range(restarts):
        members = subsets.random_subsets(population, len(residuals.junction_ids), n_sensors, rng)
        if runs:
            members[0] = runs[-1].best  # so the last run's best is the best of all
        runs.append(search(members, generations, rng))
    return PlacementSearch(
        _placement_at(residuals, np.flatnonzero(runs[-1].best)),
        history=np.concatenate([run.history for run in runs]),
        evaluation_history=np.cumsum([np.diff(run.evaluation_history, prepend=0) for run in runs]),
    )


def cached_objective(residuals: LeakResiduals) -> Objective:
    """Equation 16 as an objective, which counts each placement once and then remembers it."""
    known: dict[tuple[int, ...], int] = {}

    def objective(members: Population) -> Floats:
        sets = list(map(tuple, subsets.chosen_items(members).tolist()))
        new = list(set(sets).difference(known))
        if new:
            known.update(zip(new, count_overlaps(residuals, np.array(new)).totals, strict=True))
        return np.array([known[chosen] for chosen in sets]) / len(residuals.values)

    return objective


def run_genetic_algorithm(
    objective: Objective, members: Population, generations: int, rng: Generator
) -> SearchResult:
    """One run of the GA. Its operators keep the number of sensors (Equation 17)."""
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


def run_particle_swarm(
    objective: Objective, members: Population, generations: int, rng: Generator
) -> SearchResult:
    """One run of a binary PSO. Its moves keep the number of sensors (Equation 17)."""
    move = subsets.move_subsets(int(members[0].sum()))
    return particle_swarm(
        objective, members, rng, move=move, iterations=generations, max_speed=_MAX_VELOCITY
    )


def _check_sensor_count(residuals: LeakResiduals, n_sensors: int) -> None:
    require_count("The number of sensors", n_sensors, least=2)  # a signature is a ratio
    if n_sensors > len(residuals.junction_ids):
        raise InputError(
            f"Cannot place {n_sensors} sensors on a network of "
            f"{len(residuals.junction_ids)} junctions."
        )
