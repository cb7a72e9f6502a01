"""Score placements by overlaps and efficiency, under each interpretation of the paper's noise."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from leaklab.arrays import Floats
from leaklab.parallel import parallel_map
from leaklab.sensors.signature import (
    LeakResiduals,
    SignaturePlacement,
    evaluate_placement,
    locate,
    location_efficiency,
)
from leaklab.sensors.signature.signatures import TOLERANCE, leak_signatures, sensor_residuals
from leaklab_studies.casillas2015.parameters import Deviations
from leaklab_studies.casillas2015.searches import RunsByCase
from leaklab_studies.verdicts import Interval

# The paper adds "0.5% of the expected measurement value", and does not say what is measured.
CLEAN, ON_RESIDUAL, ON_PRESSURE = "no noise", "0.5 % of residual", "0.5 % of pressure"
NOISE_MODELS: dict[str, dict[str, Any]] = {
    CLEAN: {},
    ON_RESIDUAL: {"noise": 0.005, "noise_unit": "residual"},
    ON_PRESSURE: {"noise": 0.005, "noise_unit": "pressure"},
}
_CONTROLS = 25  # random layouts behind a median
_PASSES = 200  # over all leaks; five then lie beyond each end of a 95 % range

Placements = Mapping[int, SignaturePlacement]  # by the number of sensors


class SensorLayout(NamedTuple):
    """A placement to be scored, and where it came from."""

    leaks: LeakResiduals
    placement: SignaturePlacement
    method: str


class Optimum(NamedTuple):
    """The overlaps in one row of Table 1, and ours."""

    sensors: int
    published: float
    ours: float  # the fewest of all placements
    their_layout: float  # our count for the paper's sensors
    random: float  # the median of random sensors


class Efficiency(NamedTuple):
    """The efficiency in one row of Table 1, and ours, in %."""

    sensors: int
    published: float
    ranges: Mapping[str, Interval]  # by noise model
    random: float  # the median of random sensors, with noise on the residual


def score(layouts: Sequence[SensorLayout], rng: Generator, draws: int = 1) -> pd.DataFrame:
    """A row for each layout, with its overlaps and its efficiency in % under each noise model."""
    tasks = zip(layouts, rng.spawn(len(layouts)), strict=True)
    return pd.DataFrame(parallel_map(partial(_score_layout, draws), tasks, "Efficiency"))


def _score_layout(draws: int, task: tuple[SensorLayout, Generator]) -> dict[str, object]:
    (leaks, placement, method), rng = task
    efficiency = partial(location_efficiency, leaks, placement, rng=rng, draws=draws)
    return {
        "sensors": len(placement.sensors),
        "method": method,
        "nodes": " ".join(placement.sensors),
        "overlaps": round(placement.overlaps, 2),
        **{name: round(efficiency(**how), 1) for name, how in NOISE_MODELS.items()},
    }


def beside_paper(ours: pd.DataFrame, published: pd.DataFrame) -> pd.DataFrame:
    """Join a table from `score` to the paper's, whose columns get the suffix "paper"."""
    keys = ["sensors", "method"]
    theirs = published.drop(columns="seconds").set_index(keys).add_suffix(" paper")
    table = ours.join(theirs, on=keys)
    first = [*keys, "nodes", "nodes paper", "overlaps", "overlaps paper", *NOISE_MODELS]
    return table[list(dict.fromkeys([*first, *table]))]


def rescored_layout(
    leaks: LeakResiduals, placement: SignaturePlacement, method: str
) -> SensorLayout:
    """The same sensors on other residuals, under the projection that is best there."""
    return SensorLayout(leaks, evaluate_placement(leaks, placement.sensors), method)


def first_runs(leaks: LeakResiduals, found: RunsByCase) -> list[SensorLayout]:
    return [SensorLayout(leaks, runs.placements[0], method) for (_, method), runs in found.items()]


def papers_sensors(
    leaks: LeakResiduals, table1: pd.DataFrame, deviations: Deviations
) -> Placements:
    """The placements of Table 1, if the network is the paper's and has their junctions."""
    printed = dict(zip(table1.sensors, map(str.split, table1.nodes), strict=True))
    return {
        n: evaluate_placement(leaks, nodes)
        for n, nodes in printed.items()
        if deviations.own and set(nodes) <= set(leaks.junction_ids)
    }


def retest(
    leaks: LeakResiduals, table1: pd.DataFrame, best: Placements, chosen: Placements, rng: Generator
) -> tuple[list[Optimum], list[Efficiency]]:
    """Each row of Table 1, beside our optimum, the `chosen` sensors and random ones."""
    optima, efficiencies = [], []
    for row in table1.itertuples():
        n = row.sensors
        ranges = efficiency_ranges(leaks, chosen[n], rng)
        random = typical_overlaps(leaks, n, rng)
        optima.append(Optimum(n, row.overlaps, best[n].overlaps, chosen[n].overlaps, random))
        random = typical_efficiency(leaks, n, rng)
        efficiencies.append(Efficiency(n, row.efficiency, ranges, random))
    return optima, efficiencies


def range_table(efficiencies: Sequence[Efficiency], chosen: Placements) -> pd.DataFrame:
    rows = []
    for n_sensors, published, ranges, _ in efficiencies:
        shown = [ranges[noise].show(".1f") for noise in NOISE_MODELS]
        rows.append((" ".join(chosen[n_sensors].sensors), published, *shown))
    return pd.DataFrame(rows, columns=["nodes", "paper", *NOISE_MODELS])


def efficiency_ranges(
    leaks: LeakResiduals, placement: SignaturePlacement, rng: Generator
) -> dict[str, Interval]:
    """What one pass over all leaks, as in the paper, may give under each noise model, in %.

    With noise, that is the mean and the middle 95 % of many passes.
    """
    ranges = {CLEAN: tie_range(leaks, placement)}
    for name in (ON_RESIDUAL, ON_PRESSURE):
        efficiency = partial(location_efficiency, leaks, placement, rng=rng, **NOISE_MODELS[name])
        passes = [efficiency() for _ in range(_PASSES)]
        low, high = np.quantile(passes, [0.025, 0.975]).tolist()
        ranges[name] = Interval(float(np.mean(passes)), low, high)
    return ranges


def tie_range(leaks: LeakResiduals, placement: SignaturePlacement) -> Interval:
    """The efficiency without noise if ties go to the first leak, are all lost, or are all won.

    Round-off alone decides between leaks with one signature, so a program may get any of these.
    """
    signatures, _ = leak_signatures(leaks, placement)
    twins = np.all([cdist(instant, instant) <= TOLERANCE for instant in signatures], axis=0)
    found = locate(leaks, placement, sensor_residuals(leaks, placement))
    truth = np.arange(len(twins))
    at_best = twins[found, truth] & (found >= 0)
    at_worst = at_best & (twins.sum(axis=1) == 1)
    return Interval(*(100 * float(hits.mean()) for hits in (found == truth, at_worst, at_best)))


def random_layouts(
    leaks: LeakResiduals, pool: Sequence[str], n_sensors: int, count: int, rng: Generator
) -> list[SignaturePlacement]:
    draws = (rng.choice(pool, n_sensors, replace=False).tolist() for _ in range(count))
    return [evaluate_placement(leaks, sensors) for sensors in draws]


def typical_overlaps(leaks: LeakResiduals, n_sensors: int, rng: Generator) -> float:
    """The median for sensors at random junctions."""
    drawn = random_layouts(leaks, leaks.junction_ids, n_sensors, _CONTROLS, rng)
    return float(np.median([placement.overlaps for placement in drawn]))


def typical_efficiency(leaks: LeakResiduals, n_sensors: int, rng: Generator) -> float:
    """The median in % for sensors at random junctions, with noise on the residual."""
    drawn = random_layouts(leaks, leaks.junction_ids, n_sensors, _CONTROLS, rng)
    noise = NOISE_MODELS[ON_RESIDUAL]
    return float(np.median([location_efficiency(leaks, each, rng=rng, **noise) for each in drawn]))


def overlap_matrix(signatures: Floats, radii: Floats) -> NDArray[np.bool_]:
    """Which pairs of different leaks overlap at one instant (Equation 12)."""
    apart = cdist(signatures, signatures) > radii[:, None] + radii + TOLERANCE
    return ~(apart | np.eye(len(radii), dtype=bool))


def by_projection(
    leaks: LeakResiduals, placement: SignaturePlacement, noise: float, rng: Generator, draws: int
) -> pd.DataFrame:
    """What each choice of the projection sensor gives, with `noise` in m."""
    rows = []
    for sensor, index in zip(placement.sensors, leaks.indices(placement.sensors), strict=True):
        choice = replace(placement, projection=sensor)
        instants = zip(*leak_signatures(leaks, choice), strict=True)
        pairs = [overlap_matrix(signatures, radii).sum() / 2 for signatures, radii in instants]
        efficiency = location_efficiency(leaks, choice, noise=noise, rng=rng, draws=draws)
        residual = np.abs(leaks.values[:, index]).mean()
        rows.append((sensor, round(residual, 3), np.mean(pairs), round(efficiency, 1)))
    columns = ["projection", "mean residual (m)", "overlaps", f"efficiency at {noise:g} m"]
    return pd.DataFrame(rows, columns=columns)


def noise_table(
    cases: Mapping[tuple[str, str, str, int], SensorLayout],
    noises: Sequence[float],
    draws: int,
    rng: Generator,
) -> pd.DataFrame:
    """The efficiency at each noise in m, of the layouts by role, network, period and sensors."""

    def curve(task: tuple[SensorLayout, Generator]) -> list[float]:
        (leaks, placement, _), stream = task
        efficiency = partial(location_efficiency, leaks, placement, rng=stream, draws=draws)
        return [round(efficiency(noise=noise), 1) for noise in noises]

    curves = parallel_map(curve, zip(cases.values(), rng.spawn(len(cases)), strict=True), "Noise")
    rows = [
        (*case, *point)
        for case, efficiencies in zip(cases, curves, strict=True)
        for point in zip(noises, efficiencies, strict=True)
    ]
    columns = ["role", "network", "period", "sensors", "noise_m", "efficiency"]
    return pd.DataFrame(rows, columns=columns)
