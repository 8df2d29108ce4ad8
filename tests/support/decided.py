"""A daemon's decider, ledger and store, which are given whole days and open no socket."""

import asyncio
from contextlib import closing

import msgspec

from streamer.core.calendars import calendar_for
from streamer.daemon.deciding.decider import Decider
from streamer.daemon.deciding.ledger import Ledger
from streamer.daemon.profit.accounts import TrackedAccounts
from streamer.daemon.status import DaemonStatus, PortfolioStatus
from streamer.daemon.web.views import reasons_not_ready
from streamer.settings.portfolio import portfolio_settings
from streamer.storage.journal import Journal
from streamer.storage.records import Records
from streamer.storage.store import BarStore
from streamer.venues.status import FeedStatus
from streamer.venues.table import DEFAULT_VENUE
from streamer.wire.messages import WeightsMessage
from tests.support.cli import call_lamv
from tests.support.markets import SYMBOLS, WINDOW

FIRST = WINDOW + 1  # the first day that is decided
QUICK = {"window": WINDOW, "paper_model": False, "follow": "equal_weight"}


class Start:
    """One start, warmed up on the days before `day`. `redis` maps a close to what Redis has."""

    def __init__(self, folder, market, day=FIRST, redis=None, **settings):
        usual = QUICK | {"venue": DEFAULT_VENUE[market.market], "symbols": SYMBOLS}
        self.settings, self._market, self._day = portfolio_settings(usual | settings), market, day
        self.store = BarStore(folder / "bars" / "p")
        self.records, self.journal = (
            Records(self.store.folder),
            Journal(folder / "journal/p.sqlite"),
        )
        self.status = PortfolioStatus("p", self.settings.symbols, FeedStatus("venue"))
        self.redis = {} if redis is None else redis

        async def in_redis(close_ms):
            return self.redis.get(close_ms)

        async def no_revisions(closed):
            return {}

        calendar = calendar_for(market.market)
        self.ledger = Ledger(calendar, self.records, self.journal, self.status, in_redis, list)
        self.decider = Decider(self.settings, self.store, self.ledger, self.status, no_revisions)
        if self.store.origin() is None:
            self.store.write_origin(market.date(day), WINDOW)
        for earlier in range(day - FIRST, day):
            self.decider.remember(self._closed(earlier))

    def _closed(self, day):
        bars = self._market.days[day].select(self.settings.sources)
        if not self.store.path(bars.session.day).exists():
            self.store.write(bars, self._market.market)
        return self.decider.engine.run_day(bars)

    def decide(self, days=1):
        for _ in range(days):
            asyncio.run(self.decider.decide(self._closed(self._day)))
            self._day += 1
        return self

    def payloads(self):
        return [self.records.read(day)[1] for day in self.records.days()]

    def messages(self):
        return [msgspec.json.decode(payload, type=WeightsMessage) for payload in self.payloads()]

    def reasons_not_ready(self):
        """As if the feed were live and Redis had every day."""
        self.status.state, self.status.outbox_depth, self.status.feed.connected = "live", 0, True
        return reasons_not_ready(DaemonStatus([], [self.status], redis_connected=True))

    def statement(self):
        accounts = TrackedAccounts(self.settings, self.store, self.decider.first_day())
        while not accounts.step(self.decider.last.day, self.decider.engine.actions):
            pass
        return accounts.statement()

    def replay(self, out, *flags):
        """The messages of a replay of the store, and what it printed, on one line."""
        done = call_lamv("replay", self.store.folder, "--jobs", 1, "--out", out, *flags)
        assert done.returncode == 0, done.stderr
        return (out / "weights.jsonl").read_bytes().splitlines(), " ".join(done.stdout.split())

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with closing(self.journal):
            self.decider.close()
