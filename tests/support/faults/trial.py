"""Does a schedule's faults to a real daemon, and collects what it published."""

from dataclasses import dataclass
from datetime import date

from streamer.core.bars import DayBars
from streamer.storage.store import read_day
from tests.support.faults import kinds
from tests.support.faults.markets import (
    FETCHED_DAYS,
    VENUES,
    days_until,
)
from tests.support.faults.schedule import CONDITIONS, DEPARTURES
from tests.support.faults.stage import Stage
from tests.support.ports import reserved
from tests.support.stores import replayed


@dataclass
class Outcome:
    """Of one venue's portfolio."""

    published: list[bytes]
    held_before: list[list[bytes]]  # the stream, before each time that Redis lost it
    announced: list[bytes]
    bars: list[DayBars]  # of the symbols that it had throughout
    changed_from: date  # the first day under other settings
    as_published: list[bytes] | None  # the store's replay, where a fault touched what it records


class Trial(Stage):
    def run(self):
        """Each venue's outcome. Raises AssertionError if the daemon dies or gets stuck."""
        with self.redis, self.exchange:
            self.prepare()
            for fault in self.schedule.faults:
                if fault.kind in CONDITIONS:
                    getattr(kinds, fault.kind)(self, fault)
            self.daemon.configure()
            with reserved(int(self.daemon.http_url.rpartition(":")[2])), self.daemon:
                self._suffer()
                self._recover()
                assert self.daemon.stop() == 0, "the daemon did not stop cleanly"
            log = self.daemon.log
            planted = log.count("ZeroDivisionError: planted")
            assert log.count("Traceback") == planted, "the log has a traceback"
            self.redis.collect_announcements()
            return {venue: self._outcome(venue) for venue in self.venues}

    def _suffer(self):
        if not self.schedule.has("kill_in_warm_up"):
            self.wait_for_feeds(*self.venues)
        for fault in self.schedule.faults:
            if fault.kind in CONDITIONS:
                continue
            if fault.kind != "kill_in_warm_up":
                self.run_until(fault.minute)
                self.wait_for_feeds(fault.venue)
            getattr(kinds, fault.kind)(self, fault)
        self.run_until(self.schedule.end)

    def _recover(self):
        for market in (VENUES[venue].market for venue in self.venues):
            days = days_until(market, self.schedule.end)
            last = b'"day":"%s"' % str(days[-1]).encode()
            self.wait_for(
                lambda m=market, day=last: any(day in it for it in self.redis.server.weights(m)),
                f"the last day of {market}",
            )
            if self.repairs:
                self.wait_until_whole(market, days)
        for what, holds in self.expected.items():
            self.wait_for(holds, what)

    def _outcome(self, venue):
        market, schedule = VENUES[venue].market, self.schedule
        store, symbols = self.store(market), self.portfolios[market]["symbols"]
        kept = tuple(symbol for symbol in VENUES[venue].symbols if symbol in symbols)
        days = days_until(market, schedule.end, FETCHED_DAYS)
        as_published = None
        if schedule.has(*DEPARTURES, "lose_journal", "halt", "empty_day", "cancel", venue=venue):
            as_published = replayed(self.daemon, market, "--as-published", configured=False)[0]
        return Outcome(
            self.redis.server.weights(market),
            self.redis.held_before[market],
            self.redis.announced[market],
            [read_day(store.path(day)).select(kept) for day in days],
            self.changed_from.get(venue, date.max),
            as_published,
        )
