"""An account follows real markets day by day. `benchmarks.orders` follows their whole length."""

from datetime import date
from statistics import fmean

import pytest

from tests.support.following import follow, replayed_days

SPANS = {"stocks-14": (date(2020, 6, 1), None), "bitfinex-7": (None, date(2018, 3, 31))}


@pytest.mark.parametrize("name", SPANS)
def test_an_account_follows_real_messages(name, redis_server):
    days = replayed_days(name, *SPANS[name], window=60)
    assert len(days) > 140

    large = follow(redis_server, days, 1e7)
    published = fmean(day.message.turnover for day in days[1:])
    assert fmean(large.turnovers[1:]) == pytest.approx(published, rel=0.2)

    transfers, skipped = {30: 20_000, 100: -35_000}, {*range(40, 50), *range(3, len(days), 7)}
    eventful = follow(redis_server, days, 50_000, transfers, skipped, cost_bps=10)
    assert eventful.worths[31] - eventful.worths[30] > 10_000
    assert eventful.worths[101] - eventful.worths[100] < -20_000
    for outcome in (large, eventful):
        split = [symbols for reason, symbols in outcome.left.items() if "A split" in reason]
        assert split == [["AAPL", "TSLA"]] * (name == "stocks-14")
