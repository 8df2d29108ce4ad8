"""Each check of this machine and of Redis, broken in that one way."""

import shutil
import socket

import pytest

from streamer.check import run
from streamer.check.capture import Capture
from streamer.daemon.process import embedded_redis
from streamer.storage.folder_lock import exclusive
from streamer.wire.publisher import WRITER_RIGHTS
from tests.support.checking import found_by
from tests.support.live import COINS, settings_for
from tests.support.processes import RedisServer, free_port


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis"), "--appendonly", "yes") as server:
        yield server


@pytest.fixture
def check(tmp_path, server, monkeypatch):
    """Every check but the venue's. `check.daemon_may_run` is what those would have been told."""

    async def instead_of_the_venue(_, seconds, daemon_may_run):
        check.daemon_may_run = daemon_may_run

    def check(portfolio=None, **tables):
        own = {"venue": "binance", "symbols": COINS, "window": 60} | (portfolio or {})
        defaults = {"state_dir": str(tmp_path / "state"), "redis": {"url": server.url}}
        tables = defaults | {"http": {"listen": ""}, "portfolios": {"p": own}} | tables
        settings = settings_for(None, **tables)
        return found_by(lambda report: run.run_checks(settings, 0, report, Capture(None, {})))

    monkeypatch.setattr(run.VenueChecks, "run", instead_of_the_venue)
    server.client.flushall()
    return check


def test_a_sound_machine_passes_and_nothing_is_left_or_announced(check, server, tmp_path):
    with server.client.pubsub() as channel:
        channel.psubscribe("lamv:*:weights")
        channel.get_message(timeout=30)
        found = check(http={"listen": f"127.0.0.1:{free_port()}"})
        server.client.publish("lamv:{end}:weights", "end")
        assert channel.get_message(timeout=30)["data"] == b"end"
    assert (found.other_than("ok"), check.daemon_may_run) == (set(), False)
    assert (server.client.keys(), list(tmp_path.iterdir())) == ([], [])


def test_a_daemon_is_noticed_by_its_lock_its_heartbeat_or_its_port(check, server, tmp_path):
    with exclusive(tmp_path / "state", ""):
        check().says("state", "ok", "A daemon is using it")
        assert check.daemon_may_run
    check()
    assert not check.daemon_may_run
    with socket.create_server(("127.0.0.1", 0)) as taken:
        found = check(http={"listen": f"127.0.0.1:{taken.getsockname()[1]}"})
    found.says("page", "failed", "another http.listen")
    assert check.daemon_may_run
    server.client.set("lamv:{p}:status", "{}")
    check()
    assert check.daemon_may_run


def test_a_state_folder_that_cannot_be_made_or_has_no_room(check, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    check(state_dir=str(tmp_path / "file" / "state")).says("state", "failed", "another state_dir")
    usage = shutil.disk_usage(tmp_path)
    for free, result in ((60e6, "failed"), (100e6, "note")):
        monkeypatch.setattr(shutil, "disk_usage", lambda _, free=free: usage._replace(free=free))
        check().says("state", result, "needs up to 65 MB", "make room")


def test_the_lists(check, tmp_path):
    splits, universe = tmp_path / "splits.csv", tmp_path / "universe.csv"
    check({"universe": str(universe)}).says("lists", "failed", "universe.csv")
    check({"splits": str(splits)}).says("lists", "note", "splits.csv")
    universe.write_text("symbol,from,to\nBTCUSDT,2025-01-02,2025-01-01\n")
    check({"universe": str(universe)}).says("lists", "failed", "swap them")
    splits.write_text("ticker,execution_date,split_from,split_to\nBTCUSDT,2025-01-02,1,2\n")
    check({"splits": str(splits)}).says("lists", "ok")
    splits.write_text(splits.read_text().replace("BTC", "BTX"))
    check({"splits": str(splits)}).says("lists", "note", "BTXUSDT, which matches no symbol")


@pytest.mark.parametrize(
    ("code", "result", "words"),
    [
        ("import not_installed", "failed", "cannot be loaded"),
        ("def f(window): return {'BTCUSDT': 2}", "failed", "above 1. Mend the plug-in"),
        ("def f(window): return window.returns.std() * (len(window.returns) == 60)", "ok", "mine"),
    ],
)
def test_a_plug_in(check, tmp_path, code, result, words):
    (tmp_path / "signals.py").write_text(code)
    found = check({"plugins": {"mine": f"{tmp_path}/signals:f"}, "paper_model": False})
    found.says("plugins", result, words)


def test_the_embedded_server_is_started_elsewhere_and_needs_its_port(check, tmp_path, monkeypatch):
    found = check(redis={"embedded_port": free_port()})
    assert (found.other_than("ok"), list(tmp_path.iterdir())) == (set(), [])
    assert "redis rights" in found
    monkeypatch.setattr(embedded_redis, "_PORT_WAIT_SECONDS", 0)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        found = check(redis={"embedded_port": taken.getsockname()[1]})
    found.says("redis", "failed", "another embedded_port")


def test_a_redis_that_is_absent_or_refuses_the_password(check, server):
    check(redis={"url": "redis://127.0.0.1:1"}).says("redis", "failed", "Check that it runs")
    found = check(redis={"url": server.url.replace("//", "//me:wrong-secret@")})
    found.says("redis", "failed", "refused the password")
    assert "wrong-secret" not in found["redis"].text


@pytest.mark.parametrize(
    "lacking", ["-@scripting", "resetchannels", "-xadd", "-set", "-del", "resetkeys ~other:*"]
)
def test_each_right_that_the_user_lacks(check, server, lacking):
    server.client.execute_command(f"ACL SETUSER weak reset on >pw {WRITER_RIGHTS} {lacking}")
    found = check(redis={"url": server.url.replace("//", "//weak:pw@")})
    found.says("redis rights", "failed", f"Grant it: {WRITER_RIGHTS}")
    assert server.client.keys() == []


def test_the_recommended_rights_are_enough_but_hide_the_servers_settings(check, server):
    server.client.execute_command(f"ACL SETUSER good reset on >pw {WRITER_RIGHTS}")
    found = check(redis={"url": server.url.replace("//", "//good:pw@")})
    assert found.other_than("ok") == {"redis eviction", "redis persistence"}
    found.says("redis eviction", "note", "does not tell")
    found.says("redis persistence", "note", "does not tell")


def test_a_key_that_holds_something_else(check, server):
    server.client.set("lamv:{p}:weights", "mine")
    check().says("redis rights", "failed", "another name")


@pytest.mark.parametrize(
    ("command", "result", "words"),
    [("EVAL", "failed", "allows scripts"), ("XSETID", "note", "pair")],
)
def test_a_server_that_lacks_a_command_evicts_and_forgets(check, tmp_path, command, result, words):
    evicting = ("--maxmemory", "100mb", "--maxmemory-policy", "allkeys-lru")
    with RedisServer(tmp_path / "redis", "--rename-command", command, "", *evicting) as server:
        found = check(redis={"url": server.url})
    found.says("redis rights", result, words)
    found.says("redis eviction", "note", "noeviction")
    found.says("redis persistence", "note", "--appendonly yes")
