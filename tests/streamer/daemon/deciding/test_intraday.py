import asyncio
import json
from contextlib import closing
from datetime import date

import msgspec
import pytest

from replay.exchange.synthetic import synthetic_days
from streamer.core.bars import CLOSE
from streamer.core.engine import Engine, EngineSettings
from streamer.daemon.deciding.intraday import Intraday
from streamer.daemon.deciding.provisional import Provisional
from streamer.daemon.publishing.delivery import Delivery
from streamer.daemon.status import DaemonStatus, PortfolioStatus
from streamer.storage.journal import Journal
from streamer.venues.open_days import OpenDay, Trust
from streamer.venues.status import FeedStatus
from streamer.wire.compose import intraday_message
from streamer.wire.publisher import Publisher


@pytest.mark.parametrize("assets", [3, 31])
def test_each_sealed_minute_is_sent_once_and_late_data_amends_the_next(
    tmp_path, redis_server, assets
):
    symbols = tuple(f"S{number:02}" for number in range(assets))
    (bars,) = synthetic_days("stocks", symbols, date(2025, 3, 3), 1, seed=1)
    session, settings = bars.session, EngineSettings("stocks", symbols)
    day, engine = OpenDay(session, symbols), Engine(settings)
    status = PortfolioStatus("p", symbols, FeedStatus("venue"))

    async def follow(journal):
        async with Publisher(redis_server.url) as publisher:
            delivery = Delivery(publisher, journal, status, DaemonStatus([], [status]))
            intraday = Intraday(engine, delivery, Provisional(0, None, delivery, status), status)
            engine.open(session)
            for minutes in (20, 22):
                for column in range(assets):
                    day.take(
                        column,
                        bars.column(column),
                        session.start,
                        session.start + minutes,
                        Trust.SEALED,
                    )
                while await intraday.step(day):
                    pass
                bars.values[CLOSE, 5, 0] *= 1 + 0.01 * (minutes == 20)
            await delivery.deliver()

    with closing(Journal(tmp_path / "journal.sqlite")) as journal:
        asyncio.run(follow(journal))
    sent = [fields[b"json"] for _, fields in redis_server.client.xrange("lamv:{p}:intraday")]
    assert [json.loads(it)["minutes"] for it in sent] == list(range(1, 23))
    (fresh := Engine(settings)).open(session)
    fresh.push(bars.values[:, :22])
    assert sent[-1] == msgspec.json.encode(
        intraday_message("p", session, symbols, fresh.so_far(), fresh.last_prices)
    )
    assert (status.late_amended, status.sealed_until_ms) == (1, (session.start + 22) * 60_000)
