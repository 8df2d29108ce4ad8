"""Binance's REST side and archive, when they are not what they should be."""

import asyncio
import hashlib
import io
import zipfile
from contextlib import asynccontextmanager
from datetime import date

import numpy as np
import pytest
from aiohttp import web

from replay.exchange.binance.venue import Binance
from replay.exchange.server import Exchange
from streamer.core.calendars import calendar_for
from streamer.venues.rest import VenueError
from tests.support.live import at, coins, market, settings_for

JANUARY = calendar_for("crypto").between(date(2025, 1, 1), date(2025, 1, 31))


@asynccontextmanager
async def history_of(exchange, attempts=2):
    history = settings_for(exchange).open_feed("binance", ("ETHUSDT",), attempts).history
    try:
        yield history
    finally:
        await history.close()


def settled(exchange, sessions):
    async def main():
        async with history_of(exchange) as history:
            return await history.settled("ETHUSDT", sessions)

    return asyncio.run(main())


def reissue(exchange, when, change):
    """Serves the file with `change` applied to its lines, and with a checksum that is right."""
    made = {}

    async def answer(request, handler):
        if request.path.endswith("CHECKSUM"):
            return web.Response(text=hashlib.sha256(made["zip"]).hexdigest())
        with zipfile.ZipFile(io.BytesIO((await handler(request)).body)) as true:
            lines = true.read(true.namelist()[0]).decode().splitlines()
        with zipfile.ZipFile(content := io.BytesIO(), "w") as file:
            file.writestr("klines.csv", "\n".join(change(lines)))
        made["zip"] = content.getvalue()
        return web.Response(body=made["zip"])

    exchange.network.intercept(rf"1m-{when}\.zip", answer)


def with_volume(line, volume):
    cells = line.split(",")
    cells[5] = cells[7] = str(volume)
    return ",".join(cells)


def pages(exchange):
    return [request for request in exchange.requests if request.query.get("interval") == "1m"]


def assert_same(bars, true):
    np.testing.assert_array_equal(bars.minutes, true.minutes)
    np.testing.assert_array_equal(bars.values, true.values)


@pytest.mark.parametrize(
    ("change", "wrong"),
    [
        (lambda lines: [*lines[:499], with_volume(lines[499], 1)], 941),
        (lambda lines: lines[300:], 300),
        (lambda lines: lines[:700:2] + lines[700:], 350),
        (lambda lines: lines[:1400] + [with_volume(line, 0) for line in lines[1400:]], 40),
    ],
    ids=["cut short", "begins late", "many holes", "padded"],
)
def test_the_holes_of_a_daily_file_come_from_rest(change, wrong, caplog):
    with market(at(12)) as exchange:
        true = settled(exchange, JANUARY[9:12])
        assert not pages(exchange)
        reissue(exchange, "2025-01-11", change)
        assert_same(settled(exchange, JANUARY[9:12]), true)
        assert len(pages(exchange)) == 1
    assert f"misstates {wrong} minutes of ETHUSDT on 2025-01-11" in caplog.text


def test_a_monthly_file_with_stale_rows_and_a_short_day_is_mended(caplog):
    def spoil(lines):
        lines[2000] = with_volume(lines[2000], float(lines[2000].split(",")[5]) * 0.999)
        return lines[:-100]

    with market(at(12)) as exchange:
        true = settled(exchange, JANUARY)
        assert not pages(exchange)
        reissue(exchange, "2025-01", spoil)
        assert_same(settled(exchange, JANUARY), true)
        assert len(pages(exchange)) == 4
    assert "1 minutes of ETHUSDT on 2025-01-02" in caplog.text
    assert "100 minutes of ETHUSDT on 2025-01-31" in caplog.text


def test_a_hole_that_rest_confirms_is_no_news(caplog):
    async def nothing(request, handler):
        return web.json_response([])

    with market(at(12)) as exchange:
        reissue(exchange, "2025-01-11", lambda lines: lines[:1000])
        exchange.network.intercept("interval=1m", nothing)
        assert len(settled(exchange, JANUARY[10:11])) == 1000
    assert not caplog.text


def test_a_ban_by_the_archive_is_named_and_rest_takes_over(caplog):
    with market(at(12)) as exchange:
        ban = exchange.network.fail("/data/spot", 418, retry_after=7200)
        assert len(settled(exchange, JANUARY[:10])) == 14_400
    assert ban.used <= 8
    assert caplog.text.count("has banned this address (HTTP 418)") == 1
    assert caplog.text.count("from REST") == 1


def test_the_firewall_is_explained():
    async def main():
        async with history_of(exchange) as history:
            await history.insist(history.clock_ms)

    with market(at(12)) as exchange:
        exchange.network.fail(".", 403)
        with pytest.raises(VenueError, match=r"firewall .* blocks this address \(HTTP 403\)"):
            asyncio.run(main())


@pytest.mark.parametrize("limit", [1200, 12_000])
def test_the_weight_limit_is_the_venues(limit):
    async def main():
        async with history_of(exchange) as history:
            for _ in range(3):
                await history.first_minute("ETHUSDT", JANUARY[0].start, JANUARY[0].end)
            return history.rest.limit.weight_per_minute

    with Exchange(Binance(coins(), weight_limit=limit), start_ms=at(12)) as exchange:
        assert asyncio.run(main()) == pytest.approx(limit * 5 / 6)
        assert sum("exchangeInfo" in request.path for request in exchange.requests) == 1


def test_bars_wait_neither_for_the_limit_nor_for_daily_volumes(caplog):
    with market(at(12)) as exchange:
        asked = exchange.network.fail("exchangeInfo", 500)
        exchange.network.fail("interval=1d", 500)
        assert len(settled(exchange, JANUARY)) == 31 * 1440
    assert "checked for holes only" in caplog.text
    assert asked.used == 1
