"""Checks of the notebook's parameters."""

from collections.abc import Mapping
from typing import Any

from leaklab.errors import InputError, require_count, require_positive
from leaklab.studies.lin2019.verdicts import Setting
from leaklab.studies.parameters import is_own_network

_COUNTS = ("tries", "pesos_tries", "rival_tries", "reading_tries", "equal_cost", "pnsos_iterations")
_COUNTS_OR_ZERO = (
    "seed",
    "iteration_limit",
    "long_run",
    "evaluation_cap",
    "network_b_cap",
)
_AMOUNTS = (
    "time_step",
    "repeat_step",
    "reading_step",
    "network_b_step",
    "laboratory_reach",
    "noise",
    "exact_fit",
)


def check_parameters(values: Mapping[str, Any]) -> Setting:
    """Refuse a bad value among the notebook's variables, and say how they stand to the paper."""
    for name in _COUNTS:
        require_count(name, values[name])
    for name in _COUNTS_OR_ZERO:
        require_count(name, values[name], least=0)
    for name in _AMOUNTS:
        require_positive(name, values[name])
    if not isinstance(values["populations"], list | tuple) or not values["populations"]:
        raise InputError("populations must list at least one size.")
    for size in values["populations"]:
        require_count("Each of the populations", size, least=2)
    own_a, own_b = (
        is_own_network(f"own_{name}", values[f"own_{name}"], values[name] == benchmark)
        for name, benchmark in (("network_a", "lin2019_a"), ("network_b", "lin2019_b"))
    )
    return Setting(own_a, own_b, values["time_step"], values["noise"])
