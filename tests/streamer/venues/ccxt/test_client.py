import asyncio
import time
from email.utils import formatdate

import ccxt.async_support as ccxt
import pytest
from aiohttp import web

from replay.exchange.spot.coinbase import Coinbase
from replay.exchange.spot.kraken import Kraken
from replay.exchange.spot.okx import Okx
from streamer.core.bars import present
from streamer.support.errors import InputError
from streamer.support.tasks import together
from streamer.venues.ccxt.client import REPLACED, Client
from streamer.venues.rest import RateLimitedError, RefusalError, VenueError
from tests.support.canned import answer_with, sample, with_history
from tests.support.documented import Documented
from tests.support.live import PAIRS, at, pairs, served
from tests.support.network import truncated

NOW = at(12) // 60_000


def with_client(exchange, name, use, requests_per_minute=1e6):
    async def main():
        client = Client(name, f"http://127.0.0.1:{exchange.port}", requests_per_minute)
        client.set_time(exchange.now_ms)
        try:
            return await use(client)
        finally:
            await client.rest.close()

    return asyncio.run(main())


def test_ccxt_still_goes_through_every_method_that_we_replace(monkeypatch):
    """If this fails after an upgrade, ccxt has changed its insides: see venues/ccxt/client.py."""
    called = set()

    def spy_on(name):
        method = getattr(Client, f"_{name}")

        def spy(self, *arguments):
            called.add(name)
            return method(self, *arguments)

        monkeypatch.setattr(Client, f"_{name}", spy)

    for name in REPLACED:
        spy_on(name)

    async def latest(client):
        await client.markets()
        return await client.candles("BTC/USD", None if client.name != "OKX" else NOW - 9, 9)

    with served(at(12), Okx(pairs(1)), Coinbase(pairs(1))) as exchange:
        for name in ("okx", "coinbase"):
            # By the local clock, these would be asked of another route, or for another year.
            assert with_client(exchange, name, latest).minutes[-1] == NOW - 1
        assert not [request for request in exchange.requests if "history" in request.path]
    assert called == set(REPLACED)


@pytest.mark.parametrize(
    ("venue", "route", "file", "symbols"),
    [
        (Okx, "instruments", "okx-instruments.json", {"BTC/USDT", "ETH/USDT", "LTC/USDT"}),
        (Coinbase, "products$", "coinbase-products.json", {"BTC/USD", "BTC/USDC"}),
        (Kraken, "AssetPairs", "kraken-asset-pairs-2021.json", {"BTC/USD", "DOGE/USD"}),
        (Kraken, "AssetPairs", "kraken-asset-pairs.json", {"BTC/USDT"}),
    ],
)
def test_captured_markets(venue, route, file, symbols):
    with served(at(12), venue(pairs(1))) as exchange:
        answer_with(exchange, route, sample(file))
        assert symbols <= set(with_client(exchange, venue.name[5:], Client.markets))


def captured_span(venue, symbol, now_ms, start, files):
    with served(now_ms, venue(pairs(1))) as exchange:
        for route, file in files.items():
            answer_with(exchange, route, sample(file))

        async def recent(history):
            now = await history.clock_ms()
            return await history.recent(symbol, start, now // 60_000 + 1, now)

        return with_history(exchange, venue.name, (symbol,), recent)


def test_captured_okx_candles_without_the_unfinished_one():
    files = {"instruments": "okx-instruments.json", "candles": "okx-candles.json"}
    first = 1791137460 // 60
    bars, until = captured_span(Okx, "BTC/USDT", 1791137550_000, first, files)
    assert (bars.minutes.tolist(), until) == ([first], first + 1)
    assert bars.values[:5, 0].tolist() == [85319.5, 85319.6, 85319.5, 85319.5, 0.06891249]
    assert bars.values[5, 0] == pytest.approx(5879.579204079, rel=1e-6)


def test_captured_coinbase_candles_of_which_the_newest_waits_for_a_later_one():
    newest = 1791282240 // 60
    files = {"candles": "coinbase-candles.json"}
    bars, until = captured_span(Coinbase, "ETH/USD", 1791282309_000, newest - 18, files)
    assert (len(bars), until) == (18, newest)
    assert bars.values[:5, -1].tolist() == [2714.16, 2714.72, 2713.98, 2714.4, 14.15313503]


def test_captured_kraken_candles_with_their_padding_and_clock():
    files = {
        "AssetPairs": "kraken-asset-pairs.json",
        "OHLC": "kraken-ohlc.json",
        "Time": "kraken-time.json",
    }
    bars, until = captured_span(Kraken, "BTC/USDT", at(12), 1762777020 // 60, files)
    assert (len(bars), until) == (720, 1762820220 // 60)
    assert present(bars.values).sum() == 721 - 216
    assert bars.values[:5, 3].tolist() == [106038.1, 106044.3, 106038.1, 106040.1, 0.08317981]


@pytest.mark.parametrize(("status", "words"), [(403, "Blocked in your country"), (451, "No")])
def test_a_regional_ban_is_named_and_not_asked_again(status, words):
    async def twice(client):
        for _ in range(2):
            with pytest.raises(RefusalError, match=f"OKX does not .*{status}.*{words}.*regional"):
                await client.time_ms()

    with served(at(12), Okx(pairs(1))) as exchange:
        rule = exchange.network.fail(".", status, body={"msg": words})
        with_client(exchange, "okx", twice)
    assert rule.used == 1


def forbid(exchange, pattern, text):
    async def answer(request, handler):
        return web.Response(status=403, text=text)

    return exchange.network.intercept(pattern, answer)


def test_a_firewall_is_quoted_without_its_markup_and_blocks_only_its_own_host():
    """bitbank lists its markets on one host, and serves candles from another."""

    async def ask(client):
        await client.markets()
        rule = forbid(exchange, "pairs", "<html><style>p {}</style><p>Request blocked</p></html>")
        for _ in range(2):
            with pytest.raises(VenueError, match=r"says 'Request blocked'.*a firewall") as caught:
                await client.markets(0)
            assert not isinstance(caught.value, RefusalError)
        assert rule.used == 1
        return await client.candles("BTC/JPY", NOW - 9, 9)

    with served(at(12), Documented("bitbank")) as exchange:
        assert len(with_client(exchange, "bitbank", ask)) == 9


@pytest.mark.parametrize(("name", "seconds"), [("bybit", 600), ("okx", 60)])
def test_a_403_for_too_many_requests_is_waited_out(name, seconds):
    async def limited(client):
        with pytest.raises(RateLimitedError, match=f"waiting {seconds} s.*'access too frequent'"):
            await client.time_ms()
        return client.rest.limit.recent_pause

    with served(at(12)) as exchange:
        forbid(exchange, ".", "access too frequent")
        assert with_client(exchange, name, limited) == seconds


@pytest.mark.parametrize(
    "body", [{"code": 100410, "msg": "busy"}, {"code": 7, "msg": "rate limit exceeded"}]
)
def test_a_rate_limit_that_ccxt_takes_for_another_failure_makes_us_wait(body):
    async def limited(client):
        with pytest.raises(RateLimitedError, match=body["msg"]):
            await client.time_ms()
        return client.rest.limit.recent_pause

    with served(at(12)) as exchange:
        exchange.network.fail(".", 200, body=body)
        assert with_client(exchange, "bingx", limited) > 0


@pytest.mark.parametrize(("name", "age", "seconds"), [("bingx", 9, 1), ("hyperliquid", 9000, 5.2)])
def test_the_pause_after_a_request_keeps_to_limits_that_ccxt_does_not_know(
    name, age, seconds, monkeypatch
):
    """BingX allows one a second. 5000 candles weigh 104 of Hyperliquid's 1200 a minute."""
    pauses = []

    async def record(_, weight):
        pauses.append(weight)

    async def ask(client):
        await client.candles(next(iter(await client.markets())), NOW - age, 9)

    monkeypatch.setattr("streamer.venues.ccxt.client._EvenPace.acquire", record)
    with served(at(12), Documented(name)) as exchange:
        with_client(exchange, name, ask, requests_per_minute=0)
    assert seconds < pauses[-1] < 1.25 * seconds


@pytest.mark.parametrize(
    ("name", "cause"), [("luno", "keys"), ("cex", "not of trades"), ("phemex", "a given time")]
)
def test_an_exchange_that_cannot_work_is_refused_before_any_request(name, cause):
    with pytest.raises(InputError, match=f"{cause}.*Choose another"):
        Client(name, "http://127.0.0.1:1", 0)


def test_an_unlisted_exchange_whose_requests_ccxt_refuses_is_not_asked_again(monkeypatch):
    async def needs_more(*_):
        raise ccxt.ArgumentsRequired("fetchOHLCV requires a colour")

    monkeypatch.setattr(ccxt.okx, "fetch_ohlcv", needs_more)
    with served(at(12)) as exchange, pytest.raises(RefusalError, match=r"colour.*choose another"):
        with_client(exchange, "okx", lambda client: client.candles("BTC/USD", NOW, 9))


def test_a_rate_limit_in_the_body_of_a_success_makes_us_wait():
    async def limited(client):
        with pytest.raises(RateLimitedError):
            await client.time_ms()
        return client.rest.limit.recent_pause

    with served(at(12), Kraken(pairs(1))) as exchange:
        exchange.network.fail("Time", 200, body={"error": ["EGeneral:Too many requests"]})
        assert with_client(exchange, "kraken", limited) > 0


@pytest.mark.parametrize(
    "rows", [None, [[str(at(11)), "1", "1", "1", "-1", "1"]], [[str(at(11)), "1"]]]
)
def test_a_reply_that_cannot_be_read_is_a_failure_and_not_a_quiet_market(rows):
    with served(at(12), Okx(pairs(1))) as exchange:
        if rows:
            exchange.network.fail("candles", 200, body={"code": "0", "data": rows})
        exchange.network.intercept("candles", truncated)
        with pytest.raises(VenueError, match="unreadable"):
            with_client(exchange, "okx", lambda client: client.candles("BTC/USD", NOW - 99, 99))


def test_requests_keep_to_the_exchanges_own_limit():
    """It allows ten a second."""
    okx = Okx(pairs(1))

    async def burst(client):
        await client.markets()
        started = time.monotonic()
        await together(client.candles("BTC/USD", NOW - 999, 9) for _ in range(11))
        return time.monotonic() - started

    with served(at(12), okx) as exchange:
        assert with_client(exchange, "okx", burst, requests_per_minute=0) > 1.1


def test_an_exchange_without_spot_minutes_is_refused():
    with pytest.raises(InputError, match="no spot minute candles for binanceusdm"):
        Client("binanceusdm", "http://127.0.0.1:1", 0)


def test_an_exchange_that_is_asked_by_post_gets_the_body_and_the_venues_time():
    bodies = []

    async def info(request, handler):
        bodies.append(await request.json())
        if bodies[-1]["type"] == "candleSnapshot":
            return web.json_response([{"t": at(11, 59), **dict.fromkeys("ohlcv", "2")}])
        tokens = [
            {"name": name, "index": n, "szDecimals": 2} for n, name in enumerate(("USDC", "HYPE"))
        ]
        meta = {"tokens": tokens, "universe": [{"name": "@1", "tokens": [1, 0], "index": 1}]}
        return web.json_response(meta if bodies[-1]["type"] == "spotMeta" else [meta, [{}, {}]])

    async def candles(client):
        await client.markets()
        return await client.candles("HYPE/USDC", NOW - 9, 9)

    with served(at(12)) as exchange:
        exchange.network.intercept("/info", info)
        assert with_client(exchange, "hyperliquid", candles).minutes.tolist() == [NOW - 1]
    assert 0 <= bodies[-1]["req"]["endTime"] - at(12) < 60_000


def bitstamp(exchange, date_ms):
    """It has no clock route."""

    async def answer(request, handler):
        if "ohlc" in request.path:
            fields = dict.fromkeys(("open", "high", "low", "close", "volume"), "1")
            stamps = [(NOW - 1) * 60, NOW * 60]
            body = {"data": {"ohlc": [{"timestamp": str(s), **fields} for s in stamps]}}
        else:
            market = {"name": "BTC/USD", "market_symbol": "btcusd", "market_type": "SPOT"}
            market |= {"description": "Bitcoin / U.S. dollar", "minimum_order_value": "10"}
            body = [market | {"base_currency": "BTC", "counter_currency": "USD"}]
        return web.json_response(body, headers={"Date": formatdate(date_ms / 1000, usegmt=True)})

    exchange.network.intercept(".", answer)
    return {
        "bitstamp": {"rest_url": f"http://127.0.0.1:{exchange.port}", "requests_per_minute": 1e6}
    }


@pytest.mark.parametrize(
    ("date_ms", "expected"), [(at(12, 0, 41), at(12, 0, 41)), (at(12, days=600), at(12))]
)
def test_without_a_clock_route_time_is_the_replys_date_if_the_candles_agree(date_ms, expected):
    with served(at(12)) as exchange:
        tables = bitstamp(exchange, date_ms)
        now_ms = with_history(exchange, "ccxt:bitstamp", PAIRS, lambda h: h.clock_ms(), ccxt=tables)
    assert now_ms == expected
