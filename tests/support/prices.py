"""Moves from a few prices a day."""

from datetime import date

import numpy as np

from streamer.core.bars import CLOSE, DayBars
from streamer.core.calendars import calendar_for
from streamer.core.engine import Engine, EngineSettings
from streamer.core.moves import price_moves


def moves_of(closes, first_day=date(2024, 6, 3), splits=(), dividends=()):
    """Of stocks A, B…: `closes` is (days, bars, N), NaN for no bar. The bars have no opens."""
    closes = np.array(closes, float)
    symbols = tuple("ABCD"[: closes.shape[2]])
    engine, days = Engine(EngineSettings("stocks", symbols), [*splits, *dividends]), []
    sessions = calendar_for("stocks").between(first_day, date(2024, 7, 1))
    for session, prices in zip(sessions, closes, strict=False):
        bars = DayBars.empty(session, symbols)
        bars.values[CLOSE:, -len(prices) :] = prices
        days.append(engine.run_day(bars))
    return price_moves(days, len(symbols))
