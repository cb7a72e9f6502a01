"""The default criterion: the Bayes risk, or expected distance from a leak to the best guess.

It is estimated by Monte Carlo on the linearised network, and minimised by greedy addition and
exchange of sensors. `forecast` then estimates what `locate` would achieve with the layout.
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
from leaklab_field.place.covariance import PERIODS, SignatureModel
from leaklab_field.place.problem import FLOW_RANGE, PlacementProblem, distances_between

FLOW_PRECISION = 12.0  # one over the variance of a flow that is uniform in FLOW_RANGE
# The search. These bound its work.
_SCREENS = ((48, 128), (192, 24))  # for each screening round: leaks tried, and sites kept
_FIRST_ROUND, _FINALISTS = 1 / 4, 6  # the share of the trials for those sites; how many get all
_PAIRS, _LEAST_TRIALS, _MOST_TRIALS = 800_000, 1000, 4000  # budget in trials × leaks; its limits
_MOST_GUESSES = 200  # junctions among which the best guess is chosen
_MOVES_PER_SENSOR, _MOST_MOVES = 3, 20  # exchanges that are tried from one start
_RESTART_WORK, _MOST_RESTARTS = 1000, 3  # budget in leaks × sensors; random starts at most
_CACHE_BYTES = 200_000  # of distances; beyond this, one product of matrices is faster
_NEGLIGIBLE = 16.0  # in log-evidence; a leak so much less likely is lost in single precision
# The forecast. `locate` loses a share of a leak's signal where it must infer tank levels and pump
# hours, or where no quiet night tells a leak from demand. That share was fitted to its runs.
_SIGNAL_LOST = 0.5
_STEADY = 0.05  # the range of demand in a day, over its mean, below which there is no night
_PROBES = 50  # junctions at which the tanks' influence is sampled
_TRIALS, _CHUNK, _MOST_CANDIDATES = 6000, 1000, 1200  # trials in all and at once; junctions
_LEAST_DRAWS, _MOST_DRAWS = 2, 200  # trials for a leak at one junction

# The kernels' sums may be reordered, since scores are rounded before they are compared.
_kernel = partial(entry, fastmath=True)


class SampleDays(NamedTuple):
    """Random days with a leak, as the sensors placed so far see them."""

    leaks: Integers  # (trials,)
    flows: Floats  # (trials,), over the flow planned for
    projections: Floats  # (trials, leaks): the day's change times each leak's whitened signature
    norms: Floats  # (leaks,): those signatures' squared lengths
    errors: Floats  # (trials, periods): what a further sensor would meet

    def part(self, rows: slice) -> "SampleDays":
        """Some of the days."""
        return SampleDays(
            self.leaks[rows],
            self.flows[rows],
            self.projections[rows],
            self.norms,
            self.errors[rows],
        )


def place_by_distance(problem: PlacementProblem, rng: Generator) -> list[int]:
    """Add the best site until there are enough, then move single sensors while that helps.

    A small network affords further starts, from random layouts.
    """
    leaks = problem.sample_leaks(rng)
    apart = distances_between(problem.network, leaks, leaks)
    n_meters, model = len(problem.meters), problem.signature_model(problem.sites, leaks)
    search = SiteSearch(model, apart, n_meters + problem.n_sensors, rng)
    fixed, movable = n_meters + problem.n_installed, problem.n_sensors - problem.n_installed
    starts = [list(range(fixed))]
    for _ in progress(range(movable), "adding sensors"):
        starts[0].append(search.best_addition(starts[0]))
    for _ in range(min(_RESTART_WORK // (len(leaks) * movable), movable - 1, _MOST_RESTARTS)):
        sites = rng.permutation(np.arange(fixed, n_meters + len(problem.sites)))[:movable]
        starts.append([*range(fixed), *sites.tolist()])
    layouts = [_exchange(search, start, fixed) for start in starts]
    best = layouts[_lowest(np.array([search.score(layout) for layout in layouts]), 1)[0]]
    return [position - n_meters for position in best[n_meters:]]


def _exchange(search: "SiteSearch", start: list[int], fixed: int) -> list[int]:
    """Move each new sensor in turn to its best site, until all stay or the work is spent."""
    layout, movable, unmoved = list(start), len(start) - fixed, 0
    for _ in progress(range(min(_MOVES_PER_SENSOR * movable, _MOST_MOVES)), "moving sensors"):
        if unmoved == movable:
            break
        old = layout.pop(fixed)
        layout.append(search.best_addition(layout, incumbent=old))
        unmoved = unmoved + 1 if layout[-1] == old else 1
    return layout


class SiteSearch:
    """Finds the site that best completes a layout, for leaks that lie `apart` m from each other."""

    def __init__(
        self, model: SignatureModel, apart: Floats, n_sensors: int, rng: Generator
    ) -> None:
        self._model, self._apart, self._rng = model, np.ascontiguousarray(apart), rng
        guesses = rng.permutation(len(apart))[:_MOST_GUESSES]
        self._to_guesses = np.ascontiguousarray(apart[:, guesses], np.float32)
        # All sites meet the same random days, so that chance cancels in their comparison.
        trials = int(np.clip(_PAIRS // len(apart), _LEAST_TRIALS, _MOST_TRIALS))
        self._leaks = np.resize(rng.permutation(len(apart)), trials)
        self._flows = rng.uniform(*FLOW_RANGE, trials)
        self._errors = rng.standard_normal((trials, n_sensors * PERIODS))

    def best_addition(self, layout: list[int], incumbent: int | None = None) -> int:
        """The best site to add. Sites drop out in rounds, each more exact than the last."""
        sites = np.setdiff1d(np.arange(len(self._model.covariance)), layout)
        seen, added = self._model.whitened(layout), self.innovations(layout, sites)
        left = np.arange(len(sites))
        for count, kept in _SCREENS:
            if len(left) > kept:
                few = self._rng.permutation(len(self._apart))[:count]
                extra, products = added[left], seen[:, few].T @ seen
                norms = (seen**2).sum(axis=0) + np.einsum("spl,spl->sl", extra, extra)
                flow_variances = 1 / (FLOW_PRECISION + norms)
                rough = confusion(extra, products, norms, flow_variances, few, self._apart)
                left = left[_lowest(rough, kept)]
        trials = self._trials(seen)
        first_trials = int(_FIRST_ROUND * len(self._leaks)) if len(left) > _FINALISTS else 0
        first, rest = trials.part(slice(first_trials)), trials.part(slice(first_trials, None))
        totals = np.full(len(sites), np.nan)
        if first_trials:
            totals[left] = self._total_risks(first, added[left])
            left = left[_lowest(totals[left] / first_trials, _FINALISTS)]
        left = np.r_[np.flatnonzero(sites == incumbent), left[sites[left] != incumbent]]
        untried = left[np.isnan(totals[left])]
        totals[untried] = self._total_risks(first, added[untried])
        scores = (totals[left] + self._total_risks(rest, added[left])) / len(self._leaks)
        return int(sites[left[_lowest(scores, 1)[0]]])

    def score(self, layout: list[int]) -> float:
        """The criterion in m."""
        whitened = self._model.whitened(layout)
        seen, last = whitened[:-PERIODS], whitened[None, -PERIODS:]
        return float(self._total_risks(self._trials(seen), last)[0]) / len(self._leaks)

    def innovations(self, layout: list[int], sites: Integers) -> Floats:
        """(sites, periods, leaks): the part of each signature that `layout` does not predict."""
        covariance = self._model.covariance
        own, unpredicted = covariance[sites, :, sites], self._model.signatures[sites]
        if layout:
            across = covariance[layout][:, :, sites].reshape(len(layout) * PERIODS, -1)
            shared = solve_triangular(self._model.factor(layout), across, lower=True).T
            unpredicted -= (shared @ self._model.whitened(layout)).reshape(unpredicted.shape)
            shared = shared.reshape(len(sites), PERIODS, -1)
            own -= shared @ shared.transpose(0, 2, 1)
        return np.linalg.inv(np.linalg.cholesky(own)) @ unpredicted

    def _trials(self, seen: Floats) -> SampleDays:
        """All trials, for sensors with the whitened signatures `seen`."""
        old, new = self._errors[:, : len(seen)], self._errors[:, len(seen) : len(seen) + PERIODS]
        projections = (self._flows[:, None] * seen[:, self._leaks].T + old) @ seen
        norms = (seen**2).sum(axis=0)
        return SampleDays(self._leaks, self._flows, projections, norms, np.ascontiguousarray(new))

    def _total_risks(self, trials: SampleDays, added: Floats) -> Floats:
        """The criterion in m, summed over `trials`, with each of `added` as the further sensor."""

        def total(extra: Floats) -> float:
            return total_risk(trials, extra, self._to_guesses)

        with ThreadPoolExecutor(worker_count()) as threads:
            return np.array(list(threads.map(total, np.ascontiguousarray(added))))


def _lowest(scores: Floats, count: int) -> Integers:
    """The positions of the lowest scores, rounded so that the last bit breaks no tie."""
    return np.sort(np.argsort(np.log(scores + 1e-3).round(4), kind="stable")[:count])


def total_risk(trials: SampleDays, extra: Floats, to_guesses: NDArray[np.float32]) -> float:
    """The expected distance from the leak to the best guess, in m, summed over the trials.

    `extra` (periods, leaks) is what a further sensor adds to the signatures.
    """
    if to_guesses.nbytes <= _CACHE_BYTES:
        return _risk_of_likely_leaks(trials, extra, to_guesses)
    projections = (trials.flows[:, None] * extra[:, trials.leaks].T + trials.errors) @ extra
    projections += trials.projections
    posterior = probabilities(projections, trials.norms + (extra**2).sum(axis=0), np.float32)
    return float((posterior @ to_guesses).min(axis=1).sum(dtype=float))


def probabilities(projections: Floats, norms: Floats, dtype: DTypeLike = float) -> Floats:
    """(trials, leaks): the posterior, from projections on the signatures and squared norms.

    The flow is integrated out under a Gaussian prior.
    """
    evidence = projections + FLOW_PRECISION
    np.maximum(evidence, 0, out=evidence)  # a leak cannot flow inwards
    evidence *= evidence
    evidence *= 0.5 / (norms + FLOW_PRECISION)
    evidence -= 0.5 * np.log(norms + FLOW_PRECISION)
    evidence -= evidence.max(axis=1, keepdims=True)
    weights = np.exp(np.maximum(evidence, -40, dtype=dtype))  # numbers near zero are slow
    weights /= weights.sum(axis=1, keepdims=True)
    return weights


@_kernel
def _risk_of_likely_leaks(
    trials: SampleDays, extra: Floats, to_guesses: NDArray[np.float32]
) -> float:
    """As `total_risk`, but compiled, and skipping the leaks of negligible probability."""
    n_leaks, n_guesses = to_guesses.shape
    projections, scales, offsets = trials.projections, np.empty(n_leaks), np.empty(n_leaks)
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
            projection = projections[trial, leak] + FLOW_PRECISION
            for period in range(PERIODS):
                projection += change[period] * extra[period, leak]
            projection = max(projection, 0.0)
            evidence[leak] = projection * projection * scales[leak] - offsets[leak]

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
    added: Floats,
    products: Floats,
    norms: Floats,
    flow_variances: Floats,
    leaks: Integers,
    apart: Floats,
) -> Floats:
    """A quick proxy of the criterion for each site: how far `leaks` are from their look-alikes."""
    scores = np.zeros(len(added))
    product = np.empty(len(apart))
    for site in range(len(added)):
        extra, norm, flow_variance = added[site], norms[site], flow_variances[site]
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
                gap = own_norm - product[other] - excess - flow_variance[other] * excess * excess
                # Near exp(-gap / 4), with a heavier tail, and several times cheaper.
                weight = 1 / (1 + max(gap, 0.0) / 16)
                weight *= weight
                weight *= weight
                weights += weight
                total += weight * away[other]
            scores[site] += total / weights / len(leaks)
    return scores


@dataclass(frozen=True, eq=False)
class Forecast:
    """For a leak at each junction (columns), with the meters and 1, 2, ... sensors (rows)."""

    distances: Floats  # m along the pipes from the leak to the best guess
    signals: Floats  # the leak's effect, in standard deviations of all other changes


def forecast(problem: PlacementProblem, whitened: Floats, rng: Generator) -> Forecast:
    """Simulate `locate` on the signatures of `SignatureModel.whitened`, one for each junction.

    Unlike the search, this does not know the leak's size, and places it only after an alarm.
    """
    size, n_meters = problem.network.n_junctions, len(problem.meters)
    whitened = whitened * _usable_share(problem.simulation)
    ends = PERIODS * (n_meters + 1 + np.arange(problem.n_sensors))
    norms = np.cumsum(whitened**2, axis=0)[ends - 1]
    least, most = np.divide(problem.simulation.leak_range, problem.leak_flow)
    candidates = np.sort(rng.permutation(size)[:_MOST_CANDIDATES])
    apart = distances_between(problem.network, candidates, np.arange(size))
    between, known = apart[:, candidates], whitened[:, candidates]
    draws = int(np.clip(_TRIALS // size, _LEAST_DRAWS, _MOST_DRAWS))
    trials = np.repeat(np.arange(size), draws)
    totals = np.zeros((problem.n_sensors, size))
    for leaks in progress(np.split(trials, range(_CHUNK, len(trials), _CHUNK)), "assessing"):
        changes = rng.uniform(*FLOW_RANGE, (len(leaks), 1)) * whitened[:, leaks].T
        changes += rng.standard_normal(changes.shape)
        projections = np.zeros((len(leaks), len(candidates)))
        for sensor, rows in enumerate(map(slice, np.r_[0, ends[:-1]], ends)):
            projections += changes[:, rows] @ known[rows]
            risks = _posteriors(projections, norms[sensor, candidates], least, most) @ between
            guesses = risks.round(3).argmin(axis=1)  # round-off must not break ties
            totals[sensor] += np.bincount(leaks, apart[guesses, leaks], size)
    return Forecast(totals / draws, np.sqrt(norms))


def _usable_share(simulation: ExtendedPeriod) -> float:
    """How much of a leak's signal `locate` can use."""
    network, size = simulation.network, simulation.network.n_junctions
    demands = [state.outflows[:size].sum() for state in simulation.first_day(24)]
    if np.ptp(demands) <= _STEADY * simulation.mean_demand:
        return 1 - _SIGNAL_LOST
    probes, by_tanks = np.arange(0, size, size // _PROBES + 1), []
    for state in simulation.first_day(PERIODS):
        response = Linearisation(network, state, simulation.typical_leak / 2).response(probes)
        by_tanks.append(response.held_head[:, network.node_kinds == "tank"].sum(axis=1))
    return 1 - _SIGNAL_LOST * float(np.clip(by_tanks, 0, 1).mean())


def _posteriors(projections: Floats, norms: Floats, least: float, most: float) -> Floats:
    """(trials, leaks): the probability of each place, which is uniform if no alarm is raised.

    As in `locate`, the flow's prior is flat in its logarithm; it is integrated by Laplace's method.
    """
    norms = np.maximum(norms, 1e-12)
    flows = np.clip(projections / norms, least, most)
    evidence = flows * (projections - flows * (norms / 2))
    peaks = evidence.max(axis=1, keepdims=True)
    weights = np.exp(np.maximum(evidence - peaks, -40))  # numbers near zero are slow
    weights *= np.minimum(np.sqrt(2 * np.pi / norms) / np.log(most / least) / flows, 1)
    log10_odds = peaks / np.log(10) + np.log10(weights.mean(axis=1, keepdims=True))
    weights[log10_odds[:, 0] <= ALARM_LOG10_ODDS] = 1
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))
