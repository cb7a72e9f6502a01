"""The figures of the Soldevila notebook: Figures 6, 8 and 9, and our own."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.random import Generator

from leaklab.arrays import Floats, Integers
from leaklab.report.maps import plot_network
from leaklab.report.style import COLORS, GREY, MARKERS, literal, new_figure
from leaklab.sensors.bayes.classifier import accuracy
from leaklab.sensors.bayes.data import READINGS_PER_HOUR, LeakData, daily_demands
from leaklab_studies.soldevila2018.experiment import NetworkCase, Sensors


def consumption(case: NetworkCase, rng: Generator) -> Figure:
    """Figure 6 or 8: the nominal daily consumption, and three days with errors of pattern."""
    nominal, error = 1000 * daily_demands(case.network).sum(axis=1), case.uncertainty.pattern
    hours = np.arange(len(nominal)) / READINGS_PER_HOUR
    days = nominal * rng.uniform(1 - error, 1 + error, (3, len(hours)))
    figure, axes = new_figure()
    line, *_ = axes.plot(hours, days.T, color=COLORS[5], linewidth=0.7)
    line.set_label("Three simulated days")
    axes.plot(hours, nominal, color="black", label="Nominal")
    axes.set(xlabel="Time of day (h)", ylabel="Consumption (L/s)", xticks=range(0, 25, 4))
    axes.legend()
    return figure


def one_reading(training: LeakData, pair: Sensors, reading: Floats, leaks: Integers) -> Figure:
    """Two sensors' residuals in one reading, and in the training examples of some `leaks`."""
    (_, across, up), (_, *point) = training.features(pair), reading
    figure, axes = new_figure(size=(7.5, 4.6))
    for leak, color, marker in zip(leaks, COLORS, MARKERS, strict=False):
        name = literal(f"Leak at junction {training.network.junction_ids[leak]}")
        axes.scatter(across[leak], up[leak], 16, color, marker=marker, linewidths=0, label=name)
    axes.scatter(*point, 220, "black", marker="*", edgecolors="white", label="The reading")
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())  # other leaks lie much farther out
    others = [np.delete(values, leaks, axis=0) for values in (across, up)]
    axes.scatter(*others, 6, GREY, alpha=0.5, linewidths=0, zorder=0.9, label="Leaks elsewhere")
    first, second = (literal(f"Residual at junction {sensor} (m)") for sensor in pair)
    axes.set(xlabel=first, ylabel=second, title="Training examples near the reading")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure


def error_map(case: NetworkCase, run: pd.Series) -> Figure:
    """Figure 9: a run's sensors, and how far off they put a leak at each junction."""
    counts = case.confusion(run)
    figure, axes = new_figure(size=(6.5, 5.5))
    plot_network(
        case.network,
        axes,
        sensors=run.sensors,
        junction_values=(counts * case.test.hops).sum(axis=1) / counts.sum(axis=1),
        value_label="Mean distance from the answer to the leak (pipes)",
    )
    axes.set_title(literal(f"{case.network.name}: accuracy {accuracy(counts):.0%}"))
    return figure


def confusion(case: NetworkCase, run: pd.Series) -> Figure:
    counts = case.confusion(run)
    figure, axes = new_figure(size=(6.6, 5.6))
    image = axes.imshow(100 * counts / counts.sum(axis=1, keepdims=True), cmap="Blues", vmax=100)
    figure.colorbar(image, label="Share of the leak's test examples (%)")
    ids = [literal(junction) for junction in case.network.junction_ids]
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_ticks(range(len(ids)), ids, fontsize=7)
    title = f"Sensors {', '.join(run.sensors)}: accuracy {accuracy(counts):.0%}"
    axes.set(xlabel="Junction named", ylabel="Junction that leaks", title=literal(title))
    axes.grid(visible=False)
    return figure


def searches(cases: Sequence[NetworkCase]) -> Figure:
    """The test ATD of every run, by search."""
    widths = [case.trials.method.nunique() for case in cases]
    figure, panels = new_figure(1, len(cases), size=(11, 4), width_ratios=widths)
    for case, axes in zip(cases, panels, strict=True):
        labels = []
        for place, (method, runs) in enumerate(case.trials.groupby("method", sort=False)):
            spread = np.linspace(-0.3, 0.3, len(runs) + 2)[1:-1]
            axes.scatter(place + spread, runs.test_atd, 12, COLORS[place], alpha=0.7, linewidths=0)
            axes.hlines(runs.test_atd.mean(), place - 0.35, place + 0.35, color="black")
            labels.append(str(method).replace(" ", "\n") + f"\n({runs.evaluations.mean():.0f})")
        axes.set_xticks(range(len(labels)), labels)
        axes.set(xlabel="Search (mean evaluations)", ylabel="Test ATD (pipes)")
        axes.set_title(literal(case.network.name))
    return figure


def sensors_and_hours(by_count: Sequence[pd.DataFrame], by_hours: pd.DataFrame) -> Figure:
    """The test ATD against the number of sensors, and against the hours that make an answer."""
    figure, (left, right) = new_figure(1, 2)
    for table, color, marker in zip(by_count, COLORS, MARKERS, strict=False):
        name, counts = literal(table.network.iloc[0]), table.n_sensors
        left.plot(counts, table.test_atd, color=color, marker=marker, label=name)
        left.plot(counts, table.random_median_atd, ":", color=color, label=f"{name}, random")
        left.set(xlabel="Sensors", xticks=counts)
    for column, marker in zip(by_hours, MARKERS, strict=False):
        right.plot(by_hours[column], marker=marker, label=literal(str(column)))
    right.set(xlabel="Readings combined (h)", xticks=by_hours.index)
    for axes in (left, right):
        axes.set(ylabel="Test ATD (pipes)", ylim=(0, None))
        axes.legend()
    return figure
