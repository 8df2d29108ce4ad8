"""Polygon's stream of trades or minute aggregates."""

import json
import logging

import numpy as np
from websockets.asyncio.client import ClientConnection

from streamer.core.bar_builder import pack_trade
from streamer.core.bars import Bars
from streamer.core.calendars import MINUTE_MS
from streamer.venues.feed import BATCH_LIMIT, Feed, Reconnect
from streamer.venues.open_days import Trust
from streamer.venues.polygon.conditions import allowed_updates
from streamer.venues.polygon.frames import MinuteAggregate, Status, Trade, decode_frame
from streamer.venues.polygon.history import KEY_REFUSED, PolygonHistory, api_key
from streamer.venues.polygon.settings import PolygonSettings
from streamer.venues.rest import quoted

log = logging.getLogger(__name__)

_CLOCK_POLL_SECONDS = 20
_DUPLICATE_MEMORY_MINUTES = 30
_PLAUSIBLE_LEAD_MS = 60 * MINUTE_MS  # a trade further ahead of the clock must have its time checked
_REFUSED_WAIT_SECONDS = 3600
_EVICTED_WAIT_SECONDS = 120
_FROM_REST = "Daily weights come from REST meanwhile."


class PolygonFeed(Feed):
    name = "Polygon"
    proves_minutes = False
    slack_minutes = 2
    one_connection = True
    history: PolygonHistory

    def __init__(
        self, settings: PolygonSettings, history: PolygonHistory, symbols: tuple[str, ...]
    ) -> None:
        super().__init__(history, symbols, _CLOCK_POLL_SECONDS)
        self.url = (
            settings.ws_url and f"{settings.ws_url.rstrip('/').removesuffix('/stocks')}/stocks"
        )
        self.status.expects_stream = bool(self.url)
        self._may_fall_back = settings.channel == "auto"
        self._channel = "AM" if settings.channel == "minutes" else "T"
        self._authenticated = False
        self._seen: dict[int, set[int]] = {}  # minute → a hash of each of its trades

    async def greet(self, socket: ClientConnection) -> None:
        self._authenticated = False
        await socket.send(json.dumps({"action": "auth", "params": api_key()}))
        while not self._authenticated:
            self.on_frame(await socket.recv(decode=False))
        topics = ",".join(f"{self._channel}.{symbol}" for symbol in self.symbols)
        await socket.send(json.dumps({"action": "subscribe", "params": topics}))

    def on_frame(self, frame: bytes) -> None:
        events, unreadable = decode_frame(frame)
        if unreadable:
            self.status.malformed_frames += unreadable
            self._lose_minute()
        for event in events:
            if isinstance(event, Status):
                self._on_status(event)
            elif (column := self._columns.get(event.symbol)) is None:
                self.status.malformed_frames += 1
            elif isinstance(event, Trade):
                self._on_trade(column, event)
            else:
                self._on_aggregate(column, event)
        if len(self._batch) >= BATCH_LIMIT:
            self.flush()

    def _on_trade(self, column: int, trade: Trade) -> None:
        time_ms, size = trade.time_ms, trade.size
        if self._channel != "T":
            return
        moves_time = time_ms >= self._checkpoint_ms and not self._may_predate_connection(trade)
        if moves_time and not self._reach(time_ms):
            return
        seen = self._seen_in(time_ms // MINUTE_MS)
        source = (column, trade.exchange, trade.facility, trade.id or trade.sequence)
        identity = hash((source, time_ms, trade.price, size))
        if identity in seen:
            self.status.duplicates += 1
            return
        seen.add(identity)
        updates = allowed_updates(trade.conditions)
        self._batch.frombytes(
            pack_trade(column, time_ms, trade.sequence, trade.price, size, updates)
        )

    def _may_predate_connection(self, trade: Trade) -> bool:
        """Whether this first trade after a break may be a late report of an off-exchange trade.

        Its time would make the minutes since then count as heard in full, which they were not.
        """
        if self._unbroken_from is not None or not trade.facility:
            return False
        return trade.time_ms < self.clock.newest_ms + _PLAUSIBLE_LEAD_MS

    def _seen_in(self, minute: int) -> set[int]:
        if minute not in self._seen:
            oldest = self.clock.stream_ms // MINUTE_MS - _DUPLICATE_MEMORY_MINUTES
            self._seen = {kept: seen for kept, seen in self._seen.items() if kept >= oldest}
            self._seen[minute] = set()
        return self._seen[minute]

    def _on_aggregate(self, column: int, aggregate: MinuteAggregate) -> None:
        end_ms = aggregate.start_ms + MINUTE_MS
        if end_ms >= self._checkpoint_ms and not self._reach(end_ms):
            return
        self.status.ticks += 1
        bar = Bars.from_rows([aggregate.start_ms], np.array(aggregate.values))
        for follower in self._followers:
            follower.days.add_bar(column, bar)
        self.wake_followers()

    def flush(self) -> None:
        super().flush()
        if self._unbroken_from is not None:
            heard = min(self.clock.stream_ms, self.clock.rest_ms) // MINUTE_MS
            self.history.known_until = max(self.history.known_until, heard - self.slack_minutes)

    def _lose_minute(self) -> None:
        """Mark this minute for repair: an unreadable event may have been any symbol's trade."""
        if self._unbroken_from is not None:
            minute = self.clock.stream_ms // MINUTE_MS
            lost = minute, minute + 1, Trust.LOST
            self._marks += [(column, *lost) for column in self._columns.values()]
            self.interrupt()

    def _on_status(self, status: Status) -> None:
        kind, message, words = status.status, status.message.lower(), quoted(status.message)
        if kind == "auth_success":
            self._authenticated = True
        elif kind == "success":
            self.status.expects_stream = True
        elif kind == "max_connections":
            raise Reconnect(
                "Polygon evicted this connection: an account has one, and another program took "
                f"it. Stop that program. {_FROM_REST}",
                _EVICTED_WAIT_SECONDS,
            )
        elif kind == "auth_timeout":
            raise Reconnect(f"Polygon timed out waiting for the key: {words}.")
        elif kind == "auth_failed" and "authentication failed" in message:
            raise Reconnect(f"{KEY_REFUSED} {_FROM_REST}", _REFUSED_WAIT_SECONDS)
        elif kind == "auth_failed":
            self.status.expects_stream = False
            raise Reconnect(
                f"This Polygon plan has no stream ({words}). Daily weights come from REST alone; "
                'set polygon.ws_url = "" to stop asking.',
                _REFUSED_WAIT_SECONDS,
                routine=True,
            )
        elif kind == "error":
            self._on_error(message, words)

    def _on_error(self, message: str, words: str) -> None:
        if "real-time" in message or "realtime" in message or "real time" in message:
            self.history.delayed = True
            raise Reconnect(
                f"This Polygon plan has no real-time data ({words}). Set polygon.ws_url = "
                f'"wss://delayed.massive.com". {_FROM_REST}',
                _REFUSED_WAIT_SECONDS,
            )
        if "not authorized" not in message:
            log.warning("Polygon reports an error: %s.", words)
        elif self._channel == "T" and self._may_fall_back:
            # The new channel gets a new connection, where no refusal of the old channel can still
            # arrive.
            self._channel = "AM"
            raise Reconnect("This Polygon plan has no trades: using minute bars.", routine=True)
        else:
            channel, remedy = (
                ("trades", 'polygon.channel = "minutes"')
                if self._channel == "T"
                else ("minutes", 'polygon.ws_url = ""')
            )
            raise Reconnect(
                f"This Polygon plan does not include the {channel} channel ({words}). "
                f"Set {remedy}, or upgrade the plan. {_FROM_REST}",
                _REFUSED_WAIT_SECONDS,
            )
