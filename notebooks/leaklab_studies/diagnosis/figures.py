"""The figures of the diagnosis study."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from leaklab.network import Network
from leaklab.report.style import COLORS, GREY, MARKERS, new_figure
from leaklab.transient.description import TransientTest
from leaklab_field.diagnose.figures import plot_smallest_leaks
from leaklab_field.diagnose.planning import DETECTABLE
from leaklab_field.diagnose.result import Diagnosis


def detection(by_fault: pd.DataFrame) -> Figure:
    """Whether each fault is found, and how closely, against its signal."""
    figure, (left, right) = new_figure(1, 2)
    for number, (kind, faults) in enumerate(by_fault.groupby("kind of case", sort=False)):
        style = {"color": COLORS[number], "marker": MARKERS[number], "linestyle": "", "alpha": 0.7}
        rows = faults.found + 0.08 * (1.5 - number)
        left.semilogx(faults.signal.clip(lower=0.1), rows, label=kind, **style)
        right.loglog(faults.signal, faults.error.clip(lower=0.1), **style)
    left.axvline(DETECTABLE, color=GREY, linestyle="--", label="Detectable from here")
    left.set_yticks([0, 1], ["Not found", "Found"])
    left.set(xlabel="Signal (standard deviations; at least 0.1)")
    right.set(xlabel="Signal (standard deviations)", ylabel="Error of position (m; at least 0.1)")
    figure.legend(loc="outside upper center", ncols=5, frameon=False)
    return figure


def echo(sound: pd.Series, leaking: pd.Series) -> Figure:
    """The rise of head at the valve with and without a leak, and the difference."""
    figure, (left, right) = new_figure(1, 2)
    sound, leaking = sound - sound.iloc[0], leaking - leaking.iloc[0]
    left.plot(sound, color=COLORS[0], label="Sound pipe")
    left.plot(leaking, "--", color=COLORS[1], label="With the leak")
    left.set(xlabel="Time (s)", ylabel="Rise of head at the valve (m)")
    left.legend(loc="upper left")
    right.plot(leaking - sound, color=COLORS[1])
    right.set(xlabel="Time (s)", ylabel="With the leak less without (m)")
    return figure


def learned_valve(found: Diagnosis) -> Figure:
    """The valve's stated and learned motion, and the fit."""
    figure, (left, right) = new_figure(1, 2)
    left.plot(found.valve.time, found.valve.stated, "--", color=COLORS[0], label="Stated")
    left.plot(found.valve.time, found.valve.fitted, color=COLORS[1], label="Learned")
    left.set(xlabel="Time (s)", ylabel="Opening of the valve (fraction)")
    right.plot(found.heads.time, found.heads.measured, ".", color=COLORS[0], label="Recorded")
    right.plot(found.heads.time, found.heads.fitted, "k", linewidth=0.7, label="Fitted")
    right.set(xlabel="Time (s)", ylabel="Head at the valve (m)")
    left.legend()
    right.legend(loc="upper right")
    return figure


def breakdown(counts: pd.DataFrame) -> Figure:
    """Faults found, false faults and refusals, for each row of a table of counts."""
    figure, axes = new_figure(size=(8.5, 4.6))
    shares = {
        "Detectable faults found": counts["detectable and found"] / counts.detectable,
        "Cases with a false fault": counts["cases with a false fault"] / counts.cases,
        "Cases left unexplained": counts.unexplained / counts.cases,
    }
    for number, (label, values) in enumerate(shares.items()):
        rows = np.arange(len(values)) + 0.27 * (number - 1)
        bars = axes.barh(rows, 100 * values, 0.27, label=label)
        axes.bar_label(bars, fmt="%.0f", padding=2, fontsize=7)
    axes.set_yticks(range(len(counts)), counts.index)
    axes.set(xlabel="Share (%)", ylim=(len(counts) - 0.5, -0.5))
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def reach_maps(
    network: Network, tests: Mapping[str, TransientTest], leaks: Sequence[pd.DataFrame]
) -> Figure:
    """For each test, a map of its table from `smallest_leaks`."""
    rows = (len(tests) + 1) // 2
    figure, panels = new_figure(rows, 2, size=(11, 5 * rows), squeeze=False)
    for axes in panels.flat[len(tests) :]:
        axes.remove()
    for axes, (label, test), smallest in zip(panels.flat, tests.items(), leaks, strict=False):
        plot_smallest_leaks(network, smallest, test, axes, faults=test.faults)
        axes.set_title(label)
    return figure
