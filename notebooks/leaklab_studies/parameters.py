"""Checks of the parameters that the papers' notebooks share."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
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


def require_counts(least: int, **counts: object) -> None:
    """Refuse any of these parameters that is not a whole number of at least `least`."""
    for name, count in counts.items():
        require_count(name, count, least)


def check_numbers(
    values: Mapping[str, Any],
    *,
    counts: Iterable[str] = (),
    counts_or_zero: Iterable[str] = (),
    positive: Iterable[str] = (),
    positive_or_zero: Iterable[str] = (),
) -> None:
    """Refuse a named parameter that is not of its kind. Of a list, every item is checked."""
    checks: list[tuple[Iterable[str], Callable[[str, object], None]]] = [
        (counts, require_count),
        (counts_or_zero, partial(require_count, least=0)),
        (positive, require_positive),
        (positive_or_zero, partial(require_positive, or_zero=True)),
    ]
    for names, check in checks:
        for name in names:
            items = values[name] if isinstance(values[name], list | tuple) else [values[name]]
            if not items:
                raise InputError(f"{name} must list at least one number.")
            for item in items:
                check(name, item)
