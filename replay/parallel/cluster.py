"""Runs a replay's closes on a Dask cluster."""

import logging
import operator
import pickle
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

from replay.parallel.worker import ClusterWork
from streamer.support.errors import InputError, LamvError

log = logging.getLogger(__name__)

CONNECT_SECONDS = 5
WORKER_SECONDS = 30  # how long a cluster may be without any worker
_POLL_SECONDS = 1


@contextmanager
def connect(address: str, work: bytes) -> Iterator["Cluster"]:
    """Connects to the cluster, and sends it the pickled function that its workers will run."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask, which is the extra `cluster`: in lamv's source folder, run "
            '`pip install ".[cluster]"`.'
        ) from None
    try:
        if not address.strip():
            raise ValueError("an empty address would start a cluster of its own")
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError):
        raise InputError(
            f"No Dask scheduler answers at {address!r}. Start one with `dask scheduler`, add "
            "workers with `dask worker ADDRESS`, and give the tcp://HOST:PORT that it prints."
        ) from None
    try:
        yield Cluster(client, address, work)
    except distributed.KilledWorker:
        raise LamvError(
            "One close killed several Dask workers in turn. Give them more memory."
        ) from None
    finally:
        client.close(timeout=CONNECT_SECONDS)


class Cluster:
    """Sends tasks to Dask as bytes and standard functions, so the scheduler needs no lamv."""

    def __init__(self, client: Any, address: str, work: bytes) -> None:
        self._client, self._address = client, address
        self._executor = client.get_executor(pure=False)
        self.size, self._last_seen = 1, time.monotonic()
        if not self._count_threads():
            log.warning("The Dask scheduler at %s has no worker yet. Waiting for one.", address)
        while not self._count_threads():
            time.sleep(_POLL_SECONDS / 10)
        # The work is a task and not scattered data, so that the scheduler can make it again when a
        # worker is lost.
        payload = pickle.dumps(ClusterWork(work, version("lamv")))
        self._work = client.submit(pickle.loads, payload, pure=False)
        self.result(self._executor.submit(callable, self._work))

    def submit(self, task: Any) -> Future[Any]:
        if self._client.status != "running":
            raise self._lost()
        return self._executor.submit(operator.call, self._work, pickle.dumps(task))

    def result(self, future: Future[Any]) -> Any:
        while True:
            if time.monotonic() - self._last_seen > _POLL_SECONDS:
                self._count_threads()
            try:
                return future.result(_POLL_SECONDS)
            except TimeoutError:
                continue
            except (CancelledError, OSError):
                raise self._lost() from None
            except ImportError as error:
                raise InputError(
                    f"A Dask worker cannot import lamv ({error}). Install it on every worker, "
                    "and start them in a folder without a strategy.py or replay.py of its own."
                ) from None

    def _count_threads(self) -> int:
        try:
            threads = sum(self._client.nthreads().values())
        except (OSError, RuntimeError, AttributeError):
            raise self._lost() from None
        if threads:
            self.size, self._last_seen = threads, time.monotonic()
        elif time.monotonic() - self._last_seen > WORKER_SECONDS:
            raise LamvError(
                f"The Dask scheduler at {self._address} has had no worker for {WORKER_SECONDS} "
                f"seconds. Start some with `dask worker {self._address}`."
            )
        return threads

    def _lost(self) -> LamvError:
        return LamvError(
            f"The Dask scheduler at {self._address} went away. Start it and run again."
        )
