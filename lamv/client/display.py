"""Messages as plain text for a terminal."""

import math
from datetime import datetime

from streamer.support.printable import printable
from streamer.wire.messages import (
    IntradayMessage,
    LiquidityMeasures,
    MessageWarning,
    WeightsMessage,
)
from streamer.wire.status_report import PortfolioReport, StatusReport

_BAR_CELLS = 40


def format_weights(weights: WeightsMessage) -> str:
    """A heading, a line for each symbol and for cash, and the warnings."""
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
    """A heading, and each symbol's return and volatility so far, regular and adjusted."""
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
    """The verdict, and then a paragraph for each portfolio."""
    verdict = "Ready." if summary.ready else " ".join(["Not ready.", *summary.reasons])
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
        *(f"  problem: {problem}" for problem in portfolio.problems),
        *map(_warning, portfolio.warnings),
    )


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
