"""The lazy semi-exhaustive search (Section 4.1), which finds the exact optimum."""

import math
from collections.abc import Sequence
from itertools import chain, combinations, islice

import numpy as np

from leaklab.errors import InputError
from leaklab.parallel.mapping import progress
from leaklab.sensors.signature.overlaps import (
    NO_BOUND,
    check_sensor_count,
    count_overlaps,
    placement_at,
)
from leaklab.sensors.signature.residuals import LeakResiduals
from leaklab.sensors.signature.space import SignaturePlacement

_SETS_PER_BATCH = 20_000
_MOST_SETS = 10**9  # hours of work


def place_exhaustively(
    residuals: LeakResiduals, n_sensors: int, installed: Sequence[str] = ()
) -> SignaturePlacement:
    """The placement with the fewest overlaps; of equal ones, the first in file order.

    Parameters
    ----------
    residuals : LeakResiduals
        From `simulate_leaks`.
    n_sensors : int
        At least 2. Over a billion possible placements are refused.
    installed : sequence of str
        Junction ids that must be among the `n_sensors`, as in the paper's 2+1 search.

    Returns
    -------
    SignaturePlacement

    Examples
    --------
    >>> from leaklab.datasets import load_network
    >>> from leaklab.sensors import signature
    >>> residuals = signature.simulate_leaks(load_network("hanoi"), np.arange(2, 9) / 1000)
    >>> place_exhaustively(residuals, 2).sensors
    ('12', '21')
    """
    check_sensor_count(residuals, n_sensors)
    fixed = residuals.indices(installed)
    n_new = n_sensors - len(fixed)
    if n_new < 0:
        raise InputError(f"{len(fixed)} sensors are installed, which is more than {n_sensors}.")
    free = [index for index in range(len(residuals.junction_ids)) if index not in fixed]
    n_sets = math.comb(len(free), n_new)
    if n_sets > _MOST_SETS:
        raise InputError(
            f"{n_sensors} sensors can be placed in over {_MOST_SETS:,} ways, too many to try. "
            "Place fewer, or use place_stochastically."
        )
    additions = combinations(free, n_new)
    best, bound = np.array(fixed), NO_BOUND
    for start in progress(range(0, n_sets, _SETS_PER_BATCH), "placements"):
        rows = min(_SETS_PER_BATCH, n_sets - start)
        added = np.fromiter(chain.from_iterable(islice(additions, rows)), dtype=np.int64)
        sets = np.hstack([added.reshape(rows, n_new), np.tile(fixed, (rows, 1))]).astype(np.int64)
        totals = count_overlaps(residuals, sets, bound).totals
        if totals.min() < bound:
            best, bound = sets[totals.argmin()], int(totals.min())
    return placement_at(residuals, best)
