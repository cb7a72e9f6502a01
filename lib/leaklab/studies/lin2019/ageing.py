"""How a pipe's Hazen-Williams coefficient falls with age: Lin and Yeh 2019, Equations 2 to 4."""

import math

from leaklab.errors import require_count, require_positive


def aged_coefficient(new: float, years: int, *, yearly: bool = False) -> float:
    """The Hazen-Williams C after `years`, of a pipe that began with C = `new`.

    The roughness grows at the rate that would halve C in 50 years. The diameter cancels from
    the equations. With `yearly` they are applied once for each year t, from the C of year t - 1,
    which is how the paper words it; otherwise once, from `new`.

    >>> round(aged_coefficient(130, 50), 6)
    65.0
    """
    require_positive("The coefficient", new)
    require_count("years", years, least=0)
    coefficient = float(new)
    for age in range(1, years + 1) if yearly else [years]:
        roughness = _relative_roughness(coefficient)
        growth = (_relative_roughness(coefficient / 2) - roughness) / 50
        coefficient = 18 - 37.2 * math.log10(roughness + age * growth)
    return coefficient


def _relative_roughness(coefficient: float) -> float:
    return 10 ** ((18 - coefficient) / 37.2)
