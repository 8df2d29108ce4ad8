"""Sixty simulated days through one daemon: nothing may grow after the first week."""

import argparse
import sys
import tempfile
from datetime import date, timedelta
from pathlib import Path
from statistics import median
from typing import NamedTuple

import psutil

from replay.exchange.binance.venue import Binance
from replay.exchange.polygon.venue import Polygon
from replay.exchange.server import Exchange
from replay.exchange.tape import synthetic_tape
from streamer.core.calendars import MINUTE_MS, calendar_for, midnight
from streamer.core.markets import PAPER_COINS, PAPER_STOCKS
from streamer.wire.keys import Keys
from tests.support.daemon import MARKET_OF, Daemon, portfolio
from tests.support.processes import RedisServer

FIRST_DAY = date(2025, 2, 4)
SYMBOLS = {"crypto": PAPER_COINS, "stocks": PAPER_STOCKS[:8]}
WEEK = 7
HOURS_A_STEP = 6


class Sample(NamedTuple):
    """Taken after a day's closes."""

    memory_mb: float
    open_files: int
    threads: int
    intraday_entries: int
    redis_mb: float


# How far the last week's median may exceed that of days 7 to 9. A request
# can be under way when a sample is taken, and Redis keeps each day's weights.
ALLOWED_GROWTH = Sample(memory_mb=10, open_files=4, threads=2, intraday_entries=0, redis_mb=2)


def live_a_day(day, exchange, venues, daemon, redis):
    """From ten past midnight to the next, in steps, so that most data comes through the streams."""
    for hour in range(HOURS_A_STEP, 25, HOURS_A_STEP):
        daemon.wait_for(lambda: all(venue.subscribed for venue in venues), "the streams")
        minute = midnight(day) + 60 * hour + 10
        exchange.run_until(minute * MINUTE_MS)
    for market in SYMBOLS:
        stream, close = Keys(market).weights, calendar_for(market).last_closed(minute).close_ms
        daemon.wait_for(lambda s=stream, c=close: redis.client.xrange(s, c), f"{market} on {day}")


def measure(daemon, redis):
    process = psutil.Process(daemon.process.pid)
    family = [process, *process.children(recursive=True)]
    return Sample(
        sum(member.memory_info().rss for member in family) / 1e6,
        sum(member.num_fds() for member in family),
        sum(member.num_threads() for member in family),
        sum(redis.client.xlen(Keys(market).intraday) for market in SYMBOLS),
        redis.client.info("memory")["used_memory"] / 1e6,
    )


def soak(folder, days):
    crypto, stocks = (
        synthetic_tape(m, names, FIRST_DAY, 63, seed=5) for m, names in SYMBOLS.items()
    )
    venues = (Binance(crypto), Polygon(stocks))
    portfolios = {market: portfolio(venue, SYMBOLS[market]) for venue, market in MARKET_OF.items()}
    with (
        RedisServer(folder / "redis") as redis,
        Exchange(*venues, start_ms=(midnight(FIRST_DAY) + 10) * MINUTE_MS) as exchange,
        Daemon(folder, exchange, portfolios, redis.url) as daemon,
    ):
        for number in range(days):
            live_a_day(FIRST_DAY + timedelta(number), exchange, venues, daemon, redis)
            yield measure(daemon, redis)


def typical(samples):
    return Sample(*map(median, zip(*samples, strict=True)))


def show(label, values):
    print(f"{label:<12}", *(f"{value:>17.1f}" for value in values), flush=True)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak", description=__doc__)
    parser.add_argument("--days", type=int, default=60)
    days = max(parser.parse_args().days, 2 * WEEK)
    print(f"{'':<12}", *(f"{name:>17}" for name in Sample._fields))
    samples = []
    with tempfile.TemporaryDirectory() as folder:
        for day, sample in enumerate(soak(Path(folder), days), 1):
            samples.append(sample)
            if day in (1, days) or day % WEEK == 0:
                show(f"day {day}", sample)

    early, late = typical(samples[WEEK - 1 : WEEK + 2]), typical(samples[-WEEK:])
    growth = [after - before for before, after in zip(early, late, strict=True)]
    show("growth", growth)
    show("allowed", ALLOWED_GROWTH)
    if any(grown > allowed for grown, allowed in zip(growth, ALLOWED_GROWTH, strict=True)):
        sys.exit("Something grows after the first week.")
    print("Flat after the first week.")


if __name__ == "__main__":
    main()
