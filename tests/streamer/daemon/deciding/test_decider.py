"""What a daemon publishes, records and earns when a strategy, a list or a file lets it down."""

import asyncio
import json
import os
import signal
from dataclasses import replace
from datetime import timedelta

import msgspec
import numpy as np
import psutil
import pytest

from lamv.explain.reasons import explain_day
from lamv.explain.sources import find_day
from streamer.core.actions import Dividend, Notice
from streamer.storage.corporate_actions import FILES, store_actions
from streamer.support.errors import LamvError
from tests.support.decided import FIRST, Start
from tests.support.markets import SYMBOLS, A, Market
from tests.support.processes import wait_until

# It does what the file beside it says, so that a test can change its mind.
PLUGIN = """
import os, pathlib

def weights(window):
    pathlib.Path(__file__).with_name("pid").write_text(str(os.getpid()))
    return {"AAA": 1 / float(pathlib.Path(__file__).with_name("divisor").read_text())}
"""


@pytest.fixture
def plugin(tmp_path):
    (tmp_path / "fickle.py").write_text(PLUGIN)
    (tmp_path / "divisor").write_text("0")
    return {"plugins": {"mine": f"{tmp_path}/fickle:weights"}}


def list_action(start, action):
    span = action.ticker, action.day, action.day
    store_actions(start.store.folder / FILES[type(action)], type(action), span, [action])


def test_nothing_is_published_before_the_first_real_weights_and_a_failure_is_not_ready(
    tmp_path, plugin, caplog
):
    market = Market()
    with Start(tmp_path, market, follow="mine", **plugin) as start:
        start.decide(2)
        assert (start.payloads(), start.journal.undelivered()) == ([], 0)
        assert "ZeroDivisionError" in start.status.problems["no weights"]
        assert start.reasons_not_ready() == ["Portfolio p has no weights yet."]
        assert caplog.text.count('fickle.py", line 6, in weights') == 1

        (tmp_path / "divisor").write_text("2")
        (first,) = start.decide().messages()
        assert (first.day, first.weights["AAA"]) == (market.date(FIRST + 2), 0.5)
        assert (start.status.problems, start.reasons_not_ready()) == ({}, [])

        # A process that died while it was idle costs no close.
        os.kill(pid := int((tmp_path / "pid").read_text()), signal.SIGKILL)
        wait_until(lambda: psutil.Process(pid).status() == psutil.STATUS_ZOMBIE)
        wait_until(lambda: psutil.Process(pid).num_threads() == 1)
        assert start.decide().messages()[-1].warnings == []

        replayed, printed = start.replay(
            tmp_path / "out", "--as-published", "--set", f"plugins.mine={plugin['plugins']['mine']}"
        )
        assert replayed == start.payloads()
        assert "differs" not in printed

        (tmp_path / "divisor").write_text("0")
        assert start.decide().messages()[-1].aim["AAA"] == 0.5
        assert start.reasons_not_ready() == [
            "Portfolio p holds its weights, since a strategy failed."
        ]
    (tmp_path / "divisor").write_text("4")
    with Start(tmp_path, market, FIRST + 5, follow="mine", **plugin) as again:
        assert (
            "mine failed: it raised ZeroDivisionError" in again.status.problems["failed strategy"]
        )
        assert again.decide().reasons_not_ready() == []
        _, printed = again.replay(
            tmp_path / "out", "--as-published", "--set", f"plugins.mine={plugin['plugins']['mine']}"
        )
        assert f"published on {market.date(FIRST + 2)} to {market.date(FIRST + 5)}." in printed


def test_a_new_strategy_that_fails_repeats_what_was_published(tmp_path, plugin):
    market = Market()
    with Start(tmp_path, market, strategy="min_variance", follow="min_variance") as start:
        start.decide()
    with Start(tmp_path, market, FIRST + 1, strategy="mine", follow="mine", **plugin) as start:
        before, *after = start.decide(2).messages()
    for message in after:
        assert (message.weights, message.aim) == (before.weights, before.aim)
        assert "mine" in message.undecided
        assert message.warnings[0].text.startswith("There are no weights yet for the plug-in mine")


def test_a_first_day_on_which_too_few_trade_is_not_published_as_cash(tmp_path):
    market = Market().pause(slice(1, None), FIRST, 1)
    with Start(tmp_path, market) as start:
        (message,) = start.decide(2).messages()
        assert (message.day, message.cash) == (market.date(FIRST + 1), pytest.approx(0))
        assert start.replay(tmp_path / "out", "--as-published")[0] == start.payloads()


def test_a_dividend_or_a_spin_off_counts_from_the_decision_that_first_knows_it(tmp_path):
    market = Market("stocks").rescale(A, FIRST + 1, 0.85).rescale(A, FIRST + 3, 0.6)
    with Start(tmp_path, market) as start:
        cash = 0.15 * start.decide().messages()[0].prices["AAA"]
        start.decide()
        list_action(start, Dividend("AAA", market.date(FIRST + 1), cash))
        list_action(start, Notice("AAA", market.date(FIRST + 3), "distribution", "NEW"))
        before, unknown, known, spun_off = start.decide(2).messages()
        assert unknown.volatility > 1.3 * before.volatility > known.volatility
        assert spun_off.volatility < 1.3 * before.volatility
        assert [warning.code for warning in spun_off.warnings] == ["corporate_action"]
        assert abs(start.statement().returns).max() < 0.05
        assert start.replay(tmp_path / "out", "--as-published")[0] == start.payloads()
        revised = start.replay(
            tmp_path / "out",
            "--revised",
            *["--set", "window=60", "--set", "paper_model=false", "--set", "follow=equal_weight"],
        )[0]
        assert json.loads(revised[1])["volatility"] < 1.3 * before.volatility


def test_removing_a_symbol_and_its_listed_split_leaves_the_past_profit_as_it_was(tmp_path):
    market, splits = Market().rescale(A, FIRST + 2, 0.1), tmp_path / "splits.csv"
    splits.write_text(f"AAA,{market.date(FIRST + 2)},1,10\n")
    with Start(tmp_path, market, splits=str(splits)) as start:
        before = start.decide(4).statement()
    assert abs(before.returns).max() < 0.05
    splits.write_text("")
    with Start(tmp_path, market, FIRST + 4, splits=str(splits), symbols=SYMBOLS[1:]) as start:
        after = start.decide().statement()
        np.testing.assert_allclose(after.returns[:, :3], before.returns, atol=1e-14)
        assert after.doubts == []
        assert "net_break" not in start.replay(tmp_path / "out", "--as-published")[1]
        removed = start.messages()[-1]
        assert removed.prices["AAA"] == start.messages()[-2].prices["AAA"]


def test_a_profit_without_its_day_files_is_refused_and_one_through_a_break_is_in_doubt(tmp_path):
    market = Market(days=FIRST + 20).rescale(A, FIRST + 2, 0.1, share=0.5)
    with Start(tmp_path, market) as start:
        start.decide(20)
        for _ in ("worked out", "from the cache"):
            assert start.statement().doubts == [(market.date(FIRST + 2), "AAA")]
        (start.store.folder / "lamv-record" / "profit.json").unlink()
        start.store.path(market.date(FIRST + 3)).unlink()
        with pytest.raises(LamvError, match=f"{market.date(FIRST + 3)}.parquet is missing"):
            start.statement()
        start.store.write(market.days[FIRST + 3].select(SYMBOLS[1:]), "crypto")
        with pytest.raises(LamvError, match="lacks AAA"):
            start.statement()

        start.store.write(market.days[FIRST + 3], "crypto")
        for day in range(10):
            start.store.path(market.date(day)).unlink()
        replayed, printed = start.replay(tmp_path / "out", "--as-published")
        assert f"also published from {market.date(FIRST)} to {market.date(FIRST + 7)}" in printed
        assert json.loads(replayed[0])["aim"] == json.loads(start.payloads()[8])["aim"]


@pytest.mark.parametrize("decided", [0, 1])
def test_a_message_for_other_symbols_is_never_adopted(tmp_path, decided):
    market = Market()
    close_ms = market.days[FIRST].session.close_ms
    with Start(tmp_path / "theirs", market, symbols=SYMBOLS[2:]) as other:
        (theirs,) = other.decide().payloads()
    with Start(tmp_path / "ours", market, FIRST + 1 - decided, symbols=SYMBOLS[:2]) as start:
        start.decide(decided).redis[close_ms] = theirs
        start.decide()
        assert "(CCC, DDD)" in start.status.problems["foreign message"]
        assert start.reasons_not_ready() != []
        for message in start.messages():
            assert (list(message.weights), message.warnings) == (["AAA", "BBB"], [])
            assert message.cash < 0.01
        start.redis[market.days[FIRST + 1].session.close_ms] = start.payloads()[-1]
        asyncio.run(start.ledger.reconcile())
        assert start.status.problems == {}


def test_adopting_a_day_late_keeps_the_next_day_replayable(tmp_path):
    market = Market()
    with Start(tmp_path / "theirs", market, max_weight=0.1) as other:
        (theirs,) = other.decide().payloads()
    with Start(tmp_path / "ours", market) as start:
        own = start.decide(2).payloads()[1]
        start.redis[market.days[FIRST].session.close_ms] = theirs
        asyncio.run(start.ledger.reconcile())
        assert start.payloads() == [theirs, own]
        assert start.replay(tmp_path / "out", "--as-published")[0] == [theirs, own]


@pytest.mark.parametrize(("change", "named"), [(5e-6, False), (5e-5, True)])
def test_the_days_of_an_older_version_are_compared_by_their_weights(tmp_path, change, named):
    with Start(tmp_path, Market()) as start:
        message = start.decide(2).messages()[1]
        record = msgspec.structs.replace(start.records.read(message.day)[0], version="0.1.9")
        weights = message.weights | {"AAA": message.weights["AAA"] - change}
        older = msgspec.structs.replace(message, weights=weights, prices={})
        start.records.write(message.day, record, msgspec.json.encode(older))
        printed = start.replay(tmp_path / "out", "--as-published")[1]
    assert (f"differs from what the daemon published on {message.day}." in printed) == named


def test_a_replay_takes_another_universe_of_the_same_name_but_not_an_edit_of_the_daemons(tmp_path):
    own, other = tmp_path / "universe.csv", tmp_path / "other" / "universe.csv"
    own.write_text("".join(f"{symbol},,\n" for symbol in SYMBOLS))
    with Start(tmp_path, Market(), universe=str(own)) as start:
        start.decide()
    other.parent.mkdir()
    usual = [f"--set={word}" for word in ("window=60", "paper_model=false", "follow=equal_weight")]
    for path, flags, taken in ((other, [], True), (own, [], False), (own, ["--revised"], True)):
        path.write_text("".join(f"{symbol},,\n" for symbol in SYMBOLS[1:]))
        (line,), printed = start.replay(tmp_path / "out", *usual, f"--set=universe={path}", *flags)
        assert ("AAA" not in json.loads(line)["symbols"]) == taken
        assert ("(universe)" if taken else "had another universe") in printed


def test_settings_that_mislead_are_named_live_and_in_a_replay(tmp_path, caplog):
    market, names = Market(), ("BNBUSDC", "BTCUSDT", "ETHBTC", "XRPUSD")
    market.days = [replace(day, symbols=names) for day in market.days]
    settings = {"strategy": "equal_weight", "target_volatility": 0.05, "symbols": names}
    aliases = [("OLD", "NEW", market.date(0) + timedelta(9))]
    with Start(tmp_path, market, aliases=aliases, **settings) as start:
        printed = start.decide().replay(tmp_path / "out", "--as-published")[1]
    for text in (" ".join(start.status.problems.values()) + caplog.text, printed):
        assert "currencies: USDC (BNBUSDC) and BTC (ETHBTC)." in text
        assert (
            'ignores follow and target_volatility. To apply them, add strategy = "managed"' in text
        )
        assert "The alias from OLD to NEW matches no symbol" in text


def test_an_old_day_is_explained_with_its_own_settings(tmp_path):
    market, usual = Market(), {"strategy": "min_variance", "follow": "min_variance"}
    with Start(tmp_path, market, max_weight=0.2, **usual) as start:
        start.decide()
    with Start(tmp_path, market, FIRST + 1, max_weight=0.6, **usual) as start:
        start.decide().replay(tmp_path / "out", "--as-published")
    old, new = (explain_day(find_day(day, tmp_path / "out", None)) for day in start.records.days())
    assert (old.symbols[0].cap, old.symbols[0].limit, new.symbols[0].cap) == (0.2, "cap", 0.6)
