"""Keeps a feed's websocket open for as long as the daemon runs."""

import asyncio
import logging
import time

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import (
    ConnectionClosed,
    ConnectionClosedOK,
    InvalidStatus,
    WebSocketException,
)

from streamer.core.calendars import MINUTE_MS
from streamer.support.backoff import Backoff
from streamer.support.errors import InputError
from streamer.support.secrets import redact
from streamer.support.tasks import together
from streamer.support.urls import proxy_for
from streamer.venues.feed import Feed, Reconnect
from streamer.venues.rate_limit import LONGEST_PAUSE
from streamer.venues.rest import NETWORK_ERRORS, retry_after

log = logging.getLogger(__name__)

MAX_FRAME_BYTES = 16 << 20  # a busy stock feed's frame has tens of kilobytes
# When this many frames wait, reading stops and TCP holds the rest back: none is dropped.
_QUEUED_FRAMES = 256
# How long frames are read before other tasks get a turn. Much shorter turns slow a burst down.
_TURN_SECONDS = 0.005
_FRAMES_A_LOOK = range(8)  # between two looks at the clock, which are not free
_GREETING_SECONDS = 15
_STALL_SECONDS = 3
_BLIND_STALL_SECONDS = 20
# Venues limit attempts (300 in five minutes), so only a connection that lasted resets the backoff.
_LASTED_SECONDS = 1
# An InputError here means that the proxy's address is unusable.
_FAILURES = (*NETWORK_ERRORS, WebSocketException, InputError)


class _Connect(connect):
    def process_redirect(self, exc: Exception) -> Exception:
        """Follow no redirect: the key goes to the configured host only."""
        return exc


async def stay_connected(feed: Feed) -> None:
    await feed.followed.wait()
    backoff = Backoff(0.2, 30)
    while True:
        started, ticks = time.monotonic(), feed.status.ticks
        ending = await connect_once(feed)
        feed.status.connected = False
        feed.interrupt()
        feed.wake_followers()
        if feed.status.ticks > ticks and time.monotonic() - started > _LASTED_SECONDS:
            backoff.reset()
        if ending.routine:
            log.info("%s", ending)
        else:
            feed.status.problems.report("stream", str(ending))
        await asyncio.sleep(ending.wait + backoff.next())
        feed.status.reconnects += 1


async def connect_once(feed: Feed) -> Reconnect:
    """Connect, and pass frames to the feed until the connection ends. Returns why it ended."""
    where = f"{feed.name}'s stream at {redact(feed.url.partition('?')[0])}"
    started = time.monotonic()
    try:
        async with _Connect(
            feed.url,
            compression=None,
            max_size=MAX_FRAME_BYTES,
            max_queue=_QUEUED_FRAMES,
            # Our pings keep routers from forgetting the connection. A pong that queues behind a
            # flood of ticks must not end it, so `_watch` judges whether it is alive.
            ping_interval=30,
            ping_timeout=None,
            close_timeout=0.5,
            proxy=proxy_for(feed.url),
        ) as socket:
            async with asyncio.timeout(_GREETING_SECONDS):
                await feed.greet(socket)
            feed.status.connected = True
            feed.status.problems.resolve("stream")
            log.info("Connected to %s.", where)
            await together([_consume(feed, socket), _watch(feed)])
    except Reconnect as reconnect:
        return reconnect
    except InvalidStatus as error:
        ending = feed.refusal(error.response.status_code)
        asked = [retry_after(value) or 0 for value in error.response.headers.get_all("Retry-After")]
        ending.wait = min(max([ending.wait, *asked]), LONGEST_PAUSE)
        return ending
    except ConnectionClosed as error:
        if isinstance(error, ConnectionClosedOK) and feed.clock.stream_at > started:
            return Reconnect(
                f"{where} closed normally, as venues do now and then. Reconnecting.", routine=True
            )
        return Reconnect(f"Lost {where} ({error}). Reconnecting; REST fills the gap.")
    except _FAILURES as error:
        cause = str(error).rstrip(".") or type(error).__name__
        return Reconnect(f"Cannot reach {where}: {cause}. Trying again; REST fills the gap.")
    raise AssertionError("a connection ends only with an exception")


async def _consume(feed: Feed, socket: ClientConnection) -> None:
    receive, on_frame, now = socket.recv, feed.on_frame, time.monotonic
    while True:
        turn_ends = now() + _TURN_SECONDS
        while now() < turn_ends:
            for _ in _FRAMES_A_LOOK:
                on_frame(await receive(decode=False))
        # During a burst `receive` never has to wait, so other tasks would get no turn.
        await asyncio.sleep(0)


async def _watch(feed: Feed) -> None:
    """End a connection that has stalled.

    A market may just be quiet, so silence counts only if REST shows trades that we missed, or if
    it is long and REST is failing too.
    """
    clock, opened_at = feed.clock, time.monotonic()
    opened_minute = max(clock.newest_ms // MINUTE_MS, feed.newest_rest_bar)
    while True:
        await asyncio.sleep(0.5)
        silence = time.monotonic() - max(clock.stream_at, opened_at)
        missed = feed.newest_rest_bar > max(clock.stream_ms // MINUTE_MS, opened_minute) + 1
        blind = feed.status.problems.keys() & {"rest", "clock"}
        if (missed and silence > _STALL_SECONDS) or (blind and silence > _BLIND_STALL_SECONDS):
            raise Reconnect(f"{feed.name}'s stream is open but silent. Reconnecting.")
