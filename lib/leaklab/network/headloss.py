"""EPANET's head-loss laws: Hazen-Williams, Darcy-Weisbach, Chezy-Manning, minor losses and pumps.

Every solver of leaklab's own takes its laws from here. The bare numbers are EPANET's, for feet.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from leaklab.arrays import Floats
from leaklab.network.model import FOOT, Network

FLOW_EXPONENT = 1.852  # the exponent of the flow in the Hazen-Williams formula
_GRAVITY = 32.2 * FOOT  # m/s², as EPANET rounds it


class HeadLossCoefficients(NamedTuple):
    """Each pipe loses `factors` × flow ** `exponent`, in m and m³/s. Other links have 0.

    Under Darcy-Weisbach, multiply that by the `friction_factor`.
    """

    factors: Floats
    exponent: float
    reynolds: Floats  # at 1 m³/s
    relative_roughness: Floats


class PowerCurve(NamedTuple):
    """A pump's head of `shutoff` - `factor` × flow ** `exponent`, in m and m³/s."""

    shutoff: float
    factor: float
    exponent: float
    design_flow: float


@lru_cache(maxsize=4)
def friction_coefficients(network: Network) -> HeadLossCoefficients:
    """The friction coefficients of all links. The arrays are cached, so do not change them."""
    pipes = network.lengths > 0
    length, roughness = network.lengths[pipes], network.roughness[pipes]
    diameter = network.diameters[pipes]
    area, feet = np.pi / 4 * diameter**2, diameter / FOOT
    factors, reynolds, relative = np.zeros((3, len(pipes)))
    if network.headloss == "H-W":
        capacity = _power(roughness * FOOT**3, FLOW_EXPONENT)
        factors[pipes] = 4.727 * length / capacity / _power(feet, 4.871)
        return HeadLossCoefficients(factors, FLOW_EXPONENT, reynolds, relative)
    if network.headloss == "C-M":
        factors[pipes] = length * (roughness / (1.49 * area * FOOT)) ** 2 / _power(feet / 4, 1.333)
    else:
        factors[pipes] = length / (2 * _GRAVITY * diameter * area**2)
        reynolds[pipes] = diameter / (area * network.viscosity)
        relative[pipes] = roughness / diameter
    return HeadLossCoefficients(factors, 2.0, reynolds, relative)


def _power(bases: Floats, exponent: float) -> Floats:
    """`bases ** exponent`, avoiding NumPy's power, whose last bit differs between processors."""
    return np.array([math.pow(base, exponent) for base in bases.tolist()])


def friction_factor(reynolds: Any, relative_roughness: Any) -> Any:
    """Darcy's friction factor: Hagen–Poiseuille, Dunlop's cubic or Swamee–Jain, by flow regime.

    Masks stand in for branches, so that one function serves both arrays and compiled scalars.
    """
    inner = relative_roughness / 3.7 + 5.74 / np.maximum(reynolds, 4000.0) ** 0.9
    root = -2 * np.log10(inner)
    turbulent = 1 / root**2
    tangent = (2 - 0.00514215 / (inner * root)) * turbulent
    ratio = reynolds / 2000
    cubic = 0.032 - 3 * turbulent + 0.5 * tangent
    square = -0.128 + 13 * turbulent - 2 * tangent
    linear = 0.128 - 17 * turbulent + 2.5 * tangent
    between = 7 * turbulent - tangent + ratio * (linear + ratio * (square + ratio * cubic))
    is_laminar, is_turbulent = reynolds <= 2000, reynolds >= 4000
    is_transitional = is_laminar == is_turbulent  # neither
    return is_laminar * 64 / reynolds + is_turbulent * turbulent + is_transitional * between


def minor_resistance(coefficient: Floats, diameter: Floats) -> Floats:
    """The minor loss in m at 1 m³/s, from a coefficient of the velocity head; 0 for a pump."""
    return 0.02517 / FOOT * coefficient / (np.where(diameter > 0, diameter, np.inf) ** 2) ** 2


def power_curve(curve: Floats) -> PowerCurve | None:
    """EPANET's fit to a pump curve of one point, or of three from zero flow; None for others."""
    if len(curve) == 1:
        curve = curve * [[0, 1.33334], [1, 1], [2, 0]]
    if len(curve) != 3 or curve[0, 0] != 0:
        return None
    (_, shutoff), (flow1, head1), (flow2, head2) = curve.tolist()
    exponent = math.log((shutoff - head2) / (shutoff - head1)) / math.log(flow2 / flow1)
    return PowerCurve(shutoff, (shutoff - head1) / flow1**exponent, exponent, flow1)


def along_curve(points: Floats, first: int, last: int, flow: float) -> tuple[float, float]:
    """The head and its derivative at `flow`, linear between rows `first` to `last` of `points`."""
    left = first
    while left + 1 < last and flow > points[left + 1, 0]:
        left += 1
    slope = (points[left + 1, 1] - points[left, 1]) / (points[left + 1, 0] - points[left, 0])
    return points[left, 1] + slope * (flow - points[left, 0]), slope
