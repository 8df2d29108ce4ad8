"""The daemon's status as the routes show it."""

import time
from datetime import UTC, datetime
from typing import Any

import msgspec

from streamer.core.calendars import MINUTE_MS
from streamer.daemon.status import (
    FAILED_STRATEGY,
    FOREIGN_MESSAGE,
    DaemonStatus,
    PortfolioStatus,
    ProfitCurve,
    VolatilityCurve,
)
from streamer.support.printable import printable
from streamer.support.secrets import redact
from streamer.venues.status import FeedStatus
from streamer.wire.messages import SCHEMA
from streamer.wire.status_report import FeedState, PortfolioReport, StatusReport

_CHART_POINTS = 360
_UNREADY_STATES = {
    "warming_up": "is warming up",
    "repairing": "is fetching minutes that it missed",
    "failed": "has failed",
}


def silent_seconds(feed: FeedStatus) -> float | None:
    return None if feed.last_frame_at is None else time.monotonic() - feed.last_frame_at


def warm_up_ratio(portfolio: PortfolioStatus) -> float | None:
    return portfolio.warm_up_done / portfolio.warm_up_total if portfolio.warm_up_total else None


def weights_age_seconds(portfolio: PortfolioStatus) -> float | None:
    """Venue time since the close that the newest weights were decided on."""
    now_ms = portfolio.feed.clock_ms
    if now_ms is None or not portfolio.weights:
        return None
    return max(now_ms / 1000 - portfolio.weights[-1].as_of.timestamp(), 0.0)


def reasons_not_ready(status: DaemonStatus) -> list[str]:
    """Why the daemon is not ready. It is ready when all weights are up to date and in Redis."""
    reasons = [] if status.redis_connected else ["Redis is not connected."]
    for portfolio in status.portfolios:
        if reason := _reason_not_ready(portfolio):
            reasons.append(f"Portfolio {portfolio.name} {reason}.")
    return reasons


def summary(status: DaemonStatus) -> StatusReport:
    reasons = reasons_not_ready(status)
    return StatusReport(
        schema=SCHEMA,
        ready=not reasons,
        reasons=reasons,
        redis_connected=status.redis_connected,
        portfolios=[_portfolio_summary(status, portfolio) for portfolio in status.portfolios],
    )


def page_data(status: DaemonStatus) -> dict[str, Any]:
    """The summary and what the charts need. Only the page reads it, so it may change."""
    data: dict[str, Any] = msgspec.to_builtins(summary(status))
    for shown, portfolio in zip(data["portfolios"], status.portfolios, strict=True):
        newest = portfolio.weights[-1] if portfolio.weights else None
        shown |= {
            "venue_time": _time(portfolio.feed.clock_ms),
            "intraday": portfolio.intraday,
            "profit_curve": _profit_curve(portfolio.profit_curve),
            "volatility_curve": _volatility_curve(portfolio.volatility_curve),
            "history": [
                {"day": day.day, "weights": day.weights, "cash": day.cash}
                for day in portfolio.weights
            ],
            "liquidity": newest and newest.liquidity,
        }
    return data


def _profit_curve(curve: ProfitCurve | None) -> dict[str, Any] | None:
    if curve is None:
        return None
    rows = _thinned(len(curve.days))
    return {
        "at": rows,
        "days": [curve.days[row] for row in rows],
        "lines": [line[rows].round(6).tolist() for line in (curve.published, curve.equal_weight)],
    }


def _volatility_curve(curve: VolatilityCurve | None) -> dict[str, Any] | None:
    if curve is None:
        return None
    rows = _thinned(len(curve.points))
    return {
        "at": rows,
        "start": _time(curve.session.start * MINUTE_MS),
        "minutes": curve.session.minutes,
        "of_equal_weight": curve.of_equal_weight,
        "lines": [[round(curve.points[row][line], 6) for row in rows] for line in (0, 1)],
    }


def _thinned(points: int) -> list[int]:
    """Choose no more of the points than a chart can show, among them the first and the last."""
    return [*range(0, points - 1, -(-points // _CHART_POINTS)), points - 1]


def _reason_not_ready(portfolio: PortfolioStatus) -> str | None:
    if portfolio.state == "warming_up" and portfolio.feed.stuck:
        return "is stuck in its warm-up: its venue keeps failing"
    if portfolio.state in ("live", "repairing") and _feed_state(portfolio) == "down":
        return "has lost its feed"
    if portfolio.state in _UNREADY_STATES:
        return _UNREADY_STATES[portfolio.state]
    if not portfolio.weights:
        return "has no weights yet"
    if FAILED_STRATEGY in portfolio.problems:
        return "holds its weights, since a strategy failed"
    if FOREIGN_MESSAGE in portfolio.problems:
        return "shares its name in Redis with another portfolio"
    return "has weights that are not yet in Redis" if portfolio.outbox_depth else None


def _feed_state(portfolio: PortfolioStatus) -> FeedState:
    feed = portfolio.feed
    if feed.connected:
        return "connected"
    if not feed.expects_stream:
        return "rest_only"
    if portfolio.state == "market_closed":
        return "idle"
    return "connecting" if portfolio.state == "warming_up" and not feed.reconnects else "down"


def _portfolio_summary(status: DaemonStatus, portfolio: PortfolioStatus) -> PortfolioReport:
    newest = portfolio.weights[-1] if portfolio.weights else None
    sealed_until, early = portfolio.sealed_until_ms, portfolio.provisional
    if early and newest and early.day <= newest.day:
        early = None  # the provisional weights are of a day that has since been decided
    return PortfolioReport(
        name=portfolio.name,
        venue=portfolio.feed.venue,
        symbols=list(portfolio.symbols),
        state=portfolio.state,
        feed=_feed_state(portfolio),
        silent_seconds=silent_seconds(portfolio.feed),
        lag_seconds=portfolio.lag_seconds,
        warm_up_ratio=warm_up_ratio(portfolio),
        last_sealed_minute=_time(sealed_until and sealed_until - MINUTE_MS),
        next_close=_time(portfolio.next_close_ms),
        last_day=newest.day if newest else None,
        valid_until=newest.valid_until if newest else None,
        outbox_depth=portfolio.outbox_depth,
        problems=[printable(redact(text)) for text in status.problems_of(portfolio)],
        warnings=newest.warnings if newest else [],
        flagged=newest.flagged if newest else [],
        strategy=newest.strategy if newest else None,
        volatility=newest.volatility if newest else None,
        target_volatility=portfolio.target_volatility,
        profit=portfolio.profit,
        provisional_minute=early.minute if early else None,
        provisional_weights=early.weights if early else {},
    )


def _time(epoch_ms: int | None) -> datetime | None:
    return None if epoch_ms is None else datetime.fromtimestamp(epoch_ms // 1000, UTC)
