"""Make a layout that was found at peak demand hold over the whole simulation."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from leaklab.districts.clustering import (
    Mask,
)
from leaklab.districts.layouts import (
    Scorer,
    by_flow,
    close_in_order,
    dividing_problem,
    flipped,
    local_search,
    perturb,
    scoring,
)
from leaklab.districts.service import TOLERANCE, Service
from leaklab.network import NetworkSource, read_network
from leaklab.parallel.mapping import progress
from leaklab_field.partition.design import (
    cluster,
    described,
    model_notes,
    simulation_budget,
    size_notes,
)
from leaklab_field.partition.result import Partition

_SEARCHING_SHARE = 0.4  # once this share of the simulations is spent, no new round starts


def mend(
    scorer: Scorer, service: Service, layout: Mask, simulations: int, rng: Generator
) -> tuple[Mask, bool]:
    """A layout that keeps the service at all hours, and whether the simulations ran out first.

    If `layout` fails, its valves are closed again in groups, those with the least flow first, and
    a group that fails is halved. Each other meter then gets a try, since an opened pipe may have
    made it needless, and the local search goes on with a simulation for each step. Whatever is
    returned has passed a whole simulation, or closes nothing.
    """
    problem = scorer.problem
    verdicts: dict[bytes, bool] = {}
    allowance = iter(progress(range(1, simulations + 1), "simulating"))

    def holds(trial: Mask) -> bool:
        key = trial.tobytes()
        if key not in verdicts and next(allowance, None):
            verdicts[key] = service.is_kept(problem.boundary.free[trial])
        return verdicts.get(key, False)

    def holds_at_peak_too(trial: Mask) -> bool:
        return scorer.feasible(trial) and holds(trial)  # the cheap test first

    if not layout.any() or holds(layout):
        return layout, False
    order, kept = by_flow(problem), problem.all_open
    groups = [order[layout[order]]]
    while groups:
        group = groups.pop(0)
        if holds_at_peak_too(flipped(kept, *group)):
            kept = flipped(kept, *group)
        elif len(group) > 1:
            groups[:0] = np.array_split(group, 2)
    best = kept = close_in_order(holds_at_peak_too, kept, order[~layout[order]])
    ran_out = len(verdicts) == simulations
    for _ in range(simulations):
        if len(verdicts) >= _SEARCHING_SHARE * simulations or best.sum() >= layout.sum():
            break
        kept = perturb(holds_at_peak_too, kept, rng)
        best = min(best, kept, key=lambda trial: (-trial.sum(), scorer(trial)))
    return best, ran_out


# Budgets at an effort of 1. They count work, not time, so that a seed fixes the result.
_SOLVES = 6000


def partition(
    network: NetworkSource,
    min_pressure: float,
    districts: int | None = None,
    *,
    connections: int | None = None,
    objective: str = "power",
    tolerance: float = TOLERANCE,
    effort: float = 1.0,
    seed: int | np.random.Generator = 0,
) -> Partition:
    """Divide a network into districts, and close as many of the pipes between them as it can bear.

    This is the method of Shao et al.: the boundaries come from the links alone, and only pressure,
    pumps and tanks are kept. `leaklab.partition` also moves the boundaries, and keeps more.

    Parameters
    ----------
    network : path, Network or WNTR model
    min_pressure : float
        m, which every junction keeps over the file's whole simulation.
    districts : int, optional
        How many. By default each gets 500 to 5,000 connections where that is possible.
    connections : int, optional
        The network's total, shared out by demand. By default one for each 0.035 L/s at the peak.
    objective : {"power", "velocity"}
        Among layouts with equally few meters, prefer the one that loses the least power, or the
        least velocity in slow pipes.
    tolerance : float
        m of its lowest pressure that a junction may lose if it lacks the minimum today.
    effort : float
        Scales the search.
    seed : int or numpy.random.Generator

    Returns
    -------
    Partition

    Examples
    --------
    >>> from leaklab.datasets import load_network
    >>> design = partition(load_network("hanoi"), min_pressure=30, districts=3)
    >>> len(set(design.districts.values())), design.min_pressure >= 30
    (3, True)
    """
    network = read_network(network)
    service, customers, labels = cluster(
        network, min_pressure, districts, connections, tolerance, effort
    )
    problem = dividing_problem(service, labels, objective)
    rng = np.random.default_rng(seed)
    with scoring(problem) as scorer:
        at_peak = local_search(scorer, rng, int(np.ceil(effort * _SOLVES)))
        layout, cut_short = mend(scorer, service, at_peak, simulation_budget(network, effort), rng)
    closed = np.isin(np.arange(len(network.link_ids)), problem.boundary.free[layout])
    result = described(service, problem, closed, customers)

    sizes = result.district_table if districts is None else None
    notes = [*service.notes, *size_notes(sizes, customers.sum())]
    if reopened := (at_peak & ~layout).sum():
        notes.append(
            f"{reopened} of the valves chosen at peak demand stay open, so that pressures, "
            "pumps and tanks hold over the whole simulation."
        )
    if cut_short:
        notes.append("The design holds, but a higher effort may close more pipes.")
    return replace(result, notes=(*notes, *model_notes(service)))
