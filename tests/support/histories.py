"""Small synthetic histories, in memory and as files, for tests of the replay."""

from dataclasses import replace
from datetime import date, timedelta
from functools import cache

import numpy as np

from replay.analysis.faults import faults_and_notes
from replay.backtest.run import run_backtest
from replay.exchange.synthetic import synthetic_days
from replay.history import History
from replay.parallel.executors import Workers
from replay.progress import silent
from replay.readers import ReadOptions
from replay.request import ReplayRequest

FIRST_DAY = date(2024, 1, 1)
SYMBOLS = ("AAAUSDT", "BBBUSDT", "CCCUSDT")
WINDOW = 60


def day(index):
    return FIRST_DAY + timedelta(index)


@cache
def market_days(count, symbols=SYMBOLS, market="crypto"):
    return tuple(synthetic_days(market, symbols, FIRST_DAY, count, seed=7))


def without_bars(days, indices, columns=slice(None)):
    """The same days, but these symbols do not trade on these."""
    changed = list(days)
    for index in indices:
        values = days[index].values.copy()
        values[:, :, columns] = np.nan
        changed[index] = replace(days[index], values=values)
    return changed


def history_of(days, **fields):
    defaults = {
        "market": "crypto",
        "symbols": days[0].symbols if days else SYMBOLS,
        "sessions": tuple(bars.session for bars in days),
        "days": lambda: iter(days),
        "last_day_closed": True,
        **dict.fromkeys(("coverage", "splits", "dividends", "warnings"), ()),
    }
    return History(**{**defaults, **fields})


def request_for(first_day=None, last_day=None, **settings):
    return ReplayRequest((), ReadOptions(), {"window": WINDOW, **settings}, first_day, last_day)


def backtest_of(history, functions=None, **settings):
    """`functions` are plug-ins, by name."""
    if functions:
        settings["plugins"] = {name: f"tests:{name}" for name in functions}
    request = replace(request_for(**settings), plugins=functions or {})
    backtest = run_backtest(history, request, "replay", Workers(jobs=1), silent)
    backtest.messages = list(backtest.messages)
    return backtest


def data_faults(backtest):
    return faults_and_notes(backtest)[0]
