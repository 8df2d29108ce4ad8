"""Replays a grid of settings on the same days, reading the bars once and sharing fits."""

from collections.abc import Hashable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import msgspec
import numpy as np

from estimators.arrays import Floats
from replay.assignments import as_settings
from replay.backtest.closes import Close, WindowOf, decided_here, run_closes
from replay.backtest.conditions import Conditions
from replay.backtest.failure_tally import FailureTally
from replay.backtest.market_days import MarketDays, run_engine
from replay.backtest.run import PLUGIN_PATIENCE
from replay.backtest.schedule import schedule
from replay.backtest.warning_tally import WarningKind, WarningTally
from replay.history import History
from replay.parallel.executors import Workers
from replay.progress import Progress
from replay.request import ReplayRequest
from strategy.book import Book, opening_book, step
from strategy.decision import Decision
from strategy.end_of_day import Fitted, allocate, fit, fit_key
from strategy.settings import BOOK_SETTINGS, ModelSettings
from strategy.table import EQUAL_WEIGHT
from strategy.window import Window
from streamer.core.accounts import Account, net_account
from streamer.core.calendars import calendar_for
from streamer.plugins.runner import PluginRunner
from streamer.settings.portfolio import PortfolioSettings
from streamer.support.errors import InputError

# Each distinct set of plug-in parameters runs in processes of its own. A sweep with more sets
# than this takes them in several passes over the days.
_PLUGIN_SETS_AT_ONCE = 8


@dataclass(frozen=True)
class Trial:
    """Holds the net accounts of one combination's strategy, and of equal weight beside it."""

    changes: dict[str, Any]  # the settings that are varied
    settings: PortfolioSettings
    account: Account
    equal_weight: Account
    warnings: list[WarningKind]


class Sweep:
    """Tries all settings on the same days, which are those that the longest window can decide."""

    def __init__(
        self, history: History, request: ReplayRequest, changes: Sequence[dict[str, Any]]
    ) -> None:
        self._history, self._changes, self._plugins = history, changes, request.plugins
        self._conditions = Conditions(history, request)
        self._settings = [
            request.settings(history, changes=as_settings(request.values, change))
            for change in changes
        ]
        windows = sorted({settings.window for settings in self._settings}, reverse=True)
        plans = [
            schedule(history, window, request.first_day, request.last_day) for window in windows
        ]
        plan = max(plans, key=lambda candidate: candidate.decided.start)
        if plan.shortfall:
            raise InputError(plan.shortfall)
        self._earning = plan.earning(history)
        self._decided = plan.decided[: len(self._earning)]
        self.earning_days = [history.sessions[index].day for index in self._earning]

    @property
    def notes(self) -> list[str]:
        return self._conditions.notes

    def run(self, workers: Workers, progress: Progress) -> list[Trial]:
        """Return a trial for each combination, in order. Of a store, the newest bars are used."""
        engines = [settings.engine for settings in self._settings]
        by_engine = run_engine(self._history, engines, self._conditions.actions, progress)
        runs = [
            _Run(settings, by_engine[settings.engine], len(self._decided))
            for settings in self._settings
        ]
        plugin_sets = list({run.plugin_set: run.settings for run in runs}.items())
        for first in range(0, len(plugin_sets), _PLUGIN_SETS_AT_ONCE):
            with ExitStack() as stack:
                plugins = {}
                for key, settings in plugin_sets[first : first + _PLUGIN_SETS_AT_ONCE]:
                    runner = PluginRunner(settings, self._plugins, PLUGIN_PATIENCE)
                    plugins[key] = stack.enter_context(closing(runner))
                for runner in plugins.values():
                    runner.check()
                in_pass = [run for run in runs if run.plugin_set in plugins]
                for engine in dict.fromkeys(run.settings.engine for run in in_pass):
                    sharing = [run for run in in_pass if run.settings.engine == engine]
                    self._decide(by_engine[engine], sharing, plugins, workers, progress)
        pairs = zip(self._changes, runs, strict=True)
        return [run.trial(change, self._earning) for change, run in pairs]

    def _decide(
        self,
        market_days: MarketDays,
        runs: list["_Run"],
        plugins: dict[bytes, PluginRunner],
        workers: Workers,
        progress: Progress,
    ) -> None:
        # Settings that differ only in what the book reads share a decision.
        groups: dict[bytes, list[_Run]] = {}
        for run in runs:
            bare = msgspec.structs.replace(run.settings, **dict.fromkeys(BOOK_SETTINGS))
            groups.setdefault(msgspec.json.encode([bare, run.names]), []).append(run)
        work = partial(_close, [(group[0].settings, group[0].names) for group in groups.values()])
        closes = [self._close_of(market_days, row) for row in self._decided]
        with run_closes(work, market_days, closes, workers, progress) as results:
            for at, decisions in enumerate(results):
                for group, decision in zip(groups.values(), decisions, strict=True):
                    if decision.window:
                        decision = plugins[group[0].plugin_set].answer(decision)[0]
                    opening = None if at else self._opening(market_days, group[0], decision)
                    for run in group:
                        run.enter(at, closes[at].row, decision, opening)

    def _close_of(self, market_days: MarketDays, row: int) -> Close:
        day = market_days.days[row]
        outside = self._conditions.outside(self._settings[0], day.session.day)
        return Close(row, day.statistics, outside, {})

    def _opening(self, market_days: MarketDays, run: "_Run", first: Decision) -> Book:
        first_day = self._history.sessions[self._decided.start].day
        rows = schedule(self._history, run.settings.window, first_day, None).earlier
        closes = (self._close_of(market_days, row) for row in rows)
        return opening_book(first, decided_here(market_days, run.settings, closes), run.names)


class _Run:
    """Collects the weights of one combination's strategy and of equal weight, day by day."""

    def __init__(self, settings: PortfolioSettings, market_days: MarketDays, days: int) -> None:
        self.settings, self._market_days = settings, market_days
        self.plugin_set = msgspec.json.encode(settings.plugins)
        self.names = tuple(dict.fromkeys([settings.strategy, EQUAL_WEIGHT, *settings.relied_on]))
        self._book, self._warnings = Book(), WarningTally()
        self._weights: Floats = np.zeros((2, days, len(market_days.symbols)))
        self._impact: Floats = np.zeros(self._weights.shape[1:])
        self._frozen = np.zeros(self._impact.shape, np.bool_)
        self._failures = FailureTally()

    def enter(self, at: int, row: int, decision: Decision, opening: Book | None) -> None:
        settings, day = self.settings, self._market_days.days[row]
        days_per_year = calendar_for(settings.market).days_per_year
        entry = step(decision, opening or self._book, settings, days_per_year, self.names)
        self._book, self._impact[at] = entry.book, decision.impact
        self._frozen[at] = [symbol in decision.frozen for symbol in decision.symbols]
        self._failures.add(day.session.day, decision, decision.warnings + entry.warnings, settings)
        for rows, name in zip(self._weights, (settings.strategy, EQUAL_WEIGHT), strict=True):
            rows[at] = list(entry.book.strategies[name].values())
        self._warnings.add(day.session.day, day.warnings + decision.warnings + entry.warnings)

    def trial(self, changes: dict[str, Any], earning: range) -> Trial:
        settings, moves = self.settings, self._market_days.moves[earning]
        self._failures.require_weights()
        costs = settings.cost_bps, self._impact, settings.capital, self._frozen
        own, equal = (net_account(weights, moves, *costs).totals() for weights in self._weights)
        return Trial(changes, settings, own, equal, self._warnings.summary())


def _close(
    wanted: Sequence[tuple[ModelSettings, tuple[str, ...]]], window_of: WindowOf
) -> list[Decision]:
    """Decide one day for each pair of settings and strategies, sharing the fits where they can."""
    fits: dict[Hashable, tuple[Window, Fitted]] = {}
    decisions = []
    for settings, names in wanted:
        if (key := fit_key(settings)) not in fits:
            window = window_of(settings)
            fits[key] = window, fit(window, settings)
        decision = allocate(*fits[key], settings, names)
        if not settings.plugins.keys() & {*names}:
            # The book needs no model and no window, and they are most of what a worker sends back.
            decision = replace(decision, regular=None, adjusted=None, window=None)
        decisions.append(decision)
    return decisions
