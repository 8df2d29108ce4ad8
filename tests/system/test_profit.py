"""A real daemon's tracked profit and explanations are those of a replay of its store."""

import json
from datetime import date

import pytest

import lamv
from replay.exchange.polygon.venue import Polygon
from replay.exchange.server import Exchange
from replay.exchange.synthetic import synthetic_days
from replay.exchange.tape import Tape
from streamer.core.actions import Dividend, Split
from streamer.core.bars import CLOSE, VOLUME
from streamer.core.calendars import MINUTE_MS
from tests.support.cli import call_lamv
from tests.support.daemon import Daemon, portfolio
from tests.support.live import STOCKS
from tests.support.status import get


def profit_when(daemon, condition):
    def found():
        try:
            profit = json.loads(get(daemon.http_url, "/status.json").text)["portfolios"][0][
                "profit"
            ]
        except OSError:
            return None
        return profit if profit and condition(profit) else None

    return daemon.wait_for(found, "the tracked profit")


def test_across_a_kill_with_a_split_and_a_dividend(tmp_path, redis_server):
    days = list(synthetic_days("stocks", STOCKS, date(2024, 9, 3), 82, seed=3))
    dates = [bars.session.day for bars in days]
    for bars in days[64:]:
        bars.values[: CLOSE + 1, :, 2] /= 4
        bars.values[VOLUME, :, 2] *= 4
    dividend = Dividend("AAPL", dates[65], 0.05 * days[64].values[CLOSE, -1, 0].item())
    venue = Polygon(Tape(days), splits=[Split("NVDA", dates[64], 1, 4)], dividends=[dividend])
    stocks = portfolio("polygon", STOCKS, paper_model=False, capital=1e7, follow="equal_weight")
    with (
        Exchange(venue, start_ms=(days[63].session.start + 30) * MINUTE_MS) as exchange,
        Daemon(tmp_path, exchange, {"stocks": stocks}, redis_server.url) as daemon,
    ):
        first = profit_when(daemon, lambda it: it["published"]["today"])
        assert (first["since"], first["traded_on"]) == (str(dates[62]), str(dates[63]))
        assert first["published"]["total"] == pytest.approx(first["published"]["today"])
        daemon.kill()
        exchange.run_until((days[80].session.start + 30) * MINUTE_MS)
        daemon.start()
        live = profit_when(daemon, lambda it: it["traded_on"] == str(dates[80]))
        explained = call_lamv("explain", dates[70], daemon.config, "--json")
        last = call_lamv("explain", "last", daemon.config)
        weekend = call_lamv("explain", "2024-12-07", daemon.config)

        store, out = daemon.state_dir / "bars" / "stocks", tmp_path / "out"
        dividends = (store / "dividends.csv").read_text()

        def spoilt():
            (store / "dividends.csv").write_text(f"{dividends}AAPL,soon,1\n")
            return "The tracked profit is unknown" in daemon.log

        daemon.wait_for(spoilt)
        (status,) = json.loads(get(daemon.http_url, "/status.json").text)["portfolios"]
        assert (status["profit"], status["state"] == "failed") == (None, False)
    (store / "dividends.csv").write_text(dividends)
    result = lamv.replay(store, config=daemon.config, name="stocks", jobs=1, out=out)
    assert (live["through"], result.summary["return_days"]) == (str(dates[79]), 17)
    for account, strategy in (("published", "managed"), ("equal_weight", "equal_weight")):
        ours, returns = live[account], result.returns_of(strategy)
        assert ours["closed"] == pytest.approx((1 + returns).prod() - 1, abs=1e-13)
        assert ours["last_day"] == pytest.approx(returns.iloc[-1], abs=1e-13)
        assert 1 + ours["total"] == pytest.approx((1 + ours["closed"]) * (1 + ours["today"]))
        assert returns.min() > -0.1
    assert "Splits given: 1. Dividends given: 1." in " ".join(result.summary["assumptions"])

    of_replay = json.loads(call_lamv("explain", dates[70], out, "--json").stdout)
    assert json.loads(explained.stdout) == of_replay | {"source": str(store)}
    assert last.stdout.startswith(f"stocks, {dates[79]}: managed")
    assert (weekend.returncode, f"from {dates[62]} to {dates[79]}" in weekend.stderr) == (2, True)
