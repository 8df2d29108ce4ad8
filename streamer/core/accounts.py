"""Works out what a strategy's weights earned, with and without costs.

Weights (D, N) are decided at one close, and `moves` are those of the following day.

An asset cannot be traded while it has no bar, while its price is in doubt, or while the message
lists it as frozen. The account then keeps it, and scales its other targets down to the money that
is free. If its pause is too long for it to come back, it is sold at its last price.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np

from estimators.arrays import Floats, Mask
from strategy.book import BASIS_POINT
from strategy.day import LONGEST_PAUSE
from streamer.core.moves import Moves


@dataclass(frozen=True)
class Account:
    """The daily figures of one strategy's account, each (D,). The account starts in cash."""

    growth: Floats  # the factor by which the account's value grew, before costs
    turnover: Floats  # bought plus sold, over its value at the time of the trade
    invested: Floats
    impact: Floats  # the market impact of the day's trades, for a capital of 1
    cost_bps: float = 0.0
    capital: float | None = None

    @property
    def returns(self) -> Floats:
        return self.returns_at(self.cost_bps)

    def returns_at(self, cost_bps: float) -> Floats:
        return self.growth * np.maximum(1 - self._paid(cost_bps, self.turnover, self.impact), 0) - 1

    def _paid(self, cost_bps: float, traded: Floats, impact: Floats) -> Floats:
        return cost_bps * BASIS_POINT * traded + math.sqrt(self.capital or 0) * impact


@dataclass(frozen=True, kw_only=True)
class ItemisedAccount(Account):
    """An account that also has each asset's part of its figures, each (D, N)."""

    before: Floats  # the weights just before the day's trade
    after: Floats  # the weights just after the day's trade
    gains: Floats  # as shares of the account's value; they add up to growth − 1
    impacts: Floats

    @property
    def trades(self) -> Floats:
        return np.abs(self.after - self.before)

    @property
    def largest_holdings(self) -> Floats:
        return np.maximum(self.before, self.after)

    @property
    def costs(self) -> Floats:
        """Each asset's costs, as a share of the account. Gains less costs add up to the return."""
        paid = self._paid(self.cost_bps, self.trades, self.impacts)
        return paid * (self.growth / np.maximum(paid.sum(axis=1), 1))[:, None]

    def totals(self) -> Account:
        """The same account without the assets' parts, which take nearly all of its memory."""
        return Account(*(getattr(self, field.name) for field in fields(Account)))


def paper_account(weights: Floats, moves: Moves, frozen: Mask | bool = False) -> ItemisedAccount:
    """The cost-free account, which trades at the very close that its weights were decided on."""
    earned, still = moves.last + moves.dividend, np.ones_like(weights)
    stuck = (moves.silence > 0) | moves.doubtful_close | frozen, moves.silence > LONGEST_PAUSE
    after, before = _positions(weights, *stuck, still, still, moves.last, earned)
    return _itemised(_growth(after, earned), before, after, after * (earned - 1))


def net_account(
    weights: Floats,
    moves: Moves,
    cost_bps: float,
    impact: Floats | float = 0.0,
    capital: float | None = None,
    frozen: Mask | bool = False,
) -> ItemisedAccount:
    """The account that trades at the next day's first bar. Until then the old holdings earn.

    A trade of x of the account costs impact · sqrt(capital) · x^1.5, with `impact` (D, N).
    """
    overnight, rest_of_day = moves.first + moves.dividend, moves.last / moves.first
    halted = ~moves.traded
    stuck = halted | moves.doubtful_fill | frozen, halted & (moves.silence >= LONGEST_PAUSE)
    after, before = _positions(weights, *stuck, moves.first, overnight, rest_of_day, rest_of_day)
    holdings = _carried(after, rest_of_day, rest_of_day)
    early = _growth(holdings, overnight)
    gains = holdings * (overnight - 1) + early[:, None] * after * (rest_of_day - 1)
    growth = early * _growth(after, rest_of_day)
    account = _itemised(growth, before, after, gains, impact)
    return replace(account, cost_bps=cost_bps, capital=capital)


def breaks_in_holdings(moves: Moves, holdings: Floats) -> Iterator[tuple[int, int, int]]:
    """Find each net break in an asset that an account owned.

    It yields the break's row and column, and the row on which the position was largest. `holdings`
    (D, N) are the weights of any account.
    """
    for row, column in np.argwhere(moves.net_break != 1).tolist():
        # In a long pause the accounts sell the asset, at a price that nobody could have got. So the
        # position at that sale counts too.
        sold = max(row - max(int(moves.silence[row, column]) - LONGEST_PAUSE, 0), 0)
        most = max((sold, row), key=lambda at: holdings[at, column])
        if holdings[most, column]:
            yield row, column, most


def _itemised(
    growth: Floats, before: Floats, after: Floats, gains: Floats, impact: Floats | float = 0.0
) -> ItemisedAccount:
    trades = np.abs(after - before)
    impacts = impact * trades**1.5
    totals = growth, trades.sum(axis=1), after.sum(axis=1), impacts.sum(axis=1)
    return ItemisedAccount(*totals, before=before, after=after, gains=gains, impacts=impacts)


def _positions(
    targets: Floats,
    halted: Mask,
    gone: Mask,
    early_price: Floats,
    early_value: Floats,
    late_price: Floats,
    late_value: Floats,
) -> tuple[Floats, Floats]:
    """The weights after and before each day's trade.

    Up to the trade an asset's price grows by `early_price`, and its value with dividends by
    `early_value`; after it by the two `late` ones.
    """
    after = np.where(halted, 0.0, targets)

    def before(days: slice) -> Floats:
        holdings = _carried(after[days], late_price[days], late_value[days])
        return holdings * early_price[days] / _growth(holdings, early_value[days])[:, None]

    # Only a day with a halted holding depends on the day before, so the rest need no loop.
    kept = halted & ~gone
    for day in np.flatnonzero(kept[1:].any(axis=1)).tolist():
        if after[day, kept[day + 1]].any():
            stuck = np.where(kept[day + 1], before(slice(day, day + 2))[1], 0.0)
            free, wanted = max(1 - stuck.sum(), 0.0), after[day + 1].sum()
            after[day + 1] = stuck + after[day + 1] * (free / wanted if wanted > free else 1)
    return after, before(slice(None))


def _growth(weights: Floats, asset_growth: Floats) -> Floats:
    return 1 + (weights * (asset_growth - 1)).sum(axis=1)


def _carried(weights: Floats, price_growth: Floats, value_growth: Floats) -> Floats:
    """The weights with which each day begins: where the previous day's prices took them."""
    holdings = np.zeros_like(weights)
    holdings[1:] = (weights * price_growth / _growth(weights, value_growth)[:, None])[:-1]
    return holdings
