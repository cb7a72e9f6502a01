"""What `locate` would make of a layout, on random days of the linearised network.

The default criterion: the expected distance from a leak to the best guess of its place.

The hot loops of the default criterion: how far off a leak would be placed.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import DTypeLike, NDArray
from scipy.linalg import solve_triangular

from leaklab.arrays import Floats, Integers
from leaklab.compiled import entry
from leaklab.parallel.mapping import progress, worker_count
from leaklab_field.estimation.model import ALARM_LOG10_ODDS, ExtendedPeriod
from leaklab_field.estimation.sensitivity import Linearisation
from leaklab_field.place.covariance import PERIODS, Changes
from leaklab_field.place.problem import PlacementProblem, distances_between

FLOW_RANGE = (0.5, 1.5)  # of a leak's flow, over the one planned for
FLOW_PRECISION = 12.0  # one over the variance of that
_CACHE_BYTES = 200_000  # of distances; beyond this, one product of matrices is faster
_NEGLIGIBLE = 16.0  # in log-evidence; a leak so much less likely is lost in single precision

# Their sums may be reordered, since scores are rounded before they are compared.
_kernel = partial(entry, fastmath=True)


class Trials(NamedTuple):
    """Random days with a leak, as the sensors placed so far see them."""

    leaks: Integers  # (trials,)
    flows: Floats  # (trials,), over the flow planned for
    matches: Floats  # (trials, leaks): the day's change times each leak's whitened signature
    norms: Floats  # (leaks,): those signatures' squared lengths
    errors: Floats  # (trials, periods): what a further sensor would meet

    def part(self, rows: slice) -> "Trials":
        """Some of the days."""
        return Trials(
            self.leaks[rows], self.flows[rows], self.matches[rows], self.norms, self.errors[rows]
        )


def total_risk(trials: Trials, extra: Floats, to_guesses: NDArray[np.float32]) -> float:
    """The expected distance from the leak to the best guess, in m, summed over the trials.

    `extra` (periods, leaks) is what a further sensor adds to the signatures.
    """
    if to_guesses.nbytes <= _CACHE_BYTES:
        return _risk_of_likely_leaks(trials, extra, to_guesses)
    matches = (trials.flows[:, None] * extra[:, trials.leaks].T + trials.errors) @ extra
    matches += trials.matches
    chances = probabilities(matches, trials.norms + (extra**2).sum(axis=0), np.float32)
    return float((chances @ to_guesses).min(axis=1).sum(dtype=float))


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


@_kernel
def _risk_of_likely_leaks(trials: Trials, extra: Floats, to_guesses: NDArray[np.float32]) -> float:
    """With the weights of `probabilities`, for only the few leaks that matter."""
    n_leaks, n_guesses = to_guesses.shape
    matches, scales, offsets = trials.matches, np.empty(n_leaks), np.empty(n_leaks)
    for leak in range(n_leaks):
        precision = trials.norms[leak] + FLOW_PRECISION
        for period in range(PERIODS):
            precision += extra[period, leak] * extra[period, leak]
        scales[leak], offsets[leak] = 0.5 / precision, 0.5 * np.log(precision)

    change, evidence = np.empty(PERIODS), np.empty(n_leaks)
    likely, weights = np.zeros(n_leaks + 4, np.uint64), np.empty(n_leaks + 4, np.float32)
    risks = np.empty(n_guesses, np.float32)
    risk_bits = risks.view(np.int32)
    total = 0.0
    for trial, true_leak in enumerate(trials.leaks):
        for period in range(PERIODS):
            change[period] = trials.flows[trial] * extra[period, true_leak]
            change[period] += trials.errors[trial, period]
        for leak in range(n_leaks):
            match = matches[trial, leak] + FLOW_PRECISION
            for period in range(PERIODS):
                match += change[period] * extra[period, leak]
            match = max(match, 0.0)
            evidence[leak] = match * match * scales[leak] - offsets[leak]

        # The likeliest leak has at least the true one's evidence, so this drops none that counts.
        top, count = evidence[true_leak], 0
        for leak in range(n_leaks):
            likely[np.uint64(count)] = leak
            count += evidence[leak] > top - _NEGLIGIBLE
        for slot in range(count):
            top = max(top, evidence[likely[slot]])
        mass = 0.0
        for slot in range(count):
            weights[slot] = np.exp(np.float32(evidence[likely[slot]] - top))
            mass += weights[slot]
        for slot in range(count, count + 4):
            weights[slot] = 0

        risks[:] = 0
        for slot in range(0, count, 4):  # four leaks to a pass, which loads and stores less
            a, b, c, d = likely[slot], likely[slot + 1], likely[slot + 2], likely[slot + 3]
            wa, wb, wc, wd = weights[slot], weights[slot + 1], weights[slot + 2], weights[slot + 3]
            for guess in range(n_guesses):
                risks[guess] += (
                    wa * to_guesses[a, guess]
                    + wb * to_guesses[b, guess]
                    + wc * to_guesses[c, guess]
                    + wd * to_guesses[d, guess]
                )
        # Positive floats sort as their bits do, and only a minimum of integers is vectorised.
        least = risk_bits[0]
        for guess in range(n_guesses):
            least = min(least, risk_bits[guess])
        total += float(np.int32(least).view(np.float32)) / mass
    return total


@_kernel
def confusion(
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


def _usable_share(operation: ExtendedPeriod) -> float:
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
