"""What a result puts on the network's map, and its export as GeoJSON and as degrees in tables.

Each result gives an `Overlay`: values at nodes and links, and places to visit. From it come the map
of `report.html` and of a notebook, `map.geojson` and `places.csv`.
"""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import compress, pairwise
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from leaklab.arrays import Floats
from leaklab.network import Network
from leaklab.network.geometry import geometry, to_degrees
from leaklab.report.tables import flatten

_DIGITS = 7  # decimals of a degree: about a centimetre

Symbol = Literal["sensor", "meter", "valve", "fault", "suspect", "hydrant"]
Values: TypeAlias = Mapping[str, Any] | pd.Series  # by id; what has none is left out, or NaN


class Layer(NamedTuple):
    """One quantity. Floats get a colour scale; integers, text and `True` a colour each."""

    key: str  # in the GeoJSON, such as "lowest_pressure_m"
    label: str  # for people, such as "Lowest pressure (m)"
    nodes: Values | None = None
    links: Values | None = None
    limits: tuple[float, float] | None = None  # of the scale; what lies below it stays grey
    reverse: bool = False  # the low end is the dark one, as the one to worry about
    colors: Mapping[Any, str] | None = None  # by value, in place of the house colours in turn


class Place(NamedTuple):
    """Somewhere to go: a node, or a point on a link."""

    kind: str  # for the legend, such as "Closed valve"
    symbol: Symbol
    node: str | None = None
    link: str | None = None
    position: float | None = None  # m from the link's first node; by default its middle
    detail: str = ""  # such as "3.2 L/s"

    def point(self, network: Network) -> Floats:
        """In the coordinates of `geometry`."""
        if self.link is None:
            return geometry(network).nodes[network.node_index(str(self.node))]
        return geometry(network).point(network.link_index(self.link), self.position)


class Overlay(NamedTuple):
    """Layers and places, the most important first. The map opens with the first layer."""

    layers: Sequence[Layer] = ()
    places: Sequence[Place] = ()


def instruments(sensors: Iterable[str], meters: Iterable[str] = ()) -> list[Place]:
    """The places of sensors at nodes, and of flow meters on links."""
    return [
        *(Place("Sensor", "sensor", node) for node in sensors),
        *(Place("Flow meter", "meter", link=link) for link in meters),
    ]


def own_layers(network: Network) -> list[Layer]:
    """The elevations, demands, diameters and lengths in the network's file."""

    def column(ids: Sequence[str], values: Floats, applies: Any = True) -> pd.Series:
        return pd.Series(values.round(3), ids).where(np.broadcast_to(applies, len(ids)))

    nodes, links = network.node_ids, network.link_ids
    demands = column(nodes, 1000 * network.base_demands, network.node_kinds == "junction")
    diameters = column(links, 1000 * network.diameters, network.diameters > 0)
    return [
        Layer("elevation_m", "Elevation (m)", column(nodes, network.elevations)),
        Layer("base_demand_lps", "Base demand (L/s)", demands),
        Layer("diameter_mm", "Diameter (mm)", links=diameters),
        Layer("length_m", "Length (m)", links=column(links, network.lengths, network.lengths > 0)),
    ]


def listed(values: Values | None, ids: Sequence[str]) -> list[Any] | None:
    """A layer's values in the order of `ids`, as JSON can hold them."""
    if values is None:
        return None
    series = pd.Series(values)
    finite = series[series.notna() & ~series.isin([np.inf, -np.inf])].infer_objects()
    plain = dict(zip(finite.index.tolist(), finite.tolist(), strict=True))
    if finite.dtype.kind == "f":  # the last digits say nothing, and differ between processors
        plain = {name: float(f"{value:z.7g}") for name, value in plain.items()}
    return [plain.get(name) for name in ids]


class Shapes(NamedTuple):
    """In longitude and latitude if the network has a `crs`, and else in its own coordinates."""

    nodes: Floats
    links: Floats  # the points of all links, one link after another
    starts: list[int]  # where each link's points start, and where the last one's end
    places: Floats


def shapes(network: Network, places: Sequence[Place]) -> Shapes:
    """The coordinates of all that a map draws."""
    drawn = geometry(network)
    marks = np.reshape([place.point(network) for place in places], (-1, 2))
    points = np.concatenate([drawn.nodes, *drawn.paths, marks])
    if network.crs:
        points = to_degrees(network.crs, points)
    ends = [len(drawn.nodes), len(points) - len(marks)]
    nodes, links, marks = np.split(points.round(_DIGITS) + 0.0, ends)  # no -0
    return Shapes(nodes, links, [0, *np.cumsum([len(p) for p in drawn.paths]).tolist()], marks)


def geojson(network: Network, overlay: Overlay) -> str:
    """A feature on each line: the links, the nodes, and the places to visit."""
    encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False, separators=(",", ":")).encode
    features = ",\n".join(map(encode, _features(network, overlay)))
    return f'{{"type":"FeatureCollection","features":[\n{features}\n]}}\n'


def _features(network: Network, overlay: Overlay) -> Iterator[dict[str, Any]]:
    def feature(shape: str, coordinates: Any, properties: dict[str, Any]) -> dict[str, Any]:
        given = {key: value for key, value in properties.items() if value is not None}
        figure = {"type": shape, "coordinates": coordinates}
        return {"type": "Feature", "properties": given, "geometry": figure}

    drawn, layers = shapes(network, overlay.places), [*overlay.layers, *own_layers(network)]
    points = drawn.links.tolist()
    lines = [points[start:end] for start, end in pairwise(drawn.starts)]
    for element, shape, ids, kinds, figures in (
        ("link", "LineString", network.link_ids, network.link_kinds, lines),
        ("node", "Point", network.node_ids, network.node_kinds, drawn.nodes.tolist()),
    ):
        columns: dict[str, Any] = {"id": ids, "kind": kinds.tolist()}
        for layer in layers:
            if values := listed(layer.links if element == "link" else layer.nodes, ids):
                columns[layer.key] = values
        for figure, *row in zip(figures, *columns.values(), strict=True):
            yield feature(shape, figure, dict(zip(columns, row, strict=True), element=element))
    for place, point in zip(overlay.places, drawn.places.tolist(), strict=True):
        properties = {
            "id": place.node if place.link is None else place.link,
            "kind": place.kind,
            "position_m": None if place.position is None else round(float(place.position), 2),
            "detail": place.detail or None,
        }
        yield feature("Point", point, properties | {"element": "place"})


def place_table(places: Sequence[Place]) -> pd.DataFrame:
    """A row for each place to visit."""
    table = pd.DataFrame(places, columns=Place._fields).drop(columns="symbol")
    return table.astype({"position": float}).round(2).rename(columns={"position": "position_m"})


def with_degrees(table: pd.DataFrame, network: Network | None) -> pd.DataFrame:
    """With `longitude` and `latitude`, if the network has a `crs` and the rows name places.

    A row names one by `pipe` or `link`, with any `position` or `position_m`, or else by `node`.
    """
    if network is None or not network.crs:
        return table
    flat = flatten(table)

    def column(*names: str) -> list[Any]:
        values = next((flat[name] for name in names if name in flat), [None] * len(flat))
        return [None if pd.isna(value) else value for value in values]

    named = [flat[name] for name in ("node", "pipe", "link") if name in flat]
    # Above a column of numbers, such a heading is a sensor's id and names no place.
    if all(values.dtype.kind == "f" and values.notna().any() for values in named):
        return table
    rows = zip(
        column("node"), column("pipe", "link"), column("position", "position_m"), strict=True
    )
    places = [Place("", "fault", *row) for row in rows]
    longitudes, latitudes = surveyed_degrees(network, places).T
    return table.assign(longitude=longitudes, latitude=latitudes)


def surveyed_degrees(network: Network, places: Sequence[Place]) -> Floats:
    """Longitude and latitude by place; NaN where the map only guesses, lest a crew go there."""
    is_known = np.isfinite(network.coordinates.sum(axis=1))
    known_nodes = set(compress(network.node_ids, is_known))
    known_links = set(compress(network.link_ids, is_known[network.link_nodes].all(axis=1)))

    def is_surveyed(place: Place) -> bool:
        return place.node in known_nodes if place.link is None else place.link in known_links

    degrees = np.full((len(places), 2), np.nan)
    if surveyed := [index for index, place in enumerate(places) if is_surveyed(place)]:
        points = np.array([places[index].point(network) for index in surveyed])
        degrees[surveyed] = to_degrees(str(network.crs), points).round(_DIGITS)
    return degrees
