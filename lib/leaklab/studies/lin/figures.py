"""Tables and figures of the experiments in `leaklab.transient.inversion`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from leaklab.network import Network
from leaklab.network.graph import map_positions
from leaklab.report.labels import label_point
from leaklab.report.maps import plot_network
from leaklab.report.style import COLORS, GREY, literal
from leaklab.studies.lin.trials import Outcome
from leaklab.transient import TransientTest

_DASHES = ("-", "--", "-.", ":")
_FAULT_MARKS = {"leak": ("X", 2), "blockage": ("P", 3), "deterioration": ("d", 4)}
_MOST_NAMED_PIPES = 20
_PIPE_LABEL: dict[str, Any] = {
    "ha": "center",
    "va": "center",
    "fontsize": 8,
    "style": "italic",
    "bbox": {"fc": "white", "ec": "none", "pad": 1},
}


def significant(table: pd.DataFrame, digits: int = 3) -> pd.DataFrame:
    """Round to so many significant digits, but never to less than a whole number."""

    def rounded(cell: Any) -> Any:
        if not isinstance(cell, float):
            return cell
        return float(f"{cell:.0f}" if abs(cell) >= 10**digits else f"{cell:.{digits}g}")

    return table.map(rounded)


def fault_names(test: TransientTest) -> list[str]:
    """L1, L2, B1, D1 and so on, as the papers call them."""
    kinds = [fault.kind for fault in test.faults]
    return [f"{kind[0].upper()}{kinds[: n + 1].count(kind)}" for n, kind in enumerate(kinds)]


def fault_table(outcomes: Mapping[Any, Outcome], *keys: str) -> pd.DataFrame:
    """A row for each run and true fault, with what was found for it. `keys` name the runs' keys."""
    parts = {
        key: outcome.matches.set_axis(fault_names(outcome.trial.test))
        for key, outcome in outcomes.items()
    }
    table = pd.concat(parts, names=[*keys, "fault"]).drop(columns=["kind", "size_error"])
    table = table.round(dict.fromkeys(["position", "length", "distance"], 0))
    reaches = table["length"].notna()
    table.insert(2, "cda_m2", table["size"].mask(reaches))
    table.insert(3, "wave_speed_m_s", table.pop("size").where(reaches))
    units = {"position": "position_m", "length": "length_m", "distance": "off_by_m"}
    return significant(table.rename(columns=units).dropna(axis="columns", how="all")).reset_index()


def run_table(outcomes: Mapping[Any, Outcome], *keys: str) -> pd.DataFrame:
    """A row for each run: its grid, its cost, its misfit and why it ended."""
    rows = [
        {
            **dict(zip(keys, key if len(keys) > 1 else [key], strict=True)),
            "step_s": outcome.trial.test.time_step,
            "iterations": outcome.inversion.search.iterations,
            "evaluations": outcome.inversion.search.evaluations,
            "misfit_m2": outcome.inversion.search.value,
            "ended_by": outcome.inversion.ending,
        }
        for key, outcome in outcomes.items()
    ]
    return significant(pd.DataFrame(rows), 2)


def plot_test(network: Network, test: TransientTest, axes: Axes) -> None:
    """Draw the network, with wider pipes thicker, and the test's sensors and faults in pipes."""
    plot_network(network, axes, sensors=test.sensors, label_junctions=True)
    segments = map_positions(network)[network.link_nodes]
    widths = 0.5 + 2.5 * network.diameters / network.diameters.max()
    axes.add_collection(LineCollection(list(segments), colors=GREY, linewidths=widths, zorder=1))
    shares: dict[int, float] = {}
    listed = set()
    few_pipes = len(segments) <= _MOST_NAMED_PIPES
    for name, fault in zip(fault_names(test), test.faults, strict=True):
        link = network.link_index(str(fault.pipe))
        shares[link] = fault.position / network.lengths[link]
        point = segments[link, 0] + (segments[link, 1] - segments[link, 0]) * shares[link]
        marker, color = _FAULT_MARKS[fault.kind]
        label = None if fault.kind in listed else fault.kind.capitalize()
        listed.add(fault.kind)
        axes.scatter(point[0], point[1], 70, COLORS[color], marker=marker, label=label, zorder=6)
        text = name if few_pipes else f"{name}\n{fault.pipe}"
        label_point(axes, text, point, segments, 7, weight="bold", fontsize=9)
    for link, (first, second) in enumerate(segments if few_pipes else ()):
        share = 0.5 if link not in shares else 0.7 if shares[link] < 0.55 else 0.3
        x, y = first + (second - first) * share
        axes.text(x, y, literal(network.link_ids[link]), **_PIPE_LABEL)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=5, frameon=False)


def plot_fits(outcomes: Mapping[str, Outcome], heads: Axes, errors: Axes) -> None:
    """The first sensor's observed and fitted heads, and their difference, for runs on one trace."""
    observed = next(iter(outcomes.values())).trial.observed().iloc[:, 0]
    heads.plot(observed, color="#CCCCCC", linewidth=4, label="Observed")
    for number, (name, outcome) in enumerate(outcomes.items()):
        fitted = outcome.inversion.heads.iloc[:, 0]
        heads.plot(fitted, label=literal(name), **_line(number))
        own = outcome.trial.observed().iloc[:, 0]  # on this run's grid
        errors.plot(1000 * (own - fitted), **_line(number))
    heads.set(ylabel=f"Head at {literal(str(observed.name))} (m)")
    low, high = heads.get_ylim()
    heads.set_ylim(low, high + 0.15 * (high - low))  # room for the legend
    tight: dict[str, Any] = {"columnspacing": 0.8, "handlelength": 1.5, "handletextpad": 0.5}
    heads.legend(fontsize=8, loc="upper center", ncols=5, frameon=False, **tight)
    errors.set(xlabel="Time (s)", ylabel="Observed − fitted (mm)")
    errors.tick_params(labelbottom=True)


def plot_convergence(
    tries: Mapping[str, Sequence[Outcome]], axes: Axes, order: Sequence[str] = ()
) -> None:
    """Each try's least misfit against its evaluations; a dot marks where it ended.

    A name's place in `order` fixes its colour, so that several plots agree.
    """
    for name, outcomes in tries.items():
        number = list(order or tries).index(name)
        for repeat, outcome in enumerate(outcomes):
            run = outcome.inversion.search
            label = None if repeat else literal(name)
            style = _line(number) | {"marker": "o", "markevery": [-1], "label": label}
            axes.semilogy(run.evaluation_history, np.maximum(run.history, 1e-12), **style)
    axes.set(xlabel="Evaluations", ylabel="Misfit (m²)")
    axes.legend()


def _line(number: int) -> dict[str, Any]:
    color, dashes = COLORS[number % len(COLORS)], _DASHES[number % len(_DASHES)]
    return {"color": color, "linestyle": dashes, "linewidth": 1.1}
