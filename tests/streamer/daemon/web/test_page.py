"""The page in a real browser."""

import json
from contextlib import ExitStack, closing
from datetime import date

import numpy as np
import pytest
from aiohttp import web
from msgspec.structs import replace
from playwright.sync_api import expect

import lamv
from replay.exchange.binance.venue import Binance
from replay.exchange.server import Exchange
from replay.exchange.tape import synthetic_tape
from streamer.core.calendars import MINUTE_MS, midnight
from streamer.daemon.status import PortfolioStatus
from streamer.venues.status import FeedStatus
from streamer.wire.compose import provisional_message
from streamer.wire.messages import Flag, LiquidityMeasures, MessageWarning
from tests.support.browser import find_browser, open_page
from tests.support.daemon import Daemon, portfolio
from tests.support.network import FaultyNetwork
from tests.support.processes import free_port
from tests.support.published import intraday_of, weights_of
from tests.support.status import amend_weights, get, ready_status, served

HOSTILE = "<img src=x onerror=alert(1)><script>alert(2)</script>"
COINS = ("ADAUSDT", "BTCUSDT", "ETHUSDT")
KINDS = ("covariance", "adjusted_covariance")
TODAY = date(2025, 2, 4)
CLOSE_MS = (midnight(TODAY) + 1440) * MINUTE_MS


@pytest.fixture(autouse=True)
def patient_browser():
    find_browser()
    expect.set_options(timeout=90_000)


def column(page, card, number):
    return page.locator(f".{card} tbody td:nth-of-type({number})")


def assert_no_markup_was_injected(page):
    assert page.locator("main img, main script").count() == 0


def assert_fits_its_width(page):
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]


async def close_with_hostile_reason(request, _):
    socket = web.WebSocketResponse()
    await socket.prepare(request)
    await socket.close(code=1008, message=HOSTILE)
    return socket


def test_it_follows_a_running_daemon(tmp_path):
    binance, network = Binance(synthetic_tape("crypto", COINS, TODAY, 65, seed=1)), FaultyNetwork()
    with (
        Exchange(binance, start_ms=CLOSE_MS - 10 * MINUTE_MS, network=network) as exchange,
        Daemon(tmp_path, exchange, {"crypto": portfolio("binance", COINS)}) as daemon,
    ):
        daemon.wait_for(lambda: binance.subscribed)
        with open_page(daemon.http_url) as (page, errors, requests):
            expect(page.locator(".weights h3")).to_have_text("Weights of 2025-02-03")

            exchange.run_until(CLOSE_MS - 8 * MINUTE_MS - 30_000)
            expect(page.locator(".minute b")).to_have_text("23:50")
            expect(page.locator(".volatility header")).to_contain_text("1431 min")

            expect(page.locator(".trades header")).to_contain_text(
                "tracked, not placed · 2025-02-04"
            )
            curve = json.loads(get(daemon.http_url, "/page/data.json").text)["portfolios"][0]
            held = np.array(list(curve["history"][-1]["weights"].values()))
            held = held if held.any() else np.full(3, 1 / 3)
            for line, kind in zip(curve["volatility_curve"]["lines"], KINDS, strict=True):
                expected = np.sqrt(held @ curve["intraday"][kind] @ held)
                assert line[-1] == pytest.approx(expected, abs=1e-6)
            assert curve["volatility_curve"]["at"][-1] == 1430
            expect(page.locator(".volatility-curve polyline")).to_have_count(2)
            assert_fits_its_width(page)

            exchange.run_until(CLOSE_MS + 2 * MINUTE_MS)
            expect(page.locator(".weights h3")).to_have_text("Weights of 2025-02-04")
            with closing(lamv.subscribe(since="2025-02-03", redis=daemon.redis_url)) as days:
                before, after = next(days), next(days)
            assert before.weights != after.weights
            shown = [f"{share:.1%}" for share in (*after.weights.values(), after.cash)]
            expect(column(page, "weights", 2)).to_have_text(shown)
            expect(page.locator(".history rect")).to_have_count(2)
            expect(page.locator(".profit rect")).to_have_count(3)

            network.intercept("/stream", close_with_hostile_reason)
            network.drop(binance)
            exchange.run_until(CLOSE_MS + 3 * MINUTE_MS)
            expect(page.locator(".feed b")).to_have_text("Down")
            expect(page.locator("#daemon")).to_have_text("Not ready")
            expect(page.locator(".notices")).to_contain_text(HOSTILE)
            assert_no_markup_was_injected(page)
            assert errors == []
            assert all(url.startswith(f"{daemon.http_url}/") for url in requests)


def test_it_shows_the_right_figures_in_every_state_and_says_when_it_is_stale():
    status, port = ready_status(), free_port()
    crypto = status.portfolios[0]
    warnings = [MessageWarning("no_trades", HOSTILE, HOSTILE)] * 6
    crypto.weights.clear()
    crypto.weights.append(weights_of(8, weights={HOSTILE: 0.1, "B": 0.5}, cash=0.4))
    crypto.weights.append(weights_of(9, weights={HOSTILE: 0.3, "B": 0.25}, warnings=warnings))
    crypto.intraday = intraday_of(
        10,
        60,
        symbols=[HOSTILE, "B"],
        covariance=[[4e-4, 1e-4], [1e-4, 1e-4]],
        adjusted_covariance=[[9e-4, 0], [0, 0]],
        liquidity=LiquidityMeasures(0.5, None, 2000.0),
    )
    crypto.profit = replace(crypto.profit, trades={HOSTILE: 0.02, "B": -0.125, "C": 1e-6})
    crypto.provisional = provisional_message(weights_of(10, weights={HOSTILE: 0.2, "B": 0.7}), 29)
    stocks = PortfolioStatus("stocks", ("A", "B"), FeedStatus("polygon"))
    stocks.warm_up_done, stocks.warm_up_total = 1, 4

    with ExitStack() as daemon:
        url = daemon.enter_context(served(status, port))
        with open_page(url, width=360, color_scheme="dark") as (page, errors, requests):
            expect(page.locator(".close b")).to_have_text("22 h 59 min")
            expect(column(page, "weights", 3)).to_contain_text(["+20.0", "−25.0"])
            expect(column(page, "volatility", 2)).to_have_text(["2.00%", "1.00%"])
            expect(column(page, "volatility", 3)).to_have_text(["3.00%", "0.00%"])
            expect(page.locator(".cell")).to_have_text(["", ".50", ".50", "", "", "–", "–", ""])
            expect(page.locator(".measure b")).to_have_text(["0.50", "–", "2.0e+3"])
            expect(page.locator(".notices")).to_contain_text("2 more of 2025-03-09")
            expect(page.locator(".weights tbody th").first).to_have_text(HOSTILE)
            expect(page.locator(".tile b")).to_have_text(["−0.50%", "+2.00%", "+1.49%", "–"])
            expect(page.locator(".profit .legend b")).to_have_text(["+1.49%", "+1.00%"])
            trades = ["Bsold12.5%", f"{HOSTILE}bought2.0%"]
            expect(page.locator(".trades tbody tr")).to_have_text(trades)
            expect(column(page, "weights", 4)).to_have_text(["20.0%", "70.0%", "10.0%"])

            expect(page.locator("#daemon.good")).to_have_text("Ready")
            amend_weights(crypto, flagged=[Flag(HOSTILE, date(2025, 3, 1), "price_break")])
            expect(page.locator("#daemon.warn")).to_have_text("Ready, with flagged days")
            expect(page.locator(".flagged li")).to_contain_text(f"{HOSTILE} on 2025-03-01: a price")
            assert_no_markup_was_injected(page)
            assert_fits_its_width(page)

            status.portfolios.append(stocks)
            wide = {"covariance": np.eye(30).tolist(), "adjusted_covariance": np.eye(30).tolist()}
            crypto.intraday = intraday_of(10, 61, symbols=[f"S{n}" for n in range(30)], **wide)
            expect(page.locator(".progress")).to_contain_text("25%")
            expect(page.locator(".cell")).to_have_count(2 * 30 * 30)
            assert_fits_its_width(page)
            assert errors == []
            assert all(it.startswith(f"{url}/") for it in requests)

            daemon.close()
            expect(page.locator("#stale")).to_contain_text("This page is stale")
            with served(status, port):
                expect(page.locator("#stale")).to_be_hidden()
