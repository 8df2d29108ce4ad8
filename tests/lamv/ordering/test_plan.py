"""Worked cases of what is traded, and of what is left alone."""

import decimal

import pytest

from lamv import InputError, LamvError, Trade
from lamv.ordering import plan
from strategy.day import LARGE_MOVE
from streamer.wire.messages import InstrumentInfo, MessageWarning
from tests.support.orders import answer_to, changes_of, message_of
from tests.support.published import intraday_of

PRICES = {"A": 10.0, "B": 50.0, "C": 100.0}
STOCKS = message_of({"A": 0.2, "B": 0.3, "C": 0.1}, PRICES, stocks=True)
FOLLOWED = {"A": 200, "B": 60, "C": 10, "cash": 4000}  # 10,000, at those weights
COINS = message_of({"BTCUSDT": 0.5, "ETHUSDT": 0.5}, {"BTCUSDT": 100.0, "ETHUSDT": 10.0})
SPLIT_OF_A = {"A": InstrumentInfo("A", "USD", split=True)}


def changes(*arguments, **options):
    return changes_of(answer_to(*arguments, **options).result)


def reasons(answer):
    return {left.symbol: left.reason for left in answer.result.left}


def test_a_worked_case_sells_first_and_counts_only_the_portfolio():
    answer = answer_to(STOCKS, {"A": 100, "C": 50, "DOGE": 7, "cash": 4000})
    assert answer.result.orders == [
        Trade("C", "sell", 40, 100),
        Trade("A", "buy", 100, 10),
        Trade("B", "buy", 60, 50),
    ]
    assert (answer.result.worth, answer.result.cash) == (10_000, 4000)
    assert reasons(answer) == {"DOGE": "It is not in the portfolio."}


def test_costs_are_kept_back():
    result = answer_to(COINS, cash=1002, cost_bps=20).result
    assert changes_of(result) == pytest.approx({"BTCUSDT": 5, "ETHUSDT": 50}, rel=2e-3)
    assert result.cash == pytest.approx(0, abs=1e-6)


def test_an_account_that_has_followed_trades_nothing_when_prices_move():
    assert changes(STOCKS, FOLLOWED, prices={"A": 11.5, "B": 44}, min_value=0) == {}


def test_a_first_investment_buys_the_moved_weights():
    # A has grown from 0.2 to 0.22 of an account that has grown to 1.02.
    assert changes(STOCKS, cash=10_200, prices={"A": 11}) == {"A": 200, "B": 60, "C": 10}


@pytest.mark.parametrize(("day", "price"), [(7, 100), (8, 110), (9, 100)])
def test_only_the_day_after_the_weights_gives_intraday_prices(day, price):
    intraday = intraday_of(day, 30, symbols=["BTCUSDT", "ETHUSDT"], prices=[110.0, None])
    orders = answer_to(COINS, intraday=intraday, cash=1000).result.orders
    assert [order.price for order in orders] == [price, 10]


def test_the_users_prices_win_over_the_daemons():
    intraday = intraday_of(8, 30, symbols=["BTCUSDT", "ETHUSDT"], prices=[110.0, 11.0])
    orders = answer_to(COINS, intraday=intraday, cash=1000, prices={"btc": 105}).result.orders
    assert [order.price for order in orders] == [105, 11]


def test_a_frozen_symbol_is_left_and_the_others_are_scaled_down_but_never_up():
    frozen = message_of(STOCKS.weights, PRICES, stocks=True, frozen=["A"])
    assert changes(frozen, cash=10_000) == {"B": 60, "C": 10}
    answer = answer_to(frozen, {"A": 800, "cash": 2000})
    assert changes_of(answer.result) == {"B": 30, "C": 5}
    assert "frozen" in reasons(answer)["A"]


@pytest.mark.parametrize("instruments", [SPLIT_OF_A, {}], ids=["listed", "unlisted"])
@pytest.mark.parametrize("ratio", [4, 0.1])
@pytest.mark.parametrize("new", ["shares", "price", "both"])
def test_a_split_moves_no_other_symbol_whichever_side_of_it_the_numbers_are(
    instruments, ratio, new
):
    holdings = FOLLOWED | {"A": 200 * (1 if new == "price" else ratio)}
    prices = {"A": 10 / (1 if new == "shares" else ratio)}
    answer = answer_to(STOCKS, holdings, instruments, prices=prices)
    if instruments or new != "shares":
        assert answer.result.orders == []
        assert "split" in reasons(answer)["A"]
    else:  # nothing can tell this from a holding of the wrong size, so the user is cautioned
        assert "not known whether a split is due for A" in "".join(answer.cautions)


def test_a_deposit_on_the_day_of_a_split_buys_the_others_at_their_weights():
    holdings = FOLLOWED | {"A": 800, "cash": 14_000}
    assert changes(STOCKS, holdings, SPLIT_OF_A, prices={"A": 2.5}) == {"B": 60, "C": 10}


@pytest.mark.parametrize(("price", "is_left"), [(12, True), (11.9, False), (8.3, True)])
def test_a_large_move_is_left(price, is_left):
    answer = answer_to(STOCKS, cash=10_000, prices={"A": price})
    assert ("A" in reasons(answer), "A" in changes_of(answer.result)) == (is_left, not is_left)
    assert float(plan.LARGE_MOVE) == LARGE_MOVE


def test_a_holding_without_a_price_does_not_make_the_others_look_too_large():
    message = message_of(STOCKS.weights, PRICES | {"A": None}, stocks=True)
    answer = answer_to(message, FOLLOWED)
    assert (answer.result.orders, reasons(answer)) == ([], {"A": "It has no price."})


def removing(message, symbol, price):
    warnings = [MessageWarning("removed_symbol", symbol, "Sell it.")]
    prices = message.prices | {symbol: price}
    return message_of(message.weights, prices, message is STOCKS, warnings=warnings)


def test_a_removed_symbol_is_sold_however_small():
    assert changes(removing(STOCKS, "Z", 1.0), FOLLOWED | {"Z": 3}, min_value=500) == {"Z": -3}


def test_a_coin_that_has_moved_to_another_pair_is_kept():
    assert changes(removing(COINS, "BTCUSDC", 100.0), {"BTC": 5, "ETH": 50}) == {}


def test_the_venues_minimum_stops_even_a_whole_sale():
    instruments = {"XRPUSDT": InstrumentInfo("XRP", "USDT", 0.1, None, 5)}
    answer = answer_to(removing(COINS, "XRPUSDT", 2.0), {"XRP": 2}, instruments)
    assert answer.result.orders == []
    assert "too little for an order" in reasons(answer)["XRPUSDT"]


def test_the_smallest_order_is_a_thousandth_of_the_account():
    assert changes(COINS, {"BTC": 5.009, "ETH": 49.91}) == {}
    assert changes(COINS, {"BTC": 5.011, "ETH": 49.89}) == {"BTCUSDT": -0.011, "ETHUSDT": 0.11}


def test_steps_are_decimal_whatever_the_callers_context():
    instruments = {"BTCUSDT": InstrumentInfo("BTC", "USDT", 0.1)}
    message = message_of({"BTCUSDT": 0.0, "ETHUSDT": 0.0}, COINS.prices)
    with decimal.localcontext(prec=2):
        assert changes(message, {"BTC": 1234.3}, instruments) == {"BTCUSDT": -1234.3}


def test_fractions_of_a_share_stay_unless_fractions_are_traded():
    message, holdings = removing(STOCKS, "Z", 1.0), FOLLOWED | {"Z": 3.123456789}
    answer = answer_to(message, holdings)
    assert changes_of(answer.result) == {"Z": -3}
    assert "--fractional" in reasons(answer)["Z"]
    assert changes(message, holdings, fractional=True) == {"Z": -3.123456789}


def test_the_last_share_does_not_outlast_a_tiny_target():
    message = message_of({"A": 0.0, "C": 0.001}, PRICES, stocks=True)
    assert changes(message, {"C": 1}) == {"C": -1}


def test_a_small_account_is_told_what_it_cannot_afford():
    assert list(reasons(answer_to(STOCKS, cash=500))) == ["C"]


def test_what_is_locked_counts_but_is_neither_sold_nor_spent():
    answer = answer_to(COINS, {"BTC": {"free": 2, "used": 8, "total": 10}})
    assert changes_of(answer.result) == {"BTCUSDT": -2, "ETHUSDT": 20}
    assert "locked" in reasons(answer)["BTCUSDT"]
    assert "cancel them" in "".join(answer.cautions)
    result = answer_to(COINS, {"USDT": {"free": 400, "used": 600}}).result
    assert (result.worth, result.cash) == (1000, 600)


def test_a_withdrawal_is_raised_even_if_it_is_under_the_smallest_order():
    assert changes(COINS, {"BTC": 5, "ETH": 50}, cash=-200) == {"BTCUSDT": -1, "ETHUSDT": -10}
    result = answer_to(COINS, {"BTC": 5, "ETH": 50.1}, cash=-1, min_value=20).result
    assert (changes_of(result), result.cash) == ({"ETHUSDT": -2}, 19)


def test_a_withdrawal_that_cannot_be_raised_is_refused():
    assert changes(COINS, {"BTC": 5}, cash=-499, cost_bps=20) == {"BTCUSDT": -5}
    with pytest.raises(InputError, match=r"is -500, .* raises only 499 "):
        answer_to(COINS, {"BTC": 5}, cash=-500, cost_bps=20)


def test_a_former_name_is_suspected():
    answer = answer_to(STOCKS, {"OLD": 200, "B": 60, "C": 10, "cash": 4000})
    assert "has no A, but has OLD" in "".join(answer.cautions)


def test_no_decision_is_never_an_order():
    undecided = {"undecided": [COINS.strategy]}
    with pytest.raises(LamvError, match="holds no decision"):
        answer_to(message_of({"BTCUSDT": 0.0}, COINS.prices, **undecided), {"BTC": 1})
    assert changes(message_of({"BTCUSDT": 0.0}, COINS.prices), {"BTC": 1}) == {"BTCUSDT": -1}
    repeated = message_of({"BTCUSDT": 1.0}, COINS.prices, **undecided)
    assert changes(repeated, cash=100) == {"BTCUSDT": 1}


def test_two_kinds_of_dollar_are_mixed_quotes():
    with pytest.raises(InputError, match="BTCUSDT in USDT, ETHUSDC in USDC"):
        answer_to(message_of({"BTCUSDT": 0.5, "ETHUSDC": 0.5}, {}), cash=1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "Say what the account has"),
        ({"cash": float("nan")}, "finite number"),
        ({"cash": 1, "cost_bps": -1}, "from 0 to 1000"),
        ({"cash": 1, "min_value": -1}, "below 0"),
        ({"cash": 1, "prices": {"BTC": 0}}, "'BTC'.*above 0"),
        ({"cash": 1, "prices": {"BTCUSDC": 1}}, "none of the portfolio's symbols"),
        ({"cash": 1, "prices": {"BTC": 100, "BTC/USDT": 101}}, "another price"),
    ],
)
def test_wrong_arguments_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        answer_to(COINS, **options)
