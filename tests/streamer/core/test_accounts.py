from datetime import date

import numpy as np
import pytest

from streamer.core.accounts import net_account, paper_account
from streamer.core.moves import Moves
from streamer.storage.corporate_actions import Dividend, Split
from tests.support.prices import moves_of

DAYS = [date(2024, 6, day) for day in (3, 4, 5, 6)]
# A splits two for one on the 5th. B pays 1.00 a share on the 6th.
FIRST = np.array([[99.0, 49.0], [102.0, 49.0], [56.0, 52.0], [53.0, 50.0]])
LAST = np.array([[100.0, 50.0], [110.0, 51.0], [54.0, 52.0], [55.0, 48.0]])
WEIGHTS = np.array([[0.5, 0.25], [0.25, 0.5], [0.6, 0.0]])


@pytest.fixture
def moves():
    actions = [Split("A", DAYS[2], 1, 2)], [Dividend("B", DAYS[3], 1.0)]
    return moves_of(np.stack([FIRST, LAST], axis=1), DAYS[0], *actions)[range(1, 4)]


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
    ones = np.ones((50, 4))
    moves = Moves(
        ones,
        rng.lognormal(0, 0.03, (50, 4)),
        0 * ones,
        ones,
        ones > 0,
        0 * ones,
        ones < 0,
        ones < 0,
    )
    net, paper = net_account(weights, moves, 0), paper_account(weights, moves)
    assert net.returns == pytest.approx(paper.returns)
    assert net.turnover == pytest.approx(paper.turnover)


def test_costs_cannot_take_more_than_everything(moves):
    account = net_account(np.array([[1.0, 0], [0, 1.0], [1.0, 0]]), moves, cost_bps=10_000)
    assert account.returns.tolist() == [-1, -1, -1]


def both(weights, moves):
    return paper_account(weights, moves), net_account(weights, moves, 0)


def halted(sessions, reopens):
    """A has no bar for so many sessions, from the third day on. B never moves."""
    prices = [100, 100, *[np.nan] * sessions, reopens, reopens]
    return moves_of([[[price, 50]] for price in prices])[range(1, len(prices))]


@pytest.mark.parametrize("sessions", [1, 10])
def test_a_halted_asset_is_kept_takes_its_whole_move_and_leaves_only_the_rest_to_invest(sessions):
    weights = np.array([[0.5, 0.25]] * 2 + [[0, 0.9]] * (sessions + 1))
    for account in both(weights, halted(sessions, 40)):
        assert np.prod(1 + account.returns) == pytest.approx(0.7)
        assert account.after[2 : sessions + 1] == pytest.approx(np.full((sessions - 1, 2), 0.5))
        assert account.after[-1].tolist() == [0, 0.9]


def test_a_halted_asset_cannot_be_bought():
    weights = np.array([[0, 0.5]] * 2 + [[0.5, 0.5]] * 3 + [[0, 0.5]])
    for account in both(weights, halted(3, 200)):
        assert not account.returns.any()


def test_after_ten_sessions_it_is_sold_at_its_last_price():
    for account in both(np.full((14, 2), 0.5), halted(11, 40)):
        assert account.returns[:12].tolist() == [0] * 12
        assert account.after[:, 0].tolist().count(0) == 1


def test_impact_follows_the_square_root_law(moves):
    free = net_account(WEIGHTS, moves, 0)
    sized = net_account(WEIGHTS, moves, 0, np.array([1e-5, 2e-5]), capital=1e6)
    paid = 1e3 * (1e-5 * 0.5**1.5 + 2e-5 * 0.25**1.5)
    assert 1 + sized.returns[0] == pytest.approx((1 + free.returns[0]) * (1 - paid), abs=1e-14)


def test_the_assets_gains_add_up_to_the_accounts(moves):
    for account in both(WEIGHTS, moves):
        assert account.gains.sum(axis=1) == pytest.approx(account.growth - 1, abs=1e-14)
