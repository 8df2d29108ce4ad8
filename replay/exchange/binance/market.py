"""Turns a tape into aggregate trades and klines, as Binance reports them."""

from functools import lru_cache

import numpy as np

from estimators.arrays import Floats, Ints
from replay.exchange.tape import Tape, TapeDay
from replay.exchange.ticks import combine, split, stamps
from replay.exchange.venue import Event
from streamer.core.bars import AMOUNT, CLOSE, HIGH, LOW, OPEN, VOLUME, Bars, present
from streamer.core.calendars import DAY_MINUTES, MINUTE_MS

_FIRST_ID = 1_000_000
_TRADES_A_BAR = 4
_AGG_TRADE = (
    '{"stream":"%s","data":{"e":"aggTrade","E":%d,"s":"%s","a":%d,"p":"%.8f","q":"%.8f",'
    '"f":%d,"l":%d,"T":%d,"m":%s,"M":true}}'
)
# The archive's rows are REST's without the quotes.
REST_ROW = '[%d,"%.8f","%.8f","%.8f","%.8f","%.8f",%d,"%.8f",%d,"%.8f","%.8f","0"]'
ARCHIVE_ROW = REST_ROW.strip("[]").replace('"', "")


@lru_cache(maxsize=2)
def _trades(day: TapeDay) -> tuple[Ints, Floats, Floats]:
    prices, sizes = split(day.values)
    return stamps(day.session.start, prices.shape), prices, sizes


@lru_cache(maxsize=4)
def agg_trades(day: TapeDay) -> list[Event]:
    """Returns the day's frames in order of time. Each symbol's ids rise by one, across days too."""
    events = []
    for column, symbol in enumerate(day.symbols):
        topic, traded = f"{symbol.lower()}@aggTrade", day.traded[:, column]
        fields = (part[:, traded, column].T.ravel().tolist() for part in _trades(day))
        first_id = _FIRST_ID + _TRADES_A_BAR * int(day.bars_before[column])
        for number, (ms, price, size) in enumerate(zip(*fields, strict=True), first_id):
            maker = "true" if ms % 2 else "false"
            fills = 2 * number, 2 * number + 1
            text = _AGG_TRADE % (topic, ms + 1, symbol, number, price, size, *fills, ms, maker)
            events.append(Event(ms, topic, text))
    return sorted(events)


def klines(tape: Tape, symbol: str, start: int, end: int, now_ms: int) -> Bars:
    """Returns the candles of these minutes. The newest may still be open, and nothing marks it."""
    end = min(end, now_ms // MINUTE_MS + 1)
    column = tape.symbols.index(symbol)
    days = tape.between(start, end)
    return Bars.joined([_candles(day, column, now_ms).between(start, end) for day in days])


def _candles(day: TapeDay, column: int, now_ms: int) -> Bars:
    """Builds one symbol's candles. A minute without trades is flat at the last close.

    A minute in which no symbol traded is an outage, and has no candle.
    """
    values = day.values[:, :, column].copy()
    row = now_ms // MINUTE_MS - day.session.start
    if 0 <= row < day.session.minutes:
        times, prices, sizes = _trades(day)
        done = times[:, row, column] < now_ms
        values[:, row] = combine(prices[:, row, column], sizes[:, row, column], done, done)
    last_price, idle = day.last_prices()[:-1, column], ~present(values)
    values[:VOLUME, idle], values[VOLUME:, idle] = last_price[idle], 0
    rows = np.flatnonzero(day.traded.any(axis=1) & ~np.isnan(values).any(axis=0))
    return Bars(rows + day.session.start, values[:, rows])


def by_day(bars: Bars) -> Bars:
    """Merges each day's minute candles into one."""
    days, firsts = np.unique(bars.minutes // DAY_MINUTES, return_index=True)
    rows = [
        (day[OPEN, 0], day[HIGH].max(), day[LOW].min(), day[CLOSE, -1], *day[VOLUME:].sum(axis=1))
        for day in np.split(bars.values, firsts, axis=1)[1:]
    ]
    return Bars.from_rows(days * DAY_MINUTES * MINUTE_MS, np.array(rows))


def kline_rows(
    bars: Bars, template: str, units_a_minute: int = MINUTE_MS, minutes: int = 1
) -> list[str]:
    opens = bars.minutes * units_a_minute
    fills = np.where(bars.values[VOLUME] > 0, 2 * _TRADES_A_BAR, 0)
    columns = (
        *(opens, *bars.values[:AMOUNT], opens + minutes * units_a_minute - 1, bars.values[AMOUNT]),
        *(fills, *bars.values[VOLUME:] / 2),
    )
    return [template % row for row in zip(*(column.tolist() for column in columns), strict=True)]
