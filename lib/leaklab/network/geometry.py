"""Where a network's nodes and links lie on a map, and on the Earth.

The place on the Earth follows from a coordinate reference system (CRS) that the user names.
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from leaklab.arrays import Floats
from leaklab.errors import InputError
from leaklab.network.graph import describe_nodes, has_coordinates, map_positions
from leaklab.network.inp import numbered_rows
from leaklab.network.model import Network

if TYPE_CHECKING:
    from pyproj import CRS

METRES_IN_A_DEGREE = 111_195  # of latitude
_SCALE_SAMPLE = 500  # about so many pipes give the scale of a map

# How far a network may lie outside its CRS's area of use. Countries stretch one UTM zone over all
# their land, as Spain does by 3.3 degrees.
_DEGREES_OUTSIDE_NOTED, _DEGREES_OUTSIDE_REFUSED = 0.5, 5
# The ratio that stated and drawn lengths may have. Feet mistaken for metres give 3.3.
_FACTOR_NOTED, _FACTOR_REFUSED = 2, 10


@dataclass(frozen=True, eq=False)
class Geometry:
    """A network's map, in the file's coordinates or a layout's. Links are given by index."""

    nodes: Floats  # (nodes, 2)
    paths: list[Floats]  # for each link (points, 2): its first node, its vertices, its second node
    lengths: Floats  # m, as the file states them
    aspect: float  # how much longer a unit of y is than one of x; 1 unless they are degrees

    @cached_property
    def segments(self) -> Floats:
        """The ends of all straight pieces: (pieces, 2, 2)."""
        starts = np.concatenate([path[:-1] for path in self.paths])
        return np.stack([starts, np.concatenate([path[1:] for path in self.paths])], axis=1)

    def point(self, link: int, metres: float | None = None) -> Floats:
        """The point `metres` along a link from its first node; by default its middle."""
        length = self.lengths[link]
        share = 0.5 if metres is None or not length else metres / length
        shares = self._shares(link)
        return np.array([np.interp(share, shares, axis) for axis in self.paths[link].T])

    def middles(self, links: Iterable[int]) -> Floats:
        """Halfway along each link: (links, 2)."""
        return np.reshape([self.point(link) for link in links], (-1, 2))

    def piece(self, link: int, start: float, end: float) -> Floats:
        """The path of a pipe between two positions in m."""
        metres = self._shares(link) * self.lengths[link]
        bends = self.paths[link][(start < metres) & (metres < end)]
        return np.vstack([self.point(link, start), bends, self.point(link, end)])

    def _shares(self, link: int) -> Floats:
        """How much of the drawn link lies before each of its points."""
        steps = np.hypot(*(np.diff(self.paths[link], axis=0) * [1, self.aspect]).T)
        return np.append(0, steps.cumsum()) / (steps.sum() or 1)


@lru_cache(maxsize=2)  # a figure asks several times, and a layout is slow
def geometry(network: Network) -> Geometry:
    """The network's map. Without coordinates it is a layout, whose links are straight."""
    nodes = map_positions(network)
    paths = list(nodes[network.link_nodes])
    if not has_coordinates(network):
        return Geometry(nodes, paths, network.lengths, 1.0)
    for link, vertices in _vertices(network).items():
        first, second = paths[link]
        paths[link] = np.vstack([first, vertices, second])
    return Geometry(nodes, paths, network.lengths, _aspect(network, nodes, paths))


def metres_per_unit(network: Network, paths: list[Floats], aspect: float) -> float:
    """The median of the pipes' stated over their drawn lengths, in units of y; or NaN."""
    sample = np.flatnonzero(network.lengths)
    sample = sample[:: max(len(sample) // _SCALE_SAMPLE, 1)]
    steps = (np.diff(paths[link], axis=0) / [aspect, 1] for link in sample)
    drawn = np.array([np.hypot(*step.T).sum() for step in steps])
    ratios = network.lengths[sample][drawn > 0] / drawn[drawn > 0]
    return float(np.median(ratios)) if len(ratios) else np.nan


def _aspect(network: Network, nodes: Floats, paths: list[Floats]) -> float:
    """1 / cos(latitude) if both the coordinates and the pipes' lengths suggest degrees, or 1."""
    if (np.abs(nodes) > [360, 89]).any():
        return 1.0
    aspect = 1 / float(np.cos(np.radians(np.median(nodes[:, 1]))))
    return aspect if metres_per_unit(network, paths, aspect) > METRES_IN_A_DEGREE / 10 else 1.0


def _vertices(network: Network) -> dict[int, list[Floats]]:
    """The bends of each link. They affect no result, so a stale or broken row is skipped."""
    indices = {link_id: link for link, link_id in enumerate(network.link_ids)}
    vertices: dict[int, list[Floats]] = {}
    for section, _, words in numbered_rows(network.text):
        if section == "VERTICES" and words[0] in indices:
            with suppress(ValueError):
                x, y = map(float, words[1:3])
                if abs(x) + abs(y) < np.inf:
                    vertices.setdefault(indices[words[0]], []).append(np.array([x, y]))
    return vertices


def georeferenced(network: Network, crs: str | int) -> Network:
    """The network with its `crs`, once its coordinates are found to fit that."""
    code = _code(crs)
    if code == network.crs:
        return network
    system = _system(code)
    if not has_coordinates(network):
        raise InputError(f"{network.name}: --crs needs the nodes' [COORDINATES], and it has none.")
    opening = f"{network.name}: with --crs "
    warnings = [
        f"{opening}{code}, {warning}." for warning in _check_coordinates(network, code, system)
    ]
    others = [note for note in network.notes if not note.startswith(opening)]
    return replace(network, crs=code, notes=(*others, *warnings))


def to_degrees(crs: str, points: Floats) -> Floats:
    """Longitude and latitude in WGS 84 of (points, 2), whose x is always the eastward one."""
    import pyproj

    was_online = pyproj.network.is_network_enabled()
    pyproj.network.set_network_enabled(False)  # PROJ_NETWORK would let it fetch datum grids
    try:
        transformer = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
        return np.column_stack(transformer.transform(*points.T.tolist()))
    except pyproj.exceptions.ProjError:
        raise InputError(f"--crs {crs} cannot be turned into longitude and latitude.") from None
    finally:
        pyproj.network.set_network_enabled(was_online)


def _code(crs: str | int) -> str:
    """The CRS as AUTHORITY:NUMBER. Names are refused, since PROJ would match any part of one."""
    found = re.fullmatch(r"(?:([A-Z]\w*)\s*[:\s]\s*)?([0-9]+)", str(crs).strip().upper())
    if not found:
        raise InputError(f"--crs must be a code such as EPSG:25830, not {str(crs)!r}.")
    authority, number = found.groups()
    return f"{authority or 'EPSG'}:{number}"


def _system(code: str) -> "CRS":
    import pyproj

    try:
        system = pyproj.CRS.from_authority(*code.split(":"))
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"--crs {code} is no known coordinate system. QGIS shows a layer's code under "
            "Properties > Information."
        ) from None
    if not (system.is_projected or system.is_geographic):
        raise InputError(f"--crs {code} is {system.name}, a {system.type_name}, and not a map's.")
    return system


def _check_coordinates(network: Network, code: str, system: "CRS") -> list[str]:
    """Refuse coordinates that cannot be in this CRS, and return warnings for unlikely ones."""
    drawn = geometry(network)
    points = np.concatenate([drawn.nodes, *drawn.paths])
    links = np.repeat(np.arange(len(drawn.paths)), [len(path) for path in drawn.paths])
    degrees = to_degrees(code, points)
    misfit = f"{network.name}: the coordinates do not fit --crs {code} ({system.name})"

    def place(index: int) -> str:
        (x, y), bend = points[index], index - len(drawn.nodes)
        if bend < 0:
            return f"node {network.node_ids[index]} at ({x:.10g}, {y:.10g})"
        return f"a vertex of link {network.link_ids[links[bend]]} at ({x:.10g}, {y:.10g})"

    on_earth = (np.abs(degrees) <= [180, 90]).all(axis=1)
    if not on_earth.all():
        raise InputError(f"{misfit}: {place(int(on_earth.argmin()))} is nowhere on the Earth.")

    warnings = []
    outside = _degrees_outside(degrees, system)
    worst = int(outside.argmax())
    lies = "{} would lie at longitude {:.2f}, latitude {:.2f}".format(place(worst), *degrees[worst])
    beyond = f"{lies}, outside the area that this system is meant for"
    # A drawing's own coordinates start near zero, where few real grids have a town.
    is_local = system.is_projected and np.abs(points).max() < 3 * np.ptp(points, axis=0).max()
    if outside[worst] > (0 if is_local else _DEGREES_OUTSIDE_REFUSED):
        raise InputError(f"{misfit}: {beyond}.")
    if outside[worst] > _DEGREES_OUTSIDE_NOTED:
        warnings.append(beyond)
    elif is_local:
        warnings.append(f"{lies}. Check that: coordinates so near zero are often a drawing's own")

    paths = np.split(degrees[len(drawn.nodes) :], np.flatnonzero(np.diff(links)) + 1)
    aspect = 1 / np.cos(np.radians(np.median(degrees[:, 1])))
    scale = METRES_IN_A_DEGREE / metres_per_unit(network, paths, aspect)
    lengths = f"the pipes would be {scale:.2g} times as long on the ground as the file states"
    if max(scale, 1 / scale) > _FACTOR_REFUSED:
        raise InputError(f"{misfit}: {lengths}.")
    if max(scale, 1 / scale) > _FACTOR_NOTED:
        warnings.append(f"{lengths}. Check whether the system is in feet or in metres")

    if (unknown := np.isnan(network.coordinates.sum(axis=1))).any():
        nodes = describe_nodes(network, unknown)
        warnings.append(f"the map guesses the place of {nodes}, for which the file has none")
    return warnings


def _degrees_outside(degrees: Floats, system: "CRS") -> Floats:
    """How far each point lies beyond the system's area of use, which may span the date line."""
    if system.area_of_use is None:
        return np.zeros(len(degrees))
    west, south, east, north = system.area_of_use.bounds
    half = ((east - west) % 360 or 360) / 2
    longitudes, latitudes = degrees.T
    sideways = np.abs((longitudes - west - half + 180) % 360 - 180) - half
    return np.maximum.reduce([sideways, south - latitudes, latitudes - north]).clip(0)
