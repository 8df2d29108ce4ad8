from datetime import date

import numpy as np
import pytest

from replay.backtest.accounts import net_account, paper_account
from replay.backtest.moves import Moves, price_moves
from streamer.storage.corporate_actions import Dividend, Split

DAYS = [date(2024, 6, day) for day in (3, 4, 5, 6)]
# A splits two for one on the 5th. B pays 1.00 a share on the 6th.
FIRST = np.array([[99.0, 49.0], [102.0, 49.0], [56.0, 52.0], [53.0, 50.0]])
LAST = np.array([[100.0, 50.0], [110.0, 51.0], [54.0, 52.0], [55.0, 48.0]])
WEIGHTS = np.array([[0.5, 0.25], [0.25, 0.5], [0.6, 0.0]])


@pytest.fixture
def moves():
    actions = [Split("A", DAYS[2], 1, 2)], [Dividend("B", DAYS[3], 1.0)]
    return price_moves(DAYS, ("A", "B"), FIRST, LAST, *actions)[range(1, 4)]


def test_the_net_account_matches_three_days_worked_in_shares_and_cash(moves):
    # The 4th: 1,000 in cash buys 500 of A and 250 of B. The cost of 1% on 750 leaves 992.50.
    a, b, cash = 0.5 * 992.5 / 102, 0.25 * 992.5 / 49, 0.25 * 992.5
    close_1 = a * 110 + b * 51 + cash
    assert close_1 == pytest.approx(1041.55, abs=0.005)

    # The 5th: the old shares, A's doubled, drift to the first minute, and are then traded.
    a *= 2
    value = a * 56 + b * 52 + cash
    traded_2 = (a * 56 - 0.25 * value) + (0.5 * value - b * 52)
    turnover_2, value = traded_2 / value, value - 0.01 * traded_2
    a, b, cash = 0.25 * value / 56, 0.5 * value / 52, 0.25 * value
    close_2 = a * 54 + b * 52 + cash

    # The 6th: B was held overnight, so its dividend arrives although it is sold at once.
    cash += b * 1.00
    value = a * 53 + b * 50 + cash
    traded_3 = (0.6 * value - a * 53) + b * 50
    turnover_3, value = traded_3 / value, value - 0.01 * traded_3
    close_3 = 0.6 * value / 53 * 55 + 0.4 * value

    account = net_account(WEIGHTS, moves, cost_bps=100)
    expected = [close_1 / 1000 - 1, close_2 / close_1 - 1, close_3 / close_2 - 1]
    assert account.returns == pytest.approx(expected, abs=1e-14)
    assert account.turnover == pytest.approx([0.75, turnover_2, turnover_3], abs=1e-14)
    assert account.invested == pytest.approx([0.75, 0.75, 0.6])


def test_the_paper_account_earns_close_to_close_with_the_split_and_the_dividend(moves):
    account = paper_account(np.array([[0.5, 0.25], [0.25, 0.5], [0.0, 1.0]]), moves)
    expected = [0.5 * 0.10 + 0.25 * 0.02, 0.25 * (108 / 110 - 1) + 0.5 / 51, 49 / 52 - 1]
    assert account.returns == pytest.approx(expected, abs=1e-14)
    assert account.turnover[1] == pytest.approx((0.55 / 1.055 - 0.25) + (0.5 - 0.255 / 1.055))


def test_free_trading_with_no_move_in_the_first_minute_is_the_paper_account():
    rng = np.random.default_rng(0)
    weights = rng.dirichlet(np.ones(5), 50)[:, :4]
    moves = Moves(np.ones((50, 4)), rng.lognormal(0, 0.03, (50, 4)), np.zeros((50, 4)))
    net, paper = net_account(weights, moves, 0), paper_account(weights, moves)
    assert net.returns == pytest.approx(paper.returns)
    assert net.turnover == pytest.approx(paper.turnover)


def test_costs_cannot_take_more_than_everything(moves):
    account = net_account(np.array([[1.0, 0], [0, 1.0], [1.0, 0]]), moves, cost_bps=10_000)
    assert account.returns.tolist() == [-1, -1, -1]
