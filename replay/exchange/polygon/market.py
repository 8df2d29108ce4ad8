"""Prints a tape as the US stock market would, with extended hours, odd lots and late reports."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from estimators.arrays import Floats, Ints, Mask
from replay.exchange.tape import Tape, TapeDay
from replay.exchange.ticks import DECIMALS, combine, split, stamps
from streamer.core.bars import AMOUNT, HIGH, LOW, VOLUME, present
from streamer.core.calendars import MINUTE_MS
from streamer.storage.corporate_actions import Dividend, Split

PRE_MARKET_MINUTES, AFTER_HOURS_MINUTES = 330, 240
_EXTENDED_EVERY, _EXTENDED_SHARES = 15, 800.0
_LATE_EVERY = 13
_ODD_LOT = 7.0
# A bar's six prints: an odd lot, the open, high, low and close, and another odd lot.
SETS_PRICE = np.array([False, True, True, True, True, False])
OFF_EXCHANGE = 4  # the print that sets the close


@dataclass(frozen=True)
class Prints:
    """Holds a day's prints as arrays (6, M, N). A print that never happens has a NaN price."""

    prices: Floats
    sizes: Floats
    traded_ms: Ints
    reported_ms: Ints


@dataclass(frozen=True)
class StockMarket:
    tape: Tape
    splits: Sequence[Split]
    dividends: Sequence[Dividend]
    late_ms: int  # how long after the trade some off-exchange prints are reported

    def days(self, start_ms: int, end_ms: int) -> list["StockDay"]:
        """Returns the days that report anything between these times."""
        start = (start_ms - self.late_ms) // MINUTE_MS - AFTER_HOURS_MINUTES - 1
        end = end_ms // MINUTE_MS + PRE_MARKET_MINUTES + 1
        return [
            StockDay(day, self._opening_basis(day), self.late_ms)
            for day in self.tape.between(start, end)
        ]

    def _opening_basis(self, day: TapeDay) -> tuple[float, ...]:
        """Returns the factor by which this day's splits multiply each symbol's last close."""
        today = [split for split in self.splits if split.execution_date == day.session.day]
        return tuple(price_factor(today, symbol) for symbol in day.symbols)


def price_factor(splits: Sequence[Split], symbol: str) -> float:
    return prod(split.split_from / split.split_to for split in splits if split.ticker == symbol)


@dataclass(frozen=True)
class StockDay:
    """Holds one day's M minutes, from 04:00 in New York until four hours after the close."""

    tape_day: TapeDay
    basis: tuple[float, ...]
    late_ms: int

    @property
    def start(self) -> int:
        return self.tape_day.session.start - PRE_MARKET_MINUTES

    @property
    def regular(self) -> slice:
        return slice(PRE_MARKET_MINUTES, PRE_MARKET_MINUTES + self.tape_day.session.minutes)

    @cached_property
    def values(self) -> Floats:
        """Returns the bars (6, M, N) as they are once every print is in."""
        day = self.tape_day
        before = _extended_hours(day.previous_close * self.basis, PRE_MARKET_MINUTES)
        after = _extended_hours(day.last_prices()[-1], AFTER_HOURS_MINUTES)
        # The morning is reversed, so that the minutes on either side of the session have a bar.
        return np.concatenate([before[:, ::-1], day.values, after], axis=1)

    @cached_property
    def prints(self) -> Prints:
        """Splits each bar into six prints, of which two are odd lots.

        The odd lots lie outside the bar's range, one as far above the mean price as the other is
        below it.
        """
        bars = self.values.copy()
        vwap = bars[AMOUNT] / bars[VOLUME]
        lot = np.minimum(bars[VOLUME] / 8, _ODD_LOT).round(DECIMALS)
        distance = np.minimum(bars[HIGH] - bars[LOW] + vwap / 1000, vwap / 2)
        bars[VOLUME] -= 2 * lot
        bars[AMOUNT] -= 2 * lot * vwap
        round_prices, round_sizes = split(bars)
        prices = np.stack([vwap - distance, *round_prices, vwap + distance]).round(DECIMALS)
        sizes = np.stack([lot, *round_sizes, lot])

        # A regular minute without a bar still has an odd lot, whose volume is lost.
        idle = ~self.tape_day.traded
        prices[0, self.regular][idle] = self.tape_day.last_prices()[:-1][idle]
        sizes[0, self.regular][idle] = _ODD_LOT

        traded_ms = stamps(self.start, prices.shape)
        reported_ms = traded_ms.copy()
        reported_ms[OFF_EXCHANGE] += self.late_ms * self._late()
        return Prints(prices, sizes, traded_ms, reported_ms)

    def _late(self) -> Mask:
        """Marks the minutes (M, N) whose closing print is late.

        One of them is always the first symbol's last regular minute.
        """
        rows, columns = np.indices(self.values.shape[1:])
        return (rows + columns - self.regular.stop + 1) % _LATE_EVERY == 0

    def bars_at(self, now_ms: int | Ints) -> Floats:
        """Builds the bars (6, M, N) from the prints that were reported before `now_ms`.

        `now_ms` is one time, or an array (M, 1) with a time for each minute.
        """
        if np.all(now_ms >= (self.start + self.values.shape[1]) * MINUTE_MS + self.late_ms):
            return self.values
        prints = self.prints
        known = (prints.reported_ms < now_ms) & present(self.values)
        partial = combine(prints.prices, prints.sizes, known, known & SETS_PRICE[:, None, None])
        return np.where(known.all(axis=0), self.values, partial)


def _extended_hours(last_price: Floats, minutes: int) -> Floats:
    """Makes a few flat bars a little off the last price, so that a client using them goes wrong."""
    price = (last_price * 1.002).round(DECIMALS)
    volume = np.where(np.isnan(price), np.nan, _EXTENDED_SHARES)
    bar = np.stack([price, price, price, price, volume, price * volume])
    values = np.full((len(bar), minutes, len(price)), np.nan)
    values[:, ::_EXTENDED_EVERY] = bar[:, None]
    return values
