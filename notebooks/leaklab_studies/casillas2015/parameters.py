"""Check the notebook's parameters, and note where they deviate from the paper's settings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from leaklab.errors import InputError, require_count
from leaklab.network import Network
from leaklab_studies.parameters import check_numbers, is_own_network

_SEARCH_SETTINGS = ("small_ga", "small_pso", "large_ga", "large_pso", "horizon_ga", "horizon_pso")

Settings = Mapping[str, int]  # population, generations and restarts


@dataclass(frozen=True)
class Deviations:
    """How the run on one network deviates from the paper's."""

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
        changed = [name for name in parameters if name in self.changed]
        if changed:
            return f"Not the paper's setting of {' and '.join(changed)}."
        if self.incomparable:
            return f"Only the true {self.name}, with the paper's leaks, could refute this."
        return ""


def read_parameters(
    values: Mapping[str, Any],
    small: Network,
    large: Network,
    published: Callable[[str], pd.DataFrame],
) -> tuple[Deviations, Deviations]:
    """Check the parameters in `values`, and give the deviations for Hanoi and for Limassol."""
    check_numbers(values, counts=["noise_draws"], counts_or_zero=["seed", "tuning_generations"])
    for name, least in {"repeats": 2, "large_repeats": 2, "restart_runs": 2, "layouts": 3}.items():
        require_count(name, values[name], least)
    check_sensors(small, small_sensors=values["small_sensors"])
    check_sensors(large, large_sensors=values["large_sensors"])
    check_sensors(large, horizon_sensors=values["horizon_sensors"])
    check_sensors(large, exact_sensors=[values["exact_sensors"]])
    searches = {name: values[name] for name in _SEARCH_SETTINGS}
    changed = changed_settings(published("settings"), values["horizon_step"], **searches)

    def deviations(name: str, role: str, by_name: bool) -> Deviations:
        own = is_own_network(f"own_{role}_network", values[f"own_{role}_network"], by_name)
        same_leaks = sorted(values[f"{role}_emitters"]) == published("emitters")[name].tolist()
        return Deviations(name, own, same_leaks, changed)

    is_benchmark = values["small_network"] == "hanoi"
    return deviations("Hanoi", "small", is_benchmark), deviations("Limassol", "large", False)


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
