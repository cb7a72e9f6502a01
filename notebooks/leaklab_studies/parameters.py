"""Checks of the parameters that the papers' notebooks share."""

from collections.abc import Iterable, Mapping
from typing import Any

from leaklab.errors import InputError, require_count, require_positive


def is_own_network(name: str, answer: object, by_name: bool = False) -> bool:
    """Whether a network is the paper's own: the parameter's `answer`, or else `by_name`.

    >>> is_own_network("own_network", None), is_own_network("own_network", False, by_name=True)
    (False, False)
    """
    if not isinstance(answer, bool | None):
        raise InputError(f"{name} must be true, false or null, not {answer!r}.")
    return by_name if answer is None else answer


def check_numbers(
    values: Mapping[str, Any],
    *,
    counts: Iterable[str] = (),
    counts_or_zero: Iterable[str] = (),
    positive: Iterable[str] = (),
) -> None:
    """Refuse any of the named parameters in `values` that is not a number of its kind."""
    for name in counts:
        require_count(name, values[name])
    for name in counts_or_zero:
        require_count(name, values[name], least=0)
    for name in positive:
        require_positive(name, values[name])
