"""Plan districts that an engineer could sign: from the wishes to the checked design.

What the reader of a planned design should know of how the wishes were taken.
"""

import math
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.random import Generator

from leaklab.arrays import Floats
from leaklab.districts.clustering import Labels, Mask, closable_pipes
from leaklab.districts.layouts import dividing_problem
from leaklab.districts.service import TOLERANCE
from leaklab.errors import InputError
from leaklab.network import Network
from leaklab.network.graph import describe_nodes
from leaklab.network.inp import closed_copy
from leaklab.network.reader import parse_network
from leaklab.network.scenarios import WhatIf
from leaklab_field.partition.annealing import Division, Plan, Search
from leaklab_field.partition.bisection import fitted, spine
from leaklab_field.partition.checks import Checks, Emergencies, plan_emergencies
from leaklab_field.partition.constraints import (
    EVEN,
    OUTSIDE,
    DesignConstraints,
    PartitioningProblem,
    partitioning_problem,
    pressure_zones,
    spread,
    summed,
)
from leaklab_field.partition.design import (
    cluster,
    described,
    district_tags,
    model_notes,
    simulation_budget,
    size_notes,
)
from leaklab_field.partition.fire import FireFlows
from leaklab_field.partition.result import Partition
from leaklab_field.partition.tradeoff import (
    compare,
    large_losses,
    recommended,
    resilience_of,
    survey_flows,
    trade_off,
)


def remarks(
    site: PartitioningProblem,
    wishes: DesignConstraints,
    labels: Labels,
    sizes: Floats,
    table: pd.DataFrame,
    fire: FireFlows,
    emergencies: Emergencies | None,
) -> Iterator[str]:
    """`labels` are as reported, `sizes` by node, and `table` is that of the districts."""
    network, outside = site.network, labels == OUTSIDE
    if outside.any():
        share = sizes[outside].sum() / sizes.sum()
        yield (
            f"{outside.sum()} nodes on the trunk mains, or on small branches off them, are in no "
            f"district. They have {share:.0%} of the {wishes.balance}."
            + " No district's meters watch that much: name fewer trunk mains."
            * bool(share > 0.25)
        )
    evenness = spread(summed(labels[~outside], sizes[~outside]))
    if evenness.smallest < EVEN[0] - 0.05 or evenness.largest > EVEN[1] + 0.05:
        yield (
            f"The districts are uneven: they have {evenness.smallest:.2f} to "
            f"{evenness.largest:.2f} times the mean {wishes.balance}."
        )
    if wishes.balance == "connections" and not isinstance(wishes.connections, np.ndarray):
        yield "Without a file of each node's connections, they are shared out by demand."
    if len(mixed := table.index[table.pressure_zones > 1]):
        yield (
            "Pressure zones that get no district of their own are joined to a neighbour, in "
            f"{_districts(mixed.tolist())}."
        )
    if wishes.fire_flows is not None and len(fire.protected) < len(fire.hydrants):
        nodes = describe_nodes(network, fire.today < fire.pressure)
        yield f"Even with nothing closed, the fire flow is lacking at {nodes}."
    if wishes.closable is not None and (never := wishes.closable & ~closable_pipes(network)).any():
        yield (
            f"Of the closable links, {never.sum()} stay as they are: pumps, control valves, check "
            "valves, pipes that serve those, and pipes that are controlled or closed already."
        )
    inner: Mask = np.equal(*labels[network.link_nodes.T])
    if unused := np.count_nonzero(wishes.metered & inner):
        yield f"Of the existing meters, {unused} lie on no boundary and are in no water balance."
    if emergencies and emergencies.single_fed:
        fed = emergencies.single_fed
        named = "every district" if len(fed) == site.count > 1 else _districts(fed)
        yield f"Even today, one link alone feeds {named}."


def _districts(numbers: list[int]) -> str:
    return f"district{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"


# Budgets at an effort of 1. They count work, not time, so that a seed fixes the result.
_SOLVES, _SOLVES_WITH_FIRE = 4000, 16_000
_MOVES = 200  # for each district
_MOST_MOVES = 3000
_LARGE = 2500  # links, beyond which a network gets fewer solves, down to half
_SIMULATIONS = 0.18  # of those that the paper's method gets
_EACH_START, _MAIN, _CONFIRMED = 0.1, 0.45, 0.25  # shares of the solves and moves


def plan_districts(
    network: Network,
    min_pressure: float,
    districts: int | None,
    wishes: DesignConstraints,
    rng: Generator,
    *,
    objective: str = "power",
    tolerance: float = TOLERANCE,
    effort: float = 1.0,
    design: int | None = None,
) -> Partition:
    """The work of `leaklab.partition`, which describes the arguments."""
    service, customers, clustered = cluster(
        network, min_pressure, districts, wishes.connections, tolerance, effort
    )
    problem = dividing_problem(service, np.zeros_like(clustered), objective)
    time, zones = problem.before.time, pressure_zones(network, problem.before)
    sizes = service.peak_demands if wishes.balance == "demand" else customers
    site = partitioning_problem(network, wishes, zones, sizes, clustered)
    with ExitStack() as solvers:
        solver = solvers.enter_context(WhatIf(network, time))
        burning = solvers.enter_context(WhatIf(network, time, fixed_demands=True))
        kept_fire = None
        if wishes.fire_flows is not None:
            kept_fire = _required_fire(burning, wishes.fire_flows, wishes.fire_pressure)
        checks = Checks(service, problem, solver, kept_fire)
        plan = _best_plan(site, checks, clustered, effort, rng)
        division, labels = plan.division, site.reported(plan.division.labels)
        # An opened valve can put a long way from a reservoir in place of a short one from a tank.
        designs = [
            closed
            for closed in trade_off(division, plan.closed, checks)
            if division.depths(closed).max() <= site.most_depth
        ]
        options = _design_table(division, designs, checks, design)
        closed = designs[int(options.chosen.argmax())]

        fire = kept_fire or FireFlows(burning, survey_flows(network), wishes.fire_pressure)
        result = described(service, replace(problem, labels=labels), closed, customers)
        changes, fires, by_district = compare(checks, fire, division, closed, result.network)
        emergencies = None
        if wishes.feeds > 1:
            pressure = min(min_pressure, wishes.fire_pressure)
            emergencies = plan_emergencies(site, labels, closed, solver, pressure)

    tags, tag_notes = district_tags(network, result.districts)
    table = result.district_table.join(by_district)
    served = (service.peak_demands > 0) & (labels != OUTSIDE)
    spanned = pd.Series(zones[served]).groupby(labels[served] + 1).nunique()
    table["pressure_zones"] = spanned.reindex(table.index, fill_value=0)
    notes = (
        *service.notes,
        *size_notes(table if districts is None else None, customers.sum()),
        *remarks(site, wishes, labels, sizes, table, fire, emergencies),
        *model_notes(service),
        *tag_notes,
    )
    return replace(
        result,
        notes=notes,
        network=parse_network(closed_copy(result.network, (), tags).decode(), network.name),
        inp=closed_copy(network, result.new_valves, tags),
        district_table=table,
        trunk_mains=tuple(network.link_ids[link] for link in np.flatnonzero(wishes.trunk)),
        service_table=changes,
        fire_table=fires,
        design_table=options,
        emergency_table=None if emergencies is None else emergencies.table,
        fire_pressure=wishes.fire_pressure,
        warnings=large_losses(changes, fire, network.diameters[closed]),
    )


def _required_fire(solver: WhatIf, flows: Floats, pressure: float) -> FireFlows:
    fire = FireFlows(solver, flows, pressure)
    if len(fire.protected):
        return fire
    nearest, flow = fire.nearest(), 1e3 * fire.most_flow()
    alone, lower = flows * (np.arange(len(flows)) == nearest), fire
    while not len(lower.protected) and lower.today[nearest] >= 0:  # more junctions then count
        lower = FireFlows(solver, alone, math.floor(10 * lower.today[nearest]) / 10)
    remedies = [f"--fire-flow to {math.floor(10 * flow) / 10:g} L/s"] * (flow >= 0.1)
    remedies += [f"--fire-pressure to {lower.pressure:g} m"] * bool(len(lower.protected))
    raise InputError(
        f"{solver.network.name}: even with nothing closed, no hydrant gives its fire flow at "
        f"{fire.pressure:g} m, so there is none to keep. For {solver.network.node_ids[nearest]!r} "
        f"to give it, lower {', or '.join(remedies) or 'both --fire-flow and --fire-pressure'}."
    )


def _best_plan(
    site: PartitioningProblem, checks: Checks, clustered: Labels, effort: float, rng: Generator
) -> Plan:
    """The cheapest plan found. It has passed every check."""
    search = Search(site, checks, rng)
    solves = effort * (_SOLVES_WITH_FIRE if checks.fire else _SOLVES)
    solves *= max(min(_LARGE / len(site.usable), 1), 0.5)
    moves = effort * min(_MOVES * site.count, _MOST_MOVES)
    simulations = math.ceil(_SIMULATIONS * simulation_budget(site.network, effort))

    def improved(plan: Plan, share: float, simulations: int | None = None) -> Plan:
        budgets = math.ceil(share * moves), math.ceil(share * solves)
        return search.improved(plan, *budgets, simulations)

    whole, by_flow = np.zeros_like(clustered), search.weights(checks.service.today.mean_flows)
    by_count = search.weights(np.full(len(by_flow), 1e3))
    starts = [(clustered, by_flow), (whole, by_flow), (whole, by_count)]
    plans = []
    if site.most_depth < np.inf:
        # The same for any bound, so that the depth which a refusal names can be had.
        along_mains = (spine(site, checks.service.today.mean_flows), by_flow)
        candidates = [fitted(site, *start, rng) for start in (*starts, along_mains)]
        shallow = search.shallowest(candidates, math.ceil(2 * moves))
        _require_depth(shallow, np.zeros_like(site.usable))
        plans.append(improved(search.divided(shallow.labels), _EACH_START))
    plans += [improved(search.divided(fitted(site, *start, rng)), _EACH_START) for start in starts]
    found = improved(min(plans, key=lambda plan: plan.score), _MAIN)
    until = checks.simulations + simulations
    sound = search.repaired(found, math.ceil(0.7 * simulations))
    further = improved(sound, _CONFIRMED, until - checks.simulations)
    best = min(sound, search.repaired(further, 2), key=lambda plan: plan.score)
    _require_depth(best.division, best.closed)
    return best


def _require_depth(division: Division, closed: Mask) -> None:
    site = division.site
    if (depth := division.depths(closed).max()) > site.most_depth:
        raise InputError(
            f"{site.network.name}: no design of {site.count} districts was found with a depth of "
            f"at most {site.most_depth}. The nearest has {depth}: raise --most-depth by "
            f"{depth - site.most_depth}. Fewer districts or more trunk mains also shorten the way."
        )


def _design_table(
    division: Division, designs: list[Mask], checks: Checks, wanted: int | None
) -> pd.DataFrame:
    """The designs along the trade-off, numbered from the cheapest."""
    network = division.site.network
    if wanted is not None and wanted > len(designs):
        raise InputError(f"{network.name}: --design must be at most {len(designs)}, not {wanted}.")
    costs = [division.cost(closed) for closed in designs]
    resiliences = [resilience_of(checks, closed) for closed in designs]
    numbers = pd.RangeIndex(1, len(designs) + 1, name="design")
    best = recommended(costs, resiliences, checks.resilience_today) + 1
    ids = np.array(network.link_ids, dtype=object)
    columns = {
        "meters": [len(division.meters(closed)) for closed in designs],
        "new_valves": [int(closed.sum()) for closed in designs],
        "cost": np.round(costs, 2),
        "resilience": resiliences,
        "depth": [division.depths(closed).max() for closed in designs],
        "recommended": numbers == best,
        "chosen": numbers == (wanted or best),
        "further_meters": [", ".join(ids[designs[0] & ~closed]) for closed in designs],
    }
    return pd.DataFrame(columns, index=numbers)
