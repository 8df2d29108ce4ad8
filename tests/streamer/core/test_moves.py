from datetime import date

import numpy as np
import pytest

from streamer.core.accounts import paper_account
from streamer.storage.corporate_actions import Dividend, Split
from tests.support import prices

DAYS = [date(2024, 6, day) for day in (6, 7, 10, 11)]  # Thursday to Tuesday


def moves_of(closes, splits=(), dividends=()):
    return prices.moves_of(np.reshape(closes, (len(closes), -1, 1)), DAYS[0], splits, dividends)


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


@pytest.mark.parametrize(
    ("day", "first", "last", "net_break"),
    [
        ([1010, 1010, 1111], 1, 1.1, 10.1),  # a rise is never earned
        ([110, 1100, 1210], 1.1, 1, 10),  # nor is a large move that is left beside it
        ([10, 10, 11], 0.1, 0.11, 0.1),  # a fall is taken as traded
        ([101, 1, 102], 1.01, 1.02, 1),  # and so is a day on which no break stands
        ([101, 30, 60], 1.01, 0.6, 1),
        ([10, 25, 60], 1, 0.6, 1),
        ([50, 101, 102], 1, 1.02, 1),  # a false start is replaced by the price before it
    ],
)
def test_only_a_rise_that_stands_is_divided_out(day, first, last, net_break):
    moves = moves_of([[100] * 3, day])
    found = moves.first[1, 0], moves.last[1, 0], moves.net_break[1, 0]
    assert found == pytest.approx((first, last, net_break))
    assert moves.doubtful_fill[1, 0] == (day[0] in (10, 1010))


@pytest.mark.parametrize(
    ("next_day", "last", "net_break"),
    [
        ([25, 50, 90], [1, 1, 0.9], [1, 1, 1]),
        ([21, 21, 30], [0.2, 1, 1.5], [0.2, 1, 1]),
        ([21, 21_000, 21_000], [1, 1, 1.05], [1, 1, 200]),  # one break does not hide another
    ],
)
def test_a_break_that_the_next_close_undoes_earns_nothing_in_between(next_day, last, net_break):
    moves = moves_of([[100] * 3, [100, 20, 20], [np.nan] * 3, next_day])
    assert moves.last[1:, 0] == pytest.approx(last)
    assert moves.net_break[1:, 0] == pytest.approx(net_break)
    assert moves.doubtful_fill[3, 0] == moves.doubtful_close[3, 0] == (last[0] == 1)


@pytest.mark.parametrize("false", [1, 50, 200, 10_000])
def test_a_false_close_is_replaced_by_the_price_before_it(false):
    moves = moves_of([[100] * 3, [101, 102, false], [np.nan] * 3, [103, 104, 105]])
    assert moves.last[:, 0] == pytest.approx([1, 1.02, 1, 105 / 102])
    assert (moves.first[3, 0], moves.net_break.max(), moves.net_break.min()) == (
        pytest.approx(103 / 102),
        1,
        1,
    )


def test_a_confirmed_crash_is_earned_as_it_came():
    moves = moves_of([[100, 100], [10, 11]], [Split("A", DAYS[1], 1, 1)])
    assert (moves.first[1, 0], moves.last[1, 0], moves.net_break[1, 0]) == (0.1, 0.11, 1)


def test_a_break_is_not_undone_from_beyond_a_long_pause_and_an_undone_one_keeps_dividends():
    assert moves_of([100, 20, *[np.nan] * 11, 80]).net_break[1, 0] == pytest.approx(0.2)
    paid = [Dividend("A", DAYS[1], 1.0), Dividend("A", DAYS[2], 2.0)]
    moves = moves_of([[100] * 2, [100, 20], [40, 97]], dividends=paid)
    assert moves.dividend[:, 0] == pytest.approx([0, 0, 0.03])


def test_the_cost_free_account_cannot_buy_at_a_close_that_is_undone():
    moves = moves_of([[100] * 2, [100, 20], [40, 100]])[range(1, 3)]
    assert paper_account(np.array([[0.0], [1.0]]), moves).turnover.tolist() == [0, 0]
