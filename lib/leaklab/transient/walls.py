"""Pipe walls: the wave speed that a material gives, and its Kelvin-Voigt creep."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from leaklab.arrays import Floats
from leaklab.errors import InputError, located, require_positive, suggestion
from leaklab.network import Network

DENSITY, BULK_MODULUS = 998.2, 2.19e9  # kg/m³ and Pa, of water at 20 °C
_MOST_COMPLIANCE = 2e-8  # 1/Pa; a hundred times polyethylene's
_LEAST_MODULUS = 1e6  # Pa; rubber's


class Material(NamedTuple):
    """Round figures. A real wall may differ by a factor of two in creep."""

    modulus: float  # Pa, instantaneous
    creep: tuple[tuple[float, float], ...] = ()


MATERIALS = {
    "polyethylene": Material(1.4e9, ((0.05, 1e-10), (0.5, 1.5e-10), (5.0, 1.5e-10))),
    "pvc": Material(3.1e9, ((0.05, 2e-11),)),
    "steel": Material(207e9),
    "ductile iron": Material(170e9),
    "cast iron": Material(100e9),
    "copper": Material(120e9),
    "concrete": Material(30e9),
    "asbestos cement": Material(24e9),
}
_OTHER_NAMES = {"upvc": "pvc", "pvc u": "pvc"} | dict.fromkeys(
    ("pe", "hdpe", "mdpe", "pe80", "pe100"), "polyethylene"
)


@dataclass(frozen=True)
class Wall:
    """A pipe's wall. What is stated overrides what is typical of its material.

    Parameters
    ----------
    material : str, optional
        polyethylene or pvc, which creep; or steel, ductile iron, cast iron, copper, concrete or
        asbestos cement.
    thickness : float, optional
        m. By default that which gives the pipe its stated wave speed.
    creep : list of (retardation time in s, compliance in 1/Pa), optional
        Kelvin-Voigt elements, with a constraint factor of 1. An empty list is an elastic wall.
    modulus : float, optional
        The instantaneous Young's modulus in Pa.

    Examples
    --------
    >>> Wall("PVC").elements
    ((0.05, 2e-11),)
    >>> round(Wall("polyethylene", thickness=0.0063).wave_speed(diameter=0.0506))
    402
    """

    material: str | None = None
    thickness: float | None = None
    creep: Sequence[Sequence[float]] | None = None
    modulus: float | None = None

    def __post_init__(self) -> None:
        if self.material is not None:
            name = " ".join(str(self.material).lower().replace("_", " ").replace("-", " ").split())
            name = _OTHER_NAMES.get(name, name)
            if name not in MATERIALS:
                hint = suggestion(name, MATERIALS) or f" They are {', '.join(MATERIALS)}."
                raise InputError(f"{self.material!r} is none of the known materials.{hint}")
            object.__setattr__(self, "material", name)
        if self.thickness is not None:
            require_positive("thickness", self.thickness)
        if self.modulus is not None:
            require_positive("modulus", self.modulus)
            if self.modulus < _LEAST_MODULUS:
                raise InputError(f"modulus is {self.modulus:g}, but is in Pa: steel has 2.07e11.")
        if self.creep is not None:
            object.__setattr__(self, "creep", _checked_creep(self.creep))
        elif self._modulus is None:
            raise InputError("a wall needs a material, a modulus or creep.")
        if self.elements and self.thickness is None and self._modulus is None:
            raise InputError("creep needs the wall's thickness in m, or its material.")

    @property
    def elements(self) -> Sequence[Sequence[float]]:
        """The stated `creep`, or else the material's."""
        if self.creep is not None:
            return self.creep
        return MATERIALS[self.material].creep if self.material else ()

    def wave_speed(self, diameter: float) -> float:
        """The instantaneous speed in m/s in a bore of so many m; NaN if the wall does not say."""
        if self._modulus is None or self.thickness is None:
            return math.nan
        return (DENSITY * (1 / BULK_MODULUS + diameter / self.thickness / self._modulus)) ** -0.5

    @property
    def _modulus(self) -> float | None:
        return self.modulus or (MATERIALS[self.material].modulus if self.material else None)


def walls_by_link(network: Network, walls: Mapping[str, Wall]) -> dict[int, Wall]:
    """The wall of each pipe that has one, by the network's index."""
    own = dict(walls)
    default = own.pop("default", None)
    by_link = dict.fromkeys(np.flatnonzero(network.lengths).tolist(), default) if default else {}
    with located("walls"):
        for pipe, wall in own.items():
            link = network.link_index(pipe)
            if not network.lengths[link]:
                raise InputError(f"{pipe!r} is a {network.link_kinds[link]}, not a pipe.")
            by_link[link] = wall
        for link, wall in by_link.items():
            if (wall.thickness or 0) > network.diameters[link]:
                raise InputError(
                    f"a thickness of {wall.thickness:g} m is more than the bore of pipe "
                    f"{network.link_ids[link]!r}, {network.diameters[link]:.3g} m. Is it in m?"
                )
    return by_link


def creep_tables(
    network: Network, walls: Mapping[str, Wall], wave_speeds: Floats
) -> tuple[Floats, Floats]:
    """By link and element: the retardation time in s, and the creep in s²/m².

    The creep is density × bore × compliance / thickness: what the element adds to 1 / a², once it
    has yielded in full. Both tables are as wide as the wall with the most elements.
    """
    by_link = walls_by_link(network, walls)
    shape = len(network.link_ids), max((len(wall.elements) for wall in walls.values()), default=0)
    times, creep = np.ones(shape), np.zeros(shape)
    for link, wall in by_link.items():
        if wall.thickness is not None:
            slenderness = network.diameters[link] / wall.thickness
        else:
            stretch = 1 / (DENSITY * wave_speeds[link] ** 2) - 1 / BULK_MODULUS
            slenderness = max(stretch, 0.0) * (wall._modulus or 0.0)
        for element, (time, compliance) in enumerate(wall.elements):
            times[link, element], creep[link, element] = time, DENSITY * slenderness * compliance
    return times, creep


def _checked_creep(creep: Sequence[Sequence[float]]) -> tuple[tuple[float, float], ...]:
    try:
        pairs = [(time, compliance) for time, compliance in creep]
    except (TypeError, ValueError):
        raise InputError("creep must be a list of [retardation time, compliance] pairs.") from None
    for time, compliance in pairs:
        require_positive("a retardation time of creep", time)
        require_positive("a compliance of creep", compliance, or_zero=True)
        if compliance > _MOST_COMPLIANCE:
            raise InputError(
                f"creep has a compliance of {compliance:g}, but the unit is 1/Pa, and the time in "
                "s comes first: polyethylene has about [0.05, 1e-10]."
            )
    return tuple((float(time), float(compliance)) for time, compliance in pairs)
