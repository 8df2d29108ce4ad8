"""The Python API, used from a folder that has its own strategy.py."""

import subprocess
import sys

import pytest

from tests.support.published import publish_days

SUBSCRIBER = """
import sys
import strategy
import lamv

url = sys.argv[1]
print(strategy.OWNER, lamv.latest(redis=url).day, next(lamv.subscribe(redis=url)).day)
lamv.subscribe_async, lamv.Weights, lamv.Trade, lamv.LamvError, lamv.InputError
print({"numpy", "pandas", "scipy", "numba", "pyarrow"} & set(sys.modules))
"""


@pytest.fixture
def python(tmp_path):
    (tmp_path / "strategy.py").write_text("OWNER = 'mine'")

    def run(*arguments):
        command = [sys.executable, *arguments]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)

    return run


def test_subscribing_needs_neither_our_strategy_nor_a_numerical_library(python, redis_server):
    publish_days(redis_server.url, 7)
    done = python("-c", SUBSCRIBER, redis_server.url)
    assert done.stdout == "mine 2025-03-07 2025-03-07\nset()\n", done.stderr


@pytest.mark.parametrize("first", ["", "import strategy; "])
def test_replay_names_the_file_that_hides_our_package(python, first):
    last_line = python("-c", f"{first}import lamv; lamv.replay").stderr.splitlines()[-1]
    assert "strategy.py hides lamv's own package 'strategy'" in last_line


def test_python_dash_m_finds_our_package(python):
    assert "[portfolios.crypto]" in python("-m", "lamv", "init", "-").stdout
