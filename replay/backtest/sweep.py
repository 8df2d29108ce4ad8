"""Replays a grid of settings on the same days, reading the bars once and sharing fits."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from estimators.arrays import Floats
from replay.backtest.accounts import Account, net_account
from replay.backtest.closes import (
    EQUAL_WEIGHT,
    Holdings,
    WindowOf,
    held_before,
    run_closes,
    targets,
    weights_row,
)
from replay.backtest.market_days import MarketDays, run_engine
from replay.backtest.schedule import schedule
from replay.backtest.warning_tally import WarningKind, WarningTally
from replay.history import History
from replay.parallel.executors import Workers
from replay.progress import Progress
from replay.request import ReplayRequest
from strategy.end_of_day import Fitted, allocate, fit, fit_key
from strategy.settings import ModelSettings
from strategy.warning import MessageWarning
from strategy.window import Window
from streamer.settings.portfolio import PortfolioSettings
from streamer.support.errors import InputError

MOST_SETTINGS = 1000
_VARIABLE = (*ModelSettings.__struct_fields__, "amount_floor", "cost_bps")

_Outcome = tuple[Holdings, tuple[MessageWarning, ...]]


@dataclass(frozen=True)
class Trial:
    """One setting's strategy and equal weight beside it, both in the net account."""

    changes: dict[str, Any]  # the settings that are varied
    settings: PortfolioSettings
    account: Account
    equal_weight: Account
    warnings: list[WarningKind]


def grid(varied: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    """Every combination of the values."""
    values = {key: list(dict.fromkeys(options)) for key, options in varied.items()}
    count = math.prod(map(len, values.values()))
    if count < 2:
        raise InputError("Nothing to compare: list several values, as in --set window=120,365.")
    if count > MOST_SETTINGS:
        raise InputError(f"That is {count} settings, and the limit is {MOST_SETTINGS}: list fewer.")
    return [dict(zip(values, chosen, strict=True)) for chosen in product(*values.values())]


def check_grid(request: ReplayRequest, changes: Sequence[Mapping[str, Any]]) -> None:
    for change in changes:
        request.check(change)
    if fixed := [key for key in changes[0] if key not in _VARIABLE]:
        raise InputError(f"A sweep cannot vary {fixed[0]}: give it one value.")


class Sweep:
    """All settings are tried on the same days: those that the longest window can decide."""

    def __init__(
        self, history: History, request: ReplayRequest, changes: Sequence[dict[str, Any]]
    ) -> None:
        self._history, self._changes = history, changes
        self._settings = [request.settings(history, **change) for change in changes]
        windows = sorted({settings.window for settings in self._settings}, reverse=True)
        plans = [schedule(history, it, request.first_day, request.last_day) for it in windows]
        plan = max(plans, key=lambda it: it.decided.start)
        if plan.shortfall:
            raise InputError(plan.shortfall)
        self._earning = plan.earning(history)
        self._decided = plan.decided[: len(self._earning)]
        self.earning_days = [history.sessions[index].day for index in self._earning]

    def run(self, workers: Workers, progress: Progress) -> list[Trial]:
        """A trial for each change, in their order."""
        floors = {settings.amount_floor for settings in self._settings}
        by_floor = run_engine(self._history, sorted(floors), progress)
        books = {}
        for floor, market_days in by_floor.items():
            models = dict.fromkeys(_model(it) for it in self._settings if it.amount_floor == floor)
            books[floor] = self._decide(market_days, tuple(models), workers, progress)
        trials = []
        for changes, settings in zip(self._changes, self._settings, strict=True):
            book = books[settings.amount_floor][_model(settings)]
            moves = by_floor[settings.amount_floor].moves[self._earning]
            own, equal = (net_account(it, moves, settings.cost_bps) for it in book.weights)
            trials.append(Trial(changes, settings, own, equal, book.warnings.summary()))
        return trials

    def _decide(
        self,
        market_days: MarketDays,
        models: tuple[ModelSettings, ...],
        workers: Workers,
        progress: Progress,
    ) -> dict[ModelSettings, "_Book"]:
        books = {model: _Book(model, market_days, len(self._decided)) for model in models}
        with run_closes(
            partial(_close, models), market_days, self._decided, workers, progress
        ) as results:
            for row, outcomes in enumerate(results):
                closed = market_days.days[self._decided[row]]
                for book, (decided, notices) in zip(books.values(), outcomes, strict=True):
                    if row == 0:
                        book.look_back(self._history, closed.session.day, decided)
                    book.enter(row, decided)
                    book.warnings.add(closed.session.day, (*closed.warnings, *notices))
        return books


class _Book:
    """The weights of one model's strategy and of equal weight, day by day."""

    def __init__(self, model: ModelSettings, market_days: MarketDays, days: int) -> None:
        self._model, self._market_days = model, market_days
        self._portfolios = (model.strategy, EQUAL_WEIGHT)
        self._holdings: Holdings = {}
        self.weights: Floats = np.zeros((2, days, len(market_days.symbols)))
        self.warnings = WarningTally()

    def look_back(self, history: History, first_day: date, decided: Holdings) -> None:
        earlier = schedule(history, self._model.window, first_day, None).earlier
        wanted = {*self._portfolios} - {*decided}
        self._holdings = held_before(self._market_days, self._model, earlier, wanted)

    def enter(self, row: int, decided: Holdings) -> None:
        self._holdings |= decided
        for rows, portfolio in zip(self.weights, self._portfolios, strict=True):
            rows[row] = weights_row(self._holdings.get(portfolio, {}), self._market_days.symbols)


def _model(settings: PortfolioSettings) -> ModelSettings:
    """Without the costs, so that settings that differ only in those share their decisions."""
    return ModelSettings(**{it: getattr(settings, it) for it in ModelSettings.__struct_fields__})


def _close(models: Sequence[ModelSettings], window_of: WindowOf) -> list[_Outcome]:
    fits: dict[Hashable, tuple[Window, Fitted]] = {}
    outcomes = []
    for model in models:
        if (key := fit_key(model)) not in fits:
            window = window_of(model.window)
            fits[key] = window, fit(window, model)
        decision = allocate(*fits[key], model, strategies=[model.strategy])
        outcomes.append((targets(decision), decision.warnings))
    return outcomes
