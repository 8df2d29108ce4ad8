"""Binance's combined aggTrade stream. Its consecutive ids prove which minutes are whole."""

import asyncio
import json
from dataclasses import dataclass
from urllib.parse import quote

from websockets.asyncio.client import ClientConnection

from streamer.core.bar_builder import REGULAR, pack_trade
from streamer.core.calendars import MINUTE_MS
from streamer.venues.binance.api import RESTRICTED
from streamer.venues.binance.frames import AggTrade, decode_frame
from streamer.venues.binance.history import BinanceHistory
from streamer.venues.binance.settings import BinanceSettings
from streamer.venues.feed import BATCH_LIMIT, Feed, Reconnect
from streamer.venues.open_days import Trust
from streamer.venues.rest import UNREADABLE_JSON, quoted

_CLOCK_POLL_SECONDS = 2
_STREAMS_AT_ONCE = 150  # in the URL or in one command; web servers refuse a URL of over 8 kB
_COMMAND_SECONDS = 0.3  # Binance disconnects a client that sends over five messages a second


@dataclass(slots=True)
class _Chain:
    """One symbol's run of trades with consecutive ids. It can outlast a connection."""

    column: int
    next_id: int = -1
    last_ms: int = 0
    whole_from: int | None = None  # the first minute that it proves and has not yet reported


class BinanceFeed(Feed):
    name = "Binance"
    proves_minutes = True
    slack_minutes = 0

    def __init__(
        self, settings: BinanceSettings, history: BinanceHistory, symbols: tuple[str, ...]
    ) -> None:
        super().__init__(history, symbols, _CLOCK_POLL_SECONDS)
        self._streams = [f"{symbol.lower()}@aggTrade" for symbol in symbols]
        streams = quote("/".join(self._streams[:_STREAMS_AT_ONCE]), safe="/@")
        self.url = f"{settings.ws_url.rstrip('/')}/stream?streams={streams}"
        self._chains = {symbol: _Chain(column) for symbol, column in self._columns.items()}

    async def greet(self, socket: ClientConnection) -> None:
        """Subscribe to the streams that the URL has no room for.

        Trades that come before the last answer are dropped. Their minutes are then not proven by
        the ids, and so are fetched through REST.
        """
        for first in range(_STREAMS_AT_ONCE, len(self._streams), _STREAMS_AT_ONCE):
            await asyncio.sleep(_COMMAND_SECONDS)
            streams = self._streams[first : first + _STREAMS_AT_ONCE]
            await socket.send(json.dumps({"method": "SUBSCRIBE", "params": streams, "id": first}))
            while b'"stream"' in (answer := await socket.recv(decode=False)):
                pass
            if b'"result"' not in answer:
                words = quoted(answer.decode(errors="replace"))
                raise Reconnect(f"Binance refused a subscription: {words}.", wait=60)

    def refusal(self, status: int) -> Reconnect:
        return Reconnect(RESTRICTED, wait=3600) if status == 451 else super().refusal(status)

    def on_frame(self, frame: bytes) -> None:
        try:
            trade = decode_frame(frame).data
        except UNREADABLE_JSON:
            # If the unreadable frame was a trade, the next trade's id will show the gap.
            self.status.malformed_frames += 1
            return
        if not isinstance(trade, AggTrade):
            raise Reconnect("Binance is shutting this server down.", routine=True)
        chain, time_ms = self._chains.get(trade.symbol), trade.time_ms
        if chain is None:
            self.status.malformed_frames += 1
            return
        if trade.id < chain.next_id and time_ms <= chain.last_ms:
            # The trade was sent twice, or was overtaken. If it was overtaken, its minute is already
            # marked for repair.
            self.status.duplicates += 1
            return
        if time_ms >= self._checkpoint_ms and not self._reach(time_ms):
            return
        if trade.id != chain.next_id or not trade.price:
            self._restart(chain, time_ms // MINUTE_MS)
        chain.next_id = trade.id + 1
        if time_ms > chain.last_ms:
            chain.last_ms = time_ms
        if trade.price:
            row = pack_trade(chain.column, time_ms, trade.id, trade.price, trade.size, REGULAR)
            self._batch.frombytes(row)
            if len(self._batch) >= BATCH_LIMIT:
                self.flush()

    def flush(self) -> None:
        for chain in self._chains.values():
            self._report(chain)
        super().flush()

    def _forget_stamps(self) -> None:
        super()._forget_stamps()
        self._chains = {symbol: _Chain(column) for symbol, column in self._columns.items()}

    def _report(self, chain: _Chain) -> None:
        until = chain.last_ms // MINUTE_MS
        if chain.whole_from is not None and until > chain.whole_from:
            self._marks.append((chain.column, chain.whole_from, until, Trust.CONFIRMED))
            chain.whole_from = until

    def _restart(self, chain: _Chain, minute: int) -> None:
        """Start a new chain, since trades are missing between its last one and this minute's."""
        if chain.whole_from is not None and chain.whole_from <= minute:
            self._report(chain)
            self._marks.append((chain.column, chain.whole_from, minute + 1, Trust.LOST))
        chain.whole_from = max(minute, chain.last_ms // MINUTE_MS) + 1
