"""Maps of faults, of a test's valve and sensors, and of values along the pipes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from leaklab.network import Network
from leaklab.network.geometry import geometry
from leaklab.report.maps import colour_links, label_point, plot_network
from leaklab.report.style import COLORS, new_figure
from leaklab.transient import Fault, TransientTest
from leaklab_field.diagnose.calibration import required_excitation

_MARKERS = {"leak": "o", "blockage": "X", "deterioration": "P"}


def plot_smallest_leaks(
    network: Network,
    leaks: pd.DataFrame,
    test: TransientTest,
    axes: Axes | None = None,
    *,
    limits: tuple[float, float] = (1e-5, 1e-2),
    faults: Sequence[Fault] = (),
) -> Axes:
    """Map the smallest leak that a test would show, along each pipe.

    Parameters
    ----------
    network : Network
    leaks : DataFrame
        From `smallest_leaks`: `pipe`, `position` in m and `cda` in m².
    test : TransientTest
        Its valve and sensors are marked.
    axes : Axes, optional
        By default those of a new figure.
    limits : (float, float)
        The ends of the colour scale, as CdA in m².
    faults : list of faults
        To mark.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import leaklab
    >>> network = leaklab.read_network(leaklab.example("lin2019_a.inp"))
    >>> test = leaklab.read_test(leaklab.example("closure.yaml"))
    >>> leaks = pd.DataFrame({"pipe": ["P11"], "position": [300.0], "cda": [1e-4]})
    >>> plot_smallest_leaks(network, leaks, test).figure.axes[-1].get_ylabel()
    'Smallest leak seen, CdA (m²)'
    """
    if axes is None:
        axes = new_figure(size=(6.5, 5.5))[1]
    shown = leaks.assign(cda=leaks.cda.clip(*limits))
    colour_pipes(network, shown, "cda", LogNorm(*limits), "Smallest leak seen, CdA (m²)", axes)
    mark_faults(network, faults, axes, named=False)
    draw_test(network, required_excitation(test).node, test.sensors, axes)
    return axes


def mark_faults(
    network: Network,
    faults: Sequence[Fault],
    axes: Axes,
    *,
    doubtful: bool = False,
    named: bool = True,
) -> None:
    """Mark faults in pipes on a map; `doubtful` ones are hollow, `named` ones show their pipe."""
    drawn = geometry(network)
    axes.set_aspect(drawn.aspect)
    for kind, marker in _MARKERS.items():
        chosen = [fault for fault in faults if fault.kind == kind and fault.pipe is not None]
        if not chosen:
            continue
        points = [drawn.point(network.link_index(str(f.pipe)), f.position) for f in chosen]
        x, y = np.transpose(points)
        label, face = (f"Perhaps a {kind}", "white") if doubtful else (kind.title(), COLORS[4])
        style = {"edgecolors": "black", "label": label, "zorder": 6 if doubtful else 7}
        axes.scatter(x, y, 70, face, marker=marker, **style)  # type: ignore[arg-type]
        if named:
            for fault, point in zip(chosen, points, strict=True):
                label_point(axes, str(fault.pipe), point, drawn.segments, 7, fontsize=9)


def colour_pipes(
    network: Network, table: pd.DataFrame, column: str, norm: Normalize, label: str, axes: Axes
) -> None:
    """Colour the pipes by a `table` that has a row for the middle of each equal piece of a pipe."""
    pipes = np.array([network.link_index(pipe) for pipe in table["pipe"]], int)
    halves = network.lengths[pipes] / np.bincount(pipes)[pipes] / 2
    starts, ends = table.position - halves, table.position + halves
    pieces = list(map(geometry(network).piece, pipes, starts, ends))
    style = {"cmap": "viridis_r", "norm": norm, "linewidth": 4, "zorder": 1.5}
    colour_links(axes, pieces, table[column], label, **style)


def draw_test(network: Network, excited: str, sensors: Sequence[str], axes: Axes) -> None:
    """Draw the network with the test's valve and sensors, and the legend."""
    x, y = geometry(network).nodes[network.node_index(excited)]
    axes.scatter(x, y, 190, "none", edgecolors="black", label="Valve", zorder=3)
    plot_network(network, axes, sensors=sensors)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False)
