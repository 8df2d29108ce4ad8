import pickle
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from replay.backtest.run import run_backtest
from replay.parallel import cluster
from replay.parallel.executors import Workers, run_tasks
from replay.parallel.worker import ClusterWork
from replay.progress import silent
from streamer.support.errors import InputError, LamvError
from tests.support.histories import backtest_of, history_of, market_days, request_for
from tests.support.processes import free_port, wait_until

distributed = pytest.importorskip("distributed")
DASK = Path(sys.executable).with_name("dask")


class Dask:
    """A scheduler and its workers, started as a user starts them, on loopback only."""

    def __init__(self, stack, folder):
        self._stack, self._folder, port = stack, folder, free_port()
        self.address = f"tcp://127.0.0.1:{port}"
        self.scheduler = self._start("scheduler", "--port", port)
        self.client = stack.enter_context(
            distributed.Client(self.address, timeout=90, set_as_default=False)
        )

    def add_workers(self, count):
        options = ("--no-nanny", "--nthreads", 2, "--local-directory", self._folder)
        workers = [self._start("worker", self.address, *options) for _ in range(count)]
        wait_until(lambda: len(self.client.nthreads()) == count, what="the workers")
        return workers

    def _start(self, *arguments):
        local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        command = [DASK, *map(str, arguments), *local]
        process = subprocess.Popen(command, cwd=self._folder, stderr=subprocess.DEVNULL)
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        return process


@contextmanager
def dask_in(folder):
    with ExitStack() as stack:
        yield Dask(stack, folder)


def test_a_cluster_gives_the_local_bytes_also_when_a_worker_is_killed_halfway(tmp_path):
    history = history_of(market_days(120))
    local = backtest_of(history).messages
    (tmp_path / "strategy.py").write_text("raise ImportError('the wrong strategy')")
    with dask_in(tmp_path) as dask:
        first, _ = dask.add_workers(2)
        workers = Workers(scheduler=dask.address)
        remote = run_backtest(history, request_for(), "replay", workers, silent)
        assert list(remote.messages) == local
        done = dask.client.run(lambda dask_worker: dask_worker.state.executed_count)
        assert min(done.values()) > 0

        def kill_halfway(stage, done, total):
            if (stage, done) == ("Deciding", total // 2):
                first.kill()

        disturbed = run_backtest(history, request_for(), "replay", workers, kill_halfway)
        assert list(disturbed.messages) == local
        assert first.poll() is not None

        with (
            pytest.raises(LamvError, match="went away"),
            run_tasks(time.sleep, [0, 600], workers) as results,
        ):
            next(results)
            dask.client.close()
            dask.scheduler.kill()
            next(results)


def test_a_scheduler_without_workers_is_explained(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "WORKER_SECONDS", 0)
    with dask_in(tmp_path) as dask, pytest.raises(LamvError, match="`dask worker tcp://127"):
        Workers(scheduler=dask.address).check()


@pytest.mark.parametrize("address", ["tcp://127.0.0.1:{}", "nonsense://127.0.0.1:{}", ""])
def test_a_missing_scheduler_is_explained(address, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with pytest.raises(InputError, match="Start one with `dask scheduler`"):
        Workers(scheduler=address.format(free_port())).check()


def test_a_missing_extra_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"pip install .*\[cluster\]"):
        Workers(scheduler=f"tcp://127.0.0.1:{free_port()}").check()


def test_a_worker_with_another_version_refuses_the_work():
    with pytest.raises(InputError, match="install the same version"):
        ClusterWork(pickle.dumps(abs), sender="0.0.1")(pickle.dumps(-1))
