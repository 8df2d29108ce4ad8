"""The live accounts against a replay of the same store."""

import json
import shutil
from dataclasses import replace

import msgspec
import numpy as np
import pytest

from streamer.core.actions import Dividend, Split
from streamer.core.bars import CLOSE
from streamer.daemon.profit import accounts as module
from streamer.daemon.profit.accounts import MARGIN_DAYS, TrackedAccounts
from streamer.storage.corporate_actions import DIVIDENDS_FILE, store_actions
from streamer.storage.journal import Journal
from streamer.storage.records import Record, Records
from streamer.storage.store import BarStore
from tests.support.histories import backtest_of, history_of
from tests.support.markets import SYMBOLS, A, B, C, D, Market

FIRST, LAST = 59, 139


@pytest.fixture(scope="module")
def world():
    """A halt that ends, one that outlasts all that a start reads, a false close and actions."""
    market = Market("stocks", days=LAST + 1).pause(A, 70, 4).rescale(A, 74, 0.9)
    market.rescale(B, 80, 0.5).misprint(C, 90, 1.5, share=1).pause(D, 64, 40)
    splits = [Split("BBB", market.date(80), 1, 2)]
    dividends = [Dividend("BBB", market.date(80), 1.0), Dividend("AAA", market.date(71), 2.0)]
    history = history_of(market.days, market="stocks", splits=splits, dividends=dividends)
    backtest = backtest_of(history, paper_model=False, capital=1e7)
    # Held weights can ask for an asset on the day that it comes back.
    backtest.published[103 - FIRST] = 0.25
    return market, backtest


@pytest.fixture
def store(written, tmp_path):
    return BarStore(shutil.copytree(written.folder, tmp_path / "bars" / "stocks"))


@pytest.fixture(scope="module")
def written(world, tmp_path_factory):
    market, backtest = world
    store = BarStore(tmp_path_factory.mktemp("store"))
    for bars in market.days[FIRST - MARGIN_DAYS :]:
        store.write(bars, "stocks")
    usual = {"version": "", "portfolio": "", "revisions": {}, "splits": [], "outside": ()}
    usual |= {"previous": None, "unanswered": {}, "settings": backtest.settings.shaping()}
    for row, payload in enumerate(backtest.messages):
        weights = dict(zip(SYMBOLS, backtest.published[row].tolist(), strict=True))
        record = Record(**usual, impact=backtest.impact[row].tolist())
        message = msgspec.json.encode(json.loads(payload) | {"weights": weights})
        Records(store.folder).write(market.date(FIRST + row), record, message)
    for it in backtest.history.dividends:
        span = it.ticker, it.ex_dividend_date, it.ex_dividend_date
        store_actions(store.folder / DIVIDENDS_FILE, Dividend, span, [it])
    return store


def started(world, store, last, splits=None, accounts=None, **changes):
    market, backtest = world
    settings = msgspec.structs.replace(backtest.settings, **changes)
    accounts = accounts or TrackedAccounts(settings, store, market.date(FIRST))
    while not accounts.step(
        market.date(last), backtest.history.splits if splits is None else splits
    ):
        pass
    return accounts


def replayed(backtest):
    return np.array([backtest.itemised().returns, backtest.itemised("net", "equal_weight").returns])


def assert_same(accounts, expected):
    np.testing.assert_allclose(accounts.statement().returns, expected, rtol=0, atol=1e-14)


def test_restarts_and_single_days_give_the_replays_returns_and_a_start_reads_few_days(
    world, store, monkeypatch
):
    market, backtest = world
    expected = replayed(backtest)
    assert started(world, store, FIRST).statement().returns.shape == (2, 0)
    for last in (72, 84, 101, 104, 116):
        assert_same(accounts := started(world, store, last), expected[:, : last - FIRST])
    for last in range(117, 122):
        today = accounts.statement(market.days[last], market.days[last].session.minutes)
        assert today.returns[:, -1] == pytest.approx(expected[:, last - FIRST - 1], abs=1e-14)
        assert_same(started(world, store, last, accounts=accounts), expected[:, : last - FIRST])
    started(world, store, LAST, accounts=accounts)

    read, read_day = [], module.read_day
    monkeypatch.setattr(module, "read_day", lambda path: read.append(path) or read_day(path))
    assert_same(accounts := started(world, store, LAST), expected)
    assert len(read) <= 2 * MARGIN_DAYS + 1 + len(SYMBOLS)
    statement, account = accounts.statement(), backtest.itemised()
    assert statement.closes == backtest.decided_days
    trades = dict(zip(SYMBOLS, account.after[-1] - account.before[-1], strict=True))
    assert statement.trades == pytest.approx({it: size for it, size in trades.items() if size})


def test_today_so_far_is_the_days_first_minutes(world, store):
    market, backtest = world
    day, accounts = market.days[FIRST + 1], started(world, store, FIRST, capital=None)
    weights, moved = backtest.published[0], day.values[CLOSE, 99] / day.values[CLOSE, 0] - 1
    expected = (1 + weights @ moved) * (1 - 2e-4 * weights.sum()) - 1
    assert accounts.statement(day, 100).returns[0].tolist() == pytest.approx([expected])


def test_what_changes_settled_days_rebuilds_them(world, store):
    market, backtest = world
    expected = replayed(backtest)[:, : 100 - FIRST]
    unlisted = started(world, store, 100, splits=[])
    assert unlisted.statement().returns[1, 80 - FIRST - 1] < -0.1
    assert_same(started(world, store, 100, accounts=unlisted), expected)

    (store.folder / "lamv-record" / "profit.json").write_text("{")
    assert_same(accounts := started(world, store, 100), expected)
    # A symbol that is removed from the settings stays in the days that held it.
    assert_same(started(world, store, 100, symbols=SYMBOLS[:3]), expected)

    started(world, store, 100)  # so that the cache is of these symbols again
    late = Dividend("CCC", market.date(65), 3.0)
    span, dividends = ("CCC", late.day, late.day), store.folder / DIVIDENDS_FILE
    store_actions(dividends, Dividend, span, [late])
    paid = started(world, store, 100).statement().returns - expected
    assert np.flatnonzero(paid[1] > 1e-3).tolist() == [65 - FIRST - 1]
    store_actions(dividends, Dividend, span, [])

    revised = market.days[62].values.copy()
    revised[CLOSE, -1, A] *= 1.01
    store.revise(replace(market.days[62], values=revised), "stocks")
    changed = started(world, store, 100, accounts=accounts).statement().returns - expected
    assert np.flatnonzero(changed[1] > 1e-3)[0] == 62 - FIRST - 1


def test_days_that_version_0_1_decided_come_from_the_journal(world, store, tmp_path):
    market, backtest = world
    journal = Journal(tmp_path / "journal" / "stocks.sqlite")
    for row in range(8):
        message = json.loads(backtest.messages[row]) | {"strategies": {}}
        journal.add_decision(
            market.days[FIRST + row].session.close_ms, json.dumps(message).encode()
        )
        next(store.folder.rglob(f"{market.date(FIRST + row)}.json")).unlink()
    journal.close()
    free = replace(backtest, settings=msgspec.structs.replace(backtest.settings, capital=None))
    assert_same(started(world, store, 69, capital=None), replayed(free)[:, :10])
    assert [it.name for it in (tmp_path / "journal").iterdir()] == ["stocks.sqlite"]
