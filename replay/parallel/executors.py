"""Runs one function over many tasks: in this process, on this machine's cores or on a cluster."""

import os
import pickle
import signal
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from itertools import chain
from multiprocessing import Pipe, resource_tracker
from typing import Any, Protocol, TypeVar

import loky

from replay.parallel import worker
from replay.parallel.cluster import connect
from streamer.support.errors import InputError, LamvError

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

# A worker takes a second or two to import the numerical libraries.
_SECONDS_WORTH_A_WORKER = 3.0
_TASKS_AHEAD_PER_WORKER = 4
_TASKS_AHEAD_HERE = 64  # enough to stay busy while the workers start
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@dataclass(frozen=True)
class Workers:
    jobs: int | None = None  # None takes as many cores as the work is worth
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.jobs is not None and not (isinstance(self.jobs, int) and self.jobs >= 1):
            raise InputError(f"--jobs must be a whole number of at least 1, not {self.jobs!r}.")

    def check(self) -> None:
        """Find out before the long work whether the cluster is there."""
        if self.scheduler is not None:
            with connect(self.scheduler, b""):
                pass


class _Pool(Protocol):
    """An executor whose workers already have the function."""

    @property
    def size(self) -> int: ...

    def submit(self, task: Any) -> Future[Any]: ...

    def result(self, future: Future[Any]) -> Any: ...


@contextmanager
def run_tasks(
    work: Callable[[_Task], _Result], tasks: Sequence[_Task], workers: Workers
) -> Iterator[Iterator[_Result]]:
    """Yields an iterator of the tasks' results, in order.

    `work` is sent once to each worker. Leaving the `with` block stops the workers.
    """
    with ExitStack() as stack:
        if workers.scheduler is not None and tasks:
            cluster = stack.enter_context(connect(workers.scheduler, pickle.dumps(work)))
            # One task goes first, so that workers that share a disk compile the kernels once.
            yield chain(_in_order(cluster, tasks[:1]), _in_order(cluster, tasks[1:]))
            return
        done, jobs = _begin_here(work, tasks, workers.jobs)
        rest = tasks[len(done) :]
        if min(jobs, len(rest)) < 2:
            yield chain(done, map(work, rest))
        else:
            pool = _Processes(pickle.dumps(work), min(jobs, len(rest)) - 1)
            yield chain(done, _in_order(stack.enter_context(closing(pool)), rest, work))


def _begin_here(
    work: Callable[[_Task], _Result], tasks: Sequence[_Task], jobs: int | None
) -> tuple[list[_Result], int]:
    """Runs the first tasks in this process, and chooses how many processes the rest deserve.

    It returns their results and that number, which counts this process too. The first task compiles
    the kernels for all workers, and the next ones are timed.
    """
    done = [work(task) for task in tasks[:1]]
    if jobs is not None:
        # Further processes would only take memory.
        return done, min(jobs, 2 * loky.cpu_count())
    start, timed = time.process_time(), tasks[1:3]
    done += [work(task) for task in timed]
    seconds = (time.process_time() - start) / max(len(timed), 1) * (len(tasks) - len(done))
    return done, min(loky.cpu_count(), int(seconds / _SECONDS_WORTH_A_WORKER))


def _in_order(
    pool: _Pool, tasks: Sequence[Any], work_here: Callable[[Any], Any] | None = None
) -> Iterator[Any]:
    """Yields the results in order, and runs only a little ahead so that they cannot pile up.

    With `work_here`, this process takes the next task itself whenever it would have to wait.
    """
    begun, sent = 0, deque[Future[Any]]()
    own: dict[int, Any] = {}
    for turn in range(len(tasks)):
        while True:
            while begun < len(tasks) and len(sent) < pool.size * _TASKS_AHEAD_PER_WORKER:
                sent.append(pool.submit(tasks[begun]))
                begun += 1
            ready = turn in own or sent[0].done()
            if ready or not work_here or begun == len(tasks) or len(own) == _TASKS_AHEAD_HERE:
                break
            own[begun] = work_here(tasks[begun])
            begun += 1
        yield own.pop(turn) if turn in own else pool.result(sent.popleft())


class _Processes:
    """Runs tasks in local processes, which loky starts without running the user's script again."""

    def __init__(self, work: bytes, size: int) -> None:
        self.size = size
        self._lifeline = Pipe(duplex=False)
        self._executor = loky.ProcessPoolExecutor(
            size,
            initializer=worker.start,
            initargs=(work, self._lifeline[0]),
            env={"PYTHONSAFEPATH": "1", **dict.fromkeys(_THREAD_VARIABLES, "1")},
        )

    def submit(self, task: Any) -> Future[Any]:
        with _explained_loss(), _interrupts_deferred():
            return self._executor.submit(worker.run, task)

    def result(self, future: Future[Any]) -> Any:
        with _explained_loss():
            return future.result()

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)
        for end in self._lifeline:
            end.close()


@contextmanager
def _explained_loss() -> Iterator[None]:
    try:
        yield
    except BrokenExecutor:
        raise LamvError(
            "A worker process was killed, most often for lack of memory. Run again with a "
            "smaller --jobs."
        ) from None


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Blocks Ctrl-C while workers start. They inherit the block, so it reaches only the parent."""
    if os.name != "posix":
        yield
        return
    # The resource tracker unblocks the signal when it starts, so it must start before the block.
    resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
