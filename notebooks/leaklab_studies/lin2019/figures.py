"""The figures that only the study of Lin and Yeh 2019 has."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from leaklab.network.model import GRAVITY
from leaklab.report.style import COLORS, MARKERS, literal, new_figure
from leaklab.transient import Blockage, Deterioration, Fault
from leaklab_studies.lin.trials import TrialOutcome
from leaklab_studies.lin2019.experiment import SPACING, WAVE_SPEED
from leaklab_studies.lin2019.verdicts import CLEAR


def echoes_figure(sound: pd.Series, surges: Mapping[str, pd.Series]) -> Figure:
    """For each fault, the surge beside the `sound` pipe's, and their difference."""
    figure, axes = new_figure(2, len(surges), size=(10, 4.8), sharex=True)
    for (upper, lower), (name, surge) in zip(axes.T, surges.items(), strict=True):
        upper.plot(sound, color="#CCCCCC", linewidth=4, label="Sound pipe")
        upper.plot(surge, color=COLORS[0], label="With the fault")
        upper.set(title=name, ylabel="Rise in head at the valve (m)")
        lower.plot(surge - sound, color=COLORS[0])
        lower.set(xlabel="Time (s)", ylabel="Echo, on its own scale (m)")
    axes[0, 0].legend(loc="lower right")
    return figure


def profiles_figure(outcome: TrialOutcome) -> Figure:
    """Impedance and wave speed along the pipes with the reach and the blockage."""
    network, truth = outcome.trial.network, outcome.trial.test.faults
    figure, axes = new_figure(2, 2, size=(10, 5), sharex="col")
    titles = {"P1": "P1, with the deteriorated reach", "P10": "P10, with the blockage"}
    for (pipe, title), (upper, lower) in zip(titles.items(), axes.T, strict=True):
        link = network.link_index(pipe)
        x = np.arange(network.lengths[link])
        for label, faults, style in (
            ("True", truth, {"color": "#CCCCCC", "linewidth": 5}),
            ("PEOS", outcome.inversion.faults, {"color": COLORS[0]}),
        ):
            speed = np.full(len(x), WAVE_SPEED)
            area = np.full(len(x), np.pi / 4 * network.diameters[link] ** 2)
            for fault in (fault for fault in faults if fault.pipe == pipe):
                beyond = x - fault.position
                if isinstance(fault, Deterioration):
                    speed[(beyond >= 0) & (beyond < fault.length)] = fault.wave_speed
                elif isinstance(fault, Blockage):  # drawn one reach long
                    area[(beyond >= 0) & (beyond < SPACING)] = fault.cda
            upper.plot(x, speed / (GRAVITY * area), label=label, **style)
            lower.plot(x, speed, **style)
        upper.set(title=title, ylabel="Impedance (s/m²)")
        upper.legend(loc="center left")
        start = literal(network.node_ids[network.link_nodes[link, 0]])
        lower.set(xlabel=f"Distance from {start} (m)", ylabel="Wave speed (m/s)", ylim=(250, 1050))
    return figure


def signals_figure(signals: pd.DataFrame, faults: Sequence[Fault]) -> Figure:
    """A mark for the reading that shows each fault best, and a line down to the worst."""
    by_fault = signals.groupby("fault", sort=False)
    best, worst = by_fault.max(), by_fault.min()
    figure, axes = new_figure(size=(8, 4.4))
    changes = {"signal": "Fault removed", "moved 100": "Moved 100 m", "moved 10": "Moved 10 m"}
    for number, (column, label) in enumerate(changes.items()):
        x, color = np.arange(len(best)) + 0.22 * (number - 1), COLORS[number]
        axes.semilogy(x, best[column], MARKERS[number], color=color, markersize=7, label=label)
        axes.vlines(x, worst[column], best[column], color=color, linewidth=1)
    lowest = max(axes.get_ylim()[0], 1e-5)
    axes.axhspan(lowest, CLEAR, color="#EEEEEE", zorder=0, label="Lost in the noise")
    axes.axhline(CLEAR, color="black", linestyle="--", linewidth=0.8)
    names = [f"{name}\n{fault.kind}" for name, fault in zip(best.index, faults, strict=True)]
    axes.set_xticks(range(len(best)), names)
    axes.set(xlabel="Fault of network B", ylabel="Signal (standard deviations of the noise)")
    axes.set_ylim(bottom=lowest)
    axes.grid(False, axis="x")
    figure.legend(ncols=4, loc="outside upper center", frameon=False)
    return figure
