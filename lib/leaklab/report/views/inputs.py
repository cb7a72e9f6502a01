"""How a network and a series of readings show themselves."""

from collections import Counter
from datetime import datetime

import pandas as pd
from matplotlib.figure import Figure

from leaklab.network import Network
from leaklab.report.maps import plot_network
from leaklab.report.pages import page
from leaklab.report.style import house_style, new_figure
from leaklab.report.traces import plot_heads
from leaklab.series import Series

_US_FLOW_UNITS = ("CFS", "GPM", "MGD", "IMGD", "AFD")
_HEADLOSS = {"H-W": "Hazen-Williams", "D-W": "Darcy-Weisbach", "C-M": "Chezy-Manning"}
_LONG_RECORD = 2 * 3600  # s; beyond this, a plot counts hours


def network_page(network: Network) -> str:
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
    lengths = "feet" if network.flow_units in _US_FLOW_UNITS else "metres"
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


def series_page(series: Series) -> str:
    """What was understood of the files, each column's range, and the values over time."""
    pressures, flows = series.at_nodes, 1000 * series.flows
    table = pd.concat([_ranges(pressures, "m"), _ranges(flows, "L/s")]).rename_axis("id")
    with house_style():
        if pressures.empty:
            figure = None if flows.empty else _plot(flows, series.start, "Flow (L/s)")
        else:
            figure = _plot(pressures, series.start, "Pressure or head (m)")
        return page(f"{series.name}\n{series}".strip(), series.notes, table, figure)


def _ranges(values: pd.DataFrame, unit: str) -> pd.DataFrame:
    ranges = {"lowest": values.min(), "mean": values.mean(), "highest": values.max()}
    return pd.DataFrame({"readings": values.count(), **ranges, "unit": unit}).round(2)


def _plot(values: pd.DataFrame, start: datetime | None, quantity: str) -> Figure:
    seconds = values.index - (values.index.min() if start else 0)
    unit, size = ("h", 3600) if seconds.max() > _LONG_RECORD else ("s", 1)
    figure = plot_heads(values.set_axis(seconds / size))
    (axes,) = figure.axes
    for line in axes.lines:  # where loggers take turns, no two values are neighbours
        line.set(marker=".", markersize=2)
    since = f" from {start:%Y-%m-%d %H:%M}" if start else ""
    axes.set(xlabel=f"Time ({unit}){since}", ylabel=quantity)
    return figure
