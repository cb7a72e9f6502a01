"""Checks of the parameters that the papers' notebooks share."""

from leaklab.errors import InputError, require_count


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
