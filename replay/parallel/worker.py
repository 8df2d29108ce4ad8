"""Runs inside a worker. It imports nothing heavy, so that workers start side by side."""

import gc
import os
import pickle
import signal
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from importlib.metadata import version
from multiprocessing.connection import Connection
from typing import Any

from streamer.support.errors import InputError

_pickled_work = b""


def start(work: bytes, lifeline: Connection) -> None:
    """Set up a local worker. It ends when the parent's end of `lifeline` closes."""
    global _pickled_work
    _pickled_work = work
    gc.set_threshold(20_000)  # the libraries load sooner, and a close leaves few cycles
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, args=(lifeline,), daemon=True).start()


def run(task: Any) -> Any:
    return _load(_pickled_work)(task)


@dataclass(frozen=True)
class ClusterWork:
    """Holds the function that a cluster's workers run, with the version of lamv that sent it."""

    pickled: bytes
    sender: str

    def __call__(self, pickled_task: bytes) -> Any:
        if self.sender != _installed():
            raise InputError(
                f"A Dask worker has lamv {_installed()}, and this is lamv {self.sender}: "
                "install the same version on every worker."
            )
        return _load(self.pickled)(pickle.loads(pickled_task))


@lru_cache(maxsize=1)
def _load(pickled: bytes) -> Callable[[Any], Any]:
    return pickle.loads(pickled)


@lru_cache(maxsize=1)
def _installed() -> str:
    return version("lamv")


def _end_with_parent(lifeline: Connection) -> None:
    with suppress(EOFError, OSError):
        lifeline.recv_bytes()
    os._exit(1)
