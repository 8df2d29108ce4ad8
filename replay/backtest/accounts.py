"""The two accounts. Weights (D, N) are decided at one close, and `moves` are of the next day."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats
from replay.backtest.moves import Moves

BASIS_POINT = 1e-4


@dataclass(frozen=True)
class Account:
    """One strategy's days, each array (D,). It starts in cash."""

    growth: Floats  # of the account's value, before costs
    turnover: Floats  # bought plus sold, as a share of the value at the time of the trade
    invested: Floats
    cost_bps: float

    def returns_at(self, cost_bps: float) -> Floats:
        kept = np.maximum(1 - cost_bps * BASIS_POINT * self.turnover, 0)
        return self.growth * kept - 1

    @property
    def returns(self) -> Floats:
        return self.returns_at(self.cost_bps)


def paper_account(weights: Floats, moves: Moves) -> Account:
    """Traded at the deciding close, at no cost."""
    growth = _growth(weights, moves.last + moves.dividend)
    held = _carried(weights, moves.last, growth)
    return Account(growth, np.abs(weights - held).sum(axis=1), weights.sum(axis=1), 0.0)


def net_account(weights: Floats, moves: Moves, cost_bps: float) -> Account:
    """Traded at the close of the next day's first bar; until then the old holdings earn."""
    rest_of_day = moves.last / moves.first
    after_trade = _growth(weights, rest_of_day)
    held = _carried(weights, rest_of_day, after_trade)
    before_trade = _growth(held, moves.first + moves.dividend)
    drifted = held * moves.first / before_trade[:, None]
    turnover = np.abs(weights - drifted).sum(axis=1)
    return Account(before_trade * after_trade, turnover, weights.sum(axis=1), cost_bps)


def _growth(weights: Floats, asset_growth: Floats) -> Floats:
    return 1 + (weights * (asset_growth - 1)).sum(axis=1)


def _carried(weights: Floats, price_growth: Floats, growth: Floats) -> Floats:
    """The weights with which each day begins: where the previous day's prices took them."""
    held = np.zeros_like(weights)
    held[1:] = (weights * price_growth / growth[:, None])[:-1]
    return held
