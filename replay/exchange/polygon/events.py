"""Builds a day of Polygon's stream: trades (T) and minute aggregates (AM)."""

from functools import lru_cache

import numpy as np

from estimators.arrays import Floats, Ints, Mask
from replay.exchange.polygon.market import OFF_EXCHANGE, SETS_PRICE, StockDay
from replay.exchange.ticks import DECIMALS
from replay.exchange.venue import Event, to_json
from streamer.core.bars import AMOUNT, HIGH, OPEN, VOLUME, present
from streamer.core.calendars import DAY_MINUTES, MINUTE_MS

_FORM_T, _SWEEP, _OFFICIAL_CLOSE, _OFFICIAL_OPEN, _ODD_LOT = 12, 14, 15, 16, 37
_FINRA, _FACILITY = 4, 202
_EXCHANGES = (11, 12, 8, 19, _FINRA, 11)  # the exchange of each of a bar's six prints
_SWEEPING = HIGH + 1


@lru_cache(maxsize=4)
def day_events(day: StockDay, channel: str) -> list[Event]:
    """Returns one channel's events in the order in which they are sent."""
    build = _trades if channel == "T" else _aggregates
    columns = range(len(day.tape_day.symbols))
    return sorted(event for column in columns for event in build(day, column))


def _trades(day: StockDay, column: int) -> list[Event]:
    symbol, prints = day.tape_day.symbols[column], day.prints
    rows, kinds = np.nonzero(~np.isnan(prints.prices[:, :, column].T))
    parts = (prints.prices, prints.sizes, prints.traded_ms, prints.reported_ms)
    fields = (part[kinds, rows, column].tolist() for part in parts)
    regular = range(day.regular.start, day.regular.stop)
    events = []
    for row, kind, price, size, traded_ms, reported_ms in zip(
        rows.tolist(), kinds.tolist(), *fields, strict=True
    ):
        conditions = [_FORM_T] * (row not in regular) + [_SWEEP] * (kind == _SWEEPING)
        conditions += [] if SETS_PRICE[kind] else [_ODD_LOT]
        # Exchanges number their own trades, so the ids of one minute's prints coincide.
        number = 2 * row + (kind > OFF_EXCHANGE)
        trade = _trade(symbol, number, _EXCHANGES[kind], price, size, traded_ms, conditions)
        events.append(Event(reported_ms, f"T.{symbol}", trade))
    return events + _official_open_and_close(day, column)


def _official_open_and_close(day: StockDay, column: int) -> list[Event]:
    """Builds the prints that repeat an auction's price, which a client must not count."""
    symbol, session = day.tape_day.symbols[column], day.tape_day.session
    repeats = (
        (_OFFICIAL_OPEN, session.start + 1, day.tape_day.values[OPEN, 0, column]),
        (_OFFICIAL_CLOSE, session.end, day.tape_day.last_prices()[-1, column]),
    )
    events = []
    for condition, minute, price in repeats:
        if price > 0:
            ms = minute * MINUTE_MS
            trade = _trade(symbol, condition, 10, float(price), 250_000, ms, [condition])
            events.append(Event(ms, f"T.{symbol}", trade))
    return events


def _trade(
    symbol: str,
    number: int,
    exchange: int,
    price: float,
    size: float,
    ms: int,
    conditions: list[int],
) -> str:
    trade = {"ev": "T", "sym": symbol, "i": str(number), "x": exchange, "p": price, "s": int(size)}
    if conditions:
        trade["c"] = conditions
    trade |= {"t": ms, "q": ms % (DAY_MINUTES * MINUTE_MS), "z": 3}
    if exchange == _FINRA:
        trade |= {"pt": ms - 7, "trfi": _FACILITY, "trft": ms}
    if size != int(size):
        trade["ds"] = f"{size:.8f}"
    return to_json(trade)


def _aggregates(day: StockDay, column: int) -> list[Event]:
    """Sends each bar as its minute ends, and again, whole, once a late print has changed it."""
    ends_ms = (day.start + 1 + np.arange(day.values.shape[1])) * MINUTE_MS
    final = day.values[:, :, column]
    complete_ms = day.prints.reported_ms[:, :, column].max(axis=0)
    first = day.bars_at(ends_ms[:, None])[:, :, column]
    return [
        *_bar_events(day, column, first, present(first), ends_ms),
        *_bar_events(
            day, column, final, present(final) & (complete_ms >= ends_ms), complete_ms + 1
        ),
    ]


def _bar_events(day: StockDay, column: int, bars: Floats, due: Mask, sent_ms: Ints) -> list[Event]:
    symbol, events = day.tape_day.symbols[column], []
    day_volumes, day_amounts = np.nancumsum(bars[[VOLUME, AMOUNT]], axis=1).tolist()
    for row in np.flatnonzero(due).tolist():
        *prices, volume, amount = bars[:, row].tolist()
        start_ms = (day.start + row) * MINUTE_MS
        bar = {
            "ev": "AM",
            "sym": symbol,
            "v": int(volume),
            "dv": f"{volume:.8f}",
            "av": int(day_volumes[row]),
            "vw": round(amount / volume, DECIMALS),
            **dict(zip("ohlc", prices, strict=True)),
            "a": round(day_amounts[row] / day_volumes[row], 4),
            "z": int(volume / len(SETS_PRICE)),
            "s": start_ms,
            "e": start_ms + MINUTE_MS,
        }
        events.append(Event(int(sent_ms[row]), f"AM.{symbol}", to_json(bar)))
    return events
