"""Particle swarm optimisation with a falling inertia weight. The way of moving is passed in."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from leaklab.arrays import Floats
from leaklab.errors import InputError, require_count
from leaklab.search.core import Objective, Population, SearchLog, SearchResult, StopRule

# (positions, velocities, rng) -> the next positions
Move = Callable[[Population, Floats, Generator], Population]


def particle_swarm(
    objective: Objective,
    positions: Population,
    rng: Generator,
    *,
    move: Move,
    iterations: int,
    max_speed: ArrayLike,
    inertia: tuple[float, float] = (0.9, 0.4),
    attraction: tuple[float, float] = (2.0, 2.0),
    stop: StopRule | None = None,
) -> SearchResult:
    """Minimise a function with a swarm of particles.

    Parameters
    ----------
    objective : Objective
        Scores all positions at once.
    positions : array of shape (particles, dimensions)
        Where the particles start, at rest.
    rng : numpy.random.Generator
    move : callable
        `move_within` for real numbers, or `subsets.move_subsets` for bit strings.
    iterations : int
    max_speed : float or array
        One limit, or one for each dimension.
    inertia : (float, float)
        Falls linearly from the first value to the second.
    attraction : (float, float)
        The weights of a particle's own best position and of the swarm's.
    stop : callable, optional
        Given the best value after each iteration so far, says whether to stop early.

    Returns
    -------
    SearchResult

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> particle_swarm(
    ...     lambda x: ((x - 2) ** 2).sum(axis=1), rng.uniform(-5, 5, (20, 3)), rng,
    ...     move=move_within(-5, 5), iterations=200, max_speed=1,
    ... ).best.round(3)
    array([2., 2., 2.])
    """
    require_count("iterations", iterations, least=0)
    positions = np.asarray(positions)
    if positions.ndim != 2 or not len(positions):
        raise InputError(f"The positions must be a table, but have the shape {positions.shape}.")
    limit = np.asarray(max_speed, dtype=float)
    log = SearchLog(objective)
    own_best, own_values = positions.astype(float), log.score(positions)
    log.end_iteration()
    velocities = np.zeros(positions.shape)
    for weight in np.linspace(*inertia, iterations):
        if stop is not None and stop(log.history):
            break
        velocities *= weight
        swarm_best = own_best[own_values.argmin()]
        for coefficient, target in zip(attraction, (own_best, swarm_best), strict=True):
            velocities += coefficient * rng.random(positions.shape) * (target - positions)
        np.clip(velocities, -limit, limit, out=velocities)
        positions = move(positions, velocities, rng)
        values = log.score(positions)
        improved = values < own_values
        own_best[improved], own_values[improved] = positions[improved], values[improved]
        log.end_iteration()
    return log.result()


def move_within(lower: ArrayLike, upper: ArrayLike) -> Move:
    """Add the velocity to the position, and stop at the bounds."""

    def move(positions: Population, velocities: Floats, _: Generator) -> Population:
        return np.clip(positions + velocities, np.asarray(lower), np.asarray(upper))

    return move
