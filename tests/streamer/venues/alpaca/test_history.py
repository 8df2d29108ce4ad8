import asyncio
from datetime import date, datetime

import numpy as np
import pytest

from replay.exchange.alpaca.venue import Alpaca
from streamer.core.calendars import calendar_for
from streamer.download import download
from streamer.storage.corporate_actions import Dividend, Split
from streamer.storage.store import BarStore, read_day
from streamer.support.errors import InputError
from tests.support.canned import answer_with, sample, with_history
from tests.support.daemon import KEYS
from tests.support.live import STOCKS, at, served, settings_for, stocks


def minute(text):
    return int(datetime.fromisoformat(f"{text}Z").timestamp()) // 60


def fetch(exchange, folder, symbols=STOCKS, **table):
    settings = settings_for(exchange, alpaca=table)
    return asyncio.run(download(settings, "alpaca", symbols, date(2025, 1, 31), None, folder))


def rows(path):
    return [line.split(",") for line in path.read_text().splitlines()[1:]]


def test_captured_bars_and_clock():
    async def ask(history):
        (session,) = calendar_for("stocks").between(date(2026, 9, 25), date(2026, 9, 25))
        found = [await history.settled(symbol, [session]) for symbol in ("BRK.B", "NONE")]
        return await history.clock_ms(), *found

    with served(at(15), Alpaca(stocks(1))) as exchange:
        answer_with(exchange, "clock", sample("alpaca-clock.json"))
        answer_with(exchange, "NONE", sample("alpaca-bars-empty.json"))
        answer_with(exchange, "bars", sample("alpaca-bars-minute.json"))
        now_ms, bars, none = with_history(exchange, "alpaca", STOCKS, ask)
    assert now_ms == minute("2025-06-24T18:15") * 60_000 + 22_000
    assert (bars.minutes - minute("2026-09-25T13:30")).tolist() == [0, 1, 2]
    assert bars.values[:, 0].tolist() == [505.25, 505.48, 504.5, 504.61, 57776, 57776 * 505.147324]
    assert not len(none)


def test_captured_pages_are_followed_to_their_end():
    sessions = calendar_for("stocks").between(date(2022, 6, 7), date(2022, 6, 14))
    with served(at(15), Alpaca(stocks(1))) as exchange:
        for page in ("page1", "page2", "empty"):
            answer_with(exchange, "bars", sample(f"alpaca-bars-{page}.json"), times=1)
        bars = with_history(exchange, "alpaca", STOCKS, lambda h: h.settled("META", sessions))
        assert exchange.requests[-1].query["page_token"].startswith("TUVUQXxEfDIwMjItMDYtMTN")
    assert bars.values[3].tolist() == [196.64, 184, 175.57, 164.26]


def test_captured_corporate_actions(tmp_path):
    async def ask(history):
        for symbol in ("MNTS", "SRE", "ZMTBY"):
            await history.store_actions(tmp_path, symbol, date(2023, 1, 1), date(2024, 12, 31))

    with served(at(15), Alpaca(stocks(1))) as exchange:
        answer_with(exchange, "page_token", sample("alpaca-corporate-actions-page2.json"))
        answer_with(exchange, "actions", sample("alpaca-corporate-actions-page1.json"))
        with_history(exchange, "alpaca", STOCKS, ask)
    assert rows(tmp_path / "splits.csv") == [
        ["MNTS", "2023-08-24", "50.0", "1.0"],
        ["SRE", "2023-08-22", "1.0", "2.0"],
    ]
    assert [row[:3] for row in rows(tmp_path / "dividends.csv")] == [
        ["ZMTBY", "2024-08-07", "0.086928"]
    ]


def test_a_download_has_the_bars_and_actions_and_keeps_to_the_quota(tmp_path):
    split = Split("AAPL", date(2025, 1, 31), 1.0, 4.0)
    paid = [Dividend("MSFT", date(2025, 2, 3), 0.83), Dividend("MSFT", date(2025, 1, 21), 9.0)]
    alpaca = Alpaca(
        stocks(5), splits=[split], dividends=paid, page_size=300, quota=12, quota_seconds=1
    )
    with served(at(21, 20), alpaca) as exchange:
        answer_with(exchange, "NVDA.*limit=10000", b'{"bars":{},"next_page_token":null}', times=1)
        days = fetch(exchange, tmp_path)
    assert [str(session.day) for session in days] == ["2025-01-31", "2025-02-03"]
    for session in days:
        (true,) = stocks(5).between(session.start, session.end)
        stored = read_day(BarStore(tmp_path).path(session.day))
        np.testing.assert_allclose(stored.values, true.values, rtol=1e-9)
    assert rows(tmp_path / "splits.csv") == [["AAPL", "2025-01-31", "1.0", "4.0"]]
    assert rows(tmp_path / "dividends.csv") == [["MSFT", "2025-02-03", "0.83", "USD", "recurring"]]
    assert alpaca.rest.refused == 0


def test_a_store_never_mixes_feeds(tmp_path):
    with served(at(15), Alpaca(stocks(5))) as exchange:
        fetch(exchange, tmp_path, STOCKS[:1])
        with pytest.raises(InputError, match=r"from alpaca \(feed sip\).*\(feed iex\)"):
            fetch(exchange, tmp_path, feed="iex")


def test_the_free_plans_delay_is_learnt_from_its_first_refusal():
    start = at(14, 30) // 60_000

    async def ask(history):
        return await history.recent("AAPL", start, start + 90, at(16)), history.delayed

    with served(at(16), Alpaca(stocks(1))) as exchange:
        (bars, until), delayed = with_history(exchange, "alpaca", STOCKS, ask)
        assert {r.query["feed"] for r in exchange.requests if "bars" in r.path} == {"sip"}
    assert (len(bars), until, delayed) == (75, start + 75, True)


@pytest.mark.parametrize(
    ("variable", "value", "cause"),
    [
        ("APCA_API_KEY_ID", "", "set the variable APCA_API_KEY_ID"),
        ("APCA_API_SECRET_KEY", "two\nlines", "a character that no key has"),
        ("APCA_API_SECRET_KEY", "revoked", "refused the API keys.*trading_url"),
    ],
)
def test_a_missing_or_wrong_key_is_explained(tmp_path, monkeypatch, variable, value, cause):
    monkeypatch.setenv(variable, value)
    with served(at(15), Alpaca(stocks(1))) as exchange, pytest.raises(InputError, match=cause):
        fetch(exchange, tmp_path)


def test_a_reply_that_repeats_the_keys_does_not_reveal_them(tmp_path):
    echo = {"message": f"subscription of {' '.join(KEYS.values())}"}
    with served(at(15), Alpaca(stocks(1))) as exchange:
        exchange.network.fail("bars", 403, body=echo)
        with pytest.raises(InputError, match=r"subscription of \*\*\* \*\*\* \*\*\*"):
            fetch(exchange, tmp_path)
