"""Turns sealed minutes into closed days, for the daemon and for a replay alike.

The engine is a synchronous state machine with no sockets, files or wall clock.
"""

from bisect import bisect_right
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
from streamer.core.actions import Action, Alias, Notice, Split, name_on, present_names
from streamer.core.bar_warnings import bar_warnings
from streamer.core.bars import AMOUNT, CLOSE, OPEN, DayBars, Gap, coarsened
from streamer.core.calendars import Session, calendar_for, midnight
from streamer.core.day_prices import DayPrices
from streamer.core.markets import Market

_NO_MATRIX = np.empty((0, 0))


@dataclass(frozen=True)
class EngineSettings:
    """All that a closed day depends on, besides the bars and the listed events."""

    market: Market
    symbols: tuple[str, ...]
    amount_floor: float = 0.0
    guards: bool = True
    bar_minutes: int = 1
    aliases: tuple[Alias, ...] = ()


class _Carry(NamedTuple):
    """What a day takes over from those before it, each (N,)."""

    close: Floats  # the last close, as traded; NaN before an asset's first bar
    session: Floats  # the number of that close's session; −inf before the first bar
    last_move: Floats  # see Reading
    least_amount: Floats


@dataclass(frozen=True, slots=True)
class ClosedDay:
    """All that later steps need of a day, once its bars are gone."""

    session: Session
    statistics: DayStatistics
    day: Day
    prices: Floats  # (5, N): see Prices
    splits: tuple[Split, ...]  # the listed splits that the day's prices show
    warnings: tuple[MessageWarning, ...]  # about what its bars lack, and about its listed events
    # These are the day's inputs, by which `Engine.revised` tells whether it must be run again.
    revision: int
    due: tuple[Action, ...]
    carried: Floats  # (4, N): see _Carry
    passed_on: Floats

    @property
    def last_close(self) -> Floats:
        """Each asset's last close (N,), as traded, on this day or before it."""
        return _Carry(*self.passed_on).close

    def aged(self) -> "ClosedDay":
        """The day without its matrices, which are large and matter only on the day itself."""
        bare = replace(self.statistics, covariance=_NO_MATRIX, adjusted_covariance=_NO_MATRIX)
        return replace(self, statistics=bare)


class Engine:
    """For each day, call `open`, then `push` until all its minutes are in, and then `close`.

    Opening the same day again discards what was pushed, which is how late data amends it. `actions`
    may be replaced between days, and counts from the next `open`.
    """

    def __init__(self, settings: EngineSettings, actions: Sequence[Action] = ()) -> None:
        self.settings, self._calendar = settings, calendar_for(settings.market)
        self.actions = actions
        self._carried = np.repeat([[np.nan], [-np.inf], [1], [0]], len(settings.symbols), axis=1)

    @property
    def actions(self) -> Sequence[Action]:
        """The listed splits, dividends and notices, under the tickers that they were listed for."""
        return self._actions

    @actions.setter
    def actions(self, actions: Sequence[Action]) -> None:
        self._actions = actions
        own = sorted(_own_actions(actions, self.settings), key=_in_order)
        self._schedule = [
            (self._calendar.number_at(midnight(action.day)), column, action)
            for column, action in own
        ]

    def open(self, session: Session, columns: tuple[str, ...] | None = None) -> None:
        """Begin a day.

        Give `columns`, the symbols of the blocks, if former names are among them.
        """
        settings, carry = self.settings, _Carry(*self._carried)
        self._session, self._rows = session, 0
        self._names = [name_on(name, session.day, settings.aliases) for name in settings.symbols]
        self._sources = [(columns or settings.symbols).index(name) for name in self._names]
        self._bars = np.empty((3, session.minutes // settings.bar_minutes, len(self._names)))
        self._due = self._actions_due(session, carry)
        self._pause = self._calendar.number_at(session.start) - carry.session - 1
        self._from_open = np.isnan(carry.close) | ((self._pause > 0) & settings.guards)
        self._from_open |= not self._calendar.trades_overnight
        self.last_prices = carry.close  # (N,) as traded, up to the minutes pushed so far
        self._factors = np.ones((2, 0, len(self._names)))
        self._start_estimators()

    @property
    def next_minute(self) -> int:
        return self._session.start + self._rows * self.settings.bar_minutes

    def push(self, block: Floats) -> None:
        """Take the next B sealed minutes, (6, B, N). The size of B changes no bit of any result."""
        if self.settings.bar_minutes > 1:
            block = coarsened(block, self.settings.bar_minutes)
        first, self._rows = self._rows, self._rows + block.shape[1]
        bars = self._bars[:, : self._rows]
        for row, field in zip(bars, (OPEN, CLOSE, AMOUNT), strict=True):
            row[first:] = block[field][:, self._sources]
        opens, closes, amounts = bars[:, first:]
        if len(closes):
            last = (closes > 0)[::-1].argmax(axis=0)
            latest = closes[len(closes) - 1 - last, np.arange(len(last))]
            self.last_prices = np.where(latest > 0, latest, self.last_prices)
        if self._due and self.settings.guards and self._rows:
            factors = np.array(self._prices().factors())
            if not np.array_equal(factors[:, :first], self._factors):
                self._start_estimators()  # a later move has turned out to be the split
                first = 0
            self._factors = factors
            (opens, closes), amounts = (bars[:2] * factors)[:, first:], bars[2, first:]
        self._intraday.update(opens, closes, amounts)
        self._realised.update(self._intraday.returns)

    def so_far(self) -> DayStatistics:
        return self._intraday.statistics()

    def provisional(self) -> ClosedDay:
        """The day as if it ended now, except that no asset counts as having stopped trading."""
        return self._summary((), 0, last_quarter=0)

    def close(self, gaps: tuple[Gap, ...] = (), revision: int = 0) -> ClosedDay:
        if self.next_minute != self._session.end:
            raise ValueError(f"{self._session.day} is closed after {self._rows} bars")
        closed = self._summary(gaps, revision, last_quarter=0.75 * self._rows)
        self._carried = closed.passed_on
        return closed

    def run_day(self, bars: DayBars) -> ClosedDay:
        """Open, push and close a whole day."""
        self.open(bars.session, bars.symbols)
        self.push(bars.values)
        return self.close(bars.gaps, bars.revision)

    def revised(
        self,
        days: Sequence[ClosedDay],
        revision_of: Callable[[Session], int],
        read: Callable[[Session], DayBars],
    ) -> Iterator[ClosedDay]:
        """Yield these consecutive days, running again those whose bars, events or start changed."""
        self._carried = days[0].carried
        for day in days:
            stands = day.revision == revision_of(day.session) and (
                day.carried is self._carried
                or np.array_equal(day.carried, self._carried, equal_nan=True)
            )
            if stands and day.due == _flat(self._actions_due(day.session, _Carry(*day.carried))):
                self._carried = day.passed_on
                yield day
            else:
                yield self.run_day(read(day.session))

    def _start_estimators(self) -> None:
        carry, (_, rows, assets) = _Carry(*self._carried), self._bars.shape
        base = np.where(self._from_open, np.nan, carry.close)
        self._intraday = IntradayEstimator(rows, base, carry.least_amount)
        self._realised = RealisedCovariance(assets, -(-SPAN_MINUTES // self.settings.bar_minutes))

    def _actions_due(self, session: Session, carry: _Carry) -> dict[int, list[Action]]:
        """Each column's actions that are dated after its last bar, or today if it has had none."""
        due: dict[int, list[Action]] = {}
        today = self._calendar.number_at(session.start)
        oldest = np.where(np.isnan(carry.close), today - 1, carry.session)
        start, stop = (
            bisect_right(self._schedule, number, key=lambda entry: entry[0])
            for number in (oldest.min(), today)
        )
        for number, column, action in self._schedule[start:stop]:
            if oldest[column] < number:
                due.setdefault(column, []).append(action)
        return due

    def _prices(self) -> DayPrices:
        opens, closes, _ = self._bars[:, : self._rows]
        return DayPrices(opens, closes, _Carry(*self._carried).close, self._from_open, self._due)

    def _summary(self, gaps: tuple[Gap, ...], revision: int, last_quarter: float) -> ClosedDay:
        settings, session, carry = self.settings, self._session, _Carry(*self._carried)
        statistics, returns, seen = self.so_far(), self._intraday.returns, self._prices()
        reading = seen.read(returns, carry.last_move)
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
            night=np.log(reading.night),
            change=reading.change - 1,
            drift=reading.drift - 1,
            dividend=reading.prices.dividend,
            close=np.where(traded, seen.close, 0.0),
            new_shares=np.log(reading.shares),
        )
        passed_on = _Carry(
            close=np.where(traded, seen.close, carry.close),
            session=np.where(traded, self._calendar.number_at(session.start), carry.session),
            last_move=np.where(traded, reading.last_move, carry.last_move),
            least_amount=settings.amount_floor * figures.amount / self._bars.shape[1],
        )
        own = dict(zip(self._names, settings.symbols, strict=True))
        gaps = tuple(replace(gap, symbol=own[gap.symbol]) for gap in gaps if gap.symbol in own)
        unrepaired = tuple(sorted({settings.symbols.index(gap.symbol) for gap in gaps}))
        minutes = (self._bars[1, : self._rows] > 0).repeat(settings.bar_minutes, axis=0)
        overnight, jumps = self._calendar.trades_overnight, tuple(reading.jumps)
        warnings = bar_warnings(session, settings.symbols, minutes, gaps)
        return ClosedDay(
            session=session,
            statistics=statistics,
            day=Day(session.day, np.array(figures), realised, overnight, jumps, unrepaired),
            prices=np.array(reading.prices),
            splits=tuple(reading.splits),
            warnings=(*warnings, *_action_warnings(_flat(self._due), reading.inverted)),
            revision=revision,
            due=_flat(self._due),
            carried=self._carried,
            passed_on=np.array(passed_on),
        )


def _flat(due: dict[int, list[Action]]) -> tuple[Action, ...]:
    return tuple(action for actions in due.values() for action in actions)


def _own_actions(actions: Sequence[Action], settings: EngineSettings) -> list[tuple[int, Action]]:
    """The actions of our symbols, each with its column and under its symbol's present name.

    What was listed for an earlier owner of that name is left out. A split is the exception, since
    users list it by hand under either name, and a large one counts only if the prices show it.
    """
    columns = {symbol: column for column, symbol in enumerate(settings.symbols)}
    names, own, splits = present_names(settings.aliases), [], set()
    for action in actions:
        symbol = names.get(action.ticker, action.ticker)
        if symbol not in columns:
            continue
        bore_the_name = action.ticker == name_on(symbol, action.day, settings.aliases)
        entry = columns[symbol], action._replace(ticker=symbol)
        if isinstance(action, Split):
            if bore_the_name or action.ticker == symbol:
                splits.add(entry)
        elif bore_the_name and not (isinstance(action, Notice) and _is_aliased(action, names)):
            own.append(entry)
    return [*splits, *own]


def _is_aliased(notice: Notice, names: dict[str, str]) -> bool:
    return notice.kind == "name_change" and notice.ticker in names


def _in_order(entry: tuple[int, Action]) -> tuple[object, ...]:
    """A fixed order, so that no result depends on the order of a list."""
    column, action = entry
    return action.day, column, type(action).__name__, action


def _action_warnings(due: Sequence[Action], inverted: Sequence[Split]) -> Iterator[MessageWarning]:
    for action in due:
        if isinstance(action, Notice):
            yield MessageWarning("corporate_action", action.ticker, action.advice())
    for ticker, day, before, after in inverted:
        text = (
            f"The split of {ticker} on {day} seems to be listed upside down, as the price moved "
            f"the other way. Its inverse is used: list it as {ticker},{day},{after:g},{before:g}."
        )
        yield MessageWarning("corporate_action", ticker, text)
