"""A day's weights as subscribers get them, and the trades that reach them."""

import math
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Literal

from msgspec import Struct

from streamer.support.errors import InputError
from streamer.wire.messages import WeightsMessage

# A difference below this share of the portfolio is rounding, not a trade.
_NEGLIGIBLE_SHARE = 1e-9


class Trade(Struct, frozen=True):
    """Buy or sell `quantity` units, which is always positive, at about `price`."""

    symbol: str
    side: Literal["buy", "sell"]
    quantity: float
    price: float

    @property
    def value(self) -> float:
        return self.quantity * self.price


class Weights(WeightsMessage, frozen=True, kw_only=True):
    """One day's message. `weights` maps each symbol to its share, and `cash` is the rest."""

    def is_stale(self, now: datetime | None = None) -> bool:
        """Whether the next close, `valid_until`, has passed. `now` defaults to the local clock."""
        if now is not None and now.utcoffset() is None:
            raise InputError("`now` has no time zone: use one, as in datetime.now(UTC).")
        return (now or datetime.now(UTC)) >= self.valid_until

    def trades(
        self,
        holdings: Mapping[str, float],
        prices: Mapping[str, float],
        cash: float = 0.0,
        *,
        min_value: float = 0.0,
    ) -> list[Trade]:
        """What turns `holdings` (units of each symbol) and `cash` into these weights, sales first.

        A holding outside the portfolio is sold. Trades worth less than `min_value` are left out.
        It places no order, and knows nothing of fees or lot sizes.
        """
        held = {
            symbol: _number(f"The holding of {symbol}", holdings[symbol])
            for symbol in holdings.keys()  # noqa: SIM118 - a pandas Series iterates over values
        }
        targeted = {symbol for symbol, weight in self.weights.items() if weight}
        symbols = sorted(targeted | {symbol for symbol, units in held.items() if units})
        price = {symbol: _price(symbol, prices) for symbol in symbols}
        worth = _number("cash", cash) + math.fsum(held.get(s, 0.0) * price[s] for s in symbols)
        if worth < 0:
            raise InputError(f"The holdings and cash are worth {worth:g}: nothing can be invested.")
        smallest = max(_number("min_value", min_value), _NEGLIGIBLE_SHARE * worth)

        trades = []
        for symbol in symbols:
            change = self.weights.get(symbol, 0.0) * worth / price[symbol] - held.get(symbol, 0.0)
            trade = Trade(symbol, "buy" if change > 0 else "sell", abs(change), price[symbol])
            if change and trade.value >= smallest:
                trades.append(trade)
        return sorted(trades, key=lambda trade: trade.side == "buy")


def _price(symbol: str, prices: Mapping[str, float]) -> float:
    if symbol not in prices:
        raise InputError(f"No price for {symbol}: give one for each symbol held or to be held.")
    price = _number(f"The price of {symbol}", prices[symbol])
    if price <= 0:
        raise InputError(f"The price of {symbol} must be above 0, not {price:g}.")
    return price


def _number(what: str, value: float) -> float:
    """Brokers' libraries give floats, Decimals and strings alike."""
    try:
        if math.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError):
        pass
    raise InputError(f"{what} must be a finite number, not {value!r}.")
