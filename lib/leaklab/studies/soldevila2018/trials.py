"""Run the searches side by side on several data sets, and tell their differences from chance."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import pandas as pd
from numpy.random import Generator

from leaklab.errors import require_count
from leaklab.parallel import parallel_map
from leaklab.sensors.bayes.classifier import score_sensors
from leaklab.sensors.bayes.data import LeakData
from leaklab.sensors.bayes.filtering import filter_features
from leaklab.sensors.bayes.placement import (
    GeneticSettings,
    SensorChoice,
    search_exhaustively,
    search_forward,
    search_genetically,
    search_randomly,
)
from leaklab.studies import chance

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
) -> chance.Interval:
    """The mean of `column` for `method` less that for `baseline`, on the data sets of both.

    Runs on one data set are averaged first, since only the data sets are independent.
    """
    means = trials.pivot_table(column, index="data_set", columns="method")
    return chance.mean((means[method] - means[baseline]).dropna())
