import gc
import os
import runpy
import signal

import pytest

from replay.exchange.polygon.venue import API_KEY
from tests.support.data import ROOT
from tests.support.processes import RedisServer

GUARD = ROOT / "tests" / "support" / "loopback_only"

runpy.run_path(str(GUARD / "sitecustomize.py"))
os.environ["PYTHONPATH"] = str(GUARD)
# Or each of the many processes that the tests start would compile all of lamv anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
for name in list(os.environ):
    if name.startswith(
        ("LAMV_REDIS_URL", "LAMV_NOTIFY_URLS", "POLYGON_", "APCA_")
    ) or name.lower().endswith("_proxy"):
        del os.environ[name]
# A shell starts background jobs with Ctrl-C ignored, which the processes under test would inherit.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)
gc.set_threshold(20_000)  # as in the command


def pytest_collection_finish():
    gc.freeze()  # or each full collection would look through all the libraries


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than there are cores, since tests of daemons spend much of their time waiting."""
    return (os.cpu_count() or 1) + 1


@pytest.fixture(scope="session")
def refused_addresses(tmp_path_factory):
    record = tmp_path_factory.mktemp("guard") / "refused"
    os.environ["LAMV_TEST_REFUSED"] = str(record)
    return record


@pytest.fixture(autouse=True)
def loopback_only(refused_addresses):
    """Fails the test during which any process tried another address."""
    refused_addresses.write_text("")
    yield
    assert refused_addresses.read_text() == "", "a process tried to leave loopback"


@pytest.fixture
def redis_server(tmp_path):
    with RedisServer(tmp_path / "redis") as server:
        yield server


@pytest.fixture
def polygon_key(monkeypatch):
    monkeypatch.setenv("POLYGON_API_KEY", API_KEY)
