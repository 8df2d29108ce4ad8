"""The notifier, with real HTTP servers: alone, and then inside a real daemon."""

import asyncio
import json
import re
from contextlib import asynccontextmanager, closing

import msgspec
import pytest

from streamer.daemon.notifications import notifier, watch
from streamer.daemon.notifications.services import Service
from streamer.daemon.status import DaemonStatus, PortfolioStatus
from streamer.storage.journal import Journal
from streamer.support.errors import LamvError
from streamer.venues.status import FeedStatus
from streamer.wire.messages import WeightsMessage
from tests.support.daemon import Daemon, portfolio
from tests.support.inbox import PASSWORD, TOKEN, Inbox
from tests.support.live import COINS, at, eventually, market
from tests.support.published import frozen_state, weights_of


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    for name in ("LOOK_SECONDS", "FIRST_PAUSE_SECONDS", "LONGEST_PAUSE_SECONDS"):
        monkeypatch.setattr(notifier, name, 0.01)
    for name in ("LASTING_SECONDS", "GONE_SECONDS"):
        monkeypatch.setattr(watch, name, 0.05)


@asynccontextmanager
async def started(folder, *inboxes, name="crypto"):
    """One life of a daemon's notifier. It gives the statuses of the portfolio and the daemon."""
    status = PortfolioStatus(name, ("A",), FeedStatus("venue"), "live")
    daemon = DaemonStatus([], [status])
    services = [Service(number, inbox.url) for number, inbox in enumerate(inboxes, 1)]
    with closing(Journal(folder / "journal" / f"{name}.sqlite")) as journal:
        async with notifier.Notifier(services, folder, [name], daemon) as running:
            await running.begin(name, journal)
            yield status, daemon


def days_in(inbox):
    return [day for body in inbox.bodies for day in re.findall(r"\d{4}-\d\d-\d\d", body)]


def test_a_dead_service_causes_no_repeats_and_later_gets_its_days_as_one(tmp_path):
    async def main():
        async with started(tmp_path, dead, alive) as (status, daemon):
            for day in (1, 2):
                status.weights.append(weights_of(day))
                await eventually(lambda day=day: len(days_in(alive)) == day)
            await eventually(lambda: any("HTTP 500" in body for body in alive.bodies))
            assert "URL 1" in daemon.problems_of(status)[0]
            dead.status = 200
            await eventually(lambda: "This is over" in alive.bodies[-1])
            assert daemon.problems_of(status) == []

    with Inbox() as dead, Inbox() as alive:
        dead.status = 500
        asyncio.run(main())
    assert (days_in(alive), len(alive.received)) == (["2025-03-01", "2025-03-02"], 4)
    assert (days_in(dead), len(dead.received)) == (["2025-03-02"], 1)


def test_a_service_that_hangs_is_a_problem_and_does_not_block_the_exit(tmp_path, monkeypatch):
    async def main():
        async with started(tmp_path, inbox) as (status, daemon):
            status.weights.append(weights_of(1))
            await eventually(lambda: inbox.attempts and "not answered" in str(daemon.problems))

    monkeypatch.setattr(notifier, "SLOW_SECONDS", 0.05)
    monkeypatch.setattr(notifier, "STOP_SECONDS", 0.05)
    with Inbox() as inbox:
        inbox.is_open.clear()
        asyncio.run(main())
        assert inbox.attempts == 1


def test_a_daemon_that_fails_at_each_start_says_so_once_and_then_that_it_is_over(
    tmp_path, monkeypatch
):
    async def fail():
        async with started(tmp_path, inbox):
            raise LamvError("The disk is full.")

    async def recover():
        async with started(tmp_path, inbox):
            await eventually(lambda: len(inbox.received) == 2)

    with Inbox() as inbox:
        for _ in range(2):
            with pytest.raises(LamvError):
                asyncio.run(fail())
            assert inbox.bodies == ["crypto: The daemon has stopped. The disk is full."]
        monkeypatch.setattr(watch, "REDISCOVERY_SECONDS", 0)
        asyncio.run(recover())
    assert [payload["type"] for payload in inbox.received] == ["failure", "success"]


@pytest.mark.parametrize(("format_number", "memory"), [(1, None), (2, b"\xff{")])
def test_an_upgrade_or_a_damaged_memory_sends_no_old_day(tmp_path, format_number, memory):
    async def main():
        async with started(folder, inbox, name=path.stem) as (status, _):
            status.weights.append(old)
        assert inbox.attempts == 0
        async with started(folder, inbox, name=path.stem) as (status, _):
            status.weights.append(weights_of(3650))

    folder = frozen_state(format_number, tmp_path)
    if memory:
        (folder / notifier.MEMORY_FILE).write_bytes(memory)
    path = min((folder / "journal").glob("*.sqlite"))
    with closing(Journal(path)) as journal:
        old = msgspec.json.decode(journal.newest_messages(1)[0], type=WeightsMessage)
    with Inbox() as inbox:
        asyncio.run(main())
    assert days_in(inbox) == [str(weights_of(3650).day)]
    assert "first weights" not in inbox.bodies[0]


def test_a_real_daemon_killed_between_a_decision_and_its_notification(tmp_path, redis_server):
    def remembers(day):
        return day in (daemon.state_dir / notifier.MEMORY_FILE).read_text()

    portfolios = {"crypto": portfolio("binance", COINS, paper_model=False)}
    with market(at(23, 58)) as exchange, Inbox() as inbox:
        inbox.is_open.clear()
        environment = {"LAMV_NOTIFY_URLS": inbox.url}
        with Daemon(tmp_path, exchange, portfolios, redis_server.url, environment) as daemon:
            daemon.wait_for(lambda: inbox.attempts)
            assert len(redis_server.weights("crypto")) == 1
            daemon.kill()
            inbox.is_open.set()
            daemon.start().wait_for(lambda: remembers("2025-02-03"))
            listed = json.loads(redis_server.client.get("lamv:{crypto}:instruments"))
            assert [entry["quote"] for entry in listed.values()] == ["USDT"] * len(COINS)

            daemon.kill()
            exchange.run_until(at(0, 30, days=3))
            daemon.start().wait_for(lambda: remembers("2025-02-06"))
            assert days_in(inbox) == ["2025-02-03", "2025-02-06"]

            # The last portfolio fails, and the daemon exits.
            daemon.kill()
            daemon.configure(portfolios={"crypto": portfolio("binance", [*COINS, "NOSUCHUSDT"])})
            assert daemon.start().process.wait(60) == 2
    assert len(inbox.received) == 3
    assert "no symbol NOSUCHUSDT" in inbox.bodies[-1]
    for path in [daemon.log_path, *daemon.state_dir.rglob("*.json")]:
        assert not re.search(f"{TOKEN}|{PASSWORD}|{inbox.address}", path.read_text())
