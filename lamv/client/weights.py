"""A day's weights as subscribers get them, and the trades that reach them."""

import math
from collections.abc import Mapping
from datetime import UTC, datetime
from decimal import Decimal

from lamv.client.trades import (
    NEGLIGIBLE_SHARE,
    ZERO,
    Position,
    Smallest,
    as_trades,
    decimal_arithmetic,
    exact,
    toward_targets,
)
from lamv.client.trades import Trade as Trade
from streamer.support.errors import InputError
from streamer.wire.messages import WeightsMessage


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
        """Gives the trades that turn `holdings` (units of each symbol) and `cash` into the weights.

        Sales come first, and a holding outside the portfolio is sold. Trades worth less than
        `min_value` are left out, and the buys are scaled down to the cash that there then is. A
        frozen symbol is never bought. It knows nothing of fees or lot sizes, as `lamv.orders` does.
        """
        units = {
            symbol: finite_number(f"The holding of {symbol}", holdings[symbol])
            for symbol in holdings.keys()  # noqa: SIM118 - a pandas Series iterates over values
        }
        if is_no_decision(self):
            return []
        targeted = {symbol for symbol, weight in self.weights.items() if weight} - {*self.frozen}
        symbols = sorted(targeted | {symbol for symbol in units if units[symbol]})
        positions = [
            Position(symbol, _price(symbol, prices), units.get(symbol, ZERO)) for symbol in symbols
        ]
        with decimal_arithmetic():
            money = finite_number("cash", cash)
            worth = money + sum(position.value for position in positions)
            if worth < 0:
                raise InputError(
                    f"The holdings and cash are worth {float(worth):g}: nothing can be invested."
                )
            least = max(finite_number("min_value", min_value), NEGLIGIBLE_SHARE * worth)
            targets = {symbol: exact(self.weights.get(symbol, 0)) * worth for symbol in symbols}
            buy_up_to = targets | {
                position.symbol: position.value
                for position in positions
                if position.symbol in self.frozen
            }
            changes = toward_targets(positions, buy_up_to, targets, money, Smallest(least, least))
            return as_trades(positions, changes)


def is_no_decision(message: WeightsMessage) -> bool:
    """Whether the message is all cash only because its strategy has never given weights."""
    return message.strategy in message.undecided and not any(message.weights.values())


def finite_number(what: str, value: float) -> Decimal:
    """Takes a float, a Decimal or a string, since brokers' libraries give all three."""
    try:
        if math.isfinite(number := float(value)):
            return exact(number)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{what} must be a finite number, not {value!r}.")


def _price(symbol: str, prices: Mapping[str, float]) -> Decimal:
    if symbol not in prices:
        raise InputError(f"No price for {symbol}: give one for each symbol held or to be held.")
    price = finite_number(f"The price of {symbol}", prices[symbol])
    if price <= 0:
        raise InputError(f"The price of {symbol} must be above 0, not {float(price):g}.")
    return price
