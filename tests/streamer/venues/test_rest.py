"""What every venue's HTTP has in common: waits, proxies, and no login of the user's."""

import asyncio
import time
from contextlib import suppress
from itertools import pairwise

import pytest

from streamer.support import urls
from streamer.support.errors import InputError
from streamer.support.tasks import together
from streamer.venues.connection import stay_connected
from streamer.venues.rest import VenueError, retry_after
from tests.support.live import at, eventually, followed_feed, market, settings_for
from tests.support.processes import free_port
from tests.support.proxy import Proxy

pytestmark = pytest.mark.usefixtures("polygon_key")


@pytest.fixture(scope="module")
def shared_exchange():
    with market(at(15)) as exchange:
        yield exchange


@pytest.fixture
def exchange(shared_exchange, monkeypatch):
    """It counts as far away, so that a proxy applies to it."""
    monkeypatch.setattr(urls, "is_loopback", lambda url: False)
    shared_exchange.network.rules.clear()
    return shared_exchange


def with_feed(exchange, job, venue="binance"):
    async def main():
        async with followed_feed(settings_for(exchange), venue, at(15)) as (feed, _):
            return await job(feed)

    return asyncio.run(main())


async def connected_until(feed, condition):
    task = asyncio.create_task(together([stay_connected(feed)]))
    await eventually(lambda: task.done() or condition())
    task.cancel()
    with suppress(asyncio.CancelledError):
        await task


@pytest.mark.parametrize(
    ("status", "header", "least"),
    [(429, 0, 0.5), (418, 0.001, 0.5), (429, "Wed, 01 Jan 2020 00:00:00 GMT", 0.5), (503, 1, 1)],
)
def test_no_reply_brings_a_retry_without_a_wait(exchange, status, header, least):
    times = []

    async def note(request, handler):
        times.append(time.monotonic())
        return await (refusal.answer if len(times) == 1 else lambda r, h: h(r))(request, handler)

    exchange.network.intercept("time", note)
    refusal = exchange.network.fail("time", status, retry_after=header)
    with_feed(exchange, lambda feed: feed.history.insist(feed.history.clock_ms))
    [(refused, repeated)] = pairwise(times)
    assert repeated - refused >= least


def test_retry_after_may_be_a_date():
    assert retry_after("Wed, 01 Jan 2025 00:02:00 GMT", "Wed, 01 Jan 2025 00:00:00 GMT") == 120
    assert {retry_after(text) for text in (None, "", "soon", "-1", "nan", "inf")} == {None}


@pytest.mark.parametrize(
    ("variable", "address", "kind"),
    [
        ("ALL_PROXY", "socks5h://me:open%40sesame@127.0.0.1:{}", "socks"),
        ("http_proxy", "socks5://me:open%40sesame@127.0.0.1:{}/", "socks"),
        ("all_proxy", "127.0.0.1:{}", "http"),
    ],
)
def test_rest_and_the_stream_go_through_the_proxy(exchange, monkeypatch, variable, address, kind):
    async def use(feed):
        assert await feed.history.clock_ms() == at(15)
        await connected_until(feed, lambda: feed.status.connected)

    with Proxy(exchange.port, login="me:open@sesame") as proxy:
        monkeypatch.setenv(variable, address.format(proxy.port))
        with_feed(exchange, use)
        assert proxy.served == [kind, kind]
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        with_feed(exchange, use)
        assert len(proxy.served) == 2


def test_a_proxy_that_fails_is_a_problem_and_no_crash(exchange, monkeypatch):
    async def use(feed):
        with pytest.raises(VenueError, match="through the proxy socks5://") as caught:
            await feed.history.clock_ms()
        await connected_until(feed, lambda: feed.status.problems)
        assert "Cannot reach" in feed.status.problems["stream"]
        assert "wrong-secret" not in f"{caught.value}{feed.status.problems}"

    with Proxy(exchange.port, login="me:right") as proxy:
        for port in (proxy.port, free_port(), exchange.port):
            monkeypatch.setenv("ALL_PROXY", f"socks5://me:wrong-secret@127.0.0.1:{port}")
            with_feed(exchange, use)
    monkeypatch.setenv("ALL_PROXY", "gopher://127.0.0.1:1")
    with pytest.raises(InputError, match="ALL_PROXY is not usable"):
        with_feed(exchange, use)


def test_loopback_has_no_proxy(monkeypatch):
    monkeypatch.setenv("ALL_PROXY", "socks5://127.0.0.1:1")
    assert urls.proxy_for("http://localhost:2") is None


@pytest.mark.parametrize(
    ("venue", "sent"), [("binance", None), ("polygon", "Bearer simulated-key")]
)
def test_netrc_is_never_read(exchange, tmp_path, monkeypatch, venue, sent):
    (tmp_path / ".netrc").write_text("default login me password my-own-secret\n")
    monkeypatch.setenv("HOME", str(tmp_path))
    seen = []

    async def note(request, handler):
        seen.append(request.headers.get("Authorization"))
        return await handler(request)

    exchange.network.intercept(".", note)
    with_feed(exchange, lambda feed: feed.history.clock_ms(), venue)
    assert seen == [sent]
