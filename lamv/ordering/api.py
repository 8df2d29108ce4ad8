"""Implements `lamv.orders`, which the command `lamv orders` shares."""

import logging
from dataclasses import dataclass
from decimal import Decimal

from lamv.client.trades import decimal_arithmetic
from lamv.client.weights import Weights, finite_number, is_no_decision
from lamv.ordering.catalogue import Catalogue
from lamv.ordering.cautions import cautions_of
from lamv.ordering.holdings import Balance, Holdings, read_holdings
from lamv.ordering.plan import Orders, Terms, plan_orders
from lamv.ordering.prices import find_prices
from lamv.ordering.published import Published, read_published
from lamv.ordering.sources import Source
from streamer.support.errors import InputError, LamvError
from streamer.support.printable import printable

_MOST_COST_BPS = 1000


@dataclass(frozen=True, kw_only=True)
class Request:
    """Holds the arguments of `orders` that do not say where the weights are."""

    holdings: Source | None = None
    cash: float | None = None
    prices: Source | None = None
    min_value: float | None = None
    cost_bps: float = 20
    fractional: bool = False
    allow_stale: bool = False


@dataclass(frozen=True)
class Answer:
    """Holds the orders, and what the command prints around them."""

    result: Orders
    cautions: list[str]
    price_origin: str
    quote: str | None


def orders(
    name: str = "crypto",
    holdings: Source | None = None,
    *,
    cash: float | None = None,
    prices: Source | None = None,
    min_value: float | None = None,
    cost_bps: float = 20,
    fractional: bool = False,
    allow_stale: bool = False,
    redis: str | None = None,
) -> Orders:
    """Gives the orders that bring an account to a portfolio's newest weights. It places none.

    `holdings` maps symbols or coins to quantities. It may also be ccxt's `fetch_balance()`,
    Alpaca's positions, or a file's path. The keywords are the flags of `lamv orders`. The
    message's warnings and the daemon's problems go to the logger `lamv`.

    It raises InputError for wrong input, and LamvError if there are no current weights.
    """
    request = Request(
        holdings=holdings,
        cash=cash,
        prices=prices,
        min_value=min_value,
        cost_bps=cost_bps,
        fractional=fractional,
        allow_stale=allow_stale,
    )
    answer = ask(name, redis, request)
    for caution in answer.cautions:
        logging.getLogger("lamv").warning("%s", caution)
    return answer.result


def ask(name: str, url: str | None, request: Request) -> Answer:
    _terms(request)  # a wrong argument is named even where Redis cannot be reached
    return work_out(read_published(name, url), request)


def work_out(published: Published, request: Request) -> Answer:
    _refuse_unusable(published, request.allow_stale)
    with decimal_arithmetic():
        catalogue, holdings = Catalogue(published), Holdings()
        if request.holdings is not None:
            holdings = read_holdings(request.holdings, catalogue, request.cash is not None)
        if request.cash is not None:
            holdings.cash = Balance(finite_number("The cash", request.cash))
        prices = find_prices(published, request.prices, catalogue)
        result = plan_orders(published.weights, catalogue, holdings, prices, _terms(request))
    cautions = cautions_of(published, catalogue, holdings, result)
    return Answer(result, [*map(printable, cautions)], prices.origin, catalogue.quote)


def _terms(request: Request) -> Terms:
    if request.holdings is None and request.cash is None:
        raise InputError(
            "Say what the account has: give --holdings, or --cash for a first investment (in "
            "Python, holdings= or cash=)."
        )
    cost_bps = finite_number("--cost-bps (in Python, cost_bps=)", request.cost_bps)
    if not 0 <= cost_bps <= _MOST_COST_BPS:
        raise InputError(
            f"--cost-bps (in Python, cost_bps=) must be from 0 to {_MOST_COST_BPS}, not "
            f"{request.cost_bps}."
        )
    min_value: Decimal | None = None
    if request.min_value is not None:
        min_value = finite_number("--min-value (in Python, min_value=)", request.min_value)
        if min_value < 0:
            raise InputError("--min-value (in Python, min_value=) cannot be below 0.")
    return Terms(min_value, cost_bps / 10_000, request.fractional)


def _refuse_unusable(published: Published, allow_stale: bool) -> None:
    message: Weights = published.weights
    if is_no_decision(message) or not message.weights:
        raise LamvError(
            f"The message of {message.day} holds no decision: {printable(message.strategy)} has "
            "given no weights yet. `lamv subscribe --once` shows its warnings."
        )
    if message.is_stale() and not allow_stale:
        problems = published.heartbeat.problems if published.heartbeat else []
        raise LamvError(
            f"The weights of {message.day} are stale: the next close was at "
            f"{message.valid_until:%Y-%m-%d %H:%M} UTC. Wait for the daemon's next message, or "
            "for a demo or a replay give --allow-stale (in Python, allow_stale=True)."
            + "".join(f"\nThe daemon has a problem: {printable(text)}" for text in problems)
        )
