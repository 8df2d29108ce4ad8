"""Real stock bars through a real daemon, over a split, a clock change and a half day."""

import json
from dataclasses import dataclass
from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd

import lamv
from replay.exchange.polygon.venue import Polygon
from replay.exchange.server import Exchange
from replay.exchange.tape import Tape
from replay.readers import ReadOptions, open_history
from streamer.core.calendars import MINUTE_MS, calendar_for
from streamer.wire.keys import Keys
from tests.support.daemon import Daemon, portfolio
from tests.support.data import market_data
from tests.support.network import FaultyNetwork
from tests.support.processes import RedisServer

_CALENDAR, _KEYS = calendar_for("stocks"), Keys("stocks")
# The first is decided from the warm-up.
SESSIONS = _CALENDAR.between(date(2020, 8, 27), date(2020, 11, 30))
_SETTLED_MINUTES = 17


def plain_replay(folder, symbols):
    """The messages and the daily statistics of a replay of the files themselves."""
    model = {name: portfolio("polygon", symbols)[name] for name in ("window", "risk_aversion")}
    span = {"from_day": SESSIONS[0].day, "to_day": SESSIONS[-1].day}
    files = market_data("stocks-14")
    lamv.replay(files, out=folder, market="stocks", symbols=symbols, jobs=1, **span, **model)
    daily = pd.read_csv(folder / "daily.csv", index_col="day")
    return (folder / "weights.jsonl").read_bytes().splitlines(), daily


def stream(folder, symbols, channel, streamed=SESSIONS[1:]):
    """The daemon, its weights, and each streamed day's last intraday message.

    On the other days the stream is down, and the daemon catches up through REST.
    """
    options = ReadOptions("stocks", tuple(symbols))
    with open_history([market_data("stocks-14")], options) as history:
        venue = Polygon(Tape(history.days()), splits=history.splits, late_seconds=0)
        network, portfolios = FaultyNetwork(), {"stocks": portfolio("polygon", symbols)}
        with (
            RedisServer(folder / "redis") as redis,
            Exchange(venue, start_ms=_morning_ms(SESSIONS[1]), network=network) as exchange,
            Daemon(folder, exchange, portfolios, redis.url, polygon={"channel": channel}) as daemon,
        ):
            days, closes = _Days(venue, network, exchange, daemon, redis), []
            for before, session in pairwise([SESSIONS[0], *streamed]):
                if before != _CALENDAR.shift(session, -1):
                    days.skip_to(session)
                closes.append(days.stream(session))
            days.wait_for(_KEYS.weights, SESSIONS[-1])
            return daemon, redis.weights("stocks"), closes


def _morning_ms(session):
    return (session.start - 45) * MINUTE_MS


@dataclass
class _Days:
    venue: Polygon
    network: FaultyNetwork
    exchange: Exchange
    daemon: Daemon
    redis: RedisServer

    def skip_to(self, session):
        outage = self.network.fail("^/stocks$", 503)
        self.network.drop(self.venue)
        self.exchange.run_until(_morning_ms(session))
        # A connection opened while REST still finds newer bars would be taken for a stalled one.
        self.wait_for(_KEYS.weights, _CALENDAR.shift(session, -1))
        outage.times = 0

    def stream(self, session):
        """REST has no bars during the session, so the intraday figures are the stream's own."""
        self.wait_for(_KEYS.weights, _CALENDAR.shift(session, -1))
        self.daemon.wait_for(lambda: self.network.carries(self.venue), "the stream")
        outage = self.network.fail("^/v2/aggs/", 503)
        self.exchange.run_until(session.close_ms + 2 * MINUTE_MS)
        last_minute = self.wait_for(_KEYS.intraday, session)
        outage.times = 0
        self.exchange.run_until(session.close_ms + _SETTLED_MINUTES * MINUTE_MS)
        return last_minute

    def wait_for(self, key, session):
        """The message at the session's close."""
        close, what = session.close_ms, f"{key} for {session.day}"
        [(_, entry)] = self.daemon.wait_for(
            lambda: self.redis.client.xrange(key, close, close), what
        )
        return json.loads(entry[b"json"])


def volatility_gap(closes, daily):
    """The largest relative difference from the replay, in regular or adjusted volatility."""
    streamed = [
        np.sqrt([np.diag(close[name]) for name in ("covariance", "adjusted_covariance")]).T
        for close in closes
    ]
    replayed = [daily.loc[close["day"], ["volatility", "adjusted_volatility"]] for close in closes]
    return np.abs(np.array(streamed) / np.array(replayed) - 1).max()
