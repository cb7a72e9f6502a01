"""Show a result or a network in a notebook: a summary, notes, a table and a figure, as HTML."""

import base64
import html
import io
from collections import Counter
from collections.abc import Iterable

import pandas as pd
from matplotlib.figure import Figure

from leaklab.network import Network
from leaklab.network.model import US_FLOW_UNITS
from leaklab.report.maps import plot_network
from leaklab.report.style import COLORS, house_style, new_figure, save_figure
from leaklab.report.tables import flatten

_MOST_ROWS = 12
NO_MATHS = "tex2jax_ignore mathjax_ignore"  # or text between two dollar signs becomes a formula
_HEADLOSS = {"H-W": "Hazen-Williams", "D-W": "Darcy-Weisbach", "C-M": "Chezy-Manning"}


def page(summary: str, notes: Iterable[str], table: pd.DataFrame, figure: Figure | None) -> str:
    """All text is escaped. A long table is cut short, and an empty one left out."""
    parts = [f'<p style="white-space: pre-wrap">{escape(summary)}</p>']
    bar = f"border-left: 3px solid {COLORS[4]}; padding-left: 0.6em"
    parts += [f'<p style="{bar}"><b>Note:</b> {escape(note)}</p>' for note in notes]
    if not table.empty:
        parts.append(_table(flatten(table.head(_MOST_ROWS))))
    if len(table) > _MOST_ROWS:
        parts.append(f"<p>The first {_MOST_ROWS} of {len(table):,} rows.</p>")
    if figure is not None:
        parts.append(image(png_bytes(figure), summary.partition("\n")[0]))
    return "\n".join([f'<div class="{NO_MATHS}">', *parts, "</div>"])


def _table(table: pd.DataFrame) -> str:
    head = "".join(f"<th>{escape(heading)}</th>" for heading in table.columns)
    rows = (
        "<tr>" + "".join(f"<td>{cell(value)}</td>" for value in row) + "</tr>"
        for row in table.itertuples(index=False)
    )
    opening = f'<table class="dataframe"><thead><tr>{head}</tr></thead><tbody>'
    return "\n".join([opening, *rows, "</tbody></table>"])


def cell(value: object) -> str:
    if pd.isna(value):
        return ""
    return f"{value:z.10g}" if isinstance(value, float) else escape(value)


def png_bytes(figure: Figure) -> bytes:
    png = io.BytesIO()
    save_figure(figure, png)
    return png.getvalue()


def image(png: bytes, description: str) -> str:
    source = "data:image/png;base64," + base64.b64encode(png).decode()
    return f'<img src="{source}" alt="{escape(description)}" style="max-width: 100%">'


def escape(text: object) -> str:
    return html.escape(str(text))


def _network_page(network: Network) -> str:
    """The counts, the units and the map."""
    nodes, links = Counter(network.node_kinds.tolist()), Counter(network.link_kinds.tolist())
    pipes = links["pipe"] + links["check_valve"]
    counts = {
        "junctions": nodes["junction"],
        "reservoirs": nodes["reservoir"],
        "tanks": nodes["tank"],
        "pipes": pipes,
        "pumps": links["pump"],
        "valves": links.total() - pipes - links["pump"],
        "length_km": round(float(network.lengths.sum()) / 1000, 2),
        "base_demand_lps": round(1000 * float(network.base_demands.sum()), 2),
    }
    lengths = "feet" if network.flow_units in US_FLOW_UNITS else "metres"
    units = f"{network.flow_units} and {lengths}" if network.flow_units else "its own units"
    period = f"{network.duration / 3600:g} h" if network.duration else "one instant"
    summary = (
        f"{network.name}\nThe file is in {units}, with {_HEADLOSS[network.headloss]} head loss, "
        f"and simulates {period}. leaklab works in SI units."
    )
    with house_style():
        figure, axes = new_figure(size=(6.5, 4.8))
        plot_network(network, axes)
        return page(summary, network.notes, pd.DataFrame([counts]), figure)
