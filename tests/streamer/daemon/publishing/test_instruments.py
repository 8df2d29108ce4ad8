import asyncio
import json
from datetime import date

import msgspec

from replay.exchange.binance.venue import Binance
from replay.exchange.polygon.venue import Polygon
from streamer.daemon.collecting import actions_refresh
from streamer.daemon.publishing.instruments import Instruments
from streamer.storage.store import BarStore
from streamer.support.problems import Problems
from streamer.support.tasks import together
from streamer.wire.keys import Keys
from streamer.wire.messages import MessageWarning
from streamer.wire.publisher import WRITER_RIGHTS
from tests.support.delivery import deliverer
from tests.support.live import at, coins, eventually, followed_feed, served, settings_for, stocks
from tests.support.published import weights_of

KEYS = Keys("crypto")
HEADER = "ticker,execution_date,split_from,split_to\n"


def instruments_of(folder, problems=None, venue="binance", symbols=("BTCUSDT", "ETHUSDT"), **table):
    portfolios = {"p": {"venue": venue, "symbols": list(symbols), **table}}
    settings = settings_for(None, portfolios=portfolios).portfolios["p"]
    return Instruments(settings, folder, Problems() if problems is None else problems)


def splitting(payload):
    return {symbol for symbol, entry in json.loads(payload).items() if entry["split"]}


def test_a_split_counts_for_the_next_session_only_and_the_users_list_wins(tmp_path, polygon_key):
    venues = ["A,2025-03-10,1,4", "B,2025-03-07,1,2", "C,2025-03-11,1,2", "D,2025-03-10,1,2"]
    (tmp_path / "splits.csv").write_text(HEADER + "\n".join([*venues, "OLD,2025-03-08,2,1"]))
    (own := tmp_path / "own.csv").write_text(HEADER + "D,2025-03-10,1,1")
    problems = Problems()
    instruments = instruments_of(tmp_path, problems, "polygon", "ABCD", splits=str(own))
    friday = weights_of(7, weights={}, warnings=[MessageWarning("removed_symbol", "OLD", "")])
    assert splitting(asyncio.run(instruments.describe(friday))) == {"A", "OLD"}
    for text in ("C,2025-03-10,1,3", "C,soon"):
        own.write_text(HEADER + text)
        assert splitting(asyncio.run(instruments.describe(friday))) == {"A", "C", "D", "OLD"}
    assert "own.csv" in problems["splits"]


def test_the_key_changes_with_the_weights_and_a_lagging_twin_cannot_undo_that(
    tmp_path, redis_server
):
    async def main():
        async with (
            deliverer(url, tmp_path / "a", instruments=instruments_of(tmp_path)) as ahead,
            deliverer(url, tmp_path / "b", instruments=instruments_of(tmp_path)) as behind,
        ):
            ahead.decide(1)
            await ahead.look_now()
            assert splitting(client.get(KEYS.instruments)) == set()
            ahead.decide(2)
            await ahead.deliver()  # no heartbeat is due
            assert splitting(client.get(KEYS.instruments)) == {"BTCUSDT"}
            behind.decide(1)
            await behind.look_now()
            assert splitting(client.get(KEYS.instruments)) == {"BTCUSDT"}

            for lose in (client.flushall, lambda: client.delete(KEYS.instruments)):
                lose()
                for _ in range(2):
                    await ahead.look_now()
                assert splitting(client.get(KEYS.instruments)) == {"BTCUSDT"}

            client.config_resetstat()
            await ahead.look_now()
            calls = client.info("commandstats")
            assert (calls["cmdstat_eval"]["calls"], calls["cmdstat_set"]["calls"]) == (1, 1)
            assert "cmdstat_get" not in calls

            (tmp_path / "splits.csv").write_text(HEADER + "ETHUSDT,2025-03-03,1,2")
            await ahead.look_now()
            assert splitting(client.get(KEYS.instruments)) == {"ETHUSDT"}

    client = redis_server.client
    client.execute_command("ACL", "SETUSER", "writer", "on", ">wr1ter-word", *WRITER_RIGHTS.split())
    url = redis_server.url.replace("://", "://writer:wr1ter-word@")
    (tmp_path / "splits.csv").write_text(HEADER + "BTCUSDT,2025-03-03,1,2")
    asyncio.run(main())


def test_a_failing_list_is_a_problem_and_what_redis_had_stands(tmp_path, redis_server):
    def stored_step():
        return json.loads(redis_server.client.get(KEYS.instruments))["BTCUSDT"]["step"]

    async def main():
        instruments = instruments_of(tmp_path, problems := Problems())
        async with (
            followed_feed(settings_for(exchange), "binance", at(1)) as (feed, _),
            deliverer(redis_server.url, tmp_path / "j", instruments=instruments) as delivery,
        ):
            following = asyncio.create_task(instruments.follow_venue(feed))
            await eventually(lambda: "instruments" in problems)
            delivery.decide(1)
            await delivery.look_now()
            assert (len(redis_server.weights("crypto")), stored_step()) == (1, 0.5)
            outage.times = 0
            await eventually(lambda: not problems)
            await delivery.look_now()
            assert stored_step() == 0.00001
            following.cancel()

    redis_server.client.set(KEYS.instruments, msgspec.json.encode({"BTCUSDT": {"step": 0.5}}))
    with served(at(1), Binance(coins(1))) as exchange:
        outage = exchange.network.fail("exchangeInfo", 500)
        asyncio.run(main())


def test_a_split_that_the_venue_lists_overnight_is_fetched_before_the_open(
    tmp_path, polygon_key, monkeypatch
):
    async def main():
        async with followed_feed(settings_for(exchange), "polygon", at(1)) as (feed, _):
            refresh = actions_refresh.ActionsRefresh(feed, store, ("AAPL",), Problems())
            jobs = asyncio.create_task(together([refresh.run(), refresh.remind_before_opens()]))
            await refresh.before_close(date(2025, 2, 3), [])
            assert "AAPL" not in (tmp_path / "splits.csv").read_text()
            exchange.network.fail("v1/splits", 200, body={"status": "OK", "results": [split]})
            feed.clock.rest_ms = at(14, 20)
            await eventually(lambda: "AAPL" in (tmp_path / "splits.csv").read_text())
            jobs.cancel()

    split = {"ticker": "AAPL", "execution_date": "2025-02-04", "split_from": 1, "split_to": 4}
    monkeypatch.setattr(actions_refresh, "_CLOCK_POLL_SECONDS", 0.01)
    # The store is a month behind, as it is while missed days are caught up.
    (store := BarStore(tmp_path)).path(date(2025, 1, 2)).touch()
    with served(at(1), Polygon(stocks(1), "advanced")) as exchange:
        asyncio.run(main())
