"""Accounts with given returns."""

import numpy as np

from strategy.table import EQUAL_WEIGHT, PAPER_STRATEGIES
from streamer.core.accounts import Account

PORTFOLIOS = (*PAPER_STRATEGIES, EQUAL_WEIGHT)


def account_with(returns, turnover=0.0, invested=1.0):
    zeros = np.zeros(len(returns))
    return Account(1 + np.array(returns, float), zeros + turnover, zeros + invested, zeros)
