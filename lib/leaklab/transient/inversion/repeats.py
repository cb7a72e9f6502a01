"""Spare a search the simulation of candidates that it has met before."""

import numpy as np

from leaklab._arrays import Floats
from leaklab.search import BoundedObjective
from leaklab.transient.solver.layout import INDEX, KIND, LEAK, POSITION, SIZE

_MOST_KEPT = 200_000


def remembering(misfits: BoundedObjective) -> BoundedObjective:
    """`misfits` of fault sets, asked only for what its earlier answers leave open."""
    exact: dict[bytes, float] = {}
    above: dict[bytes, float] = {}  # abandoned sets, and the bound that each exceeded

    def score(fault_sets: Floats, bounds: Floats) -> Floats:
        if len(exact) + len(above) > _MOST_KEPT:
            exact.clear()
            above.clear()
        sets = _merged(fault_sets)
        keys = [faults.tobytes() for faults in sets]
        new: dict[bytes, int] = {}  # of equal sets, the one with the highest bound
        for member, key in enumerate(keys):
            unknown = key not in exact and bounds[member] > above.get(key, -1)
            if unknown and bounds[member] >= bounds[new.get(key, member)]:
                new[key] = member
        if members := list(new.values()):
            values = misfits(sets[members], bounds[members])
            for key, value, bound in zip(new, values, bounds[members], strict=True):
                if value <= bound:
                    exact[key] = value
                else:
                    above[key] = bound
        return np.array([exact.get(key, np.inf) for key in keys])

    return score


def _merged(fault_sets: Floats) -> Floats:
    """One form for sets that act alike: the faults in order, and leaks at one place as one."""
    order = np.lexsort([fault_sets[..., column] for column in (POSITION, INDEX, KIND)])
    sets = fault_sets[np.arange(len(order))[:, None], order]
    places, sizes = sets[..., [KIND, INDEX, POSITION]], sets[..., SIZE]
    joins_next = (places[:, :-1] == places[:, 1:]).all(axis=2) & (sets[:, 1:, KIND] == LEAK)
    for member, fault in zip(*np.nonzero(joins_next), strict=True):
        # Rounded, or the last bit of the sum would depend on its terms.
        sizes[member, fault + 1] = round(sizes[member, fault : fault + 2].sum(), 15)
        sizes[member, fault] = 0
    return sets
