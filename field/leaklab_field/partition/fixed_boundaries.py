"""Fast-Newman districts with fixed boundaries, and an iterated local search for their meters."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from leaklab.districts.clustering import Mask
from leaklab.districts.layouts import Scorer, dividing_problem, flipped, scoring
from leaklab.districts.local_search import by_flow, close_in_order, local_search, perturb
from leaklab.districts.service import TOLERANCE, Service
from leaklab.network import NetworkSource, read_network
from leaklab.parallel.mapping import progress
from leaklab_field.partition import design
from leaklab_field.partition.result import Partition
from leaklab_field.partition.service import keeps_service

_SOLVES = 6000  # steady solves at an effort of 1; work, not time, so that a seed fixes the result
_SEARCHING_SHARE = 0.4  # once this share of the simulations is spent, no new round starts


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

    The districts are those of the Fast-Newman clustering, as in Shao et al. 2019. The valves come
    from an iterated local search, not from the paper's genetic algorithm. The design keeps
    pressures, pumps and tanks; `leaklab.partition` also moves the boundaries, and keeps more.

    Parameters
    ----------
    network, min_pressure, districts, objective, tolerance, effort, seed
        As for `leaklab.partition`.
    connections : int, optional
        The network's total, shared out by demand. A file or a dict is not accepted.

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
    service, customers, labels = design.cluster(
        network, min_pressure, districts, connections, tolerance, effort
    )
    problem = dividing_problem(service, labels, objective)
    rng = np.random.default_rng(seed)
    with scoring(problem) as scorer:
        at_peak = local_search(scorer, rng, int(np.ceil(effort * _SOLVES)))
        simulations = design.simulation_budget(network, effort)
        layout, cut_short = repair(scorer, service, at_peak, simulations, rng)
    closed = np.isin(np.arange(len(network.link_ids)), problem.boundary.free[layout])
    result = design.report_design(service, problem, closed, customers, tags={})

    notes = [*design.supply_notes(service)]
    if districts is None:
        notes += design.size_notes(result.district_table, customers.sum())
    if reopened := (at_peak & ~layout).sum():
        notes.append(
            f"{reopened} of the valves chosen at peak demand stay open, so that pressures, "
            "pumps and tanks hold over the whole simulation."
        )
    if cut_short:
        notes.append("The design holds, but a higher effort may close more pipes.")
    return replace(result, notes=(*notes, *design.model_notes(service)))


def repair(
    scorer: Scorer, service: Service, layout: Mask, simulations: int, rng: Generator
) -> tuple[Mask, bool]:
    """Repair a layout against the extended-period simulation, and say if the budget ran out.

    If `layout` fails, its valves are closed again in groups, those with the least flow first, and
    a group that fails is halved. Each other meter then gets a try, since an opened pipe may have
    made it needless, and the local search goes on with a simulation for each step. Whatever is
    returned has passed a whole simulation, or closes nothing.
    """
    problem = scorer.problem
    outcomes: dict[bytes, bool] = {}
    allowance = iter(progress(range(1, simulations + 1), "simulating"))

    def holds(trial: Mask) -> bool:
        key = trial.tobytes()
        if key not in outcomes and next(allowance, None):
            outcomes[key] = keeps_service(service, problem.boundary.free[trial])
        return outcomes.get(key, False)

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
    ran_out = len(outcomes) == simulations
    for _ in range(simulations):
        if len(outcomes) >= _SEARCHING_SHARE * simulations or best.sum() >= layout.sum():
            break
        kept = perturb(holds_at_peak_too, kept, rng)
        best = min(best, kept, key=lambda trial: (-trial.sum(), scorer(trial)))
    return best, ran_out
