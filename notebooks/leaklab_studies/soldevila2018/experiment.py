"""One network's case study, and the same data under other readings of the paper.

The signature locator of Casillas et al. (2015), put to work on this package's data.

Run the searches side by side on several data sets, and tell their differences from chance.
"""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator, default_rng

from leaklab.arrays import Integers
from leaklab.datasets import load_network
from leaklab.errors import InputError, require_count, require_positive
from leaklab.network import Network, NetworkSource, read_network
from leaklab.parallel.mapping import parallel_map, progress
from leaklab.sensors import bayes, signature
from leaklab.sensors.bayes.classifier import (
    confusion_matrix,
    filter_features,
    fit_classifier,
    score_sensors,
)
from leaklab.sensors.bayes.data import DataUncertainty, LeakData, simulate_data
from leaklab.sensors.bayes.placement import (
    GeneticSettings,
    SensorChoice,
    search_exhaustively,
    search_forward,
    search_genetically,
    search_randomly,
)
from leaklab_studies import verdicts
from leaklab_studies.parameters import require_counts

PLACEBO = "wrapper again"


class DataSet(NamedTuple):
    training: LeakData
    validation: LeakData


def run_trials(
    data_sets: Sequence[DataSet],
    test: LeakData,
    n_sensors: int,
    rng: Generator,
    *,
    gamma: float,
    sigma: float,
    settings: GeneticSettings | None = None,
    repeats: int = 1,
    exhaustive: bool = False,
) -> pd.DataFrame:
    """A row for each search on each pair of training and validation data, on all cores.

    The `wrapper`, the `hybrid` and, as a control, the `wrapper again` run `repeats` times. `random`
    and `forward` get as many evaluations as the first wrapper used. With `exhaustive`, for a small
    network, they follow every wrapper, and `forward, unlimited` and `exhaustive` run once.
    `test` only scores what they chose.

    The columns are `method`, `data_set` and `run` (from 1), `sensors`, `candidates`,
    `evaluations`, `validation_atd` and `test_atd` in links, `seconds` and `filter_seconds`.
    """
    require_count("repeats", repeats)
    require_count("The number of data sets", len(data_sets))
    run = partial(_run_one, test, n_sensors, gamma, sigma, settings, repeats, exhaustive)
    tasks = enumerate(zip(data_sets, rng.spawn(len(data_sets)), strict=True), start=1)
    return pd.DataFrame([row for rows in parallel_map(run, tasks, "data sets") for row in rows])


def _run_one(
    test: LeakData,
    n_sensors: int,
    gamma: float,
    sigma: float,
    settings: GeneticSettings | None,
    repeats: int,
    exhaustive: bool,
    task: tuple[int, tuple[DataSet, Generator]],
) -> list[dict[str, Any]]:
    number, ((training, validation), rng) = task
    start = time.perf_counter()
    shortlist = filter_features(training, gamma, sigma)
    filter_seconds = time.perf_counter() - start
    rows = []

    def record(method: str, run: int, search: Callable[..., SensorChoice], **options: Any) -> int:
        start = time.perf_counter()
        found = search(training, validation, n_sensors, **options)
        seconds = time.perf_counter() - start
        filtered = "shortlist" in options
        rows.append(
            {
                "method": method,
                "data_set": number,
                "run": run,
                "sensors": found.sensors,
                "candidates": len(shortlist.junctions if filtered else training.residuals),
                "evaluations": found.evaluations,
                "validation_atd": found.distance,
                "test_atd": score_sensors(training, test, found.sensors),
                "seconds": seconds,
                "filter_seconds": filter_seconds if filtered else 0.0,
            }
        )
        return found.evaluations

    for run, stream in enumerate(rng.spawn(repeats), start=1):
        used = record("wrapper", run, search_genetically, rng=stream, settings=settings)
        record(
            "hybrid", run, search_genetically, rng=stream, settings=settings, shortlist=shortlist
        )
        record(PLACEBO, run, search_genetically, rng=stream, settings=settings)
        if exhaustive or run == 1:
            record("random", run, search_randomly, rng=stream, budget=used)
            record("forward", run, search_forward, rng=stream, budget=max(used, n_sensors))
    if exhaustive:
        record("forward, unlimited", 1, search_forward, rng=rng)
        record("exhaustive", 1, search_exhaustively)
    return rows


def paired_difference(
    trials: pd.DataFrame, column: str, method: str, baseline: str
) -> verdicts.Interval:
    """The mean of `column` for `method` less that for `baseline`, on the data sets of both.

    Runs on one data set are averaged first, since only the data sets are independent.
    """
    means = trials.pivot_table(column, index="data_set", columns="method")
    return verdicts.mean((means[method] - means[baseline]).dropna())


def simulate_exact_leaks(network: NetworkSource, leak_flows: Sequence[float]) -> list[LeakData]:
    """For each flow in m³/s, a day without any uncertainty: what signatures are made from."""
    network = read_network(network)
    certain = [DataUncertainty((flow, flow), demand=0, pattern=0, noise=0) for flow in leak_flows]
    return [simulate_data(network, case, 1, default_rng(0)) for case in certain]  # nothing varies


def score_by_signature(
    exact: Sequence[LeakData],
    validation: LeakData,
    test: LeakData,
    sensors: Sequence[str],
    hours: int = 1,
) -> float:
    """The ATD in links on `test`, when each run of `hours` examples goes to the nearest signature.

    `exact` comes from `simulate_exact_leaks`, and each hour of the day has its own signatures. The
    projection sensor is the one that does best on `validation`. A run that gives no signature
    counts as the mean distance of a blind guess.
    """
    require_count("hours", hours)
    if 24 % hours:
        raise InputError(f"hours must divide 24, but is {hours}.")
    if len(sensors) < 2 or not exact:
        raise InputError("Signatures need n_sensors of at least 2, and at least one leak flow.")
    sensors = tuple(sensors)
    # (hours, sensors, sizes, leaks): the locator needs only the sensors' own rows.
    values = np.stack([day.features(sensors)[1:] for day in exact]).transpose(3, 1, 0, 2)
    spans = [slice(start, start + hours) for start in range(0, 24, hours)]
    unused = np.empty(0)
    tables = [signature.LeakResiduals(sensors, values[span], unused, unused) for span in spans]

    def score(data: LeakData, projection: str) -> float:
        placement = signature.Placement(sensors, projection, overlaps=np.nan)
        by_day = data.features(sensors)[1:].reshape(len(sensors), len(data.hops), -1, 24)
        measured = np.moveaxis(by_day, 0, -1)
        located = np.hstack(
            [
                signature.locate(table, placement, measured[:, :, span])
                for table, span in zip(tables, spans, strict=True)
            ]
        )
        missed = np.take_along_axis(data.hops, located, axis=1)
        return float(np.where(located < 0, data.hops.mean(axis=1, keepdims=True), missed).mean())

    return score(test, min(sensors, key=lambda projection: score(validation, projection)))


Sensors = tuple[str, ...]

# What the paper leaves open, as changes to the first, our main reading.
READINGS: dict[str, dict[str, Any]] = {
    "Hourly means; a new leak size every 10 minutes": {},
    "Hourly means; one leak size an hour": {"leak_readings": 6},
    "Hourly means; one leak size a day": {"leak_readings": 144},
    "Single readings, one an hour": {"averaged": False},
}


@dataclass(frozen=True)
class NetworkSetup:
    """The notebook's `small` or `large`."""

    network: NetworkSource
    n_sensors: int
    leak_flows_lps: Sequence[float]
    gamma: float
    sigma: float

    def __post_init__(self) -> None:
        require_count("n_sensors", self.n_sensors, least=2)
        require_positive("gamma", self.gamma, or_zero=True)
        require_positive("sigma", self.sigma, or_zero=True)
        load_network(self.network)  # so that a wrong path fails before the long work


@dataclass(frozen=True)
class Design:
    """What the two case studies share. The defaults are the paper's."""

    n_data_sets: int = 10
    training_days: int = 4
    validation_days: int = 2
    test_days: int = 20
    errors: Mapping[str, float] = field(
        default_factory=lambda: {"demand": 0.1, "pattern": 0.125, "noise": 0.05}
    )
    genetic: bayes.GeneticSettings = field(default_factory=bayes.GeneticSettings)
    repeats: int = field(default=1, compare=False)

    def __post_init__(self) -> None:
        require_count("n_data_sets", self.n_data_sets, least=2)
        require_counts(1, training_days=self.training_days, validation_days=self.validation_days)
        require_counts(1, test_days=self.test_days, repeats=self.repeats)


@dataclass(frozen=True, eq=False)
class NetworkCase:
    """One network's data, and what every search found on them."""

    setup: NetworkSetup
    design: Design
    own: bool  # whether the network is the paper's
    uncertainty: bayes.DataUncertainty
    data_sets: list[DataSet]
    test: bayes.LeakData
    trials: pd.DataFrame = field(default_factory=pd.DataFrame)  # from `run_searches`

    @property
    def network(self) -> Network:
        return self.test.network

    def first_runs(self, method: str) -> pd.DataFrame:
        """One run on each data set, as in the paper's tables."""
        return self.trials[(self.trials.method == method) & (self.trials.run == 1)]

    def chosen_on_test(self, method: str) -> pd.Series:
        """The paper's final choice among the first runs."""
        runs = self.first_runs(method)
        return runs.loc[runs.test_atd.idxmin()]

    def chosen_on_validation(self, method: str) -> pd.Series:
        """The first run whose sensors do best over all validation sets."""
        runs = self.first_runs(method)
        pooled = {
            sensors: np.mean([bayes.score_sensors(*pair, sensors) for pair in self.data_sets])
            for sensors in runs.sensors.unique()
        }
        return runs.loc[runs.sensors.map(pooled.get).idxmin()]

    def confusion(self, run: pd.Series) -> Integers:
        """The confusion matrix of a run's sensors on the test set."""
        classifier = fit_classifier(self.data_sets[run.data_set - 1].training, run.sensors)
        return confusion_matrix(classifier.locate(self.test))

    def score(self, sensors: Sensors, hours: int = 1) -> float:
        """The test ATD, after training on the first data set."""
        return bayes.score_sensors(self.data_sets[0].training, self.test, sensors, hours)

    def random_sensors(self, count: int, layouts: int, rng: Generator) -> list[Sensors]:
        ids = self.network.junction_ids
        return [tuple(rng.choice(ids, count, replace=False).tolist()) for _ in range(layouts)]


def check_sizes(seed: int, random_layouts: int, most_sensors: int, sweep_budget: int) -> None:
    """Refuse a bad parameter before anything runs. `NetworkSetup` and `Design` check their own."""
    require_counts(0, seed=seed)
    require_counts(1, random_layouts=random_layouts, most_sensors=most_sensors)
    require_counts(most_sensors, sweep_budget=sweep_budget)


def simulate_case(setup: NetworkSetup, design: Design, rng: Generator, *, own: bool) -> NetworkCase:
    """Simulate the data sets and the one test set."""
    network = load_network(setup.network)
    flows: Any = tuple(flow / 1000 for flow in setup.leak_flows_lps)
    errors: Any = design.errors
    uncertainty = bayes.DataUncertainty(flows, **errors)

    def simulate(days: int) -> bayes.LeakData:
        return bayes.simulate_data(network, uncertainty, days, rng)

    data_sets = [
        DataSet(simulate(design.training_days), simulate(design.validation_days))
        for _ in progress(range(design.n_data_sets), "data sets")
    ]
    return NetworkCase(setup, design, own, uncertainty, data_sets, simulate(design.test_days))


def run_searches(case: NetworkCase, rng: Generator, *, exhaustive: bool = False) -> NetworkCase:
    """The case with the trials of every search on each of its data sets."""
    trials = run_trials(
        case.data_sets,
        case.test,
        case.setup.n_sensors,
        rng,
        gamma=case.setup.gamma,
        sigma=case.setup.sigma,
        settings=case.design.genetic,
        repeats=case.design.repeats,
        exhaustive=exhaustive,
    )
    return replace(case, trials=trials)


def search_afresh(
    case: NetworkCase, variants: Mapping[str, Mapping[str, Any]], rng: Generator
) -> pd.DataFrame:
    """Exhaustive search on a new data set and test set for each variant, as in `READINGS`."""
    design, rows = case.design, []
    for variant in progress(variants.values(), "readings"):
        changes = dict(variant)
        averaged = changes.pop("averaged", True)
        uncertainty = replace(case.uncertainty, **changes)
        training, validation, test = (
            bayes.simulate_data(case.network, uncertainty, days, rng, averaged=averaged)
            for days in (design.training_days, design.validation_days, design.test_days)
        )
        sensors = bayes.search_exhaustively(training, validation, case.setup.n_sensors).sensors
        rows.append((" ".join(sensors), bayes.score_sensors(training, test, sensors)))
    return pd.DataFrame(rows, pd.Index(list(variants), name="data"), ["best_sensors", "test_atd"])


def sweep_sensors(
    case: NetworkCase, most_sensors: int, budget: int, layouts: int, rng: Generator
) -> pd.DataFrame:
    """The test ATD of forward selection, and of random `layouts`, for each number of sensors."""
    (training, validation), test = case.data_sets[0], case.test

    def place(task: tuple[int, Generator, list[Sensors]]) -> dict[str, Any]:
        count, stream, drawn = task
        sensors = bayes.search_forward(training, validation, count, stream, budget=budget).sensors
        placed, *floor = (bayes.score_sensors(training, test, one) for one in (sensors, *drawn))
        return {
            "network": test.network.name,
            "n_sensors": count,
            "sensors": " ".join(sensors),
            "test_atd": placed,
            "random_median_atd": np.median(floor),
            "evaluation_cap": budget,
        }

    tasks = [
        (count, stream, case.random_sensors(count, layouts, rng))
        for count, stream in enumerate(rng.spawn(most_sensors), start=1)
    ]
    return pd.DataFrame(parallel_map(place, tasks, "sensor counts"))
