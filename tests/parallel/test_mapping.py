import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from leaklab.errors import InputError
from leaklab.network import Solver
from leaklab.parallel import cluster, parallel_map, use_scheduler

pytestmark = pytest.mark.slow

# Dask's own classes, as `dask scheduler` and `dask worker` run them, but with every listener on
# loopback. A worker has no nanny, so a killed one stays dead.
SERVER = """
import asyncio, sys
from distributed import Scheduler, Worker

async def main():
    local = dict(host="127.0.0.1", dashboard=False, dashboard_address="127.0.0.1:0")
    if sys.argv[1:]:
        server = Worker(sys.argv[1], nthreads=2, local_directory=".", **local)
    else:
        server = Scheduler(port=0, **local)
    async with server:
        print(server.address, flush=True)
        await server.finished()

asyncio.run(main())
"""


@pytest.fixture(autouse=True)
def no_scheduler_of_the_users(monkeypatch):
    monkeypatch.delenv("LEAKLAB_SCHEDULER", raising=False)


@contextmanager
def dask_process(folder, *scheduler):
    command = [sys.executable, "-c", SERVER, *scheduler]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, process.stdout.readline().strip()
        finally:
            process.kill()


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    """A scheduler with two workers, each in a folder of its own."""
    pytest.importorskip("distributed")
    with ExitStack() as stack:
        _, address = stack.enter_context(dask_process(tmp_path_factory.mktemp("scheduler")))
        for _ in range(2):
            stack.enter_context(dask_process(tmp_path_factory.mktemp("worker"), address))
        yield address


def leak_table(network, before_each=lambda: None):
    def run(task):
        junction, rng = task
        before_each()
        with Solver(network) as solver:
            solver.set_emitter(junction, rng.uniform(0.001, 0.01))
            return solver.solve().pressures

    return pd.DataFrame(parallel_map(run, enumerate(np.random.default_rng(0).spawn(24))))


@pytest.fixture
def local_table(hanoi, monkeypatch):
    monkeypatch.setenv("LEAKLAB_WORKERS", "1")
    return leak_table(hanoi)


def test_the_number_of_workers_changes_nothing(hanoi, local_table, monkeypatch):
    monkeypatch.setenv("LEAKLAB_WORKERS", "2")
    assert leak_table(hanoi).equals(local_table)
    monkeypatch.setenv("LEAKLAB_WORKERS", "none")
    with pytest.raises(InputError, match="LEAKLAB_WORKERS"):
        leak_table(hanoi)


def test_a_cluster_gives_the_local_table(hanoi, local_table, address):
    def where(_):
        time.sleep(0.05)
        return os.getpid(), cluster.on_cluster_worker()

    with use_scheduler(address):
        assert leak_table(hanoi).equals(local_table)
        pids, remote = zip(*parallel_map(where, range(16)), strict=True)
    assert len(set(pids) - {os.getpid()}) == 2 and all(remote)
    assert "LEAKLAB_SCHEDULER" not in os.environ


def test_tasks_reach_the_function_as_they_are(address):
    tasks = [(len, "abc"), ["x", {"y": 1}], None, None]
    with use_scheduler(address):
        assert parallel_map(lambda task: task, tasks) == tasks
        assert parallel_map(lambda n: parallel_map(abs, [-n, n]), [1, 2]) == [[1, 1], [2, 2]]


def test_an_error_on_a_worker_arrives_as_itself(hanoi, address):
    with use_scheduler(address), pytest.raises(InputError, match="has no node 'x'"):
        parallel_map(hanoi.node_index, ["1", "x"])


def test_a_worker_with_other_code_is_refused(address, monkeypatch):
    monkeypatch.setattr(cluster, "_code_digest", lambda: "another")
    with use_scheduler(address), pytest.raises(InputError, match="other leaklab code"):
        parallel_map(abs, [1, 2])


def test_a_worker_killed_midway_changes_nothing(hanoi, local_table, address, tmp_path):
    def die_on_the_second_run():
        time.sleep(0.05)
        if Path("doomed").exists():
            if Path("ran").exists():
                os._exit(9)
            Path("ran").touch()

    (tmp_path / "doomed").touch()
    with dask_process(tmp_path, address) as (worker, _), use_scheduler(address):
        # Once all three have imported the library, the runs are shared evenly.
        parallel_map(lambda _: Solver, range(12))
        assert leak_table(hanoi, die_on_the_second_run).equals(local_table)
        assert worker.wait(10) == 9


def test_a_scheduler_without_workers_and_a_lost_one(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 3)
    with dask_process(tmp_path) as (scheduler, address), use_scheduler(address):
        with monkeypatch.context() as patch, pytest.raises(InputError, match="no worker"):
            patch.setattr(cluster, "WAIT_FOR_WORKERS_SECONDS", 0.5)
            parallel_map(abs, [1, 2])

        class KillsTheSchedulerWhenSent:
            def __reduce__(self):
                scheduler.kill()
                return int, ()

        with pytest.raises(InputError, match="was lost"):
            parallel_map(abs, [1, KillsTheSchedulerWhenSent()])


def test_an_unreachable_scheduler_gets_a_clear_error(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.5)
    with socket.socket() as reserved:  # bound, so nobody else listens there
        reserved.bind(("127.0.0.1", 0))
        closed = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(InputError, match=f"answers at {closed}"), use_scheduler(closed):
            pass
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(InputError, match="needs Dask"), use_scheduler(closed):
            pass


def test_what_is_no_address_is_refused():
    with pytest.raises(InputError, match="is like tcp://"), use_scheduler("no address"):
        pass
