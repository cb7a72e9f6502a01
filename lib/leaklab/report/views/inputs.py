"""How a network and a series of readings show themselves."""

from collections import Counter
from datetime import timedelta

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
    """What was understood of the file, each column's range, and the values over time."""
    values = series.values
    columns = {
        "values": values.count(),
        "gaps": values.isna().sum(),
        "lowest_m": values.min(),
        "mean_m": values.mean(),
        "highest_m": values.max(),
    }
    table = pd.DataFrame(columns).round(2).rename_axis("id")
    with house_style():
        return page(str(series), series.notes, table, None if values.empty else _plot(series))


def _plot(series: Series) -> Figure:
    values, unit = series.values, "s"
    if values.index[-1] - values.index[0] > _LONG_RECORD:
        values, unit = values.set_axis(values.index / 3600), "h"
    figure = plot_heads(values)
    label = f"Time ({unit})"
    if series.start:
        zero = series.start - timedelta(seconds=float(series.values.index[0]))
        label += f" from {zero:%Y-%m-%d %H:%M}"
    figure.axes[0].set(xlabel=label, ylabel="Pressure or head (m)")
    return figure
