import os
import re
import signal
import subprocess
import urllib.request
from contextlib import contextmanager, suppress

import psutil

from tests.support.data import market_data
from tests.support.processes import LAMV, wait_until
from tests.support.running import running


@contextmanager
def demo(folder, *arguments, **variables):
    """Afterwards it must have exited cleanly, and left no file or process."""
    scratch, log = folder / "tmp", folder / "log"
    scratch.mkdir()
    environment = os.environ | {"TMPDIR": str(scratch)} | variables
    with log.open("w") as stderr:
        process = psutil.Popen(
            [*LAMV, "demo", *arguments],
            cwd=folder,
            env=environment,
            stdout=subprocess.PIPE,
            stderr=stderr,
            text=True,
            start_new_session=True,
        )
    try:
        opening = read_until(process, "valid until")
        children = process.children(recursive=True)
        yield process, opening
        assert process.wait(60) == 0
        wait_until(lambda: not any(map(is_alive, children)), what="the children to end")
    finally:
        print(log.read_text())
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    assert "Traceback" not in log.read_text()
    assert list(scratch.iterdir()) == []


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE


def read_until(process, text):
    output = ""
    while text not in output:
        output += (line := process.stdout.readline())
        assert line, f"the demo ended before {text!r}"
    return output


def test_it_shows_days_of_both_venues_whatever_the_folder_and_environment_hold(tmp_path):
    (tmp_path / "strategy.py").write_text("raise SystemExit('imported the wrong strategy')")
    theirs = {"LAMV_REDIS_URL": "redis://127.0.0.1:1", "POLYGON_API_KEY": "the-users-own"}
    with demo(tmp_path, **theirs) as (process, opening):
        output = opening + process.stdout.read()
    assert "The market is simulated" in opening
    for name in ("crypto", "stocks"):
        assert re.findall(rf"^{name}  2025-02-0(\d)", output, re.MULTILINE) == list("34567")
        orders = output.partition(f"\n$ lamv orders {name} ")[2].partition("\n\n")[0]
        assert "orders for the weights of 2025-02-07" in orders
        assert "  buy  " in orders


def test_real_files_keep_running_with_a_page_until_sigterm(tmp_path):
    files = [f"--data={market_data('stocks-14', f'{name}.parquet')}" for name in ("AAPL", "AMD")]
    with demo(tmp_path, *files, "--market=stocks", "--keep-running") as (process, opening):
        with urllib.request.urlopen(re.search(r"http://\S+", opening)[0]) as page:
            assert page.headers.get_content_type() == "text/html"
        assert "your bars of 2020-08-11 to 2020-12-31" in opening
        read_until(process, "AAPL")
        process.terminate()


def test_kill_9_leaves_no_daemon_or_redis(tmp_path):
    command, environment = (
        [*LAMV, "demo", "--market=crypto"],
        os.environ | {"TMPDIR": str(tmp_path)},
    )
    with running(command, env=environment, start_new_session=True) as process:
        try:
            assert any(b"Started the embedded Redis" in line for line in process.stderr)
            children = psutil.Process(process.pid).children(recursive=True)
            process.kill()
            wait_until(lambda: not any(map(is_alive, children)), what="the children to end")
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    assert len(children) >= 2
