"""Does a schedule's faults to a real daemon, with both venues and a real Redis."""

import random
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import redis

from replay.exchange.binance.venue import Binance
from replay.exchange.polygon.venue import Polygon
from replay.exchange.server import Exchange
from replay.exchange.tape import synthetic_tape
from streamer.core.bars import DayBars
from streamer.core.calendars import MINUTE_MS, calendar_for
from streamer.storage.store import BarStore, read_day
from tests.support.daemon import MARKET_OF, Daemon, portfolio
from tests.support.faults import frames
from tests.support.faults.schedule import FIRST_DAY, START
from tests.support.network import FaultyNetwork, reset, truncated
from tests.support.processes import RedisServer

SYMBOLS = {"crypto": ("BNBUSDT", "BTCUSDT", "ETHUSDT"), "stocks": ("AAPL", "AMZN", "MSFT")}
# Each portfolio is named after its market.
PORTFOLIOS = {market: portfolio(venue, SYMBOLS[market]) for venue, market in MARKET_OF.items()}

_SPEED, _CREEP_SPEED, _CREEP_MINUTES = 43_200, 20, 4
_TAMPERED_LAMV = Path(__file__).with_name("tampered_lamv.py")
_STREAM = {"binance": "^/stream", "polygon": "^/stocks$"}
_CLOCK = {"binance": "^/api/v3/time", "polygon": "^/v1/marketstatus/"}
_BARS = {"binance": "^/api/v3/klines", "polygon": "^/v2/aggs/"}
_HISTORY = {"binance": "^/data/", "polygon": _BARS["polygon"]}
# After a close: `settle_seconds`, a delayed plan's lag, and a later trade to show the time.
_SETTLING_MINUTES = {"binance": 3, "polygon": 33}


@cache
def tape(market):
    return synthetic_tape(market, SYMBOLS[market], FIRST_DAY, history_days=63, seed=3)


def days_until(market, minute):
    """The days that a daemon started at START has to publish."""
    calendar = calendar_for(market)
    first, last = (calendar.shift(calendar.at(moment), -1) for moment in (START, minute))
    return [session.day for session in calendar.between(first.day, last.day)]


@dataclass
class Outcome:
    """Of one portfolio."""

    published: list[bytes]
    before_wipes: list[list[bytes]]
    announced: list[bytes]  # on the channel, while anyone could listen
    bars: list[DayBars]


class Trial:
    """Each kind of fault is the method of that name."""

    def __init__(self, schedule, folder, repair=True):
        self.schedule, self.rng = schedule, random.Random(schedule.seed)
        self.network = FaultyNetwork()
        self.venues = {
            "binance": Binance(tape("crypto")),
            "polygon": Polygon(tape("stocks"), schedule.plan, late_seconds=schedule.late_seconds),
        }
        start_ms = START * MINUTE_MS + 30_000
        self.exchange = Exchange(*self.venues.values(), start_ms=start_ms, network=self.network)
        self.redis = RedisServer(folder / "redis")
        self._folder = folder
        tampering = (schedule.clock_error_seconds, 0 if repair else START + 10)
        self._command = [sys.executable, "-P", _TAMPERED_LAMV, *map(str, tampering)]
        self._redis_back_at = None
        self._before_wipes = {market: [] for market in SYMBOLS}
        self._announced = {market: [] for market in SYMBOLS}

    def run(self):
        """Each portfolio's outcome. Raises AssertionError if the daemon dies or gets stuck."""
        with self.redis, self.exchange:
            self._listen()
            self.daemon = Daemon(
                self._folder, self.exchange, PORTFOLIOS, self.redis.url, command=self._command
            )
            if self.schedule.faults and not self.schedule.kills_in_warm_up:
                self._store_history()
            with self.daemon:
                self._suffer()
                assert self.daemon.stop() == 0, "the daemon did not stop cleanly"
            assert "Traceback" not in self.daemon.log, "the log has a traceback"
            self._collect_announcements()
            return {market: self._outcome(market) for market in SYMBOLS}

    def _store_history(self):
        """All but the last three days, as after a download. It saves time."""
        for market in SYMBOLS:
            for day in tape(market).between(0, START)[:-4]:
                bars = DayBars(day.session, day.symbols, day.values)
                self._store(market).write(bars, market)

    def _suffer(self):
        if not self.schedule.kills_in_warm_up:
            self._wait_for_streams(*self.venues)
        for fault in self.schedule.faults:
            if fault.kind != "kill_in_warm_up":
                self._run_until(fault.minute)
                self._wait_for_streams(fault.venue)
            getattr(self, fault.kind)(fault)
        self._run_until(self.schedule.end)
        for market in SYMBOLS:
            last = str(days_until(market, self.schedule.end)[-1]).encode()
            self.daemon.wait_for(
                lambda m=market, day=last: any(
                    b'"day":"%s"' % day in w for w in self.redis.weights(m)
                ),
                f"the last day of {market}",
            )

    def _outcome(self, market):
        days = days_until(market, self.schedule.end)
        bars = [read_day(self._store(market).path(day)) for day in days]
        published = self.redis.weights(market)
        return Outcome(published, self._before_wipes[market], self._announced[market], bars)

    def _run_until(self, minute):
        if self._redis_back_at is not None and self._redis_back_at <= minute:
            self.exchange.run_until(self._redis_back_at * MINUTE_MS, _SPEED)
            self._start_redis()
        self.exchange.run_until(minute * MINUTE_MS, _SPEED)

    def _wait_for_streams(self, *names):
        """Meanwhile the clock creeps: the daemon joins a moving market, but misses no fault."""
        self.exchange.run(_CREEP_SPEED, self.exchange.now_ms + _CREEP_MINUTES * MINUTE_MS)
        for name in names:
            venue = self.venues[name]
            self.daemon.wait_for(lambda v=venue: self.network.carries(v), f"{name}'s stream")

    def drop(self, fault):
        if fault.venue == "binance" and self.rng.random() < 0.3:
            self.exchange.call(self.venues["binance"].announce_shutdown)
        else:
            self.network.drop(self.venues[fault.venue])

    def stall(self, fault):
        self.network.stall(self.venues[fault.venue])

    def refuse(self, fault):
        self.network.fail(_STREAM[fault.venue], 503, times=self.rng.randint(1, 2))
        self.drop(fault)

    def duplicate(self, fault):
        self._spoil(fault, frames.duplicate)

    def delay(self, fault):
        self._spoil(fault, frames.delay)

    def garble(self, fault):
        self._spoil(fault, frames.garble)

    def _spoil(self, fault, maker):
        spoil = maker(random.Random(self.rng.random()))
        earlier = self.network.tamper.get(fault.venue, list)
        end_ms = (fault.minute + fault.lasts) * MINUTE_MS
        self.network.tamper[fault.venue] = lambda step: spoil(
            earlier(step), self.exchange.now_ms < end_ms
        )

    def rest_errors(self, fault):
        """With a gap, so that REST is needed."""
        for _ in range(self.rng.randint(2, 4)):
            if answer := self.rng.choice((reset, truncated, None)):
                self.network.intercept(self._endpoint(fault), answer, times=1)
            else:
                self.network.fail(self._endpoint(fault), self.rng.choice((500, 502, 503)), times=1)
        if fault.venue == "polygon":
            self.network.fail(_BARS["polygon"], 200, 1, {"status": "OK", "results": None})
        self.drop(fault)

    def rate_limit(self, fault):
        status = self.rng.choice((429, 418)) if fault.venue == "binance" else 429
        self.network.fail(self._endpoint(fault), status, self.rng.randint(1, 2), retry_after=1)
        self.drop(fault)

    def _endpoint(self, fault):
        return self.rng.choice((_CLOCK, _BARS, _BARS))[fault.venue]

    def stop_redis(self, fault):
        self._stop_redis(fault, keep=True)

    def wipe_redis(self, fault):
        self._start_redis()
        for market, earlier in self._before_wipes.items():
            earlier.append(self.redis.weights(market))
        if self.rng.random() < 0.5:
            self.redis.client.flushall()
        else:
            self._stop_redis(fault, keep=False)

    def _stop_redis(self, fault, keep):
        if self._redis_back_at is None:
            self._collect_announcements()
            self.redis.stop(keep)
        self._redis_back_at = fault.minute + fault.lasts

    def _start_redis(self):
        if self._redis_back_at is not None:
            self._redis_back_at = None
            self.redis.start()
            self._listen()

    def _listen(self):
        self._channels = self.redis.client.pubsub()
        self._channels.psubscribe("lamv:*:weights")

    def _collect_announcements(self):
        with suppress(redis.ConnectionError), self._channels as channels:
            while message := channels.get_message(timeout=0.01):
                for market, announced in self._announced.items():
                    if message["type"] == "pmessage" and market.encode() in message["channel"]:
                        announced.append(message["data"])

    def kill_in_warm_up(self, fault):
        """Once a part of the window is stored, after a download that was cut short."""
        self.network.intercept(_HISTORY[fault.venue], truncated, times=1)
        store, days = self._store(fault.market), self.rng.randint(1, 55)
        self.daemon.wait_for(lambda: len(store.days()) >= days, "the warm-up")
        self._kill(fault)

    def kill_mid_day(self, fault):
        self._kill(fault)

    def kill_at_close(self, fault):
        """As the day ends, or once its bars are stored and its fit is under way."""
        if self.rng.random() < 0.7:
            path = self._store(fault.market).path(self._settle(fault))
            self.daemon.wait_for(path.exists, "the day's file")
        time.sleep(self.rng.uniform(0, 0.05))
        self._kill(fault)

    def kill_before_publishing(self, fault):
        """Redis is stopped, which holds the decision in the outbox."""
        self.stop_redis(fault)
        self.daemon.wait_for_log(f"{fault.market} decided {self._settle(fault)}")
        self._kill(fault)

    def _store(self, market):
        return BarStore(self.daemon.state_dir / "bars" / market)

    def _settle(self, fault):
        """Let the day that closes now settle, and give its date."""
        self.exchange.run_until((fault.minute + _SETTLING_MINUTES[fault.venue]) * MINUTE_MS, _SPEED)
        return calendar_for(fault.market).at(fault.minute - 1).day

    def _kill(self, fault):
        self.daemon.kill()
        self._run_until(fault.minute + fault.lasts)
        self.daemon.start()
        self._wait_for_streams(*self.venues)
