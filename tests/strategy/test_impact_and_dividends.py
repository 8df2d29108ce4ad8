from dataclasses import replace

import numpy as np
import pytest

from strategy.book import Book, step
from strategy.end_of_day import decide
from strategy.settings import ModelSettings
from tests.support.windows import simulated_window

SETTINGS = ModelSettings(paper_model=False, strategy="managed", follow="equal_weight")


def test_impact_goes_by_the_amounts_of_the_last_twenty_days():
    window = simulated_window()
    window.amounts[-11:], window.amounts[:-20] = 4e8, 1
    expected = np.sqrt(window.risk.diagonal() / 4e8)
    np.testing.assert_allclose(decide(window, SETTINGS).impact, expected)


def test_a_dividend_is_cash_in_the_book():
    """A fifth of one asset's price is paid out, and trading is too dear to do anything about it."""
    paid, window = np.array([0.2, 0, 0, 0]), simulated_window()
    first = step(decide(window, SETTINGS), Book(), SETTINGS, 365).book
    decision = decide(replace(window, drift=-paid, dividend=paid), SETTINGS)
    dear = ModelSettings(paper_model=False, strategy="managed", follow="equal_weight", cost_bps=1e4)
    entry = step(decision, first, dear, 365)
    assert list(entry.book.weights.values()) == pytest.approx([0.2, 0.25, 0.25, 0.25])
    assert entry.turnover == 0
