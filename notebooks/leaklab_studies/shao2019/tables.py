"""The notebook's tables, ours beside the paper's, and the summaries that it shows of them."""

from collections.abc import Mapping, Sequence
from string import ascii_uppercase

import numpy as np
import pandas as pd

from leaklab.arrays import Integers
from leaklab.districts.clustering import CONNECTION_DEMAND, Boundary, Labels, Mask
from leaklab.districts.layouts import Scorer
from leaklab.districts.service import Service
from leaklab.network import Network
from leaklab_studies.shao2019 import experiment
from leaklab_studies.shao2019.experiment import INTERPRETATIONS, PressureBound, Runs, performance

_LETTERS = {"original": "a", "improved": "b"}
_TRIALS = 5  # of each GA, in the paper's tables
_POWER_ROUNDING = 2e-5  # of a fitness, from powers printed as whole numbers

# The headings under which columns are shown.
FACTS = {"property": "Property", "ours": "Ours", "H Town (paper)": "H Town (paper)"}
RANKS = {
    "fitness": "Fitness",
    "our_rank": "Rank, ours",
    "rank": "Rank, paper",
    "our_assigned": "Weight, ours",
    "assigned": "Weight, paper",
}
MUTATION = {
    "pipe": "Pipe",
    "flow_lps": "Flow (L/s)",
    "ours": "Chance of a meter, ours",
    "parameter": "Chance of a meter, paper",
}
PRICES = {
    "meters": "Meters",
    "min_pressure_m": "Lowest pressure (m)",
    "mean_pressure_m": "Mean pressure (m)",
    "lost_power_kw": "Lost node power (kW)",
}
_SIDES = {"ours": "Ours", "paper": "H Town (paper)"}
_MEANS = {"mean a": "Original GA", "mean b": "Improved GA"}


def beside(ours: pd.DataFrame, published: pd.DataFrame) -> pd.DataFrame:
    """Our columns, then the paper's, joined on the index."""
    return pd.concat({"ours": ours, "paper": published}, axis=1)


def network_facts(service: Service) -> list[float]:
    """The rows of Table 2."""
    town, demand = service.network, service.peak_demands.sum()
    return [
        town.n_junctions,
        int(np.isin(town.link_kinds, ["pipe", "check_valve"]).sum()),
        (town.node_kinds == "reservoir").sum(),
        round(town.lengths.sum() / 1e3, 2),
        round(1e3 * demand, 1),
        round(demand / CONNECTION_DEMAND),
        round(1e3 * CONNECTION_DEMAND, 3),
    ]


def district_sizes(service: Service, labels: Labels) -> pd.DataFrame:
    """Table 3."""
    demands = np.bincount(labels, service.peak_demands)
    columns = {
        "nodes": np.bincount(labels),
        "demand_lps": (1e3 * demands).round(2),
        "connections": (demands / CONNECTION_DEMAND).round(),
    }
    return pd.DataFrame(columns, index=pd.RangeIndex(1, len(demands) + 1, name="district"))


def essential_pipes(town: Network, links: Integers, published: pd.DataFrame) -> pd.DataFrame:
    """Table 5. The paper's list is by its own index of H Town's pipes."""
    ids, diameters = np.array(town.link_ids)[links], (1e3 * town.diameters[links]).round()
    return beside(pd.DataFrame({"pipe": ids, "diameter_mm": diameters}), published)


def bound_table(boundary: Boundary, bound: PressureBound, best: Mask) -> pd.DataFrame:
    """The two lower bounds on the meters, and the meters of the best layout."""
    fewest = len(boundary.meters(best))
    capped = " (capped)" if bound.layout is None and bound.meters < fewest else ""
    meters = {
        "Lower bound from the graph (proven)": boundary.fewest_meters,
        f"Lower bound from pressure{capped}": bound.meters,
        "Best layout of all runs": fewest,
    }
    return pd.Series(meters, name="meters").rename_axis("what").to_frame()


def by_trial(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The first runs of the two GAs under the paper's names, each followed by the mean of all."""
    parts = []
    for name, letter in _LETTERS.items():
        first = tables[name].head(_TRIALS)
        parts.append(first.set_axis([f"{run + 1}{letter}" for run in range(len(first))]))
        parts.append(tables[name].mean().to_frame(f"mean {letter}").T)
    return pd.concat(parts).rename_axis("trial")


def layout_table(runs: Mapping[str, Runs], published: pd.DataFrame) -> pd.DataFrame:
    """Table 4 or 7."""
    best = max((runs[name] for name in _LETTERS), key=lambda ga: ga.fitness.max()).best
    ours, theirs = {}, {}
    for name, letter in _LETTERS.items():
        ga, trials = runs[name], published[published.trial.str.endswith(letter)]
        differences = (~ga.layouts & best).sum(axis=1)
        ours[name] = pd.DataFrame(
            {"fitness": ga.fitness, "meters": ga.meters, "differences": differences}
        )
        metered = trials.metered_pipes.str.split().str.len()
        theirs[name] = trials.assign(meters=metered)[ours[name].columns]
    table = beside(by_trial(ours), by_trial(theirs)).reindex(by_trial(theirs).index)
    return table.round({column: 5 if "fitness" in column else 2 for column in table})


def performance_table(runs: Mapping[str, Runs], min_pressure: float) -> pd.DataFrame:
    """Table 6."""
    problem = runs["original"].problem
    undivided = performance(problem, [problem.all_open], min_pressure).set_axis(["undivided"])
    divided = {name: performance(problem, runs[name].layouts, min_pressure) for name in _LETTERS}
    table = pd.concat([undivided.drop(columns=["meters", "valves"]), by_trial(divided)])
    return table.round(2).assign(resilience=table.resilience.round(4)).rename_axis("trial")


def fitness_from_power(table4: pd.DataFrame, table6: pd.DataFrame) -> pd.DataFrame:
    """The paper's fitness of each trial, as printed and as its node power implies."""
    printed, rows = table4.set_index("trial").fitness, table6.set_index("trial")
    implied = (rows.valves - 1 + rows.node_power / rows.node_power["undivided"])[printed.index]
    agrees = (implied - printed).abs() <= _POWER_ROUNDING
    return pd.DataFrame({"table4": printed, "from_table6": implied.round(5), "agrees": agrees})


def interpretation_table(runs: Mapping[str, Runs]) -> pd.DataFrame:
    """The two GAs under each interpretation of mutation."""
    rows = {}
    for name, pair in INTERPRETATIONS.items():
        original, improved = runs[pair.original], runs[pair.improved]
        rows[name] = {
            "runs": f"{len(original.each)} and {len(improved.each)}",
            "meters_original": round(original.meters.mean(), 2),
            "meters_improved": round(improved.meters.mean(), 2),
            **_gains(original, improved),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("reading")


def method_table(runs: Mapping[str, Runs]) -> pd.DataFrame:
    """Every method's meters and cost, and its gain on the original GA."""
    original, rows = runs["original"], {}
    for name, method in runs.items():
        rows[name] = {
            "runs": len(method.each),
            "feasible_runs": sum(run.scores[-1] < method.problem.infeasible for run in method.each),
            "fewest_meters": method.meters.min(),
            "mean_meters": round(method.meters.mean(), 2),
            "most_meters": method.meters.max(),
            "median_solves": np.median(method.solves),
        }
        if name != "original" and len(method.each) > 1:
            rows[name] |= _gains(original, method)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("method")


def run_table(runs: Mapping[str, Runs]) -> pd.DataFrame:
    """Every run, with its metered pipes."""
    rows = []
    for name, method in runs.items():
        problem = method.problem
        for fitness, layout in zip(method.fitness, method.layouts, strict=True):
            pipes = [problem.network.link_ids[link] for link in problem.boundary.meters(layout)]
            rows.append((name, problem.objective, round(fitness, 5), " ".join(pipes)))
    return pd.DataFrame(rows, columns=["method", "objective", "fitness", "metered_pipes"])


def closures(scorer: Scorer, layouts: Sequence[Mask], genes: Integers) -> pd.DataFrame:
    """What each layout does. The `genes` are lettered as on the district's map."""
    problem, rows = scorer.problem, []
    pieces = problem.boundary.pieces
    for layout in layouts:
        closed = [ascii_uppercase[place] for place in np.flatnonzero(layout[genes])]
        supplied, feasible = pieces(layout) == pieces(problem.all_open), scorer.feasible(layout)
        lowest = "cut off"
        if supplied:
            pressures = scorer.state(layout).pressures[: problem.network.n_junctions]
            lowest = f"{np.nanmin(pressures):.2f}"
        rows.append(
            {
                "Closed": ", ".join(closed) or "none",
                "Meters in the town": len(problem.boundary.meters(layout)),
                "Lowest pressure (m)": lowest,
                "Feasible": "yes" if feasible else "no",
                "OF3": f"{scorer(layout):.5f}" if feasible else "",
            }
        )
    return pd.DataFrame(rows)


def essential_pipes_summary(table5: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for side, name in _SIDES.items():
        diameters = table5[side].diameter_mm.dropna()
        rows.append((name, len(diameters), _span(diameters)))
    return pd.DataFrame(rows, columns=["Network", "Pipes that must stay open", "Diameters (mm)"])


def district_sizes_summary(table3: pd.DataFrame) -> pd.DataFrame:
    sizes = {"nodes": "Nodes", "demand_lps": "Demand (L/s)", "connections": "Connections"}
    columns = {name: table3[side].dropna().apply(_span) for side, name in _SIDES.items()}
    return pd.DataFrame(columns).rename(index=sizes).rename_axis("In a district")


def layouts_summary(table: pd.DataFrame) -> pd.DataFrame:
    """The means of Table 4 or 7."""
    measures = {
        "meters": "Meters",
        "fitness": "Fitness",
        "differences": "Meters not in the best layout",
    }
    return _side_by_side(table, _MEANS, measures).rename_axis("Mean of the runs")


def performance_summary(table6: pd.DataFrame) -> pd.DataFrame:
    table = table6.copy()
    for side, column in (("ours", "node_power_kw"), ("paper", "node_power")):
        power = table[side, column]
        table[side, "lost"] = 100 * (1 - power / power["undivided"])
    measures = {
        "min_pressure_m": "Lowest pressure (m)",
        "mean_pressure_m": "Mean pressure (m)",
        "lost": "Lost node power (%)",
        "resilience": "Resilience index",
    }
    return _side_by_side(table, {"undivided": "Undivided"} | _MEANS, measures)


def at_odds(check: pd.DataFrame) -> pd.DataFrame:
    headings = {"table4": "Fitness in Table 4", "from_table6": "Fitness from Table 6"}
    return check.loc[~check.agrees, list(headings)].rename(columns=headings).rename_axis("Trial")


def interpretations_summary(table: pd.DataFrame) -> pd.DataFrame:
    columns = {
        "Runs": table.runs,
        "Mean meters, original": table.meters_original,
        "Mean meters, improved": table.meters_improved,
        "Gain in fitness (95 % interval)": _with_interval(table.fitness_gain, table.gain_interval),
        "Generations saved (95 % interval)": _with_interval(
            table.generations_saved, table.saved_interval
        ),
    }
    return pd.DataFrame(columns).rename_axis("Reading")


def methods_summary(table: pd.DataFrame) -> pd.DataFrame:
    columns = {
        "Runs": table.runs,
        "Fewest meters": table.fewest_meters,
        "Mean meters": table.mean_meters,
        "Hydraulic solves (median)": table.median_solves.round(),
        "Gain in fitness (95 % interval)": _with_interval(table.fitness_gain, table.gain_interval),
    }
    return pd.DataFrame(columns).rename_axis("Method")


def resolution(
    power: Mapping[str, Runs],
    quality: Mapping[str, Runs],
    paper4: pd.DataFrame,
    paper7: pd.DataFrame,
) -> pd.DataFrame:
    """The paper's gains beside the least that our numbers of runs would show."""
    rows = []
    for comparison, printed, runs, other in [
        ("The two GAs with OF3", paper4, power, "improved"),
        ("The original against step 2 alone", paper4, power, "step 2 alone"),
        ("The two GAs with OF4", paper7, quality, "improved"),
    ]:
        ours = experiment.resolved_effect(len(runs["original"].each), len(runs[other].each))
        rows.append((comparison, experiment.published_effect(printed), ours))
    gains = [f"{whose} (standard deviations)" for whose in ("Paper's gain", "Least that we show")]
    return pd.DataFrame(rows, columns=["Comparison", *gains]).round(1)


def _gains(original: Runs, other: Runs) -> dict[str, float | str]:
    gain = experiment.fitness_gain(original, other)
    columns: dict[str, float | str] = {
        "fitness_gain": round(gain.value, 2),
        "gain_interval": f"({gain.low:.2f} to {gain.high:.2f})",
    }
    if other.histories.shape == (len(other.each), 1):  # it has no generations
        return columns
    saved = experiment.generations_saved(original, other)
    return columns | {
        "generations_saved": round(saved.value),
        "saved_interval": f"({saved.low:.0f} to {saved.high:.0f})",
    }


def _side_by_side(
    table: pd.DataFrame, trials: Mapping[str, str], measures: Mapping[str, str]
) -> pd.DataFrame:
    """A row for each measure, with our trials and then the paper's as columns."""
    columns = {
        f"{name}, {side}": table[side].loc[trial, list(measures)]
        for side in _SIDES
        for trial, name in trials.items()
    }
    return pd.DataFrame(columns).round(2).rename(index=measures).rename_axis("Measure")


def _span(values: pd.Series) -> str:
    ends = dict.fromkeys(f"{end:,.0f}" for end in (values.min(), values.max()))
    return " to ".join(ends) if len(values) else ""


def _with_interval(values: pd.Series, intervals: pd.Series) -> pd.Series:
    return values.map("{:g} ".format) + intervals  # missing where there is no interval
