"""Keeps BLAS on one thread, since the last bits of its results depend on how many it has."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib import import_module

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limit = ExitStack()
_users = 0


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Limit BLAS to one thread inside this block.

    The limit applies to the whole process. So the first thread to enter sets it, and the last one
    to leave lifts it.
    """
    global _users
    with _lock:
        if not _users:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()


@cache
def _controller() -> ThreadpoolController:
    # The controller sees only the libraries loaded so far, and scipy brings a BLAS of its own.
    import_module("scipy.linalg")
    return ThreadpoolController()
