import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from replay.parallel.executors import Workers, run_tasks
from streamer.support.errors import InputError, LamvError
from tests.support.processes import wait_until

# It has no `if __name__` guard, as users' scripts often have none.
ENDLESS = """
import time
from replay.parallel.executors import Workers, run_tasks
try:
    with run_tasks(time.sleep, [0, 0, 600, 600], Workers(jobs=3)) as results:
        for _ in results:
            print("result", flush=True)
except KeyboardInterrupt:
    pass
"""


def test_results_come_in_order_from_this_process_and_the_other():
    tasks = [f"{number}, __import__('os').getpid()" for number in range(200)]
    with run_tasks(eval, tasks, Workers(jobs=2)) as results:
        numbers, pids = zip(*results, strict=True)
    assert numbers == tuple(range(200))
    (worker,) = set(pids) - {os.getpid()}
    assert os.getpid() in pids[1:]
    assert not psutil.pid_exists(worker)


def test_behind_a_slow_task_results_do_not_pile_up(tmp_path):
    tasks = [f"open({str(tmp_path / str(number))!r}, 'w').close()" for number in range(500)]
    with run_tasks(eval, ["0", "__import__('time').sleep(0.5)", *tasks], Workers(2)) as results:
        assert [next(results), next(results)] == [0, None]
        assert 50 < len(list(tmp_path.iterdir())) < 100


@pytest.mark.parametrize("workers", [Workers(), Workers(jobs=1)])
def test_little_work_or_one_job_stays_in_this_process(workers):
    with run_tasks(lambda _: os.getpid(), range(50), workers) as results:
        assert set(results) == {os.getpid()}


def test_a_killed_worker_gives_a_plain_message():
    tasks = ["0", *["__import__('os')._exit(9)"] * 2]
    with (
        pytest.raises(LamvError, match="smaller --jobs"),
        run_tasks(eval, tasks, Workers(2)) as results,
    ):
        list(results)


def blocks_ctrl_c(process):
    mask = Path(f"/proc/{process.pid}/status").read_text().partition("SigBlk:")[2].split()[0]
    return bool(int(mask, 16) >> (signal.SIGINT - 1) & 1)


@pytest.mark.parametrize("interrupt", [True, False], ids=["Ctrl-C", "kill -9"])
def test_workers_end_with_their_parent(interrupt):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", ENDLESS], start_new_session=True, **pipes) as run:
        try:
            assert [run.stdout.readline() for _ in range(2)] == ["result\n"] * 2
            children = psutil.Process(run.pid).children()
            assert len(children) >= 2
            if sys.platform == "linux":
                workers = [child for child in children if "popen_loky" in " ".join(child.cmdline())]
                assert [blocks_ctrl_c(worker) for worker in workers] == [True, True]
            if interrupt:
                os.killpg(run.pid, signal.SIGINT)
            else:
                run.kill()
            wait_until(lambda: not any(map(running, children)), what="the workers to end")
            assert "Traceback" not in run.stderr.read()
        finally:
            with suppress(ProcessLookupError):
                os.killpg(run.pid, signal.SIGKILL)


def running(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.parametrize("jobs", [0, -1, 1.5])
def test_jobs_must_be_a_positive_whole_number(jobs):
    with pytest.raises(InputError, match="--jobs"):
        Workers(jobs)
