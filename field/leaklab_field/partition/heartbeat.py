"""Keep a log alive through many steps, each too short or too opaque to report its own progress."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from threading import Event, Thread

from leaklab.parallel.mapping import progress_environment, progress_meter

_TICK = 0.5  # s between offers of a line; the meter decides when one is due


@contextmanager
def heartbeat() -> Iterator[Callable[[str], None]]:
    """Give a function that names the current step. A log gets that name about every 15 s.

    A screen gets nothing from here, since the steps' own bars show there after two seconds.
    """
    if "bar" in progress_environment().values():
        yield lambda step: None
        return
    done = Event()
    with progress_meter("starting", bar_format="partition: {desc} [{elapsed}]") as meter:

        def tick() -> None:
            while not done.wait(_TICK):
                meter.update()

        thread = Thread(target=tick, daemon=True)
        thread.start()
        try:
            yield partial(meter.set_description_str, refresh=False)
        finally:
            done.set()
            thread.join()
