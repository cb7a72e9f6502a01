"""The default criterion: the expected distance from a leak to the best guess of its place."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.random import Generator
from scipy.linalg import solve_triangular

from leaklab._arrays import Floats, Integers
from leaklab.parallel.mapping import progress, worker_count
from leaklab.sensors.placement.changes import PERIODS, Changes
from leaklab.sensors.placement.problem import PlacementProblem, distances_between
from leaklab.sensors.placement.risks import (
    FLOW_PRECISION,
    FLOW_RANGE,
    Trials,
    confusion,
    total_risk,
)

_SCREENS = ((48, 128), (192, 24))  # leaks that are tried, and sites that are kept
_HEAT, _FINALISTS = 1 / 4, 6  # the share of the trials that all of those get, and who gets the rest
_PAIRS, _LEAST_TRIALS, _MOST_TRIALS = 800_000, 1000, 4000  # the first in trials × leaks
_MOST_GUESSES = 200
_MOST_MOVES = 20
_RESTART_WORK, _MOST_RESTARTS = 1000, 3  # the first in leaks × sensors


def place_by_distance(problem: PlacementProblem, rng: Generator) -> list[int]:
    """Add the best site until there are enough, then move single sensors while that helps.

    A small network affords further starts, from random layouts.
    """
    leaks = problem.sample_leaks(rng)
    apart = distances_between(problem.network, leaks, leaks)
    n_meters, changes = len(problem.meters), problem.changes(problem.sites, leaks)
    search = SiteSearch(changes, apart, n_meters + problem.n_sensors, rng)
    fixed, movable = n_meters + problem.n_installed, problem.n_sensors - problem.n_installed
    starts = [list(range(fixed))]
    for _ in progress(range(movable), "adding sensors"):
        starts[0].append(search.best_addition(starts[0]))
    for _ in range(min(_RESTART_WORK // (len(leaks) * movable), movable - 1, _MOST_RESTARTS)):
        sites = rng.permutation(np.arange(fixed, n_meters + len(problem.sites)))[:movable]
        starts.append([*range(fixed), *sites.tolist()])
    layouts = [_settle(search, start, fixed) for start in starts]
    best = layouts[_best(np.array([search.score(layout) for layout in layouts]), 1)[0]]
    return [position - n_meters for position in best[n_meters:]]


def _settle(search: "SiteSearch", start: list[int], fixed: int) -> list[int]:
    """Move each new sensor in turn to its best site, until all stay or the work is spent."""
    layout, movable, unmoved = list(start), len(start) - fixed, 0
    for _ in progress(range(min(3 * movable, _MOST_MOVES)), "moving sensors"):
        if unmoved == movable:
            break
        old = layout.pop(fixed)
        layout.append(search.best_addition(layout, incumbent=old))
        unmoved = unmoved + 1 if layout[-1] == old else 1
    return layout


class SiteSearch:
    """Finds the site that best completes a layout, for leaks that lie `apart` m from each other."""

    def __init__(self, changes: Changes, apart: Floats, n_sensors: int, rng: Generator) -> None:
        self._changes, self._apart, self._rng = changes, np.ascontiguousarray(apart), rng
        guesses = rng.permutation(len(apart))[:_MOST_GUESSES]
        self._to_guesses = np.ascontiguousarray(apart[:, guesses], np.float32)
        # All sites meet the same random days, so that chance cancels in their comparison.
        trials = int(np.clip(_PAIRS // len(apart), _LEAST_TRIALS, _MOST_TRIALS))
        self._leaks = np.resize(rng.permutation(len(apart)), trials)
        self._flows = rng.uniform(*FLOW_RANGE, trials)
        self._errors = rng.standard_normal((trials, n_sensors * PERIODS))

    def best_addition(self, layout: list[int], incumbent: int | None = None) -> int:
        """Sites drop out in rounds, each slower and surer than the last."""
        sites = np.setdiff1d(np.arange(len(self._changes.covariance)), layout)
        seen, added = self._changes.whitened(layout), self.news(layout, sites)
        left = np.arange(len(sites))
        for count, kept in _SCREENS:
            if len(left) > kept:
                few = self._rng.permutation(len(self._apart))[:count]
                extra, products = added[left], seen[:, few].T @ seen
                norms = (seen**2).sum(axis=0) + np.einsum("spl,spl->sl", extra, extra)
                slacks = 1 / (FLOW_PRECISION + norms)
                rough = confusion(extra, products, norms, slacks, few, self._apart)
                left = left[_best(rough, kept)]
        trials = self._trials(seen)
        first_trials = int(_HEAT * len(self._leaks)) if len(left) > _FINALISTS else 0
        heat, rest = trials.part(slice(first_trials)), trials.part(slice(first_trials, None))
        totals = np.full(len(sites), np.nan)
        if first_trials:
            totals[left] = self._total_risks(heat, added[left])
            left = left[_best(totals[left] / first_trials, _FINALISTS)]
        left = np.r_[np.flatnonzero(sites == incumbent), left[sites[left] != incumbent]]
        untried = left[np.isnan(totals[left])]
        totals[untried] = self._total_risks(heat, added[untried])
        scores = (totals[left] + self._total_risks(rest, added[left])) / len(self._leaks)
        return int(sites[left[_best(scores, 1)[0]]])

    def score(self, layout: list[int]) -> float:
        """The criterion in m."""
        whitened = self._changes.whitened(layout)
        seen, last = whitened[:-PERIODS], whitened[None, -PERIODS:]
        return float(self._total_risks(self._trials(seen), last)[0]) / len(self._leaks)

    def news(self, layout: list[int], sites: Integers) -> Floats:
        """(sites, periods, leaks): the part of each signature that `layout` does not predict."""
        covariance = self._changes.covariance
        own, unpredicted = covariance[sites, :, sites], self._changes.signatures[sites]
        if layout:
            across = covariance[layout][:, :, sites].reshape(len(layout) * PERIODS, -1)
            shared = solve_triangular(self._changes.factor(layout), across, lower=True).T
            unpredicted -= (shared @ self._changes.whitened(layout)).reshape(unpredicted.shape)
            shared = shared.reshape(len(sites), PERIODS, -1)
            own -= shared @ shared.transpose(0, 2, 1)
        return np.linalg.inv(np.linalg.cholesky(own)) @ unpredicted

    def _trials(self, seen: Floats) -> Trials:
        """All trials, for sensors with the whitened signatures `seen`."""
        old, new = self._errors[:, : len(seen)], self._errors[:, len(seen) : len(seen) + PERIODS]
        matches = (self._flows[:, None] * seen[:, self._leaks].T + old) @ seen
        norms = (seen**2).sum(axis=0)
        return Trials(self._leaks, self._flows, matches, norms, np.ascontiguousarray(new))

    def _total_risks(self, trials: Trials, added: Floats) -> Floats:
        """The criterion in m, summed over `trials`, with each of `added` as the further sensor."""

        def total(extra: Floats) -> float:
            return total_risk(trials, extra, self._to_guesses)

        with ThreadPoolExecutor(worker_count()) as threads:
            return np.array(list(threads.map(total, np.ascontiguousarray(added))))


def _best(scores: Floats, count: int) -> Integers:
    """The positions of the lowest. Twin sites tie, and the last bit must not choose among them."""
    return np.sort(np.argsort(np.log(scores + 1e-3).round(4), kind="stable")[:count])
