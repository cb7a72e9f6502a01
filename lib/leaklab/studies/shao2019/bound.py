"""How few meters the pressure allows, and what each further one buys."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from leaklab.districts.clustering import Mask
from leaklab.districts.layouts import Scorer, flipped
from leaklab.districts.local import by_flow, move_meters
from leaklab.errors import require_count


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
