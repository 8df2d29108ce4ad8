"""Goes through each symbol's merged bars once, for its coverage and its moves between days."""

import heapq
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from replay.history import Coverage
from replay.readers.findings.tally import RowTally
from replay.readers.records.merging import Merger
from replay.readers.records.sessions import trading_minutes
from streamer.core.bars import CLOSE, OPEN, Bars
from streamer.core.calendars import DAY_MINUTES, calendar_for, minute_time
from streamer.core.markets import Market

_GAPS_NAMED = 3


@dataclass
class Survey:
    market: Market
    bar_minutes: int  # everything is counted in bars of this length
    latest: int | None = None  # the last minute in which a row starts
    first: int | None = None
    last: int | None = None
    bars: int = 0
    gaps: list[tuple[int, int]] = field(default_factory=list)  # a gap's length, and the bar before
    # For each day with a bar: the day, its first price and its last.
    days: list[tuple[date, float, float]] = field(default_factory=list)

    def add(self, bars: Bars) -> None:
        """Takes in the bars of the next whole days."""
        step, self.latest = self.bar_minutes, int(bars.minutes[-1])
        starts = bars.minutes if step == 1 else np.unique(bars.minutes // step) * step
        minutes = starts if self.last is None else np.append(self.last, starts)
        missing = np.diff(trading_minutes(minutes, self.market)) - step
        rows = np.flatnonzero(missing)
        rows = rows[np.argsort(-missing[rows], kind="stable")[:_GAPS_NAMED]]
        found = zip(missing[rows].tolist(), minutes[rows].tolist(), strict=True)
        self.gaps = heapq.nlargest(_GAPS_NAMED, [*self.gaps, *found], key=lambda gap: gap[0])
        self.first = int(minutes[0]) if self.first is None else self.first
        self.last, self.bars = int(minutes[-1]), self.bars + len(starts)

        # Each session of either market lies within one UTC day.
        edges = np.arange(bars.minutes[0] // DAY_MINUTES, self.last // DAY_MINUTES + 2)
        bounds = np.unique(bars.minutes.searchsorted(edges * DAY_MINUTES))
        firsts, lasts = bounds[:-1], bounds[1:] - 1
        opens = bars.values[OPEN, firsts]
        self.days += zip(
            (bars.minutes[firsts] // DAY_MINUTES).astype("datetime64[D]").tolist(),
            np.where(opens > 0, opens, bars.values[CLOSE, firsts]).tolist(),
            bars.values[CLOSE, lasts].tolist(),
            strict=True,
        )

    def coverage(self, symbol: str, formats: set[str]) -> Coverage:
        if self.first is None or self.last is None:
            return Coverage(symbol, tuple(sorted(formats)), None, None, 0, 0.0, ())
        start, end = trading_minutes(np.array([self.first, self.last]), self.market).tolist()
        calendar, step = calendar_for(self.market), self.bar_minutes
        gaps = tuple(
            (minute_time(max(before + step, calendar.at(before + step).start)), length)
            for length, before in self.gaps
        )
        span = minute_time(self.first), minute_time(self.last)
        share = self.bars * step / (end - start + step)
        return Coverage(symbol, tuple(sorted(formats)), *span, self.bars, share, gaps)


def survey(merger: Merger, market: Market, tally: RowTally) -> Survey:
    """Surveys one symbol. Merging its bars also brings contradicting rows to light."""
    result = Survey(market, merger.bar_minutes)
    for start, end in merger.weeks():
        result.add(merger.between(start, end, tally))
    return result
