"""Make a layout that was found at peak demand hold over the whole simulation."""

import numpy as np
from numpy.random import Generator

from leaklab.districts.clustering import Mask
from leaklab.districts.layouts import Scorer, flipped
from leaklab.districts.local import by_flow, close_in_order, shaken
from leaklab.districts.service import Service
from leaklab.parallel.mapping import progress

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
        kept = shaken(holds_at_peak_too, kept, rng)
        best = min(best, kept, key=lambda trial: (-trial.sum(), scorer(trial)))
    return best, ran_out
