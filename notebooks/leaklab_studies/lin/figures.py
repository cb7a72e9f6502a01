"""The figures that both Lin studies draw: maps, fitted heads and convergence."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from leaklab.network import Network
from leaklab.network.geometry import geometry
from leaklab.report.maps import label_point, plot_network
from leaklab.report.style import COLORS, GREY, literal, new_figure, plain_log_ticks
from leaklab.transient import TransientModel, TransientTest, prepare
from leaklab_studies.lin.tables import fault_names
from leaklab_studies.lin.trials import TrialOutcome

_DASHES = ("-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)))
_FAULT_MARKS = {"leak": ("X", 2), "blockage": ("P", 3), "deterioration": ("d", 4)}
_MOST_NAMED_PIPES = 20
_PIPE_LABEL: dict[str, Any] = {
    "ha": "center",
    "va": "center",
    "fontsize": 8,
    "style": "italic",
    "bbox": {"fc": "white", "ec": "none", "pad": 1},
}


def maps(models: Mapping[str, TransientModel], size: tuple[float, float]) -> Figure:
    """Each network, with wider pipes thicker, and its test's sensors and faults in pipes."""
    figure, axes = new_figure(1, len(models), size=size, squeeze=False)
    for panel, (title, model) in zip(axes.flat, models.items(), strict=True):
        _plot_test(model.network, model.test, panel)
        panel.set_title(title, pad=14)
    return figure


def fits(panels: Mapping[str, Mapping[str, TrialOutcome]], *, sound: bool = False) -> Figure:
    """Up to two panels to a row, each with the fits of one record above their residuals.

    With `sound`, the heads of the network without faults are drawn too.
    """
    rows, columns = (len(panels) + 1) // 2, min(len(panels), 2)
    figure, axes = new_figure(
        2 * rows,
        columns,
        size=(6 + 2 * columns, 4.9 * rows),
        sharex="col",
        height_ratios=[2, 1.3] * rows,
        squeeze=False,
    )
    for number, (title, outcomes) in enumerate(panels.items()):
        row, column = divmod(number, 2)
        heads, errors = axes[2 * row : 2 * row + 2, column]
        if sound:
            trial = next(iter(outcomes.values())).trial
            model = prepare(trial.network, trial.test)
            heads.plot(model.times, model.trace(), color="black", linewidth=0.7, label="No leak")
        _plot_fits(outcomes, heads, errors)
        heads.set_title(title)
    return figure


def convergence(
    panels: Mapping[str, Mapping[str, Sequence[TrialOutcome]]], exact_fit: float, first: str
) -> Figure:
    """Each run's least misfit against its cost, above the share of runs that have fitted exactly.

    Costs are on a logarithmic axis, since a run that is stuck lasts a hundred times longer. The
    search named `first` gets the solid line.
    """
    figure, axes = new_figure(
        2,
        len(panels),
        size=(10, 6),
        sharex="col",
        sharey="row",
        height_ratios=[2, 1],
        squeeze=False,
    )
    order = list(dict.fromkeys([first, *(name for methods in panels.values() for name in methods)]))
    floor, highest = exact_fit / 10, exact_fit
    for (above, below), (title, methods) in zip(axes.T, panels.items(), strict=True):
        costs = [run.inversion.search.evaluations for runs in methods.values() for run in runs]
        start, end = min(200, min(costs) / 2), 1.2 * max(costs)
        for name, outcomes in methods.items():
            runs, style = [run.inversion.search for run in outcomes], _line(order.index(name))
            for run in runs:
                misfits = np.maximum(run.history, floor)
                above.loglog(run.evaluation_history, misfits, marker="o", markevery=[-1], **style)
                highest = max(highest, misfits[run.evaluation_history >= start][0])
            exact = sorted(run.evaluations for run in runs if run.value <= exact_fit)
            shares = 100 * np.arange(len(exact) + 1) / len(runs)
            last = max(run.evaluations for run in runs)
            label = f"{name}, {len(runs)} {'runs' if len(runs) > 1 else 'run'}"
            style |= {"linewidth": 1.8, "label": label}
            below.step([start, *exact, last], [*shares, shares[-1]], where="post", **style)
        level = above.axhline(exact_fit, color="black", linewidth=0.7, label="Exact fit")
        above.legend(handles=[*below.lines, level], fontsize=8, loc="best")
        above.set(title=title, xlim=(start, end))
        below.set(xlabel="Evaluations", ylim=(-5, 105))
        if end < 100 * start:
            plain_log_ticks(below.xaxis)
    axes[0, 0].set(ylabel="Misfit (m²)", ylim=(floor / 2, 3 * highest))
    axes[1, 0].set(ylabel="Runs that fit exactly (%)")
    return figure


def _plot_test(network: Network, test: TransientTest, axes: Axes) -> None:
    plot_network(network, axes, sensors=test.sensors, label_junctions=True)
    drawn = geometry(network)
    widths = 0.5 + 2.5 * network.diameters / network.diameters.max()
    axes.add_collection(LineCollection(drawn.paths, colors=GREY, linewidths=widths, zorder=1))
    label_at: dict[int, float] = {}  # share of a pipe's length, away from its fault
    listed = set()
    few_pipes = len(drawn.paths) <= _MOST_NAMED_PIPES
    for name, fault in zip(fault_names(test), test.faults, strict=True):
        link = network.link_index(str(fault.pipe))
        label_at[link] = 0.7 if fault.position / network.lengths[link] < 0.55 else 0.3
        point = drawn.point(link, fault.position)
        marker, color = _FAULT_MARKS[fault.kind]
        label = None if fault.kind in listed else fault.kind.capitalize()
        listed.add(fault.kind)
        axes.scatter(point[0], point[1], 70, COLORS[color], marker=marker, label=label, zorder=6)
        text = name if few_pipes else f"{name}\n{fault.pipe}"
        label_point(axes, text, point, drawn.segments, 7, weight="bold", fontsize=9)
    if few_pipes:
        for link, length in enumerate(network.lengths):
            x, y = drawn.point(link, label_at.get(link, 0.5) * length)
            axes.text(x, y, literal(network.link_ids[link]), **_PIPE_LABEL)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=5, frameon=False)


def _plot_fits(outcomes: Mapping[str, TrialOutcome], heads: Axes, errors: Axes) -> None:
    # Each run has the record on its own grid.
    records = {name: outcome.trial.observed().iloc[:, 0] for name, outcome in outcomes.items()}
    fitted = {name: outcome.inversion.heads.iloc[:, 0] for name, outcome in outcomes.items()}
    largest = max((records[name] - fitted[name]).abs().max() for name in outcomes)
    unit, per_metre = ("m", 1) if largest >= 0.5 else ("mm", 1000)
    observed = next(iter(records.values()))
    heads.plot(observed, color="#CCCCCC", linewidth=4, label="Record")
    for number, name in enumerate(outcomes):
        heads.plot(fitted[name], label=literal(name), **_line(number))
        errors.plot(per_metre * (records[name] - fitted[name]), **_line(number))
    heads.set(ylabel=f"Head at {literal(str(observed.name))} (m)")
    low, high = heads.get_ylim()
    heads.set_ylim(low, high + 0.15 * (high - low))  # room for the legend
    tight: dict[str, Any] = {"columnspacing": 0.8, "handlelength": 1.5, "handletextpad": 0.5}
    heads.legend(fontsize=8, loc="upper center", ncols=5, frameon=False, **tight)
    errors.set(xlabel="Time (s)", ylabel=f"Record − fit ({unit})")
    errors.tick_params(labelbottom=True)


def _line(number: int) -> dict[str, Any]:
    color, dashes = COLORS[number % len(COLORS)], _DASHES[number % len(_DASHES)]
    return {"color": color, "linestyle": dashes, "linewidth": 1.1}
