import asyncio
import json

import numpy as np
from aiohttp import web

from streamer.daemon.repair import Repairer
from streamer.daemon.status import PortfolioStatus
from tests.support.live import at, coins, eventually, followed_feed, market, settings_for, stocks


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
