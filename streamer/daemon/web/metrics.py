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

# The warnings that say a fit or the optimisation stepped down.
FALLBACK_CODES = ("other_optimiser", "constant_correlation", "window_covariance", "held")

# A name ending in _total is a counter. A value of None is left out, as not yet known.
_Table = Mapping[str, tuple[str, Callable[[Any], float | None]]]

_OF_DAEMON: _Table = {
    "ready": ("1 while /readyz answers 200.", lambda it: not reasons_not_ready(it)),
    "redis_connected": ("1 while Redis takes writes.", lambda it: it.redis_connected),
}
_OF_FEED: _Table = {
    "feed_connected": ("1 while the stream is open.", lambda it: it.connected),
    "feed_silent_seconds": ("Time since the last frame.", silent_seconds),
    "ticks_total": ("Trades and bars taken from the stream.", lambda it: it.ticks),
    "reconnects_total": ("Attempts to open the stream again.", lambda it: it.reconnects),
    "duplicates_total": ("Trades dropped as already seen.", lambda it: it.duplicates),
    "malformed_frames_total": ("Frames skipped as unreadable.", lambda it: it.malformed_frames),
    "rest_errors_total": ("REST requests that failed.", lambda it: it.rest_errors),
}
_OF_PORTFOLIO: _Table = {
    "lag_seconds": ("Trading time that is not yet sealed.", lambda it: it.lag_seconds),
    "warm_up_ratio": ("The share of the history that is loaded.", warm_up_ratio),
    "repairs_total": ("REST fetches that filled a gap.", lambda it: it.repairs),
    "late_amended_total": ("Times that late data changed a minute.", lambda it: it.late_amended),
    "late_dropped_total": ("Data dropped as its day was decided.", lambda it: it.late_dropped),
    "intraday_dropped_total": (
        "Intraday messages that Redis did not take in time.",
        lambda it: it.intraday_dropped,
    ),
    "fit_seconds": ("How long the last close took to decide.", lambda it: it.fit_seconds),
    "fallbacks_total": (
        "Times that a fit stepped down, or that weights were held.",
        lambda it: sum(it.warnings[code] for code in FALLBACK_CODES),
    ),
    "outbox_depth": ("Decided days that are not yet in Redis.", lambda it: it.outbox_depth),
    "weights_age_seconds": ("Venue time since the newest weights' close.", weights_age_seconds),
    "weights_valid_until_timestamp_seconds": (
        "When the newest weights expire, in Unix time.",
        lambda it: it.weights[-1].valid_until.timestamp() if it.weights else None,
    ),
    "flagged_days": (
        "Days of a symbol in the window that a guard changed, or that lack bars.",
        lambda it: len({(f.symbol, f.day) for f in it.weights[-1].flagged}) if it.weights else None,
    ),
    "forecast_volatility_ratio": (
        "The volatility a year that is forecast for the newest weights.",
        lambda it: it.weights[-1].volatility if it.weights else None,
    ),
}
_OF_ACCOUNT: _Table = {
    "paper_return_ratio": ("The return after costs since the first day.", lambda it: it.total),
    "paper_return_today_ratio": ("The return after costs today so far.", lambda it: it.today),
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
        yield from _families(_OF_FEED, ["venue"], {(it.venue,): it for it in status.feeds})
        portfolios: dict[tuple[str, ...], Any] = {(it.name,): it for it in status.portfolios}
        yield from _families(_OF_PORTFOLIO, ["portfolio"], portfolios)
        problems = ("Things that are wrong just now.", lambda it: len(status.problems_of(it)))
        yield from _families({"problems": problems}, ["portfolio"], portfolios)
        accounts: dict[tuple[str, ...], Any] = {
            (it.name, account): getattr(it.profit, account)
            for it in status.portfolios
            for account in ("published", "equal_weight")
            if it.profit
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
