"""A replay from history to messages and accounts."""

from dataclasses import dataclass
from datetime import date
from functools import partial

import msgspec
import numpy as np

from estimators.arrays import Floats
from replay.backtest.accounts import Account, net_account, paper_account
from replay.backtest.closes import (
    EQUAL_WEIGHT,
    Holdings,
    WindowOf,
    held_before,
    run_closes,
    targets,
    weights_row,
)
from replay.backtest.fit_records import FitRecord, record_fits
from replay.backtest.forecast_losses import ForecastLosses
from replay.backtest.market_days import MarketDays, run_engine
from replay.backtest.schedule import Schedule, schedule
from replay.backtest.warning_tally import WarningTally
from replay.history import History
from replay.parallel.executors import Workers
from replay.progress import Progress
from replay.request import ReplayRequest
from strategy.decision import Decision
from strategy.end_of_day import decide
from strategy.settings import STRATEGIES, ModelSettings
from streamer.core.calendars import calendar_for
from streamer.core.engine import ClosedDay
from streamer.settings.portfolio import PortfolioSettings
from streamer.wire.compose import weights_message

PORTFOLIOS = (*STRATEGIES, EQUAL_WEIGHT)


@dataclass(frozen=True)
class Backtest:
    """Of a decision it keeps the message, the weights and a few numbers for the report."""

    name: str
    history: History
    settings: PortfolioSettings
    market_days: MarketDays
    schedule: Schedule
    messages: list[bytes]
    weights: dict[str, Floats]  # portfolio → (decisions, N)
    fits: list[FitRecord]
    forecasts: ForecastLosses
    warnings: WarningTally

    @property
    def decided_days(self) -> list[date]:
        return [self.market_days.days[index].session.day for index in self.schedule.decided]

    @property
    def studied_days(self) -> list[ClosedDay]:
        """The whole days up to the last decision."""
        return self.market_days.days[: self.schedule.decided.stop]

    @property
    def earning_days(self) -> list[date]:
        return [self.market_days.days[index].session.day for index in self._earning]

    @property
    def accounts(self) -> dict[str, dict[str, Account]]:
        """paper and net → portfolio → its account over the earning days."""
        moves = self.market_days.moves[self._earning]
        weights = {name: rows[: len(self._earning)] for name, rows in self.weights.items()}
        cost = self.settings.cost_bps
        return {
            "paper": {name: paper_account(rows, moves) for name, rows in weights.items()},
            "net": {name: net_account(rows, moves, cost) for name, rows in weights.items()},
        }

    @property
    def _earning(self) -> range:
        return self.schedule.earning(self.history)


def run_backtest(
    history: History, request: ReplayRequest, name: str, workers: Workers, progress: Progress
) -> Backtest:
    settings = request.settings(history)
    plan = schedule(history, settings.window, request.first_day, request.last_day)
    (market_days,) = run_engine(history, [settings.amount_floor], progress).values()
    weights = {it: np.zeros((len(plan.decided), len(market_days.symbols))) for it in PORTFOLIOS}
    messages, fits, forecasts, warnings = [], [], ForecastLosses(market_days), WarningTally()
    holdings: Holdings = {}

    with run_closes(
        partial(_close, settings), market_days, plan.decided, workers, progress
    ) as decisions:
        for row, decision in enumerate(decisions):
            index, decided = plan.decided[row], targets(decision)
            if row == 0:
                holdings = held_before(
                    market_days, settings, plan.earlier, {*PORTFOLIOS} - {*decided}
                )
            message = weights_message(
                name,
                calendar_for(settings.market),
                settings.symbols,
                settings,
                market_days.days[index],
                decision,
                holdings,
            )
            messages.append(msgspec.json.encode(message))
            holdings |= decided
            for portfolio, held in holdings.items():
                weights[portfolio][row] = weights_row(held, market_days.symbols)
            fits += record_fits(decision)
            forecasts.score(index, decision)
            warnings.add(message.day, (*market_days.days[index].warnings, *decision.warnings))
    return Backtest(
        name, history, settings, market_days, plan, messages, weights, fits, forecasts, warnings
    )


def _close(settings: ModelSettings, window_of: WindowOf) -> Decision:
    return decide(window_of(settings.window), settings)
