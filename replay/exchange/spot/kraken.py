"""The simulated Kraken: only its last 720 candles and the open one, whatever `since` says."""

from collections.abc import Mapping
from typing import Any

from aiohttp import web

from replay.exchange.spot.venue import Endpoint, SpotVenue, decimal_rows
from replay.exchange.venue import MIN_QUANTITY, MIN_VALUE, STEP, json_reply

_DEPTH = 720
_CODES = {"BTC": "XBT", "DOGE": "XDG"}
# Its oldest assets have a letter for their class in front.
_OLD_ASSETS = {"BTC": "XXBT", "ETH": "XETH", "LTC": "XLTC", "XRP": "XXRP", "USD": "ZUSD"}


class Kraken(SpotVenue):
    name = "ccxt:kraken"

    def endpoints(self) -> dict[str, Endpoint]:
        return {
            "/0/public/Time": lambda _: _reply({"unixtime": self.now_ms // 1000}),
            "/0/public/Assets": lambda _: _reply({}),
            "/0/public/AssetPairs": self._asset_pairs,
            "/0/public/OHLC": self._candles,
        }

    def too_many_requests(self) -> web.Response:
        return _error("EGeneral:Too many requests")

    def bad_request(self) -> web.Response:
        return _error("EGeneral:Invalid arguments")

    def _asset_pairs(self, _: Mapping[str, str]) -> web.Response:
        return _reply(
            {
                _id(base, quote): {
                    "altname": _short_id(base, quote),
                    "base": _OLD_ASSETS.get(base, base),
                    "quote": _OLD_ASSETS.get(quote, quote),
                    "status": "online",
                    "lot_decimals": len(STEP.rstrip("0").partition(".")[2]),
                    "ordermin": MIN_QUANTITY,
                    "costmin": MIN_VALUE,
                }
                for base, quote in self.pairs()
            }
        )

    def _candles(self, query: Mapping[str, str]) -> web.Response:
        if (symbol := self.symbol_of(query["pair"], _id)) is None:
            return _error("EQuery:Unknown asset pair")
        if query.get("interval", "1") != "1":
            return self.bad_request()
        open_minute = self.open_minute(symbol)
        start = max(int(query.get("since", 0)) // 60 + 1, open_minute - _DEPTH)
        rows = []
        for minute, (*prices, volume, amount) in decimal_rows(
            self.candles(symbol, min(start, open_minute), open_minute + 1)
        ):
            vwap = float(amount) / float(volume) if float(volume) else 0.0
            rows.append([minute * 60, *prices, repr(vwap), volume, 4 * bool(vwap)])
        return _reply({query["pair"]: rows, "last": (open_minute - 1) * 60})


def _id(base: str, quote: str) -> str:
    if base in _OLD_ASSETS and quote in _OLD_ASSETS:
        return _OLD_ASSETS[base] + _OLD_ASSETS[quote]
    return _short_id(base, quote)


def _short_id(base: str, quote: str) -> str:
    return _CODES.get(base, base) + _CODES.get(quote, quote)


def _reply(result: Any) -> web.Response:
    return json_reply({"error": [], "result": result})


def _error(text: str) -> web.Response:
    return json_reply({"error": [text]})
