"""An exchange's time: from its clock route, else from its candles and the dates of its replies."""

import time
from collections.abc import Sequence

from streamer.core.calendars import DAY_MINUTES, MINUTE_MS
from streamer.venues.ccxt.client import Client, RejectedError
from streamer.venues.rest import VenueError

STANDSTILL_SECONDS = 20
_LATEST_CANDLES = 5


class ExchangeClock:
    def __init__(self, client: Client, symbols: Sequence[str]) -> None:
        self._client, self._symbols = client, symbols
        self._is_exact = client.has_clock
        self._value_ms, self._changed_at, self._read_at = 0, 0.0, 0.0

    @property
    def stands_still(self) -> bool:
        """Whether the clock has stopped, as a simulated one may. No wait on it would ever end."""
        coarseness = 0 if self._is_exact else 60
        return self._read_at - self._changed_at > STANDSTILL_SECONDS + coarseness

    async def read(self) -> int:
        client = self._client
        now_ms = await (client.time_ms() if client.has_clock else self._from_candles())
        self._read_at = time.monotonic()
        if now_ms != self._value_ms:
            self._value_ms, self._changed_at = now_ms, self._read_at
        client.set_time(now_ms)
        return now_ms

    async def _from_candles(self) -> int:
        """The time without a clock route. A reply's Date may be a proxy's, so it counts only once
        a candle has agreed with it. Until then the newest candle gives the time.
        """
        client, newest_ms = self._client, 0
        markets = await client.markets()
        for symbol in filter(markets.__contains__, self._symbols):
            try:
                minutes = (await client.candles(symbol, None, _LATEST_CANDLES)).minutes
            except RejectedError:
                continue
            if len(minutes) > 1:  # the last but one has surely ended, whatever the last one's stamp
                newest_ms = max(newest_ms, (int(minutes[-2]) + 1) * MINUTE_MS)
            self._is_exact |= abs(client.date_ms - newest_ms) < DAY_MINUTES * MINUTE_MS
            if self._is_exact:
                return max(client.date_ms, newest_ms)
        if not (newest_ms or client.date_ms):
            raise VenueError(f"{client.rest.source} sent neither a candle nor a date.")
        return newest_ms or client.date_ms
