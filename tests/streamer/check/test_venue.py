"""Each check of a venue, on a simulated one that is broken in that one way."""

import json
import math
import re
import time
from datetime import timedelta

import pytest
from aiohttp import web

from replay.exchange.alpaca.venue import Alpaca
from replay.exchange.binance.venue import Binance
from replay.exchange.polygon.venue import Polygon
from replay.exchange.spot.kraken import Kraken
from replay.exchange.spot.okx import Okx
from replay.exchange.tape import synthetic_tape
from streamer.storage.source import record_source
from streamer.storage.store import BarStore
from tests.support.checking import check_venue, tape
from tests.support.live import COINS, PAIRS, STOCKS, TODAY, at, served


def binance(now_ms=None):
    return served(now_ms or at(12), Binance(tape("coins")))


def on_binance(exchange, folder, symbols=COINS, seconds=0, **options):
    return check_venue(
        exchange, folder, "binance", symbols, seconds, binance={"archive_url": ""}, **options
    )


def rewrite(exchange, pattern, change):
    """The matching replies' JSON goes through `change`."""

    async def answer(request, handler):
        return web.json_response(change(json.loads((await handler(request)).body)))

    return exchange.network.intercept(pattern, answer)


def test_a_sound_venue_passes_and_its_stream_agrees_with_rest(tmp_path):
    with binance() as exchange:
        exchange.run(speed=120)
        found = on_binance(exchange, tmp_path / "state", seconds=60)
    assert found.other_than("ok") == {"clock"}
    found.says("clock", "note", "ahead of", "time synchronisation")
    found.says("stream", "ok", "agrees with REST")
    found.says("first start", "ok", "62 days of 3 symbols")
    assert not list(tmp_path.iterdir())


def test_a_right_local_clock_is_ok(tmp_path):
    with binance() as exchange:
        rewrite(exchange, "time", lambda _: {"serverTime": int(time.time() * 1000)})
        exchange.network.fail("klines", 200, body=[])
        on_binance(exchange, tmp_path).says("clock", "ok")


@pytest.mark.parametrize(
    ("status", "words"), [(451, "Binance.US"), (503, "Check the network"), (429, "try again later")]
)
def test_a_venue_that_turns_us_away_is_not_waited_for(tmp_path, status, words):
    with binance() as exchange:
        exchange.network.fail(".", status, retry_after=600 if status == 429 else None)
        found = on_binance(exchange, tmp_path)
    found.says("connection", "failed", f"HTTP {status}", words)
    assert len(found) == 1


def test_a_request_that_works_at_the_second_try_is_a_note(tmp_path):
    with binance() as exchange:
        exchange.network.fail("time", 502, times=1)
        on_binance(exchange, tmp_path).says("connection", "note", "answers", "HTTP 502")


def test_an_exchange_that_lamv_cannot_use(tmp_path):
    nowhere = {"cex": {"rest_url": "http://127.0.0.1:1"}}
    found = check_venue(None, tmp_path, "ccxt:cex", PAIRS, ccxt=nowhere)
    found.says("connection", "failed", "Choose another exchange")


@pytest.mark.parametrize("key", ["", "a-wrong-key"])
@pytest.mark.parametrize(
    ("venue", "variable"), [(Polygon, "POLYGON_API_KEY"), (Alpaca, "APCA_API_SECRET_KEY")]
)
def test_a_missing_or_wrong_key(tmp_path, monkeypatch, venue, variable, key):
    monkeypatch.setenv(variable, key)
    with served(at(16), venue(tape("stocks"))) as exchange:
        check_venue(exchange, tmp_path, venue.name, STOCKS).says("keys", "failed", variable)


def test_every_mistyped_symbol_is_named_and_the_others_are_still_tried(tmp_path):
    with binance() as exchange:
        found = on_binance(exchange, tmp_path, ("BTCUSDT", "ETHUSTD", "XPRUSDT"))
    found.says("symbols", "failed", "ETHUSTD", "XPRUSDT", "Check its spelling")
    assert found.other_than("ok", "note") == {"symbols"}
    assert "volumes" in found


def test_a_symbol_that_has_stopped_trading_and_one_that_is_new(tmp_path):
    with binance() as exchange:
        rewrite(exchange, "klines.symbol=XRP", lambda _: [])
        rewrite(exchange, "klines.symbol=ETH", lambda rows: [[at(0, days=-1), *rows[0][1:]]])
        found = on_binance(exchange, tmp_path)
    found.says("symbols", "note", "XRPUSDT", "remove it")
    found.says("history", "note", "ETHUSDT since 2025-02-03", "an older one")


@pytest.mark.parametrize(("second", "result"), [("ETHBTC", "failed"), ("ETHUSDC", "note")])
def test_two_quote_currencies(tmp_path, second, result):
    symbols = ("BTCUSDT", second)
    with served(at(12), Binance(synthetic_tape("crypto", symbols, TODAY, 3, 1))) as exchange:
        found = on_binance(exchange, tmp_path, symbols)
    found.says("currency", result, "USDT (BTCUSDT)", f"{second[3:]} ({second})", "one")
    found.says("history", "failed", "needs 60 days", "has 3", "Shorten the window")


def test_a_store_of_another_venue_and_a_damaged_record_are_left_as_they_are(tmp_path):
    record_source(BarStore(tmp_path / "bars" / "p"), "ccxt:okx")
    [record] = tmp_path.rglob("source.json")
    with binance() as exchange:
        on_binance(exchange, tmp_path).says("store", "failed", "ccxt:okx", "another portfolio name")
        record.write_text("{")
        on_binance(exchange, tmp_path).says("store", "failed", "damaged", "next start")
    assert [path.read_text() for path in record.parent.iterdir()] == ["{"]


def test_an_exchange_that_forgets_gets_the_day_of_its_first_weights(tmp_path):
    with served(at(6), Kraken(tape("pairs"))) as exchange:
        found = check_venue(exchange, tmp_path, "ccxt:kraken", PAIRS)
    found.says("history", "note", "none before 2025-02-03 18:00", "--from-files")
    first = re.search(r"publish from (\S+)", found["history"].text)[1]
    assert str(TODAY + timedelta(55)) < first <= str(TODAY + timedelta(62))
    found.says("volumes", "note", "nothing to compare")
    assert found["grid"].result == found["pages"].result == "ok"


def test_the_time_of_a_first_start_follows_the_rate_limit(tmp_path):
    """At 5 requests a day and 1200 a minute, 62 days of 2 coins take 31 seconds."""
    with served(at(12), Okx(tape("pairs"))) as exchange:
        paced = {"okx": {"requests_per_minute": 1200}}
        found = check_venue(exchange, tmp_path, "ccxt:okx", PAIRS, ccxt=paced)
    amount, unit = re.search(r"roughly (\d+) (\w+)", found["first start"].text).groups()
    assert unit != "seconds" or int(amount) >= 31  # a busy machine can only make it longer
    assert found.other_than("ok") == {"clock"}
    found.says("volumes", "ok", "by its ticker")


def test_a_window_that_the_plan_does_not_reach(tmp_path):
    with served(at(16), Polygon(tape("stocks"), "starter")) as exchange:
        refusal = {"status": "NOT_AUTHORIZED", "message": "Not in this timeframe."}
        exchange.network.fail(r"minute/1[0-6]\d+/", 403, body=refusal)
        found = check_venue(exchange, tmp_path, "polygon", STOCKS, window=1500)
    found.says("history", "failed", "upgrade the plan")
    found.says("delay", "note", "15 minutes late")


def test_a_rest_api_that_is_far_behind(tmp_path):
    okx = Okx(tape("pairs"))
    okx.lag_ms = dict.fromkeys(PAIRS, 25 * 60_000)
    with served(at(12), okx) as exchange:
        found = check_venue(exchange, tmp_path, "ccxt:okx", PAIRS)
    found.says("delay", "note", "after 2025-02-04 11:35")


def shifted(rows):
    return [[row[0] + 20_799, *row[1:]] for row in rows]


def five_minutes_apart(rows):
    return [row for row in rows if row[0] % 300_000 == 0]


def without_the_first_of_a_page(rows):
    return rows[1:] or rows


def with_volumes_in_dollars(rows):
    return [[*row[:5], row[7], *row[6:]] for row in rows]


@pytest.mark.parametrize(
    ("change", "name", "words"),
    [
        (shifted, "grid", "do not start on a whole minute"),
        (five_minutes_apart, "grid", "5 minutes apart"),
        (without_the_first_of_a_page, "pages", "differ in"),
        (with_volumes_in_dollars, "volumes", "are not in BTC"),
    ],
)
def test_bars_that_are_not_what_we_assume(tmp_path, change, name, words):
    with binance() as exchange:
        rewrite(exchange, "klines", change)
        found = on_binance(exchange, tmp_path)
    found.says(name, "failed", words, "--save")
    assert found.other_than("ok", "note") == {name}


def test_volumes_in_the_quote_currency_show_against_the_ticker(tmp_path):
    def in_dollars(reply):
        return reply | {"data": [[*row[:5], row[6], *row[6:]] for row in reply["data"]]}

    with served(at(12), Okx(tape("pairs"))) as exchange:
        rewrite(exchange, "candles", in_dollars)
        found = check_venue(exchange, tmp_path, "ccxt:okx", PAIRS)
    found.says("volumes", "failed", "are not in BTC", "by its ticker")


def doubled_sizes(frames):
    return [re.sub(r'"q":"([\d.]+)"', lambda q: f'"q":"{2 * float(q[1])}"', f) for f in frames]


@pytest.mark.parametrize(
    ("tamper", "seconds", "words"),
    [
        (doubled_sizes, 60, "belong to one market"),
        (lambda frames: [], 1.5, "open but silent"),
        (lambda frames: ['{"data": 1}' for _ in frames], 1, "could be read"),
    ],
)
def test_a_stream_that_is_wrong_silent_or_unreadable(tmp_path, tamper, seconds, words):
    with binance() as exchange:
        exchange.network.tamper["binance"] = tamper
        exchange.run(speed=150)
        on_binance(exchange, tmp_path, seconds=seconds).says("stream", "failed", words)


def test_a_stream_that_refuses_us_or_gets_too_little_time(tmp_path):
    with binance() as exchange:
        exchange.network.fail("stream", 404, times=1)
        on_binance(exchange, tmp_path, seconds=60).says("stream", "failed", "HTTP 404")
        on_binance(exchange, tmp_path, seconds=0.5).says("stream", "note", "more --seconds")


@pytest.mark.parametrize(
    ("venue", "plan", "result", "words"),
    [
        (Polygon, "advanced", "ok", "agrees"),
        (Polygon, "starter", "note", "has no trades"),
        (Alpaca, "basic", "note", "15 minutes behind"),
    ],
)
def test_each_plan_of_a_stock_venue_gets_its_stream_compared(tmp_path, venue, plan, result, words):
    with served(at(16), venue(tape("stocks"), plan)) as exchange:
        exchange.run(speed=120)
        found = check_venue(exchange, tmp_path, venue.name, STOCKS, seconds=60)
    found.says("stream", result, words, "agrees with REST")
    assert found.other_than("ok") <= {"clock", "delay", "stream"}


@pytest.mark.parametrize(("times", "result"), [(1, "ok"), (math.inf, "failed")])
def test_a_stock_bar_that_rest_has_not_finished_is_asked_for_again(tmp_path, times, result):
    def half_done(reply):
        return reply | {"results": [bar | {"v": bar["v"] / 2} for bar in reply["results"]]}

    def once_streaming(frames):
        if not exchange.network.rules:
            rewrite(exchange, "aggs", half_done).times = times
        return frames

    with served(at(16), Polygon(tape("stocks"))) as exchange:
        exchange.network.tamper["polygon"] = once_streaming
        exchange.run(speed=60)
        check_venue(exchange, tmp_path, "polygon", STOCKS, seconds=60).says("stream", result)


@pytest.mark.parametrize("venue", [Polygon, Alpaca])
def test_a_closed_market_is_a_note_and_a_running_daemon_keeps_its_connection(tmp_path, venue):
    def connections():
        return sum(request.path in ("/stocks", "/v2/sip") for request in exchange.requests)

    with served(at(3), venue(tape("stocks"))) as exchange:
        found = check_venue(exchange, tmp_path, venue.name, STOCKS, seconds=60, running=True)
        found.says("stream", "note", "one connection", "lamv status")
        assert connections() == 0
        found = check_venue(exchange, tmp_path, venue.name, STOCKS, seconds=60)
        found.says("stream", "note", "market is closed")
        assert (connections(), found.other_than("ok", "note")) == (1, set())
