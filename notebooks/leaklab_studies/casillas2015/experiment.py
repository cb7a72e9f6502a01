"""The notebook's controls, and the tables that it keeps of its runs."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from leaklab.network import Network
from leaklab.parallel import parallel_map
from leaklab.sensors.signature import LeakResiduals, SignaturePlacement, evaluate_placement
from leaklab_studies.casillas2015 import scoring
from leaklab_studies.casillas2015.scoring import (
    GA,
    PSO,
    RANDOM,
    READINGS,
    SearchCase,
    SearchRuns,
    SensorLayout,
    Terms,
)
from leaklab_studies.casillas2015.verdicts import Efficiency, Hits, Optimum

Found = dict[tuple[int, str], SearchRuns]  # by the number of sensors and the method
Placements = Mapping[int, SignaturePlacement]  # by the number of sensors


class Solved(NamedTuple):
    """A problem whose exact optimum is known, and the searches' runs on its network."""

    role: str  # "small" or "large"
    network: Network
    terms: Terms
    leaks: LeakResiduals
    found: Found
    best: SignaturePlacement


def papers_sensors(leaks: LeakResiduals, table1: pd.DataFrame, terms: Terms) -> Placements:
    """The placements of Table 1, if the network is the paper's and has their junctions."""
    printed = dict(zip(table1.sensors, map(str.split, table1.nodes), strict=True))
    return {
        n: evaluate_placement(leaks, nodes)
        for n, nodes in printed.items()
        if terms.own and set(nodes) <= set(leaks.junction_ids)
    }


def retest(
    leaks: LeakResiduals, table1: pd.DataFrame, best: Placements, chosen: Placements, rng: Generator
) -> tuple[list[Optimum], list[Efficiency]]:
    """Each row of Table 1, beside our optimum, the `chosen` sensors and random ones."""
    optima, efficiencies = [], []
    for row in table1.itertuples():
        n = row.sensors
        ranges = scoring.efficiency_ranges(leaks, chosen[n], rng)
        random = scoring.typical_overlaps(leaks, n, rng)
        optima.append(Optimum(n, row.overlaps, best[n].overlaps, chosen[n].overlaps, random))
        random = scoring.typical_efficiency(leaks, n, rng)
        efficiencies.append(Efficiency(n, row.efficiency, ranges, random))
    return optima, efficiencies


def range_table(efficiencies: Sequence[Efficiency], chosen: Placements) -> pd.DataFrame:
    rows = [
        (
            " ".join(chosen[score.sensors].sensors),
            score.published,
            *(score.ranges[reading].show(".1f") for reading in READINGS),
        )
        for score in efficiencies
    ]
    return pd.DataFrame(rows, columns=["nodes", "paper", *READINGS])


def mean_histories(found: Mapping[tuple[str, str, str, int], SearchRuns]) -> pd.DataFrame:
    """Figure 2, from the runs by role, network, method and population."""
    rows = []
    for case, runs in found.items():
        mean = np.mean([search.history for search in runs.searches], axis=0).round(2)
        rows += [(*case, *point) for point in enumerate(mean)]
    columns = ["role", "network", "method", "population", "generation", "overlaps"]
    return pd.DataFrame(rows, columns=columns)


def first_runs(leaks: LeakResiduals, found: Found) -> list[SensorLayout]:
    return [SensorLayout(leaks, runs.placements[0], method) for (_, method), runs in found.items()]


def against_random(
    problems: Sequence[Solved], rng: Generator
) -> tuple[dict[str, list[Hits]], pd.DataFrame]:
    """How often the GA and the PSO reach each optimum, and a random search at the cost of each."""
    hits: dict[str, list[Hits]] = {GA: [], PSO: []}
    rows = []
    for role, network, terms, leaks, found, best in problems:
        n, name = len(best.sensors), terms.name if terms.own else network.name
        costs = {method: scoring.at_cost(found[n, method].evaluations) for method in hits}
        cases = {method: SearchCase(leaks, n, RANDOM, cost) for method, cost in costs.items()}
        runs = len(found[n, GA].searches)
        for method, control in scoring.repeat(cases, runs, rng, "Controls").items():
            ours, random = (each.reaching(best.overlaps) for each in (found[n, method], control))
            shortfall = terms.shortfall(f"{role}_{method.lower()}")
            hits[method].append(Hits(name, runs, ours, random, shortfall))
            rows.append((network.name, n, method, control.evaluations, runs, ours, random))
    counts = ["evaluations", "runs", "optimal", "optimal at random"]
    return hits, pd.DataFrame(rows, columns=["network", "sensors", "method", *counts])


def penalised_moves(swarms: Sequence[tuple[Found, scoring.Settings]]) -> str:
    """A sentence that holds for each of the PSO's cases."""
    valid = max(
        scoring.valid_moves(runs, settings)
        for found, settings in swarms
        for (_, method), runs in found.items()
        if method == PSO
    )
    return f"Over {np.ceil(100 * (1 - valid)) - 1:g} % of the swarm's moves are penalised."


def spread_table(found: Found) -> pd.DataFrame:
    rows = [
        (*case, runs.evaluations, runs.overlaps.mean(), runs.overlaps.min(), runs.overlaps.max())
        for case, runs in found.items()
    ]
    columns = ["sensors", "method", "evaluations", "mean", "fewest", "most"]
    return pd.DataFrame(rows, columns=columns).round(1)


def optimal_table(ways: Mapping[str, SearchRuns], best: SignaturePlacement) -> pd.DataFrame:
    rows = [
        (
            way,
            runs.evaluations,
            len(runs.searches),
            runs.reaching(best.overlaps),
            runs.overlaps.mean().round(1),
        )
        for way, runs in ways.items()
    ]
    return pd.DataFrame(rows, columns=["search", "evaluations", "runs", "optimal", "mean overlaps"])


def noise_table(
    cases: Mapping[tuple[str, str, str, int], SensorLayout],
    noises: Sequence[float],
    draws: int,
    rng: Generator,
) -> pd.DataFrame:
    """The efficiency at each noise in m, of the layouts by role, network, period and sensors."""
    tasks = zip(cases.values(), rng.spawn(len(cases)), strict=True)
    curves = parallel_map(partial(scoring.noise_curve, noises, draws), tasks, "Noise")
    rows = [
        (*case, *point)
        for case, curve in zip(cases, curves, strict=True)
        for point in zip(noises, curve, strict=True)
    ]
    columns = ["role", "network", "period", "sensors", "noise_m", "efficiency"]
    return pd.DataFrame(rows, columns=columns)
