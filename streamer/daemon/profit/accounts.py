"""Keeps the backtest's net account for the published weights and for equal weight.

The last days are worked out afresh each time, since a false close is mended with hindsight. Older
days are settled into a file, so that a start reads only a few weeks of bars. That file is a cache:
if it is lost, or its inputs change, the accounts are rebuilt from the first day.
"""

import hashlib
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from importlib.metadata import version
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from estimators.arrays import Floats
from strategy.book import Book
from strategy.day import LONGEST_PAUSE
from strategy.table import EQUAL_WEIGHT
from streamer.core.accounts import Account, ItemisedAccount, breaks_in_holdings, net_account
from streamer.core.actions import Action, Split, name_on, present_names
from streamer.core.bars import DayBars
from streamer.core.calendars import Session, calendar_for, midnight
from streamer.core.engine import ClosedDay, Engine
from streamer.core.moves import price_moves
from streamer.settings.portfolio import PortfolioSettings
from streamer.storage.corporate_actions import SPLITS_FILE, stored_dividends, stored_notices
from streamer.storage.files import write_atomically
from streamer.storage.lists import merged_splits, read_splits
from streamer.storage.published import Published
from streamer.storage.records import Records, last_listed
from streamer.storage.store import RECORD_FOLDER, BarStore, read_day, read_info
from streamer.support.errors import LamvError

log = logging.getLogger(__name__)

# This many recent days stay unsettled, and this many days of bars are read before them. That is
# enough to follow any halt to its end.
MARGIN_DAYS = LONGEST_PAUSE + 2
_STEP_DAYS = 16  # a rebuild takes this many days a step, and the daemon can stop between two steps

_Doubt = tuple[date, str]  # the day and the symbol of a net break in an account's holding


class _Settled(Struct, frozen=True):
    basis: str  # a digest of the other inputs, which tells when the cache is out of date
    symbols: tuple[str, ...]  # every symbol that was ever published
    day: date  # the last settled day, or the first decision's day while none is settled
    holdings: list[list[float]]  # of both accounts, after that day's trade
    # The day of each symbol's last bar before the days that a start reads.
    last_bars: dict[str, date]
    days: list[date]
    # For each of the days and both accounts: growth, turnover, invested and impact.
    figures: list[list[list[float]]]
    doubts: list[_Doubt] = []


class _Message(Struct):
    weights: dict[str, float]
    strategies: dict[str, dict[str, float]]
    symbols: list[str]
    frozen: list[str] = []


class _Orders(NamedTuple):
    """What one decision asks of the accounts. Each field is by symbol."""

    published: dict[str, float]
    equal: dict[str, float]
    impact: dict[str, float]
    frozen: dict[str, float]  # 1 for each frozen symbol


@dataclass(frozen=True)
class Statement:
    """The results of both accounts. That of the published weights comes first."""

    closes: list[date]  # the first decision, and then each day that they earned on
    returns: Floats  # (2, days)
    trades: dict[str, float]  # the last day's trades, as shares of the published weights' account
    doubts: list[_Doubt]


class TrackedAccounts:
    """The two accounts behind the tracked profit.

    Its methods read files and run an engine, so call them on a thread.
    """

    def __init__(self, settings: PortfolioSettings, store: BarStore, first: date) -> None:
        self._settings, self._store, self._first = settings, store, first
        self._calendar, self._published = calendar_for(settings.market), Published(store.folder)
        self._path = store.folder / RECORD_FOLDER / "profit.json"
        self._actions: list[Action] = []
        try:
            self._begin(msgspec.json.decode(self._path.read_bytes(), type=_Settled))
        except (OSError, ValueError):
            self._begin_anew(settings.symbols)

    def step(self, last: date, listed: Sequence[Action], undelivered: int = 0) -> bool:
        """Work some days toward the `last` decision. Returns True once it is reached.

        The `undelivered` days stay unsettled, since the other daemon of a pair may yet replace
        them.
        """
        self._read_inputs(listed)
        settled = self._settled
        if settled.day > last or settled.basis != self._basis(settled):
            if settled.days:
                log.info("The tracked profit is worked out anew, as its inputs have changed.")
            self._begin_anew(self._settings.symbols)
            self._read_inputs(listed)
        margin = MARGIN_DAYS + undelivered
        end = min(self._shift(self._settled.day, margin + _STEP_DAYS).day, last)
        sessions = self._calendar.between(self._settled.day, end)
        self._orders = [self._read_orders(session) for session in sessions]
        named = {symbol for orders in self._orders for symbol in orders.published}
        if not named <= {*self._settled.symbols}:
            self._begin_anew(tuple(sorted({*named, *self._settled.symbols})))
            return False
        for session, orders in zip(sessions, self._orders, strict=True):
            self._require_bars(session, orders)
        self._run_days(end)
        if (count := len(sessions) - 1 - margin) > 0:
            self._settle(count)
        return end == last

    def statement(self, today: DayBars | None = None, minutes: int = 0) -> Statement:
        """The results up to the last decision, or up to the first `minutes` of `today`."""
        days, settled, settings = self._days, self._settled, self._settings
        if today:
            self._engine.open(today.session, self._columns)
            self._engine.push(today.select(self._columns).values[:, :minutes])
            days = [*days, self._engine.provisional()]
        accounts, doubts = self._accounts(days)
        figures = np.concatenate([self._figures, _figures(accounts)])
        costs = settings.cost_bps, settings.capital
        returns = [
            Account(growth, turnover, invested, impact, *costs).returns
            for growth, turnover, invested, impact in figures.transpose(1, 2, 0)
        ]
        changes = (accounts[0].after - accounts[0].before)[1:][-1:].ravel().tolist()
        return Statement(
            [
                self._first,
                *settled.days,
                *(closed.session.day for closed in days[MARGIN_DAYS + 1 :]),
            ],
            np.array(returns),
            {
                name: change
                for name, change in zip(settled.symbols, changes, strict=False)
                if change
            },
            settled.doubts + doubts,
        )

    def _begin_anew(self, symbols: tuple[str, ...]) -> None:
        self._begin(_Settled("", symbols, self._first, [[0.0] * len(symbols)] * 2, {}, [], []))

    def _begin(self, settled: _Settled) -> None:
        # The settings and the lists have forgotten a symbol that was removed, but the records not.
        removed = {*settled.symbols} - {*self._settings.sources}
        records = Records(self._store.folder).newest_first()
        self._former_splits, aliases = last_listed(records, removed)
        self._aliases = tuple(sorted({*self._settings.aliases, *aliases}))
        settings = replace(self._settings, symbols=settled.symbols, aliases=self._aliases)
        self._engine, self._columns = Engine(settings.engine), settings.sources
        self._days: list[ClosedDay] = []
        self._take(settled)

    def _take(self, settled: _Settled) -> None:
        self._settled, self._figures = settled, np.array(settled.figures).reshape(-1, 2, 4)

    def _basis(self, settled: _Settled) -> str:
        if not settled.days:
            return ""
        inputs = (
            *(version("lamv"), self._first, self._settings.engine),
            [action for action in self._actions if action.day <= settled.day],
            sorted(pair for pair in self._superseded if pair[0] <= settled.day),
        )
        return hashlib.sha256(msgspec.json.encode(inputs)).hexdigest()

    def _read_inputs(self, listed: Sequence[Action]) -> None:
        """Read the listed events. The venue's files also cover symbols that were since removed."""
        folder = self._store.folder
        stored = read_splits(folder / SPLITS_FILE, str) if (folder / SPLITS_FILE).exists() else ()
        own = (action for action in listed if isinstance(action, Split))
        splits = merged_splits(stored, self._former_splits, own)
        self._actions = [*splits, *stored_dividends(folder), *stored_notices(folder)]
        self._superseded = self._store.superseded()

    def _read_orders(self, session: Session) -> _Orders:
        if (found := self._published.on(session)) is None:
            raise LamvError(f"Neither the store nor the journal has the weights of {session.day}.")
        record, message = found[0], msgspec.json.decode(found[1], type=_Message)
        # Version 0.1 published no equal weight, and recorded no impact.
        even = {symbol: 1 / len(message.symbols) for symbol in message.symbols}
        impact = (
            dict(zip(record.settings["symbols"], record.impact, strict=False)) if record else {}
        )
        frozen = dict.fromkeys(message.frozen, 1.0)
        parts = message.weights, message.strategies.get(EQUAL_WEIGHT, even), impact, frozen
        names = present_names(self._aliases)
        return _Orders(*(Book(part).renamed(names).weights for part in parts))

    def _require_bars(self, session: Session, orders: _Orders) -> None:
        """Refuse a day without stored bars, which would otherwise pass for one without trades."""
        path = self._store.path(session.day)
        if not path.exists():
            raise LamvError(f"{path} is missing. Put it back, or fetch it with `lamv download`.")
        stored = read_info(path).bars
        for symbol in orders.published:
            if name_on(symbol, session.day, self._aliases) not in stored:
                raise LamvError(f"{path} lacks {symbol}. Fetch it with `lamv download`.")

    def _run_days(self, end: date) -> None:
        engine, first = self._engine, self._shift(self._settled.day, -MARGIN_DAYS).day
        engine.actions, sessions = self._actions, self._calendar.between(first, end)
        del self._days[len(sessions) :]
        if self._days:
            self._days = [
                day.aged() for day in engine.revised(self._days, self._revision, self._bars)
            ]
        else:
            for day in sorted({*self._settled.last_bars.values()}):
                engine.run_day(self._bars(self._shift(day, 0)))
        for session in sessions[len(self._days) :]:
            self._days.append(engine.run_day(self._bars(session)).aged())

    def _revision(self, session: Session) -> int:
        path = self._store.path(session.day)
        return read_info(path).revision if path.exists() else 0

    def _bars(self, session: Session) -> DayBars:
        path, columns = self._store.path(session.day), self._columns
        return read_day(path).select(columns) if path.exists() else DayBars.empty(session, columns)

    def _accounts(self, days: Sequence[ClosedDay]) -> tuple[list[ItemisedAccount], list[_Doubt]]:
        """Both accounts, and the net breaks in their holdings.

        Each account's first row only buys the holdings of the last settled day.
        """
        symbols = self._settled.symbols
        moves = price_moves(days, len(symbols))[range(MARGIN_DAYS, len(days))]
        moves.traded[0], moves.doubtful_fill[0], moves.net_break[0] = True, False, 1
        orders = self._orders[: len(days) - MARGIN_DAYS - 1]
        rows = [[[part.get(name, 0.0) for name in symbols] for part in day] for day in orders]
        opening = [*self._settled.holdings, *[[0.0] * len(symbols)] * 2]
        *weights, impact, frozen = np.array([opening, *rows]).swapaxes(0, 1)
        accounts = [net_account(own, moves, 0, impact, frozen=frozen > 0) for own in weights]
        holdings = np.maximum(*(account.largest_holdings for account in accounts))
        doubts = [
            (days[MARGIN_DAYS + row].session.day, symbols[column])
            for row, column, _ in breaks_in_holdings(moves, holdings)
        ]
        return accounts, doubts

    def _settle(self, count: int) -> None:
        settled, (accounts, doubts) = self._settled, self._accounts(self._days)
        last_bars = {
            symbol: day.session.day
            for day in self._days[:count]
            for symbol, bars in zip(settled.symbols, day.statistics.bars.tolist(), strict=True)
            if bars
        }
        days = [closed.session.day for closed in self._days[MARGIN_DAYS + 1 :][:count]]
        settled = replace(
            settled,
            day=days[-1],
            holdings=[account.after[count].tolist() for account in accounts],
            last_bars=settled.last_bars | last_bars,
            days=settled.days + days,
            figures=settled.figures + _figures(accounts)[:count].tolist(),
            doubts=settled.doubts + [doubt for doubt in doubts if doubt[0] <= days[-1]],
        )
        settled = replace(settled, basis=self._basis(settled))
        write_atomically(self._path, msgspec.json.encode(settled))
        self._take(settled)
        del self._days[:count], self._orders[:count]

    def _shift(self, day: date, sessions: int) -> Session:
        return self._calendar.shift(self._calendar.at(midnight(day)), sessions)


def _figures(accounts: Sequence[Account]) -> Floats:
    """The four daily figures of both accounts, (days, 2, 4), without the opening row."""
    columns = [
        (account.growth, account.turnover, account.invested, account.impact) for account in accounts
    ]
    return np.array(columns).transpose(2, 0, 1)[1:]
