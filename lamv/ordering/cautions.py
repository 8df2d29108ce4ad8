"""Collects what a user should read before placing the orders."""

from collections.abc import Iterator

from lamv.ordering.catalogue import Catalogue
from lamv.ordering.holdings import Holdings
from lamv.ordering.plan import Orders
from lamv.ordering.published import Published
from streamer.core.currencies import is_money

_MOST_NAMED = 8


def cautions_of(
    published: Published, catalogue: Catalogue, holdings: Holdings, result: Orders
) -> Iterator[str]:
    """Yields the message's warnings, the daemon's problems, and what is odd about the account."""
    message, heartbeat = published.weights, published.heartbeat
    for warning in message.warnings:
        yield f"warning ({warning.code}): {warning.text}"
    if heartbeat is None:
        yield "note: No daemon is running this portfolio, so its prices may be old."
    else:
        if heartbeat.state == "failed":
            yield "problem: The daemon has stopped deciding this portfolio."
        for problem in heartbeat.problems:
            yield f"problem: {problem}"
    if message.is_stale():
        yield f"note: The weights are stale since {message.valid_until:%Y-%m-%d %H:%M} UTC."

    traded = sorted(order.symbol for order in result.orders)
    if catalogue.stocks:
        if unlisted := [symbol for symbol in traded if symbol not in published.instruments]:
            yield f"note: It is not known whether a split is due for {_named(unlisted)}."
    elif stepless := [symbol for symbol in traded if not catalogue.info(symbol).step]:
        yield f"note: The venue's order sizes are not known for {_named(stepless)}."
    yield from _about_the_account(catalogue, holdings, result)


def _about_the_account(catalogue: Catalogue, holdings: Holdings, result: Orders) -> Iterator[str]:
    if holdings.cash is None:
        yield "note: The holdings list no cash, so it counts as 0. Give it with --cash."
    balances = {**holdings.of, "the cash": holdings.cash}
    if locked := [name for name, balance in balances.items() if balance and balance.locked]:
        yield (
            f"note: Part of {_named(locked)} is locked. If open orders lock it, cancel them and "
            "run this again, or the same trade may be made twice."
        )
    # Messages do not carry the portfolio's aliases, so a former name can only be suspected.
    owned = {symbol for symbol, balance in holdings.of.items() if balance.total}
    new = [order.symbol for order in result.orders if order.symbol not in owned]
    strangers = [name for name in holdings.outside if not is_money(catalogue.spelled(name))]
    if new and strangers:
        yield (
            f"note: The account has no {_named(new)}, but has {_named(strangers)}. If that is the "
            "same asset under a former name, rename it in the holdings, or it is bought again."
        )


def _named(names: list[str]) -> str:
    more = len(names[_MOST_NAMED:])
    return ", ".join(names[:_MOST_NAMED]) + f" and {more} more" * (more > 0)
