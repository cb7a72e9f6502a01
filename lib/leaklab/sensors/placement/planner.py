"""From a network and a number of sensors to a layout and what to expect of it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.random import Generator
from threadpoolctl import threadpool_limits

from leaklab._result import Inputs, Result
from leaklab.errors import InputError, require_count, require_positive
from leaklab.network import Network, NetworkSource, read_network
from leaklab.sensors.instruments import meter_sites
from leaklab.sensors.operation import DEMAND_ERROR, NOISE, check_errors, simulate_operation
from leaklab.sensors.placement.assessment import assess
from leaklab.sensors.placement.changes import Changes
from leaklab.sensors.placement.distance import SiteSearch, place_by_distance
from leaklab.sensors.placement.problem import (
    BLIND_SIGNAL,
    PlacementProblem,
    distances_between,
    shortlist_sites,
    visible_leak,
)

if TYPE_CHECKING:
    from leaklab.report.views import View

_CRITERIA = ("distance", "casillas", "soldevila")
_LEAKS_FOR_ORDERING = 300
_MOST_NAMED = 6


@dataclass(frozen=True, eq=False, repr=False)
class SensorPlan(Result):
    """The outcome of `place`. It shows itself in a notebook, and has `plot` and `save`.

    Attributes
    ----------
    sensors : tuple of str
        The installed ones, then the new ones, most useful first.
    leak_flow : float
        m³/s: the leak that the layout was chosen for.
    curve : DataFrame
        A row for each sensor, with what it and those before it achieve: `sensors` (their number),
        `node`, `installed`, `expected_distance_m` and `blind_share`.
    junctions : DataFrame
        A row for a leak at each junction: `node`, `expected_distance_m`, `signal_to_noise` and
        `blind`.
    criterion : str
        By which the layout was chosen.
    meters : tuple of str
        The links whose installed flow meters were counted in.

    Examples
    --------
    >>> import leaklab
    >>> plan = leaklab.place(leaklab.example("town.inp"), 2, installed=["J20", "J90"])
    >>> plan.curve.node.tolist(), len(plan.junctions)
    (['J20', 'J90'], 96)
    """

    sensors: tuple[str, ...]
    leak_flow: float
    curve: pd.DataFrame
    junctions: pd.DataFrame
    criterion: str = field(default="distance", kw_only=True)
    meters: tuple[str, ...] = field(default=(), kw_only=True)

    @property
    def expected_distance(self) -> float:
        """The mean m along the pipes from a leak to `locate`'s best guess, unseen leaks too."""
        return float(self.curve.expected_distance_m.iloc[-1])

    def __repr__(self) -> str:
        more = len(self.sensors) - _MOST_NAMED
        named = ", ".join(self.sensors[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
        return f"<SensorPlan: {named}>"

    def _view(self) -> "View":
        from leaklab.report.views import place

        return place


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
    """Choose junctions for pressure sensors. `leaklab.place` does so in the command's terms.

    Parameters
    ----------
    network : path, Network or WNTR model
    n_sensors : int
        How many, counting those `installed`.
    rng : numpy.random.Generator
    criterion : {"distance", "casillas", "soldevila"}
        The expected distance to the leak, overlaps of leak signatures, or the error of a Bayesian
        classifier.
    installed, allowed, forbidden : list of str, optional
        Node ids. New sensors go to allowed junctions, by default all, that are not forbidden.
    meters : list of str, optional
        Links that have a flow meter. They do not count towards `n_sensors`.
    leak_flow : float, optional
        The leak to plan for, in m³/s. By default the one that five widely spread sensors could see
        at half of the junctions, kept between 5 and 50 L/s or, if that is more, 1 and 10 % of the
        demand, and below a quarter of the demand.
    noise : float
        Of one reading, as a standard deviation in m.
    demand_error : float
        The fraction by which a junction's demand differs from day to day, likewise.

    Returns
    -------
    SensorPlan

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
    if criterion not in _CRITERIA:
        raise InputError(f"criterion must be one of {', '.join(_CRITERIA)}, not {criterion!r}.")
    network = read_network(network)
    fixed, free = _sites(network, n_sensors, installed, allowed, forbidden)
    metered = tuple(network.link_ids[i] for i in _indices(network.link_index, meters, "meters"))
    operation = simulate_operation(network, 1)
    if leak_flow and leak_flow > 10 * max(operation.mean_demand, operation.typical_leak):
        raise InputError(
            f"A leak of {1000 * leak_flow:g} L/s is over ten times the demand of {network.name}, "
            f"{1000 * operation.mean_demand:.3g} L/s. Check the unit of the leak flow."
        )
    # Threads stall these small products on a busy machine, and change the order of sums.
    with threadpool_limits(limits=1, user_api="blas"):
        # A stream each, so that all criteria get the same sites and are assessed on the same days.
        for_sites, for_search, for_order, for_trials = rng.spawn(4)
        sites = np.r_[fixed, shortlist_sites(network, np.array(free), n_sensors, for_sites)].astype(
            int
        )
        flow = leak_flow or visible_leak(operation)
        at_meters = tuple(meter_sites(network, metered))
        problem = PlacementProblem(
            operation, sites, len(fixed), n_sensors, flow, noise, demand_error, at_meters
        )
        layout = list(range(n_sensors))
        if len(fixed) < n_sensors < len(sites):
            layout = sorted(_search(criterion, problem, for_search))

        changes = problem.changes(sites[layout], np.arange(network.n_junctions))
        order = _most_useful_first(problem, changes, for_order)
        ordered = np.r_[at_meters, sites[layout]].astype(int)[order]
        sensors = tuple(network.node_ids[site] for site in ordered[len(metered) :])
        outcome = assess(problem, changes.whitened(order), for_trials)
    blind = outcome.signals < BLIND_SIGNAL
    curve = {
        "sensors": np.arange(1, n_sensors + 1),
        "node": sensors,
        "installed": np.arange(n_sensors) < len(fixed),
        "expected_distance_m": outcome.distances.mean(axis=1),
        "blind_share": blind.mean(axis=1),
    }
    junctions = {
        "node": network.junction_ids,
        "expected_distance_m": outcome.distances[-1],
        "signal_to_noise": outcome.signals[-1],
        "blind": blind[-1],
    }
    tables = pd.DataFrame(curve), pd.DataFrame(junctions)
    inputs = Inputs(network, record_notes=operation.notes)
    return SensorPlan(sensors, flow, *tables, criterion=criterion, meters=metered, inputs=inputs)


def _search(criterion: str, problem: PlacementProblem, rng: Generator) -> list[int]:
    if criterion == "distance":
        return place_by_distance(problem, rng)
    from leaklab.sensors.placement import papers  # slow to import

    search = papers.place_by_overlaps if criterion == "casillas" else papers.place_by_classifier
    return search(problem, rng)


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


def _most_useful_first(problem: PlacementProblem, changes: Changes, rng: Generator) -> list[int]:
    leaks = problem.sample_leaks(rng, _LEAKS_FOR_ORDERING)
    apart = distances_between(problem.network, leaks, leaks)
    count = len(problem.meters) + problem.n_sensors
    search = SiteSearch(changes.of_leaks(leaks), apart, count, rng)
    order = list(range(len(problem.meters) + problem.n_installed))
    while len(order) < count:
        order.append(search.best_addition(order))
    return order
