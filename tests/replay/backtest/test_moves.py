from datetime import date

import numpy as np
import pytest

from replay.backtest.moves import price_moves
from streamer.storage.corporate_actions import Dividend, Split

DAYS = [date(2024, 6, day) for day in (6, 7, 10, 11)]  # Thursday to Tuesday


def moves_of(closes, splits=(), dividends=()):
    prices = np.array(closes, float)[:, None]
    return price_moves(DAYS, ("A",), prices, prices, splits, dividends)


def test_days_without_a_bar_move_nothing_and_the_next_bar_carries_the_change():
    assert moves_of([np.nan, 10, np.nan, 12]).last[:, 0].tolist() == [1, 1, 1, 1.2]
    assert moves_of([np.nan] * 4).last[:, 0].tolist() == [1, 1, 1, 1]


@pytest.mark.parametrize("day", [8, 10, 11])
def test_a_split_on_a_weekend_or_in_a_halt_counts_with_the_next_bar(day):
    moves = moves_of([100, 100, np.nan, 25], [Split("A", date(2024, 6, day), 1, 4)])
    assert moves.last[:, 0].tolist() == [1, 1, 1, 1]


def test_actions_outside_the_data_or_of_other_symbols_change_nothing():
    splits = [
        Split("A", DAYS[0], 1, 4),
        Split("A", date(2025, 1, 1), 1, 4),
        Split("B", DAYS[1], 1, 4),
    ]
    moves = moves_of([10] * 4, splits, [Dividend("A", date(2020, 1, 1), 1.0)])
    assert (moves.last == 1).all()
    assert not moves.dividend.any()


def test_a_dividend_is_paid_on_the_shares_of_its_own_day():
    dividends = [Dividend("A", DAYS[1], 1.0), Dividend("A", DAYS[2], 1.0)]
    moves = moves_of([100, 100, 50, 50], [Split("A", DAYS[2], 1, 2)], dividends)
    assert moves.dividend[:, 0].tolist() == [0, 0.01, 0.02, 0]
