"""The simulated OKX: candles come newest first, between two exclusive bounds."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from aiohttp import web

from replay.exchange.spot.venue import Endpoint, SpotVenue, decimal_rows
from replay.exchange.tape import Tape
from replay.exchange.venue import MIN_QUANTITY, STEP, json_reply
from streamer.core.bars import AMOUNT, VOLUME
from streamer.core.calendars import DAY_MINUTES, MINUTE_MS

_DEFAULT_PAGE, _PAGE = 100, 300
_RECENT_CANDLES = 1440
_LONGEST_SEARCH_MINUTES = 3000


class Okx(SpotVenue):
    """Simulates OKX. `history_page` is the most candles that its history route sends at once.

    The real exchange sent 100 until 2025.
    """

    name = "ccxt:okx"

    def __init__(
        self, tape: Tape, requests_a_second: int | None = None, history_page: int = _PAGE
    ) -> None:
        super().__init__(tape, requests_a_second)
        self._history_page = history_page

    def endpoints(self) -> dict[str, Endpoint]:
        return {
            "/api/v5/public/time": lambda _: _reply([{"ts": str(self.now_ms)}]),
            "/api/v5/public/instruments": self._instruments,
            "/api/v5/market/ticker": self._ticker,
            "/api/v5/market/candles": partial(self._candles, history=False),
            "/api/v5/market/history-candles": partial(self._candles, history=True),
        }

    def too_many_requests(self) -> web.Response:
        return _reply([], "50011", "Too Many Requests", 429)

    def bad_request(self) -> web.Response:
        return _reply([], "51000", "Parameter error", 400)

    def _instruments(self, query: Mapping[str, str]) -> web.Response:
        common = {"instType": "SPOT", "state": "live", "lotSz": STEP, "minSz": MIN_QUANTITY}
        pairs = self.pairs() if query["instType"] == "SPOT" else []
        return _reply(
            [{"instId": _id(b, q), "baseCcy": b, "quoteCcy": q, **common} for b, q in pairs]
        )

    def _ticker(self, query: Mapping[str, str]) -> web.Response:
        if (symbol := self.symbol_of(query["instId"], _id)) is None:
            return _reply([], "51001", "Instrument ID does not exist")
        now = self.open_minute(symbol)
        values = self.candles(symbol, now - DAY_MINUTES, now).values
        totals = {"vol24h": str(values[VOLUME].sum()), "volCcy24h": str(values[AMOUNT].sum())}
        return _reply([{"instType": "SPOT", "instId": query["instId"], **totals}])

    def _candles(self, query: Mapping[str, str], history: bool) -> web.Response:
        if (symbol := self.symbol_of(query["instId"], _id)) is None:
            return _reply([], "51001", "Instrument ID does not exist")
        if query.get("bar", "1m") != "1m":
            return self.bad_request()
        open_minute = self.open_minute(symbol)
        # `after` is the upper bound: it pages backward in time.
        end = min(-(-int(query.get("after", 2**62)) // MINUTE_MS), open_minute + 1)
        start = max(int(query.get("before", -1)) // MINUTE_MS + 1, end - _LONGEST_SEARCH_MINUTES)
        if not history:
            start = max(start, open_minute + 1 - _RECENT_CANDLES)
        limit = min(
            int(query.get("limit", _DEFAULT_PAGE)), self._history_page if history else _PAGE
        )
        rows = decimal_rows(self.candles(symbol, start, end))[::-1][:limit]
        return _reply(
            [[str(m * MINUTE_MS), *row, row[-1], str(int(m < open_minute))] for m, row in rows]
        )


def _id(base: str, quote: str) -> str:
    return f"{base}-{quote}"


def _reply(data: list[Any], code: str = "0", text: str = "", status: int = 200) -> web.Response:
    return json_reply({"code": code, "msg": text, "data": data}, status)
