"""A real daemon, its venues and a real Redis, with the controls that a fault needs."""

import random
import time
from pathlib import Path

from replay.exchange.server import Exchange
from streamer.core.calendars import MINUTE_MS, calendar_for
from streamer.storage.records import Records
from streamer.storage.store import BarStore, read_info
from tests.support.daemon import Daemon
from tests.support.faults.broker import Broker
from tests.support.faults.markets import (
    FETCHED_DAYS,
    HISTORY_DAYS,
    START,
    VENUES,
    managed,
    simulated,
    store_history,
)
from tests.support.network import FaultyNetwork
from tests.support.preloaded import PYTHON

_SPEED, _CREEP_SPEED, _CREEP_MINUTES = 43_200, 20, 4
_TAMPERED_LAMV = Path(__file__).with_name("tampered_lamv.py")
_PATIENCE_SECONDS = 240  # many trials may share a core


class Stage:
    def __init__(self, schedule, folder, repair=True):
        self.schedule, self.rng = schedule, random.Random(schedule.seed)
        self.network = FaultyNetwork()
        self.dividends = []  # those that the venues list
        self.venues = {
            name: simulated(
                name,
                schedule.has("halt", venue=name),
                schedule.plan,
                schedule.late_seconds,
                self.dividends,
            )
            for name in schedule.venues
        }
        start_ms = START * MINUTE_MS + 30_000
        self.exchange = Exchange(*self.venues.values(), start_ms=start_ms, network=self.network)
        self.portfolios = {VENUES[name].market: managed(name) for name in schedule.venues}
        self.redis = Broker(folder / "redis", tuple(self.portfolios), schedule.has("fail_over"))
        self._folder, self.repairs = folder, repair
        tampering = (schedule.clock_error_seconds, 0 if repair else START + 10)
        self._command = [*PYTHON, _TAMPERED_LAMV, *map(str, tampering)]
        self.redis_back_at = None
        self.changed_from = {}
        self._log_at_start = 0
        self.expected = {}  # what must hold in the end, by its description

    def prepare(self):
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
            store_history(venue, self.store(VENUES[venue].market).folder, lacking)
            if venue == "ccxt:okx":
                self._configure(venue, requests_per_minute=1e6)
            if schedule.has("rest_outage", venue=venue) or not self.repairs:
                self._configure(venue, repair_seconds=1)

    def _configure(self, venue, **settings):
        table, _, member = venue.partition(":")
        self.daemon.configure(**{table: {member: settings} if member else settings})

    def store(self, name):
        return BarStore(self.daemon.state_dir / "bars" / name)

    def run_until(self, minute):
        if self.redis_back_at is not None and self.redis_back_at <= minute:
            self.exchange.run_until(self.redis_back_at * MINUTE_MS, _SPEED)
            self.redis_back_at = None
            self.redis.start()
        self.exchange.run_until(minute * MINUTE_MS, _SPEED)

    def wait_for(self, condition, what, pause=0.05):
        """It pauses, since asking costs as much time as the daemon's work."""
        return self.daemon.wait_for(
            lambda: condition() or time.sleep(pause), what, _PATIENCE_SECONDS
        )

    def wait_for_log(self, text):
        self.wait_for(lambda: text in self.daemon.log[self._log_at_start :], repr(text))

    def wait_for_feeds(self, *names):
        """Meanwhile the clock creeps: the daemon joins a moving market, but misses no fault."""
        self.exchange.run(_CREEP_SPEED, self.exchange.now_ms + _CREEP_MINUTES * MINUTE_MS)
        for name in names:
            self.wait_for_log(f"{VENUES[name].market} is warmed up")
            if VENUES[name].stream:
                venue = self.venues[name]
                self.wait_for(lambda v=venue: self.network.carries(v), f"{name}'s stream")

    def wait_for_decision(self, market, day):
        records = Records(self.store(market).folder)
        self.wait_for(lambda: day in records.days(), f"the decision of {market} on {day}")

    def wait_until_whole(self, market, days):
        store, symbols = self.store(market), self.portfolios[market]["symbols"]
        for day in days:
            self.wait_for(
                lambda d=day: all(it.symbol not in symbols for it in read_info(store.path(d)).gaps),
                f"the holes of {market} on {day} to heal",
            )

    def settle(self, venue, close):
        """Let the day with this close settle, and give its date."""
        served = VENUES[venue]
        self.exchange.run_until((close + served.settling_minutes) * MINUTE_MS, _SPEED)
        return calendar_for(served.market).at(close - 1).day

    def kill(self, fault, meanwhile=None):
        self.daemon.kill()
        if meanwhile:
            meanwhile()
        self.run_until(fault.minute + fault.lasts)
        self._log_at_start = len(self.daemon.log)
        self.daemon.start()
        self.wait_for_feeds(*self.venues)
