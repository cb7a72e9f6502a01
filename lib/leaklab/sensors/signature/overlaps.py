"""Count the pairs of leaks whose domains overlap (Equations 12 to 16)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from leaklab._arrays import Floats, Integers
from leaklab._compiled import compiled, entry
from leaklab.errors import InputError, require_count
from leaklab.sensors.signature.residuals import LeakResiduals
from leaklab.sensors.signature.space import LEAST_RESIDUAL, TOLERANCE, SignaturePlacement

NO_BOUND = np.iinfo(np.int64).max


class Counts(NamedTuple):
    """For each set of sensors, the outcome under its best projection."""

    totals: Integers  # overlaps, summed over time
    projections: Integers  # a position in the set; of equally good ones, the first


def evaluate_placement(residuals: LeakResiduals, sensors: Sequence[str]) -> SignaturePlacement:
    """Score sensors at these junctions, under the projection that overlaps least.

    Of projections that overlap equally, the one with the largest mean residual is taken: it divides
    every reading, so noise harms it least.

    Parameters
    ----------
    residuals : LeakResiduals
        From `simulate_leaks`.
    sensors : sequence of str
        At least two junction ids.

    Returns
    -------
    SignaturePlacement
        With the sensors in file order.

    Examples
    --------
    >>> from leaklab.datasets import load_network
    >>> from leaklab.sensors import signature
    >>> residuals = signature.simulate_leaks(load_network("hanoi"), np.arange(2, 9) / 1000)
    >>> evaluate_placement(residuals, ["12", "21"]).overlaps
    5.0
    """
    check_sensor_count(residuals, len(sensors))
    return placement_at(residuals, residuals.indices(sensors))


def placement_at(residuals: LeakResiduals, indices: Sequence[int] | Integers) -> SignaturePlacement:
    chosen, ids = np.sort(indices), residuals.junction_ids
    strengths = np.abs(residuals.values[:, chosen]).mean(axis=(0, 2, 3))
    strongest_first = chosen[np.argsort(-strengths, kind="stable")]
    (total,), (projection,) = count_overlaps(residuals, strongest_first[None])
    return SignaturePlacement(
        sensors=tuple(ids[index] for index in chosen),
        projection=ids[strongest_first[projection]],
        overlaps=float(total / len(residuals.values)),
    )


def check_sensor_count(residuals: LeakResiduals, n_sensors: int) -> None:
    require_count("The number of sensors", n_sensors, least=2)  # a signature is a ratio
    if n_sensors > len(residuals.junction_ids):
        raise InputError(
            f"Cannot place {n_sensors} sensors on a network of "
            f"{len(residuals.junction_ids)} junctions."
        )


def count_overlaps(residuals: LeakResiduals, sets: Integers, bound: int | None = None) -> Counts:
    """Count the overlaps of each row of sensor indices.

    With a `bound` the count is lazy. A row is abandoned, and reported as `NO_BOUND`, once it
    reaches the bound or the count of a row before it.
    """
    # Workers get a read-only array, and one type for all spares a second compilation.
    values = np.ascontiguousarray(residuals.values, dtype=float).view()
    values.flags.writeable = False
    sets = np.ascontiguousarray(sets, dtype=np.int64)
    # A tuple's length is part of its type, so the loop over axes is unrolled: twice as fast.
    axes = tuple(range(sets.shape[1] - 1))
    lazy, limit = bound is not None, NO_BOUND if bound is None else bound
    return Counts(*_count_sets(values, sets, axes, limit, lazy))


@entry
def _count_sets(
    values: Floats,
    sets: Integers,
    axes: tuple[int, ...],
    bound: int,
    lazy: bool,
) -> tuple[Integers, Integers]:
    n_times, _, n_sizes, n_leaks = values.shape
    n_sets, n_sensors = sets.shape
    totals = np.full(n_sets, NO_BOUND)
    projections = np.zeros(n_sets, dtype=np.int64)
    centres, radii = np.empty((n_sensors - 1, n_leaks)), np.empty(n_leaks)
    inverses, spreads = np.empty((n_sizes, n_leaks)), np.empty((n_sizes, n_leaks))
    for row in range(n_sets):
        limit = bound
        for projection in range(n_sensors):
            total = 0
            for time in range(n_times):
                _domains(values[time], sets[row], projection, centres, radii, inverses, spreads)
                total += _count_pairs(centres, radii, axes, limit - total)
                if total >= limit:
                    break
            if total < limit:
                limit = total
                totals[row], projections[row] = total, projection
        if lazy:
            bound = limit
    return totals, projections


@compiled
def _domains(
    values: Floats,
    sensors: Integers,
    projection: int,
    centres: Floats,
    radii: Floats,
    inverses: Floats,
    spreads: Floats,
) -> None:
    """Fill `centres` and `radii` as `leak_signatures` would. Leaks run innermost, for SIMD."""
    n_sizes, n_leaks = inverses.shape
    divisors = values[sensors[projection]]
    for size in range(n_sizes):
        for leak in range(n_leaks):
            divisor = divisors[size, leak]
            inverses[size, leak] = 1 / (divisor if abs(divisor) >= LEAST_RESIDUAL else np.nan)
            spreads[size, leak] = 0
    for axis in range(len(centres)):
        seen, centre = values[sensors[axis + (axis >= projection)]], centres[axis]
        centre[:] = 0
        for size in range(n_sizes):
            for leak in range(n_leaks):
                centre[leak] += seen[size, leak] * inverses[size, leak]
        for leak in range(n_leaks):
            centre[leak] /= n_sizes
        for size in range(n_sizes):
            for leak in range(n_leaks):
                offset = seen[size, leak] * inverses[size, leak] - centre[leak]
                spreads[size, leak] += offset * offset
    radii[:] = 0
    for size in range(n_sizes):
        for leak in range(n_leaks):
            radii[leak] = max(radii[leak], spreads[size, leak])
    for leak in range(n_leaks):
        radii[leak] = np.sqrt(radii[leak])


@compiled
def _count_pairs(centres: Floats, radii: Floats, axes: tuple[int, ...], limit: int) -> int:
    """Count overlapping pairs until `limit`. A leak without a signature overlaps every other."""
    total = 0
    # The longest rows come first, so that a poor placement reaches the limit soonest.
    for leak in range(len(radii) - 1, 0, -1):
        reach, apart = radii[leak] + TOLERANCE, 0
        for other in range(leak):
            square = 0.0
            for axis in range(len(axes)):
                gap = centres[axis, other] - centres[axis, leak]
                square += gap * gap
            touching = reach + radii[other]
            apart += square > touching * touching  # false for NaN
        total += leak - apart
        if total >= limit:
            break
    return total
