"""Runs of the genetic algorithms and their rivals, their statistics, and bounds on the meters."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import NamedTuple
from zlib import crc32

import numpy as np
import pandas as pd
from numpy.random import Generator, default_rng
from numpy.typing import ArrayLike
from scipy.stats import norm

from leaklab.arrays import Floats, Integers
from leaklab.districts import layouts as indices
from leaklab.districts.clustering import Mask
from leaklab.districts.genetic import GeneticRun, GeneticVariant, genetic_search
from leaklab.districts.layouts import DividingProblem, Scorer, flipped, scoring
from leaklab.districts.local_search import by_flow, iterative_method, local_search, move_meters
from leaklab.errors import require_count
from leaklab.network import Network, State
from leaklab.parallel import parallel_map
from leaklab_studies import verdicts
from leaklab_studies.verdicts import Interval

Method = Callable[[Scorer, Generator], GeneticRun]


class Pair(NamedTuple):
    """The names of the two GAs under one interpretation of mutation."""

    original: str
    improved: str


# Step 3 draws a gene afresh, which leaves it as it was about half the time. The first
# interpretation is the main one.
INTERPRETATIONS = {
    "Equal rates: step 3 draws twice as often": Pair("original", "improved"),
    "Equal rates: the original draws afresh too": Pair(
        "original, half rate", "improved, half rate"
    ),
    "Unequal rates: step 3 changes half as many genes": Pair("original", "improved, half rate"),
}


@dataclass(frozen=True, eq=False)
class Runs:
    """All runs of one method. One that met no feasible layout counts as closing nothing."""

    problem: DividingProblem
    each: list[GeneticRun]

    @property
    def histories(self) -> Floats:
        """The best fitness so far (Equation 6), as (runs, moments)."""
        scores = np.array([run.scores for run in self.each])
        return np.maximum(self.boundary_pipes - scores, 0)

    @property
    def boundary_pipes(self) -> int:
        return len(self.problem.boundary.meters(self.problem.all_open))

    @property
    def fitness(self) -> Floats:
        return self.histories[:, -1]

    @property
    def layouts(self) -> Mask:
        return np.array([run.layout for run in self.each]) & (self.fitness > 0)[:, None]

    @property
    def meters(self) -> Integers:
        return self.boundary_pipes - self.layouts.sum(axis=1)

    @property
    def best(self) -> Mask:
        return self.layouts[self.fitness.argmax()]

    @property
    def solves(self) -> Integers:
        return np.array([run.solves[-1] for run in self.each])

    @property
    def settled(self) -> Integers:
        """The generation in which each run saves its last meter."""
        valves = np.ceil(self.histories - 0.1)  # a side effect lies between -0.1 and 0.9
        return (valves == valves[:, -1:]).argmax(axis=1)

    def generations_to(self, fitness: float) -> Integers:
        """When each run first reaches `fitness`; its last generation if it never does."""
        return np.minimum((self.histories < fitness).sum(axis=1), self.histories.shape[1] - 1)

    def halves(self) -> tuple["Runs", "Runs"]:
        """Two sets of runs that differ by chance alone."""
        return Runs(self.problem, self.each[::2]), Runs(self.problem, self.each[1::2])


def run_methods(
    problem: DividingProblem, methods: Mapping[str, Method], counts: Mapping[str, int], seed: int
) -> dict[str, Runs]:
    """So many runs of each named method, on all cores. Each has its own stream and memory."""

    def run(task: tuple[str, int]) -> GeneticRun:
        name, number = task
        stream = [seed, crc32(f"{name} {problem.objective}".encode()), number]
        with scoring(problem) as scorer:
            return methods[name](scorer, default_rng(stream))

    tasks = [(name, number) for name, count in counts.items() for number in range(count)]
    done = iter(parallel_map(run, tasks, "runs"))
    return {name: Runs(problem, [next(done) for _ in range(n)]) for name, n in counts.items()}


def genetic_variants(population: int, generations: int) -> dict[str, Method]:
    """The GAs by name. A child has a gene changed one time in 10; at half rate, one in 20."""
    printed = GeneticVariant(population=population, generations=generations)
    original = replace(printed, prune=False, swap=False, weigh=False)
    doubled = 2 * printed.mutation_rate
    variants = {
        "original": original,
        "improved": replace(printed, mutation_rate=doubled),
        "original, half rate": replace(original, redraw=True),
        "improved, half rate": printed,
        "step 1 alone": replace(original, prune=True),
        "step 2 alone": replace(original, swap=True),
        "step 3 alone": replace(original, weigh=True, mutation_rate=doubled),
    }
    return {name: partial(_genetic, settings) for name, settings in variants.items()}


def rivals(local_solves: int, random_layouts: int) -> dict[str, Method]:
    """The methods without a population. Random search draws layouts as a GA's first ones are."""
    return {
        "iterative": lambda scorer, _: _ended(scorer, iterative_method(scorer)),
        "local search": lambda scorer, rng: _ended(scorer, local_search(scorer, rng, local_solves)),
        "random search": partial(_random, random_layouts),
    }


def run_counts(runs: int, other_runs: int = 0) -> dict[str, int]:
    """The runs of the two main GAs and, with `other_runs`, of all other methods.

    A GA without step 2 needs about a fifth of the solves, so it runs twice as often.
    """
    main = {"original": 2 * runs, "improved": runs}
    others = {
        "original, half rate": 2 * other_runs,
        "improved, half rate": other_runs,
        "step 1 alone": 2 * other_runs,
        "step 2 alone": other_runs,
        "step 3 alone": 2 * other_runs,
        "local search": other_runs,
        "random search": 1,
        "iterative": 1,
    }
    return main | others if other_runs else main


def _genetic(settings: GeneticVariant, scorer: Scorer, rng: Generator) -> GeneticRun:
    return genetic_search(scorer, settings, rng)


def _random(count: int, scorer: Scorer, rng: Generator) -> GeneticRun:
    layouts = rng.random((count, len(scorer.problem.all_open))) < 0.5
    return _ended(scorer, min(layouts, key=scorer))


def _ended(scorer: Scorer, layout: Mask) -> GeneticRun:
    return GeneticRun(layout, np.array([scorer(layout)]), np.array([scorer.solves]))


def fitness_gain(original: Runs, other: Runs) -> Interval:
    """The mean gain of `other` on `original`. A gain of 1 is a meter saved."""
    return verdicts.mean_gap(other.fitness, original.fitness)


def generations_saved(original: Runs, other: Runs) -> Interval:
    """How much sooner `other` reaches the median result of `original`."""
    target = float(np.median(original.fitness))
    return verdicts.mean_gap(original.generations_to(target), other.generations_to(target))


def scatter(fitness: ArrayLike) -> Floats:
    """How far each run ends from the median one, as in Brown and Forsythe's test."""
    values = np.asarray(fitness, dtype=float)
    return np.abs(values - np.median(values))


def scatter_saved(original: Runs, other: Runs) -> Interval:
    return verdicts.mean_gap(scatter(original.fitness), scatter(other.fitness))


def resolved_effect(first_runs: int, second_runs: int) -> float:
    """The least detectable effect, in standard deviations, at a level of 5 % and 80 % power."""
    return float((norm.ppf(0.975) + norm.ppf(0.8)) * np.sqrt(1 / first_runs + 1 / second_runs))


def published_effect(table: pd.DataFrame) -> float:
    """The gain in fitness of Table 4 or 7, in pooled standard deviations."""
    fitness = table.groupby(table.trial.str.endswith("b")).fitness
    return float(np.ptp(fitness.mean()) / np.sqrt(fitness.var().mean()))


def performance(problem: DividingProblem, layouts: ArrayLike, min_pressure: float) -> pd.DataFrame:
    """The columns of Table 6, for each layout."""
    network, rows = problem.network, []
    full_power = indices.node_power(network, problem.before)
    with scoring(problem) as scorer:
        for layout in np.asarray(layouts):
            state = scorer.state(layout)
            pressures = state.pressures[: network.n_junctions]
            rows.append(
                {
                    "min_pressure_m": np.nanmin(pressures),
                    "mean_pressure_m": np.nanmean(pressures),
                    "node_power_kw": indices.node_power(network, state) / 1e3,
                    "lost_power_kw": (full_power - indices.node_power(network, state)) / 1e3,
                    "resilience": indices.resilience(network, state, min_pressure, tanks=False),
                    "meters": len(problem.boundary.meters(layout)),
                    "valves": layout.sum(),
                }
            )
    return pd.DataFrame(rows)


def state_of(problem: DividingProblem, layout: Mask) -> State:
    with scoring(problem) as scorer:
        return scorer.state(layout)


def slow_water(network: Network, state: State) -> float:
    """The volume in m³ that moves slower than 0.1 m/s."""
    slow = indices.velocities(network, state) < indices.SLOW
    return float(indices.pipe_volumes(network)[slow].sum())


@dataclass(frozen=True, eq=False)
class PressureBound:
    """No layout has fewer than `meters`, provided that closing a pipe never cures a shortfall."""

    meters: int
    layout: Mask | None  # a feasible layout with that many meters, unless the solves ran out


def pressure_bound(scorer: Scorer, solves: int) -> PressureBound:
    """Rule out one number of meters after another by branch and bound, in at most so many solves.

    A layout with the fewest meters that the graph allows is a tree, and each further meter closes
    a loop. The pipes are decided from the largest flow down. A branch ends when it has too many
    loops, or lacks pressure even with all undecided pipes open.

    In a looped network a closure can raise the pressure somewhere, so this bound is evidence and
    no proof. `Boundary.fewest_meters` is the proven one.
    """
    require_count("solves", solves)
    boundary, nothing = scorer.problem.boundary, scorer.problem.all_open
    order, last_solve = by_flow(scorer.problem)[::-1], scorer.solves + solves
    ends = np.array(boundary.parts_joined, dtype=int).reshape(-1, 2)
    for loops in range(len(order) + 1):
        # The valves so far, the undecided pipes, the parts that meters join, and the loops left.
        branches = [(nothing, ~nothing, np.arange(boundary.n_parts), loops)]
        while branches:
            if scorer.solves >= last_solve:
                return PressureBound(boundary.fewest_meters + loops, None)
            layout, undecided, group, spare = branches.pop()
            makes_loop = np.equal(*group[ends.T])
            if not spare:
                layout, undecided = layout | (undecided & makes_loop), undecided & ~makes_loop
            if not scorer.feasible(layout):
                continue
            if not undecided.any():
                return PressureBound(len(boundary.meters(layout)), layout)
            gene = order[undecided[order]][0]
            rest, (one, other) = flipped(undecided, gene), group[ends[gene]]
            joined = np.where(group == other, one, group)
            branches.append((flipped(layout, gene), rest, group, spare))
            branches.append((layout, rest, joined, spare - int(makes_loop[gene])))
    raise AssertionError("The layout that closes nothing is always feasible.")


def trade_off(
    scorer: Scorer, layout: Mask, extra_meters: int, known: Sequence[Mask] = ()
) -> list[Mask]:
    """`layout`, then the best layout found with each further meter, up to `extra_meters`.

    None is worse than a layout in `known` with as many meters.
    """
    require_count("extra_meters", extra_meters, least=0)
    front = [layout]
    while len(front) <= extra_meters and layout.any():
        starts = [flipped(layout, gene) for gene in np.flatnonzero(layout)]
        starts += [other for other in known if other.sum() == layout.sum() - 1]
        layout = move_meters(scorer, min(starts, key=scorer))
        if scorer.feasible(layout):
            front.append(layout)
    return front


def small_district(problem: DividingProblem, most_pipes: int = 3) -> tuple[int, Integers]:
    """The district with the fewest boundary pipes to choose from, and the genes of some of them."""
    sides = problem.labels[problem.network.link_nodes[problem.boundary.free]]
    counts = np.bincount(sides.ravel(), minlength=1)
    district = int(np.where(counts > 1, counts, np.inf).argmin())
    return district, np.flatnonzero((sides == district).any(axis=1))[:most_pipes]


def every_closure(problem: DividingProblem, genes: Integers) -> Iterator[Mask]:
    """The layouts that close any of these pipes and no other, from the fewest valves up."""
    for count in range(len(genes) + 1):
        for closed in combinations(genes, count):
            yield flipped(problem.all_open, *closed)


class Modularity(NamedTuple):
    """What the sizes of connected districts imply."""

    likely: float  # if links are spread as the nodes are
    least: float  # however they are spread


def implied_modularity(nodes: ArrayLike, links: int, boundary_links: int) -> Modularity:
    """Equation 1, from each district's count of nodes.

    A connected district of n nodes holds at least 2(n - 1) ends of links. The modularity is
    least if all other ends lie in the largest district.
    """
    sizes = np.sort(np.asarray(nodes, dtype=float))
    inside = 1 - boundary_links / links
    ends = 2 * (sizes - 1)
    ends[-1] += 2 * links - ends.sum()
    likely, least = (inside - float(((x / x.sum()) ** 2).sum()) for x in (sizes, ends))
    return Modularity(likely, least)
