"""The case studies of Soldevila et al. (2018, Section 5): each search on each data set.

`simulate_case` makes a network's data sets, and `run_searches` runs the paper's searches and our
controls on them. ATD is the average topological distance from the answer to the leak, in links.
"""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from leaklab.arrays import Integers
from leaklab.datasets import load_network
from leaklab.errors import require_count, require_positive
from leaklab.network import Network, NetworkSource
from leaklab.parallel.mapping import parallel_map, progress
from leaklab.sensors import bayes
from leaklab.sensors.bayes import DataUncertainty, GeneticSettings, LeakData, score_sensors
from leaklab.sensors.bayes.classifier import confusion_matrix, fit_classifier
from leaklab.sensors.bayes.placement import search_randomly
from leaklab_studies import verdicts

WRAPPER_AGAIN = "wrapper again"  # a control, which differs from the wrapper by chance alone

# How the paper's data may have been made. The first is our main interpretation, and the others
# are changes to it.
INTERPRETATIONS: dict[str, dict[str, Any]] = {
    "Hourly means; a new leak size every 10 minutes": {},
    "Hourly means; one leak size an hour": {"leak_readings": 6},
    "Hourly means; one leak size a day": {"leak_readings": 144},
    "Single readings, one an hour": {"averaged": False},
}

Sensors = tuple[str, ...]


@dataclass(frozen=True)
class NetworkSetup:
    """One network and its settings: the notebook's parameter `small` or `large`."""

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
class StudyDesign:
    """The sizes and settings that the two case studies share. The defaults are the paper's."""

    n_data_sets: int = 10
    training_days: int = 4
    validation_days: int = 2
    test_days: int = 20
    errors: Mapping[str, float] = field(
        default_factory=lambda: {"demand": 0.1, "pattern": 0.125, "noise": 0.05}
    )
    genetic: GeneticSettings = field(default_factory=GeneticSettings)
    repeats: int = field(default=1, compare=False)

    def __post_init__(self) -> None:
        require_count("n_data_sets", self.n_data_sets, least=2)
        for name in ("training_days", "validation_days", "test_days", "repeats"):
            require_count(name, getattr(self, name))


class DataSet(NamedTuple):
    training: LeakData
    validation: LeakData


@dataclass(frozen=True, eq=False)
class NetworkCase:
    """One network's data, and what every search found on them."""

    setup: NetworkSetup
    design: StudyDesign
    own: bool  # whether the network is the paper's
    uncertainty: DataUncertainty
    data_sets: list[DataSet]
    test: LeakData
    trials: pd.DataFrame = field(default_factory=pd.DataFrame)  # from `run_searches`

    @property
    def network(self) -> Network:
        return self.test.network

    def first_runs(self, method: str) -> pd.DataFrame:
        """One run on each data set, as in the paper's tables."""
        return self.trials[(self.trials.method == method) & (self.trials.run == 1)]

    def chosen_on_test(self, method: str) -> pd.Series:
        """The first run whose sensors do best on the test set, which is how the paper chooses."""
        runs = self.first_runs(method)
        return runs.loc[runs.test_atd.idxmin()]

    def chosen_on_validation(self, method: str) -> pd.Series:
        """The first run whose sensors do best over all validation sets."""
        runs = self.first_runs(method)
        pooled = {
            sensors: np.mean([score_sensors(*pair, sensors) for pair in self.data_sets])
            for sensors in runs.sensors.unique()
        }
        return runs.loc[runs.sensors.map(pooled.get).idxmin()]

    def confusion(self, run: pd.Series) -> Integers:
        """The confusion matrix of a run's sensors on the test set."""
        classifier = fit_classifier(self.data_sets[run.data_set - 1].training, run.sensors)
        return confusion_matrix(classifier.locate(self.test))

    def score(self, sensors: Sensors, hours: int = 1) -> float:
        """The test ATD, after training on the first data set."""
        return score_sensors(self.data_sets[0].training, self.test, sensors, hours)

    def random_sensors(self, count: int, layouts: int, rng: Generator) -> list[Sensors]:
        ids = self.network.junction_ids
        return [tuple(rng.choice(ids, count, replace=False).tolist()) for _ in range(layouts)]


def simulate_case(
    setup: NetworkSetup, design: StudyDesign, rng: Generator, *, own: bool
) -> NetworkCase:
    """Simulate the data sets and the one test set."""
    network = load_network(setup.network)
    flows: Any = tuple(flow / 1000 for flow in setup.leak_flows_lps)
    errors: Any = design.errors
    uncertainty = DataUncertainty(flows, **errors)

    def simulate(days: int) -> LeakData:
        return bayes.simulate_data(network, uncertainty, days, rng)

    data_sets = [
        DataSet(simulate(design.training_days), simulate(design.validation_days))
        for _ in progress(range(design.n_data_sets), "data sets")
    ]
    return NetworkCase(setup, design, own, uncertainty, data_sets, simulate(design.test_days))


def run_searches(case: NetworkCase, rng: Generator, *, exhaustive: bool = False) -> NetworkCase:
    """The case with its `trials`: a row for each search on each data set, run on all cores.

    The `wrapper`, the `hybrid` and, as a control, the `wrapper again` run `repeats` times. `random`
    and `forward` get as many evaluations as the first wrapper used. With `exhaustive`, for a small
    network, they follow every wrapper, and `forward, unlimited` and `exhaustive` run once.
    The test set only scores what they chose.
    """
    run = partial(_search_data_set, case.setup, case.design, case.test, exhaustive)
    streams = rng.spawn(len(case.data_sets))
    tasks = enumerate(zip(case.data_sets, streams, strict=True), start=1)
    rows = [row for rows in parallel_map(run, tasks, "data sets") for row in rows]
    return replace(case, trials=pd.DataFrame(rows))


def _search_data_set(
    setup: NetworkSetup,
    design: StudyDesign,
    test: LeakData,
    exhaustive: bool,
    task: tuple[int, tuple[DataSet, Generator]],
) -> list[dict[str, Any]]:
    number, ((training, validation), rng) = task
    start = time.perf_counter()
    shortlist = bayes.filter_features(training, setup.gamma, setup.sigma)
    filter_seconds = time.perf_counter() - start
    rows = []

    def record(method: str, run: int, search: Callable[..., Any], **options: Any) -> int:
        start = time.perf_counter()
        found = search(training, validation, setup.n_sensors, **options)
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

    genetic = partial(bayes.search_genetically, settings=design.genetic)
    for run, stream in enumerate(rng.spawn(design.repeats), start=1):
        used = record("wrapper", run, genetic, rng=stream)
        record("hybrid", run, genetic, rng=stream, shortlist=shortlist)
        record(WRAPPER_AGAIN, run, genetic, rng=stream)
        if exhaustive or run == 1:
            record("random", run, search_randomly, rng=stream, budget=used)
            record(
                "forward", run, bayes.search_forward, rng=stream, budget=max(used, setup.n_sensors)
            )
    if exhaustive:
        record("forward, unlimited", 1, bayes.search_forward, rng=rng)
        record("exhaustive", 1, bayes.search_exhaustively)
    return rows


def paired_difference(
    trials: pd.DataFrame, column: str, method: str, baseline: str
) -> verdicts.Interval:
    """The mean of `column` for `method` less that for `baseline`, on the data sets of both.

    Runs on one data set are averaged first, since only the data sets are independent.
    """
    means = trials.pivot_table(column, index="data_set", columns="method")
    return verdicts.mean((means[method] - means[baseline]).dropna())


def search_afresh(
    case: NetworkCase, variants: Mapping[str, Mapping[str, Any]], rng: Generator
) -> pd.DataFrame:
    """Exhaustive search on new data and test sets for each variant, as in `INTERPRETATIONS`."""
    design, rows = case.design, []
    for variant in progress(variants.values(), "interpretations"):
        changes = dict(variant)
        averaged = changes.pop("averaged", True)
        uncertainty = replace(case.uncertainty, **changes)
        training, validation, test = (
            bayes.simulate_data(case.network, uncertainty, days, rng, averaged=averaged)
            for days in (design.training_days, design.validation_days, design.test_days)
        )
        sensors = bayes.search_exhaustively(training, validation, case.setup.n_sensors).sensors
        rows.append((" ".join(sensors), score_sensors(training, test, sensors)))
    return pd.DataFrame(rows, pd.Index(list(variants), name="data"), ["best_sensors", "test_atd"])


def sweep_sensors(
    case: NetworkCase, most_sensors: int, budget: int, layouts: int, rng: Generator
) -> pd.DataFrame:
    """The test ATD of forward selection, and of random `layouts`, for each number of sensors."""
    (training, validation), test = case.data_sets[0], case.test

    def place(task: tuple[int, Generator, list[Sensors]]) -> dict[str, Any]:
        count, stream, drawn = task
        sensors = bayes.search_forward(training, validation, count, stream, budget=budget).sensors
        placed, *at_random = (score_sensors(training, test, one) for one in (sensors, *drawn))
        return {
            "network": test.network.name,
            "n_sensors": count,
            "sensors": " ".join(sensors),
            "test_atd": placed,
            "random_median_atd": np.median(at_random),
            "evaluation_cap": budget,
        }

    tasks = [
        (count, stream, case.random_sensors(count, layouts, rng))
        for count, stream in enumerate(rng.spawn(most_sensors), start=1)
    ]
    return pd.DataFrame(parallel_map(place, tasks, "sensor counts"))
