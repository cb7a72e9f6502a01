"""Iterated local search for the fewest meters, and the iterative method from which it starts."""

from collections.abc import Callable, Iterable
from itertools import product

import numpy as np
from numpy.random import Generator

from leaklab.arrays import Integers
from leaklab.districts.clustering import Mask
from leaklab.districts.layouts import DividingProblem, Scorer, flipped
from leaklab.errors import require_count
from leaklab.parallel.mapping import progress

_MOST_REOPENED = 4  # valves in one perturbation
_POLISHING_SHARE = 0.25  # of the solves, kept for moving single meters at the end


def iterative_method(scorer: Scorer) -> Mask:
    """The paper's baseline: close the pipes in order of rising flow, skipping any that fail."""
    return close_in_order(scorer.feasible, scorer.problem.all_open, by_flow(scorer.problem))


def local_search(scorer: Scorer, rng: Generator, solves: int = 4000) -> Mask:
    """Improve on the iterative method by iterated local search, in about so many solves.

    Each round reopens a few valves, and closes what it then can in random order. It accepts any
    layout with no more meters, since the way to fewer leads over such plateaus. The last solves
    move single meters of the best layout, to lessen its side effect.
    """
    require_count("solves", solves)
    start = scorer.solves
    best = current = iterative_method(scorer)
    # The count of rounds ends the search where all layouts are known and none needs a solve.
    for _ in progress(range(solves // 4), "searching"):
        if not current.any() or scorer.solves - start >= (1 - _POLISHING_SHARE) * solves:
            break
        current = perturb(scorer.feasible, current, rng)
        best = min(best, current, key=scorer)
    best = move_meters(scorer, best, until=start + solves)
    return close_in_order(scorer.feasible, best, np.flatnonzero(~best))


def perturb(feasible: Callable[[Mask], bool], layout: Mask, rng: Generator) -> Mask:
    """One round of the local search: a feasible layout with no more meters, or the same one."""
    reopened = rng.permutation(np.flatnonzero(layout))[: rng.integers(_MOST_REOPENED) + 1]
    order = [*rng.permutation(np.flatnonzero(~layout)), *reopened]
    trial = close_in_order(feasible, flipped(layout, *reopened), order)
    return trial if trial.sum() >= layout.sum() and feasible(trial) else layout


def close_in_order(feasible: Callable[[Mask], bool], layout: Mask, order: Iterable[int]) -> Mask:
    """Close each of these open pipes in turn, if the layout stays feasible."""
    for gene in order:
        trial = flipped(layout, gene)
        if feasible(trial):
            layout = trial
    return layout


def move_meters(scorer: Scorer, layout: Mask, until: float = np.inf) -> Mask:
    """Swap a meter and a valve while that helps, or until the scorer has made so many solves."""
    while True:
        start = layout
        for meter, valve in product(np.flatnonzero(~start), np.flatnonzero(start)):
            if scorer.solves >= until:
                return layout
            if layout[valve] and not layout[meter]:
                layout = min(layout, flipped(layout, meter, valve), key=scorer)
        if layout is start:
            return layout


def by_flow(problem: DividingProblem) -> Integers:
    """The free pipes, from the least flow at peak demand to the most."""
    flows = np.abs(problem.before.flows[problem.boundary.free])
    return np.argsort(flows.round(9), kind="stable")
