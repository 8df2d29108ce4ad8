"""Real minute bars merged into 5-minute bars, against a plain computation of the method."""

import json

import numpy as np
import pandas as pd
import pytest

import lamv
from tests.support.data import market_data

SYMBOLS, T = ["BTCUSDT", "ETHUSDT"], 288


@pytest.fixture(scope="module")
def minutes():
    span = [
        ("open_time", op, pd.Timestamp(day, tz="UTC"))
        for op, day in ((">=", "2019-02-01"), ("<", "2019-04-02"))
    ]
    tables = {
        symbol: pd.read_parquet(market_data("binance-2", f"{symbol}.parquet"), filters=span)
        for symbol in SYMBOLS
    }
    return {
        symbol: table[table.volume > 0].set_index("open_time") for symbol, table in tables.items()
    }


def merged(table):
    bars = table.assign(quote_volume=table.close * table.volume).resample("5min")
    return bars.agg({"close": "last", "volume": "sum", "quote_volume": "sum"})


@pytest.mark.parametrize("already_merged", [False, True])
def test_the_days_and_the_risk_agree_at_288_bars_a_day(minutes, tmp_path, already_merged):
    for symbol, table in minutes.items():
        (merged(table).dropna() if already_merged else table).reset_index().to_parquet(
            tmp_path / f"{symbol}.parquet"
        )
    options = {"window": 60, "bar_minutes": 5, "strategy": "min_variance", "jobs": 1}
    result = lamv.replay(tmp_path, out=tmp_path / "out", **options)

    bars = [merged(minutes[symbol]) for symbol in SYMBOLS]
    r = np.column_stack([table.close.ffill().pct_change().fillna(0) for table in bars]).reshape(
        60, T, 2
    )
    amounts = np.column_stack([table.quote_volume for table in bars]).reshape(60, T, 2)
    assert (amounts == 0).any()  # the exchange was down on 2019-03-12
    x = np.divide(np.abs(r), amounts, out=np.zeros_like(r), where=amounts > 0)
    adjusted = np.sqrt(x / x.mean(axis=1, keepdims=True)) * r
    for prefix, series in (("", r), ("adjusted_", adjusted)):
        found = result.daily[[f"{prefix}return", f"{prefix}volatility"]].to_numpy().T
        expected = (1 + series).prod(axis=1) - 1, series.std(axis=1) * T**0.5
        np.testing.assert_allclose(found, np.reshape(expected, (2, -1)), atol=1e-12)

    sums = np.apply_along_axis(np.convolve, 1, r, np.ones(3))
    realised = np.einsum("dti,dtj->dij", sums, sums) / 3
    decay = [2.0 ** (-np.arange(60)[::-1] / half_life) for half_life in (1, 5, 25, 125)]
    risk = np.mean([np.average(realised, axis=0, weights=weights) for weights in decay], axis=0)
    message = json.loads((tmp_path / "out" / "weights.jsonl").read_text())
    np.testing.assert_allclose(message["covariance"], risk, rtol=1e-10)
    assert result.summary["settings"]["bar_minutes"] == 5
