"""A network as plain SI arrays.

The factors that turn an input file's units into SI.
"""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from leaklab import _forwarded
from leaklab.arrays import Floats, Integers
from leaklab.errors import InputError, suggestion

FOOT = 0.3048
GRAVITY = 9.80665  # m/s²
_US_GALLON = 3.785411784e-3
_DAY = 86_400
_PSI_PER_FOOT = 0.4333  # as EPANET rounds it

# In the order of EPANET's codes. The first five imply US units throughout the file.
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


@dataclass(frozen=True)
class Units:
    """One of the file's units of each quantity, in SI."""

    name: str
    flow: float
    length: float
    diameter: float
    power: float
    emitter: float


def units_of(flow_code: int, emitter_exponent: float, specific_gravity: float) -> Units:
    """The units that go with one of EPANET's flow-unit codes."""
    name, flow = _FLOW_UNITS[flow_code]
    if flow_code < 5:
        # Emitters refer to psi in a US file and to metres in an SI one, whatever PRESSURE says.
        emitter = flow * (_PSI_PER_FOOT * specific_gravity / FOOT) ** emitter_exponent
        return Units(name, flow, length=FOOT, diameter=FOOT / 12, power=745.7, emitter=emitter)
    return Units(name, flow, length=1.0, diameter=1e-3, power=1e3, emitter=flow)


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
        In m, in m³/s before any pattern, and in m³/s at 1 m of pressure.
    coordinates : ndarray of shape (nodes, 2)
        In the map's units; NaN where the file has none.
    crs : str or None
        The code of their system, such as EPSG:25830, if `read_network` was given one.
    tank_levels : ndarray of shape (nodes, 3)
        The lowest, initial and highest level in m.
    link_nodes : ndarray of shape (links, 2)
        The indices of each link's first and second node.
    lengths, diameters, roughness, minor_losses, pump_powers : ndarray of shape (links,)
        In m, in m, as `headloss` takes it, in velocity heads, and in W.
    initially_open, controlled : ndarray of bool
        Open before any control acts; named in a control or a rule.
    duration, hydraulic_step, pattern_step, start_clock : int
        In s.
    notes : tuple of str
        What the reader inferred, and where EPANET 2.2 would read the file otherwise.

    Examples
    --------
    >>> from leaklab.datasets import load_network
    >>> hanoi = load_network("hanoi")
    >>> float(hanoi.lengths[hanoi.link_index("2")])
    1350.0
    """

    name: str  # the file's path, or the benchmark's name
    text: str = field(repr=False)

    node_ids: tuple[str, ...]
    node_kinds: NDArray[np.str_]  # junction, reservoir or tank
    elevations: Floats  # m; for a reservoir, its head
    coordinates: Floats  # (nodes, 2) in the map's units; NaN where the file has none
    base_demands: Floats  # m³/s, all categories and the demand multiplier, before any pattern
    emitters: Floats  # m³/s at 1 m of pressure
    emitter_exponent: float
    tank_levels: Floats  # (nodes, 3): lowest, initial and highest level in m; 0 if not a tank

    link_ids: tuple[str, ...]
    link_kinds: NDArray[np.str_]  # pipe, check_valve, pump, prv, psv, pbv, fcv, tcv, gpv or pcv
    link_nodes: Integers  # (links, 2): indices of the first and the second node
    lengths: Floats  # m; 0 for pumps and valves
    diameters: Floats  # m; 0 for pumps
    roughness: Floats  # by `headloss`: C, roughness height in m, or Manning's n
    minor_losses: Floats  # coefficients of the velocity head
    initially_open: NDArray[np.bool_]  # as the file states, before any control acts
    controlled: NDArray[np.bool_]  # named in a control or a rule
    curves: dict[int, Floats]  # link index: (points, 2) of m³/s and m, for pumps and GPVs
    pump_powers: Floats  # W, for constant-power pumps; otherwise 0

    headloss: str  # H-W, D-W or C-M
    viscosity: float  # kinematic, m²/s
    pressure_driven: bool  # demands fall with pressure, by the file's DEMAND MODEL
    duration: int  # s
    hydraulic_step: int  # s
    pattern_step: int  # s
    start_clock: int  # s after midnight

    flow_units: str = field(default="", kw_only=True)  # the file's, such as LPS or GPM
    path: Path | None = field(default=None, kw_only=True)  # absolute, if it was read from a file
    encoding: str | None = field(default=None, kw_only=True)  # as given to `read_network`
    crs: str | None = field(default=None, kw_only=True)  # likewise, as AUTHORITY:NUMBER
    notes: tuple[str, ...] = field(default=(), kw_only=True)  # what the reader inferred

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
