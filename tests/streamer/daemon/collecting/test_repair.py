import asyncio
import json

import numpy as np
import pytest
from aiohttp import web

from replay.exchange.spot.kraken import Kraken
from replay.exchange.spot.okx import Okx
from streamer.core.bars import AMOUNT, Gap
from streamer.daemon.collecting.repair import Repairer
from streamer.daemon.status import PortfolioStatus
from streamer.venues.open_days import Trust
from tests.support.live import (
    at,
    coins,
    eventually,
    followed_feed,
    market,
    pairs,
    served,
    settings_for,
    stocks,
)


def decide_today(exchange, venue, then):
    """Today's bars, once REST alone has settled them. `then` runs after the first attempts."""

    async def main():
        settings = settings_for(exchange)
        async with followed_feed(settings, venue, at(15)) as (feed, days):
            status = PortfolioStatus("p", feed.symbols, feed.status)
            await feed.clock.read()
            repairer = Repairer(feed, days, settings.venues[venue], 2, status, asyncio.Event())
            day, task = days.days[0], asyncio.create_task(repairer.run())
            await eventually(lambda: status.repairs >= 3)
            assert repairer.verdict(day) is None
            await asyncio.to_thread(then)
            await feed.clock.read()
            await eventually(lambda: repairer.verdict(day) is not None)
            task.cancel()
            assert not repairer.verdict(day).any()
            return day.freeze(repairer.verdict(day)).values

    return asyncio.run(main())


def test_a_delay_that_only_the_first_answer_shows_still_gives_late_prints_their_time(polygon_key):
    """At 21:24 the day seems settled, but this plan's data is only at 21:09."""
    with market(at(21, 24), plan="developer", late_seconds=840) as exchange:
        values = decide_today(exchange, "polygon", lambda: exchange.run_until(at(21, 31)))
    (today,) = stocks().between(at(15) // 60_000, at(16) // 60_000)
    np.testing.assert_allclose(values, today.values, rtol=1e-6)


def test_the_newest_kline_is_not_trusted_while_rest_may_lag():
    async def lagging(request, handler):
        rows = [row for row in json.loads((await handler(request)).body) if row[0] < at(24)]
        for row in rows:
            if row[0] == at(23, 59):
                row[5] = row[7] = "0.001"  # still open, as far as this server knows
        return web.json_response(rows)

    def catch_up():
        lag.times = 0
        exchange.run_until(at(24, 0, 40))

    with market(at(24, 0, 10)) as exchange:
        lag = exchange.network.intercept("klines", lagging)
        values = decide_today(exchange, "binance", catch_up)
    (today,) = coins().between(at(15) // 60_000, at(16) // 60_000)
    np.testing.assert_allclose(values, today.values, rtol=1e-6)


@pytest.mark.parametrize(
    ("unbroken_from", "doubtful"),
    [(at(9), None), (at(18), at(17, 45)), (at(21, 5), at(20, 45)), (None, at(20, 45))],
)
def test_a_break_in_the_stream_that_rest_never_confirms_leaves_a_gap_for_its_late_prints(
    polygon_key, unbroken_from, doubtful
):
    """Every minute is sealed: a break during the day was filled through REST at the time."""

    async def main():
        settings = settings_for(exchange, polygon={"repair_seconds": 0.1})
        async with followed_feed(settings, "polygon", at(15)) as (feed, days):
            if unbroken_from:
                trade = {"ev": "T", "sym": "AAPL", "p": 1, "s": 1, "t": unbroken_from - 1}
                feed.on_frame(json.dumps([trade]).encode())
            status, day = PortfolioStatus("p", feed.symbols, feed.status), days.days[0]
            day.trust[:] = Trust.SEALED
            await feed.clock.read()
            repairer = Repairer(feed, days, settings.venues["polygon"], 2, status, asyncio.Event())
            task = asyncio.create_task(repairer.run())
            await eventually(
                lambda: (
                    (day.trust[:, 1:] > Trust.SEALED).all() and repairer.verdict(day) is not None
                )
            )
            task.cancel()
            return day.freeze(repairer.verdict(day)).gaps

    with market(at(22)) as exchange:
        exchange.network.fail("/aggs/ticker/AAPL", 500)
        gaps = asyncio.run(main())
    assert gaps == ((Gap("AAPL", doubtful // 60_000, doubtful // 60_000 + 15),) if doubtful else ())


def poll_today(exchange, venue, steps, **table):
    """Today as it is decided. Each step gives a time, to which the clock moves."""

    async def main():
        settings = settings_for(exchange, ccxt={venue.name[5:]: table})
        async with followed_feed(settings, venue.name, at(0)) as (feed, days):
            status = PortfolioStatus("p", feed.symbols, feed.status)
            await feed.clock.read()
            repairer = Repairer(feed, days, settings.venues[venue.name], 2, status, asyncio.Event())
            day, task = days.days[0], asyncio.create_task(repairer.run())
            for now_ms in steps:
                last = exchange.now_ms // 60_000 - 2 - day.session.start
                await eventually(lambda row=last: day.trust[row].all() and not repairer.has_holes())
                assert repairer.verdict(day) is None
                await asyncio.to_thread(exchange.run_until, now_ms)
                await feed.clock.read()
            await eventually(lambda: repairer.verdict(day) is not None)
            task.cancel()
            return day.freeze(repairer.verdict(day))

    return asyncio.run(main())


def test_polled_minutes_count_once_the_venue_has_forgotten_them_and_missed_ones_are_a_gap():
    kraken, start = Kraken(pairs(1)), at(0) // 60_000
    with served(at(14), kraken) as exchange:
        day = poll_today(exchange, kraken, [at(24, 1, 30)])
    assert day.gaps == tuple(Gap(symbol, start, start + 120) for symbol in day.symbols)
    (true,) = pairs(1).between(start, start + 1440)
    np.testing.assert_array_equal(day.values[:AMOUNT, 120:], true.values[:AMOUNT, 120:])


def test_a_polled_day_is_confirmed_after_it_has_settled():
    async def too_little_volume(request, handler):
        reply = json.loads((await handler(request)).body)
        for row in reply["data"] if exchange.now_ms < at(24, 1) else ():
            row[5] = "0.001"
        return web.json_response(reply)

    okx = Okx(pairs(1))
    with served(at(23, 50), okx) as exchange:
        exchange.network.intercept("candles", too_little_volume)
        day = poll_today(exchange, okx, [at(24, 1, 30)])
    (true,) = pairs(1).between(at(0) // 60_000, at(24) // 60_000)
    np.testing.assert_array_equal(day.values[:AMOUNT], true.values[:AMOUNT])


def test_an_exchange_that_lags_past_the_deadline_leaves_a_gap_and_not_a_quiet_market():
    okx = Okx(pairs(1))
    okx.lag_ms = dict.fromkeys(okx.tape.symbols, 70 * 60_000)
    with served(at(24, 50), okx) as exchange:
        day = poll_today(exchange, okx, [], repair_seconds=0.5)
    assert day.gaps == tuple(Gap(s, at(23, 40) // 60_000, at(24) // 60_000) for s in day.symbols)


def test_a_symbol_that_is_silent_on_a_live_connection_is_checked_against_rest():
    async def main(exchange):
        settings = settings_for(exchange)
        async with followed_feed(settings, "binance", at(0)) as (feed, days):
            status, day = PortfolioStatus("p", feed.symbols, feed.status), days.days[0]
            day.trust[:30] = Trust.CONFIRMED
            day.trust[15:30, 1] = Trust.SEALED  # by the others' stamps: it has sent nothing
            await feed.clock.read()
            repairer = Repairer(feed, days, settings.venues["binance"], 2, status, asyncio.Event())
            task = asyncio.create_task(repairer.run())
            await eventually(lambda: day.trust[15, 1] == Trust.CONFIRMED)
            task.cancel()
            return [len(day.builder.bars(column)) for column in range(3)]

    with market(at(0, 30, 10)) as exchange:
        assert asyncio.run(main(exchange)) == [0, 15, 0]
