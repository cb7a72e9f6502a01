"""How well a layout locates leaks, on random days of the linearised network."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import DTypeLike

from leaklab._arrays import Floats
from leaklab.network import Network
from leaklab.parallel.mapping import progress
from leaklab.sensors.placement.changes import PERIODS
from leaklab.sensors.placement.problem import distances_between

FLOW_RANGE = (0.5, 1.5)  # of a leak's flow, over the one planned for
FLOW_PRECISION = 12.0  # one over the variance of that
_TRIALS, _MOST_CANDIDATES = 6000, 1200
_CHUNK = 1000  # trials


@dataclass(frozen=True, eq=False)
class Assessment:
    """For a leak at each junction (columns), with the first 1, 2, ... sensors (rows)."""

    distances: Floats  # m along the pipes from the leak to the best guess
    signals: Floats  # the leak's effect, in standard deviations of all other changes


def assess(network: Network, whitened: Floats, rng: Generator) -> Assessment:
    """`whitened` holds the signatures of `Changes.whitened`, for a leak at every junction."""
    size, n_sensors = whitened.shape[1], len(whitened) // PERIODS
    norms = np.cumsum(whitened**2, axis=0)[PERIODS - 1 :: PERIODS]
    candidates = np.sort(rng.permutation(size)[:_MOST_CANDIDATES])
    apart = distances_between(network, candidates, np.arange(size))
    between, known = apart[:, candidates], whitened[:, candidates]
    draws = int(np.clip(_TRIALS // size, 2, 200))
    trials = np.repeat(np.arange(size), draws)
    totals = np.zeros((n_sensors, size))
    for leaks in progress(np.split(trials, range(_CHUNK, len(trials), _CHUNK)), "assessing"):
        changes = rng.uniform(*FLOW_RANGE, (len(leaks), 1)) * whitened[:, leaks].T
        changes += rng.standard_normal(changes.shape)
        matches = np.zeros((len(leaks), len(candidates)))
        for sensor in range(n_sensors):
            rows = slice(sensor * PERIODS, (sensor + 1) * PERIODS)
            matches += changes[:, rows] @ known[rows]
            risks = probabilities(matches, norms[sensor, candidates]) @ between
            guesses = risks.round(3).argmin(axis=1)  # round-off must not break ties
            totals[sensor] += np.bincount(leaks, apart[guesses, leaks], size)
    return Assessment(totals / draws, np.sqrt(norms))


def probabilities(matches: Floats, norms: Floats, dtype: DTypeLike = float) -> Floats:
    """(trials, leaks), from each change's product with each signature, and their squared lengths.

    The flow is integrated out under a Gaussian prior.
    """
    evidence = matches + FLOW_PRECISION
    np.maximum(evidence, 0, out=evidence)  # a leak cannot flow inwards
    evidence *= evidence
    evidence *= 0.5 / (norms + FLOW_PRECISION)
    evidence -= 0.5 * np.log(norms + FLOW_PRECISION)
    evidence -= evidence.max(axis=1, keepdims=True)
    weights = np.exp(np.maximum(evidence, -40, dtype=dtype))  # numbers near zero are slow
    weights /= weights.sum(axis=1, keepdims=True)
    return weights
