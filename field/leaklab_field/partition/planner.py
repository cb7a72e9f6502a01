"""Plan the districts: set up the problem, anneal, repair, and compare with today's service."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from operator import attrgetter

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
from leaklab.network.scenarios import WhatIfSolver
from leaklab_field.partition import design, tradeoff
from leaklab_field.partition.annealing import Annealer, Division, ScoredDesign
from leaklab_field.partition.bisection import fit_to_regions, spine
from leaklab_field.partition.checks import Checks, Emergencies, plan_emergencies, supply_warnings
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
from leaklab_field.partition.fire import FireFlows
from leaklab_field.partition.result import Partition

# Budgets at an effort of 1. They count work, not time, so that a seed fixes the result.
_SOLVES, _SOLVES_WITH_FIRE = 4000, 16_000  # steady solves
_LARGE, _LEAST_SOLVES_SHARE = 2500, 0.5  # beyond so many links the solves shrink, to this share
_MOVES, _MOST_MOVES = 200, 3000  # for each district, and in all
_DEPTH_MOVES = 2  # times as many in the search for the least depth, which needs no solves
_EACH_START, _MAIN, _CONFIRMED = 0.1, 0.45, 0.25  # each phase's share of the solves and moves
_SIMULATIONS = 0.18  # the share of `design.simulation_budget` that this method uses
_REPAIR_SHARE = 0.7  # of those simulations, for the first repair
_LAST_REPAIR = 2  # simulations for the last repair

_LARGE_TRUNK_SHARE = 0.25  # of the demand or connections, above which a note advises fewer mains
_NEARLY_EVEN = 0.05  # of the mean size, by which districts may miss `EVEN` without a note


def plan_districts(
    network: Network,
    min_pressure: float,
    districts: int | None,
    constraints: DesignConstraints,
    rng: Generator,
    *,
    objective: str = "power",
    tolerance: float = TOLERANCE,
    effort: float = 1.0,
    design_number: int | None = None,
    announce: Callable[[str], None] = lambda step: None,
) -> Partition:
    """The work of `leaklab.partition`, which describes the arguments. `announce` gets each step."""
    announce("simulating today's network")
    service, customers, clustered = design.cluster(
        network, min_pressure, districts, constraints.connections, tolerance, effort
    )
    dividing = dividing_problem(service, np.zeros_like(clustered), objective)
    time, zones = dividing.before.time, pressure_zones(network, dividing.before)
    sizes = service.peak_demands if constraints.balance == "demand" else customers
    problem = partitioning_problem(network, constraints, zones, sizes, clustered)
    with (
        WhatIfSolver(network, time) as solver,
        WhatIfSolver(network, time, fixed_demands=True) as fire_solver,
    ):
        flows, fire_pressure = constraints.fire_flows, constraints.fire_pressure
        kept_fire = None if flows is None else _required_fire(fire_solver, flows, fire_pressure)
        checks = Checks(service, dividing, solver, kept_fire)
        announce("searching for a design")
        best = _search_design(problem, checks, clustered, effort, rng)
        division, labels = best.division, problem.reported(best.division.labels)
        announce("trying dearer designs")
        # An opened valve can put a long way from a reservoir in place of a short one from a tank.
        designs = tradeoff.trade_off(division, best.closed, checks)
        designs = [shut for shut in designs if division.depths(shut).max() <= problem.most_depth]
        options = tradeoff.design_table(division, designs, checks, design_number)
        closed = designs[int(options.chosen.argmax())]

        announce("comparing fire flows and water age with today's")
        fire = kept_fire or FireFlows(fire_solver, tradeoff.survey_flows(network), fire_pressure)
        tags, tag_notes = design.district_tags(network, labels)
        dividing = replace(dividing, labels=labels)
        result = design.report_design(service, dividing, closed, customers, tags)
        changes, fires, measures = tradeoff.compare(checks, fire, division, closed, result.network)
        warnings = tradeoff.large_losses(changes, fire, network.diameters[closed])
        emergencies = None
        if constraints.feeds > 1:
            announce("failing each feed")
            pressure = min(min_pressure, fire_pressure)
            emergencies = plan_emergencies(
                problem, labels, closed, solver, dividing.before, pressure
            )
            warnings += supply_warnings(emergencies.table, pressure)

    table = result.district_table.join(measures)
    served = (service.peak_demands > 0) & (labels != OUTSIDE)
    spanned = pd.Series(zones[served]).groupby(labels[served] + 1).nunique()
    table["pressure_zones"] = spanned.reindex(table.index, fill_value=0)
    notes = [*design.supply_notes(service)]
    if districts is None:
        notes += design.size_notes(table, customers.sum())
    notes += _constraint_notes(problem, constraints, labels, sizes, table, fire, emergencies)
    return replace(
        result,
        notes=(*notes, *design.model_notes(service), *tag_notes),
        district_table=table,
        trunk_mains=tuple(network.link_ids[link] for link in np.flatnonzero(constraints.trunk)),
        service_table=changes,
        fire_table=fires,
        design_table=options,
        emergency_table=None if emergencies is None else emergencies.table,
        fire_pressure=fire_pressure,
        warnings=warnings,
    )


def _search_design(
    problem: PartitioningProblem, checks: Checks, clustered: Labels, effort: float, rng: Generator
) -> ScoredDesign:
    """Anneal from several starts, go on with the best, and repair it until every check passes."""
    annealer = Annealer(problem, checks, rng)
    solves = effort * (_SOLVES_WITH_FIRE if checks.fire else _SOLVES)
    solves *= max(min(_LARGE / len(problem.usable), 1), _LEAST_SOLVES_SHARE)
    moves = effort * min(_MOVES * problem.count, _MOST_MOVES)
    simulations = math.ceil(_SIMULATIONS * design.simulation_budget(problem.network, effort))

    def improved(start: ScoredDesign, share: float, simulations: int | None = None) -> ScoredDesign:
        budgets = math.ceil(share * moves), math.ceil(share * solves)
        return annealer.improved(start, *budgets, simulations)

    whole, by_flow = np.zeros_like(clustered), annealer.weights(checks.service.today.mean_flows)
    by_count = annealer.weights(np.full(len(by_flow), 1e3))  # equal flows, so only pipes count
    starts = [(clustered, by_flow), (whole, by_flow), (whole, by_count)]
    results = []
    if problem.most_depth < np.inf:
        # This search ignores the bound, so the depth that a refusal names can then be reached.
        along_mains = (spine(problem, checks.service.today.mean_flows), by_flow)
        candidates = [fit_to_regions(problem, *start, rng) for start in (*starts, along_mains)]
        shallow = annealer.shallowest(candidates, math.ceil(_DEPTH_MOVES * moves))
        _require_depth(shallow, np.zeros_like(problem.usable))
        results.append(improved(annealer.divided(shallow.labels), _EACH_START))
    results += [
        improved(annealer.divided(fit_to_regions(problem, *start, rng)), _EACH_START)
        for start in starts
    ]
    found = improved(min(results, key=attrgetter("score")), _MAIN)
    until = checks.simulations + simulations
    repaired = annealer.repaired(found, math.ceil(_REPAIR_SHARE * simulations))
    further = improved(repaired, _CONFIRMED, until - checks.simulations)
    best = min(repaired, annealer.repaired(further, _LAST_REPAIR), key=attrgetter("score"))
    _require_depth(best.division, best.closed)
    return best


def _require_depth(division: Division, closed: Mask) -> None:
    problem = division.problem
    if (depth := division.depths(closed).max()) > problem.most_depth:
        name, most = problem.network.name, problem.most_depth
        raise InputError(
            f"{name}: no design of {problem.count} districts was found with a depth of at most "
            f"{most}. The nearest has {depth}: raise --most-depth by {depth - most}. Fewer "
            "districts or more trunk mains also shorten the way."
        )


def _required_fire(solver: WhatIfSolver, flows: Floats, pressure: float) -> FireFlows:
    """The fires to keep. If no hydrant gives its flow today, the error says what would do."""
    fire = FireFlows(solver, flows, pressure)
    if len(fire.protected):
        return fire
    nearest, flow = fire.nearest(), 1e3 * fire.most_flow()
    alone, lower = np.where(np.arange(len(flows)) == nearest, flows, 0.0), fire
    while not len(lower.protected) and lower.today[nearest] >= 0:  # more junctions then count
        lower = FireFlows(solver, alone, math.floor(10 * lower.today[nearest]) / 10)
    remedies = []
    if flow >= 0.1:  # the least that the message can show
        remedies.append(f"--fire-flow to {math.floor(10 * flow) / 10:g} L/s")
    if len(lower.protected):
        remedies.append(f"--fire-pressure to {lower.pressure:g} m")
    raise InputError(
        f"{solver.network.name}: even with nothing closed, no hydrant gives its fire flow at "
        f"{fire.pressure:g} m, so there is none to keep. For {solver.network.node_ids[nearest]!r} "
        f"to give it, lower {', or '.join(remedies) or 'both --fire-flow and --fire-pressure'}."
    )


def _constraint_notes(
    problem: PartitioningProblem,
    constraints: DesignConstraints,
    labels: Labels,
    sizes: Floats,
    table: pd.DataFrame,
    fire: FireFlows,
    emergencies: Emergencies | None,
) -> Iterator[str]:
    """Notes on how the constraints were met. `sizes` are by node, and `table` by district."""
    network, outside = problem.network, labels == OUTSIDE
    if outside.any():
        share = sizes[outside].sum() / sizes.sum()
        note = (
            f"{outside.sum()} nodes on the trunk mains, or on small branches off them, are in no "
            f"district. They have {share:.0%} of the {constraints.balance}."
        )
        if share > _LARGE_TRUNK_SHARE:
            note += " No district's meters watch that much: name fewer trunk mains."
        yield note
    evenness = spread(summed(labels[~outside], sizes[~outside]))
    if evenness.smallest < EVEN[0] - _NEARLY_EVEN or evenness.largest > EVEN[1] + _NEARLY_EVEN:
        yield (
            f"The districts are uneven: they have {evenness.smallest:.2f} to "
            f"{evenness.largest:.2f} times the mean {constraints.balance}."
        )
    if constraints.balance == "connections" and not isinstance(constraints.connections, np.ndarray):
        yield "Without a file of each node's connections, they are shared out by demand."
    if len(mixed := table.index[table.pressure_zones > 1]):
        yield (
            "Pressure zones that get no district of their own are joined to a neighbour, in "
            f"{_districts(mixed.tolist())}."
        )
    if constraints.fire_flows is not None and len(fire.protected) < len(fire.hydrants):
        nodes = describe_nodes(network, fire.today < fire.pressure)
        yield f"Even with nothing closed, the fire flow is lacking at {nodes}."
    if (
        constraints.closable is not None
        and (never := constraints.closable & ~closable_pipes(network)).any()
    ):
        yield (
            f"Of the closable links, {never.sum()} stay as they are: pumps, control valves, check "
            "valves, pipes that serve those, and pipes that are controlled or closed already."
        )
    inner: Mask = np.equal(*labels[network.link_nodes.T])
    if unused := np.count_nonzero(constraints.metered & inner):
        yield f"Of the existing meters, {unused} lie on no boundary and are in no water balance."
    if emergencies and emergencies.single_fed:
        fed = emergencies.single_fed
        named = "every district" if len(fed) == problem.count > 1 else _districts(fed)
        yield f"Even today, one link alone feeds {named}."


def _districts(numbers: list[int]) -> str:
    noun = "districts" if len(numbers) > 1 else "district"
    return f"{noun} {', '.join(map(str, numbers))}"
