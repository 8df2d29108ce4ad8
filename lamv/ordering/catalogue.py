"""Knows the portfolio's symbols: their currency, their order sizes, and what accounts call them."""

import re
from collections import defaultdict
from datetime import UTC, time
from decimal import Decimal

from lamv.client.trades import Limits, exact
from lamv.ordering.published import Published
from streamer.core.currencies import currencies_of, is_money
from streamer.support.errors import InputError
from streamer.support.printable import printable
from streamer.support.short_tables import Row
from streamer.wire.messages import InstrumentInfo

# The steps that are assumed where the venue names none.
_COIN_STEP, _SHARE_FRACTION = Decimal("1e-8"), Decimal("1e-6")
# Kraken's own names, which its exports and replies use.
_USUAL_NAME = {"XBT": "BTC", "XXBT": "BTC", "XDG": "DOGE", "XXDG": "DOGE"}
_USUAL_NAME |= {f"X{coin}": coin for coin in ("ETH", "ETC", "LTC", "XRP", "XLM", "XMR", "ZEC")}
_USUAL_NAME |= {f"Z{money}": money for money in ("USD", "EUR", "GBP", "CAD", "AUD", "JPY")}


class Catalogue:
    """`symbols` are the portfolio's, and those that the message says were removed from it."""

    def __init__(self, published: Published) -> None:
        message, self._listed = published.weights, published.instruments
        self.stocks = message.as_of.astimezone(UTC).time() != time() or any(
            (info.base, info.quote) == (symbol, "USD") for symbol, info in self._listed.items()
        )
        self.quote = self._only_quote(list(message.weights))
        removed = {
            warning.symbol
            for warning in message.warnings
            if warning.code == "removed_symbol" and warning.symbol
        }
        # A coin that has only moved to another pair must not be sold, nor one sold for other money.
        coins = {self._currencies(symbol)[0] for symbol in message.weights}
        self.symbols = [*message.weights] + [
            symbol
            for symbol in sorted(removed - {*message.weights})
            if self._currencies(symbol)[0] not in coins
            and self._currencies(symbol)[1] in (self.quote, None)
        ]
        self._named: defaultdict[str, set[str]] = defaultdict(set)
        for symbol in self.symbols:
            base, quote = self._currencies(symbol)
            # Some brokers write BRK.B as BRKB.
            other = self.spelled(symbol).replace(".", "") if self.stocks else base + (quote or "")
            for name in (symbol, base, other):
                self._named[self.spelled(name)].add(symbol)

    def info(self, symbol: str) -> InstrumentInfo:
        return self._listed.get(symbol, InstrumentInfo())

    def limits(self, symbol: str, fractional: bool) -> Limits:
        info = self.info(symbol)
        step, least_quantity = exact(info.step or 0), exact(info.min_quantity or 0)
        if self.stocks and not fractional:
            step = max(step, Decimal(1))
        elif self.stocks and step >= 1:
            step = least_quantity = Decimal(0)  # these limits are those of whole shares
        assumed = _SHARE_FRACTION if self.stocks else _COIN_STEP
        return Limits(step or assumed, least_quantity, exact(info.min_value or 0), not step)

    def spelled(self, name: str) -> str:
        """Gives one spelling for BRK.B and brk/b, and one for BTCUSDT and btc-usdt."""
        name = re.sub(r"[\s/_-]+", "." if self.stocks else "", name.upper())
        return name if self.stocks else _USUAL_NAME.get(name, name)

    def symbol_named(self, name: str, row: Row) -> str | None:
        """Gives the symbol that a row names, or None if that is not in the portfolio."""
        if name in self.symbols:
            return name
        found = sorted(self._named.get(self.spelled(name), ()))
        if len(found) > 1:
            raise row.error(f"{name} may be {printable(' or '.join(found))}: write one of those")
        return found[0] if found else None

    def coin_in_other_pair(self, name: str) -> str | None:
        """Gives BTC for BTCUSDC, if the portfolio trades BTC against another currency."""
        pair = None if self.stocks or is_money(name.upper()) else currencies_of(name)
        return pair[0] if pair and self.spelled(pair[0]) in self._named else None

    def _currencies(self, symbol: str) -> tuple[str, str | None]:
        """Gives the base and the quote: the venue's, or else those that the name shows."""
        if self.stocks:
            return symbol, "USD"
        info, (base, quote) = self.info(symbol), currencies_of(symbol) or (symbol, None)
        quote = info.quote or quote
        return self.spelled(info.base or base), quote and self.spelled(quote)

    def _only_quote(self, symbols: list[str]) -> str | None:
        examples = {quote: symbol for symbol in symbols if (quote := self._currencies(symbol)[1])}
        if len(examples) > 1:
            listed = ", ".join(f"{symbol} in {quote}" for quote, symbol in examples.items())
            raise InputError(
                f"The portfolio has mixed quote currencies ({printable(listed)}), and a sale for "
                "one does not pay for a buy in another. Run a portfolio for each currency."
            )
        return next(iter(examples), None)
