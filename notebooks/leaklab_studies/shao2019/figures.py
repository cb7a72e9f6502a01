"""The notebook's figures."""

from collections.abc import Mapping
from string import ascii_uppercase

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from leaklab.arrays import Integers
from leaklab.districts import layouts
from leaklab.districts.clustering import Mask
from leaklab.districts.layouts import DividingProblem
from leaklab.network import State
from leaklab.network.geometry import geometry
from leaklab.report.maps import plot_network
from leaklab.report.style import COLORS, literal, new_figure
from leaklab_studies.shao2019.experiment import Runs, performance

_GA_COLORS = {"original": COLORS[1], "improved": COLORS[0]}
_SHADES = (COLORS[5], COLORS[4], COLORS[2], COLORS[3], COLORS[0], COLORS[7])


def one_district(problem: DividingProblem, district: int, genes: Integers) -> Figure:
    """A district on the town's map, with some of its boundary pipes lettered."""
    network = problem.network
    figure, axes = new_figure(size=(6.5, 6))
    plot_network(network, axes)
    points = geometry(network).nodes
    inside = points[problem.labels == district]
    axes.scatter(*inside.T, 16, COLORS[4], linewidths=0, zorder=3, label=f"District {district + 1}")
    for letter, link in zip(ascii_uppercase, problem.boundary.free[genes], strict=False):
        middle = geometry(network).point(link)
        flow = 1e3 * abs(problem.before.flows[link])
        label = literal(f"Pipe {network.link_ids[link]}: {flow:.1f} L/s at peak demand")
        axes.scatter(*middle, 190, "white", edgecolors="black", zorder=6)
        axes.scatter(*middle, 55, "black", marker=f"${letter}$", lw=0.3, zorder=7, label=label)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False)
    return figure


def districts(problem: DividingProblem, layout: Mask, essential: Integers) -> Figure:
    """Figure 4. `essential` are the links that must stay open."""
    network, labels = problem.network, problem.labels
    figure, axes = new_figure(size=(7.5, 7))
    plot_network(network, axes)
    points = geometry(network).nodes
    touching = nx.empty_graph(labels.max() + 1)
    touching.add_edges_from((a, b) for a, b in labels[network.link_nodes].tolist() if a != b)
    for district, shade in nx.greedy_color(touching).items():
        nodes = points[labels == district]
        axes.scatter(*nodes.T, 14, _SHADES[shade % len(_SHADES)], linewidths=0, zorder=3)
        backing = {"facecolor": "white", "linewidth": 0, "alpha": 0.8, "pad": 1}
        axes.text(*np.median(nodes, axis=0), district + 1, weight="bold", bbox=backing, zorder=5)
    devices = {
        "Meter": (np.setdiff1d(problem.boundary.meters(layout), essential), "o", "white"),
        "Meter, must stay open": (essential, "o", COLORS[1]),
        "Closed valve": (problem.boundary.valves(layout), "x", "black"),
    }
    for name, (links, marker, fill) in devices.items():
        style = {"mfc": fill, "mec": "black", "mew": 1.4, "ms": 7, "zorder": 6}
        axes.plot(
            *geometry(network).middles(links).T, marker, label=f"{name} ({len(links)})", **style
        )
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=4, frameon=False)
    return figure


def convergence(runs: Mapping[str, Runs]) -> Figure:
    """Figure 5, and the same runs by their hydraulic solves."""
    figure, (*by_generation, by_solves) = new_figure(1, 3, sharey=True)
    for axes, letter, (name, color) in zip(by_generation, "ab", _GA_COLORS.items(), strict=True):
        fitness = np.where(runs[name].histories > 0, runs[name].histories, np.nan)
        style = {"color": color, "alpha": 0.45, "linewidth": 1, "drawstyle": "steps-post"}
        axes.plot(fitness.T, **style)
        axes.set(title=f"({letter}) {name.capitalize()} GA", xlabel="Generation", xlim=(0, None))
        solves = np.array([run.solves for run in runs[name].each])
        line, *_ = by_solves.plot(solves.T, fitness.T, **style)
        line.set_label(f"{name.capitalize()} GA")
    for axes in figure.axes:
        axes.axhline(
            runs["iterative"].fitness.max(), color="black", ls=":", label="Iterative method"
        )
    figure.axes[0].set_ylabel("Fitness (valves less the lost share of power)")
    by_solves.yaxis.set_major_locator(MaxNLocator(integer=True))
    by_solves.set(title="(c) Both, by their cost", xlabel="Hydraulic solves")
    by_solves.legend(loc="lower right")
    return figure


def before_and_after(problem: DividingProblem, by_power: State, by_velocity: State) -> Figure:
    """Figure 6, from the states of the best layouts by OF3 and by OF4."""
    network, before = problem.network, problem.before
    figure, (left, right) = new_figure(1, 2)
    style = {"color": COLORS[:2], "label": ["Before", "After"]}
    left.hist([state.pressures[: network.n_junctions] for state in (before, by_power)], 20, **style)
    left.set(title="(a) Pressure at peak demand", xlabel="Pressure (m)", ylabel="Junctions")
    speeds = [layouts.velocities(network, state) for state in (before, by_velocity)]
    volumes = [layouts.pipe_volumes(network)] * 2
    right.hist(speeds, np.linspace(0, layouts.SLOW, 11), weights=volumes, **style)
    right.set(title="(b) Water slower than 0.1 m/s", xlabel="Velocity (m/s)", ylabel="Volume (m³)")
    left.legend()
    right.legend()
    return figure


def methods(runs: Mapping[str, Runs], bound: int, front: pd.DataFrame) -> Figure:
    """The meters that each method ends with, and the power that the `front` of best ones loses."""
    figure, (left, right) = new_figure(1, 2, size=(10.4, 4.4))
    for row, method in enumerate(runs.values()):
        for meters, count in zip(*np.unique(method.meters, return_counts=True), strict=True):
            left.scatter(meters, row, 130 + 220 * count / len(method.each), COLORS[5], zorder=3)
            left.annotate(str(count), (meters, row), ha="center", va="center", fontsize=8)
    left.axvline(bound, color="black", linestyle=":", label="Bound from pressure")
    left.set_yticks(range(len(runs)), list(runs))
    left.set(title="How many runs end at each number of meters", ylim=(len(runs) - 0.4, -1.6))

    right.plot(front.index, front.lost_power_kw, marker="o", color="black", label="Best found")
    for name, marker in zip([*_GA_COLORS, "iterative"], "s^D", strict=True):
        ends = performance(runs[name].problem, runs[name].layouts, min_pressure=0)
        style = {"color": _GA_COLORS.get(name, COLORS[2]), "marker": marker, "alpha": 0.6}
        right.scatter(ends.meters, ends.lost_power_kw, label=name.capitalize(), **style)
    right.set(title="The price of few meters", ylabel="Lost node power (kW)", ylim=(0, None))
    for axes in (left, right):
        axes.set_xlabel("Flow meters")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    left.legend(loc="upper right")
    right.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure
