"""Holds what the simulated polled exchanges share. Their tapes spell symbols as BTC/USD."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import partial

from aiohttp import web

from replay.exchange.binance.market import klines
from replay.exchange.tape import Tape
from replay.exchange.venue import Budget, Link, Venue
from streamer.core.bars import Bars
from streamer.core.calendars import MINUTE_MS

Endpoint = Callable[[Mapping[str, str]], web.Response]


class SpotVenue(Venue):
    """An exchange that is polled. A test may change `lag_ms` and `delisted` while it runs.

    `requests_a_second` counts real seconds; None is no limit.
    """

    def __init__(self, tape: Tape, requests_a_second: int | None = None) -> None:
        super().__init__()
        self.tape, self._allowed = tape, requests_a_second
        self.lag_ms: dict[str, int] = {}  # how far a symbol's candles are behind the clock
        self.delisted: set[str] = set()
        self.refused = 0  # requests over the limit
        self._requests = Budget(seconds=1)

    @abstractmethod
    def endpoints(self) -> dict[str, Endpoint]:
        """Maps each route to a function that takes the query and the path's parameters."""

    @abstractmethod
    def too_many_requests(self) -> web.Response: ...

    @abstractmethod
    def bad_request(self) -> web.Response: ...

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get(path, partial(self._api, serve)) for path, serve in self.endpoints().items()
        ]

    def addresses(self, authority: str) -> dict[str, str]:
        return {"rest_url": f"http://{authority}"}

    def frames(self, link: Link, start_ms: int, end_ms: int) -> list[str]:
        return []

    def pairs(self) -> list[list[str]]:
        """Returns the base and the quote of each listed symbol."""
        return [symbol.split("/") for symbol in self.tape.symbols if symbol not in self.delisted]

    def symbol_of(self, market: str, spell: Callable[[str, str], str]) -> str | None:
        return next(("/".join(pair) for pair in self.pairs() if spell(*pair) == market), None)

    def open_minute(self, symbol: str) -> int:
        return self._seen_ms(symbol) // MINUTE_MS

    def candles(self, symbol: str, start: int, end: int) -> Bars:
        """Returns the candles, the open one included. A quiet minute is flat, with no volume."""
        return klines(self.tape, symbol, start, end, self._seen_ms(symbol))

    def _seen_ms(self, symbol: str) -> int:
        return self.now_ms - self.lag_ms.get(symbol, 0)

    async def _api(self, endpoint: Endpoint, request: web.Request) -> web.Response:
        if self._allowed and self._requests.spend() > self._allowed:
            self.refused += 1
            return self.too_many_requests()
        try:
            return endpoint({**request.query, **request.match_info})
        except (KeyError, ValueError):
            return self.bad_request()


def decimal_rows(bars: Bars) -> list[tuple[int, list[str]]]:
    """Returns each candle's minute, and its values as text that loses no digit."""
    rows = zip(bars.minutes.tolist(), bars.values.T.tolist(), strict=True)
    return [(minute, list(map(repr, values))) for minute, values in rows]
