"""A replay from history to messages and accounts."""

from dataclasses import dataclass
from datetime import date
from functools import partial

import msgspec
import numpy as np

from estimators.arrays import Floats
from replay.accounts import Account, net_account, paper_account
from replay.analysis.forecasts import ForecastScores
from replay.analysis.paper_tables import FitRecord, record_fits
from replay.analysis.warning_tally import WarningTally
from replay.closes import (
    EQUAL_WEIGHT,
    Holdings,
    WindowOf,
    held_before,
    run_closes,
    targets,
    weights_row,
)
from replay.executors import Workers
from replay.history import History
from replay.progress import Progress
from replay.request import Request
from replay.schedule import Schedule, schedule
from replay.tape import Tape, read_tapes
from strategy.decision import Decision
from strategy.end_of_day import decide
from strategy.settings import STRATEGIES, ModelSettings
from streamer.compose import weights_message
from streamer.engine import ClosedDay
from streamer.settings import PortfolioSettings

PORTFOLIOS = (*STRATEGIES, EQUAL_WEIGHT)


@dataclass(frozen=True)
class Backtest:
    """Of a decision it keeps the message, the weights and a few numbers for the report."""

    name: str
    history: History
    settings: PortfolioSettings
    tape: Tape
    schedule: Schedule
    messages: list[bytes]
    weights: dict[str, Floats]  # portfolio → (decisions, N)
    fits: list[FitRecord]
    forecasts: ForecastScores
    warnings: WarningTally

    @property
    def decided_days(self) -> list[date]:
        return [self.tape.days[index].session.day for index in self.schedule.decided]

    @property
    def studied_days(self) -> list[ClosedDay]:
        """The whole days up to the last decision."""
        return self.tape.days[: self.schedule.decided.stop]

    @property
    def earning_days(self) -> list[date]:
        return [self.tape.days[index].session.day for index in self._earning]

    @property
    def accounts(self) -> dict[str, dict[str, Account]]:
        """paper and net → portfolio → its account over the earning days."""
        moves = self.tape.moves[self._earning]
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
    history: History, request: Request, name: str, workers: Workers, progress: Progress
) -> Backtest:
    settings = request.settings(history)
    plan = schedule(history, settings.window, request.first_day, request.last_day)
    (tape,) = read_tapes(history, [settings.amount_floor], progress).values()
    weights = {it: np.zeros((len(plan.decided), len(tape.symbols))) for it in PORTFOLIOS}
    messages, fits, forecasts, warnings = [], [], ForecastScores(tape), WarningTally()
    holdings: Holdings = {}

    with run_closes(partial(_close, settings), tape, plan.decided, workers, progress) as decisions:
        for row, decision in enumerate(decisions):
            index, decided = plan.decided[row], targets(decision)
            if row == 0:
                holdings = held_before(tape, settings, plan.earlier, {*PORTFOLIOS} - {*decided})
            message = weights_message(name, settings, tape.days[index], decision, holdings)
            messages.append(msgspec.json.encode(message))
            holdings |= decided
            for portfolio, held in holdings.items():
                weights[portfolio][row] = weights_row(held, tape.symbols)
            fits += record_fits(decision)
            forecasts.score(index, decision)
            warnings.add(message.day, (*tape.days[index].warnings, *decision.warnings))
    return Backtest(
        name, history, settings, tape, plan, messages, weights, fits, forecasts, warnings
    )


def _close(settings: ModelSettings, window_of: WindowOf) -> Decision:
    return decide(window_of(settings.window), settings)
