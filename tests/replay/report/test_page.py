import pytest

from replay.analysis.summary import summarise
from replay.history import Coverage
from replay.report.page import report_page
from tests.support.browser import open_page
from tests.support.histories import backtest_of, history_of, market_days, without_bars

SYMBOLS = ("</script><img src=x onerror=alert(1)>", "<b>%{x}</b>", "<script>", "=1+1")
DRAWN = "chart => chart.querySelectorAll('.js-line, .js-fill, .point').length"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    coverage = tuple(Coverage(symbol, ("<i>",), None, None, 0, 0.0, ()) for symbol in SYMBOLS)
    days = without_bars(market_days(95, SYMBOLS), [70], 0)
    backtest = backtest_of(history_of(days, coverage=coverage, warnings=SYMBOLS))
    summary, path = summarise(backtest), tmp_path_factory.mktemp("page") / "report.html"
    path.write_text(report_page(backtest, summary), "utf-8")
    return path, summary


def test_the_page_draws_offline_fits_a_phone_and_keeps_hostile_symbols_as_text(report):
    path, summary = report
    with open_page(path.as_uri(), width=375) as (page, errors, requests):
        page.wait_for_selector('[data-chart="adjusted-forecasts"] .point')
        charts = page.locator("[data-chart]").all()
        assert len(charts) == 11
        assert all(chart.evaluate(DRAWN) for chart in charts)
        assert page.evaluate("document.documentElement.scrollWidth") <= 375

        assert page.inner_text(".headline") == summary.verdict.headline
        sharpe = f"{summary.net['enhanced_lamv'].sharpe:.2f}".replace("-", "−")
        assert page.locator("tr.featured td").first.inner_text() == sharpe
        legend = page.locator('[data-chart="weights"] .legendtext').all_text_contents()
        assert legend == [*SYMBOLS, "cash"]
        assert all(symbol in page.inner_text(".scope") for symbol in SYMBOLS)
        assert (page.locator("script").count(), page.locator("img, b, i").count()) == (3, 0)

        page.select_option('[data-views="weights"]', "equal weight")
        shown = page.locator('[data-chart="weights"]').evaluate("chart => chart.data[0].y[0]")
        assert shown == 0.25
    assert (errors, requests) == ([], [path.as_uri()])
