"""Turns target values into trades that a venue accepts and that the cash pays for.

`Weights.trades` and `lamv.orders` both use it. It computes in decimal, because a venue's steps are
decimal: as floats, 0.3 is no multiple of 0.1.
"""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from decimal import ROUND_FLOOR, ROUND_HALF_DOWN, Context, Decimal, localcontext
from typing import Literal

from msgspec import Struct

ZERO = Decimal(0)
# An amount below this share of the account is a rounding error, and no reason to trade.
NEGLIGIBLE_SHARE = Decimal("1e-9")

Changes = dict[str, Decimal]  # the units of each symbol to buy, or to sell if below 0


class Trade(Struct, frozen=True):
    """Buy or sell `quantity` units, which is always positive, at about `price`."""

    symbol: str
    side: Literal["buy", "sell"]
    quantity: float
    price: float

    @property
    def value(self) -> float:
        return self.quantity * self.price


@dataclass(frozen=True)
class Limits:
    """What a venue demands of an order in one symbol. The defaults demand nothing."""

    step: Decimal | None = None
    min_quantity: Decimal = ZERO
    min_value: Decimal = ZERO
    # The venue named no step, so `step` only keeps numbers short. A whole holding ignores it.
    step_is_assumed: bool = False


@dataclass(frozen=True)
class Position:
    """What an account has of a symbol that may be traded."""

    symbol: str
    price: Decimal
    quantity: Decimal
    locked: Decimal = ZERO  # the part of `quantity` that cannot be sold, as in an open order
    limits: Limits = Limits()

    @property
    def value(self) -> Decimal:
        return self.quantity * self.price

    @property
    def sellable(self) -> Decimal:
        """The most that one order can sell."""
        if self.limits.step_is_assumed and not self.locked:
            return self.quantity
        return self.rounded(max(self.quantity - self.locked, ZERO))

    def rounded(self, quantity: Decimal, rounding: str = ROUND_FLOOR) -> Decimal:
        """Rounds to a multiple of the step. It stays one as a float, which is what users get."""
        step = self.limits.step
        if step is None:
            return quantity
        while not _fits_a_float(multiple := (quantity / step).to_integral_value(rounding) * step):
            step *= 10
        return multiple


@dataclass(frozen=True)
class Smallest:
    """The least value of an order that is worth placing, whatever the venue would accept."""

    order: Decimal
    whole_sale: Decimal  # for the sale of a whole holding

    def placeable(self, position: Position, change: Decimal) -> Decimal:
        """Gives as much of the change as can be placed, which may be 0."""
        least_value = self.order
        if change < 0 and -change >= (sellable := position.sellable):
            quantity = sellable
            least_value = self.order if position.locked else self.whole_sale
        else:
            quantity = position.rounded(abs(change))
        limits = position.limits
        too_cheap = quantity * position.price < max(least_value, limits.min_value)
        return ZERO if too_cheap or quantity < limits.min_quantity else quantity.copy_sign(change)


def toward_targets(
    positions: Sequence[Position],
    buy_up_to: Mapping[str, Decimal],
    sell_down_to: Mapping[str, Decimal],
    cash: Decimal,
    smallest: Smallest,
    cost: Decimal = ZERO,
) -> Changes:
    """Gives the changes that bring each position's value to its target, as far as the cash goes.

    `cost` is the share of each trade's value that it costs. A buy is rounded down. A sale is
    rounded to the nearest step, or else the last share would outlast any target above 0.
    """
    sales, wanted = {}, []
    for position in positions:
        missing = buy_up_to[position.symbol] - position.value
        surplus = position.value - sell_down_to[position.symbol]
        if missing > 0 and smallest.placeable(position, missing / position.price):
            wanted.append((position, missing))
        elif surplus > 0:
            quantity = position.quantity
            if sell_down_to[position.symbol]:
                quantity = position.rounded(surplus / position.price, ROUND_HALF_DOWN)
            if sale := smallest.placeable(position, -quantity):
                sales[position.symbol] = sale
                cash -= sale * position.price * (1 - cost)
    return sales | _affordable(wanted, cash / (1 + cost), smallest)


def _affordable(
    wanted: list[tuple[Position, Decimal]], budget: Decimal, smallest: Smallest
) -> Changes:
    """Scales the buys down alike. One that becomes too small to place gives way to the others.

    What their rounding leaves over then goes to those that are furthest from their targets.
    """
    total = sum((value for _, value in wanted), ZERO)
    spent, buys, unshared = {}, {}, budget
    for position, value in sorted(wanted, key=lambda buy: buy[1]):
        share = max(min(value, unshared * value / total), ZERO)
        buys[position.symbol] = smallest.placeable(position, share / position.price)
        spent[position.symbol] = buys[position.symbol] * position.price
        total -= value
        unshared -= share if buys[position.symbol] else 0
    over = budget - sum(spent.values())
    for position, value in sorted(wanted, key=lambda buy: spent[buy[0].symbol] - buy[1]):
        if over > 0:
            allowed = min(value, spent[position.symbol] + over)
            buys[position.symbol] = smallest.placeable(position, allowed / position.price)
            over -= buys[position.symbol] * position.price - spent[position.symbol]
    return {symbol: quantity for symbol, quantity in buys.items() if quantity}


def as_trades(positions: Iterable[Position], changes: Changes) -> list[Trade]:
    """Lists the changes by symbol, with the sales first because they pay for the buys."""
    trades = [
        Trade(
            position.symbol,
            "buy" if change > 0 else "sell",
            float(abs(change)),
            float(position.price),
        )
        for position in positions
        if (change := changes.get(position.symbol))
    ]
    return sorted(trades, key=lambda trade: (trade.side == "buy", trade.symbol))


def exact(number: float) -> Decimal:
    """Gives the decimal number that the float prints as."""
    return Decimal(repr(float(number)))


def decimal_arithmetic() -> AbstractContextManager[Context]:
    """Gives enough digits for sums of products of floats, whatever the caller's own context."""
    return localcontext(Context(prec=80))


def _fits_a_float(number: Decimal) -> bool:
    return exact(float(number)) == number
