"""The default criterion: the expected distance from a leak to the best guess of its place."""

import numba
import numpy as np
from numpy.random import Generator
from scipy.linalg import solve_triangular

from leaklab._arrays import Floats, Integers
from leaklab.parallel.mapping import progress
from leaklab.sensors.placement.assessment import FLOW_PRECISION, FLOW_RANGE, probabilities
from leaklab.sensors.placement.changes import PERIODS, Changes
from leaklab.sensors.placement.problem import Problem, distances_between

_SCREENS = ((48, 128), (192, 24))  # leaks that are tried, and sites that are kept
_HEAT, _FINALISTS = 1 / 4, 6  # the share of the trials that all of those get, and who gets the rest
_PAIRS, _TRIALS = 800_000, (1000, 4000)  # trials × leaks, and the limits of the trials
_MOST_GUESSES = 200
_MOST_MOVES = 20
_RESTART_WORK, _MOST_RESTARTS = 1000, 3  # the first in leaks × sensors


def place_by_distance(problem: Problem, rng: Generator) -> list[int]:
    """Add the best site until there are enough, then move single sensors while that helps.

    A small network affords further starts, from random layouts.
    """
    leaks = problem.sample_leaks(rng)
    apart = distances_between(problem.network, leaks, leaks)
    search = SiteSearch(problem.changes(problem.sites, leaks), apart, problem.n_sensors, rng)
    fixed, movable = problem.n_installed, problem.n_sensors - problem.n_installed
    starts = [list(range(fixed))]
    for _ in progress(range(movable), "adding sensors"):
        starts[0].append(search.best_addition(starts[0]))
    for _ in range(min(_RESTART_WORK // (len(leaks) * movable), movable - 1, _MOST_RESTARTS)):
        sites = rng.permutation(np.arange(fixed, len(problem.sites)))[:movable]
        starts.append([*range(fixed), *sites.tolist()])
    layouts = [_settle(search, start, fixed) for start in starts]
    return layouts[_best(np.array([search.score(layout) for layout in layouts]), 1)[0]]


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
        self._to_guesses = apart[:, rng.permutation(len(apart))[:_MOST_GUESSES]].astype(np.float32)
        # All sites meet the same random days, so that chance cancels in their comparison.
        trials = int(np.clip(_PAIRS // len(apart), *_TRIALS))
        self._leaks = np.resize(rng.permutation(len(apart)), trials)
        self._flows = rng.uniform(*FLOW_RANGE, (trials, 1))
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
                rough = _confusion(extra, products, norms, slacks, few, self._apart)
                left = left[_best(rough, kept)]
        if len(left) > _FINALISTS:
            left = left[_best(self._expected_distances(seen, added[left], _HEAT), _FINALISTS)]
        left = np.r_[np.flatnonzero(sites == incumbent), left[sites[left] != incumbent]]
        return int(sites[left[_best(self._expected_distances(seen, added[left]), 1)[0]]])

    def score(self, layout: list[int]) -> float:
        """The criterion in m."""
        whitened = self._changes.whitened(layout)
        return float(self._expected_distances(whitened[:-PERIODS], whitened[None, -PERIODS:])[0])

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

    def _expected_distances(self, seen: Floats, added: Floats, share: float = 1.0) -> Floats:
        """The criterion in m, with each of `added` below the whitened signatures `seen`."""
        trials = slice(int(share * len(self._leaks)))
        leaks, flows, errors = self._leaks[trials], self._flows[trials], self._errors[trials]
        old, new = errors[:, : len(seen)], errors[:, len(seen) : len(seen) + PERIODS]
        matches, norms = (flows * seen[:, leaks].T + old) @ seen, (seen**2).sum(axis=0)
        scores = np.empty(len(added))
        for site, extra in enumerate(added):
            more = (flows * extra[:, leaks].T + new) @ extra
            more += matches
            chances = probabilities(more, norms + (extra**2).sum(axis=0), np.float32)
            scores[site] = (chances @ self._to_guesses).min(axis=1).mean(dtype=float)
        return scores


def _best(scores: Floats, count: int) -> Integers:
    """The positions of the lowest. Twin sites tie, and the last bit must not choose among them."""
    return np.sort(np.argsort(np.log(scores + 1e-3).round(4), kind="stable")[:count])


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def _confusion(
    added: Floats, products: Floats, norms: Floats, slacks: Floats, leaks: Integers, apart: Floats
) -> Floats:
    """A quick stand-in for the criterion: how far `leaks` are from those that look like them."""
    scores = np.zeros(len(added))
    product = np.empty(len(apart))
    for site in range(len(added)):
        extra, norm, slack = added[site], norms[site], slacks[site]
        for row, leak in enumerate(leaks):
            for other in range(len(norm)):
                product[other] = products[row, other]
            for period in range(len(extra)):
                own, others = extra[period, leak], extra[period]
                for other in range(len(norm)):
                    product[other] += own * others[other]
            own_norm, away = norm[leak], apart[leak]
            weights = total = 0.0
            for other in range(len(norm)):
                excess = product[other] - norm[other]
                # The squared gap between two signatures, less what another flow would explain.
                gap = own_norm - product[other] - excess - slack[other] * excess * excess
                # Near exp(-gap / 4), with a heavier tail, and several times cheaper.
                weight = 1 / (1 + max(gap, 0.0) / 16)
                weight *= weight
                weight *= weight
                weights += weight
                total += weight * away[other]
            scores[site] += total / weights / len(leaks)
    return scores
