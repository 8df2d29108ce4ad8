"""Alpaca's stream of minute bars and their updates."""

import json
import logging

import numpy as np
from websockets.asyncio.client import ClientConnection

from streamer.core.bars import Bars
from streamer.core.calendars import MINUTE_MS
from streamer.venues.alpaca.frames import (
    Failure,
    NewBar,
    Subscription,
    Success,
    UpdatedBar,
    decode_frame,
)
from streamer.venues.alpaca.history import KEYS_REFUSED, AlpacaHistory, api_keys
from streamer.venues.alpaca.settings import AlpacaSettings
from streamer.venues.feed import Feed, Reconnect
from streamer.venues.open_days import Trust
from streamer.venues.rest import quoted

log = logging.getLogger(__name__)

_CLOCK_POLL_SECONDS = 20
_REFUSED_WAIT_SECONDS = 3600
_OCCUPIED_WAIT_SECONDS = 3
_DELAYED = "delayed_sip"
_FROM_REST = "Bars come from REST meanwhile."
_BAD_KEY, _AUTHENTICATED, _TOO_MANY_SYMBOLS, _OCCUPIED, _OUTSIDE_PLAN = 402, 403, 405, 406, 409
_NOT_FOR_THIS_ACCOUNT = (_TOO_MANY_SYMBOLS, 408, _OUTSIDE_PLAN, 410, 411)


class AlpacaFeed(Feed):
    name = "Alpaca"
    proves_minutes = False
    slack_minutes = 2
    one_connection = True
    can_poll = True

    def __init__(
        self, settings: AlpacaSettings, history: AlpacaHistory, symbols: tuple[str, ...]
    ) -> None:
        super().__init__(history, symbols, _CLOCK_POLL_SECONDS)
        self.url = settings.ws_url and f"{settings.ws_url.rstrip('/')}/v2/{settings.feed}"
        self.status.expects_stream = bool(self.url)
        self._steps: set[str] = set()  # the greeting's steps that the server has confirmed

    async def greet(self, socket: ClientConnection) -> None:
        key, secret = api_keys()
        self._steps = set()
        await self._await_step(socket, "connected")
        await socket.send(json.dumps({"action": "auth", "key": key, "secret": secret}))
        await self._await_step(socket, "authenticated")
        channels = {"bars": self.symbols, "updatedBars": self.symbols}
        await socket.send(json.dumps({"action": "subscribe", **channels}))
        await self._await_step(socket, "subscribed")
        self.status.expects_stream = True

    async def _await_step(self, socket: ClientConnection, step: str) -> None:
        while step not in self._steps:
            self.on_frame(await socket.recv(decode=False))

    def refusal(self, status: int) -> Reconnect:
        if status in (403, 404) and self.url.endswith(_DELAYED):
            return self._do_without(f"HTTP {status}")
        return super().refusal(status)

    def on_frame(self, frame: bytes) -> None:
        events, unreadable = decode_frame(frame)
        if unreadable:
            self.status.malformed_frames += unreadable
            self._lose_minutes()
        for event in events:
            if isinstance(event, Success):
                self._steps.add(event.msg)
            elif isinstance(event, Subscription):
                self._on_subscription(event)
            elif isinstance(event, Failure):
                self._on_failure(event)
            else:
                self._on_bar(event)

    def _on_bar(self, bar: NewBar | UpdatedBar) -> None:
        column, end_ms = self._columns.get(bar.symbol), bar.start_ms + MINUTE_MS
        if column is None:
            self.status.malformed_frames += 1
            return
        if isinstance(bar, UpdatedBar):
            # An update may be for any earlier minute, so it says nothing about the stream's time.
            if end_ms > self.clock.newest_ms + self.slack_minutes * MINUTE_MS:
                return
        elif end_ms >= self._checkpoint_ms and not self._reach(end_ms):
            return
        self.status.ticks += 1
        bars = Bars.from_rows([bar.start_ms], np.array(bar.values))
        for follower in self._followers:
            follower.days.add_bar(column, bars)
        self.wake_followers()

    def _lose_minutes(self) -> None:
        """Mark two minutes for repair: an unreadable event may have been any symbol's bar."""
        if self._unbroken_from is not None:
            minute = self.clock.stream_ms // MINUTE_MS
            lost = minute - 1, minute + 1, Trust.LOST
            self._marks += [(column, *lost) for column in self._columns.values()]
            self.interrupt()

    def _on_subscription(self, subscription: Subscription) -> None:
        # If some symbols were left out, the other symbols' bars would make their minutes look
        # quiet.
        if lacking := sorted({*self.symbols} - {*(subscription.bars or ())}):
            raise self._do_without(f"it left out {', '.join(lacking)}")
        self._steps.add("subscribed")

    def _on_failure(self, failure: Failure) -> None:
        code, words = failure.code, f"error {failure.code}, {quoted(failure.msg)}"
        if code == _AUTHENTICATED:
            return
        if code == _BAD_KEY:
            raise Reconnect(f"{KEYS_REFUSED} {_FROM_REST}", _REFUSED_WAIT_SECONDS)
        if code == _OCCUPIED:
            raise Reconnect(
                "Alpaca allows an account one connection, and it is taken: by another program, or "
                f"by a lost one that has yet to time out. Trying again. {_FROM_REST}",
                _OCCUPIED_WAIT_SECONDS,
            )
        if code == _OUTSIDE_PLAN and self.url.endswith("/sip"):
            self.url, self.history.delayed = self.url.removesuffix("sip") + _DELAYED, True
            raise Reconnect(
                "This Alpaca plan has no real-time SIP data: following it 15 minutes behind.",
                routine=True,
            )
        if code in _NOT_FOR_THIS_ACCOUNT:
            raise self._do_without(words)
        raise Reconnect(f"Alpaca's stream reports {words}. Reconnecting. {_FROM_REST}")

    def _do_without(self, cause: str) -> Reconnect:
        self.status.expects_stream = False
        return Reconnect(
            f"This Alpaca plan has no stream for these symbols ({cause}). Bars come from REST "
            'alone; set alpaca.ws_url = "" to stop asking.',
            _REFUSED_WAIT_SECONDS,
            routine=True,
        )
