"""Share a batch among threads. The compiled code releases the interpreter's lock."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numba

from leaklab.parallel.mapping import worker_count

_LEAST_SHARE = 1e6  # grid updates; less is done sooner than a thread wakes up
_MOST_SHARE = 2e9  # between two shares, Ctrl-C is heard


@cache
def _helpers(process: int, setting: str | None) -> tuple[ThreadPoolExecutor, int]:
    """Keyed by the process, since threads do not survive a fork, and by `LEAKLAB_WORKERS`."""
    # The workers of `parallel_map` are told to use one thread through Numba's variable.
    threads = min(worker_count(), numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    return ThreadPoolExecutor(max(threads - 1, 1), "leaklab-transient"), threads


def share_out(job: Callable[[int, int], None], count: int, updates_each: float) -> None:
    """Call `job(first, stride)` so that each of `count` candidates is done once."""
    if count == 1:
        return job(0, 1)
    pool, threads = _helpers(os.getpid(), os.environ.get("LEAKLAB_WORKERS"))
    updates = count * updates_each
    threads = int(max(min(threads, count, updates / _LEAST_SHARE), 1))
    # Several shares a thread even out the candidates that are abandoned early.
    wanted = min(8 * threads, updates / _LEAST_SHARE) if threads > 1 else 1
    stride = int(min(count, max(wanted, updates / _MOST_SHARE)))
    shares = iter(range(stride))

    def work() -> None:
        for first in shares:
            job(first, stride)

    helpers = [pool.submit(work) for _ in range(threads - 1)]
    try:
        work()
    finally:
        list(shares)  # after an interruption, leave the helpers nothing to begin
        for helper in helpers:
            if not helper.cancel():
                helper.result()
