"""One map for all independent runs, with progress."""

import io
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from leaklab.errors import InputError
from leaklab.parallel.cluster import cluster_map, connect, on_cluster_worker

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

# In the environment, so that it reaches the kernel that runs a notebook.
_SCHEDULER = "LEAKLAB_SCHEDULER"
_PROGRESS = "LEAKLAB_PROGRESS"

_LOG_SECONDS = 15


def worker_count() -> int:
    """The cores to use: all of them, unless `LEAKLAB_WORKERS` says otherwise."""
    setting = os.environ.get("LEAKLAB_WORKERS", "")
    if not setting:
        import joblib  # slow to import, and most commands start no worker

        return int(joblib.cpu_count())
    if not setting.isdecimal() or int(setting) < 1:
        raise InputError(f"LEAKLAB_WORKERS must be a whole number of at least 1, not {setting!r}.")
    return int(setting)


def progress(steps: Iterable[Task], label: str, total: int | None = None) -> Iterable[Task]:
    """The steps, with their progress on stderr once the work has lasted two seconds."""
    return progress_meter(label, iterable=steps, total=total)


def progress_meter(label: str, quiet: float = 2, **options: Any) -> "tqdm[Any]":
    """After `quiet` s, a bar on a screen or a line now and then in a log.

    `options` are tqdm's. `TQDM_DISABLE=1` hides both.
    """
    if progress_environment()[_PROGRESS] == "bar":
        return tqdm(desc=label, delay=quiet, mininterval=1, leave=False, ncols=80, **options)
    pause = max(quiet, _LOG_SECONDS)
    plain = {"file": _Lines(), "ncols": 0, "position": 0, "miniters": 1, "leave": False}
    return tqdm(desc=label, delay=pause, mininterval=pause, **plain, **options)


def progress_environment() -> dict[str, str]:
    """What tells a notebook's kernel and its workers whether this process writes to a screen."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    on_screen = in_notebook or (sys.stderr is not None and sys.stderr.isatty())
    return {_PROGRESS: os.environ.get(_PROGRESS) or ("bar" if on_screen else "lines")}


class _Lines(io.StringIO):
    """Turns what tqdm would draw over itself into whole lines on stderr."""

    def write(self, text: str) -> int:
        if text.strip() and sys.stderr is not None:
            sys.stderr.write(text.strip() + "\n")
            sys.stderr.flush()
        return len(text)


@contextmanager
def use_scheduler(address: str | None) -> Iterator[None]:
    """Within the block, `parallel_map` sends its runs to the Dask scheduler at `address`.

    A scheduler that does not answer raises `InputError` at once.

    Parameters
    ----------
    address : str or None
        Such as "tcp://HOST:8786". With None, the environment variable `LEAKLAB_SCHEDULER`
        decides, as it does outside the block.

    Examples
    --------
    >>> with use_scheduler(None):
    ...     parallel_map(abs, [-1])
    [1]
    """
    previous = os.environ.get(_SCHEDULER)
    address = address or previous
    if not address:
        yield
        return
    with connect(address):
        os.environ[_SCHEDULER] = address
    try:
        yield
    finally:
        os.environ.pop(_SCHEDULER, None)
        if previous is not None:
            os.environ[_SCHEDULER] = previous


def parallel_map(
    function: Callable[[Task], Outcome], tasks: Iterable[Task], label: str = "runs"
) -> list[Outcome]:
    """`[function(task) for task in tasks]`, spread over worker processes or a cluster.

    Parameters
    ----------
    function : callable
        It and the tasks are pickled, so pass a `Network`, not a `Solver`.
    tasks : iterable
        Give each its own random generator (`rng.spawn`): the outcome then does not depend on the
        number of workers.
    label : str
        Names the progress bar.

    Returns
    -------
    list
        The outcomes, in the order of the tasks.

    Examples
    --------
    >>> parallel_map(abs, [-1, 2])
    [1, 2]
    """
    tasks = list(tasks)
    if on_cluster_worker():
        return [function(task) for task in tasks]
    if len(tasks) > 1 and (address := os.environ.get(_SCHEDULER)):
        return list(progress(cluster_map(address, function, tasks), label, len(tasks)))
    import joblib

    workers = worker_count() if len(tasks) > 1 else 1
    # One BLAS thread everywhere, since the thread count changes the order of sums.
    with (
        threadpool_limits(limits=1, user_api="blas"),
        joblib.parallel_config(backend="loky", inner_max_num_threads=1),
    ):
        outcomes = joblib.Parallel(n_jobs=workers, return_as="generator")(
            joblib.delayed(function)(task) for task in tasks
        )
        return list(progress(outcomes, label, len(tasks)))
