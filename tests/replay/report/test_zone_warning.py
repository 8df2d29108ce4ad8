from replay.analysis.summary import summarise
from replay.report.page import report_page
from tests.support.histories import backtest_of, history_of, market_days


def test_a_doubt_about_the_time_zone_stands_above_the_verdict():
    warnings = ("A file is empty.", "<b>.csv names no zone: give --timezone.")
    backtest = backtest_of(history_of(market_days(3), warnings=warnings))
    page = b"".join(report_page(backtest, summarise(backtest))).decode()
    top = page.partition("</header>")[2].partition('id="verdict"')[0]
    assert "&lt;b&gt;.csv names no zone" in top
    assert warnings[0] not in top
