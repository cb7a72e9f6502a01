"""The figures of the Casillas notebook: Figures 1 to 3, the signature space, and the noise."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from leaklab.arrays import Floats
from leaklab.network import Network
from leaklab.report.maps import plot_network
from leaklab.report.style import COLORS, GREY, MARKERS, literal, new_figure, plain_log_ticks
from leaklab.sensors.signature import LeakResiduals
from leaklab.sensors.signature.signatures import TOLERANCE, SignaturePlacement, leak_signatures
from leaklab_studies.casillas2015.scoring import CLEAN, NOISE_MODELS, overlap_matrix

_MOST_OVERLAPS = 10  # times the median; a few hopeless placements would crowd out the others
_LOGGER_NOISE = (0.01, 0.1)  # m: a very good logger, and 0.1 % of a 100 m range
# As shares of the panel: the least gap between labels, and the room that a label needs.
_LABEL_GAP, _LABEL_REACH = 0.035, 0.05


def draw_networks(networks: Sequence[Network], pairs: Sequence[SignaturePlacement]) -> Figure:
    figure, panels = new_figure(1, 2, size=(10, 5.2))
    for letter, axes, network, pair in zip("ab", panels, networks, pairs, strict=True):
        plot_network(network, axes, sensors=pair.sensors, label_junctions=letter == "a")
        axes.set_title(literal(f"({letter}) {network.name}"))
    return figure


def draw_tuning(tuning: pd.DataFrame) -> Figure:
    """A row of panels for each network, and a column for each method."""
    figure, rows = new_figure(2, tuning.method.nunique(), size=(10, 6), sharey="row")
    for panels, (_, on_network) in zip(rows, tuning.groupby("role", sort=False), strict=True):
        for axes, (method, runs) in zip(
            panels, on_network.groupby("method", sort=False), strict=True
        ):
            for (size, curve), marker in zip(runs.groupby("population"), cycle(MARKERS)):
                style = {"marker": marker, "markevery": 5, "label": f"population {size}"}
                axes.plot(curve.generation, curve.overlaps, **style)
            axes.set(title=literal(f"{method} on {runs.network.iloc[0]}"), xlabel="Generation")
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        panels[0].set_ylabel("Fewest overlaps, mean of the runs")
    rows[0, 0].legend()
    return figure


def draw_scatter(scatter: pd.DataFrame) -> Figure:
    """Efficiency against overlaps, with a panel for each noise model."""
    figure, panels = new_figure(1, len(NOISE_MODELS), size=(11, 4.2), sharex=True, sharey=True)
    limit = _MOST_OVERLAPS * max(scatter.overlaps.median(), 1)
    shown = scatter[scatter.overlaps <= limit]
    good, drawn = shown[shown.method != "random"], shown[shown.method == "random"]
    for axes, noise in zip(panels, NOISE_MODELS, strict=True):
        axes.plot(drawn.overlaps, drawn[noise], "x", color=GREY, ms=3.5, label="random placements")
        for (n_sensors, group), marker in zip(good.groupby("sensors"), cycle(MARKERS)):
            style = {"mec": "white", "mew": 0.4, "label": f"{n_sensors} sensors at good nodes"}
            axes.plot(group.overlaps, group[noise], marker, ms=5, **style)
        title = "No noise" if noise == CLEAN else f"Noise of {noise}"
        axes.set(title=title, xscale="log")
        plain_log_ticks(axes.xaxis)
    left_out = len(scatter) - len(shown)
    note = f"; not shown: {left_out} of {len(scatter)} placements, with over {limit:,.0f}"
    figure.supxlabel("Overlaps (pairs of leaks)" + (note if left_out else ""), fontsize="medium")
    panels[0].set(ylabel="Efficiency (% of leaks located)", ylim=(-3, 100))
    panels[-1].legend()
    return figure


def draw_noise(curves: pd.DataFrame) -> Figure:
    figure, panels = new_figure(1, 2, size=(10, 4), sharey=True)
    for axes, (_, on_network) in zip(panels, curves.groupby("role", sort=False), strict=True):
        axes.axvspan(*_LOGGER_NOISE, color="0.92", label="real loggers")
        for (n_sensors, same), color, marker in zip(
            on_network.groupby("sensors"), COLORS, MARKERS, strict=False
        ):
            for period, curve in same.groupby("period"):
                line = {"color": color, "marker": marker, "ls": "-" if period == "day" else ":"}
                label = f"{n_sensors} sensors, one {period}"
                axes.plot(curve.noise_m, curve.efficiency, label=label, **line)
        axes.set(xscale="log", xlabel="Noise of a reading (m, standard deviation)", ylim=(0, 103))
        axes.set_title(literal(on_network.network.iloc[0]))
        axes.legend()
    panels[0].set_ylabel("Efficiency (% of leaks located)")
    return figure


def draw_signature_spaces(leaks: LeakResiduals, placements: Sequence[SignaturePlacement]) -> Figure:
    figure, panels = new_figure(1, len(placements), size=(10, 4.8))
    for axes, placement in zip(panels, placements, strict=True):
        _plot_signature_space(axes, leaks, placement)
    return figure


def _plot_signature_space(axes: Axes, leaks: LeakResiduals, placement: SignaturePlacement) -> None:
    """Draw two or three sensors' first instant, with the leaks that overlap set apart."""
    (signatures, *_), (radii, *_) = leak_signatures(leaks, placement)
    overlapping = overlap_matrix(signatures, radii).sum(axis=1) > 0
    names = [literal(leak) for leak in leaks.junction_ids]
    first_ratio, *other_ratios = [
        literal(f"Residual at {sensor} / residual at {placement.projection}")
        for sensor in placement.sensors
        if sensor != placement.projection
    ]
    if not other_ratios:
        # One row for each leak, in the order of the signatures, so that equal ones stay visible.
        rows = np.argsort(np.argsort(signatures[:, 0].round(6), kind="stable"))
        points = np.column_stack([signatures[:, 0], rows])
        axes.set_yticks(rows, names, fontsize=7)
        axes.set_ylabel("Leaking junction")
    else:
        points = signatures
        _label_without_crowding(axes, points, names, overlapping)
        (second_ratio,) = other_ratios
        axes.set_ylabel(second_ratio)
    for chosen, color, marker, label in (
        (~overlapping, COLORS[0], "o", "stands alone"),
        (overlapping, COLORS[1], "D", "overlaps another"),
    ):
        x, y = points[chosen].T
        axes.plot(x, y, marker, color=color, markersize=3.5, label=label)
        if not other_ratios:
            axes.errorbar(x, y, xerr=radii[chosen], fmt="none", ecolor=color, capsize=2)
        else:
            for centre, radius in zip(points[chosen], radii[chosen], strict=True):
                axes.add_patch(Circle(tuple(centre), radius, color=color, alpha=0.25, linewidth=0))
    if np.nanmin(signatures) > 0:  # ratios spread over decades
        axes.set_xscale("log")
        plain_log_ticks(axes.xaxis)
        if other_ratios:
            axes.set_yscale("log")
            plain_log_ticks(axes.yaxis)
    axes.set_xlabel(first_ratio)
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
    for leak in np.argsort(~first, kind="stable"):
        has_room = (cdist(spread[[leak]], spread[labelled]) > _LABEL_GAP).all()
        if has_room and np.isfinite(points[leak]).all():
            twins = np.flatnonzero(cdist(points[[leak]], points)[0] <= TOLERANCE)
            text = ", ".join(names[twin] for twin in twins)
            ahead = spread - spread[leak]
            right, above = ahead[np.linalg.norm(ahead, axis=1) < _LABEL_REACH].T
            blocked = ((right > 1e-3) & (above > 0)).any()
            offset, side = ((-4, 2), "right") if blocked else ((4, 2), "left")
            point = tuple(points[leak])
            axes.annotate(text, point, offset, textcoords="offset points", ha=side, fontsize=7)
            labelled.append(leak)
