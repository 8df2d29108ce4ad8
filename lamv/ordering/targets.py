"""Says what each tradable symbol should be worth, at today's prices."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from decimal import Decimal

from lamv.client.trades import ZERO

Values = dict[str, Decimal]


@dataclass(frozen=True)
class Targets:
    """Holds the weights, and the value of the holdings that are left alone.

    The value of a *doubtful* holding may be far off: it has no price, or its shares and its price
    may be on different sides of a split. That would distort the account's worth, and with it every
    other target. So the targets are also worked out as if each doubtful holding were just at its
    weight, and a symbol is traded only as far as both answers agree.
    """

    weights: Mapping[str, Decimal]  # of every symbol, already moved with the prices
    left_alone: Mapping[str, Decimal]  # each one's value in the account
    doubtful: Collection[str] = ()

    def worth(self, money: Decimal) -> Decimal:
        """Gives the account's worth. `money` is its cash and the value of what can be traded."""
        return money + sum(self.left_alone.values())

    def bounds(self, money: Decimal) -> tuple[Values, Values]:
        """Gives the value to buy each symbol up to, and the value to sell it down to."""
        tradable = {
            symbol: weight
            for symbol, weight in self.weights.items()
            if symbol not in self.left_alone
        }
        worths = [self.worth(money)]
        other_weight = 1 - sum((self.weights[symbol] for symbol in self.doubtful), ZERO)
        if other_weight > 0:
            doubtful_value = sum(self.left_alone[symbol] for symbol in self.doubtful)
            worths.append((worths[0] - doubtful_value) / other_weight)
        if invested := sum(tradable.values()):  # the targets must fit the money that is left
            worths = [max(min(worth, money / invested), ZERO) for worth in worths]
        low, high = (
            {symbol: weight * worth for symbol, weight in tradable.items()}
            for worth in (min(worths), max(worths))
        )
        return low, high


def moved_weights(weights: Mapping[str, Decimal], moves: Mapping[str, Decimal]) -> Values:
    """Gives w r / (1 + Σ w (r − 1)), for r the ratio of each price to its close, or else 1.

    These are the weights of an account that reached w at the close, and has not traded since.
    """
    grown = {symbol: weight * moves.get(symbol, 1) for symbol, weight in weights.items()}
    growth = sum(grown.values()) + max(1 - sum(weights.values(), ZERO), ZERO)
    return {symbol: value / growth for symbol, value in grown.items()}
