"""Accounts of one asset with given returns."""

import numpy as np

from strategy.table import EQUAL_WEIGHT, PAPER_STRATEGIES
from streamer.core.accounts import Account

PORTFOLIOS = (*PAPER_STRATEGIES, EQUAL_WEIGHT)


def account_with(returns, turnover=0.0, invested=1.0):
    gains = np.array(returns, float)[:, None]
    after = np.broadcast_to(invested, len(gains))[:, None]
    return Account(1 + gains[:, 0], after - turnover, after, gains, 0 * gains)
