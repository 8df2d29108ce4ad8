"""The daemon's knowledge of its own state, which the page, metrics and notifications read."""

from collections import Counter, deque
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

import numpy as np

from estimators.arrays import Floats
from estimators.intraday import DayStatistics
from streamer.core.calendars import Session
from streamer.support.problems import Problems
from streamer.venues.status import FeedStatus
from streamer.wire.messages import IntradayMessage, ProvisionalMessage, State, WeightsMessage
from streamer.wire.status_report import ProfitReport

HISTORY_DAYS = 120
# Topics of a portfolio's problems that more than one part looks at.
FAILED_STRATEGY, FOREIGN_MESSAGE, NO_WEIGHTS = "failed strategy", "foreign message", "no weights"
FAILED_PORTFOLIO, COLLECTING = "failed", "collecting"


class ProfitCurve(NamedTuple):
    """The return since the first decision, at each close and then now."""

    days: list[date]
    published: Floats
    equal_weight: Floats


@dataclass
class VolatilityCurve:
    """The open day's volatility so far, after each of its minutes: regular, and adjusted."""

    session: Session
    # True if the published weights are all cash, so that equal weight is shown instead.
    of_equal_weight: bool
    points: list[tuple[float, float]] = field(default_factory=list)


@dataclass
class PortfolioStatus:
    name: str
    symbols: tuple[str, ...]
    feed: FeedStatus
    state: State = "warming_up"
    warm_up_done: int = 0  # counted in days times symbols
    warm_up_total: int = 0
    sealed_until_ms: int | None = None  # the end of the last sealed minute
    lag_seconds: float | None = None  # trading time on the venue's clock that is not yet sealed
    next_close_ms: int | None = None
    intraday: IntradayMessage | None = None
    provisional: ProvisionalMessage | None = None
    weights: deque[WeightsMessage] = field(default_factory=lambda: deque(maxlen=HISTORY_DAYS))
    target_volatility: float | None = None  # of the published weights
    volatility_curve: VolatilityCurve | None = None
    profit: ProfitReport | None = None
    profit_curve: ProfitCurve | None = None
    repairs: int = 0  # REST fetches that filled minutes which the stream had not
    late_amended: int = 0  # times that late data changed a sealed minute
    late_dropped: int = 0  # ticks or bars for a day already decided
    intraday_dropped: int = 0  # intraday messages that Redis did not take in time
    fit_seconds: float | None = None  # how long the last close took to decide
    warnings: Counter[str] = field(default_factory=Counter)  # how many were published, by code
    outbox_depth: int = 0  # decided days that are not yet in Redis
    problems: Problems = field(default_factory=Problems)

    def trace_volatility(self, session: Session, so_far: DayStatistics) -> None:
        """Add a point to the day's volatility curve, for the minute that the engine just took."""
        published = self.weights[-1].weights if self.weights else {}
        weights = np.array([published.get(symbol, 0.0) for symbol in self.symbols])
        if in_cash := not weights.any():
            weights += 1 / len(weights)
        if self.volatility_curve is None or self.volatility_curve.session != session:
            self.volatility_curve = VolatilityCurve(session, in_cash)
        regular, adjusted = (
            max(float(weights @ covariance @ weights), 0.0) ** 0.5
            for covariance in (so_far.covariance, so_far.adjusted_covariance)
        )
        self.volatility_curve.points.append((regular, adjusted))


@dataclass
class DaemonStatus:
    feeds: list[FeedStatus]
    portfolios: list[PortfolioStatus]
    redis_connected: bool = False
    problems: Problems = field(default_factory=Problems)

    def problems_of(self, portfolio: PortfolioStatus) -> list[str]:
        """The texts of all its problems.

        They have no secrets, but may quote a venue, so never show them as markup.
        """
        parts = (self.problems, portfolio.feed.problems, portfolio.problems)
        return list(dict.fromkeys(text for problems in parts for text in problems.values()))
