"""Fixed boundaries against moving ones, on public networks, and what fire flow costs in meters."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from leaklab.datasets import load_network
from leaklab.errors import InputError
from leaklab.files import read_text
from leaklab.network import Network
from leaklab.network.epanet import package_folder
from leaklab.network.reader import parse_network
from leaklab.parallel import parallel_map
from leaklab.report.style import COLORS, new_figure
from leaklab_field.partition.constraints import DesignConstraints, spread
from leaklab_field.partition.fixed_boundaries import partition
from leaklab_field.partition.planner import plan_districts
from leaklab_field.partition.result import Partition
from leaklab_field.partition.tradeoff import SURVEY_FLOW

_FIRE_SHARE = 0.25  # of the command's budget, which is four times as large with a fire flow
METHODS = {
    "fixed": "Fixed boundaries",
    "moving": "Moving boundaries",
    "fire": "Moving, with fire flow",
}


@dataclass(frozen=True)
class DesignSettings:
    """What every method is asked for on every network."""

    effort: float
    seed: int
    districts: int = 10
    min_pressure: float = 20.0  # m


def public_network(name: str) -> Network:
    """One of the benchmarks that come with EPyT, or else whatever `load_network` reads."""
    path = package_folder("epyt") / "networks" / "asce-tf-wdst" / f"{name}.inp"
    return parse_network(read_text(path), name) if path.is_file() else load_network(name)


def design(network: Network, method: str, settings: DesignSettings) -> Partition:
    """The design that one of the `METHODS` hands over."""
    asked = (network, settings.min_pressure, settings.districts)
    if method == "fixed":
        return partition(*asked, effort=settings.effort, seed=settings.seed)
    none = np.zeros(len(network.link_ids), dtype=bool)
    flows, effort = None, settings.effort
    if method == "fire":
        flows, effort = np.full(network.n_junctions, SURVEY_FLOW), effort * _FIRE_SHARE
    constraints = DesignConstraints(trunk=none, keep_open=none, metered=none, fire_flows=flows)
    return plan_districts(*asked, constraints, np.random.default_rng(settings.seed), effort=effort)


def compare(names: Sequence[str], settings: DesignSettings) -> pd.DataFrame:
    """A row for each network and method. Sizes are peak demands, as shares of their mean."""
    if not names:
        raise InputError("public_networks must name at least one network.")

    def run(task: tuple[str, str]) -> dict[str, Any]:
        name, method = task
        network = public_network(name)
        row = {"network": network.name, "method": method, "junctions": network.n_junctions}
        # Each district but those with a reservoir needs a way in.
        reservoirs = (network.node_kinds == "reservoir").sum()
        row["least_possible"] = settings.districts - max(reservoirs, 1)
        try:
            found = design(network, method, settings)
        except InputError:
            if method != "fire":
                raise
            return row  # no junction gives the fire flow today
        sizes = spread(found.district_table.peak_demand_lps.to_numpy())
        row |= {"meters": len(found.meters), "valves": len(found.new_valves)}
        row |= {"min_pressure_m": round(found.min_pressure, 1)}
        row |= {measure: round(value, 2) for measure, value in sizes._asdict().items()}
        if found.service_table is not None:
            hydrants = found.service_table.loc["hydrants_with_fire_flow"]
            row |= {"hydrants_before": hydrants.before, "hydrants_after": hydrants.after}
        return row

    tasks = [(name, method) for method in reversed(METHODS) for name in dict.fromkeys(names)]
    return pd.DataFrame(parallel_map(run, tasks, "designs"))  # the longest runs come first


def _by_method(table: pd.DataFrame) -> list[pd.DataFrame]:
    return [table[table.method == method].set_index("network") for method in METHODS]


def meters_summary(table: pd.DataFrame) -> pd.DataFrame:
    fixed, moving, _ = _by_method(table)

    def sizes(rows: pd.DataFrame) -> list[str]:
        return [
            f"{r.smallest:.2f} to {r.largest:.2f}; {r.deviation:.2f}" for r in rows.itertuples()
        ]

    columns = {
        "Junctions": fixed.junctions,
        "Meters, fixed": fixed.meters,
        "Meters, moving": moving.meters,
        "Least possible": fixed.least_possible.clip(0),
        "Sizes, fixed": sizes(fixed),
        "Sizes, moving": sizes(moving),
    }
    return pd.DataFrame(columns).rename_axis("Network")


def meters_sentence(table: pd.DataFrame) -> str:
    fixed, moving, _ = _by_method(table)
    saved = fixed.meters - moving.meters
    uneven = (moving.smallest < fixed.smallest) | (moving.largest > fixed.largest)
    uneven |= moving.deviation > fixed.deviation
    where = ", ".join(uneven.index[uneven]) or "none of them"
    return (
        f"Of {len(saved)} networks, moving the boundaries needs fewer meters on "
        f"{(saved > 0).sum()}, as many on {(saved == 0).sum()} and more on {(saved < 0).sum()}: "
        f"{moving.meters.sum():.0f} in all, against {fixed.meters.sum():.0f}. The fixed ones "
        f"already have the least possible on {(fixed.meters <= fixed.least_possible).sum()} of the "
        f"networks. The moving ones give less even districts, by any of the three measures, on "
        f"{where}."
    )


def fire_summary(table: pd.DataFrame) -> pd.DataFrame:
    _, moving, fire = _by_method(table)
    columns = {
        "Junctions with fire flow today": moving.hydrants_before,
        "Left, if not asked for": moving.hydrants_after,
        "Left, if asked for": fire.hydrants_after,
        "Meters, if not asked for": moving.meters,
        "Meters, if asked for": fire.meters,
    }
    return pd.DataFrame(columns).rename_axis("Network")


def fire_sentence(table: pd.DataFrame) -> str:
    _, moving, fire = _by_method(table)
    fire = fire.dropna(subset="meters")
    if fire.empty:
        return "No junction of these networks gives the fire flow today."
    moving = moving.loc[fire.index]
    before, extra = moving.hydrants_before.sum(), fire.meters - moving.meters
    return (
        f"Unless fire flow is asked for, {before - moving.hydrants_after.sum():,.0f} of the "
        f"{before:,.0f} junctions that give it today lose it; if it is, "
        f"{before - fire.hydrants_after.sum():,.0f} do. That takes {fire.meters.sum():.0f} meters "
        f"instead of {moving.meters.sum():.0f}, a change of {extra.min():+.0f} to "
        f"{extra.max():+.0f} on a network."
    )


def meters_figure(table: pd.DataFrame) -> Figure:
    figure, axes = new_figure(size=(7, 1.5 + 0.35 * table.network.nunique()))
    styles = zip(METHODS.values(), _by_method(table), "osD", (-0.2, 0, 0.2), COLORS, strict=False)
    for label, rows, marker, shift, color in styles:
        axes.plot(rows.meters, np.arange(len(rows)) + shift, marker, color=color, label=label)
    axes.set_yticks(range(len(rows)), rows.index, parse_math=False)
    axes.set(
        xlabel="Meters (count)", ylabel="Network", xlim=(0, None), ylim=(len(rows) - 0.5, -0.5)
    )
    axes.locator_params("x", integer=True)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure
