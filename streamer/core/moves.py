"""What holding each asset earned, day by day, with overnight gaps, splits and dividends."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields

import numpy as np

from estimators.arrays import Floats, Mask
from strategy.day import BREAK, Figures, reaches
from streamer.core.actions import Alias, Dividend, name_on, present_names
from streamer.core.day_prices import Prices
from streamer.core.engine import ClosedDay


@dataclass(frozen=True)
class Moves:
    """Each (D, N). Prices are multiples of the previous close; without a bar they are 1."""

    first: Floats  # the close of the day's first bar, less splits and breaks
    last: Floats  # the close of its last; a net break counts here if it is a fall
    dividend: Floats  # paid to whoever held the asset overnight
    net_break: Floats  # the product of the day's breaks if that is a break itself, else 1
    traded: Mask
    silence: Floats  # the sessions without a bar that came just before the day

    def __getitem__(self, days: range) -> "Moves":
        return Moves(*(getattr(self, it.name)[days.start : days.stop] for it in fields(self)))


def price_moves(
    days: Sequence[ClosedDay], symbols: tuple[str, ...], dividends: Sequence[Dividend]
) -> Moves:
    """Of consecutive days. It mends a false close with hindsight, as no decision can."""
    table = np.empty((len(Prices._fields) + 1, len(days), len(symbols)))
    dates, false_closes = [], []
    for row, day in enumerate(days):  # once, as a replay reads them from disk
        table[:, row] = *day.prices, Figures(*day.day.figures).bars
        dates.append(day.session.day)
        false_closes += [(row, jump) for jump in day.day.jumps if jump.kind == "false_close"]
    prices, bars = Prices(*table[:-1]), table[-1]
    rows = np.arange(len(days))[:, None]
    latest = np.maximum.accumulate(np.where(bars > 0, rows, -1), axis=0)
    silence = np.zeros(bars.shape)
    silence[1:] = (rows - latest)[:-1]
    for row, jump in false_closes:
        if row and latest[row - 1, jump.column] >= 0:
            at = latest[row - 1, jump.column], jump.column
            if reaches(jump.move, BREAK):
                prices.breaks[at] /= jump.move
            else:
                prices.last[at] /= jump.move
                prices.fill[at] /= jump.move if bars[at] == 1 else 1

    net_break = np.where(reaches(prices.breaks, BREAK), prices.breaks, 1.0)
    cash = np.zeros(bars.shape)
    for dividend in dividends:
        if dividend.ticker in symbols:
            # Dated on a weekend or in a halt, it counts with the next bar.
            column, row = (
                symbols.index(dividend.ticker),
                bisect_left(dates, dividend.ex_dividend_date),
            )
            for later in np.flatnonzero(bars[row:, column])[:1].tolist() if row else ():
                if prices.previous[row + later, column] > 0:
                    shares = _shares(days[row + later], dividend)
                    cash[row + later, column] += shares * dividend.cash_amount
    dividend_yield = np.divide(cash, prices.previous, out=cash, where=cash != 0)
    last = prices.last * np.minimum(net_break, 1)
    return Moves(prices.fill.copy(), last, dividend_yield, net_break, bars > 0, silence)


def own_dividends(dividends: Iterable[Dividend], aliases: tuple[Alias, ...]) -> list[Dividend]:
    """Under each asset's present name. One of an earlier owner of that name is not its own."""
    names = present_names(aliases)
    renamed = ((it, names.get(it.ticker, it.ticker)) for it in dividends)
    return [
        it._replace(ticker=name)
        for it, name in renamed
        if it.ticker == name_on(name, it.ex_dividend_date, aliases)
    ]


def _shares(day: ClosedDay, dividend: Dividend) -> float:
    """A dividend on the day of a split is paid on the new shares."""
    return math.prod(
        split.ratio
        for split in day.splits
        if split.ticker == dividend.ticker and split.execution_date <= dividend.ex_dividend_date
    )
