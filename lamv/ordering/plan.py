"""Decides what may be traded, and puts the orders together with the reasons for the rest."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from msgspec import Struct

from lamv.client.trades import NEGLIGIBLE_SHARE, ZERO, Position, Trade, as_trades, exact
from lamv.client.weights import Weights
from lamv.ordering.catalogue import Catalogue
from lamv.ordering.holdings import Balance, Holdings
from lamv.ordering.prices import Prices
from lamv.ordering.settling import Account, settle
from lamv.ordering.targets import Targets, moved_weights
from streamer.core.currencies import is_money

# The same as strategy.day.LARGE_MOVE, which subscribers cannot import because it needs numpy.
LARGE_MOVE = Decimal("1.2")


class Left(Struct, frozen=True):
    """A symbol that is not brought to its weight, and why."""

    symbol: str
    reason: str


class Orders(Struct, frozen=True):
    """What to trade to follow the weights of `day`."""

    day: date
    worth: float  # of the cash and the portfolio's symbols, before the orders
    cash: float  # what remains after the orders and their costs
    orders: list[Trade]  # the sales come first
    left: list[Left]


@dataclass(frozen=True)
class Terms:
    """How the user wants to trade."""

    min_value: Decimal | None  # None is a share of the account
    cost: Decimal  # as a share of each order's value
    fractional: bool


def plan_orders(
    message: Weights, catalogue: Catalogue, holdings: Holdings, prices: Prices, terms: Terms
) -> Orders:
    positions, left, left_values, doubtful, moves = [], [], {}, [], {}
    for symbol in catalogue.symbols:
        balance, price = holdings.of.get(symbol, Balance()), prices.now.get(symbol)
        move = price / prices.close.get(symbol, price) if price else Decimal(1)
        splits = catalogue.info(symbol).split
        doubt = _doubt(price, move, splits)
        # A split is no move. Nor has a doubtful move changed an account that lacks the symbol.
        if not doubt or (balance.total and not splits):
            moves[symbol] = move
        frozen = "It is frozen: its market is halted, or its price cannot be trusted."
        if reason := frozen if symbol in message.frozen else doubt:
            left_values[symbol] = balance.total * (price or ZERO)
            if doubt and balance.total:
                doubtful.append(symbol)
            if balance.total or message.weights.get(symbol):
                left.append(Left(symbol, reason))
        elif price:
            limits = catalogue.limits(symbol, terms.fractional)
            quantity = exact(float(balance.total))  # a sum of rows may have too many digits
            positions.append(Position(symbol, price, quantity, balance.locked, limits))

    weights = {symbol: exact(message.weights.get(symbol, 0)) for symbol in catalogue.symbols}
    targets = Targets(moved_weights(weights, moves), left_values, doubtful)
    cash = holdings.cash or Balance()
    account = Account(positions, cash.total, cash.locked)
    changes = settle(account, targets, terms.min_value, terms.cost)
    filled = account.filled(changes, terms.cost)
    left += _out_of_reach(filled, targets, catalogue.stocks and not terms.fractional)
    left += [Left(name, _outside(name, catalogue)) for name in holdings.outside]
    worth = float(targets.worth(account.money))
    remaining = float(max(filled.cash, ZERO))
    return Orders(message.day, worth, remaining, as_trades(positions, changes), left)


def _doubt(price: Decimal | None, move: Decimal, splits: bool) -> str | None:
    """Gives the reason why a symbol's price cannot be traded on, if there is one."""
    if price is None:
        return "It has no price."
    if splits:
        return "A split is listed for this session, so its price and its shares may not match."
    if max(move, 1 / move) >= LARGE_MOVE:
        return (
            f"Its price has made a large move since the close ({move - 1:+.0%}), which may be a "
            "split or a false price."
        )
    return None


def _out_of_reach(filled: Account, targets: Targets, whole_shares: bool) -> list[Left]:
    """Names the targets that the account's locks or the venue's order sizes rule out."""
    low, high = targets.bounds(filled.money)
    negligible = targets.worth(filled.money) * NEGLIGIBLE_SHARE
    left = []
    for position in filled.positions:
        symbol, limits = position.symbol, position.limits
        least_units = max(limits.step or ZERO, limits.min_quantity)
        least_value = max(least_units * position.price, limits.min_value)
        if position.locked * position.price > high[symbol]:
            reason = "More of it than its target is locked, as in an open order."
        elif not high[symbol] and position.value > negligible:
            reason = "What remains of it is too little for an order."
        elif not position.quantity and filled.money / 1000 < low[symbol] < least_value:
            reason = "Its target is too little for an order."
        else:
            continue
        hint = " --fractional trades parts of a share." * (whole_shares and not position.locked)
        left.append(Left(symbol, reason + hint))
    return left


def _outside(name: str, catalogue: Catalogue) -> str:
    if is_money(catalogue.spelled(name)) and not catalogue.stocks:
        cash = f"only {catalogue.quote}" if catalogue.quote else "only a row named cash"
        return f"It is not in the portfolio, and {cash} counts as cash."
    return "It is not in the portfolio."
