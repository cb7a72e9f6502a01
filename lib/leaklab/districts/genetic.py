"""The improved genetic algorithm of Shao et al. 2019 (Section 2.3, Equations 7 and 9)."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from leaklab.arrays import Floats, Integers
from leaklab.districts.clustering import Labels, Mask
from leaklab.districts.layouts import DividingProblem, Scorer, flipped
from leaklab.errors import InputError, require_count
from leaklab.search import genetic_algorithm, operators
from leaklab.search.core import Population
from leaklab.search.genetic import Crossover, Mutation


@dataclass(frozen=True)
class GeneticVariant:
    """The paper's settings. With the three switches off, this is its original GA."""

    prune: bool = True  # step 1: no gene for a pipe that must stay open
    swap: bool = True  # step 2: the second crossover mode
    weigh: bool = True  # step 3: mutation weighted by flow
    population: int = 50
    generations: int = 200
    crossover_rate: float = 0.8
    mutation_rate: float = 0.1  # for each child, in one gene
    redraw: bool = False  # without step 3, draw a mutated gene afresh instead of flipping it
    selection_pressure: float = 1.5

    def __post_init__(self) -> None:
        require_count("population", self.population, least=2)
        require_count("generations", self.generations)
        limits = {"crossover_rate": (0, 1), "mutation_rate": (0, 1), "selection_pressure": (1, 2)}
        for name, (least, most) in limits.items():
            if not least <= getattr(self, name) <= most:
                raise InputError(
                    f"{name} must be from {least} to {most}, not {getattr(self, name)}."
                )


@dataclass(frozen=True, eq=False)
class GeneticRun:
    """The best layout of a run, which may be infeasible, and how the run got there."""

    layout: Mask
    scores: Floats  # the best so far: at the start, then after each generation
    solves: Integers  # hydraulic solves so far, at the same moments


def genetic_search(scorer: Scorer, settings: GeneticVariant, rng: Generator) -> GeneticRun:
    """Run the genetic algorithm once, from a random population. A gene of 1 is a closed valve."""
    problem = scorer.problem
    genes = np.arange(len(problem.all_open))
    if settings.prune:
        genes = genes[~must_stay_open(scorer)]
    if not len(genes):
        raise InputError(
            f"{problem.network.name}: no boundary pipe can be closed, so there is nothing to "
            "search. Ask for more districts or a lower pressure."
        )

    def layouts(members: Population) -> Mask:
        whole = np.zeros((len(members), len(problem.all_open)), dtype=bool)
        whole[:, genes] = members
        return whole

    solves = []

    def score(members: Population) -> Floats:
        scores = np.array([scorer(layout) for layout in layouts(members)])
        solves.append(scorer.solves)
        return scores

    crossover = two_mode_crossover if settings.swap else operators.one_point_crossover
    chances = np.full(len(genes), 0.5) if settings.redraw else None
    if settings.weigh:
        chances = _meter_chances(problem)[genes]
    result = genetic_algorithm(
        score,
        rng.random((settings.population, len(genes))) < 0.5,
        rng,
        # The shared selection gives rank 1 to the best member, and the paper to the worst.
        select=operators.by_rank(lambda r: rank_fitness(r[::-1], settings.selection_pressure)),
        crossover=crossover(settings.crossover_rate),
        mutate=one_gene_mutation(settings.mutation_rate, chances),
        generations=settings.generations,
    )
    return GeneticRun(layouts(result.best[None])[0], result.history, np.array(solves))


def rank_fitness(ranks: Floats, selection_pressure: float = 1.5) -> Floats:
    """Equation 7, for all ranks of a population: rank 1 is the worst member's.

    >>> rank_fitness(np.array([1, 2, 3])).tolist()
    [0.5, 1.0, 1.5]
    """
    return 2 - selection_pressure + 2 * (selection_pressure - 1) * (ranks - 1) / (len(ranks) - 1)


def must_stay_open(scorer: Scorer) -> Mask:
    """Step 1: the pipes that cannot be closed even with all others open."""
    all_open = scorer.problem.all_open
    closable = [scorer.feasible(flipped(all_open, gene)) for gene in range(len(all_open))]
    return ~np.array(closable, dtype=bool)


def two_mode_crossover(rate: float) -> Crossover:
    """Step 2: one-point crossover or, ever more often, a swap of one meter with one valve.

    The chance of the first mode falls in a straight line, from 1 at the start to 0 at the end.
    """
    one_point = operators.one_point_crossover(1.0)

    def cross(parents: Population, mates: Population, progress: float, rng: Generator) -> Mask:
        rows = np.arange(len(parents))
        draws = rng.random(parents.shape)
        valve, meter = (draws + parents).argmax(axis=1), (draws + ~parents).argmax(axis=1)
        moved = parents.copy()
        moved[rows, valve], moved[rows, meter] = parents[rows, meter], parents[rows, valve]
        crossing, mode = rng.random((2, len(parents), 1))
        children = np.where(mode < 1 - progress, one_point(parents, mates, progress, rng), moved)
        return np.where(crossing < rate, children, parents)

    return cross


def one_gene_mutation(rate: float, meter_chances: Floats | None = None) -> Mutation:
    """With probability `rate`, one gene of a child flips.

    Given `meter_chances` it is drawn afresh instead, which changes it about half as often.
    """

    def mutate(children: Population, _: float, rng: Generator) -> Mask:
        rows = np.flatnonzero(rng.random(len(children)) < rate)
        genes = rng.integers(children.shape[1], size=len(rows))
        changed = children.copy()
        if meter_chances is None:
            changed[rows, genes] ^= True
        else:
            changed[rows, genes] = rng.random(len(rows)) > meter_chances[genes]
        return changed

    return mutate


def mutation_parameters(flows: Floats, groups: Labels) -> Floats:
    """Equation 9: the chance that a mutated pipe gets a meter, from its share of a group's flow."""
    sums, counts = np.bincount(groups, flows)[groups], np.bincount(groups)[groups]
    return 0.5 + 0.5 * (flows - sums / counts) / np.where(sums > 0, sums, 1)


def _meter_chances(problem: DividingProblem) -> Floats:
    """Equation 9 for the free pipes. A group is all boundary links that feed one district."""
    links = problem.boundary.meters(problem.all_open)
    flows = problem.before.flows[links]
    first, second = problem.network.link_nodes[links].T
    fed = problem.labels[np.where(flows > 0, second, first)]
    return mutation_parameters(np.abs(flows), fed)[np.isin(links, problem.boundary.free)]
