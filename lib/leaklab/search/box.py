"""Searches among real numbers between bounds: the bounds' check, and operators for the GA."""

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from leaklab.arrays import Floats
from leaklab.errors import InputError
from leaklab.search.core import Population
from leaklab.search.genetic import Crossover, Mutation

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
    """A crossover that draws each gene between the two parents' values (BLX-alpha).

    Parameters
    ----------
    rate : float
        The probability that a pair is crossed.
    lower, upper : float or array
        The bounds: one number, or one for each gene.
    reach : float
        The interval is widened on both sides by this share of its length, since a population that
        only averages shrinks to a point wherever it happens to be.

    Returns
    -------
    callable
        For `genetic_algorithm`.

    Examples
    --------
    >>> cross = blend_crossover(1.0, lower=0, upper=9, reach=0)
    >>> child = cross(np.array([[2.0]]), np.array([[4.0]]), 0, np.random.default_rng(0))
    >>> 2 < child.item() < 4
    True
    """

    def cross(parents: Population, mates: Population, _: float, rng: Generator) -> Population:
        crossing = rng.random((len(parents), 1)) < rate
        blend = parents + rng.uniform(-reach, 1 + reach, parents.shape) * (mates - parents)
        return np.where(crossing, np.clip(blend, np.asarray(lower), np.asarray(upper)), parents)

    return cross


def redraw_genes(rate: float, lower: ArrayLike, upper: ArrayLike) -> Mutation:
    """A mutation that draws a gene anew between its bounds.

    Parameters
    ----------
    rate : float
        The probability, for each gene.
    lower, upper : float or array
        The bounds: one number, or one for each gene.

    Returns
    -------
    callable
        For `genetic_algorithm`.

    Examples
    --------
    >>> redraw_genes(1.0, lower=5, upper=5)(np.zeros((1, 2)), 0, np.random.default_rng(0))
    array([[5., 5.]])
    """

    def mutate(children: Population, _: float, rng: Generator) -> Population:
        fresh = rng.uniform(np.asarray(lower), np.asarray(upper), children.shape)
        return np.where(rng.random(children.shape) < rate, fresh, children)

    return mutate
