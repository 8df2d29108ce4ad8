"""Turns a replay's results into tables, and tables into CSV."""

from collections.abc import Iterator
from datetime import date

import msgspec
import numpy as np
import pandas as pd

from estimators.liquidity import asset_betas
from replay.analysis.ranking import SweepSummary
from replay.analysis.summary import Summary
from replay.backtest.market_days import MarketDays
from replay.backtest.run import Backtest

DAILY_COLUMNS = (
    *("return", "adjusted_return", "volatility", "adjusted_volatility", "jump", "diffusion"),
)
_FIGURES = (
    *("total_return", "annual_return", "volatility", "sharpe", "sortino", "calmar"),
    *("worst_drawdown", "cvar_95", "turnover", "invested"),
)
_ROWS_AT_ONCE = 2000
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def daily_table(market_days: MarketDays) -> pd.DataFrame:
    """Tabulate each day that was read, by symbol. An undefined or infinite beta is NaN."""
    values = np.empty((len(market_days.days), len(market_days.symbols), len(DAILY_COLUMNS)))
    dates = []
    for rows, closed in zip(values, market_days.days, strict=True):
        day = closed.statistics
        dates.append(closed.session.day)
        rows.T[:4] = day.returns, day.adjusted_returns, day.volatility, day.adjusted_volatility
        rows.T[4:] = asset_betas(day)
    values[np.isinf(values)] = np.nan
    days = pd.to_datetime(dates)
    index = pd.MultiIndex.from_product([days, market_days.symbols], names=["day", "symbol"])
    flat = values.reshape(-1, len(DAILY_COLUMNS))
    return pd.DataFrame(flat, index, DAILY_COLUMNS).reset_index()


def returns_table(backtest: Backtest) -> pd.DataFrame:
    """Tabulate each strategy's return on each day on which one was earned."""
    columns = {
        kind: np.column_stack([accounts[name].returns for name in backtest.weights]).ravel()
        for kind, accounts in backtest.accounts.items()
    }
    return pd.DataFrame(columns, _by_strategy(backtest.earning_days, backtest)).reset_index()


def performance_table(summary: Summary) -> pd.DataFrame:
    """Tabulate each strategy's figures after costs."""
    rows = [[getattr(summary.net[name], key) for key in _FIGURES] for name in summary.strategies]
    return pd.DataFrame(rows, pd.Index(summary.strategies, name="strategy"), _FIGURES)


def weights_table(backtest: Backtest) -> pd.DataFrame:
    """Tabulate the weights by deciding day and strategy, with a column for each symbol."""
    symbols = backtest.market_days.symbols
    values = np.stack([backtest.weights[name] for name in backtest.weights], axis=1)
    index = _by_strategy(backtest.decided_days, backtest)
    return pd.DataFrame(values.reshape(len(index), len(symbols)), index, symbols)


def ranking_table(summary: SweepSummary) -> pd.DataFrame:
    """Tabulate the combinations of a sweep, best first."""
    rows = []
    for entry in summary.ranking:
        scores = {
            f"{period}_{figure}": value
            for period, score in (("earlier", entry.earlier), ("later", entry.later))
            for figure, value in msgspec.structs.asdict(score).items()
        }
        rows.append(
            {"rank": entry.rank, **entry.settings, **scores, "later_rank": entry.later_rank}
        )
    return pd.DataFrame(rows)


def csv_parts(table: pd.DataFrame) -> Iterator[bytes]:
    """Yield the table as CSV, a part at a time, with every digit of its numbers.

    Text that a spreadsheet would run as a formula gets an apostrophe before it.
    """
    texts = table.select_dtypes(exclude=["number", "datetime", "bool"]).columns
    for start in range(0, len(table) or 1, _ROWS_AT_ONCE):
        rows = table.iloc[start : start + _ROWS_AT_ONCE]
        safe = rows.assign(**{name: rows[name].map(_as_text) for name in texts})
        yield safe.to_csv(index=False, header=not start, lineterminator="\n").encode()


def _as_text(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def _by_strategy(days: list[date], backtest: Backtest) -> pd.MultiIndex:
    return pd.MultiIndex.from_product(
        [pd.to_datetime(days), list(backtest.weights)], names=["day", "strategy"]
    )
