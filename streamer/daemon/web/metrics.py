"""Prometheus metrics, read from the status at each scrape, so the tick path pays nothing."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, get_args

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamer.daemon.status import DaemonStatus, PortfolioStatus
from streamer.daemon.web.views import (
    reasons_not_ready,
    silent_seconds,
    warm_up_ratio,
    weights_age_seconds,
)
from streamer.wire.messages import State

# These warnings say that a fit or the optimisation fell back on something simpler.
FALLBACK_CODES = ("other_optimiser", "constant_correlation", "window_covariance", "held")

# A name ending in _total is a counter. A value of None is left out, as not yet known.
_Table = Mapping[str, tuple[str, Callable[[Any], float | None]]]


def _flagged_days(portfolio: PortfolioStatus) -> int | None:
    if not portfolio.weights:
        return None
    return len({(flag.symbol, flag.day) for flag in portfolio.weights[-1].flagged})


_OF_DAEMON: _Table = {
    "ready": ("1 while /readyz answers 200.", lambda daemon: not reasons_not_ready(daemon)),
    "redis_connected": ("1 while Redis takes writes.", lambda daemon: daemon.redis_connected),
}
_OF_FEED: _Table = {
    "feed_connected": ("1 while the stream is open.", lambda feed: feed.connected),
    "feed_silent_seconds": ("Time since the last frame.", silent_seconds),
    "ticks_total": ("Trades and bars taken from the stream.", lambda feed: feed.ticks),
    "reconnects_total": ("Attempts to open the stream again.", lambda feed: feed.reconnects),
    "duplicates_total": ("Trades dropped as already seen.", lambda feed: feed.duplicates),
    "malformed_frames_total": ("Frames skipped as unreadable.", lambda feed: feed.malformed_frames),
    "rest_errors_total": ("REST requests that failed.", lambda feed: feed.rest_errors),
}
_OF_PORTFOLIO: _Table = {
    "lag_seconds": (
        "Trading time that is not yet sealed.",
        lambda portfolio: portfolio.lag_seconds,
    ),
    "warm_up_ratio": ("The share of the history that is loaded.", warm_up_ratio),
    "repairs_total": ("REST fetches that filled a gap.", lambda portfolio: portfolio.repairs),
    "late_amended_total": (
        "Times that late data changed a minute.",
        lambda portfolio: portfolio.late_amended,
    ),
    "late_dropped_total": (
        "Data dropped as its day was decided.",
        lambda portfolio: portfolio.late_dropped,
    ),
    "intraday_dropped_total": (
        "Intraday messages that Redis did not take in time.",
        lambda portfolio: portfolio.intraday_dropped,
    ),
    "fit_seconds": (
        "How long the last close took to decide.",
        lambda portfolio: portfolio.fit_seconds,
    ),
    "fallbacks_total": (
        "Times that a fit fell back on a simpler one, or that the old weights were kept.",
        lambda portfolio: sum(portfolio.warnings[code] for code in FALLBACK_CODES),
    ),
    "outbox_depth": (
        "Decided days that are not yet in Redis.",
        lambda portfolio: portfolio.outbox_depth,
    ),
    "weights_age_seconds": ("Venue time since the newest weights' close.", weights_age_seconds),
    "weights_valid_until_timestamp_seconds": (
        "When the newest weights expire, in Unix time.",
        lambda portfolio: (
            portfolio.weights[-1].valid_until.timestamp() if portfolio.weights else None
        ),
    ),
    "flagged_days": (
        "Days of a symbol in the window that a guard changed, or that lack bars.",
        _flagged_days,
    ),
    "forecast_volatility_ratio": (
        "The volatility a year that is forecast for the newest weights.",
        lambda portfolio: portfolio.weights[-1].volatility if portfolio.weights else None,
    ),
}
_OF_ACCOUNT: _Table = {
    "paper_return_ratio": (
        "The return after costs since the first day.",
        lambda earned: earned.total,
    ),
    "paper_return_today_ratio": (
        "The return after costs today so far.",
        lambda earned: earned.today,
    ),
}


def metrics_registry(status: DaemonStatus) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_StatusCollector(status))
    ProcessCollector(registry=registry)
    return registry


class _StatusCollector(Collector):
    def __init__(self, status: DaemonStatus) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        status = self._status
        yield from _families(_OF_DAEMON, [], {(): status})
        yield from _families(_OF_FEED, ["venue"], {(feed.venue,): feed for feed in status.feeds})
        portfolios: dict[tuple[str, ...], Any] = {
            (portfolio.name,): portfolio for portfolio in status.portfolios
        }
        yield from _families(_OF_PORTFOLIO, ["portfolio"], portfolios)
        problems = (
            "Things that are wrong just now.",
            lambda portfolio: len(status.problems_of(portfolio)),
        )
        yield from _families({"problems": problems}, ["portfolio"], portfolios)
        accounts: dict[tuple[str, ...], Any] = {
            (portfolio.name, account): getattr(portfolio.profit, account)
            for portfolio in status.portfolios
            for account in ("published", "equal_weight")
            if portfolio.profit
        }
        yield from _families(_OF_ACCOUNT, ["portfolio", "account"], accounts)
        yield _states(status.portfolios)
        yield _warnings(status.portfolios)


def _families(
    table: _Table, labels: list[str], sources: Mapping[tuple[str, ...], Any]
) -> Iterator[Metric]:
    for name, (meaning, read) in table.items():
        kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
        family = kind(f"lamv_{name}", meaning, labels=labels)
        for label_values, source in sources.items():
            if (value := read(source)) is not None:
                family.add_metric(label_values, float(value))
        yield family


def _states(portfolios: list[PortfolioStatus]) -> Metric:
    family = GaugeMetricFamily(
        "lamv_state", "1 for the portfolio's state.", labels=["portfolio", "state"]
    )
    for portfolio in portfolios:
        for state in get_args(State):
            family.add_metric([portfolio.name, state], portfolio.state == state)
    return family


def _warnings(portfolios: list[PortfolioStatus]) -> Metric:
    family = CounterMetricFamily(
        "lamv_warnings_total", "Warnings published with weights.", labels=["portfolio", "code"]
    )
    for portfolio in portfolios:
        for code, count in sorted(portfolio.warnings.items()):
            family.add_metric([portfolio.name, code], count)
    return family
