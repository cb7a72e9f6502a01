"""The tables and figures that only the study of Lin and Yeh 2019 has."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from leaklab.network import Network
from leaklab.network.units import GRAVITY
from leaklab.report.style import COLORS, literal, new_figure
from leaklab.studies.lin.figures import fault_names, fault_table, plot_fits, run_table
from leaklab.studies.lin.trials import Outcome
from leaklab.studies.lin2019.cases import SPACING, WAVE_SPEED, printed_faults
from leaklab.studies.lin2019.verdicts import CLEAR
from leaklab.transient import Blockage, Deterioration, Fault
from leaklab.transient.inversion import match_faults

_TABLE5_ENDS = {"L1": ("leak", "N3"), "B1": ("blockage", "N9"), "D1": ("reach", "N2")}


def search_table(outcomes: Mapping[Any, Outcome], *keys: str) -> pd.DataFrame:
    """`run_table`, with how many faults each run found and whether that is all of them."""
    return run_table(outcomes, *keys).assign(
        faults_found=[int(outcome.matches.recovered.sum()) for outcome in outcomes.values()],
        success=[outcome.success for outcome in outcomes.values()],
    )


def found_in_table5(network: Network, truth: Sequence[Fault], table5: pd.DataFrame) -> pd.Series:
    """How many faults each run of the paper's Table 5 found, by our rule."""
    counts = {}
    for run in table5.to_dict("records"):
        found = [
            {
                "fault": name,
                "measured_from": end,
                **{
                    column: run.get(f"{kind}_{column}", np.nan)
                    for column in ("pipe", "position_m", "cda_m2", "length_m", "wave_speed_m_s")
                },
            }
            for (name, (kind, end)), fault in zip(_TABLE5_ENDS.items(), truth, strict=True)
            if run[f"{kind}_pipe"] == fault.pipe
        ]
        faults = printed_faults(network, pd.DataFrame(found)) if found else []
        matches = match_faults(network, truth, faults)
        counts[run["population"], run["method"]] = int(matches.recovered.sum())
    return pd.Series(counts, name="faults_found_paper")


def beside_table8(cases: Mapping[int, Outcome], table8: pd.DataFrame) -> pd.DataFrame:
    """Our faults and the paper's, both measured from each pipe's first node."""
    trial = next(iter(cases.values())).trial
    positions = [fault.position for fault in printed_faults(trial.network, table8)]
    theirs = table8.assign(position_m=positions).drop(columns="measured_from")
    ours = fault_table(cases, "case")
    true = dict(zip(fault_names(trial.test), trial.test.faults, strict=True))
    ours.insert(
        2, "truth", [f"{true[name].pipe} at {true[name].position:g} m" for name in ours.fault]
    )
    return ours.merge(theirs, on=["case", "fault"], suffixes=("", "_paper"))


def fits_figure(panels: Mapping[str, Mapping[str, Outcome]]) -> Figure:
    """Two panels to a row, each with the fitted heads above what they leave over."""
    rows = (len(panels) + 1) // 2
    figure, axes = new_figure(
        2 * rows, 2, size=(10, 4.7 * rows), sharex="col", height_ratios=[2, 1.3] * rows
    )
    for number, (title, outcomes) in enumerate(panels.items()):
        row, column = divmod(number, 2)
        heads, errors = axes[2 * row : 2 * row + 2, column]
        plot_fits(outcomes, heads, errors)
        heads.set_title(title)
    return figure


def profiles_figure(outcome: Outcome) -> Figure:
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
    """Bars for the reading that shows each fault best, and whiskers down to the worst."""
    by_fault = signals.groupby("fault", sort=False)
    best, worst = by_fault.max(), by_fault.min()
    figure, axes = new_figure(size=(7.5, 4.2))
    changes = {"signal": "Removed", "moved 100": "Moved 100 m", "moved 10": "Moved 10 m"}
    for number, (column, label) in enumerate(changes.items()):
        x = np.arange(len(best)) + 0.27 * (number - 1)
        axes.bar(x, best[column], 0.25, label=label, log=True)
        axes.vlines(x, worst[column], best[column], color="black", linewidth=0.8)
    axes.axhline(CLEAR, color="black", linestyle="--", label="Least that can be told from noise")
    names = [f"{name}\n{fault.kind}" for name, fault in zip(best.index, faults, strict=True)]
    axes.set_xticks(range(len(best)), names)
    axes.set(
        xlabel="Fault of network B",
        ylabel="Signal (standard deviations of the noise)",
        ylim=(1e-5, 1e5),
    )
    axes.legend(ncols=4, loc="upper center", fontsize=8)
    return figure
