"""A network as plain arrays in SI units, and the factors that convert an input file's units."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from leaklab import _forwarded
from leaklab.arrays import Floats, Integers
from leaklab.errors import InputError, suggestion

FOOT = 0.3048  # m
GRAVITY = 9.80665  # m/s²
_US_GALLON = 3.785411784e-3  # m³
_DAY = 86_400  # s
_HORSEPOWER = 745.7  # W
_PSI_PER_FOOT = 0.4333  # as EPANET rounds it

US_FLOW_UNITS = ("CFS", "GPM", "MGD", "IMGD", "AFD")  # these imply feet and inches as well
# The size of each flow unit in m³/s, in the order of EPANET's codes.
_FLOW_UNITS = (
    ("CFS", FOOT**3),
    ("GPM", _US_GALLON / 60),
    ("MGD", 1e6 * _US_GALLON / _DAY),
    ("IMGD", 1e6 * 4.54609e-3 / _DAY),
    ("AFD", 43_560 * FOOT**3 / _DAY),
    ("LPS", 1e-3),
    ("LPM", 1e-3 / 60),
    ("MLD", 1e3 / _DAY),
    ("CMH", 1 / 3600),
    ("CMD", 1 / _DAY),
    ("CMS", 1.0),
)


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """What an EPANET input file holds, in SI units. Get one from `read_network`.

    Node arrays list the junctions first, in file order; link arrays follow the file. The object
    carries its input text, so it can be pickled and solved where the file is out of reach. A
    `Solver` reads that text: the arrays describe the network, and cannot be used to change it.

    Attributes
    ----------
    name, text : str
        The file's path or the benchmark's name, and the input text as written.
    node_ids, link_ids : tuple of str
    node_kinds, link_kinds : ndarray of str
        junction, reservoir or tank; pipe, check_valve, pump, prv, psv, pbv, fcv, tcv, gpv or pcv.
    elevations, base_demands, emitters : ndarray of shape (nodes,)
        Elevations are in m; a reservoir's is its head. Demands are in m³/s, summed over their
        categories, with the demand multiplier and no pattern. Emitters are in m³/s at 1 m.
    coordinates : ndarray of shape (nodes, 2)
        In the map's units; NaN where the file has none.
    crs : str or None
        The code of their system, such as EPSG:25830, if `read_network` was given one.
    tank_levels : ndarray of shape (nodes, 3)
        The lowest, initial and highest level in m; 0 for other nodes than tanks.
    link_nodes : ndarray of shape (links, 2)
        The indices of each link's first and second node.
    lengths, diameters, roughness, minor_losses, pump_powers : ndarray of shape (links,)
        Lengths and diameters are in m, and 0 where a pump or valve has none. Roughness is C, a
        height in m or Manning's n, for a `headloss` of H-W, D-W or C-M. Minor losses are
        coefficients of the velocity head. Powers are in W, and 0 except for constant-power pumps.
    initially_open, controlled : ndarray of bool
        Whether a link is open before any control acts, and whether a control or a rule names it.
    curves : dict
        For the index of each pump or GPV with a curve, its points as rows of m³/s and m.
    pressure_driven : bool
        Whether demands fall with the pressure, by the file's DEMAND MODEL.
    duration, hydraulic_step, pattern_step, start_clock : int
        In s. The clock counts from midnight.
    notes : tuple of str
        What the reader inferred, and where EPANET 2.2 would read the file otherwise.

    Examples
    --------
    >>> from leaklab.datasets import load_network
    >>> hanoi = load_network("hanoi")
    >>> float(hanoi.lengths[hanoi.link_index("2")])
    1350.0
    """

    name: str
    text: str = field(repr=False)

    node_ids: tuple[str, ...]
    node_kinds: NDArray[np.str_]
    elevations: Floats
    coordinates: Floats
    base_demands: Floats
    emitters: Floats
    emitter_exponent: float
    tank_levels: Floats

    link_ids: tuple[str, ...]
    link_kinds: NDArray[np.str_]
    link_nodes: Integers
    lengths: Floats
    diameters: Floats
    roughness: Floats
    minor_losses: Floats
    initially_open: NDArray[np.bool_]
    controlled: NDArray[np.bool_]
    curves: dict[int, Floats]
    pump_powers: Floats

    headloss: str
    viscosity: float  # kinematic, m²/s
    pressure_driven: bool
    duration: int
    hydraulic_step: int
    pattern_step: int
    start_clock: int

    flow_units: str = field(default="", kw_only=True)  # the file's, such as LPS or GPM
    path: Path | None = field(default=None, kw_only=True)  # absolute, if it was read from a file
    encoding: str | None = field(default=None, kw_only=True)  # as given to `read_network`
    crs: str | None = field(default=None, kw_only=True)
    notes: tuple[str, ...] = field(default=(), kw_only=True)

    @cached_property
    def n_junctions(self) -> int:
        """The number of junctions, which are nodes 0 to `n_junctions - 1`."""
        return int(np.count_nonzero(self.node_kinds == "junction"))

    @property
    def junction_ids(self) -> tuple[str, ...]:
        """The ids of the junctions, in file order."""
        return self.node_ids[: self.n_junctions]

    def node_index(self, node_id: str) -> int:
        """A node's position in the arrays. An unknown id is an error that offers near ones."""
        return self._look_up("node", self._node_indices, node_id)

    def link_index(self, link_id: str) -> int:
        """A link's position in the arrays. An unknown id is an error that offers near ones."""
        return self._look_up("link", self._link_indices, link_id)

    @cached_property
    def _node_indices(self) -> dict[str, int]:
        return {node_id: index for index, node_id in enumerate(self.node_ids)}

    @cached_property
    def _link_indices(self) -> dict[str, int]:
        return {link_id: index for index, link_id in enumerate(self.link_ids)}

    def _look_up(self, kind: str, indices: dict[str, int], identifier: str) -> int:
        name = str(identifier)
        if name not in indices:
            raise InputError(f"{self.name} has no {kind} {name!r}.{suggestion(name, indices)}")
        return indices[name]

    def __repr__(self) -> str:
        return f"<Network {self.name}: {self.n_junctions} junctions, {len(self.link_ids)} links>"

    def _repr_html_(self) -> str:
        return _forwarded("leaklab", "_network_page")(self)  # maps are drawn a layer above


@dataclass(frozen=True)
class Units:
    """The size in SI of the unit that a file uses for each quantity."""

    name: str
    flow: float
    length: float
    diameter: float
    power: float
    emitter: float


def units_of(flow_code: int, emitter_exponent: float, specific_gravity: float) -> Units:
    """The units that go with one of EPANET's flow-unit codes."""
    name, flow = _FLOW_UNITS[flow_code]
    if name in US_FLOW_UNITS:
        # Emitters refer to psi in a US file and to metres in an SI one, whatever PRESSURE says.
        emitter = flow * (_PSI_PER_FOOT * specific_gravity / FOOT) ** emitter_exponent
        return Units(
            name, flow, length=FOOT, diameter=FOOT / 12, power=_HORSEPOWER, emitter=emitter
        )
    return Units(name, flow, length=1.0, diameter=1e-3, power=1e3, emitter=flow)
