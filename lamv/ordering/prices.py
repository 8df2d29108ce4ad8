"""Finds each symbol's price at the close, and its newest price."""

from dataclasses import dataclass
from decimal import Decimal

from lamv.client.trades import exact
from lamv.ordering.catalogue import Catalogue
from lamv.ordering.published import Published
from lamv.ordering.sources import SYMBOL_HEADINGS, Source, rows_of
from streamer.support.errors import InputError

_PRICE = ("last", "last price", "current price", "market price", "share price", "close", "mark")
_LAYOUTS = [{"symbol": SYMBOL_HEADINGS, "price": _PRICE}]


@dataclass(frozen=True)
class Prices:
    """A symbol without a price is in neither mapping."""

    close: dict[str, Decimal]  # those that the weights were decided at
    now: dict[str, Decimal]
    origin: str  # says in a phrase where the newest come from


def find_prices(published: Published, given: Source | None, catalogue: Catalogue) -> Prices:
    """The user's prices win over the daemon's intraday ones, and those over the close's."""
    message, intraday = published.weights, published.intraday
    close = _usable(message.prices)
    now, origin = dict(close), f"the close of {message.day}"
    # An earlier minute is older than the close. A later day may lie beyond a split that we know
    # nothing of, since `split` covers only the session that follows the weights.
    if intraday and intraday.prices and message.as_of <= intraday.minute < message.valid_until:
        now |= _usable(dict(zip(intraday.symbols, intraday.prices, strict=False)))
        origin = f"{intraday.minute:%Y-%m-%d %H:%M} UTC"
    if given is not None:
        own = _read_prices(given, catalogue)
        others = (now.keys() & set(catalogue.symbols)) - own.keys()
        origin = f"your own, and for {len(others)} more from {origin}" if others else "your own"
        return Prices(close, now | own, origin)
    if not now:
        raise InputError(
            f"The weights of {message.day} carry no prices, as before version 0.3. Give them with "
            "--prices (in Python, prices=)."
        )
    return Prices(close, now, f"from {origin}")


def _usable(prices: dict[str, float | None]) -> dict[str, Decimal]:
    return {symbol: exact(price) for symbol, price in prices.items() if price and price > 0}


def _read_prices(source: Source, catalogue: Catalogue) -> dict[str, Decimal]:
    """The rows of other symbols are passed over unread, so a venue's whole list will do."""
    prices: dict[str, Decimal] = {}
    rows = rows_of(source, "prices", _LAYOUTS, {})
    for row in rows:
        symbol = catalogue.symbol_named(row["symbol"], row)
        if symbol and (symbol == row["symbol"] or row["symbol"].lower() != "cash"):
            price = exact(row.positive("price"))
            if prices.setdefault(symbol, price) != price:
                raise row.error(f"{row['symbol']} has another price in an earlier row: keep one")
    if rows and not prices:
        raise InputError(
            "The prices name none of the portfolio's symbols. Write a symbol and its price in each "
            f"row, as in {catalogue.symbols[0]!r:.60},100."
        )
    return prices
