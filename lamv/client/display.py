"""Formats messages and the daemon's status as plain text for a terminal."""

import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime

from streamer.support.printable import printable
from streamer.wire.messages import (
    Flag,
    IntradayMessage,
    LiquidityMeasures,
    MessageWarning,
    WeightsMessage,
)
from streamer.wire.status_report import PortfolioReport, ProfitReport, StatusReport

_BAR_CELLS = 40
_LISTED = 8
_LEAST_SHOWN = 0.0005


def format_weights(weights: WeightsMessage) -> str:
    """Gives a heading, a line for each symbol and for cash, and the warnings."""
    shares = [*weights.weights.items(), ("cash", weights.cash)]
    width = max(len(symbol) for symbol, _ in shares)
    return _text(
        f"{weights.portfolio}  {weights.day}  {weights.strategy}  "
        f"valid until {_time(weights.valid_until)}",
        *(
            f"  {symbol:<{width}} {share:7.1%}  {'#' * round(share * _BAR_CELLS)}"
            for symbol, share in shares
        ),
        f"  {_liquidity(weights.liquidity)}",
        *map(_warning, weights.warnings),
    )


def format_intraday(message: IntradayMessage) -> str:
    """Gives a heading, and each symbol's return and volatility so far, regular and adjusted."""
    width = max(map(len, message.symbols), default=0)
    return _text(
        f"{message.portfolio}  {_time(message.minute)}  minute {message.minutes} of the day",
        f"  {'':<{width}} {'return':>8} {'adjusted':>9} {'volatility':>11} {'adjusted':>9}",
        *(
            f"  {symbol:<{width}} {message.returns[i]:+8.2%} {message.adjusted_returns[i]:+9.2%} "
            f"{math.sqrt(message.covariance[i][i]):11.2%} "
            f"{math.sqrt(message.adjusted_covariance[i][i]):9.2%}"
            for i, symbol in enumerate(message.symbols)
        ),
        f"  {_liquidity(message.liquidity)}",
    )


def format_summary(summary: StatusReport) -> str:
    """Says whether the daemon is ready, and then gives a paragraph for each portfolio."""
    verdict = "Ready." if summary.ready else " ".join(["Not ready.", *summary.reasons])
    flagged = [portfolio.name for portfolio in summary.portfolios if portfolio.flagged]
    if summary.ready and flagged:
        verdict = f"Ready, but with flagged days in {', '.join(flagged)}."
    return "\n\n".join([_text(verdict), *map(_portfolio, summary.portfolios)])


def _portfolio(portfolio: PortfolioReport) -> str:
    state = portfolio.state.replace("_", " ")
    if portfolio.state == "warming_up" and portfolio.warm_up_ratio is not None:
        state += f", {portfolio.warm_up_ratio:.0%} done"
    lag = "" if portfolio.lag_seconds is None else f", lag {portfolio.lag_seconds:.0f} s"
    return _text(
        f"{portfolio.name}: {state}",
        f"  feed         {portfolio.venue}, {portfolio.feed.replace('_', ' ')}{lag}",
        f"  last minute  {_time(portfolio.last_sealed_minute)}",
        f"  next close   {_time(portfolio.next_close)}",
        f"  weights of   {portfolio.last_day or 'no day yet'}",
        *_forecast(portfolio),
        *(_profit(portfolio.profit) if portfolio.profit else ()),
        *_provisional(portfolio),
        *_flagged(portfolio.flagged),
        *(f"  problem: {problem}" for problem in portfolio.problems),
        *map(_warning, portfolio.warnings),
    )


def _forecast(portfolio: PortfolioReport) -> Iterator[str]:
    if portfolio.volatility is not None:
        target = portfolio.target_volatility
        limit = f", with a target of {target:.1%}" if target else ""
        yield f"  volatility   {portfolio.volatility:.1%} a year forecast{limit}"


def _profit(profit: ProfitReport) -> Iterator[str]:
    own, equal = profit.published, profit.equal_weight
    periods = [
        ("today so far", own.today, equal.today),
        (f"on {profit.through}", own.last_day, equal.last_day),
        (f"since {profit.since}", own.total, equal.total),
    ]
    lines = [
        f"  {'':<12} {earned:+z.2%} {period} (equal weight {rival:+z.2%})"
        for period, earned, rival in periods
        if earned is not None
    ]
    yield from ["  tracked profit", *lines] if lines else ()
    if profit.traded_on:
        trades = _largest(profit.trades, "+.1%") or "none of note"
        yield f"  last trades  {profit.traded_on}: {trades}"


def _provisional(portfolio: PortfolioReport) -> Iterator[str]:
    if portfolio.provisional_minute:
        shares = _largest(portfolio.provisional_weights, ".1%") or "all cash"
        yield f"  provisional  {_time(portfolio.provisional_minute)}: {shares}"


def _largest(shares: Mapping[str, float], spec: str) -> str:
    visible = [symbol for symbol, share in shares.items() if abs(share) >= _LEAST_SHOWN]
    visible.sort(key=lambda symbol: -abs(shares[symbol]))
    named = [f"{symbol} {shares[symbol]:{spec}}" for symbol in visible]
    more = len(named[_LISTED:])
    return ", ".join(named[:_LISTED]) + f" and {more} more" * (more > 0)


def _flagged(flags: Sequence[Flag]) -> Iterator[str]:
    for flag in sorted(flags, key=lambda flag: flag.day, reverse=True)[:_LISTED]:
        yield f"  flagged ({flag.code}): {flag.symbol} on {flag.day}"
    if more := len(flags[_LISTED:]):
        yield f"  flagged: {more} more, which --json lists"


def _time(time: datetime | None) -> str:
    return f"{time:%Y-%m-%d %H:%M} UTC" if time else "not yet known"


def _warning(warning: MessageWarning) -> str:
    return f"  warning ({warning.code}): {warning.text}"


def _liquidity(measures: LiquidityMeasures) -> str:
    jump, diffusion, composite = (
        "undefined" if value is None else f"{value:.3g}"
        for value in (measures.jump, measures.diffusion, measures.composite)
    )
    return f"liquidity: jump {jump}, diffusion {diffusion}, composite {composite}"


def _text(*lines: str) -> str:
    return "\n".join(printable(line).rstrip() for line in lines)
