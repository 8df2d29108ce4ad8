import asyncio
import json
import re
import signal
import subprocess
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
import tomli_w
from aiohttp import web

from replay.exchange.spot.kraken import Kraken
from replay.exchange.spot.okx import Okx
from streamer.core.bars import CLOSE, DayBars, Gap
from streamer.download import download
from streamer.storage.corporate_actions import Dividend, Split, payments
from streamer.storage.store import BarStore, read_day
from streamer.support.errors import InputError, LamvError
from streamer.venues import backfill, rest
from tests.support.live import (
    COINS,
    PAIRS,
    STOCKS,
    at,
    coins,
    market,
    pairs,
    served,
    settings_for,
    stocks,
)
from tests.support.network import reset, truncated
from tests.support.processes import LAMV, run_lamv, wait_until

pytestmark = pytest.mark.usefixtures("polygon_key")

FIRST = date(2025, 1, 30)


def fetch(exchange, folder, venue="binance", symbols=None, first=FIRST, last=None, **table):
    symbols = symbols or (COINS if venue == "binance" else STOCKS)
    settings = settings_for(exchange, **{venue: table})
    return asyncio.run(download(settings, venue, symbols, first, last, folder))


def assert_holds(folder, tape, days):
    stored = [read_day(BarStore(folder).path(day)) for day in BarStore(folder).days()]
    assert len(stored) == days
    for day in stored:
        (true,) = tape.between(day.session.start, day.session.end)
        np.testing.assert_array_equal(day.values[: CLOSE + 1], true.values[: CLOSE + 1])
        np.testing.assert_allclose(day.values, true.values, rtol=1e-6)


def paths(exchange, pattern):
    return [request.path for request in exchange.requests if re.search(pattern, request.path)]


def test_binance_comes_from_monthly_and_daily_files_and_then_rest(tmp_path):
    with market(at(0, 5)) as exchange:
        exchange.network.fail("2025-02-02", 404)
        fetch(exchange, tmp_path, first=date(2024, 12, 31))
        files = {path.split("-1m-")[1] for path in paths(exchange, r"BTCUSDT.*\.CHECKSUM")}
        pages = [r for r in exchange.requests if r.query.get("limit") == "1000"]
    assert_holds(tmp_path, coins(), 35)
    assert {"2024-12-31.zip.CHECKSUM", "2025-01.zip.CHECKSUM"} < files
    assert min(int(page.query["startTime"]) for page in pages) == at(0, days=-2)


def test_adding_a_symbol_or_days_fetches_only_what_is_missing(tmp_path):
    with market(at(12)) as exchange:
        fetch(exchange, tmp_path, symbols=COINS[:2], first=date(2025, 2, 1))
        exchange.requests.clear()
        fetch(exchange, tmp_path, first=date(2025, 1, 31))
        assert len(paths(exchange, r"BTCUSDT.*zip$")) == 1
        assert len(paths(exchange, r"XRPUSDT.*zip$")) == 4
    assert_holds(tmp_path, coins(), 4)


def test_an_interrupted_download_resumes_and_ends_with_the_same_files(tmp_path):
    async def never(request, handler):
        await asyncio.Event().wait()

    with market(at(12)) as exchange:
        (config := tmp_path / "lamv.toml").write_text(tomli_w.dumps(exchange.settings))
        arguments = ["download", *COINS, "--from", str(FIRST), "--config", config, "--out"]
        stuck = exchange.network.intercept("ETHUSDT-1m-2025-02-02", never, times=1)
        with subprocess.Popen([*LAMV, *arguments, tmp_path / "resumed"]) as process:
            wait_until(lambda: stuck.used)
            process.send_signal(signal.SIGKILL)
        exchange.requests.clear()
        done = run_lamv(*arguments, tmp_path / "resumed")
        assert done.stdout.endswith("from 2025-01-30 to 2025-02-03.\n"), done.stderr
        assert not paths(exchange, "2025-01")
        fetch(exchange, tmp_path / "whole")
    resumed, whole = (
        {path.name: path.read_bytes() for path in (tmp_path / name).glob("*.parquet")}
        for name in ("resumed", "whole")
    )
    assert resumed == whole
    assert len(whole) == 5


@pytest.mark.parametrize("times", [1, 99])
def test_a_file_with_a_wrong_checksum_is_fetched_again_or_reported(tmp_path, caplog, times):
    async def tampered(request, handler):
        return web.Response(body=(await handler(request)).body.replace(b"PK", b"KP", 1))

    with market(at(12)) as exchange:
        exchange.network.intercept(r"ETHUSDT-1m-2025-02-01\.zip$", tampered, times)
        fetch(exchange, tmp_path)
    assert_holds(tmp_path, coins(), 5)
    assert ("2025-02-01.zip does not match its checksum" in caplog.text) == (times > 1)


def test_errors_and_rate_limits_are_waited_out(tmp_path, caplog):
    with market(at(12)) as exchange:
        network = exchange.network
        network.fail("limit=1000", 418, times=1, retry_after=1)
        network.fail("limit=1000", 503, times=2)
        network.intercept("limit=1000", reset, times=2)
        network.intercept("limit=1000", truncated, times=2)
        fetch(exchange, tmp_path, archive_url="")
    assert_holds(tmp_path, coins(), 5)
    assert "(HTTP 418): waiting 1 s" in caplog.text


@pytest.mark.parametrize(
    ("venue", "symbols", "status", "message"),
    [
        ("binance", ("BTCUSDT", "NOPE"), None, "Binance has no symbol NOPE"),
        ("binance", COINS, 451, "api.binance.us"),
        ("polygon", ("AAPL", "NOPE"), None, "Polygon has no bars for NOPE"),
        ("polygon", STOCKS, 401, "refused the API key"),
    ],
)
def test_a_refusal_is_explained_and_not_retried(tmp_path, venue, symbols, status, message):
    with market(at(15)) as exchange:
        rule = exchange.network.fail(".", status, times=9 if status else 0)
        with pytest.raises(InputError, match=message):
            fetch(exchange, tmp_path, venue, symbols)
    assert rule.used <= 1
    assert not BarStore(tmp_path).days()


def test_a_reply_over_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(rest, "MAX_REPLY_BYTES", 10_000)
    monkeypatch.setattr("streamer.download._ATTEMPTS", 1)
    with market(at(12)) as exchange, pytest.raises(LamvError, match="sent over"):
        fetch(exchange, tmp_path, archive_url="")


def test_polygon_pages_stay_on_the_configured_host_and_unadjusted(tmp_path):
    split = Split("AAPL", date(2025, 1, 31), 1.0, 4.0)
    dividend = Dividend("MSFT", date(2025, 2, 3), 0.83)
    actions = {"splits": [split, split], "dividends": [dividend]}
    with market(at(15), page_size=700, **actions) as exchange, market(at(15)) as elsewhere:

        async def lead_astray(request, handler):
            reply = (await handler(request)).text
            return web.Response(text=reply.replace(str(exchange.port) + "/", f"{elsewhere.port}/"))

        async def spurious_null(request, handler):
            return web.Response(text=json.dumps({"status": "OK", "results": None}))

        exchange.network.intercept("NVDA.*limit=50000", spurious_null, times=1)
        exchange.network.intercept("/v2/aggs", lead_astray)
        fetch(exchange, tmp_path, "polygon")
        assert any("cursor" in request.query for request in exchange.requests)
        assert not elsewhere.requests
    assert_holds(tmp_path, stocks(), 3)
    assert (tmp_path / "splits.csv").read_text().splitlines() == [
        "ticker,execution_date,split_from,split_to",
        "AAPL,2025-01-31,1.0,4.0",
    ]
    assert (tmp_path / "dividends.csv").read_text().splitlines()[1:] == ["MSFT,2025-02-03,0.83"]


def test_dividends_keep_their_currency_and_type_beside_older_rows(tmp_path, caplog):
    day, file = date(2025, 2, 3), tmp_path / "dividends.csv"
    file.write_text("ticker,ex_dividend_date,cash_amount\nMSFT,2024-11-21,0.83\n")
    dividends = [
        Dividend("AAPL", day, 0.5, "USD", "recurring"),
        Dividend("AAPL", day, 0.5, "USD", "special"),
        Dividend("NVDA", day, 150.0, "jpy", "recurring"),
    ]
    with market(at(15), dividends=dividends) as exchange:
        fetch(exchange, tmp_path, "polygon")
    assert file.read_text().splitlines() == [
        "ticker,ex_dividend_date,cash_amount,currency,distribution_type",
        "AAPL,2025-02-03,0.5,USD,recurring",
        "AAPL,2025-02-03,0.5,USD,special",
        "MSFT,2024-11-21,0.83,USD,",
        "NVDA,2025-02-03,150.0,JPY,recurring",
    ]
    assert "NVDA's dividend of 2025-02-03 is 150 'JPY', not dollars" in caplog.text
    untyped = Dividend("AAPL", day, 0.5)
    assert payments([*dividends, *dividends, untyped]) == [untyped, untyped]
    assert payments([untyped, untyped]) == [untyped]


def fetch_pairs(exchange, folder, venue, first=FIRST):
    return asyncio.run(download(settings_for(exchange), venue, PAIRS, first, None, folder))


def test_a_ccxt_download_begins_where_the_exchange_does_and_shows_the_time_left(
    tmp_path, caplog, monkeypatch
):
    monkeypatch.setattr(backfill, "_FIRST_REPORT_SECONDS", 0)
    caplog.set_level("INFO")
    with served(at(12), Okx(pairs(2))) as exchange:
        days = fetch_pairs(exchange, tmp_path, "ccxt:okx")
        exchange.requests.clear()
        fetch_pairs(exchange, tmp_path, "ccxt:okx", days[0].day)
        assert len(paths(exchange, "candles")) == len(PAIRS)  # the probe; nothing is fetched again
    assert [str(day) for day in BarStore(tmp_path).days()] == ["2025-02-02", "2025-02-03"]
    assert "serves no whole day of minutes before 2025-02-02" in caplog.text
    assert re.search(r"has 1 of 2 days: about \d+ s left", caplog.text)


def test_an_exchange_that_keeps_less_than_a_day_says_so_at_once_with_the_choices(tmp_path):
    with served(at(6), Kraken(pairs(9))) as exchange:
        with pytest.raises(InputError, match=r"--from-files PATH`, or let `lamv run` collect"):
            fetch_pairs(exchange, tmp_path, "ccxt:kraken")
        assert len(paths(exchange, "OHLC")) <= 2 * len(PAIRS)
    assert not BarStore(tmp_path).days()


def test_a_second_download_fills_as_much_of_a_gap_as_the_venue_still_has(tmp_path):
    (true,) = pairs(1).between(at(-24) // 60_000, at(0) // 60_000)
    start, end = true.session.start, true.session.end
    day = replace(DayBars.empty(true.session, PAIRS), gaps=(Gap(PAIRS[1], start, end),))
    (store := BarStore(tmp_path)).write(day, "crypto")
    with served(at(6), Kraken(pairs(1))) as exchange:
        fetch_pairs(exchange, tmp_path, "ccxt:kraken", 1)
    after = read_day(store.path(true.session.day))
    assert (after.gaps, after.revision) == ((Gap(PAIRS[1], start, end - 360),), 1)
    np.testing.assert_array_equal(after.values[CLOSE, -360:, 1], true.values[CLOSE, -360:, 1])


def test_a_folder_of_one_venue_is_refused_to_another(tmp_path):
    with served(at(12), Okx(pairs(1))) as exchange:
        fetch_pairs(exchange, tmp_path, "ccxt:okx", 1)
    before = {path: path.read_bytes() for path in tmp_path.glob("*.parquet")}
    with market(at(12)) as exchange, pytest.raises(InputError, match="from ccxt:okx, and those"):
        fetch(exchange, tmp_path)
    assert before == {path: path.read_bytes() for path in tmp_path.glob("*.parquet")}
