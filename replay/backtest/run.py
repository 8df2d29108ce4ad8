"""Runs a replay, from its history to its messages and accounts."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property, partial
from itertools import groupby

import msgspec
import numpy as np

from estimators.arrays import Floats, Mask
from estimators.blas import single_threaded_blas
from replay.backtest.closes import Close, decide_with, decided_here, run_closes
from replay.backtest.conditions import Conditions, Terms
from replay.backtest.departures import Departures
from replay.backtest.disk_list import DiskList
from replay.backtest.failure_tally import FailureTally
from replay.backtest.fit_records import FitRecord, record_fits
from replay.backtest.forecast_losses import ForecastLosses
from replay.backtest.market_days import MarketDays, run_engine
from replay.backtest.schedule import Schedule, schedule
from replay.backtest.warning_tally import WarningTally
from replay.history import History
from replay.parallel.executors import Workers
from replay.progress import Progress
from replay.request import ReplayRequest
from strategy.book import Book, opening_book
from strategy.decision import Decision
from strategy.table import PAPER_STRATEGIES
from streamer.core.accounts import Account, ItemisedAccount, net_account, paper_account
from streamer.core.actions import present_names
from streamer.core.calendars import calendar_for
from streamer.core.engine import ClosedDay, EngineSettings
from streamer.plugins.runner import PluginRunner
from streamer.settings.portfolio import PortfolioSettings
from streamer.wire.compose import book_of, weights_message
from streamer.wire.messages import Flag, WeightsMessage

# A plug-in that always hangs would otherwise cost its time limit on each of thousands of days.
PLUGIN_PATIENCE = 3
ACCOUNTS = ("paper", "net")  # "paper" is the released key of the cost-free account
_ADDED_FIELDS = ("aim", "turnover", "volatility", "frozen", "flagged", "undecided", "prices")


class EarlierSettings(msgspec.Struct):
    """Holds the settings of a run of days on which a daemon did not yet have its newest ones."""

    first_day: date
    last_day: date
    settings: PortfolioSettings


@dataclass
class Backtest:
    """Collects a replay's results: each decision's message, weights and figures for the report."""

    name: str
    history: History
    settings: PortfolioSettings
    market_days: MarketDays
    schedule: Schedule
    notes: list[str]  # remarks for the user on the settings and the files that they name
    weights: dict[str, Floats]  # strategy → (decisions, N)
    published: Floats  # (decisions, N) each message's `weights`
    frozen: Mask  # (decisions, N) each message's `frozen`
    impact: Floats  # (decisions, N) see Decision
    volatility: Floats  # (decisions,) each message's forecast; NaN where it has none
    forecasts: ForecastLosses
    messages: DiskList[bytes] = field(default_factory=DiskList)
    fits: list[FitRecord] = field(default_factory=list)
    warnings: WarningTally = field(default_factory=WarningTally)
    flags: set[Flag] = field(default_factory=set)  # the flags of all messages
    # This counts the first days, on which the published strategy had no weights yet. Their messages
    # never go to Redis.
    days_without_weights: int = 0
    earlier_settings: list[EarlierSettings] = field(default_factory=list)

    @property
    def data_warnings(self) -> tuple[str, ...]:
        return (*self.history.warnings, *self.notes)

    @property
    def decided_days(self) -> list[date]:
        return [self.history.sessions[index].day for index in self.schedule.decided]

    @property
    def studied_days(self) -> Sequence[ClosedDay]:
        """Returns the whole days up to the last decision."""
        return self.market_days.days[: self.schedule.decided.stop]

    @property
    def earning(self) -> range:
        return self.schedule.earning(self.history)

    @property
    def earning_days(self) -> list[date]:
        return [self.history.sessions[index].day for index in self.earning]

    @cached_property
    def accounts(self) -> dict[str, dict[str, Account]]:
        """Holds each strategy's account over the earning days, by kind of account and by name."""
        return {
            kind: {name: self.itemised(kind, name).totals() for name in self.weights}
            for kind in ACCOUNTS
        }

    def itemised(self, kind: str = "net", strategy: str | None = None) -> ItemisedAccount:
        """Returns an account with each asset's part, by default for the published weights."""
        moves, days = self.market_days.moves[self.earning], len(self.earning)
        weights = (self.published if strategy is None else self.weights[strategy])[:days]
        if kind == "paper":
            return paper_account(weights, moves, self.frozen[:days])
        costs = self.settings.cost_bps, self.impact[:days], self.settings.capital
        return net_account(weights, moves, *costs, self.frozen[:days])

    def enter(self, row: int, decision: Decision, message: WeightsMessage, payload: bytes) -> None:
        at, symbols = row - self.schedule.decided.start, self.market_days.symbols
        names = present_names(self.settings.aliases)
        book, frozen = (
            book_of(message).renamed(names),
            {names.get(name, name) for name in message.frozen},
        )
        self.frozen[at] = [symbol in frozen for symbol in symbols]
        self.messages.append(payload)
        if message.strategy in message.undecided and not any(message.weights.values()):
            self.days_without_weights += at == self.days_without_weights
        self.published[at] = [book.weights.get(symbol, 0.0) for symbol in symbols]
        for name in self.weights.keys() & book.strategies.keys():
            self.weights[name][at] = [book.strategies[name].get(symbol, 0.0) for symbol in symbols]
        impacts = zip(decision.symbols, decision.impact.tolist(), strict=True)
        impact = {names.get(symbol, symbol): value for symbol, value in impacts}
        self.impact[at] = [impact.get(symbol, 0.0) for symbol in symbols]
        if message.volatility is not None:
            self.volatility[at] = message.volatility
        self.fits += record_fits(decision)
        self.forecasts.score(row, decision)
        self.warnings.add(message.day, message.warnings)
        self.flags.update(message.flagged)


def run_backtest(
    history: History, request: ReplayRequest, name: str, workers: Workers, progress: Progress
) -> Backtest:
    conditions = Conditions(history, request)
    settings, name = conditions.settings, conditions.published_name or name
    # A replay as published starts where the daemon did, even if its window has changed since.
    window = history.origin.window if request.as_published and history.origin else settings.window
    last_day = min(filter(None, (request.last_day, conditions.last_published)), default=None)
    plan = schedule(history, window, request.first_day, last_day)
    terms = conditions.terms([history.sessions[row].day for row in plan.decided])

    # The accounts cover every symbol that any day had.
    former = conditions.former_names if request.as_published else []
    aliases = (*settings.aliases, *(alias for alias in former if alias not in settings.aliases))
    names = present_names(aliases)
    symbols = {names.get(name, name) for day in terms for name in day.settings.symbols}
    symbols.update(settings.symbols)
    shown = msgspec.structs.replace(settings, symbols=tuple(sorted(symbols)), aliases=aliases)
    engines = [shown.engine, *(day_terms.settings.engine for day_terms in terms)]
    by_engine = run_engine(history, engines, conditions.actions, progress)
    market_days, shape = by_engine[shown.engine], (len(terms), len(shown.symbols))
    strategies = dict.fromkeys(
        name
        for day_settings in (shown, *(day_terms.settings for day_terms in terms))
        for name in day_settings.strategies
    )
    weights = {strategy: np.zeros(shape) for strategy in strategies}
    backtest = Backtest(
        name,
        history,
        shown,
        market_days,
        plan,
        conditions.notes,
        weights,
        np.zeros(shape),
        np.zeros(shape, np.bool_),
        np.zeros(shape),
        np.full(len(terms), np.nan),
        ForecastLosses(market_days, shown.paper_model),
    )
    departures = Departures(history.store) if request.as_published and history.store else None
    run = _Run(backtest, conditions, by_engine, request, workers, progress, departures)
    with single_threaded_blas():  # idle threads would spin on the workers' cores
        for _, days in groupby(
            zip(plan.decided, terms, strict=True), lambda pair: pair[1].settings
        ):
            run.decide(dict(days))
    run.failures.require_weights()
    backtest.notes += [*run.failures.notes(), *(departures.notes() if departures else ())]
    return backtest


@dataclass
class _Run:
    """Takes the days in runs of equal settings, and carries the book from each to the next."""

    backtest: Backtest
    conditions: Conditions
    by_engine: dict[EngineSettings, MarketDays]
    request: ReplayRequest
    workers: Workers
    progress: Progress
    departures: Departures | None
    failures: FailureTally = field(default_factory=FailureTally)
    book: Book | None = None

    def decide(self, days: dict[int, Terms]) -> None:
        settings = next(iter(days.values())).settings
        market_days = self.by_engine[settings.engine]
        if settings != self.backtest.settings:
            first, last = (self.backtest.history.sessions[end(days)].day for end in (min, max))
            self.backtest.earlier_settings.append(EarlierSettings(first, last, settings))
        work, closes, seen = (
            partial(decide_with, settings),
            DiskList[Close](),
            DiskList[ClosedDay](),
        )
        for row, terms in days.items():
            close, day = self.conditions.close(market_days, row, terms)
            closes.append(close)
            seen.append(day)
        with closing(PluginRunner(settings, self.request.plugins, PLUGIN_PATIENCE)) as plugins:
            plugins.check()
            with run_closes(work, market_days, closes, self.workers, self.progress) as decisions:
                for (row, terms), day, decision in zip(days.items(), seen, decisions, strict=True):
                    self._enter(row, terms, day, plugins.answer(decision, terms.unanswered)[0])

    def _enter(self, row: int, terms: Terms, day: ClosedDay, decision: Decision) -> None:
        backtest, settings = self.backtest, terms.settings
        previous = terms.previous or self.book
        if previous is None:
            earlier = self._earlier(terms, backtest.schedule.earlier)
            previous = opening_book(decision, earlier, settings.strategies)
        previous = previous.renamed(present_names(settings.aliases))
        calendar = calendar_for(settings.market)
        message = weights_message(backtest.name, calendar, settings, day, decision, previous)
        payload = (
            _as_first_released(message) if terms.first_release else msgspec.json.encode(message)
        )
        own = message.strategies
        if terms.adopted:
            payload = self.conditions.message(message.day)
            message = msgspec.json.decode(payload, type=WeightsMessage)
            if message.portfolio != backtest.name:
                payload = msgspec.json.encode(
                    msgspec.structs.replace(message, portfolio=backtest.name)
                )
        self.book = book_of(message)
        self.failures.add(message.day, decision, message.warnings, settings)
        if self.departures and not terms.adopted:
            self.departures.compare(day.session, payload)
        # An adopted message may lack strategies, whose accounts then keep our own weights.
        whole = msgspec.structs.replace(message, strategies=own | message.strategies)
        backtest.enter(row, decision, whole, payload)

    def _earlier(self, terms: Terms, rows: Sequence[int]) -> Iterator[Decision]:
        settings, conditions = terms.settings, self.conditions
        market_days = self.by_engine[settings.engine]
        closes = (
            conditions.close(
                market_days,
                row,
                Terms(settings, conditions.outside(settings, market_days.days[row].session.day)),
            )[0]
            for row in rows
            if row >= settings.window - 1
        )
        return decided_here(market_days, settings, closes)


def _as_first_released(message: WeightsMessage) -> bytes:
    fields = {
        key: value
        for key, value in msgspec.structs.asdict(message).items()
        if key not in _ADDED_FIELDS
    }
    fields["strategies"] = {name: message.strategies[name] for name in PAPER_STRATEGIES}
    return msgspec.json.encode(fields)
