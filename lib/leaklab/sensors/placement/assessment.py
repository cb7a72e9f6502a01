"""What `locate` would make of a layout, on random days of the linearised network."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from leaklab._arrays import Floats
from leaklab.network.sensitivity import Linearisation
from leaklab.parallel.mapping import progress
from leaklab.sensors.operation import ALARM_LOG10_ODDS, Operation
from leaklab.sensors.placement.changes import PERIODS
from leaklab.sensors.placement.problem import PlacementProblem, distances_between
from leaklab.sensors.placement.risks import FLOW_RANGE

# Of a leak's signal, what `locate` loses where tanks set the pressures, since it must infer their
# levels and the pumps' hours, or where no quiet night tells a leak from demand. Fitted to its runs.
_LOST = 0.5
_STEADY = 0.05  # the swing of demand in a day, over its mean, below which there is no night
_PROBES = 50  # junctions
_TRIALS, _MOST_CANDIDATES = 6000, 1200
_CHUNK = 1000  # trials


@dataclass(frozen=True, eq=False)
class Assessment:
    """For a leak at each junction (columns), with the meters and 1, 2, ... sensors (rows)."""

    distances: Floats  # m along the pipes from the leak to the best guess
    signals: Floats  # the leak's effect, in standard deviations of all other changes


def assess(problem: PlacementProblem, whitened: Floats, rng: Generator) -> Assessment:
    """`whitened` holds the signatures of `Changes.whitened`, for a leak at every junction.

    Unlike the search, this does not know the leak's size, and places it only after an alarm.
    """
    size, n_meters = problem.network.n_junctions, len(problem.meters)
    whitened = whitened * _usable_share(problem.operation)
    ends = PERIODS * (n_meters + 1 + np.arange(problem.n_sensors))
    norms = np.cumsum(whitened**2, axis=0)[ends - 1]
    least, most = np.divide(problem.operation.leak_range, problem.leak_flow)
    candidates = np.sort(rng.permutation(size)[:_MOST_CANDIDATES])
    apart = distances_between(problem.network, candidates, np.arange(size))
    between, known = apart[:, candidates], whitened[:, candidates]
    draws = int(np.clip(_TRIALS // size, 2, 200))
    trials = np.repeat(np.arange(size), draws)
    totals = np.zeros((problem.n_sensors, size))
    for leaks in progress(np.split(trials, range(_CHUNK, len(trials), _CHUNK)), "assessing"):
        changes = rng.uniform(*FLOW_RANGE, (len(leaks), 1)) * whitened[:, leaks].T
        changes += rng.standard_normal(changes.shape)
        matches = np.zeros((len(leaks), len(candidates)))
        for sensor, rows in enumerate(map(slice, np.r_[0, ends[:-1]], ends)):
            matches += changes[:, rows] @ known[rows]
            risks = _beliefs(matches, norms[sensor, candidates], least, most) @ between
            guesses = risks.round(3).argmin(axis=1)  # round-off must not break ties
            totals[sensor] += np.bincount(leaks, apart[guesses, leaks], size)
    return Assessment(totals / draws, np.sqrt(norms))


def _usable_share(operation: Operation) -> float:
    """How much of a leak's signal `locate` can use."""
    network, size = operation.network, operation.network.n_junctions
    demands = [state.outflows[:size].sum() for state in operation.first_day(24)]
    if np.ptp(demands) <= _STEADY * operation.mean_demand:
        return 1 - _LOST
    probes, by_tanks = np.arange(0, size, size // _PROBES + 1), []
    for state in operation.first_day(PERIODS):
        response = Linearisation(network, state, operation.typical_leak / 2).response(probes)
        by_tanks.append(response.held_head[:, network.node_kinds == "tank"].sum(axis=1))
    return 1 - _LOST * float(np.clip(by_tanks, 0, 1).mean())


def _beliefs(matches: Floats, norms: Floats, least: float, most: float) -> Floats:
    """(trials, leaks): the chance of each place, and equal chances where no alarm is raised.

    As in `locate`, the flow's prior is flat in its logarithm; the integral is Laplace's.
    """
    norms = np.maximum(norms, 1e-12)
    flows = np.clip(matches / norms, least, most)
    evidence = flows * (matches - flows * (norms / 2))
    peaks = evidence.max(axis=1, keepdims=True)
    weights = np.exp(np.maximum(evidence - peaks, -40))  # numbers near zero are slow
    weights *= np.minimum(np.sqrt(2 * np.pi / norms) / np.log(most / least) / flows, 1)
    log10_odds = peaks / np.log(10) + np.log10(weights.mean(axis=1, keepdims=True))
    weights[log10_odds[:, 0] <= ALARM_LOG10_ODDS] = 1
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))
