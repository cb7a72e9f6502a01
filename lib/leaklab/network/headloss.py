"""The head that each kind of link loses at a given flow, by EPANET's formulas.

Every solver of ours takes its laws from here.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from leaklab.arrays import Floats
from leaklab.network.model import FOOT, Network

FLOW_POWER = 1.852  # of Hazen and Williams
_GRAVITY = 32.2 * FOOT  # as EPANET rounds it


class HeadLossCoefficients(NamedTuple):
    """By link, a loss of `factors` × flow ** `exponent`, in m and m³/s; zero if it is no pipe.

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
def pipe_walls(network: Network) -> HeadLossCoefficients:
    """The friction of the pipes. The arrays are shared: do not change them."""
    pipes = network.lengths > 0
    length, roughness = network.lengths[pipes], network.roughness[pipes]
    diameter = network.diameters[pipes]
    area, feet = np.pi / 4 * diameter**2, diameter / FOOT
    factors, reynolds, relative = np.zeros((3, len(pipes)))
    if network.headloss == "H-W":
        per_metre = _power(roughness * FOOT**3, FLOW_POWER)
        factors[pipes] = 4.727 * length / per_metre / _power(feet, 4.871)
        return HeadLossCoefficients(factors, FLOW_POWER, reynolds, relative)
    if network.headloss == "C-M":
        factors[pipes] = length * (roughness / (1.49 * area * FOOT)) ** 2 / _power(feet / 4, 1.333)
    else:
        factors[pipes] = length / (2 * _GRAVITY * diameter * area**2)
        reynolds[pipes] = diameter / (area * network.viscosity)
        relative[pipes] = roughness / diameter
    return HeadLossCoefficients(factors, 2.0, reynolds, relative)


def _power(bases: Floats, exponent: float) -> Floats:
    """NumPy's own power differs in the last bit from one processor to another."""
    return np.array([math.pow(base, exponent) for base in bases.tolist()])


def friction_factor(reynolds: Any, relative_roughness: Any) -> Any:
    """Darcy's factor: Hagen–Poiseuille, then Dunlop's cubic, then Swamee–Jain.

    It has no branch, so that it serves arrays as it stands, and single numbers once compiled.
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
    slow, fast = reynolds <= 2000, reynolds >= 4000
    return slow * 64 / reynolds + fast * turbulent + (slow == fast) * between


def minor_resistance(coefficient: Floats, diameter: Floats) -> Floats:
    """The loss in m at 1 m³/s of a coefficient of the velocity head; zero for a pump."""
    return 0.02517 / FOOT * coefficient / (np.where(diameter > 0, diameter, np.inf) ** 2) ** 2


def power_curve(curve: Floats) -> PowerCurve | None:
    """EPANET's fit to a pump's one point, or three from no flow. Other curves are not fitted."""
    if len(curve) == 1:
        curve = curve * [[0, 1.33334], [1, 1], [2, 0]]
    if len(curve) != 3 or curve[0, 0] != 0:
        return None
    (_, shutoff), (flow1, head1), (flow2, head2) = curve.tolist()
    exponent = math.log((shutoff - head2) / (shutoff - head1)) / math.log(flow2 / flow1)
    return PowerCurve(shutoff, (shutoff - head1) / flow1**exponent, exponent, flow1)


def along_curve(points: Floats, first: int, last: int, flow: float) -> tuple[float, float]:
    """Head and slope on the straight pieces between rows `first` and `last` of (flow, head)."""
    left = first
    while left + 1 < last and flow > points[left + 1, 0]:
        left += 1
    slope = (points[left + 1, 1] - points[left, 1]) / (points[left + 1, 0] - points[left, 0])
    return points[left, 1] + slope * (flow - points[left, 0]), slope
