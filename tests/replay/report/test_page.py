import re
from dataclasses import replace

import numpy as np
import pytest

from replay.analysis.summary import summarise
from replay.history import Coverage
from replay.report.page import report_page
from replay.report.terminal import replay_text
from streamer.core.bars import CLOSE
from tests.support.browser import open_page
from tests.support.histories import backtest_of, day, history_of, market_days, without_bars

SYMBOLS = ("</script><img src=x onerror=alert(1)>", "<b>%{x}</b>", "<script>", "=1+1")
DRAWN = "chart => chart.querySelectorAll('.js-line, .js-fill, .point').length"
WIDEST = "Math.max(...[...document.querySelectorAll('table, svg.main-svg')].map(it => it.getBoundingClientRect().right))"  # noqa: E501


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    coverage = tuple(Coverage(symbol, ("<i>",), None, None, 0, 0.0, ()) for symbol in SYMBOLS)
    days = without_bars(market_days(95, SYMBOLS), [70], 0)
    days[80] = replace(days[80], values=days[80].values.copy())
    days[80].values[CLOSE, 700, 1] *= 0.7
    history = history_of(days, coverage=coverage, warnings=SYMBOLS)
    backtest = backtest_of(history, strategy="managed", target_volatility=0.3, capital=1e5)
    summary, path = summarise(backtest), tmp_path_factory.mktemp("page") / "report.html"
    path.write_bytes(b"".join(report_page(backtest, summary)))
    return path, summary, backtest


def shown(value, spec):
    return format(value, spec).replace("-", "−")


def text_of(backtest):
    """The page's words, without a browser."""
    body = b"".join(report_page(backtest, summarise(backtest))).decode().partition("<body>")[2]
    return " ".join(re.sub(r"<[^>]*>", " ", body.partition("<script")[0]).split())


def test_the_page_draws_offline_at_any_width_and_keeps_hostile_symbols_as_text(report):
    path, summary, _ = report
    sheet = summary.published
    with open_page(path.as_uri(), width=1280) as (page, errors, requests):
        page.wait_for_selector('[data-chart="composite-histogram"] .point', state="attached")
        charts = page.locator("[data-chart]").all()
        assert len(charts) == 15
        assert all(chart.evaluate(DRAWN) for chart in charts)
        parts = ("#faults", "#tested", "#verdict", '[data-chart="curve"]')
        faults, tested, verdict, curve = (page.locator(part).bounding_box() for part in parts)
        assert faults["y"] < tested["y"] < verdict["y"]
        assert max(box["y"] + box["height"] for box in (verdict, curve)) <= 900

        fault = summary.data_faults[0]
        assert (fault.symbol, fault.day) == (SYMBOLS[1], day(80))
        assert fault.text in page.inner_text("#faults")
        headlines = [summary.chosen_verdict.headline, summary.verdict.headline]
        assert page.locator(".headline").all_inner_texts() == headlines
        assert not re.search("LAMV|TMV", "".join(headlines))
        quoted = re.findall(r"p = ([\d.]+)", " ".join(page.locator(".verdict").all_inner_texts()))
        assert len(quoted) >= 3
        assert {*quoted} <= {*page.locator("#comparisons td").all_inner_texts()}

        sharpe = shown(summary.net["managed"].sharpe, ".2f")
        assert page.locator("#net .featured td").first.inner_text() == sharpe
        assert sharpe in page.locator(".tile strong").all_inner_texts()
        months = [shown(earned, "+.1%") for earned in sheet.by_month.values()]
        assert page.locator(".heat").all_inner_texts() == months
        ends = page.locator('[data-chart="curve"]').evaluate("it => it._fullData[0].y.at(-1)")
        assert ends == pytest.approx(1 + sheet.performance.total_return)
        assert "realised (C)" in page.inner_text("body")
        risk, line = summary.daily_forecasts[-1].long_only, sheet.against_equal_weight
        cells = page.locator("#daily-forecasts .featured td").all_inner_texts()
        assert cells[0:3:2] == [f"{risk.volatility:.1%}", f"{risk.realised_over_forecast:.2f}"]
        cells = page.locator("#alpha td:nth-child(2)").all_inner_texts()
        assert cells == [shown(line.alpha, "+.1%"), shown(line.beta, ".2f")]
        rejected = [f"{tests.arch_lm:.0%}" for tests in summary.residual_tests]
        assert page.locator("#residuals td:last-child").all_inner_texts() == rejected != []

        legend = page.locator('[data-chart="weights"] .legendtext').all_text_contents()
        assert legend == [*SYMBOLS, "cash"]
        assert all(symbol in page.inner_text(".scope") for symbol in SYMBOLS)
        assert {*page.locator("#contributions tbody th").all_inner_texts()} <= {*SYMBOLS, "All"}
        assert (page.locator("script").count(), page.locator("img, b, i").count()) == (3, 0)
        page.select_option('[data-views="weights"]', "equal weight")
        assert page.locator('[data-chart="weights"]').evaluate("it => it._fullData[0].y[0]") == 0.25

        for width in (1280, 375):
            page.set_viewport_size({"width": width, "height": 900})
            assert page.evaluate("document.documentElement.scrollWidth") <= width

        page.set_viewport_size({"width": 700, "height": 900})  # A4 within its margins
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        page.emulate_media(media="print")
        assert 650 < page.evaluate(WIDEST) <= 701
    assert (errors, requests) == ([], [path.as_uri()])


def test_the_summary_has_the_published_weights_figures(report):
    _, summary, backtest = report
    sheet, parts = summary.published, summary.published.contributions.values()
    assert (sheet.strategy, sheet.performance) == ("managed", summary.net["managed"])
    assert sum(part.profit - part.cost for part in parts) == pytest.approx(
        sheet.performance.total_return
    )
    assert 0 < sheet.forecast_volatility <= 0.3
    at_capital = next(point for point in sheet.capacity if point.capital == 1e5)
    assert at_capital.sharpe == pytest.approx(sheet.performance.sharpe)
    assert at_capital.equal_weight_sharpe == pytest.approx(summary.net["equal_weight"].sharpe)

    switched = backtest.published.copy()
    switched[:9] = backtest.weights["equal_weight"][:9]
    mixed = replace(backtest, published=switched)
    assert summarise(mixed).published.strategy is None
    assert "Other strategies were published on earlier days" in text_of(mixed)


@pytest.mark.parametrize("strategy", ["managed", "equal_weight"])
def test_without_the_papers_model_its_six_are_no_results(strategy):
    history = history_of(market_days(70)[:63])
    backtest = backtest_of(history, paper_model=False, bar_minutes=5, strategy=strategy)
    backtest.weights["my.signal"] = np.full_like(backtest.published, 0.1)
    page, terminal = text_of(backtest), replay_text(summarise(backtest))
    assert not re.search("TMV|LAMV|_tmv|_lamv", page + terminal)
    assert all(
        text in page for text in ("5-minute bars", "my.signal", "were not run", "realised (C)")
    )


def test_with_no_decision_the_page_says_why_and_shows_no_performance():
    page = text_of(backtest_of(history_of(market_days(70)[:30])))
    assert "60 whole trading days are needed" in page
    assert "Sharpe" not in page
