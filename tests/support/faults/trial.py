"""Does a schedule's faults to a real daemon, with its venues and a real Redis."""

import random
import time
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

from aiohttp import web

from replay.exchange.binance.archive import archive_reply
from replay.exchange.server import Exchange
from streamer.core.bars import DayBars
from streamer.core.calendars import MINUTE_MS, calendar_for
from streamer.storage.records import Records
from streamer.storage.store import BarStore, read_day, read_info
from tests.support.daemon import Daemon, portfolio
from tests.support.faults import frames
from tests.support.faults.broker import Broker
from tests.support.faults.markets import (
    FETCHED_DAYS,
    FIRST_DAY,
    HISTORY_DAYS,
    START,
    VENUES,
    cut_tape,
    managed,
    simulated,
    store_history,
)
from tests.support.faults.schedule import CONDITIONS, DEPARTURES
from tests.support.network import FaultyNetwork, reset, truncated
from tests.support.ports import reserved
from tests.support.preloaded import PYTHON
from tests.support.stores import replayed

_SPEED, _CREEP_SPEED, _CREEP_MINUTES = 43_200, 20, 4
_TAMPERED_LAMV = Path(__file__).with_name("tampered_lamv.py")
_MOST_REFUSED_IN_A_SECOND = 16  # twice as many as may be under way at once
_PATIENCE_SECONDS = 240  # many trials may share a core


def days_until(market, minute, earlier=0):
    """The days that a daemon started at START has to publish, and so many before them."""
    calendar = calendar_for(market)
    first = calendar.shift(calendar.at(START), -1 - earlier)
    return [it.day for it in calendar.between(first.day, calendar.last_closed(minute).day)]


@dataclass
class Outcome:
    """Of one venue's portfolio."""

    published: list[bytes]
    held_before: list[list[bytes]]  # the stream, before each time that Redis lost it
    announced: list[bytes]
    bars: list[DayBars]  # of the symbols that it had throughout
    changed_from: date  # the first day under other settings
    as_published: list[bytes] | None  # the store's replay, where a fault touched what it records


class Trial:
    """Each kind of fault is the method of that name."""

    def __init__(self, schedule, folder, repair=True):
        self.schedule, self.rng = schedule, random.Random(schedule.seed)
        self.network = FaultyNetwork()
        self.venues = {
            name: simulated(
                name, schedule.has("halt", venue=name), schedule.plan, schedule.late_seconds
            )
            for name in schedule.venues
        }
        start_ms = START * MINUTE_MS + 30_000
        self.exchange = Exchange(*self.venues.values(), start_ms=start_ms, network=self.network)
        self.portfolios = {VENUES[name].market: managed(name) for name in schedule.venues}
        self.redis = Broker(folder / "redis", tuple(self.portfolios), schedule.has("fail_over"))
        self._folder = folder
        tampering = (schedule.clock_error_seconds, 0 if repair else START + 10)
        self._command = [*PYTHON, _TAMPERED_LAMV, *map(str, tampering)]
        self._redis_back_at = None
        self._changed_from = {}
        self._log_at_start = 0
        self._expected = {}  # what must hold in the end, by its description

    def run(self):
        """Each venue's outcome. Raises AssertionError if the daemon dies or gets stuck."""
        with self.redis, self.exchange:
            self._prepare()
            with reserved(int(self.daemon.http_url.rpartition(":")[2])), self.daemon:
                self._suffer()
                self._recover()
                assert self.daemon.stop() == 0, "the daemon did not stop cleanly"
            log = self.daemon.log
            planted = log.count("ZeroDivisionError: planted")
            assert log.count("Traceback") == planted, "the log has a traceback"
            self.redis.collect_announcements()
            return {venue: self._outcome(venue) for venue in self.venues}

    def _prepare(self):
        schedule = self.schedule
        self.daemon = Daemon(
            self._folder,
            self.exchange,
            self.portfolios,
            self.redis.url,
            command=self._command,
            cold=False,
        )
        for venue in self.venues:
            # Through ccxt a bar's amount is an estimate, so a fetched day is not a stored one.
            afresh = schedule.has("kill_in_warm_up", venue=venue) and venue != "ccxt:okx"
            lacking = HISTORY_DAYS if afresh else FETCHED_DAYS
            store_history(venue, self._store(VENUES[venue].market).folder, lacking)
            if venue == "ccxt:okx":
                self._configure(venue, requests_per_minute=1e6)
            if schedule.has("rest_outage", venue=venue):
                self._configure(venue, repair_seconds=1)
        for fault in schedule.faults:
            if fault.kind in CONDITIONS:
                getattr(self, fault.kind)(fault)
        self.daemon.configure()

    def _configure(self, venue, **settings):
        table, _, member = venue.partition(":")
        self.daemon.configure(**{table: {member: settings} if member else settings})

    def _suffer(self):
        if not self.schedule.has("kill_in_warm_up"):
            self._wait_for_feeds(*self.venues)
        for fault in self.schedule.faults:
            if fault.kind in CONDITIONS:
                continue
            if fault.kind != "kill_in_warm_up":
                self._run_until(fault.minute)
                self._wait_for_feeds(fault.venue)
            getattr(self, fault.kind)(fault)
        self._run_until(self.schedule.end)

    def _recover(self):
        for market in (VENUES[venue].market for venue in self.venues):
            days = days_until(market, self.schedule.end)
            last = b'"day":"%s"' % str(days[-1]).encode()
            self._wait_for(
                lambda m=market, day=last: any(day in it for it in self.redis.server.weights(m)),
                f"the last day of {market}",
            )
            self._wait_until_whole(market, days)
        for what, holds in self._expected.items():
            self._wait_for(holds, what)

    def _outcome(self, venue):
        market, schedule = VENUES[venue].market, self.schedule
        store, symbols = self._store(market), self.portfolios[market]["symbols"]
        kept = tuple(symbol for symbol in VENUES[venue].symbols if symbol in symbols)
        days = days_until(market, schedule.end, FETCHED_DAYS)
        as_published = None
        if schedule.has(*DEPARTURES, "lose_journal", "halt", venue=venue):
            as_published = replayed(self.daemon, market, "--as-published", configured=False)[0]
        return Outcome(
            self.redis.server.weights(market),
            self.redis.held_before[market],
            self.redis.announced[market],
            [read_day(store.path(day)).select(kept) for day in days],
            self._changed_from.get(venue, date.max),
            as_published,
        )

    def _store(self, name):
        return BarStore(self.daemon.state_dir / "bars" / name)

    def _run_until(self, minute):
        if self._redis_back_at is not None and self._redis_back_at <= minute:
            self.exchange.run_until(self._redis_back_at * MINUTE_MS, _SPEED)
            self._redis_back_at = None
            self.redis.start()
        self.exchange.run_until(minute * MINUTE_MS, _SPEED)

    def _wait_for(self, condition, what):
        """It pauses, since asking costs as much time as the daemon's work."""
        self.daemon.wait_for(lambda: condition() or time.sleep(0.05), what, _PATIENCE_SECONDS)

    def _wait_for_log(self, text):
        self._wait_for(lambda: text in self.daemon.log[self._log_at_start :], repr(text))

    def _wait_for_feeds(self, *names):
        """Meanwhile the clock creeps: the daemon joins a moving market, but misses no fault."""
        self.exchange.run(_CREEP_SPEED, self.exchange.now_ms + _CREEP_MINUTES * MINUTE_MS)
        for name in names:
            self._wait_for_log(f"{VENUES[name].market} is warmed up")
            if VENUES[name].stream:
                venue = self.venues[name]
                self._wait_for(lambda v=venue: self.network.carries(v), f"{name}'s stream")

    def _wait_for_decision(self, market, day):
        records = Records(self._store(market).folder)
        self._wait_for(lambda: day in records.days(), f"the decision of {market} on {day}")

    def _wait_until_whole(self, market, days):
        store, symbols = self._store(market), self.portfolios[market]["symbols"]
        for day in days:
            self._wait_for(
                lambda d=day: all(it.symbol not in symbols for it in read_info(store.path(d)).gaps),
                f"the holes of {market} on {day} to heal",
            )

    def _settle(self, venue, close):
        """Let the day with this close settle, and give its date."""
        served = VENUES[venue]
        self.exchange.run_until((close + served.settling_minutes) * MINUTE_MS, _SPEED)
        return calendar_for(served.market).at(close - 1).day

    def _kill(self, fault, meanwhile=None):
        self.daemon.kill()
        if meanwhile:
            meanwhile()
        self._run_until(fault.minute + fault.lasts)
        self._log_at_start = len(self.daemon.log)
        self.daemon.start()
        self._wait_for_feeds(*self.venues)

    # What is there from the start.

    def halt(self, fault):
        """It is on the venue's tape."""

    def cut_archive(self, fault):
        day = FIRST_DAY - timedelta(self.rng.randint(1, FETCHED_DAYS))
        cut = cut_tape(fault.venue, day, self.rng.randint(1, 1439))

        async def answer(request, handler):
            return archive_reply(cut, request, self.exchange.now_ms)

        rule = self.network.intercept(f"^/data/spot/daily/.*{day}", answer)
        self._expected["the cut file to be asked for"] = lambda: rule.used

    def mistyped_neighbour(self, fault):
        first, second, _ = VENUES[fault.venue].symbols
        self.portfolios["mistyped"] = portfolio(fault.venue, (first, f"Q{second}"))
        self._expected["the typo to be named"] = lambda: "mistyped cannot start" in self.daemon.log

    def crashing_neighbour(self, fault):
        plain = {"strategy": "equal_weight", "paper_model": False}
        self.portfolios["crashing"] = portfolio(fault.venue, VENUES[fault.venue].symbols, **plain)
        store_history(fault.venue, self._store("crashing").folder)
        self._expected["the crash"] = lambda: "crashing met an unexpected error" in self.daemon.log

    # Streams.

    def drop(self, fault):
        if fault.venue == "binance" and self.rng.random() < 0.3:
            self.exchange.call(self.venues["binance"].announce_shutdown)
        else:
            self.network.drop(self.venues[fault.venue])

    def stall(self, fault):
        self.network.stall(self.venues[fault.venue])

    def refuse(self, fault):
        self.network.fail(VENUES[fault.venue].stream, 503, times=self.rng.randint(1, 2))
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

    # REST. Each comes with a gap in the stream, so that REST is needed.

    def lag(self, fault):
        """From now on, one symbol's candles are some minutes behind the clock."""
        symbol = self.rng.choice(VENUES[fault.venue].symbols)
        self.venues[fault.venue].lag_ms[symbol] = self.rng.randint(1, 7 * MINUTE_MS)

    def empty_pages(self, fault):
        empty = {"code": "0", "msg": "", "data": []}
        self.network.fail(VENUES[fault.venue].bars, 200, self.rng.randint(1, 6), empty)

    def rest_errors(self, fault):
        for _ in range(self.rng.randint(2, 4)):
            if answer := self.rng.choice((reset, truncated, None)):
                self.network.intercept(self._endpoint(fault), answer, times=1)
            else:
                self.network.fail(self._endpoint(fault), self.rng.choice((500, 502, 503)), times=1)
        if fault.venue == "polygon":
            self.network.fail(VENUES["polygon"].bars, 200, 1, {"status": "OK", "results": None})
        self.drop(fault)

    def rate_limit(self, fault):
        status = self.rng.choice((429, 418)) if fault.venue == "binance" else 429
        self.network.fail(self._endpoint(fault), status, self.rng.randint(1, 2), retry_after=1)
        self.drop(fault)

    def retry_after_0(self, fault):
        """For a second from the first request on. A client that does not wait sends hundreds."""
        refused = []

        async def answer(request, handler):
            if refused and time.monotonic() > refused[0] + 1:
                rule.times = 0
                return await handler(request)
            refused.append(time.monotonic())
            return web.json_response({}, status=429, headers={"Retry-After": "0"})

        rule = self.network.intercept(self._endpoint(fault), answer)
        self._expected["a wait after each 429"] = lambda: len(refused) <= _MOST_REFUSED_IN_A_SECOND
        self.drop(fault)

    def rest_outage(self, fault):
        """No bars of one symbol, or of any, until each close in its span has been decided."""
        served, calendar = VENUES[fault.venue], calendar_for(fault.market)
        coin_or_stock = self.rng.choice(served.symbols).partition("/")[0]
        pattern = served.bars + self.rng.choice(("", f".*{coin_or_stock}"))
        rule = self.network.fail(pattern, self.rng.choice((500, 503)))
        self.drop(fault)
        session = calendar.at(fault.minute)
        while session.end + served.settling_minutes <= fault.minute + fault.lasts:
            self._wait_for_decision(fault.market, self._settle(fault.venue, session.end))
            session = calendar.shift(session, 1)

        def lift():
            rule.times = 0

        if self.rng.random() < 0.3:
            self._kill(fault, lift)
        else:
            self._run_until(fault.minute + fault.lasts)
            lift()

    def _endpoint(self, fault):
        served = VENUES[fault.venue]
        return self.rng.choice((served.clock, served.bars, served.bars))

    # Redis.

    def stop_redis(self, fault, keep=True):
        self.redis.stop(keep)
        self._redis_back_at = fault.minute + fault.lasts

    def wipe_redis(self, fault):
        self.redis.note_streams()
        if self.rng.random() < 0.5:
            self.redis.server.client.flushall()
        else:
            self.stop_redis(fault, keep=False)

    def fail_over(self, fault):
        self.redis.fail_over(in_step=self.rng.random() < 0.6)

    # The process.

    def kill_in_warm_up(self, fault):
        """Once a part of the window is stored, after a download that was cut short."""
        history = "^/data/" if fault.venue == "binance" else VENUES[fault.venue].bars
        self.network.intercept(history, truncated, times=1)
        store = self._store(fault.market)
        days = self.rng.randint(61, 62) if fault.venue == "ccxt:okx" else self.rng.randint(1, 55)
        self.daemon.wait_for(lambda: len(store.days()) >= days, "the warm-up", _PATIENCE_SECONDS)
        self._kill(fault)

    def kill_mid_day(self, fault):
        self._kill(fault)

    def kill_at_close(self, fault):
        """As the day ends, or once its bars are stored and its fit is under way."""
        if self.rng.random() < 0.7:
            path = self._store(fault.market).path(self._settle(fault.venue, fault.minute))
            self.daemon.wait_for(path.exists, "the day's file", _PATIENCE_SECONDS)
        time.sleep(self.rng.uniform(0, 0.05))
        self._kill(fault)

    def kill_before_publishing(self, fault):
        """Redis is stopped, which holds the decision in the outbox."""
        self.stop_redis(fault)
        self._wait_for_log(f"{fault.market} decided {self._settle(fault.venue, fault.minute)}")
        self._kill(fault)

    def lose_journal(self, fault):
        def lose():
            damaged = self.rng.random() < 0.5
            for part in (self.daemon.state_dir / "journal").glob(f"{fault.market}.*"):
                part.write_bytes(b"not a database" * 100) if damaged else part.unlink()

        self._kill(fault, lose)

    def change_settings(self, fault):
        served = VENUES[fault.venue]
        changes = [
            {"follow": "min_variance"},
            {"holding_days": 1, "target_volatility": 0.1},
            {"risk_aversion": 25.0, "max_weight": 0.4},
            {"window": 61},
            {"strategy": "enhanced_lamv"},
            {"symbols": list(served.symbols[::2])},
        ]
        if fault.venue != "ccxt:okx":  # there, a new symbol's window is hundreds of pages
            changes.append({"symbols": list(served.listed)})

        def change():
            decided = Records(self._store(fault.market).folder).days()
            self._changed_from[fault.venue] = decided[-1] + timedelta(1)
            for settings in self.rng.sample(changes, 2):
                self.portfolios[fault.market] |= settings
            self.daemon.configure()

        self._kill(fault, change)

    def delist(self, fault):
        """The venue forgets the symbol that halted, and the daemon starts without it."""
        self._wait_for_decision(fault.market, self._settle(fault.venue, fault.minute))
        self._wait_until_whole(fault.market, days_until(fault.market, fault.minute))
        symbol = VENUES[fault.venue].symbols[0]
        if fault.venue == "binance":
            unknown = {"code": -1121, "msg": "Invalid symbol."}
            self.network.fail(f"^/api/.*{symbol}", 400, body=unknown)
        else:
            self.venues[fault.venue].delisted.add(symbol)
        self._kill(fault)
