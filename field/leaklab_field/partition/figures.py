"""Draw districts with their meters and valves, and the pressures before and after."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from numpy.typing import ArrayLike

from leaklab.network import Network
from leaklab.network.geometry import geometry
from leaklab.report.maps import label_point, plot_network
from leaklab.report.style import COLORS, GREY, new_figure

_DISTRICT_COLORS = (COLORS[0], COLORS[4], COLORS[2], COLORS[3], COLORS[5], "#7F6A3E", "#6A51A3")
_TRUNK = "#222222"
_MOST_NUMBERED = 60  # districts; a map with more shows no numbers


def plot_districts(
    network: Network,
    districts: Mapping[str, int],
    meters: Sequence[str] = (),
    valves: Sequence[str] = (),
    axes: Axes | None = None,
    *,
    essential: Sequence[str] = (),
) -> Axes:
    """Colour and number the districts, and mark their meters and valves.

    Parameters
    ----------
    network : Network
    districts : mapping
        Each node id's district number. Nodes without one are drawn as the trunk.
    meters, valves : list of str
        Link ids.
    axes : Axes, optional
        By default those of a new figure.
    essential : list of str
        Meters to set apart, as on pipes that must stay open.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from leaklab.datasets import load_network
    >>> hanoi = load_network("hanoi")
    >>> halves = {node: 1 + (index > 18) for index, node in enumerate(hanoi.node_ids)}
    >>> [label.get_text() for label in plot_districts(hanoi, halves, meters=["1"]).texts]
    ['1', '2']
    """
    if axes is None:
        axes = new_figure(size=(8, 7))[1]
    plot_network(network, axes)
    drawn = geometry(network)
    positions = drawn.nodes
    numbers = np.array([districts.get(node, 0) for node in network.node_ids])
    color = district_colors(network, districts)
    sides = numbers[network.link_nodes]
    inside = [color.get(one, _TRUNK) if one == other else GREY for one, other in sides]
    width = float(np.clip(50 / np.sqrt(len(positions)), 0.9, 2.5))
    widths = np.where(sides.any(axis=1), width, 1.5 * width).tolist()
    axes.add_collection(LineCollection(drawn.paths, colors=inside, linewidths=widths, zorder=3))
    if not numbers.all():
        axes.plot([], [], color=_TRUNK, linewidth=1.5 * width, label="Trunk, in no district")

    size = float(np.clip(2500 / max(len(meters) + len(valves), 1), 12, 40))
    for label, links, marker, face, edge in (
        ("Meter", [link for link in meters if link not in essential], "o", "white", "black"),
        ("Meter, must stay open", essential, "o", COLORS[1], "black"),
        ("Closed valve", valves, "X", "black", "white"),
    ):
        if len(links):
            x, y = drawn.middles(map(network.link_index, links)).T
            style: dict[str, Any] = {"edgecolors": edge, "linewidths": 0.8, "zorder": 6}
            area = 1.6 * size if marker == "X" else size
            axes.scatter(x, y, area, face, marker=marker, label=f"{label} ({len(links)})", **style)

    for number in color if len(color) <= _MOST_NUMBERED else ():
        members = positions[numbers == number]
        central = members[np.linalg.norm(members - members.mean(axis=0), axis=1).argmin()]
        box = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": color[number], "alpha": 0.85}
        label_point(axes, str(number), central, drawn.segments, 0, bbox=box, fontsize=9)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=4, frameon=False)
    return axes


def plot_pressures(
    before: ArrayLike, after: ArrayLike, min_pressure: float, axes: Axes | None = None
) -> Axes:
    """Histograms of the junctions' lowest pressures, before and after a partition.

    Parameters
    ----------
    before, after : array
        m. Values that are not finite are left out.
    min_pressure : float
        m, drawn as a line.
    axes : Axes, optional
        By default those of a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> plot_pressures([31, 40, 52], [30, 37, 52], min_pressure=30).get_xlabel()
    'Lowest pressure (m)'
    """
    if axes is None:
        axes = new_figure()[1]
    old, new = (np.asarray(values, dtype=float) for values in (before, after))
    old, new = old[np.isfinite(old)], new[np.isfinite(new)]
    bins = np.histogram_bin_edges(np.concatenate([old, new, [min_pressure]]), 30).tolist()
    axes.hist(old, bins, color=COLORS[0], alpha=0.45, label="Before")
    axes.hist(new, bins, color=COLORS[1], histtype="step", linewidth=1.6, label="After")
    axes.axvline(min_pressure, color="black", linestyle=":", label="Required minimum")
    axes.set(xlabel="Lowest pressure (m)", ylabel="Junctions")
    axes.legend()
    return axes


def district_colors(network: Network, districts: Mapping[str, int]) -> dict[int, str]:
    """For each district, the least used colour that none of its neighbours has."""
    numbers = np.array([districts.get(node, 0) for node in network.node_ids])
    sides = numbers[network.link_nodes]
    color: dict[int, str] = {}
    for number in np.unique(numbers[numbers > 0]).tolist():
        taken = {color.get(other) for other in sides[(sides == number).any(axis=1)].ravel()}
        used = list(color.values())
        color[number] = min(_DISTRICT_COLORS, key=lambda c: (c in taken, used.count(c)))
    return color
