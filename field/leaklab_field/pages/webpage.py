"""Build `report.html`, and the map for a notebook, as HTML that needs no other file.

The map's data go into the page as JSON, and `webmap.js` draws them.
"""

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from importlib.resources import files
from itertools import cycle, groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from leaklab import __version__
from leaklab.arrays import Floats
from leaklab.network import Network
from leaklab.network.geometry import METRES_IN_A_DEGREE, geometry
from leaklab.network.graph import has_coordinates
from leaklab.report.display import cell, escape, image
from leaklab.report.style import COLORS
from leaklab.report.tables import flatten
from leaklab_field.pages.gis import (
    Layer,
    Overlay,
    Place,
    listed,
    own_layers,
    shapes,
    surveyed_degrees,
)

_MOST_ROWS, _MOST_COLUMNS = 200, 25  # of a table in the report
_UNITS = {  # by the last word of a column's name
    **{unit: unit for unit in ("m", "mm", "km", "s", "h")},
    **{"m2": "m²", "m3": "m³", "lps": "L/s", "mps": "m/s"},
}
_PAPER_WIDTH, _CELL_PADDING = 100, 1  # in characters of a printed table, on A4
_LONGEST_UNWRAPPED = 32  # characters in a printed cell; an EPANET id has at most 31
_TIME_COLUMNS = {"day", "start", "reported", "end", "withdrawn"}  # they hold ISO 8601
_GRID = 1_000_000  # steps across the map: 5 cm in a town of 50 km
_FILLS = [color for color in COLORS if color != "#000000"]  # as in the static figures
_MARKUP = """<div class="map">
<div class="stage" tabindex="0" role="application" aria-label="Map. Arrow keys pan; + and - zoom.">
<canvas class="base"></canvas><canvas class="marks"></canvas>
<div class="zoom"><button title="Zoom in">+</button><button title="Zoom out">&minus;</button>\
<button title="Show the whole network">Fit</button></div>
<div class="tip" role="tooltip" hidden></div>
</div>
<div class="panel">
<input type="search" placeholder="Find a node or link by id" aria-label="Find an id" \
autocomplete="off" spellcheck="false">
<div class="matches" aria-live="polite"></div>
<label>Colour by <select autocomplete="off"></select></label>
<div class="legend"></div><div class="places"></div>
</div>
</div>"""


def report_page(
    title: str,
    summary: str,
    notes: Iterable[str],
    main_table: pd.DataFrame,
    files: Mapping[str, pd.DataFrame | bytes],
    network: Network | None,
    overlay: Overlay,
) -> str:
    """The whole report. All text is escaped. Of `files`, the tables and PNG images are shown."""
    ids = _ids_by_column(network, overlay.places) if network else {}
    name = Path(network.name).name if network else ""
    sections = {}
    if network:
        hint = "Drag to pan, scroll to zoom, and point at a node or a link to read its values."
        sections["Map"] = f'<p class="aside">{hint}</p>\n{_map_html(network, overlay)}'
    if not main_table.empty:
        sections["Result"] = _table(main_table, ids)
    sections["Figures"] = "\n".join(
        f"<figure>{image(png, file)}<figcaption>{escape(file)}</figcaption></figure>"
        for file, png in files.items()
        if isinstance(png, bytes) and file.endswith(".png")
    )
    sections["Tables"] = "\n".join(
        f"<details><summary>{escape(file)} <span>{_count(len(table), 'row')}</span></summary>\n"
        f"{_table(table, ids)}</details>"
        for file, table in files.items()
        if isinstance(table, pd.DataFrame)
    )
    links = "".join(f'<a href="#{heading.lower()}">{heading}</a>' for heading in sections)
    parts = [
        f"<header><div><h1>{escape(title)}</h1><p>{escape(_describe(name, network))}</p></div>",
        f'<nav>{links}</nav></header>\n<main>\n<section id="summary">',
        *_paragraphs(summary),
        *(f'<p class="note"><b>Note:</b> {escape(note)}</p>' for note in notes),
        "</section>",
        *(
            f'<section id="{heading.lower()}"><h2>{heading}</h2>\n{content}\n</section>'
            for heading, content in sections.items()
        ),
        f"</main>\n<footer>Written by leaklab {__version__}</footer>",
    ]
    return _document(f"{title}: {name}" if name else title, "\n".join(parts), "report")


def _describe(name: str, network: Network | None) -> str:
    if network is None:
        return ""
    junctions = _count(network.n_junctions, "junction")
    length = f"{network.lengths.sum() / 1000:,.1f} km of pipe"
    return " · ".join(filter(None, (name, junctions, length, network.crs)))


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def _paragraphs(summary: str) -> Iterator[str]:
    """A summary as paragraphs. Its indented lines keep their alignment."""
    for is_list, lines in groupby(summary.split("\n"), lambda line: line.startswith(" ")):
        if is_list:
            yield "<pre>{}</pre>".format(escape("\n".join(lines)))
        else:
            yield from (f"<p>{escape(line)}</p>" for line in lines)


Ids = Mapping[str, Mapping[str, str]]  # by column and id: "nodes" or "links"


def _ids_by_column(network: Network, places: Sequence[Place]) -> Ids:
    """The ids that a click finds on the map. A node and a link may have the same one."""
    nodes = dict.fromkeys(network.node_ids, "nodes")
    links = dict.fromkeys(network.link_ids, "links")
    meters = {place.link: "links" for place in places if place.link and place.symbol == "meter"}
    loggers = {place.node: "nodes" for place in places if place.node and place.symbol == "sensor"}
    return {
        **dict.fromkeys(("node", "from_node", "to_node", "tank"), nodes),
        **dict.fromkeys(("pipe", "first_pipe", "link"), links),
        "sensor": links | nodes | meters | loggers,
    }


class _Column(NamedTuple):
    cells: list[str]  # as HTML, the heading first
    width: int  # in characters, on paper


def _column(name: str, values: pd.Series, ids: Ids) -> _Column:
    heading = name if name in ids.get("sensor", ()) else _in_words(name)
    style = ' class="number"' if values.dtype.kind in "iuf" else ""
    texts, on_the_map = _texts(name, values), ids.get(name, {})
    cells = [f"<th{style}>{escape(heading)}</th>"]
    for text in texts:
        if text in on_the_map:
            cells.append(f'<td><button data-of="{on_the_map[text]}">{escape(text)}</button></td>')
        elif len(text) > _LONGEST_UNWRAPPED:
            cells.append(f'<td class="long">{escape(text)}</td>')
        else:
            cells.append(f"<td{style}>{escape(text)}</td>")
    longest = max(map(len, [*heading.split(), *texts]), default=0)
    return _Column(cells, min(longest, _LONGEST_UNWRAPPED) + _CELL_PADDING)


def _paper_parts(columns: list[_Column]) -> list[list[_Column]]:
    """The columns in groups that fit across a page. Each group starts with the first column."""
    parts = [columns[:1]]
    for column in columns[1:]:
        if sum(each.width for each in parts[-1]) + column.width > _PAPER_WIDTH:
            parts.append(columns[:1])
        parts[-1].append(column)
    return parts


def _table_html(columns: list[_Column], kind: str) -> str:
    cells = zip(*(column.cells for column in columns), strict=True)
    rows = [f"<tr>{''.join(row)}</tr>\n" for row in cells]
    return (
        f'<table class="{kind}"><thead>{"".join(rows[:1])}</thead>'
        f"<tbody>\n{''.join(rows[1:])}</tbody></table>"
    )


def _table(table: pd.DataFrame, ids: Ids) -> str:
    shown = flatten(table.iloc[:_MOST_ROWS, :_MOST_COLUMNS])
    columns = [_column(str(name), values, ids) for name, values in shown.items()]
    parts = _paper_parts(columns)
    if len(parts) == 1:
        tables = _table_html(columns, "whole")
    else:
        tables = _table_html(columns, "wide") + "".join(_table_html(p, "part") for p in parts)
    cuts = [
        f"the first {most} of {count:,} {what}"
        for what, count, most in (
            ("rows", len(table), _MOST_ROWS),
            ("columns", table.shape[1], _MOST_COLUMNS),
        )
        if count > most
    ]
    rest = f'<p class="aside">These are {" and ".join(cuts)}. The CSV files have them all.</p>'
    return f'<div class="scroll" tabindex="0">{tables}</div>{rest if cuts else ""}'


def _in_words(key: str) -> str:
    """A column's name as a heading.

    >>> _in_words("expected_distance_m"), _in_words("cda_m2"), _in_words("blind_share")
    ('Expected distance (m)', 'CdA (m²)', 'Blind share')
    """
    *words, last = key.split("_")
    text = " ".join([*words, f"({_UNITS[last]})" if words and last in _UNITS else last])
    return re.sub(r"(?i)\bcda\b", "CdA", text[:1].upper() + text[1:])


def _texts(column: str, values: pd.Series) -> list[str]:
    """A column's cells in words. What has no `end` yet is running."""
    if values.dtype.kind == "f" and values.notna().any():
        return _numbers(column, values)
    if column in _TIME_COLUMNS:
        missing = "running" if column == "end" else ""
        has_hours = not all("T00:00:00" in str(time) for time in values.dropna())
        return [missing if pd.isna(time) else _time(str(time), has_hours) for time in values]
    return [_text(value) for value in values]


def _numbers(column: str, values: pd.Series) -> list[str]:
    """With equally many decimals, unless some are very small."""
    digits = 10 if column in ("longitude", "latitude") else 6
    texts = ["" if pd.isna(value) else cell(float(f"{value:.{digits}g}")) for value in values]
    if any("e" in text for text in texts):
        return texts
    decimals = max((len(text.partition(".")[2]) for text in texts), default=0)
    return [f"{float(text):.{decimals}f}" if text else "" for text in texts]


def _time(text: str, has_hours: bool = True) -> str:
    """An ISO 8601 time, or a duration in a record without dates, for people.

    >>> _time("2025-02-07T06:45:00+01:00"), _time("P3DT6H45M0S"), _time("2025-02-07", False)
    ('7 Feb 2025, 06:45 UTC+01:00', 'day 3, 06:45', '7 Feb 2025')
    """
    try:
        if text.startswith("P"):
            days, hours, minutes, *_ = pd.Timedelta(text).components
            return f"day {days}, {hours:02}:{minutes:02}"
        time = datetime.fromisoformat(text)
    except ValueError:  # it is in words already
        return text
    day = f"{time.day} {time:%b %Y}"
    return f"{day}, {time:%H:%M %Z}".rstrip() if has_hours else day


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return cell(value) if isinstance(value, float) or pd.isna(value) else str(value)


@dataclass(frozen=True, repr=False)
class MapFrame:
    """The map for a notebook. A frame keeps its script and styles apart from the page's."""

    name: str
    page: str

    def __repr__(self) -> str:
        return f"<Map of {self.name}>"

    def _repr_html_(self) -> str:
        source = self.page.replace("&", "&amp;").replace("'", "&#39;").replace("<", "&lt;")
        return (
            f'<iframe title="Map of {escape(self.name)}" sandbox="allow-scripts" '
            f"style=\"width: 100%; height: 560px; border: 0\" srcdoc='{source}'></iframe>"
        )


def map_frame(name: str, network: Network, overlay: Overlay) -> MapFrame:
    """The map without the report."""
    return MapFrame(name, _document(name, _map_html(network, overlay), "framed"))


def _document(title: str, body: str, kind: str) -> str:
    """A whole page, with the styles inlined. `kind` is the class of its body."""
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<link rel="icon" href="data:,">\n<title>{escape(title)}</title>\n'
        f'<style>\n{_asset("web.css")}</style>\n</head>\n<body class="{kind}">\n{body}\n'
        "</body>\n</html>\n"
    )


def _map_html(network: Network, overlay: Overlay) -> str:
    """The map's elements, data and script."""
    data = json.dumps(
        _map_data(network, overlay), ensure_ascii=False, allow_nan=False, separators=(",", ":")
    )
    inert = data.replace("<", r"\u003c")  # an id could otherwise end the script
    return (
        f'{_MARKUP}\n<script type="application/json" id="map-data">{inert}</script>\n'
        f"<script>\n{_asset('webmap.js')}</script>"
    )


def _asset(name: str) -> str:
    return files("leaklab_field.pages").joinpath(name).read_text("utf-8")


def _map_data(network: Network, overlay: Overlay) -> dict[str, Any]:
    """What `webmap.js` reads. Coordinates are whole steps of a grid, which keeps the page small."""
    drawn = shapes(network, overlay.places)
    origin = drawn.nodes[0]
    aspect = 1 / np.cos(np.radians(origin[1])) if network.crs else geometry(network).aspect

    def flat(points: Floats) -> Floats:
        """In units of y, which runs down the screen."""
        x, y = (points - origin).T
        if network.crs:
            x = (x + 180) % 360 - 180  # a network may cross the date line
        return np.column_stack([x / aspect, -y])

    corner = flat(drawn.links).min(axis=0)
    step = np.ptp(flat(drawn.links), axis=0).max() / _GRID or 1.0

    def on_grid(points: Floats) -> list[int]:
        return np.rint((flat(points) - corner) / step).astype(int).ravel().tolist()

    is_bend = np.ones(len(drawn.links), bool)
    is_bend[drawn.starts[:-1]] = is_bend[np.subtract(drawn.starts[1:], 1)] = False
    data: dict[str, Any] = {
        "nodes": {
            "ids": network.node_ids,
            "xy": on_grid(drawn.nodes),
            **_kinds(network.node_kinds),
        },
        "links": {
            "ids": network.link_ids,
            "ends": network.link_nodes.ravel().tolist(),
            "bends": (np.diff(drawn.starts) - 2).tolist(),
            "xy": on_grid(drawn.links[is_bend]),
            **_kinds(network.link_kinds),
        },
        "layers": [_layer(layer, network) for layer in (*overlay.layers, *own_layers(network))],
        "results": len(overlay.layers),
        "places": [
            {
                "kind": place.kind,
                "symbol": place.symbol,
                "name": _name(place),
                "of": "nodes" if place.link is None else "links",
                "index": network.node_index(str(place.node))
                if place.link is None
                else network.link_index(place.link),
                "xy": on_grid(point[None]),
                "detail": place.detail,
            }
            for place, point in zip(overlay.places, drawn.places, strict=True)
        ],
        "schematic": not has_coordinates(network),
    }
    if network.crs:
        data["metresPerStep"] = float(f"{step * METRES_IN_A_DEGREE:.4g}")
        known = np.isfinite(network.coordinates)
        data["nodes"]["degrees"] = _degrees_text(np.where(known, drawn.nodes, np.nan))
        degrees = _degrees_text(surveyed_degrees(network, overlay.places))
        for place, text in zip(data["places"], degrees, strict=True):
            place["degrees"] = text
    return data


def _name(place: Place) -> str:
    """Its node's or link's id. An instrument along a pipe is named as in a test file: P3@450."""
    if place.link is None:
        return str(place.node)
    is_along = place.position is not None and place.symbol == "sensor"
    if is_along or (place.position and place.symbol == "meter"):
        return f"{place.link}@{place.position:g}"
    return place.link


def _kinds(kinds: Any) -> dict[str, list[Any]]:
    names, numbers = np.unique(kinds, return_inverse=True)
    return {"kindNames": names.tolist(), "kinds": numbers.tolist()}


def _degrees_text(degrees: Floats) -> list[str]:
    """Latitude first, as a phone's map takes them."""
    return ["" if np.isnan(x) else f"{y:.6f}, {x:.6f}" for x, y in degrees.tolist()]


def _layer(layer: Layer, network: Network) -> dict[str, Any]:
    nodes, links = listed(layer.nodes, network.node_ids), listed(layer.links, network.link_ids)
    values = {value for value in (nodes or []) + (links or []) if value is not None}
    data: dict[str, Any] = {"label": layer.label, "nodes": nodes, "links": links}
    if any(isinstance(value, float) for value in values):
        limits = [float(f"{end:.7g}") for end in layer.limits or (min(values), max(values))]
        return data | {"limits": limits, "reverse": layer.reverse}
    if all(isinstance(value, bool) for value in values):
        return data | {"classes": [[True, COLORS[1]]]}
    colors = layer.colors or dict(zip(sorted(values), cycle(_FILLS), strict=False))
    return data | {"classes": [[value, colors[value]] for value in sorted(values)]}
