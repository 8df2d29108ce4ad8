"""The warm-up on real venues and a real store. What it hands on is only noted."""

import asyncio
from dataclasses import replace
from datetime import timedelta
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

from replay.exchange.alpaca.venue import Alpaca
from replay.exchange.binance.venue import Binance
from replay.exchange.polygon.venue import Polygon
from replay.exchange.spot.kraken import Kraken
from replay.exchange.spot.okx import Okx
from replay.exchange.synthetic import synthetic_days
from replay.exchange.tape import Tape
from streamer.core.calendars import calendar_for, midnight
from streamer.daemon.status import PortfolioStatus
from streamer.daemon.warm_up import COLLECTING, WarmUp
from streamer.download.seed import seed
from streamer.settings.portfolio import portfolio_settings
from streamer.storage.store import BarStore, read_day, read_info
from streamer.support.errors import InputError
from streamer.venues import history
from tests.support.bar_files import write_store
from tests.support.daemon import KEYS, portfolio
from tests.support.live import PAIRS, TODAY, at, eventually, served, settings_for

YESTERDAY = TODAY - timedelta(1)


@pytest.fixture(autouse=True)
def keys(monkeypatch):
    for name, key in KEYS.items():
        monkeypatch.setenv(name, key)


class Decisions:
    def __init__(self, last=None):
        self.last, self.seen, self.decided = last, 0, []

    def first_day(self):
        return self.last and self.last.day

    def prepare(self):
        pass

    def remember(self, day):
        self.seen += 1

    async def decide(self, day):
        self.decided.append(day.session.day)


def warm_up(exchange, venue, symbols, folder, last=None, meanwhile=None):
    async def main():
        settings, table = settings_for(exchange), portfolio_settings(portfolio(venue, symbols))
        feed = settings.open_feed(venue, table.symbols)
        status, decider = PortfolioStatus("p", table.symbols, feed.status), Decisions(last)
        engine = SimpleNamespace(run_day=lambda bars: bars)
        job = WarmUp(table, feed.history, BarStore(folder), engine, decider, status)
        try:
            watcher = meanwhile and asyncio.create_task(meanwhile(feed.status))
            first, opened = await job.run(await feed.clock.read(), 60)
            if watcher:
                await watcher
        finally:
            await feed.history.close()
        return SimpleNamespace(first=first.day, opened=opened.day, status=status, **vars(decider))

    return asyncio.run(main())


@cache
def sparse_days(market, symbols, count=70):
    """So many days before today, today and tomorrow, with few bars: the warm-up counts none."""
    calendar = calendar_for(market)
    first = calendar.shift(calendar.at(midnight(TODAY)), -count).day
    days = list(synthetic_days(market, symbols, first, count + 2, seed=1))
    for day in days[:-4]:
        day.values[:, 5:] = np.nan
    return days


@pytest.mark.parametrize("venue", [Polygon, Alpaca])
def test_a_stock_that_was_once_valid_sits_out_of_a_first_start(tmp_path, caplog, venue):
    """OLD stopped before the window, and of CMA, once a default, this venue has nothing."""
    days = sparse_days("stocks", ("AAPL", "MSFT", "OLD"))
    write_store(tmp_path / "a", [day.select(("AAPL", "MSFT")) for day in days[8:-3]], "stocks")
    with served(at(15), venue(Tape(days))) as exchange:
        in_the_window = r"OLD.*(/17\d{11}/17|start=202)"
        exchange.network.fail(in_the_window, 200, body={"status": "OK", "bars": {}})
        done = warm_up(exchange, venue.name, ("AAPL", "CMA", "MSFT", "OLD"), tmp_path / "a")
        with pytest.raises(InputError, match="no bars for MSTF"):
            warm_up(exchange, venue.name, ("AAPL", "MSTF"), tmp_path / "b")
    assert done.decided == [YESTERDAY]
    for symbol in ("CMA", "OLD"):
        assert f"{symbol} is not traded on {venue.name} now" in caplog.text
    assert not (tmp_path / "b").exists()


@pytest.mark.parametrize(
    ("venue", "symbols"), [(Binance, ("BTCUSDT", "ETHUSDT", "OLDUSDT")), (Okx, (*PAIRS, "OLD/USD"))]
)
def test_a_coin_that_the_store_knows_sits_out_once_the_venue_does_not(tmp_path, venue, symbols):
    days = sparse_days("crypto", symbols)
    store = write_store(tmp_path, days[:-3], "crypto")
    with served(at(12), venue(Tape(day.select(symbols[:2]) for day in days))) as exchange:
        assert warm_up(exchange, venue.name, symbols, tmp_path).decided == [YESTERDAY]
    info = read_info(store.path(YESTERDAY))
    assert (list(info.bars.values()), info.gaps) == ([1440, 1440, 0], ())


def test_a_default_list_of_which_the_venue_has_nothing_is_not_collected_for_a_year(tmp_path):
    with (
        served(at(12), Okx(Tape(sparse_days("crypto", PAIRS)))) as exchange,
        pytest.raises(InputError, match="trades none of BTC/USDT, ETH/USDT"),
    ):
        warm_up(exchange, "ccxt:okx", ("BTC/USDT", "ETH/USDT"), tmp_path)


def test_a_changed_venue_is_refused_also_for_a_store_that_recorded_none(tmp_path):
    days = sparse_days("crypto", PAIRS)
    for name in ("released", "seeded"):
        write_store(tmp_path / name, days[:-2], "crypto")
    BarStore(tmp_path / "released").write_origin(YESTERDAY, 60)
    with served(at(12), Okx(Tape(days)), Kraken(Tape(days))) as exchange:
        with pytest.raises(InputError, match="from binance, and those from ccxt:okx"):
            warm_up(exchange, "ccxt:okx", PAIRS, tmp_path / "released")
        for _ in range(2):
            assert warm_up(exchange, "ccxt:okx", PAIRS, tmp_path / "seeded").first == YESTERDAY
        with pytest.raises(InputError, match="from ccxt:okx, and those from ccxt:kraken"):
            warm_up(exchange, "ccxt:kraken", PAIRS, tmp_path / "seeded")


@pytest.mark.parametrize(("hour", "days_to_wait"), [(6, 59), (14, 60)])
def test_a_short_history_is_collected_or_seeded_later(tmp_path, hour, days_to_wait):
    """At 14:00 the first hours of today are already out of reach."""
    days, store = sparse_days("crypto", PAIRS), BarStore(tmp_path)
    with served(at(hour), Kraken(Tape(days))) as exchange:
        for _ in range(2):
            done = warm_up(exchange, "ccxt:kraken", PAIRS, tmp_path)
            assert (done.first, done.decided) == (TODAY + timedelta(days_to_wait), [])
            assert done.seen + (done.first - done.opened).days + 1 == 62
        assert sum("OHLC" in request.path for request in exchange.requests) <= 12
        assert store.origin().first_decision == done.first
        assert len(read_info(store.path(YESTERDAY)).gaps) == len(PAIRS)
        for words in (f"publish from {done.first} on", f"--from-files PATH --out {tmp_path}"):
            assert words in done.status.problems[COLLECTING]

        files = [
            replace(day, symbols=("ETHUSD", "XBTUSD"), values=day.values[:, :, ::-1])
            for day in days[:-2]
        ]
        seed(tmp_path, "crypto", files[0].symbols, files, lambda done: None)
        done = warm_up(exchange, "ccxt:kraken", PAIRS, tmp_path)
    assert (done.decided, done.status.problems) == ([YESTERDAY], {})
    assert store.origin().first_decision == YESTERDAY
    stored = read_day(store.path(YESTERDAY))
    assert (stored.symbols, stored.gaps) == (PAIRS, ())
    np.testing.assert_array_equal(stored.values[3:5], days[-3].values[3:5])


@pytest.mark.parametrize(("missing", "first"), [(3, YESTERDAY), (20, TODAY + timedelta(59))])
def test_files_that_end_a_little_early_still_give_a_first_decision(tmp_path, missing, first):
    days = sparse_days("crypto", PAIRS)
    files = [replace(day, symbols=("BTCUSD", "ETHUSD")) for day in days[: -2 - missing]]
    store = write_store(tmp_path, files, "crypto")
    with served(at(6), Kraken(Tape(days))) as exchange:
        assert warm_up(exchange, "ccxt:kraken", PAIRS, tmp_path).first == first
    assert {tuple(read_info(store.path(day)).bars) for day in store.days()} == {PAIRS}
    gaps = read_info(store.path(YESTERDAY - timedelta(1))).gaps
    assert [gap.end - gap.start for gap in gaps] == [1440, 1440]


def test_the_day_of_a_stop_is_opened_again_if_the_venue_has_forgotten_part_of_it(tmp_path):
    days = sparse_days("crypto", PAIRS)
    write_store(tmp_path, days[:-2], "crypto")
    with served(at(23), Kraken(Tape(days))) as exchange:
        warm_up(exchange, "ccxt:kraken", PAIRS, tmp_path)
        exchange.run_until(at(24, 40))
        last = SimpleNamespace(day=YESTERDAY, weights=dict.fromkeys(PAIRS, 0.5))
        done = warm_up(exchange, "ccxt:kraken", PAIRS, tmp_path, last)
    assert (done.first, done.opened, done.decided) == (TODAY, TODAY, [])


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(history, "STUCK_SECONDS", 0.05)
    monkeypatch.setattr("streamer.support.backoff.Backoff.next", lambda _: 0.02)

    def give_up_after(seconds):
        allow = history.VenueHistory.allow_failing_for
        monkeypatch.setattr(history, "LEAST_PATIENCE_SECONDS", 0)
        monkeypatch.setattr(
            history.VenueHistory, "allow_failing_for", lambda h, _: allow(h, seconds)
        )

    return give_up_after


def failing_yesterday(exchange, symbol=""):
    return exchange.network.fail(f"{symbol}.*start=2025-02-03T.*limit=10000", 500)


def test_a_failing_rest_is_shown_as_stuck_while_other_requests_succeed(tmp_path, impatient, caplog):
    async def watch(status):
        await eventually(lambda: status.stuck)
        assert "stuck" in status.problems["stuck"] and "HTTP 500" in status.problems["stuck"]
        rule.times = 0

    days = sparse_days("stocks", ("AAPL", "MSFT"))
    write_store(tmp_path, days[:-3], "stocks")
    with served(at(15), Alpaca(Tape(days))) as exchange:
        rule = failing_yesterday(exchange, "MSFT")
        done = warm_up(exchange, "alpaca", ("AAPL", "MSFT"), tmp_path, meanwhile=watch)
    assert (done.decided, done.status.feed.stuck, done.status.feed.problems) == (
        [YESTERDAY],
        False,
        {},
    )
    assert "Fetching is stuck" in caplog.text


def test_retries_end_in_a_gap_for_one_symbol_and_in_a_failure_for_all(tmp_path, impatient):
    impatient(0.2)
    days = sparse_days("stocks", ("AAPL", "MSFT"))
    store = write_store(tmp_path, days[:-3], "stocks")
    with served(at(15), Alpaca(Tape(days))) as exchange:
        rule = failing_yesterday(exchange)
        with pytest.raises(history.GaveUpError, match=r"HTTP 500\. Gave up"):
            warm_up(exchange, "alpaca", ("AAPL", "MSFT"), tmp_path)
        assert YESTERDAY not in store.days()
        rule.pattern = f"MSFT{rule.pattern}"
        assert warm_up(exchange, "alpaca", ("AAPL", "MSFT"), tmp_path).decided == [YESTERDAY]
    info = read_info(store.path(YESTERDAY))
    assert info.bars == {"AAPL": 390, "MSFT": 0}
    assert [(gap.symbol, gap.end - gap.start) for gap in info.gaps] == [("MSFT", 390)]
