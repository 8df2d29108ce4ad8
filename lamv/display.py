"""Messages as plain text for a terminal."""

import math

from streamer.messages import IntradayMessage, LiquidityMeasures, WeightsMessage
from streamer.printable import printable

_BAR_CELLS = 40


def format_weights(weights: WeightsMessage) -> str:
    """A heading, a line for each symbol and for cash, and the warnings."""
    shares = [*weights.weights.items(), ("cash", weights.cash)]
    width = max(len(symbol) for symbol, _ in shares)
    return _text(
        f"{weights.portfolio}  {weights.day}  {weights.strategy}  "
        f"valid until {weights.valid_until:%Y-%m-%d %H:%M} UTC",
        *(
            f"  {symbol:<{width}} {share:7.1%}  {'#' * round(share * _BAR_CELLS)}"
            for symbol, share in shares
        ),
        f"  {_liquidity(weights.liquidity)}",
        *(f"  warning ({warning.code}): {warning.text}" for warning in weights.warnings),
    )


def format_intraday(message: IntradayMessage) -> str:
    """A heading, and each symbol's return and volatility so far, regular and adjusted."""
    width = max(map(len, message.symbols), default=0)
    return _text(
        f"{message.portfolio}  {message.minute:%Y-%m-%d %H:%M} UTC  "
        f"minute {message.minutes} of the day",
        f"  {'':<{width}} {'return':>8} {'adjusted':>9} {'volatility':>11} {'adjusted':>9}",
        *(
            f"  {symbol:<{width}} {message.returns[i]:+8.2%} {message.adjusted_returns[i]:+9.2%} "
            f"{math.sqrt(message.covariance[i][i]):11.2%} "
            f"{math.sqrt(message.adjusted_covariance[i][i]):9.2%}"
            for i, symbol in enumerate(message.symbols)
        ),
        f"  {_liquidity(message.liquidity)}",
    )


def _liquidity(measures: LiquidityMeasures) -> str:
    jump, diffusion, composite = (
        "undefined" if value is None else f"{value:.3g}"
        for value in (measures.jump, measures.diffusion, measures.composite)
    )
    return f"liquidity: jump {jump}, diffusion {diffusion}, composite {composite}"


def _text(*lines: str) -> str:
    return "\n".join(printable(line).rstrip() for line in lines)
