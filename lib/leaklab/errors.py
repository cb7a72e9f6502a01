"""The failures that a user can mend: their classes, the checks that raise them, their messages."""

import difflib
import errno
import math
import signal
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from numbers import Integral, Real

__all__ = ["InputError", "SolveError"]

NO_ROOM: dict[int | None, str] = {
    errno.ENOSPC: "the disk is full",
    errno.EDQUOT: "the disk quota is used up",
    errno.EFBIG: "a file would exceed the system's limit on its size",
}


class InputError(ValueError):
    """A file, parameter or argument cannot be used. The message names it and the cause."""


class SolveError(RuntimeError):
    """The hydraulic equations have no trustworthy solution for this network in this state."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` before the message of an `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known names nearest to a misspelt one, or nothing.

    >>> suggestion("sed", ["seed", "noise"])
    " Did you mean 'seed'?"
    """
    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=3)
    listed = " or ".join(repr(by_folded[match]) for match in nearest)
    return f" Did you mean {listed}?" if nearest else ""


def require_count(name: str, value: object, least: int = 1) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def require_positive(name: str, value: object, *, or_zero: bool = False) -> None:
    """Refuse anything but a finite number above zero."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not math.isfinite(number) or number < 0 or (number == 0 and not or_zero):
        wanted = "zero or more" if or_zero else "above zero"
        raise InputError(f"{name} must be a number {wanted}, not {value}.")


def run_guarded(job: Callable[[], None]) -> int:
    """Run a job, and turn what its user can mend into one message and an exit status."""
    # A kill then cleans up as Ctrl-C does.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        job()
    except (InputError, SolveError) as error:
        print(f"leaklab: {error}", file=sys.stderr)
        return 2
    except OSError as error:
        print(f"leaklab: {explain_failure(error)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("leaklab: interrupted. Earlier results are untouched.", file=sys.stderr)
        return 130
    finally:
        signal.signal(signal.SIGTERM, previous)
    return 0


def explain_failure(error: OSError, folder: object = None) -> str:
    """A message for the system's error, which names no file when a write runs out of room."""
    if error.errno not in NO_ROOM:
        place = f"{error.filename}: " if error.filename else ""
        return f"{place}{error.strerror or error}."
    # Not gettempdir(), which fails on a full disk.
    temporary = f"the temporary folder {tempfile.tempdir or ''}".strip()
    places = temporary if folder is None else f"{folder} or {temporary}"
    return f"Cannot write to {places}: {NO_ROOM[error.errno]}. Earlier results are whole."
