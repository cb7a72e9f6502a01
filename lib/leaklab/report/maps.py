"""Draw a network."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from numpy.typing import ArrayLike

from leaklab.network import Network
from leaklab.network.graph import map_positions
from leaklab.report.labels import label_point
from leaklab.report.style import COLORS, GREY, new_figure

_MOST_LABELLED_SENSORS = 15


def plot_network(
    network: Network,
    axes: Axes | None = None,
    *,
    sensors: Sequence[str] = (),
    junction_values: ArrayLike | None = None,
    value_label: str = "",
    label_junctions: bool = False,
) -> Axes:
    """Draw the links and sources. A file without coordinates is laid out from its links.

    Parameters
    ----------
    network : Network
    axes : Axes, optional
        By default those of a new figure.
    sensors : list of str
        Node ids to mark.
    junction_values : array, optional
        One for each junction, to colour it by.
    value_label : str
        The title of their colour bar, with the unit.
    label_junctions : bool
        Write the id at every node.

    Returns
    -------
    Axes
        They have no scale, since files seldom state the map's units.

    Examples
    --------
    >>> from leaklab.datasets import load_network
    >>> axes = plot_network(load_network("hanoi"), sensors=["12", "21"])
    >>> [label.get_text() for label in axes.texts]
    ['12', '21']
    """
    if axes is None:
        axes = new_figure(size=(6.5, 5.5))[1]
    positions = map_positions(network)
    x, y = positions[: network.n_junctions].T
    dot = float(np.clip(2500 / len(positions), 2, 22))
    segments = positions[network.link_nodes]
    axes.add_collection(LineCollection(list(segments), colors=GREY, linewidths=0.9, zorder=1))
    if junction_values is None:
        axes.scatter(x, y, s=dot / 2, color=GREY, linewidths=0, zorder=2)
    else:
        values = np.asarray(junction_values, dtype=float)
        dots = axes.scatter(x, y, s=2 * dot, c=values, linewidths=0, zorder=2)
        axes.figure.colorbar(dots, ax=axes, label=value_label, shrink=0.7)

    marked = [network.node_index(sensor) for sensor in sensors]
    for label, nodes, marker, color in (
        ("Reservoir", np.flatnonzero(network.node_kinds == "reservoir"), "s", COLORS[0]),
        ("Tank", np.flatnonzero(network.node_kinds == "tank"), "D", COLORS[5]),
        ("Sensor", marked, "^", COLORS[1]),
    ):
        if len(nodes):
            x, y = positions[nodes].T
            axes.scatter(x, y, 75, color, marker=marker, edgecolors="white", label=label, zorder=4)

    labelled = marked if len(marked) <= _MOST_LABELLED_SENSORS else []
    for node in range(len(positions)) if label_junctions else labelled:
        weight, gap = ("bold", 6) if node in marked else ("normal", 4)
        gap += 3 * (node >= network.n_junctions)
        label_point(axes, network.node_ids[node], positions[node], segments, gap, weight=weight)
    axes.set_aspect("equal")
    axes.set_axis_off()
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=4, frameon=False)
    return axes
