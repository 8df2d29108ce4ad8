"""What is not known reaches no subscriber as a decision, from a daemon, a replay or a sweep."""

import json
from dataclasses import replace

import numpy as np
import pytest

from replay.backtest.grid import grid
from replay.backtest.sweep import Sweep
from replay.exchange.alpaca.venue import Alpaca
from replay.output.publishing import publish
from replay.parallel.executors import Workers
from replay.progress import silent
from streamer.core.actions import Dividend
from streamer.core.bars import CLOSE
from streamer.core.calendars import MINUTE_MS
from streamer.core.engine import Engine, EngineSettings
from streamer.settings.portfolio import portfolio_settings
from streamer.storage.corporate_actions import DIVIDENDS_FILE, store_actions
from streamer.storage.records import Records
from streamer.support.errors import InputError
from tests.support.daemon import Daemon, portfolio
from tests.support.decided import FIRST, QUICK, Start
from tests.support.faults.frames import without_bars
from tests.support.faults.markets import START, VENUES, store_history, tape
from tests.support.histories import backtest_of, history_of, request_for
from tests.support.live import served
from tests.support.markets import A, B, Market
from tests.support.messages import days_of
from tests.support.published import frozen_state


def test_a_session_that_rest_cuts_short_is_flagged_and_healed(tmp_path, redis_server):
    store_history("alpaca", tmp_path / "state" / "bars" / "stocks", lacking=0)
    stocks = {"stocks": portfolio("alpaca", VENUES["alpaca"].symbols, **QUICK)}
    with served((START + 290) * MINUTE_MS, Alpaca(tape("alpaca"), "plus")) as exchange:
        rule = exchange.network.intercept("/stocks/bars", without_bars(range(START, 2**40)))
        with Daemon(tmp_path, exchange, stocks, redis_server.url, alpaca={"ws_url": ""}) as daemon:
            daemon.wait_for_log("is warmed up")
            exchange.run_until((START + 320) * MINUTE_MS)
            _, cut = daemon.wait_for(
                lambda: len(sent := redis_server.weights("stocks")) > 1 and sent
            )
            rule.times = 0
            daemon.wait_for_log("was fetched again")
        asked = [request for request in exchange.requests if request.path.endswith("/bars")]
    assert [flag["code"] for flag in json.loads(cut)["flagged"]] == ["unrepaired_gap"] * 3
    assert {request.query["asof"] for request in asked} == {"-"}


def test_a_replay_publishes_nothing_before_its_first_real_weights(redis_server):
    market = Market("stocks", days=62)
    answers = iter([None, {"AAA": 0.5}, {"AAA": 0.5}])
    late = {"mine": lambda window: next(answers)}
    backtest = backtest_of(
        history_of(market.days, market="stocks"), late, **QUICK | {"follow": "mine"}
    )
    publish(backtest, redis_server.url, None, silent)
    assert days_of(redis_server.weights("replay")) == [str(market.date(day)) for day in (60, 61)]


def test_a_sweep_of_a_plugin_that_always_fails_is_an_error():
    request = request_for(**QUICK | {"follow": "mine", "plugins": {"mine": "tests:mine"}})
    request = replace(request, plugins={"mine": lambda window: None})
    sweep = Sweep(history_of(Market(days=62).days), request, grid({"holding_days": [1, 2]}))
    with pytest.raises(InputError, match="never gave weights"):
        sweep.run(Workers(jobs=1), silent)


def test_a_dividend_of_the_day_itself_is_recorded_and_a_removed_alias_is_remembered(tmp_path):
    market = Market("stocks").rescale(A, FIRST + 1, 0.9)
    for day in market.days[: FIRST + 2]:  # BBB is called DDD until then
        day.values[..., 3], day.values[..., B] = day.values[..., B], np.nan
    paid, symbols = Dividend("AAA", market.date(FIRST + 1), 10.0), ("AAA", "BBB", "CCC")
    aliases = [("DDD", "BBB", market.date(FIRST + 2))]
    with Start(tmp_path, market, symbols=symbols, aliases=aliases) as start:
        store_actions(
            start.store.folder / DIVIDENDS_FILE, Dividend, ("AAA", paid.day, paid.day), [paid]
        )
        before = start.decide(4).statement().returns
    with Start(tmp_path, market, FIRST + 4, symbols=("AAA", "CCC")) as start:
        np.testing.assert_allclose(start.decide().statement().returns[:, :3], before, atol=1e-14)
        assert start.replay(tmp_path / "out", "--as-published")[0] == start.payloads()


def test_a_missing_file_of_splits_is_named_and_a_store_of_0_2_has_the_same_settings(tmp_path):
    state = frozen_state(2, tmp_path)
    record = next(Records(state / "bars" / "crypto").newest_first())
    settings = portfolio_settings(record.settings | {"venue": "binance"})
    assert settings.shaping() == record.settings
    with Start(tmp_path / "new", Market()) as start:
        _, printed = start.decide().replay(tmp_path / "out", "--as-published", "--set=splits=typo")
    assert "typo does not exist" in printed


def test_a_symbol_keeps_its_intraday_price_through_a_minute_without_a_trade():
    day = Market(days=1).days[0]
    day.values[:, 5, A] = np.nan
    (engine := Engine(EngineSettings("crypto", day.symbols))).open(day.session)
    for row in range(6):
        engine.push(day.values[:, row : row + 1])
    assert engine.last_prices[[A, B]].tolist() == day.values[CLOSE, [4, 5], [A, B]].tolist()
