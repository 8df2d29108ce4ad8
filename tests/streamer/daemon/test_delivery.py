"""Delivery in this process, between a real journal and a real Redis."""

import asyncio
import json
from contextlib import asynccontextmanager, closing, suppress

import pytest

from streamer.daemon.delivery import Delivery
from streamer.daemon.status import DaemonStatus, PortfolioStatus
from streamer.storage.journal import Journal
from streamer.support.tasks import together
from streamer.venues.status import FeedStatus
from streamer.wire.keys import Keys
from streamer.wire.publisher import Publisher
from tests.support.live import eventually

KEYS = Keys("p")


@asynccontextmanager
async def delivering(url, path):
    """A running delivery, with its `journal`, `status` and `daemon` as attributes."""
    status = PortfolioStatus("p", ("A",), FeedStatus("venue"))
    daemon = DaemonStatus([], [status])
    with closing(Journal(path)) as journal:
        async with Publisher(url) as publisher:
            delivery = Delivery(publisher, journal, status, daemon)
            delivery.journal, delivery.status, delivery.daemon = journal, status, daemon
            task = asyncio.create_task(together([delivery.run()]))
            try:
                yield delivery
            finally:
                task.cancel()
                with suppress(asyncio.CancelledError):
                    await task


@pytest.mark.parametrize("topic", ["intraday", "provisional"])
@pytest.mark.parametrize(("size", "offered", "kept"), [(10, 1500, 1440), (3 << 19, 50, 42)])
def test_a_backlog_is_bounded_by_count_and_by_bytes(
    tmp_path, redis_server, topic, size, offered, kept
):
    client = redis_server.client

    async def main():
        async with delivering(redis_server.url, tmp_path / "j") as delivery:
            for n in range(1, offered + 1):
                getattr(delivery, f"offer_{topic}")(n, b"%d" % n + b" " * size)
            assert delivery.status.intraday_dropped == offered - kept
            last = b"%d " % offered
            await eventually(lambda: client.getrange(KEYS.latest(topic), 0, len(last) - 1) == last)

    asyncio.run(main())
    assert client.xlen(KEYS.stream(topic)) == kept
    assert (
        json.loads(client.xrange(KEYS.stream(topic), count=1)[0][1][b"json"]) == offered - kept + 1
    )
    assert not client.exists(KEYS.weights)
