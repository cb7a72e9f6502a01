"""Plan sensors by expected distance, or by a paper's criterion with a genetic algorithm.

The papers' criteria run on a sample of leaks here, so that they reach networks of any size.
"""

from collections.abc import Callable, Iterable
from functools import cache

import numpy as np
import pandas as pd
from numpy.random import Generator
from threadpoolctl import threadpool_limits

from leaklab.arrays import Floats, Integers
from leaklab.errors import InputError, require_count, require_positive
from leaklab.network import Network, NetworkSource, Solver, read_network
from leaklab.parallel.mapping import progress
from leaklab.search import genetic_algorithm, operators, subsets
from leaklab.search.core import Population
from leaklab.sensors.bayes import LeakData, filter_features, score_sensors
from leaklab.sensors.signature import LeakResiduals
from leaklab.sensors.signature.placement import count_overlaps
from leaklab.sensors.signature.signatures import solve_leaks
from leaklab_field.estimation.model import (
    DEMAND_ERROR,
    NOISE,
    check_errors,
    meter_sites,
    simulate_extended_period,
)
from leaklab_field.estimation.sensitivity import Linearisation
from leaklab_field.pages.result import Inputs
from leaklab_field.place.covariance import SignatureModel
from leaklab_field.place.expected_distance import SiteSearch, forecast, place_by_distance
from leaklab_field.place.problem import (
    BLIND_SIGNAL,
    FLOW_RANGE,
    PlacementProblem,
    distances_between,
    shortlist_sites,
    visible_leak,
)
from leaklab_field.place.result import SensorPlan

_LEAKS_FOR_ORDERING = 300  # sampled, to list the chosen sensors by usefulness
_MOST_LEAKS = 200  # sampled, for the papers' criteria
_LEAK_SIZES = np.linspace(0.4, 1.6, 7)  # of the planned leak; Casillas et al. use 2 to 8 about 5
_INSTANTS = 2  # at 0:00 and 12:00, where the supply never pauses
_GAMMA, _SIGMA = 1 / 20, 1 / 2  # the filter of Soldevila et al., as set for Limassol
_HOURS, _TRAINING_DAYS, _VALIDATION_DAYS = 12, 8, 2  # of the classifier's examples for each leak
_DEMAND_DRAWS = 100  # random sets of demand errors, from which those examples draw
_INFLOW_SD = 0.05  # of the total demand in those examples
_CROSSOVER_RATE, _MUTATION_RATE = 0.8, 0.5  # of the genetic algorithm
_MEMBERS_PER_ELITE = 20  # of its population, for each one that survives unchanged
_SENSORS_PER_TRAINING_DAY = 4  # a large layout gets more than `_TRAINING_DAYS`, at this rate
_CHUNK = 200  # rows of a sensitivity matrix that are worked on at once


def place_sensors(
    network: NetworkSource,
    n_sensors: int,
    rng: Generator,
    *,
    criterion: str = "distance",
    installed: Iterable[str] = (),
    allowed: Iterable[str] | None = None,
    forbidden: Iterable[str] = (),
    meters: Iterable[str] = (),
    leak_flow: float | None = None,
    noise: float = NOISE,
    demand_error: float = DEMAND_ERROR,
) -> SensorPlan:
    """Choose junctions for pressure sensors. `leaklab.place` documents the options and the result.

    Here the lists hold ids only, `rng` replaces the seed, and `leak_flow` is in m³/s.

    Examples
    --------
    >>> from leaklab.datasets import load_network
    >>> plan = place_sensors(load_network("hanoi"), 2, np.random.default_rng(0), leak_flow=0.05)
    >>> len(plan.sensors), plan.leak_flow
    (2, 0.05)
    """
    require_count("The number of sensors", n_sensors)
    check_errors(noise, demand_error)
    if leak_flow is not None:
        require_positive("The leak flow", leak_flow)
    searches = dict(distance=place_by_distance, casillas=_by_overlaps, soldevila=_by_classifier)
    if criterion not in searches:
        raise InputError(f"criterion must be one of {', '.join(searches)}, not {criterion!r}.")
    network = read_network(network)
    fixed, free = _sites(network, n_sensors, installed, allowed, forbidden)
    metered = tuple(network.link_ids[i] for i in _indices(network.link_index, meters, "meters"))
    simulation = simulate_extended_period(network, 1)
    if leak_flow and leak_flow > 10 * max(simulation.mean_demand, simulation.typical_leak):
        raise InputError(
            f"A leak of {1000 * leak_flow:g} L/s is over ten times the demand of {network.name}, "
            f"{1000 * simulation.mean_demand:.3g} L/s. Check the unit of the leak flow."
        )
    # Threads stall these small products on a busy machine, and change the order of sums.
    with threadpool_limits(limits=1, user_api="blas"):
        # A stream each, so that all criteria get the same sites and are assessed on the same days.
        for_sites, for_search, for_order, for_trials = rng.spawn(4)
        shortlist = shortlist_sites(network, np.array(free), n_sensors, for_sites)
        sites = np.r_[fixed, shortlist].astype(int)
        flow = leak_flow or visible_leak(simulation)
        at_meters = tuple(meter_sites(network, metered))
        problem = PlacementProblem(
            simulation, sites, len(fixed), n_sensors, flow, noise, demand_error, at_meters
        )
        layout = list(range(n_sensors))
        if len(fixed) < n_sensors < len(sites):
            layout = sorted(searches[criterion](problem, for_search))

        model = problem.signature_model(sites[layout], np.arange(network.n_junctions))
        order = _most_useful_first(problem, model, for_order)
        ordered = np.r_[at_meters, sites[layout]].astype(int)[order]
        sensors = tuple(network.node_ids[site] for site in ordered[len(metered) :])
        expected = forecast(problem, model.whitened(order), for_trials)
    blind = expected.signals < BLIND_SIGNAL
    curve = {
        "sensors": np.arange(1, n_sensors + 1),
        "node": sensors,
        "installed": np.arange(n_sensors) < len(fixed),
        "expected_distance_m": expected.distances.mean(axis=1),
        "blind_share": blind.mean(axis=1),
    }
    junctions = {
        "node": network.junction_ids,
        "expected_distance_m": expected.distances[-1],
        "signal_to_noise": expected.signals[-1],
        "blind": blind[-1],
    }
    tables = pd.DataFrame(curve), pd.DataFrame(junctions)
    inputs = Inputs(network, record_notes=simulation.notes)
    return SensorPlan(sensors, flow, *tables, criterion=criterion, meters=metered, inputs=inputs)


def _sites(
    network: Network,
    n_sensors: int,
    installed: Iterable[str],
    allowed: Iterable[str] | None,
    forbidden: Iterable[str],
) -> tuple[list[int], list[int]]:
    """The indices of the installed sensors, and of the junctions where a new one may go."""
    fixed = _indices(network.node_index, installed, "installed")
    for node in fixed:
        if network.node_kinds[node] == "reservoir":
            raise InputError(
                f"installed: {network.node_ids[node]!r} is a reservoir, whose head no leak changes."
            )
    offered = set(range(network.n_junctions))
    if allowed is not None:
        offered &= set(_indices(network.node_index, allowed, "allowed"))
    free = sorted(offered - {*fixed, *_indices(network.node_index, forbidden, "forbidden")})
    if n_sensors < len(fixed):
        raise InputError(
            f"The number of sensors, {n_sensors}, includes the {len(fixed)} installed ones. "
            f"To add {n_sensors}, ask for {n_sensors + len(fixed)}."
        )
    if n_sensors > len(fixed) + len(free):
        raise InputError(
            f"{network.name}: cannot place {n_sensors - len(fixed)} new sensors, since only "
            f"{len(free)} of its {network.n_junctions} junctions are free for one."
        )
    return fixed, free


def _indices(index_of: Callable[[str], int], ids: Iterable[str], role: str) -> list[int]:
    try:
        indices = map(index_of, [ids] if isinstance(ids, str) else ids)
        return list(dict.fromkeys(indices))
    except InputError as error:
        raise InputError(f"{role}: {error}") from None


def _most_useful_first(
    problem: PlacementProblem, model: SignatureModel, rng: Generator
) -> list[int]:
    """Order the layout greedily, after the meters and the installed sensors."""
    leaks = problem.sample_leaks(rng, _LEAKS_FOR_ORDERING)
    apart = distances_between(problem.network, leaks, leaks)
    count = len(problem.meters) + problem.n_sensors
    search = SiteSearch(model.of_leaks(leaks), apart, count, rng)
    order = list(range(len(problem.meters) + problem.n_installed))
    while len(order) < count:
        order.append(search.best_addition(order))
    return order


def _by_overlaps(problem: PlacementProblem, rng: Generator) -> list[int]:
    """Casillas et al. 2015: the fewest overlaps in the leak signature space, found by a GA."""
    if problem.n_sensors < 2:
        raise InputError("The casillas criterion compares ratios, and needs at least 2 sensors.")
    residuals = _leak_residuals(problem, problem.sample_leaks(rng, _MOST_LEAKS))

    def overlaps(layout: list[int]) -> float:
        return float(count_overlaps(residuals, np.array([layout]))[0][0])

    free = np.arange(problem.n_installed, len(problem.sites))
    return _genetic_search(problem, overlaps, free, rng, population=60, generations=50)


def _leak_residuals(problem: PlacementProblem, leaks: Integers) -> LeakResiduals:
    """Residuals from full solves, since a linearised signature would have no radius."""
    network, sites, instants = problem.network, problem.sites, []
    with Solver(network, allow_cut_off=True) as solver:
        times = [state.time for state in problem.simulation.first_day(_INSTANTS)]
        for time in progress(times, "leaks"):
            at_leaks = np.fmax(solver.solve(time).pressures[leaks], 1)
            emitters = np.outer(_LEAK_SIZES, problem.leak_flow / at_leaks**network.emitter_exponent)
            # A leak without a signature overlaps alike under every layout.
            instants.append(solve_leaks(solver, time, sites, leaks, emitters, skip_unsolved=True))
    values, pressures, flows = map(np.stack, zip(*instants, strict=True))
    ids = tuple(network.node_ids[site] for site in sites)
    return LeakResiduals(ids, values, pressures, flows)


def _by_classifier(problem: PlacementProblem, rng: Generator) -> list[int]:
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

    training = _HOURS * max(_TRAINING_DAYS, problem.n_sensors // _SENSORS_PER_TRAINING_DAY)
    shape = (len(leaks), training + _HOURS * _VALIDATION_DAYS)
    hours = np.arange(shape[1]) % _HOURS
    sizes, draws = rng.uniform(*FLOW_RANGE, shape), rng.integers(_DEMAND_DRAWS, size=shape)
    inflows = demands[hours] * rng.normal(1, _INFLOW_SD, shape) + problem.leak_flow * sizes
    seed = int(rng.integers(2**32))

    @cache
    def examples(site: int) -> Floats:
        noise = np.random.default_rng([seed, site]).normal(0, problem.noise, shape)
        return signatures[site][:, hours] * sizes + errors[site][draws, hours] + noise

    def mean_hops(layout: list[int]) -> float:
        if pairs := banned[np.ix_(layout, layout)].sum():
            return float(hops.max() + pairs)  # graded, since most large sets hold a banned pair
        residuals = np.array([examples(site) for site in layout])
        fit, check = (
            LeakData(network, residuals[..., part], inflows[:, part], hops)
            for part in (slice(training), slice(training, None))
        )
        # These data hold only the layout's rows, so the first junctions' ids select them.
        return score_sensors(fit, check, network.junction_ids[: len(layout)])

    return _genetic_search(problem, mean_hops, free, rng, population=20, generations=40)


def _hourly_effects(
    problem: PlacementProblem, leaks: Integers, rng: Generator
) -> tuple[Floats, Floats, Floats]:
    """Residuals (sites, leaks or draws of demand, hours), and each hour's total demand.

    As in the paper, the model that they refer to is scaled to the measured inflow.
    """
    signatures, errors, totals = [], [], []
    for state in progress(problem.simulation.first_day(_HOURS), "sensitivities"):
        linear = Linearisation(problem.network, state, problem.leak_flow / 2)
        demands = np.maximum(state.outflows, 0)
        demands[problem.network.n_junctions :] = 0
        chunks = np.array_split(problem.sites, len(problem.sites) // _CHUNK + 1)
        outflow = np.vstack([linear.response(chunk).outflow for chunk in chunks])
        outflow -= (outflow @ demands / max(demands.sum(), 1e-12))[:, None]
        draws = rng.normal(0, problem.demand_error, (len(demands), _DEMAND_DRAWS))
        signatures.append(problem.leak_flow * outflow[:, leaks])
        errors.append(outflow @ (demands[:, None] * draws))
        totals.append(demands.sum())
    return np.stack(signatures, axis=2), np.stack(errors, axis=2), np.array(totals)


def _genetic_search(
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
        crossover=subsets.cross_subsets(_CROSSOVER_RATE),
        mutate=subsets.swap_one(_MUTATION_RATE),
        generations=generations,
        elites=max(1, population // _MEMBERS_PER_ELITE),
    )
    return [*installed, *free[np.flatnonzero(found.best)].tolist()]
