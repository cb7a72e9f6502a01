"""Score placements under each reading of the paper's noise, and set them beside its tables.

The searches that the notebook compares: the paper's two, our swarm, and random search.

Check the notebook's parameters, and say where a run departs from the paper's terms.
"""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from leaklab.arrays import Floats
from leaklab.errors import InputError, require_count
from leaklab.network import Network
from leaklab.parallel import parallel_map
from leaklab.search import Objective, SearchResult
from leaklab.search.core import Population, SearchLog
from leaklab.sensors.signature import (
    LeakResiduals,
    PlacementSearch,
    SignaturePlacement,
    evaluate_placement,
    locate,
    location_efficiency,
)
from leaklab.sensors.signature.placement import METHODS, remembering_objective, restart
from leaklab.sensors.signature.signatures import TOLERANCE, leak_signatures, sensor_readings
from leaklab_studies.parameters import require_counts
from leaklab_studies.verdicts import Interval

_LEAST = {
    0: ("seed", "tuning_generations"),
    1: ("noise_draws",),
    2: ("repeats", "large_repeats", "restart_runs"),
    3: ("layouts",),
}
_SEARCH_SETTINGS = ("small_ga", "small_pso", "large_ga", "large_pso", "horizon_ga", "horizon_pso")

Settings = Mapping[str, int]  # population, generations and restarts


@dataclass(frozen=True)
class Terms:
    """How the run on one network stands to the paper's."""

    name: str  # of the paper's network
    own: bool  # the network is that one
    same_leaks: bool = True
    changed: tuple[str, ...] = ()  # the parameters whose values are not the paper's

    @property
    def incomparable(self) -> str:
        """Why the paper's numbers do not apply, if they do not."""
        if not self.own:
            return f"Run on a stand-in for {self.name}."
        return "" if self.same_leaks else "The leak sizes are not the paper's."

    def shortfall(self, *parameters: str) -> str:
        """Why a failure of a test that rests on these parameters would not refute the paper."""
        if changed := [name for name in parameters if name in self.changed]:
            return f"Not the paper's setting of {' and '.join(changed)}."
        if self.incomparable:
            return f"Only the true {self.name}, with the paper's leaks, could refute this."
        return ""


def read_parameters(
    values: Mapping[str, Any],
    small: Network,
    large: Network,
    published: Callable[[str], pd.DataFrame],
) -> tuple[Terms, Terms]:
    """Check the notebook's parameters, by name, and give the terms for Hanoi and for Limassol."""

    def pick(*names: str) -> dict[str, Any]:
        return {name: values[name] for name in names}

    for least, names in _LEAST.items():
        require_counts(least, **pick(*names))
    check_sensors(small, **pick("small_sensors"))
    check_sensors(large, **pick("large_sensors", "horizon_sensors"))
    check_sensors(large, exact_sensors=[values["exact_sensors"]])
    changed = changed_settings(
        published("settings"), values["horizon_step"], **pick(*_SEARCH_SETTINGS)
    )

    def terms(name: str, role: str, by_name: bool) -> Terms:
        emitters, own = values[f"{role}_emitters"], values[f"own_{role}_network"]
        return read_terms(published("emitters"), changed, name, emitters, own, by_name=by_name)

    is_benchmark = values["small_network"] == "hanoi"
    return terms("Hanoi", "small", is_benchmark), terms("Limassol", "large", by_name=False)


def read_terms(
    published_emitters: pd.DataFrame,
    changed: tuple[str, ...],
    name: str,
    emitters: Sequence[float],
    own: bool | None,
    *,
    by_name: bool,
) -> Terms:
    """The terms for the paper's network `name`. Where `own` is None, `by_name` decides."""
    if not isinstance(own, bool | None):
        raise InputError(f"Whether a network is {name} must be true, false or null, not {own!r}.")
    same_leaks = sorted(emitters) == published_emitters[name].tolist()
    return Terms(name, by_name if own is None else own, same_leaks, changed)


def changed_settings(
    published: pd.DataFrame, horizon_step: int, **searches: Settings
) -> tuple[str, ...]:
    """The names of the settings that are not the paper's."""
    require_count("horizon_step", horizon_step)
    theirs = published.set_index("name").to_dict("index")
    for name, settings in searches.items():
        for key, least in {"population": 2, "generations": 0, "restarts": 1}.items():
            require_count(f"{name}: {key}", settings.get(key), least=least)
    changed = tuple(name for name, settings in searches.items() if settings != theirs[name])
    return changed if horizon_step == 1 else (*changed, "horizon_step")


def check_sensors(network: Network, **counts: Sequence[int]) -> None:
    for name, numbers in counts.items():
        if not numbers or min(numbers) < 2 or max(numbers) > network.n_junctions:
            raise InputError(
                f"{name} is {numbers}, but {network.name} takes from 2 to {network.n_junctions} "
                "sensors, at most one for each junction."
            )


GA, PSO, OUR_PSO, RANDOM = "GA", "PSO", "our PSO", "random search"

# The defaults of the toolbox that the paper cites, S. Chen's "Another Particle Swarm Toolbox".
_OWN_PULL, _SWARM_PULL = 0.5, 1.25
_FIRST_INERTIA, _LAST_INERTIA = 0.9, 0.5

_MOST_BATCHES = 6  # of one case's runs

Key = TypeVar("Key")


class SearchCase(NamedTuple):
    """One search, to be run once or more."""

    leaks: LeakResiduals
    n_sensors: int
    method: str
    settings: Settings


class SearchRuns(NamedTuple):
    """The independent runs of one case."""

    searches: list[PlacementSearch]
    seconds: float  # of one run, on average

    @property
    def placements(self) -> list[SignaturePlacement]:
        return [search.placement for search in self.searches]

    @property
    def overlaps(self) -> Floats:
        return np.array([placement.overlaps for placement in self.placements])

    def reaching(self, optimum: float) -> int:
        """How many runs end with so few overlaps."""
        return int((self.overlaps <= optimum).sum())

    @property
    def evaluations(self) -> int:
        """Of one run, on average."""
        return round(np.mean([search.evaluation_history[-1] for search in self.searches]))


def penalised_swarm(
    objective: Objective, members: Population, generations: int, rng: Generator
) -> SearchResult:
    """The paper's binary swarm, in which a wrong number of sensors costs more than any overlaps.

    Each bit is redrawn by itself, as one with the logistic of its velocity. The first members
    are all valid, so a penalised particle never becomes a best position, whatever the penalty's
    size. It is neither scored nor counted as an evaluation.
    """
    n_sensors = np.count_nonzero(members) // len(members)
    tracker = SearchLog(objective)
    own_best, own_values = members.astype(np.float32), tracker.score(members)
    tracker.end_iteration()
    positions, velocities = members, np.zeros_like(own_best)
    for inertia in np.linspace(_FIRST_INERTIA, _LAST_INERTIA, generations, dtype=np.float32):
        velocities *= inertia
        velocities += _OWN_PULL * own_best + _SWARM_PULL * own_best[own_values.argmin()]
        velocities -= np.float32(_OWN_PULL + _SWARM_PULL) * positions
        positions = rng.random(members.shape, np.float32) * (1 + np.exp(-velocities)) < 1
        valid = np.flatnonzero(positions.sum(axis=1) == n_sensors)
        if valid.size:
            values = tracker.score(positions[valid])
            better = values < own_values[valid]
            own_best[valid[better]] = positions[valid[better]]
            own_values[valid[better]] = values[better]
        tracker.end_iteration()
    return tracker.result()


def at_cost(evaluations: int, settings: Settings | None = None) -> Settings:
    """Settings for about so many evaluations: a swarm's, cut to fit, or else a random search's."""
    if settings is None:
        return {"population": evaluations, "generations": 0, "restarts": 1}
    sweeps = max(1, round(evaluations / settings["population"]))
    per_restart = min(sweeps, settings["generations"] + 1)
    return {**settings, "generations": per_restart - 1, "restarts": round(sweeps / per_restart)}


def valid_moves(runs: SearchRuns, settings: Settings) -> float:
    """The share of the penalised swarm's moves that end with the right number of sensors."""
    starts = settings["population"] * settings["restarts"]
    return (runs.evaluations - starts) / max(1, starts * settings["generations"])


def repeat(
    cases: Mapping[Key, SearchCase], runs: int, rng: Generator, label: str
) -> dict[Key, SearchRuns]:
    """Run each case `runs` times, on all cores, each time with a generator of its own."""
    batches = min(runs, _MOST_BATCHES)
    tasks = []
    for case in cases.values():
        streams = rng.spawn(runs)
        tasks += [(case, streams[first::batches]) for first in range(batches)]
    outcomes = iter(parallel_map(_run_batch, tasks, label))
    merged = {}
    for key in cases:
        parts = list(islice(outcomes, batches))
        searches = [search for part in parts for search in part.searches]
        merged[key] = SearchRuns(searches, sum(part.seconds for part in parts) / batches)
    return merged


def _run_batch(task: tuple[SearchCase, list[Generator]]) -> SearchRuns:
    """The runs share their counts, which changes no outcome. So only the first is timed."""
    (leaks, n_sensors, method, settings), (first, *others) = task
    search = partial(_SEARCHES[method], remembering_objective(leaks))

    def run(rng: Generator) -> PlacementSearch:
        return restart(search, leaks, n_sensors, rng, **settings)

    start = time.perf_counter()
    found = run(first)
    seconds = time.perf_counter() - start
    return SearchRuns([found, *map(run, others)], seconds)


# A GA without generations keeps the best of its first members, which are random.
_SEARCHES = {
    GA: METHODS["GA"],
    PSO: penalised_swarm,
    OUR_PSO: METHODS["PSO"],
    RANDOM: METHODS["GA"],
}


# The paper adds "0.5% of the expected measurement value", and does not say what is measured.
CLEAN, ON_RESIDUAL, ON_PRESSURE = "no noise", "0.5 % of residual", "0.5 % of pressure"
READINGS: dict[str, dict[str, Any]] = {
    CLEAN: {},
    ON_RESIDUAL: {"noise": 0.005, "noise_unit": "residual"},
    ON_PRESSURE: {"noise": 0.005, "noise_unit": "pressure"},
}
_CONTROLS = 25  # random layouts behind a median
_PASSES = 200  # five lie beyond each end of a 95 % range


class SensorLayout(NamedTuple):
    """A placement to be scored, and where it came from."""

    leaks: LeakResiduals
    placement: SignaturePlacement
    method: str


def read_anew(leaks: LeakResiduals, placement: SignaturePlacement, method: str) -> SensorLayout:
    """The same sensors on other residuals, under the projection that is best there."""
    return SensorLayout(leaks, evaluate_placement(leaks, placement.sensors), method)


def score(layouts: Sequence[SensorLayout], rng: Generator, draws: int = 1) -> pd.DataFrame:
    """A row for each layout, with its overlaps and its efficiency in % under each reading."""
    tasks = zip(layouts, rng.spawn(len(layouts)), strict=True)
    return pd.DataFrame(parallel_map(partial(_describe, draws), tasks, "Efficiency"))


def _describe(draws: int, task: tuple[SensorLayout, Generator]) -> dict[str, object]:
    (leaks, placement, method), rng = task
    efficiency = partial(location_efficiency, leaks, placement, rng=rng, draws=draws)
    return {
        "sensors": len(placement.sensors),
        "method": method,
        "nodes": " ".join(placement.sensors),
        "overlaps": round(placement.overlaps, 2),
        **{name: round(efficiency(**how), 1) for name, how in READINGS.items()},
    }


def beside_paper(ours: pd.DataFrame, published: pd.DataFrame) -> pd.DataFrame:
    keys = ["sensors", "method"]
    theirs = published.drop(columns="seconds").set_index(keys).add_suffix(" paper")
    table = ours.join(theirs, on=keys)
    first = [*keys, "nodes", "nodes paper", "overlaps", "overlaps paper", *READINGS]
    return table[list(dict.fromkeys([*first, *table]))]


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
    """The median in % for sensors at random junctions, under the kinder reading of the noise."""
    drawn = random_layouts(leaks, leaks.junction_ids, n_sensors, _CONTROLS, rng)
    noise = READINGS[ON_RESIDUAL]
    return float(np.median([location_efficiency(leaks, each, rng=rng, **noise) for each in drawn]))


def efficiency_ranges(
    leaks: LeakResiduals, placement: SignaturePlacement, rng: Generator
) -> dict[str, Interval]:
    """What one pass over all leaks, as in the paper, may give under each reading, in %.

    With noise, that is the mean and the middle 95 % of many passes.
    """
    ranges = {CLEAN: tie_range(leaks, placement)}
    for name in (ON_RESIDUAL, ON_PRESSURE):
        efficiency = partial(location_efficiency, leaks, placement, rng=rng, **READINGS[name])
        passes = [efficiency() for _ in range(_PASSES)]
        low, high = np.quantile(passes, [0.025, 0.975]).tolist()
        ranges[name] = Interval(float(np.mean(passes)), low, high)
    return ranges


def tie_range(leaks: LeakResiduals, placement: SignaturePlacement) -> Interval:
    """The efficiency without noise: where ties go to the first, all wrong, and all right.

    Round-off alone decides between leaks with one signature, so a program may get any of these.
    """
    centres, _ = leak_signatures(leaks, placement)
    twins = np.all([cdist(signatures, signatures) <= TOLERANCE for signatures in centres], axis=0)
    found = locate(leaks, placement, sensor_readings(leaks, placement))
    truth = np.arange(len(twins))
    at_best = twins[found, truth] & (found >= 0)
    at_worst = at_best & (twins.sum(axis=1) == 1)
    return Interval(*(100 * float(hits.mean()) for hits in (found == truth, at_worst, at_best)))


def touching(centres: Floats, radii: Floats) -> NDArray[np.bool_]:
    """Which pairs of different leaks overlap at one instant."""
    apart = cdist(centres, centres) > radii[:, None] + radii + TOLERANCE
    return ~(apart | np.eye(len(radii), dtype=bool))


def by_projection(
    leaks: LeakResiduals, placement: SignaturePlacement, noise: float, rng: Generator, draws: int
) -> pd.DataFrame:
    """What each choice of the projection sensor gives, with `noise` in m."""
    rows = []
    for sensor, index in zip(placement.sensors, leaks.indices(placement.sensors), strict=True):
        choice = replace(placement, projection=sensor)
        pairs = [
            touching(*at).sum() / 2 for at in zip(*leak_signatures(leaks, choice), strict=True)
        ]
        efficiency = location_efficiency(leaks, choice, noise=noise, rng=rng, draws=draws)
        rows.append(
            {
                "projection": sensor,
                "mean residual (m)": round(np.abs(leaks.values[:, index]).mean(), 3),
                "overlaps": np.mean(pairs),
                f"efficiency at {noise:g} m": round(efficiency, 1),
            }
        )
    return pd.DataFrame(rows)


def noise_curve(
    noises: Sequence[float], draws: int, task: tuple[SensorLayout, Generator]
) -> list[float]:
    """The efficiency in % at each of `noises`, in m."""
    (leaks, placement, _), rng = task
    efficiency = partial(location_efficiency, leaks, placement, rng=rng, draws=draws)
    return [round(efficiency(noise=noise), 1) for noise in noises]
