"""Real bars, streamed as ticks into a real daemon, give what a replay gives."""

import json
from datetime import date

import numpy as np
import pytest

from replay.exchange.binance.venue import Binance
from replay.exchange.server import Exchange
from replay.exchange.tape import Tape
from replay.readers import ReadOptions, open_history
from streamer.core.calendars import MINUTE_MS, calendar_for
from streamer.storage.store import BarStore, read_day
from streamer.wire.keys import Keys
from tests.support import streamed_stocks
from tests.support.daemon import Daemon, portfolio
from tests.support.data import market_data
from tests.support.messages import WEIGHT_TOLERANCE, days_of, weight_gap
from tests.support.stores import replayed
from tests.support.streamed_stocks import SESSIONS

# `python -m benchmarks.streamed_stocks` streams every day of all fourteen. These are the days on
# both sides of the splits of AAPL and TSLA, of the end of summer time, and of a half day.
STOCKS = ("AAPL", "SHOP", "TSLA")
STREAMED = ("08-28", "08-31", "10-30", "11-02", "11-25", "11-27", "11-30")


def test_binance_ticks_give_one_message_a_day_which_the_store_replays_to(tmp_path, redis_server):
    """It starts in the middle of a minute, and 2019-05-15 has a real outage."""
    sessions = calendar_for("crypto").between(date(2019, 5, 13), date(2019, 5, 16))
    start_ms = (sessions[1].start + 601) * MINUTE_MS + 31_250
    with open_history([market_data("binance-2")], ReadOptions()) as history:
        tape = Tape(history.days())
        real_days = tape.between(sessions[0].start, sessions[-1].end + 1)[:-1]
    venue, portfolios = Binance(tape), {"coins": portfolio("binance", tape.symbols)}
    with (
        Exchange(venue, start_ms=start_ms) as exchange,
        Daemon(tmp_path, exchange, portfolios, redis_server.url) as daemon,
    ):
        daemon.wait_for(lambda: redis_server.weights("coins"), "weights before any frame")
        for session in sessions[1:]:
            for hour in (12, 24.05):
                daemon.wait_for(lambda: venue.subscribed, "the stream, which is cut every day")
                exchange.run_until(round(session.start + hour * 60) * MINUTE_MS)
        daemon.wait_for(lambda: len(redis_server.weights("coins")) >= len(sessions))
        assert daemon.stop() == 0

    published = redis_server.weights("coins")
    ids = [entry_id for entry_id, _ in redis_server.client.xrange(Keys("coins").weights)]
    assert ids == [b"%d-0" % session.close_ms for session in sessions]
    assert redis_server.client.get(Keys("coins").latest_weights) == published[-1]
    assert b"missing_minutes" in published[2]
    assert replayed(daemon, "coins")[0] == published
    store = BarStore(daemon.state_dir / "bars" / "coins")
    for day in real_days:
        np.testing.assert_allclose(read_day(store.path(day.session.day)).values, day.values, 1e-9)


@pytest.fixture(scope="module")
def plain_replay(tmp_path_factory):
    return streamed_stocks.plain_replay(tmp_path_factory.mktemp("plain"), STOCKS)


@pytest.mark.parametrize("channel", ["trades", "minutes"])
def test_streamed_stocks_give_the_weights_of_a_plain_replay(channel, plain_replay, tmp_path):
    plain, daily = plain_replay
    streamed = [session for session in SESSIONS if f"{session.day:%m-%d}" in STREAMED]
    daemon, published, closes = streamed_stocks.stream(tmp_path, STOCKS, channel, streamed)

    assert days_of(published) == [str(session.day) for session in SESSIONS]
    for message, expected in zip(published, plain, strict=True):
        assert weight_gap(message, expected) < WEIGHT_TOLERANCE
        # Weights on a bound would hide a wrong bar.
        covariances = (json.loads(text)["covariance"] for text in (message, expected))
        np.testing.assert_allclose(*covariances, rtol=1e-4)
    assert streamed_stocks.volatility_gap(closes, daily) < 1e-8
    ends = {close["day"]: (close["minutes"], close["minute"][11:16]) for close in closes}
    assert ends["2020-10-30"] == (390, "19:59")
    assert ends["2020-11-02"] == (390, "20:59")
    assert ends["2020-11-27"] == (210, "17:59")
    assert "AAPL,2020-08-31,1" in (daemon.state_dir / "bars/stocks/splits.csv").read_text()
    assert replayed(daemon, "stocks")[0] == published
