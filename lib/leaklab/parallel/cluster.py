"""Send independent runs to a Dask cluster that shares no disk with this machine."""

import hashlib
import logging
import pickle
import re
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import cloudpickle
from threadpoolctl import threadpool_limits

from leaklab.errors import InputError

CONNECT_SECONDS = 10
WAIT_FOR_WORKERS_SECONDS = 120

_ADDRESS = re.compile(r"((tcp|tls)://)?([\w.-]+|\[[0-9a-fA-F:]+\]):(?P<port>[0-9]{1,5})")
# numba's default threading layer aborts the process when two threads enter it.
_ONE_RUN_AT_A_TIME = threading.Lock()
_this_thread = threading.local()


def on_cluster_worker() -> bool:
    """Whether this code runs in a task on a cluster, where the caller's paths may mean nothing."""
    return getattr(_this_thread, "in_task", False)


@contextmanager
def connect(address: str) -> Iterator[Any]:
    """A Dask client of the scheduler at `address`, or an `InputError` that says why not."""
    match = _ADDRESS.fullmatch(address)
    if not match or not 0 < int(match["port"]) < 65536:
        raise InputError(f"A scheduler's address is like tcp://HOST:8786, not {address!r}.")
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A scheduler needs Dask: install leaklab with its extra, as in pip install '.[dask]'."
        ) from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, TypeError):  # TypeError: tls:// without certificates
        raise InputError(
            f"No Dask scheduler answers at {address}. Check that it runs, its port, any firewall "
            "and, for tls://, the certificates in Dask's configuration."
        ) from None
    log = logging.getLogger("distributed.client")
    level = log.level
    log.setLevel(logging.CRITICAL + 1)  # it would log tracebacks of what is reported here
    try:
        with client:
            yield client
    finally:
        log.setLevel(level)


def cluster_map(
    address: str, function: Callable[[Any], Any], tasks: Sequence[Any]
) -> Iterator[Any]:
    """Yield `function(task)` in order. Dask repeats the runs of a worker that dies."""
    with connect(address) as client:
        # All travels as bytes, since Dask would look into lists and take strings for its keys.
        # The function is the result of a task, not scattered, so that it outlives any worker.
        shared = client.submit(bytes, cloudpickle.dumps(function), pure=False)
        futures = [
            client.submit(_run, _code_digest(), shared, cloudpickle.dumps(task), pure=False)
            for task in tasks
        ]
        futures.reverse()
        while futures:
            yield pickle.loads(_result(client, futures.pop(), address))


def _result(client: Any, future: Any, address: str) -> bytes:
    from distributed import KilledWorker

    last_seen = time.monotonic()
    try:
        while not future.done():
            try:
                future.exception(timeout=1)  # only waits
            except TimeoutError:
                if client.nthreads():
                    last_seen = time.monotonic()
            if time.monotonic() - last_seen > WAIT_FOR_WORKERS_SECONDS:
                raise InputError(
                    f"The scheduler at {address} has had no worker for "
                    f"{WAIT_FOR_WORKERS_SECONDS} s. Start some with: dask worker {address}"
                )
    except (CancelledError, OSError):
        raise InputError(f"The connection to the scheduler at {address} was lost.") from None
    try:
        return future.result()
    except CancelledError:
        raise InputError(f"The connection to the scheduler at {address} was lost.") from None
    except KilledWorker:
        raise InputError(
            f"Several workers of {address} died on the same run. They may lack memory or leaklab."
        ) from None
    except ModuleNotFoundError as error:
        raise InputError(f"A worker of {address} lacks the module {error.name}.") from None


def _run(digest: str, function: bytes, task: bytes) -> bytes:
    if digest != _code_digest():
        raise InputError(
            "A worker runs other leaklab code than this machine. "
            "Install the same wheel everywhere, and restart the workers."
        )
    with _ONE_RUN_AT_A_TIME:
        call, argument = pickle.loads(function), pickle.loads(task)  # may load a BLAS
        _this_thread.in_task = True
        try:
            with threadpool_limits(limits=1, user_api="blas"):
                return cloudpickle.dumps(call(argument))
        finally:
            _this_thread.in_task = False


@cache
def _code_digest() -> str:
    """Tells two states of the code apart, which its version number does not."""
    packages = filter(None, map(find_spec, ("leaklab", "leaklab_field", "leaklab_studies")))
    files = [path for spec in packages for path in Path(str(spec.origin)).parent.rglob("*.py")]
    sources = sorted(path.read_bytes().replace(b"\r\n", b"\n") for path in files)
    return hashlib.sha256(b"".join(sources)).hexdigest()
