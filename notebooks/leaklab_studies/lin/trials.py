"""Trials of a search: simulate a record with known faults, invert it, and compare the two."""

import time
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from leaklab.errors import require_count
from leaklab.files import PathLike
from leaklab.network import Network
from leaklab.parallel import parallel_map
from leaklab.transient import TransientTest, prepare
from leaklab.transient.inversion import Inversion, Search, Sought, invert, match_faults, observe
from leaklab.transient.inversion.methods import RANDOM

Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True, eq=False)
class SearchTrial:
    """Simulate `test` with its faults, then search for them in the heads alone.

    The heads are sampled every `interval` s, by default the test's step, with `noise` in m. They
    come from the test `recorded` if the search's model is not the truth, as on a coarser grid.
    """

    network: Network
    test: TransientTest
    sought: Sought
    search: Search
    seed: int = 0
    interval: float | None = None
    noise: float = 0.0
    recorded: TransientTest | None = None

    def __post_init__(self) -> None:
        require_count("seed", self.seed, least=0)

    def observed(self) -> pd.DataFrame:
        """The heads in m that the search is given."""
        return observe(
            prepare(self.network, self.recorded or self.test),
            interval=self.interval or self.test.time_step,
            noise=self.noise,
            rng=np.random.default_rng([self.seed, 1]),
        )

    def control(self) -> "SearchTrial":
        """Random search in the same heads, with as many evaluations as this search may take."""
        budget = self.search.most_evaluations(self.sought.genes)
        random = replace(self.search, method=RANDOM, iterations=budget, evaluations=budget)
        return replace(self, search=random)

    def most_work(self) -> float:
        """A number in proportion to the run time, if the search does not end early."""
        step = prepare(self.network, self.test).time_step
        points_and_steps = self.network.lengths.sum() * self.test.duration / step**2
        return float(self.search.most_evaluations(self.sought.genes) * points_and_steps)


@dataclass(frozen=True, eq=False)
class TrialOutcome:
    """A trial's inversion, and `match_faults` of it with the true faults."""

    trial: SearchTrial
    inversion: Inversion
    matches: pd.DataFrame
    true_misfit: float  # m², of the true faults on the search's grid: noise and the grid's error
    seconds: float  # of processor time

    @property
    def success(self) -> bool:
        """Whether every true fault was recovered."""
        return bool(self.matches.recovered.all())


class Matched(NamedTuple):
    """A trial, and `match_faults` of what another method found in its record."""

    trial: SearchTrial
    matches: pd.DataFrame


def run_trials(
    trials: Mapping[Key, SearchTrial], checkpoints: PathLike | None = None
) -> dict[Key, TrialOutcome]:
    """Run the trials on all cores. With a folder of `checkpoints`, they resume after a kill."""
    # Longest first, so that no core is left to finish a long one alone.
    order = sorted(trials, key=lambda key: -trials[key].most_work())
    done = parallel_map(partial(_run, checkpoints), [trials[key] for key in order], "inversions")
    outcomes = dict(zip(order, done, strict=True))
    return {key: outcomes[key] for key in trials}


def _run(checkpoints: PathLike | None, trial: SearchTrial) -> TrialOutcome:
    network, test, observed = trial.network, trial.test, trial.observed()
    rng, start = np.random.default_rng([trial.seed, 2]), time.process_time()
    found = invert(
        network, test, observed, trial.sought, rng, trial.search, checkpoints=checkpoints
    )
    seconds = time.process_time() - start
    model = prepare(network, test)
    true_misfit = model.misfits([model.encode(test.faults)], observed, times=observed.index)[0]
    matches = match_faults(network, test.faults, found.faults)
    return TrialOutcome(trial, found, matches, float(true_misfit), seconds)


def compare_searches(tries: Mapping[str, Sequence[TrialOutcome]], evaluations: int) -> pd.DataFrame:
    """A row for each method: medians of its tries' cost and misfit (m²), and counts of successes.

    `misfit_at_equal_cost` is the misfit within the first `evaluations`; infinite if the start alone
    took more. `capped` counts the tries that were cut short, `faults_recovered` is summed over the
    tries, and `successes` counts those that recovered every fault.
    """
    rows = {}
    for method, outcomes in tries.items():
        runs = [outcome.inversion.search for outcome in outcomes]
        early = [run.history[run.evaluation_history <= evaluations] for run in runs]
        recovered = np.array([outcome.matches.recovered for outcome in outcomes])
        rows[method] = {
            "tries": len(runs),
            "capped": sum(outcome.inversion.ending == "evaluation cap" for outcome in outcomes),
            "iterations": np.median([run.iterations for run in runs]),
            "evaluations": np.median([run.evaluations for run in runs]),
            "misfit": np.median([run.value for run in runs]),
            "misfit_at_equal_cost": np.median([values.min(initial=np.inf) for values in early]),
            "faults_recovered": recovered.sum(),
            "successes": recovered.all(axis=1).sum(),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("method")
