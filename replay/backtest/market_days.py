"""One pass of the bars through the engine, keeping what is left of each day once they are gone."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from replay.backtest.moves import Moves, price_moves
from replay.backtest.schedule import whole_days
from replay.history import History
from replay.progress import Progress, tracked
from streamer.core.bars import CLOSE
from streamer.core.calendars import calendar_for
from streamer.core.engine import ClosedDay, Engine


@dataclass(frozen=True)
class MarketDays:
    symbols: tuple[str, ...]
    days: list[ClosedDay]  # one for each session of the history
    finished: int  # how many of them are whole: all, or all but the last
    moves: Moves


def run_engine(
    history: History, amount_floors: Iterable[float], progress: Progress
) -> dict[float, MarketDays]:
    """A market_days for each amount floor, the one setting that the engine depends on."""
    calendar, symbols = calendar_for(history.market), history.symbols
    engines = {floor: Engine(calendar, symbols, floor) for floor in amount_floors}
    closed: dict[float, list[ClosedDay]] = {floor: [] for floor in engines}
    count, columns = len(history.sessions), np.arange(len(symbols))
    first_prices, last_prices = np.empty((2, count, len(symbols)))
    for index, bars in enumerate(tracked(history.days(), "Running days", count, progress)):
        for floor, engine in engines.items():
            closed[floor].append(engine.run_day(bars))
        closes = bars.values[CLOSE]
        traded = closes > 0
        first_prices[index] = closes[traded.argmax(axis=0), columns]
        last_prices[index] = closes[-1 - traded[::-1].argmax(axis=0), columns]

    days = [session.day for session in history.sessions]
    moves = price_moves(days, symbols, first_prices, last_prices, history.splits, history.dividends)
    return {
        floor: MarketDays(symbols, closed[floor], whole_days(history), moves) for floor in engines
    }
