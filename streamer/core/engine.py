"""The one engine that live and replay share: sealed minutes in, closed days out.

It is a synchronous state machine with no sockets, files or wall clock.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from estimators.arrays import Floats
from estimators.intraday import DayStatistics, IntradayEstimator
from estimators.matrices import LEAST_VARIANCE
from estimators.realised import SPAN_MINUTES, RealisedCovariance, variances
from strategy.day import Day, Figures
from strategy.warning import MessageWarning
from streamer.core.actions import Alias, Split, name_on
from streamer.core.bar_warnings import bar_warnings
from streamer.core.bars import AMOUNT, CLOSE, OPEN, DayBars, Gap, coarsened
from streamer.core.calendars import Session, calendar_for, midnight
from streamer.core.day_prices import DayPrices
from streamer.core.markets import Market

_NO_MATRIX = np.empty((0, 0))


@dataclass(frozen=True)
class EngineSettings:
    """All that a closed day depends on, besides the bars and the splits."""

    market: Market
    symbols: tuple[str, ...]
    amount_floor: float = 0.0
    guards: bool = True
    bar_minutes: int = 1
    aliases: tuple[Alias, ...] = ()


class _Carry(NamedTuple):
    """What a day takes over from those before it, each (N,)."""

    close: Floats  # the last, as traded; NaN before an asset's first bar
    session: Floats  # the number of its session; −inf before the first
    last_move: Floats  # see Prices
    least_amount: Floats


@dataclass(frozen=True, slots=True)
class ClosedDay:
    """All that later steps need of a day, once its bars are gone."""

    session: Session
    statistics: DayStatistics
    day: Day
    prices: Floats  # (7, N): see Prices
    splits: tuple[Split, ...]  # those that its prices show
    warnings: tuple[MessageWarning, ...]  # what its bars lack
    # What it was made from, so that `Engine.revised` can tell whether it still stands.
    revision: int
    due: tuple[Split, ...]
    carried: Floats  # (4, N): see _Carry
    passed_on: Floats

    @property
    def last_close(self) -> Floats:
        """(N,) as traded, on this day or before it."""
        return _Carry(*self.passed_on).close

    def aged(self) -> "ClosedDay":
        """Without the matrices, which are most of its size and matter only on the day itself."""
        bare = replace(self.statistics, covariance=_NO_MATRIX, adjusted_covariance=_NO_MATRIX)
        return replace(self, statistics=bare)


class Engine:
    """A day is `open`, `push` until its minutes are all in, then `close`.

    Opening the same day again discards what was pushed, which is how late data amends it.
    `splits` may be replaced between days, and counts from the next `open`.
    """

    def __init__(self, settings: EngineSettings, splits: Sequence[Split] = ()) -> None:
        self.settings, self.splits = settings, splits
        self._calendar = calendar_for(settings.market)
        self._carried = np.repeat([[np.nan], [-np.inf], [1], [0]], len(settings.symbols), axis=1)

    def open(self, session: Session, columns: tuple[str, ...] | None = None) -> None:
        """`columns` are the symbols of the blocks to come, if former names are among them."""
        settings, carry = self.settings, _Carry(*self._carried)
        self._session, self._rows = session, 0
        self._names = [name_on(it, session.day, settings.aliases) for it in settings.symbols]
        self._sources = [(columns or settings.symbols).index(name) for name in self._names]
        self._bars = np.empty((3, session.minutes // settings.bar_minutes, len(self._names)))
        self._due = self._splits_due(session, carry)
        self._pause = self._calendar.number_at(session.start) - carry.session - 1
        self._from_open = np.isnan(carry.close) | ((self._pause > 0) & settings.guards)
        self._from_open |= not self._calendar.trades_overnight
        self._shares = np.ones((2, 0, len(self._names)))
        self._start_estimators()

    @property
    def next_minute(self) -> int:
        return self._session.start + self._rows * self.settings.bar_minutes

    def push(self, block: Floats) -> None:
        """The next sealed minutes, (6, B, N). B changes no bit of any result."""
        if self.settings.bar_minutes > 1:
            block = coarsened(block, self.settings.bar_minutes)
        first, self._rows = self._rows, self._rows + block.shape[1]
        bars = self._bars[:, : self._rows]
        for row, field in zip(bars, (OPEN, CLOSE, AMOUNT), strict=True):
            row[first:] = block[field][:, self._sources]
        opens, closes, amounts = bars[:, first:]
        if self._due and self.settings.guards and self._rows:
            shares = np.array(self._prices().shares())
            if not np.array_equal(shares[:, :first], self._shares):
                self._start_estimators()  # a later move has turned out to be the split
                first = 0
            self._shares = shares
            (opens, closes), amounts = (bars[:2] * shares)[:, first:], bars[2, first:]
        self._intraday.update(opens, closes, amounts)
        self._realised.update(self._intraday.returns)

    def so_far(self) -> DayStatistics:
        return self._intraday.statistics()

    def provisional(self) -> ClosedDay:
        """The day as if it ended now. Nobody has stopped trading yet."""
        return self._summary((), 0, last_quarter=0)

    def close(self, gaps: tuple[Gap, ...] = (), revision: int = 0) -> ClosedDay:
        if self.next_minute != self._session.end:
            raise ValueError(f"{self._session.day} is closed after {self._rows} bars")
        closed = self._summary(gaps, revision, last_quarter=0.75 * self._rows)
        self._carried = closed.passed_on
        return closed

    def run_day(self, bars: DayBars) -> ClosedDay:
        """A whole day as one block."""
        self.open(bars.session, bars.symbols)
        self.push(bars.values)
        return self.close(bars.gaps, bars.revision)

    def revised(
        self,
        days: Sequence[ClosedDay],
        revision_of: Callable[[Session], int],
        read: Callable[[Session], DayBars],
    ) -> Iterator[ClosedDay]:
        """These consecutive days under our splits and these revisions. Most stay as they are."""
        self._carried = days[0].carried
        for day in days:
            stands = day.revision == revision_of(day.session) and (
                day.carried is self._carried
                or np.array_equal(day.carried, self._carried, equal_nan=True)
            )
            if stands and day.due == _flat(self._splits_due(day.session, _Carry(*day.carried))):
                self._carried = day.passed_on
                yield day
            else:
                yield self.run_day(read(day.session))

    def _start_estimators(self) -> None:
        carry, (_, rows, assets) = _Carry(*self._carried), self._bars.shape
        base = np.where(self._from_open, np.nan, carry.close)
        self._intraday = IntradayEstimator(rows, base, carry.least_amount)
        self._realised = RealisedCovariance(assets, -(-SPAN_MINUTES // self.settings.bar_minutes))

    def _splits_due(self, session: Session, carry: _Carry) -> dict[int, list[Split]]:
        """Those dated after an asset's last bar. With no earlier bar, only today's."""
        due: dict[int, list[Split]] = {}
        settings, today = self.settings, self._calendar.number_at(session.start)
        oldest = np.where(np.isnan(carry.close), today - 1, carry.session)
        first = oldest.min()
        for split in self.splits:
            number = self._calendar.number_at(midnight(split.execution_date))
            for column, symbol in enumerate(settings.symbols) if first < number <= today else ():
                names = symbol, name_on(symbol, split.execution_date, settings.aliases)
                if split.ticker in names and oldest[column] < number:
                    own = split._replace(ticker=symbol)  # it may be listed under both names
                    due[column] = sorted({*due.get(column, ()), own})
        return due

    def _prices(self) -> DayPrices:
        opens, closes, _ = self._bars[:, : self._rows]
        return DayPrices(opens, closes, _Carry(*self._carried).close, self._from_open, self._due)

    def _summary(self, gaps: tuple[Gap, ...], revision: int, last_quarter: float) -> ClosedDay:
        settings, session, carry = self.settings, self._session, _Carry(*self._carried)
        statistics, returns, seen = self.so_far(), self._intraday.returns, self._prices()
        prices, jumps, splits = seen.read(returns, carry.last_move)
        realised, traded = self._realised.triangle(returns), statistics.bars > 0
        variance = np.minimum(statistics.covariance, statistics.adjusted_covariance).diagonal()
        figures = Figures(
            returns=statistics.returns,
            adjusted_returns=statistics.adjusted_returns,
            volatility=statistics.volatility,
            realised_variance=variances(realised, len(traded)),
            bars=statistics.bars.astype(float),
            amount=self._intraday.total_amount,
            moved=np.where(variance > LEAST_VARIANCE, 1.0, 0.0),
            stopped=np.where(traded & (seen.last_row < last_quarter), 1.0, 0.0),
            pause=np.where(traded, self._pause, 0.0),
            night=np.log(prices.night),
            change=prices.last - 1,
            drift=prices.drift - 1,
        )
        passed_on = _Carry(
            close=np.where(traded, seen.close, carry.close),
            session=np.where(traded, self._calendar.number_at(session.start), carry.session),
            last_move=np.where(traded, prices.last_move, carry.last_move),
            least_amount=settings.amount_floor * figures.amount / self._bars.shape[1],
        )
        own = dict(zip(self._names, settings.symbols, strict=True))
        gaps = tuple(replace(gap, symbol=own[gap.symbol]) for gap in gaps if gap.symbol in own)
        unrepaired = tuple(sorted({settings.symbols.index(gap.symbol) for gap in gaps}))
        minutes = (self._bars[1, : self._rows] > 0).repeat(settings.bar_minutes, axis=0)
        overnight = self._calendar.trades_overnight
        return ClosedDay(
            session=session,
            statistics=statistics,
            day=Day(session.day, np.array(figures), realised, overnight, tuple(jumps), unrepaired),
            prices=np.array(prices),
            splits=tuple(splits),
            warnings=bar_warnings(session, settings.symbols, minutes, gaps),
            revision=revision,
            due=_flat(self._due),
            carried=self._carried,
            passed_on=np.array(passed_on),
        )


def _flat(due: dict[int, list[Split]]) -> tuple[Split, ...]:
    return tuple(split for splits in due.values() for split in splits)
