"""What depends on yesterday, or on when something became known: live, and in the store's replay."""

import json
from datetime import date, timedelta

import pytest

from replay.exchange.synthetic import synthetic_days
from replay.exchange.tape import Tape
from streamer.core.bars import AMOUNT, CLOSE, LOW, VOLUME
from streamer.storage.store import BarStore, read_day
from tests.support.daemon import Daemon, portfolio
from tests.support.live import COINS, TODAY, at, market
from tests.support.stores import replayed

FOUR = ("BNBUSDT", *COINS)
SIGNALS = """
import pathlib, time

def steady(window):
    print("a plug-in may print")
    return {symbol: 0.2 for symbol in window.returns}

def hangs_once(window):
    mark = pathlib.Path(__file__).with_name("hung")
    if str(window.returns.index[-1].date()) == "2025-02-04" and not mark.exists():
        mark.touch()
        time.sleep(1000)
    return {"BTCUSDT": window.returns.index[-1].day / 100}
"""


def days_for(symbols):
    """The one with index 65 is TODAY."""
    return list(synthetic_days("crypto", symbols, date(2024, 12, 1), 72, seed=3))


def await_days(daemon, server, count, name="crypto"):
    daemon.wait_for(lambda: len(server.weights(name)) >= count, f"{count} days of {name}")
    return server.weights(name)


def flags_of(payload):
    flagged = json.loads(payload)["flagged"]
    return [
        (it["symbol"], (date.fromisoformat(it["day"]) - TODAY).days, it["code"]) for it in flagged
    ]


def test_a_redenomination_a_wick_and_a_halt_with_a_kill_in_between(tmp_path, redis_server):
    days = days_for(FOUR)
    for bars in days[65:]:
        rows = slice(1430 if bars is days[65] else 0, None)
        bars.values[: CLOSE + 1, rows, 3] *= 1000
        bars.values[VOLUME, rows, 3] /= 1000
    days[65].values[[LOW, CLOSE], 1425, 2] *= 0.85
    days[65].values[[VOLUME, AMOUNT], 1425, 2] *= 50
    days[66].values[:, 100:, 0] = float("nan")
    (tmp_path / "strategy.py").write_text(SIGNALS)
    plugins = {"steady": "strategy:steady", "flaky": "strategy:hangs_once"}
    managed = {"strategy": "managed", "follow": "steady", "capital": 1e6, "splits": "splits.csv"}
    portfolios = {
        "crypto": portfolio("binance", FOUR, plugins=plugins, plugin_seconds=3, **managed),
        "early": portfolio("binance", FOUR, strategy="managed", provisional_minutes=5),
    }
    with (
        market(at(23, 40), Tape(days)) as exchange,
        Daemon(tmp_path, exchange, portfolios, redis_server.url) as daemon,
    ):
        latest = "lamv:{early}:provisional:latest"
        daemon.wait_for(lambda: exchange.binance.subscribed and redis_server.weights("crypto"))
        exchange.run_until(at(23, 48))
        daemon.wait_for(lambda: b"T23:44:00Z" in (redis_server.client.get(latest) or b""))
        provisional = json.loads(redis_server.client.get(latest))
        assert (provisional["day"], provisional["strategy"]) == ("2025-02-04", "managed")
        assert provisional["flagged"] == []
        assert len(redis_server.weights("early")) == 1
        exchange.run_until(at(0, 5, days=1))
        await_days(daemon, redis_server, 2)
        daemon.kill()
        (tmp_path / "splits.csv").write_text(
            "ticker;execution_date;split_from;split_to\nxrp/usdt;2025-02-04;1000;1\n"
        )
        exchange.run_until(at(0, 30, days=3))
        published = await_days(daemon.start(), redis_server, 4)
        early = await_days(daemon, redis_server, 4, "early")
        daemon.kill()
        assert replayed(daemon, "early")[0] == early
        assert replayed(daemon, "crypto")[0] == published
        revised = replayed(daemon, "crypto", "--revised")[0]

    wick, split = ("ETHUSDT", 0, "runaway_adjustment"), ("XRPUSDT", 0, "price_break")
    assert list(map(flags_of, published)) == [[], [wick, split], [wick], [wick]]
    assert (flags_of(early[-1]), flags_of(revised[1])) == ([wick, split], [wick])
    messages = list(map(json.loads, published))
    assert [it["frozen"] for it in messages] == [[], ["XRPUSDT"], ["BNBUSDT"], []]
    assert all(0.15 < weight < 0.25 for it in messages for weight in it["weights"].values())
    assert [it["strategies"]["flaky"]["BTCUSDT"] for it in messages] == [0.03, 0.03, 0.05, 0.06]
    assert "flaky: it did not answer within 3 s" in messages[1]["warnings"][-1]["text"]


def test_a_hole_heals_and_the_store_remembers_its_revisions_and_its_settings(
    tmp_path, redis_server
):
    days = days_for(FOUR)
    before = {"crypto": portfolio("binance", COINS, strategy="managed", follow="min_variance")}
    with (
        market(at(23, 40), Tape(days)) as exchange,
        Daemon(tmp_path, exchange, before, redis_server.url, binance={"repair_seconds": 1}) as d,
    ):
        d.wait_for(lambda: exchange.binance.subscribed and "filled a gap" in d.log)
        broken = exchange.network.fail("klines.*ETHUSDT", 500)
        exchange.network.tamper["binance"] = lambda frames: [
            f
            for f in frames
            if not ("ETHUSDT" in f and at(23, 50) <= json.loads(f)["data"]["T"] < at(23, 55))
        ]
        exchange.run_until(at(0, 5, days=1))
        first = await_days(d, redis_server, 2)
        d.wait_for_log("Bars of 2025-02-04 are still missing")
        d.kill()
        broken.times = 0

        after = portfolio("binance", FOUR[:3], strategy="managed", follow="equal_weight", window=61)
        d.settings["portfolios"] = {"crypto": after}
        d.configure()
        exchange.run_until(at(0, 30, days=3))
        published = await_days(d.start(), redis_server, 4)
        d.kill()
        assert replayed(d, "crypto", "--as-published", configured=False)[0] == published
        assert replayed(d, "crypto", "--as-published", "--from", "2025-02-06")[0] == published[3:]
        plain, printed = replayed(d, "crypto")

    assert published[:2] == first
    assert list(map(flags_of, published)) == [[], [("ETHUSDT", 0, "unrepaired_gap")], [], []]
    healed = read_day(BarStore(d.state_dir / "bars" / "crypto").path(TODAY))
    assert (healed.revision, healed.gaps) == (1, ())
    assert healed.values[CLOSE, :, 2] == pytest.approx(days[65].values[CLOSE, :, 2])
    assert plain[-2:] == published[2:]
    assert f"{TODAY - timedelta(1)} to {TODAY} (window, follow, symbols)" in printed
    old, new = map(json.loads, published[1:3])
    assert ("removed_symbol", "XRPUSDT") in [(it["code"], it["symbol"]) for it in new["warnings"]]
    assert new["aim"]["BNBUSDT"] == pytest.approx(1 / 30)
    assert new["weights"]["BTCUSDT"] == pytest.approx(old["weights"]["BTCUSDT"], abs=0.1)


def test_a_daemon_whose_day_the_other_published_goes_on_from_what_redis_has(tmp_path, redis_server):
    ours = {"crypto": portfolio("binance", COINS, strategy="managed", follow="equal_weight")}
    theirs = {"crypto": ours["crypto"] | {"follow": "min_variance"}}
    with market(at(0, 30, days=-1)) as exchange:
        with Daemon(tmp_path / "a", exchange, ours, redis_server.url) as daemon:
            await_days(daemon, redis_server, 1)
        exchange.run_until(at(0, 30, days=0))
        with Daemon(tmp_path / "b", exchange, theirs, redis_server.url) as other:
            await_days(other, redis_server, 2)
        exchange.run_until(at(0, 30, days=1))
        with daemon:
            published = await_days(daemon, redis_server, 3)
            redis_server.client.flushall()
            assert await_days(daemon, redis_server, 3) == published
    aims = [json.loads(it)["aim"]["BTCUSDT"] for it in published]
    wanted = json.loads(published[1])["strategies"]["min_variance"]["BTCUSDT"]
    assert aims[1] == pytest.approx(0.9 / 3 + 0.1 * wanted) != pytest.approx(1 / 3)
    assert aims[2] == pytest.approx(0.9 * aims[1] + 0.1 / 3)
    assert replayed(daemon, "crypto")[0] == published
    assert replayed(other, "crypto")[0] == published[1:2]


def test_a_renaming_and_a_universe_work_live_and_in_the_replay(tmp_path, redis_server):
    names, days = ("BTCUSDT", "ETHUSDT", "NEWUSDT", "XRPUSDT"), []
    for number, bars in enumerate(days_for(COINS)):
        days.append(bars.select(names))
        if number > 65:
            days[-1].values[..., [2, 3]] = days[-1].values[..., [3, 2]]
    universe = tmp_path / "universe.csv"
    universe.write_text("symbol,from,to\nBTCUSDT,,\nETHUSDT,,\nXRPUSDT,,\n")
    aliases = [
        ["XRPUSDT", "NEWUSDT", TODAY + timedelta(1)],
        ["GONEUSDT", "BTCUSDT", date(2020, 1, 1)],
    ]
    table = portfolio(
        "binance", COINS, strategy="equal_weight", universe="universe.csv", aliases=aliases
    )
    with (
        market(at(23, 55), Tape(days)) as exchange,
        Daemon(tmp_path, exchange, {"crypto": table}, redis_server.url) as daemon,
    ):
        await_days(daemon, redis_server, 1)
        universe.write_text("symbol,from,to\nBTCUSDT,,\nETHUSDT,,2025-02-01\nXRPUSDT,,\n")
        exchange.run_until(at(0, 5, days=2))
        published = await_days(daemon, redis_server, 3)
    assert replayed(daemon, "crypto")[0] == published
    messages = list(map(json.loads, published))
    assert [it["symbols"] for it in messages] == [list(names[:3]), *[["BTCUSDT", "NEWUSDT"]] * 2]
    assert [it["warnings"] for it in messages] == [[]] * 3
