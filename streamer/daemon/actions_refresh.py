"""Keeps splits and dividends beside a daemon's bars, for backtests on its store."""

import asyncio
from datetime import timedelta

from streamer.daemon.status import PortfolioStatus
from streamer.storage.store import BarStore
from streamer.support.backoff import Backoff
from streamer.venues.history import VenueHistory
from streamer.venues.rest import RateLimitedError, VenueError

# Events are announced ahead, and sometimes corrected after the day.
_MARGIN = timedelta(days=14)


async def keep_actions_fresh(
    history: VenueHistory, store: BarStore, status: PortfolioStatus, day_closed: asyncio.Event
) -> None:
    """Once for the whole store, then after each close. No weight waits for it."""
    first = store.days()[0]
    backoff = Backoff(1, 3600)
    while True:
        day_closed.clear()
        last, waiting = store.days()[-1], list(status.symbols)
        while waiting:
            try:
                await history.store_actions(store.folder, waiting[-1], first, last + _MARGIN)
            except RateLimitedError:
                continue
            except VenueError as error:
                status.problems.report("actions", f"Splits and dividends are out of date: {error}")
                await asyncio.sleep(backoff.next())
            else:
                waiting.pop()
                backoff.reset()
        status.problems.resolve("actions")
        first = last - _MARGIN
        await day_closed.wait()
