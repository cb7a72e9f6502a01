"""Searches among real numbers between bounds: the bounds' check, and operators for the GA."""

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from leaklab._arrays import Floats
from leaklab.errors import InputError
from leaklab.search.genetic import Crossover, Mutation
from leaklab.search.result import Population

__all__ = ["blend_crossover", "redraw_genes"]


def box_around(members: Floats, lower: ArrayLike, upper: ArrayLike) -> tuple[Floats, Floats]:
    """The bounds with one value for each gene, checked to be finite and to hold the members."""
    genes = members.shape[-1]
    try:
        low, high = (np.broadcast_to(np.asarray(b, dtype=float), genes) for b in (lower, upper))
    except ValueError:
        raise InputError(
            f"lower and upper must each be one number, or one for each of {genes} genes."
        ) from None
    if not (np.isfinite(low) & np.isfinite(high) & (low <= high)).all():
        raise InputError("lower and upper must be finite, and lower must not exceed upper.")
    if not ((low <= members) & (members <= high)).all():
        raise InputError("The search must start between lower and upper.")
    return low, high


def blend_crossover(
    rate: float, lower: ArrayLike, upper: ArrayLike, reach: float = 0.5
) -> Crossover:
    """With probability `rate`, each gene is drawn between the two parents' values (BLX-alpha).

    The interval is widened on both sides by `reach` times its length, since a population that
    only averages shrinks to a point wherever it happens to be.
    """

    def cross(parents: Population, mates: Population, _: float, rng: Generator) -> Population:
        crossing = rng.random((len(parents), 1)) < rate
        blend = parents + rng.uniform(-reach, 1 + reach, parents.shape) * (mates - parents)
        return np.where(crossing, np.clip(blend, np.asarray(lower), np.asarray(upper)), parents)

    return cross


def redraw_genes(rate: float, lower: ArrayLike, upper: ArrayLike) -> Mutation:
    """With probability `rate`, a gene is drawn anew between its bounds."""

    def mutate(children: Population, _: float, rng: Generator) -> Population:
        fresh = rng.uniform(np.asarray(lower), np.asarray(upper), children.shape)
        return np.where(rng.random(children.shape) < rate, fresh, children)

    return mutate
