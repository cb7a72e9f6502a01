"""The figures of the monitoring study."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from leaklab.network import Network
from leaklab.report.style import COLORS, new_figure
from leaklab.report.timeline import plot_monitoring
from leaklab.studies.monitoring.trials import Trial


def plot_trial(network: Network, trial: Trial) -> Figure:
    """What `monitor` draws, with the true total loss laid over it."""
    figure = plot_monitoring(network, trial.found)
    timeline, total = figure.axes[0], 1000 * trial.truth.flows.sum(axis=1).resample("D").mean()
    timeline.step(total.index, total, "k", where="post", linewidth=1, label="The true total")
    timeline.set_ylim(top=max(timeline.get_ylim()[1], 1.1 * total.max()))
    timeline.legend(loc="upper left")
    return figure


def plot_scores(scores: pd.DataFrame) -> Figure:
    """From `compare_methods`."""
    shares = scores.percent_of_perfect.unstack(sort=False)
    figure, axes = new_figure(size=(9, 4.5))
    width, places = 0.8 / shares.shape[1], np.arange(len(shares))
    for number, method in enumerate(shares):
        bars = axes.bar(places + number * width, shares[method], width, color=COLORS[number])
        bars.set_label(method)
        axes.bar_label(bars, fontsize=7)
    axes.set_xticks(places + 0.4 - width / 2, shares.index)
    axes.axhline(0, color="black", linewidth=0.8)
    axes.set(xlabel="Network", ylabel="Share of the perfect score (%)")
    figure.legend(loc="outside upper center", ncols=3)
    return figure
