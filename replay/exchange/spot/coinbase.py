"""The simulated Coinbase: candles come newest first, without the open one or empty minutes."""

from collections.abc import Mapping

from aiohttp import web

from replay.exchange.spot.venue import Endpoint, SpotVenue, decimal_rows
from replay.exchange.venue import MIN_QUANTITY, MIN_VALUE, STEP, json_reply

_PRODUCTS = "/api/v3/brokerage/market/products"
_FIELDS = ("open", "high", "low", "close", "volume")
_LONGEST_SPAN = 349


class Coinbase(SpotVenue):
    name = "ccxt:coinbase"

    def endpoints(self) -> dict[str, Endpoint]:
        return {
            "/v2/time": lambda _: json_reply({"data": {"epoch": self.now_ms // 1000}}),
            "/v2/currencies": lambda _: json_reply({"data": []}),
            "/v2/currencies/crypto": lambda _: json_reply({"data": []}),
            "/v2/exchange-rates": lambda _: json_reply({"data": {}}),
            _PRODUCTS: self._products,
            _PRODUCTS + "/{product}/candles": self._candles,
        }

    def too_many_requests(self) -> web.Response:
        return web.Response(status=429, text="Too Many Requests")

    def bad_request(self, text: str = "invalid argument") -> web.Response:
        return json_reply({"error": "INVALID_ARGUMENT", "message": text}, 400)

    def _products(self, query: Mapping[str, str]) -> web.Response:
        products = [
            {
                "product_id": _id(base, quote),
                "base_currency_id": base,
                "quote_currency_id": quote,
                "product_type": "SPOT",
                "trading_disabled": False,
                "base_increment": STEP,
                "base_min_size": MIN_QUANTITY,
                "quote_min_size": MIN_VALUE,
            }
            for base, quote in self.pairs()
            if query.get("product_type", "SPOT") == "SPOT"
        ]
        return json_reply({"products": products, "num_products": len(products)})

    def _candles(self, query: Mapping[str, str]) -> web.Response:
        symbol = self.symbol_of(query["product"], _id)
        if symbol is None or query["granularity"] != "ONE_MINUTE":
            return self.bad_request()
        start, last = -(-int(query["start"]) // 60), int(query["end"]) // 60
        if last - start > _LONGEST_SPAN:
            return self.bad_request("number of candles requested should be less than 350")
        if int(query["start"]) * 1000 > self.now_ms:
            return self.bad_request("start must not be in the future")
        rows = decimal_rows(self.candles(symbol, start, min(last + 1, self.open_minute(symbol))))
        candles = [
            {"start": str(minute * 60), **dict(zip(_FIELDS, row, strict=False))}
            for minute, row in reversed(rows)
            if float(row[4])
        ]
        return json_reply({"candles": candles})


def _id(base: str, quote: str) -> str:
    return f"{base}-{quote}"
