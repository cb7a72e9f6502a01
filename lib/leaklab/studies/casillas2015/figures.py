"""Draw the leak signature space of two or three sensors."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from leaklab._arrays import Floats
from leaklab.report.style import COLORS, literal, plain_log_ticks
from leaklab.sensors.signature.space import TOLERANCE, SignaturePlacement


def plot_signature_space(
    axes: Axes,
    leak_ids: Sequence[str],
    placement: SignaturePlacement,
    centres: Floats,
    radii: Floats,
) -> None:
    """Draw the first instant of `leak_signatures`, with the leaks that overlap set apart."""
    centres, radii = centres[0], radii[0]
    touching = ~(cdist(centres, centres) > radii[:, None] + radii + TOLERANCE)
    overlapping = touching.sum(axis=1) > 1
    names = [literal(leak) for leak in leak_ids]
    ratios = [
        literal(f"Residual at {sensor} / residual at {placement.projection}")
        for sensor in placement.sensors
        if sensor != placement.projection
    ]
    if len(ratios) == 1:
        # One row for each leak, in the order of the signatures, so that equal ones stay visible.
        rows = np.argsort(np.argsort(centres[:, 0].round(6), kind="stable"))
        points = np.column_stack([centres[:, 0], rows])
        axes.set_yticks(rows, names, fontsize=7)
        axes.set_ylabel("Leaking junction")
    else:
        points = centres
        _label_without_crowding(axes, points, names, overlapping)
        axes.set_ylabel(ratios[1])
    for chosen, color, marker, label in (
        (~overlapping, COLORS[0], "o", "stands alone"),
        (overlapping, COLORS[1], "D", "overlaps another"),
    ):
        x, y = points[chosen].T
        axes.plot(x, y, marker, color=color, markersize=3.5, label=label)
        if len(ratios) == 1:
            axes.errorbar(x, y, xerr=radii[chosen], fmt="none", ecolor=color, capsize=2)
        else:
            for centre, radius in zip(points[chosen], radii[chosen], strict=True):
                axes.add_patch(Circle(tuple(centre), radius, color=color, alpha=0.25, linewidth=0))
    if np.nanmin(centres) > 0:  # ratios spread over decades
        axes.set_xscale("log")
        plain_log_ticks(axes.xaxis)
        if len(ratios) > 1:
            axes.set_yscale("log")
            plain_log_ticks(axes.yaxis)
    axes.set_xlabel(ratios[0])
    sensors = literal(", ".join(placement.sensors))
    axes.set_title(f"Sensors at {sensors}; overlapping pairs: {placement.overlaps:g}")
    axes.legend(title="Leak's signature and domain")


def _label_without_crowding(
    axes: Axes, points: Floats, names: list[str], first: NDArray[np.bool_]
) -> None:
    """Label the `first` points, then each other one that has room."""
    spread = np.log(np.abs(points) + TOLERANCE)
    spread /= np.nanmax(spread, axis=0) - np.nanmin(spread, axis=0)
    labelled: list[int] = []
    for leak in np.argsort(-first.astype(int), kind="stable"):
        if (
            np.isfinite(points[leak]).all()
            and (cdist(spread[[leak]], spread[labelled]) > 0.035).all()
        ):
            twins = np.flatnonzero(cdist(points[[leak]], points)[0] <= TOLERANCE)
            text = ", ".join(names[twin] for twin in twins)
            ahead = spread - spread[leak]
            near = ahead[np.linalg.norm(ahead, axis=1) < 0.05]
            blocked = ((near[:, 0] > 1e-3) & (near[:, 1] > 0)).any()  # a dot at its upper right
            axes.annotate(
                text,
                tuple(points[leak]),
                (-4, 2) if blocked else (4, 2),
                textcoords="offset points",
                ha="right" if blocked else "left",
                fontsize=7,
            )
            labelled.append(leak)
