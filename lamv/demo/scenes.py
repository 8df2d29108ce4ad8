"""Chooses what the demo's exchange plays: a synthetic market, or the end of the user's files."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import islice
from pathlib import Path

import numpy as np

from replay.exchange.binance.venue import Binance
from replay.exchange.polygon.venue import Polygon
from replay.exchange.tape import Tape, synthetic_tape
from replay.exchange.venue import Venue
from replay.history import History
from strategy.window import LEAD_DAYS
from streamer.core.bars import DayBars, present
from streamer.core.calendars import MINUTE_MS, midnight
from streamer.core.markets import Market
from streamer.settings.portfolio import DAYS_PER_SYMBOL
from streamer.support.errors import InputError
from streamer.venues.table import DEFAULT_VENUE, VENUES

WINDOW = 60
_WARM_UP_DAYS = WINDOW + LEAD_DAYS
_MOST_SYMBOLS = WINDOW // DAYS_PER_SYMBOL
_DAYS_SHOWN, _DAYS_WATCHED = 4, 100
_TUESDAY, _FRIDAY = date(2025, 2, 4), date(2025, 2, 7)
_START_MINUTE = 14 * 60  # half an hour before New York opens
_SYMBOLS: dict[Market, tuple[str, ...]] = {
    "crypto": ("BNBUSDT", "BTCUSDT", "ETHUSDT", "XRPUSDT"),
    "stocks": ("AAPL", "AMZN", "MSFT", "NVDA"),
}


@dataclass(frozen=True)
class Scene:
    """Holds what the exchange plays. Each market becomes a portfolio of the same name."""

    caption: str
    venues: list[Venue]
    symbols: dict[Market, tuple[str, ...]]
    start_ms: int
    last_day: date | None  # None if the market never ends


def synthetic_scene(only: Market | None, keep_running: bool) -> Scene:
    symbols = {market: names for market, names in _SYMBOLS.items() if only in (None, market)}
    venues: list[Venue] = []
    for market, names in symbols.items():
        tape = synthetic_tape(market, names, _TUESDAY, _WARM_UP_DAYS, seed=len(venues))
        venues.append(Binance(tape) if market == "crypto" else Polygon(tape))
    return Scene(
        "The market is simulated: its prices are made up, and its weights mean nothing.",
        venues,
        symbols,
        (midnight(_TUESDAY) + _START_MINUTE) * MINUTE_MS,
        None if keep_running else _FRIDAY,
    )


def recorded_scene(paths: Sequence[Path], market: Market | None, keep_running: bool) -> Scene:
    from replay.readers import ReadOptions, open_history  # slow to import

    with open_history(paths, ReadOptions(market=market)) as history:
        days = _last_days(history, _DAYS_WATCHED if keep_running else _DAYS_SHOWN)
    tape = Tape(days)
    stocks = history.market == "stocks"
    first, last = days[_WARM_UP_DAYS].session, days[-1].session
    return Scene(
        f"The exchange is simulated. It plays your bars of {first.day} to {last.day} as ticks, for "
        f"{len(tape.symbols)} of your {len(history.symbols)} symbols.",
        [
            Polygon(tape, splits=history.splits, dividends=history.dividends)
            if stocks
            else Binance(tape)
        ],
        {history.market: tape.symbols},
        (first.start + first.minutes // 4) * MINUTE_MS,
        last.day,
    )


def _last_days(history: History, streamed: int) -> list[DayBars]:
    """Gives the days to warm up on, followed by the `streamed` days that the exchange plays.

    It keeps only the symbols with the most bars, and spells them as the venue does.
    """
    end = len(history.sessions) - (not history.last_day_closed)
    if end <= _WARM_UP_DAYS:
        raise InputError(
            f"The demo needs {_WARM_UP_DAYS + 1} whole days of data, and these files have {end}. "
            "Give it more, or leave out --data."
        )
    busiest = sorted(history.coverage, key=lambda coverage: -coverage.bars)[:_MOST_SYMBOLS]
    names = tuple(coverage.symbol for coverage in busiest)
    start = max(end - streamed - _WARM_UP_DAYS, 0)
    days = [day.select(names) for day in islice(history.days(), start, end)]

    venue = VENUES[DEFAULT_VENUE[history.market]]
    spelled = tuple(venue.spell(name) for name in names)
    traded = np.any([present(day.values).any(axis=0) for day in days[:_WARM_UP_DAYS]], axis=0)
    kept = venue.symbols([name for column, name in enumerate(spelled) if traded[column]])
    if len(kept) < 2:
        raise InputError(
            f"The demo needs two symbols that trade in the {_WARM_UP_DAYS} days from "
            f"{days[0].session.day}, and these files have {len(kept)}. Give it more files."
        )
    return [replace(day, symbols=spelled).select(kept) for day in days]
