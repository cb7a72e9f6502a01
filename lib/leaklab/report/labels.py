"""Put labels on a map where they cover the least."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from matplotlib.text import Annotation

from leaklab._arrays import Floats
from leaklab.report.style import literal

_ANGLES = np.radians(np.arange(0, 360, 22.5))  # of equally free sides, the first wins
_SIDES = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_REACH = 0.03  # from a point to the middle of its label, as a share of the map's extent


def label_point(
    axes: Axes, text: str, point: Floats, segments: Floats, gap: float = 4, **style: Any
) -> None:
    """Write `text`, `gap` points away, on the side that is clearest of links and other labels.

    `segments` are the links' ends, of shape (links, 2, 2).
    """
    reach = _REACH * np.ptp(segments.reshape(-1, 2), axis=0).max()
    places = point + reach * _SIDES
    room = _distances(places, segments).min(axis=1)
    if others := [text for text in axes.texts if isinstance(text, Annotation)]:
        anchors = np.array([other.xy for other in others])
        offsets = np.array([other.xyann for other in others])
        taken = anchors + reach * offsets / np.hypot(*offsets.T).clip(1e-9)[:, None]
        to_labels = np.linalg.norm(places[:, None] - taken, axis=2)
        room = np.minimum(room, to_labels.min(axis=1) - 0.6 * reach)
    x, y = _SIDES[np.argmax(room >= room.max() - 0.03 * reach)]
    axes.annotate(
        literal(text),
        tuple(point),
        (gap * x, gap * y),
        textcoords="offset points",
        ha="left" if x > 0.3 else "right" if x < -0.3 else "center",
        va="bottom" if y > 0.3 else "top" if y < -0.3 else "center",
        path_effects=[withStroke(linewidth=2, foreground="white")],
        **{"fontsize": 8, "zorder": 5, **style},
    )


def _distances(points: Floats, segments: Floats) -> Floats:
    """From each point to each segment: (points, segments)."""
    starts, ends = segments.swapaxes(0, 1)
    along, away = ends - starts, points[:, None] - starts
    share = (away * along).sum(axis=2) / np.maximum((along**2).sum(axis=1), 1e-300)
    return np.linalg.norm(away - share.clip(0, 1)[..., None] * along, axis=2)
