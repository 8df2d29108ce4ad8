"""A daemon's delivery without the daemon, between a real journal and a real Redis."""

import asyncio
from contextlib import asynccontextmanager, closing, suppress

import msgspec

from streamer.daemon.publishing.delivery import Delivery
from streamer.daemon.status import DaemonStatus, PortfolioStatus
from streamer.storage.journal import Journal
from streamer.support.tasks import together
from streamer.venues.status import FeedStatus
from streamer.wire.publisher import Publisher
from tests.support.published import weights_of


def payloads(*days):
    return [msgspec.json.encode(weights_of(day)) for day in days]


def close_ms(day):
    return int(weights_of(day).as_of.timestamp()) * 1000


class Deliverer(Delivery):
    """Of portfolio `crypto`."""

    def __init__(self, publisher, journal, instruments=None):
        self.journal = journal
        self.status = PortfolioStatus("crypto", ("A",), FeedStatus("venue"))
        self.daemon = DaemonStatus([], [self.status])
        super().__init__(publisher, journal, self.status, self.daemon, instruments)

    def decide(self, *days):
        for day, payload in zip(days, payloads(*days), strict=True):
            self.journal.add_decision(close_ms(day), payload)
        self.status.weights.extend(map(weights_of, days))
        self.status.outbox_depth += len(days)
        self.wake.set()

    async def look_now(self):
        """One round, as at a heartbeat."""
        self._heartbeat_at = float("-inf")
        await self.deliver()


@asynccontextmanager
async def deliverer(url, path, running=False, instruments=None):
    with closing(Journal(path)) as journal:
        async with Publisher(url) as publisher:
            delivery = Deliverer(publisher, journal, instruments)
            task = asyncio.create_task(together([delivery.run()] if running else []))
            try:
                yield delivery
            finally:
                task.cancel()
                with suppress(asyncio.CancelledError):
                    await task
