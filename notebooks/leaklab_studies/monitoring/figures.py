"""The figures of the monitoring study, and the tables that it arranges for display."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from leaklab.network import Network
from leaklab.report.style import COLORS, GREY, new_figure
from leaklab_field.benchmark.records import Scenario
from leaklab_field.monitor.result import plot_monitoring
from leaklab_studies.monitoring.experiment import ScoredRecord

NETWORKS = {"ltown": "L-Town", "kl": "KL", "town": "Example town"}


def plot_burst(flows: pd.Series, pressures: pd.Series, start: pd.Timestamp) -> Figure:
    """The inflow in L/s and one logger's pressure in m, around a burst."""
    figure, panels = new_figure(2, 1, size=(9, 4.5), sharex=True)
    labels = "Inflow (L/s)", f"Pressure at {pressures.name} (m)"
    for axes, values, label in zip(panels, (flows, pressures), labels, strict=True):
        nights = values.between_time("02:00", "04:00").resample("D", offset="2h").mean()
        axes.plot(values, color=GREY, linewidth=0.8, label="Every hour")
        axes.plot(nights, "o", color=COLORS[0], label="From 2 to 4 at night")
        axes.axvline(start, color=COLORS[1], linestyle="--", label="The burst")
        axes.set_ylabel(label)
    axes.xaxis.set_major_locator(locator := AutoDateLocator())
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    axes.set_xlabel("Date")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def plot_trial(network: Network, trial: ScoredRecord) -> Figure:
    """What `monitor` draws, with the true total loss laid over it."""
    figure = plot_monitoring(network, trial.found)
    timeline, total = figure.axes[0], 1000 * trial.truth.flows.sum(axis=1).resample("D").mean()
    timeline.step(total.index, total, "k", where="post", linewidth=1, label="The true total")
    timeline.set_ylim(top=max(timeline.get_ylim()[1], 1.1 * total.max()))
    timeline.legend(loc="upper left")
    return figure


def plot_scores(scores: pd.DataFrame) -> Figure:
    """Each method's share of the perfect score, from the table of `compare_methods`."""
    shares = scores.percent_of_perfect.unstack(sort=False).rename(index=NETWORKS)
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


def describe(scenarios: Mapping[str, Scenario]) -> pd.DataFrame:
    """What each network's records hold, and how far its model is off."""
    rows = {
        name: {
            "km of pipe": round(each.network.lengths.sum() / 1000),
            "loggers": each.n_sensors,
            "leaks in a record": each.n_leaks,
            "their flows (L/s)": " to ".join(f"{1000 * flow:g}" for flow in each.flows),
            "error of roughness (%)": round(100 * each.errors.roughness),
            "of diameter (%)": round(100 * each.errors.diameter),
            "of demand (%)": round(100 * each.errors.demand),
            "shut pipes": each.errors.shut_pipes,
            "noise (m)": each.errors.noise,
        }
        for name, each in scenarios.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("network")


def reports_by_method(scores: pd.DataFrame) -> pd.DataFrame:
    """From `compare_methods`: a row for each method, and two columns for each network."""
    columns = {}
    for network, rows in scores.groupby("network", sort=False):
        rows, name = rows.droplevel("network"), NETWORKS[network]
        columns[f"{name}: leaks found, of {rows.leaks.iloc[0]}"] = rows.found
        columns[f"{name}: false reports"] = rows.false
    return pd.DataFrame(columns).rename_axis("Method")
