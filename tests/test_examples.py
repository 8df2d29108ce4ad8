"""Runs each file of examples/ as a user would."""

import os
import re
import runpy
import subprocess
import sys
from datetime import UTC, date, datetime, timedelta

import ccxt
import pytest

from replay.exchange.synthetic import synthetic_days
from streamer.core.bars import CLOSE
from tests.support.bar_files import write_parquet
from tests.support.data import ROOT
from tests.support.histories import backtest_of, history_of
from tests.support.markets import D, Market
from tests.support.orders import message_of
from tests.support.processes import wait_until
from tests.support.programs import require_program
from tests.support.published import publish, publish_days, weights_of
from tests.support.running import running

EXAMPLES = ROOT / "examples"


@pytest.fixture
def env(redis_server):
    return os.environ | {"LAMV_REDIS_URL": redis_server.url}


def example(name, *arguments, env):
    return running([sys.executable, EXAMPLES / name, *arguments], env=env, text=True)


def test_the_subscriber_prints_trades(redis_server, env):
    publish(redis_server.url, weights_of(7, weights={"A": 0.1, "B": 0.5}))
    with example("follow_weights.py", env=env) as process:
        lines = [process.stdout.readline().strip() for _ in range(3)]
    assert lines == ["2025-03-07 is stale", "sell 10.0000 A", "buy 50.0000 B"]


def test_the_async_subscriber_follows_two_portfolios(redis_server, env):
    publish(redis_server.url, weights_of(6), weights_of(7, portfolio="stocks"))
    with example("follow_weights_async.py", "crypto", "stocks", env=env) as process:
        lines = {process.stdout.readline()[:17] for _ in range(2)}
    assert lines == {"crypto 2025-03-06", "stocks 2025-03-07"}


def test_the_consumer_group_goes_on_where_it_stopped(redis_server, env):
    client, stream = redis_server.client, "lamv:{crypto}:weights"
    publish_days(redis_server.url, 1)
    with example("consumer_group.py", env=env) as process:
        assert process.stdout.readline().startswith("2025-03-01")
        wait_until(lambda: client.xpending(stream, "rebalancer")["pending"] == 0)
    wait_until(lambda: client.info("clients")["blocked_clients"] == 0)
    publish_days(redis_server.url, 2, 3)
    client.xreadgroup("rebalancer", "worker-1", {stream: ">"}, count=1)  # as if it then crashed
    with example("consumer_group.py", env=env) as process:
        assert [process.stdout.readline()[:10] for _ in range(2)] == ["2025-03-02", "2025-03-03"]


def test_the_consumer_group_outlives_the_loss_of_its_stream(redis_server, env):
    client = redis_server.client
    publish_days(redis_server.url, 1)
    with example("consumer_group.py", env=env) as process:
        assert process.stdout.readline().startswith("2025-03-01")
        wait_until(lambda: client.info("clients")["blocked_clients"] == 1)
        client.flushall()
        publish_days(redis_server.url, 1, 2)
        assert [process.stdout.readline()[:10] for _ in range(2)] == ["2025-03-01", "2025-03-02"]
        wait_until(lambda: client.info("clients")["blocked_clients"] == 1)
        with client.pipeline() as restart:
            restart.client_kill_filter(_type="normal", skipme=True).flushall().execute()
        publish_days(redis_server.url, 3)
        assert process.stdout.readline().startswith("2025-03-03")


def test_a_ccxt_balance_becomes_orders(redis_server, monkeypatch, capsys):
    """ccxt's own parser makes the balance, from a reply in Binance's form."""
    monkeypatch.setenv("LAMV_REDIS_URL", redis_server.url)
    tomorrow = datetime.now(UTC) + timedelta(1)
    publish(redis_server.url, message_of({"BTCUSDT": 0.0}, {"BTCUSDT": 8e4}, valid_until=tomorrow))
    exchange = ccxt.binance()
    coins = [{"asset": coin, "free": "0.5", "locked": "0"} for coin in ("BTC", "USDT", "DOGE")]
    exchange.fetch_balance = lambda: exchange.parse_balance_custom({"balances": coins}, "spot")
    runpy.run_path(str(EXAMPLES / "ccxt_orders.py"))["print_orders"](exchange, "crypto")
    assert capsys.readouterr().out.splitlines() == [
        "For the weights of 2025-03-07, on an account worth 40000.50:",
        "  sell 0.5 BTCUSDT at about 80000.0",
        "  leave DOGE: It is not in the portfolio.",
    ]


def test_redis_cli_reads_the_same_messages(redis_server, env):
    require_program("redis-cli")
    first, second = (stored.decode() for stored in publish_days(redis_server.url, 1, 2))
    output = subprocess.check_output(["sh", EXAMPLES / "redis_cli.sh"], env=env, text=True)
    assert [line for line in output.splitlines() if line[:1] == "{"] == [second, second, first]


def test_the_replay_prints_the_last_weights_and_every_strategy(tmp_path):
    days = synthetic_days("crypto", ("AAA", "BBB"), date(2025, 1, 1), 64, seed=1)
    command = [sys.executable, EXAMPLES / "replay_history.py", write_parquet(tmp_path, days)]
    output = subprocess.check_output(command, text=True)
    assert re.search(r"2025-03-05 +[01]\.\d+ +[01]\.\d+", output)
    assert len(re.findall(r"(?m)^  \w+: -?\d", output)) == 9


def test_the_plug_in_buys_what_has_risen():
    market = Market(days=60).rescale(D, 50, 0.85)
    plugins = {"momentum": f"{EXAMPLES / 'momentum.py'}:momentum"}
    backtest = backtest_of(history_of(market.days), plugins=plugins, paper_model=False)
    risen = market.days[-1].values[CLOSE, -1] > market.days[-31].values[CLOSE, -1]
    assert 0 < risen.sum() < 4
    assert backtest.weights["momentum"].tolist() == [(risen / 4).tolist()]
