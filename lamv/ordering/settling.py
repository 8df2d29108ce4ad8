"""Works out orders again and again on the filled account, until a further run would give none."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, Decimal

from lamv.client.trades import (
    NEGLIGIBLE_SHARE,
    ZERO,
    Changes,
    Position,
    Smallest,
    toward_targets,
)
from lamv.ordering.targets import Targets, Values
from streamer.support.errors import InputError, LamvError

_DEFAULT_SMALLEST_SHARE = Decimal("0.001")
_ROUNDING_SHARE = Decimal("1e-12")
_MOST_ROUNDS = 200  # and two more for each symbol; a handful is usual


@dataclass(frozen=True)
class Account:
    """The part of an account that can be traded."""

    positions: Sequence[Position]
    cash: Decimal
    locked_cash: Decimal = ZERO

    @property
    def money(self) -> Decimal:
        return self.cash + sum(position.value for position in self.positions)

    @property
    def free_cash(self) -> Decimal:
        return self.cash - self.locked_cash

    def filled(self, changes: Changes, cost: Decimal) -> "Account":
        """Gives the account after these orders, each of which costs that share of its value."""
        positions, cash = [], self.cash
        for position in self.positions:
            change = changes.get(position.symbol, ZERO)
            positions.append(replace(position, quantity=position.quantity + change))
            cash -= (change + abs(change) * cost) * position.price
        return Account(positions, cash, self.locked_cash)


def settle(account: Account, targets: Targets, min_value: Decimal | None, cost: Decimal) -> Changes:
    """Gives one order at most for each symbol, after which the account needs no more.

    One round does not do: its costs lower the targets, and its rounding leaves cash over. Each
    round's orders are netted with the earlier ones before the next, so that the account which is
    found to be at rest is the very one that the user will have.
    """
    changes: Changes = {}
    # A tiny debt comes from adding up the account in floats, and is no withdrawal.
    is_rounding = -account.free_cash < (account.money - account.cash) * _ROUNDING_SHARE
    least_cash = min(account.free_cash, ZERO) if is_rounding else ZERO
    for _ in range(_MOST_ROUNDS + 2 * len(account.positions)):
        filled = account.filled(changes, cost)
        smallest = _smallest(targets.worth(filled.money), filled.cash, min_value)
        low, high = targets.bounds(filled.money)
        more = toward_targets(filled.positions, low, high, filled.free_cash, smallest, cost)
        if not more and filled.free_cash < least_cash:
            more = _sale_to_cover(filled, high, smallest, cost)
            if not more:
                raise _too_much(account, filled)
        if not more:
            return changes
        for position in account.positions:
            if position.symbol in more:
                net = changes.get(position.symbol, ZERO) + more[position.symbol]
                changes[position.symbol] = smallest.placeable(position, net)
    raise LamvError("The orders do not come to rest. Try another --min-value, and report this.")


def _smallest(worth: Decimal, cash: Decimal, min_value: Decimal | None) -> Smallest:
    negligible = max(worth, -cash) * NEGLIGIBLE_SHARE
    wanted = worth * _DEFAULT_SMALLEST_SHARE if min_value is None else min_value
    return Smallest(max(wanted, negligible), negligible)


def _sale_to_cover(account: Account, targets: Values, smallest: Smallest, cost: Decimal) -> Changes:
    """Raises cash that the ordinary sales do not, because they are rounded or too small to place.

    Of the sales that would cover it, this picks the one that ends least far below its target.
    """
    needed = -account.free_cash / (1 - cost)
    candidates = []
    for position in account.positions:
        value = max(needed, smallest.order, position.limits.min_value)
        quantity = max(value / position.price, position.limits.min_quantity)
        if sale := smallest.placeable(position, -position.rounded(quantity, ROUND_CEILING)):
            below_target = targets[position.symbol] - position.value - sale * position.price
            candidates.append((below_target, position.symbol, sale))
    return {symbol: sale for _, symbol, sale in sorted(candidates)[:1]}


def _too_much(before: Account, after: Account) -> InputError:
    raised = after.free_cash - before.free_cash
    return InputError(
        f"The cash is {float(before.free_cash):,.10g}, but selling all that can be sold raises "
        f"only {float(raised):,.10g} after costs. Withdraw less."
    )
