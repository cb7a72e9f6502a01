"""The two papers' criteria, on a sample of leaks so that they reach networks of any size."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.random import Generator

from leaklab._arrays import Floats, Integers
from leaklab.errors import InputError
from leaklab.network import Solver
from leaklab.network.sensitivity import Linearisation
from leaklab.parallel.mapping import progress
from leaklab.search import genetic_algorithm, operators, subsets
from leaklab.search.result import Population
from leaklab.sensors.bayes import LeakData, filter_features, score_sensors
from leaklab.sensors.placement.problem import PlacementProblem, distances_between
from leaklab.sensors.signature import LeakResiduals
from leaklab.sensors.signature.overlaps import count_overlaps
from leaklab.sensors.signature.residuals import solve_leaks

_MOST_LEAKS = 200
_SIZES = np.linspace(0.4, 1.6, 7)  # of the leak planned for; Casillas et al. use 2 to 8 about 5
_INSTANTS = 2  # at 0:00 and 12:00, where the supply never pauses
_GAMMA, _SIGMA = 1 / 20, 1 / 2  # the filter of Soldevila et al., as set for Limassol
_HOURS, _TRAINING_DAYS, _VALIDATION_DAYS = 12, 8, 2
_DEMAND_DRAWS = 100


def place_by_overlaps(problem: PlacementProblem, rng: Generator) -> list[int]:
    """Casillas et al. 2015: the fewest overlaps in the leak signature space, found by a GA."""
    if problem.n_sensors < 2:
        raise InputError("The casillas criterion compares ratios, and needs at least 2 sensors.")
    residuals = _leak_residuals(problem, problem.sample_leaks(rng, _MOST_LEAKS))

    def overlaps(layout: list[int]) -> float:
        return float(count_overlaps(residuals, np.array([layout]))[0][0])

    free = np.arange(problem.n_installed, len(problem.sites))
    return _search(problem, overlaps, free, rng, population=60, generations=50)


def _leak_residuals(problem: PlacementProblem, leaks: Integers) -> LeakResiduals:
    """Full solves, since a signature's radius is what the linearisation leaves out."""
    network, sites, instants = problem.network, problem.sites, []
    with Solver(network, allow_cut_off=True) as solver:
        times = [state.time for state in problem.operation.first_day(_INSTANTS)]
        for time in progress(times, "leaks"):
            at_leaks = np.fmax(solver.solve(time).pressures[leaks], 1)
            emitters = np.outer(_SIZES, problem.leak_flow / at_leaks**network.emitter_exponent)
            # A leak without a signature overlaps alike under every layout.
            instants.append(solve_leaks(solver, time, sites, leaks, emitters, skip_unsolved=True))
    values, pressures, flows = map(np.stack, zip(*instants, strict=True))
    ids = tuple(network.node_ids[site] for site in sites)
    return LeakResiduals(ids, values, pressures, flows)


def place_by_classifier(problem: PlacementProblem, rng: Generator) -> list[int]:
    """Soldevila et al. 2018: filter the sites, then a GA on the Bayesian classifier's error."""
    network, fixed = problem.network, problem.n_installed
    leaks = problem.sample_leaks(rng, max(_MOST_LEAKS, problem.n_sensors))
    hops = distances_between(network, leaks, leaks, hops=True)
    signatures, errors, demands = _hourly_effects(problem, leaks, rng)

    means = LeakData(network, signatures[fixed:], np.zeros(signatures.shape[1:]), hops)
    shortlist = filter_features(means, _GAMMA, _SIGMA)
    if len(shortlist.junctions) <= problem.n_sensors - fixed:
        shortlist = filter_features(means, 0.0, _SIGMA)
    free = fixed + shortlist.junctions
    banned = np.zeros((len(problem.sites),) * 2, dtype=bool)
    banned[np.ix_(free, free)] = shortlist.banned

    training = _HOURS * max(_TRAINING_DAYS, problem.n_sensors // 4)
    shape = (len(leaks), training + _HOURS * _VALIDATION_DAYS)
    hours = np.arange(shape[1]) % _HOURS
    sizes, draws = rng.uniform(0.5, 1.5, shape), rng.integers(_DEMAND_DRAWS, size=shape)
    inflows = demands[hours] * rng.normal(1, 0.05, shape) + problem.leak_flow * sizes
    seed = int(rng.integers(2**32))

    @cache
    def examples(site: int) -> Floats:
        noise = np.random.default_rng([seed, site]).normal(0, problem.noise, shape)
        return signatures[site][:, hours] * sizes + errors[site][draws, hours] + noise

    def mean_hops(layout: list[int]) -> float:
        if pairs := banned[np.ix_(layout, layout)].sum():
            return float(hops.max() + pairs)  # the worst, yet graded: most large sets hold a pair
        residuals = np.array([examples(site) for site in layout])
        fit, check = (
            LeakData(network, residuals[..., part], inflows[:, part], hops)
            for part in (slice(training), slice(training, None))
        )
        # These data hold only the layout's rows, so the first junctions' ids select them.
        return score_sensors(fit, check, network.junction_ids[: len(layout)])

    return _search(problem, mean_hops, free, rng, population=20, generations=40)


def _hourly_effects(
    problem: PlacementProblem, leaks: Integers, rng: Generator
) -> tuple[Floats, Floats, Floats]:
    """Residuals (sites, leaks or draws of demand, hours), and each hour's total demand.

    As in the paper, the model that they refer to is scaled to the measured inflow.
    """
    signatures, errors, totals = [], [], []
    for state in progress(problem.operation.first_day(_HOURS), "sensitivities"):
        linear = Linearisation(problem.network, state, problem.leak_flow / 2)
        demands = np.maximum(state.outflows, 0)
        demands[problem.network.n_junctions :] = 0
        chunks = np.array_split(problem.sites, len(problem.sites) // 200 + 1)
        outflow = np.vstack([linear.response(chunk).outflow for chunk in chunks])
        outflow -= (outflow @ demands / max(demands.sum(), 1e-12))[:, None]
        draws = rng.normal(0, problem.demand_error, (len(demands), _DEMAND_DRAWS))
        signatures.append(problem.leak_flow * outflow[:, leaks])
        errors.append(outflow @ (demands[:, None] * draws))
        totals.append(demands.sum())
    return np.stack(signatures, axis=2), np.stack(errors, axis=2), np.array(totals)


def _search(
    problem: PlacementProblem,
    criterion: Callable[[list[int]], float],
    free: Integers,
    rng: Generator,
    *,
    population: int,
    generations: int,
) -> list[int]:
    """A GA over the sets of `free` sites that complete the installed sensors."""
    installed = list(range(problem.n_installed))

    @cache
    def score(chosen: tuple[int, ...]) -> float:
        return criterion([*installed, *chosen])

    def objective(members: Population) -> Floats:
        return np.array([score(tuple(row)) for row in free[subsets.chosen_items(members)].tolist()])

    found = genetic_algorithm(
        objective,
        subsets.random_subsets(population, len(free), problem.n_sensors - len(installed), rng),
        rng,
        select=operators.tournament(2),
        crossover=subsets.cross_subsets(0.8),
        mutate=subsets.swap_one(0.5),
        generations=generations,
        elites=max(1, population // 20),
    )
    return [*installed, *free[np.flatnonzero(found.best)].tolist()]
