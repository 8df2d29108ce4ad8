"""Real bars through OKX, Coinbase, Kraken and Alpaca, in one daemon, give a replay's weights."""

import json
import urllib.request
from contextlib import ExitStack
from datetime import date
from itertools import islice

import numpy as np

from replay.exchange.alpaca.venue import Alpaca
from replay.exchange.spot.coinbase import Coinbase
from replay.exchange.spot.kraken import Kraken
from replay.exchange.spot.okx import Okx
from replay.exchange.tape import Tape
from replay.readers import ReadOptions, open_history
from streamer.core.calendars import MINUTE_MS
from streamer.venues.adoption import respelled
from streamer.wire.keys import Keys
from tests.support.bar_files import write_parquet
from tests.support.cli import call_lamv
from tests.support.daemon import Daemon, portfolio
from tests.support.data import market_data
from tests.support.live import served
from tests.support.messages import WEIGHT_TOLERANCE, days_of, weight_gap
from tests.support.stores import replayed

PAIRS = {"BTCUSD": "BTC/USD", "ETHUSD": "ETH/USD", "NEOUSD": "NEO/USD"}  # NEO is thin
STOCKS = ("AAPL", "SHOP", "TSLA")
EXCHANGES = {"okx": Okx, "coinbase": Coinbase, "kraken": Kraken}
# The days: 62 for the first decision, one that is followed live, and one that vouches for its end.
LIVE = 62


def real_days(folder, market, symbols, live_day):
    paths = [market_data(folder, f"{symbol}.parquet") for symbol in symbols]
    with open_history(paths, ReadOptions(market)) as history:
        first = [session.day for session in history.sessions].index(live_day) - LIVE
        return list(islice(history.days(), first, first + LIVE + 2))


def replay_of_files(daemon, name, path, *flags):
    options = ("--config", daemon.config, "--portfolio", name, "--name", name, "--jobs", 1)
    done = call_lamv("replay", path, *options, *flags, "--out", daemon.folder / "replay")
    assert done.returncode == 0, done.stderr
    return (daemon.folder / "replay" / "weights.jsonl").read_bytes().splitlines()


def test_each_venue_gives_the_weights_of_a_replay_of_the_same_bars(tmp_path, redis_server):
    coins = real_days("bitfinex-7", "crypto", PAIRS, date(2018, 10, 11))
    stocks = real_days("stocks-14", "stocks", STOCKS, date(2020, 11, 27))  # a half day
    files = dict.fromkeys(EXCHANGES, write_parquet(tmp_path / "coins", coins[:-1]))
    files["alpaca"] = write_parquet(tmp_path / "stocks", stocks[:-1])
    tape, day = Tape(respelled(day, PAIRS) for day in coins), coins[LIVE].session
    alpaca, session = Alpaca(Tape(stocks)), stocks[LIVE].session
    portfolios = {name: portfolio(f"ccxt:{name}", PAIRS.values()) for name in EXCHANGES} | {
        "alpaca": portfolio("alpaca", STOCKS),
        "collecting": portfolio("ccxt:kraken", PAIRS.values()),
        "typo": portfolio("ccxt:okx", ("BTC/USD", "ETH/UDS")),
    }

    def wait_for_minutes(name, minutes):
        def reached():
            message = json.loads(redis_server.client.get(Keys(name).latest_intraday) or "{}")
            return message.get("minutes", 0) >= minutes

        daemon.wait_for(reached, f"minute {minutes} of {name}")

    def problems(name):
        with urllib.request.urlopen(f"{daemon.http_url}/status.json") as reply:
            (report,) = (it for it in json.load(reply)["portfolios"] if it["name"] == name)
        return " ".join(report["problems"])

    with ExitStack() as stack:
        spot = served((day.start + 600) * MINUTE_MS, *(it(tape) for it in EXCHANGES.values()))
        wall_street = served((session.start + 60) * MINUTE_MS, alpaca)
        for exchange in (spot, wall_street):
            stack.enter_context(exchange)
        unpaced = {name: {"requests_per_minute": 1e6} for name in EXCHANGES}
        daemon = Daemon(
            tmp_path, spot, portfolios, redis_server.url, ccxt=unpaced, **wall_street.settings
        )
        # The last days come from the venue, where it has them. One store is a day short.
        spans = {"okx": (0, 59), "coinbase": (0, 59), "kraken": (0, 61), "collecting": (3, 61)}
        for name, span in spans.items():
            first, last = (coins[index].session.day for index in span)
            flags = ("--config", daemon.config, "--portfolio", name, "--from", first, "--to", last)
            out = ("--out", daemon.state_dir / "bars" / name)
            assert call_lamv("download", "--from-files", files["okx"], *flags, *out).returncode == 0
        daemon.cold = True  # so that its portfolios also import and compile side by side
        stack.enter_context(daemon)

        daemon.wait_for(lambda: alpaca.subscribed, "Alpaca's delayed stream")
        wall_street.run_until((session.end + 35) * MINUTE_MS)
        for minutes in (600, 1200):
            for name in (*EXCHANGES, "collecting"):
                wait_for_minutes(name, minutes - 12)
            assert f"publish from {day.day} on" in problems("collecting")
            assert not redis_server.weights("collecting")
            spot.run_until(
                (day.start + minutes + 600 if minutes < 1200 else day.end + 15) * MINUTE_MS
            )
        daemon.wait_for(lambda: all(len(redis_server.weights(name)) == 2 for name in files))
        daemon.wait_for(lambda: redis_server.weights("collecting"))
        daemon.wait_for(lambda: "Too little" not in problems("collecting"))
        assert "Did you mean 'ETH/USD'?" in problems("typo")
        assert daemon.stop() == 0

    assert days_of(redis_server.weights("collecting")) == [str(day.day)]
    for name in ("collecting", "kraken", "alpaca"):
        assert replayed(daemon, name)[0] == redis_server.weights(name)
    expected = {}
    for name, path in files.items():
        published = redis_server.weights(name)
        if path not in expected:
            expected[path] = replay_of_files(daemon, name, path, "--from", days_of(published)[0])
        assert days_of(published) == days_of(expected[path])
        for message, wanted in zip(published, expected[path], strict=True):
            plain = message.replace(b"/USD", b"USD")
            assert weight_gap(plain, wanted) < WEIGHT_TOLERANCE
            # Weights on a bound would hide a wrong bar.
            ours, theirs = json.loads(plain), json.loads(wanted)
            np.testing.assert_allclose(ours["covariance"], theirs["covariance"], rtol=1e-4)
            assert ours["warnings"] == theirs["warnings"]
