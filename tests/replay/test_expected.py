"""A quick part of the expected results. `python -m benchmarks.agreement` checks them all."""

import json

import pytest

import lamv
from replay.backtest.closes import Close, decided_here
from replay.backtest.market_days import run_engine
from replay.output.tables import csv_parts, daily_table
from replay.progress import silent
from replay.readers import ReadOptions, open_history
from streamer.settings.portfolio import portfolio_settings
from streamer.venues.table import DEFAULT_VENUE
from tests.support.data import market_data
from tests.support.expected import (
    DATA_SETS,
    daily_checks,
    expected_table,
    managed_cases,
    managed_checks,
    weight_checks,
)


@pytest.mark.parametrize("name", DATA_SETS)
def test_real_bars_give_the_expected_figures_and_weights_on_every_listed_day(name, tmp_path):
    with open_history([market_data(name)], ReadOptions(DATA_SETS[name])) as history:
        venue = DEFAULT_VENUE[history.market]
        # The expected results were made without the guards.
        settings = portfolio_settings({"venue": venue, "symbols": history.symbols, "guards": False})
        (days,) = run_engine(history, [settings.engine], history.splits, silent).values()
    listed = set(expected_table(name, "weights.csv").day)
    closed = {row: day for row, day in enumerate(days.days) if str(day.session.day) in listed}
    closes = [Close(row, day.statistics, (), {}) for row, day in closed.items()]
    lines = [
        json.dumps(
            {
                "day": str(day.session.day),
                "strategies": decision.weights,
                "risk_aversion": decision.risk_aversion,
            }
        )
        for day, decision in zip(closed.values(), decided_here(days, settings, closes), strict=True)
    ]
    assert len(lines) == len(listed) >= 14
    (tmp_path / "weights.jsonl").write_text("\n".join(lines))
    (tmp_path / "daily.csv").write_bytes(b"".join(csv_parts(daily_table(days))))
    checks = daily_checks(name, tmp_path) + weight_checks(name, tmp_path)
    assert [check for check in checks if not check.passed] == []


def test_real_stocks_give_the_expected_risk_managed_weights_and_net_account(tmp_path):
    label, settings = max(managed_cases("stocks-14").items(), key=lambda case: len(case[1]))
    options = {"market": "stocks", "paper_model": False, "jobs": 1, **settings}
    lamv.replay(market_data("stocks-14"), out=tmp_path, **options)
    checks = managed_checks("stocks-14", label, tmp_path)
    assert (len(checks), [check for check in checks if not check.passed]) == (5, [])
