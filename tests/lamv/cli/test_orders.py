import io
import json
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import pytest

import lamv
from streamer.wire.keys import Keys
from streamer.wire.messages import MessageWarning
from tests.support.cli import call_lamv
from tests.support.orders import changes_of, message_of
from tests.support.published import frozen_messages, intraday_of, publish

KEYS = Keys("crypto")
WEIGHTS, PRICES = {"BTCUSDT": 0.5, "ETHUSDT": 0.25}, {"BTCUSDT": 80_000.0, "ETHUSDT": 2000.0}
INSTRUMENTS = {
    "BTCUSDT": {"base": "BTC", "quote": "USDT", "step": 1e-5, "min_value": 0.5, "later": 1},
    "ETHUSDT": {"base": "ETH", "quote": "USDT", "step": 1e-4, "min_quantity": None},
}


@pytest.fixture
def client(redis_server, monkeypatch):
    """A daemon's keys, with weights that are current, a warning and a problem."""
    monkeypatch.setenv("LAMV_REDIS_URL", redis_server.url)
    changes = {
        "valid_until": datetime.now(UTC) + timedelta(1),
        "warnings": [MessageWarning("large_move", "BTCUSDT", "BTC fell\x1b[2J.")],
    }
    publish(redis_server.url, message_of(WEIGHTS, PRICES, **changes))
    heartbeat = json.loads(frozen_messages("status")[0]) | {"problems": ["The feed is down."]}
    redis_server.client.set(KEYS.status, json.dumps(heartbeat))
    redis_server.client.set(KEYS.instruments, json.dumps(INSTRUMENTS))
    return redis_server.client


def test_the_table_has_warnings_and_problems_above_the_orders(client, tmp_path):
    (account := tmp_path / "account.csv").write_text("coin,total\nETH,1\nUSDT,6000\nDOGE,5\n")
    assert call_lamv("orders", "--holdings", account, "--cost-bps", 0).stdout.splitlines() == [
        "crypto  orders for the weights of 2025-03-07",
        r"  warning (large_move): BTC fell\x1b[2J.",
        "  problem: The feed is down.",
        "  note: The account has no BTCUSDT, but has DOGE. If that is the same asset under a "
        "former name, rename it in the holdings, or it is bought again.",
        "  The account is worth 8,000.00 USDT. Prices are from the close of 2025-03-07.",
        "  symbol   side  quantity  price     value",
        "  BTCUSDT  buy       0.05  80000  4,000.00",
        "  After these and their costs, the cash is 2,000.00 USDT.",
        "  left (DOGE): It is not in the portfolio.",
    ]


def test_json_from_stdin_and_the_function_agree(client, monkeypatch, caplog):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b'{"ETH": 4, "USDT": 99}')))
    done = call_lamv("orders", "--holdings", "-", "--cash", 0, "--cost-bps", 0, "--json")
    assert json.loads(done.stdout) == {
        "day": "2025-03-07",
        "worth": 8000,
        "cash": 2000,
        "orders": [
            {"symbol": "ETHUSDT", "side": "sell", "quantity": 3, "price": 2000, "value": 6000},
            {"symbol": "BTCUSDT", "side": "buy", "quantity": 0.05, "price": 80_000, "value": 4000},
        ],
        "left": [],
    }
    result = lamv.orders("crypto", {"ETH": 4, "USDT": 99}, cash=0, cost_bps=0)
    assert isinstance(result, lamv.Orders)
    assert changes_of(result) == {"ETHUSDT": -3, "BTCUSDT": 0.05}
    assert "The feed is down" in done.stderr
    assert "The feed is down" in caplog.text


def test_csv_has_no_exponent_and_no_formula(redis_server):
    publish(redis_server.url, message_of({"=A,1": 1.0}, {"=A,1": 1e6}))
    flags = "--cash", 20, "--cost-bps", 0, "--csv", "--allow-stale", "--redis", redis_server.url
    assert call_lamv("orders", *flags).stdout == (
        'symbol,side,quantity,price,value\n"\'=A,1",buy,0.00002,1000000,20\n'
    )


def test_the_daemons_intraday_prices_and_steps_are_used(client, redis_server):
    publish(redis_server.url, intraday_of(8, 5, symbols=list(PRICES), prices=[81_000.0, 2000.0]))
    assert lamv.orders(cash=1000).orders[0] == lamv.Trade("BTCUSDT", "buy", 0.00621, 81_000)


def test_a_released_daemons_message_needs_allow_stale_and_prices(redis_server, tmp_path):
    stored = frozen_messages("weights")[-1]
    redis_server.client.set(KEYS.latest_weights, stored)
    redis_server.client.set(KEYS.latest_intraday, frozen_messages("intraday")[-1])
    weights = json.loads(stored)["weights"]
    (prices := tmp_path / "prices.json").write_text(json.dumps(dict.fromkeys(weights, 10)))
    command = "orders", "--redis", redis_server.url, "--cash", 1e5, "--cost-bps", 0, "--json"
    stale, priceless = call_lamv(*command), call_lamv(*command, "--allow-stale")
    assert (stale.returncode, stale.stdout, "are stale" in stale.stderr) == (1, "", True)
    assert (priceless.returncode, "--prices" in priceless.stderr) == (2, True)
    orders = json.loads(call_lamv(*command, "--allow-stale", "--prices", prices).stdout)["orders"]
    assert {order["symbol"]: order["value"] / 1e5 for order in orders} == pytest.approx(
        {symbol: weight for symbol, weight in weights.items() if weight > 0.001}
    )


def test_a_damaged_instruments_key_is_named_and_a_missing_symbol_is_noted(client):
    for stored in (b"", b"\xff", b"[]", b'{"A": {"step": "1"}}', b'{"A": {"step": -1}}'):
        client.set(KEYS.instruments, stored)
        with pytest.raises(lamv.LamvError, match="instruments is damaged"):
            lamv.orders(cash=1000)
    client.delete(KEYS.instruments)
    client.rpush(KEYS.instruments, "a list")
    with pytest.raises(lamv.LamvError, match="WRONGTYPE"):
        lamv.orders(cash=1000)
    client.set(KEYS.instruments, json.dumps({"BTCUSDT": INSTRUMENTS["BTCUSDT"]}))
    assert "sizes are not known for ETHUSDT." in call_lamv("orders", "--cash", 1000).stdout


def test_the_light_install_is_enough_beside_a_users_strategy_file(client, tmp_path):
    (tmp_path / "strategy.py").write_text("raise SystemExit('the wrong strategy')")
    (tmp_path / "account.csv").write_text("USDT,1000\n")
    code = (
        "import sys; sys.modules.update(dict.fromkeys(['numpy', 'pandas', 'pyarrow', 'ccxt']))\n"
        "import lamv, lamv.cli; print(len(lamv.orders('crypto', 'account.csv').orders))\n"
        "lamv.cli.main()"
    )
    command = [sys.executable, "-c", code, "orders", "--holdings", "account.csv", "--csv"]
    output = subprocess.check_output(command, cwd=tmp_path, text=True)
    assert output.startswith("2\nsymbol,side,quantity,price,value\nBTCUSDT,buy,")
