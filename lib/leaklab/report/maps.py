"""Draw a network, with its labels where they cover the least."""

from collections.abc import Sequence
from itertools import takewhile
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.patheffects import withStroke
from matplotlib.text import Annotation, Text
from numpy.typing import ArrayLike

from leaklab.arrays import Floats
from leaklab.network import Network
from leaklab.network.geometry import geometry
from leaklab.report.style import COLORS, GREY, legend_below, literal, new_figure

LABEL_LAYER = 5  # as a zorder
SOURCE_LAYER = 5.5  # labels keep clear of the markers from here up

_MOST_LABELLED_SENSORS = 15
_ANGLES = np.radians(np.arange(0, 360, 22.5))  # of equally free sides, the first wins
_SIDES = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_REACH = 0.03  # from a point to the middle of its label, as a share of the map's extent
_FURTHER = (0, 6, 14)  # points by which a label may move out, where no side is free
_SOURCE_COST = 100  # of covering one, against 1 for another marker or label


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

    Links follow their vertices, and longitude and latitude keep their true proportions.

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
    drawn = geometry(network)
    positions = drawn.nodes
    axes.set_aspect(drawn.aspect)
    x, y = positions[: network.n_junctions].T
    dot = float(np.clip(2500 / len(positions), 2, 22))
    axes.add_collection(LineCollection(drawn.paths, colors=GREY, linewidths=0.9, zorder=1))
    if junction_values is None:
        axes.scatter(x, y, s=dot / 2, color=GREY, linewidths=0, zorder=2)
    else:
        values = np.asarray(junction_values, dtype=float)
        dots = axes.scatter(x, y, s=2 * dot, c=values, linewidths=0, zorder=2)
        axes.figure.colorbar(dots, ax=axes, label=value_label, shrink=0.7)

    marked = [network.node_index(sensor) for sensor in sensors]
    for label, nodes, marker, color, layer in (
        ("Reservoir", np.flatnonzero(network.node_kinds == "reservoir"), "s", COLORS[0], 0),
        ("Tank", np.flatnonzero(network.node_kinds == "tank"), "D", COLORS[5], 0),
        ("Sensor", marked, "^", COLORS[1], 0.1),
    ):
        if len(nodes):
            x, y = positions[nodes].T
            style: dict[str, Any] = {"edgecolors": "white", "zorder": SOURCE_LAYER + layer}
            axes.scatter(x, y, 75, color, marker=marker, label=label, **style)

    labelled = marked if len(marked) <= _MOST_LABELLED_SENSORS else []
    for node in range(len(positions)) if label_junctions else labelled:
        weight, gap = ("bold", 6) if node in marked else ("normal", 4)
        if node >= network.n_junctions:
            gap += 3  # a source's marker is larger
        name = network.node_ids[node]
        label_point(axes, name, positions[node], drawn.segments, gap, weight=weight)
    axes.set_axis_off()
    legend_below(axes, columns=4)
    return axes


def colour_links(
    axes: Axes, paths: Sequence[Floats], values: ArrayLike, label: str, **style: Any
) -> None:
    """Colour paths by their values, over the links of `plot_network`, and add a colour bar.

    The paths are whole links, from `geometry(network).paths`, or come from its `piece`. One whose
    value is NaN stays grey. `style` is that of a `LineCollection`, such as `cmap` and `norm`.
    """
    width = float(np.clip(150 / np.sqrt(len(paths) or 1), 1.2, 4))
    style = {"linewidth": width, "capstyle": "round", "zorder": 2.5, **style}
    lines = LineCollection(paths, array=np.asarray(values, dtype=float), **style)
    axes.add_collection(lines)
    axes.figure.colorbar(lines, ax=axes, label=label, shrink=0.7)


def label_point(
    axes: Axes, text: str, point: Floats, segments: Floats, gap: float = 4, **style: Any
) -> None:
    """Write `text`, `gap` points away, on the side that is clearest of links, markers and labels.

    `segments` are the ends of the links' straight pieces, of shape (pieces, 2, 2). With a `gap`
    of 0 the label stands on the point, if that is free.
    """
    aspect = axes.get_aspect()
    stretch = np.array([1, 1 if aspect == "auto" else aspect])
    segments = segments * stretch
    reach = _REACH * np.ptp(segments.reshape(-1, 2), axis=0).max()
    room = _distances(point * stretch + reach * _SIDES, segments).min(axis=1)
    ranks = np.floor((room.max() - room) / (0.03 * reach or 1))
    sides = _SIDES[np.argsort(ranks, kind="stable")]
    offsets = np.concatenate([(gap + further) * sides for further in _FURTHER])
    halo = [] if "bbox" in style else [withStroke(linewidth=2, foreground="white")]
    style = {"fontsize": 8, "zorder": LABEL_LAYER, "path_effects": halo, **style}
    axes.add_artist(_Label(literal(text), point, offsets, **style)).set_clip_on(False)


class _Label(Annotation):
    """Takes the first free one of its `offsets` as it is drawn: only then is the scale known."""

    def __init__(self, text: str, point: Floats, offsets: Floats, **style: Any) -> None:
        super().__init__(text, tuple(point), textcoords="offset points", xytext=(0, 0), **style)
        self._offsets = offsets
        # From the anchor to the middle of the text, in half its size.
        directions = offsets / np.hypot(*offsets.T).clip(1e-9)[:, None]
        self._leans = np.sign(directions) * (np.abs(directions) > 0.3)
        self._box: Floats | None = None  # in pixels: the middle, and half the size
        self._move_to(0)

    def draw(self, renderer: RendererBase) -> None:
        self._box = None
        axes: Any = self.axes
        if axes.bbox.contains(*axes.transData.transform(self.xy)):
            self._step_aside(axes, renderer)
        super().draw(renderer)

    def _step_aside(self, axes: Any, renderer: RendererBase) -> None:
        pixels = axes.figure.dpi / 72
        half = np.array(Text.get_window_extent(self, renderer).size) / 2
        middles = axes.transData.transform(self.xy) + pixels * self._offsets + self._leans * half
        if self.get_bbox_patch():
            half = half + 2.5 * pixels
        costs = np.zeros(len(middles))
        for marks in axes.collections:
            if isinstance(marks, PathCollection) and marks.zorder >= SOURCE_LAYER:
                centres = axes.transData.transform(marks.get_offsets())
                apart = (np.abs(middles[:, None] - centres) - half).clip(0)
                is_source = marks.zorder == SOURCE_LAYER  # a square, whose corners reach further
                area = marks.get_sizes().max() * (2 if is_source else 1)
                radius = pixels * np.sqrt(area) / 2
                covered = (np.linalg.norm(apart, axis=2) < radius).sum(axis=1)
                costs += covered * (_SOURCE_COST if is_source else 1)
        earlier = takewhile(lambda text: text is not self, axes.texts)
        boxes = [text._box for text in earlier if getattr(text, "_box", None) is not None]
        others, halves = np.reshape(boxes, (-1, 2, 2)).swapaxes(0, 1)
        costs += (np.abs(middles[:, None] - others) < half + halves).all(axis=2).sum(axis=1)
        best = int(costs.argmin())
        self._box = np.array([middles[best], half])
        self._move_to(best)

    def _move_to(self, choice: int) -> None:
        across, up = self._leans[choice].astype(int)
        self.xyann = tuple(self._offsets[choice])
        self.set(ha=("right", "center", "left")[across + 1], va=("top", "center", "bottom")[up + 1])


def _distances(points: Floats, segments: Floats) -> Floats:
    """From each point to each segment: (points, segments)."""
    starts, ends = segments.swapaxes(0, 1)
    along, away = ends - starts, points[:, None] - starts
    share = (away * along).sum(axis=2) / np.maximum((along**2).sum(axis=1), 1e-300)
    return np.linalg.norm(away - share.clip(0, 1)[..., None] * along, axis=2)
