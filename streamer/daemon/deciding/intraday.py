"""Pushes the open day's sealed minutes through the engine, and sends a message for each."""

import asyncio
from functools import partial
from typing import NamedTuple

from estimators.arrays import Floats
from estimators.intraday import DayStatistics
from streamer.core.calendars import MINUTE_MS
from streamer.core.engine import ClosedDay, Engine
from streamer.daemon.deciding.provisional import Provisional
from streamer.daemon.publishing.delivery import Delivery
from streamer.daemon.status import PortfolioStatus
from streamer.venues.open_days import OpenDay
from streamer.wire.compose import WIDE, encoded, intraday_message
from streamer.wire.messages import IntradayMessage

# A step is short enough not to delay the feeds, and small enough to keep in memory.
_MINUTES_A_STEP, _MATRIX_CELLS_A_STEP = 16, 100_000


class _Minute(NamedTuple):
    end: int
    so_far: DayStatistics
    message: IntradayMessage
    payload: bytes
    as_if_closed: ClosedDay | None


class Intraday:
    def __init__(
        self, engine: Engine, delivery: Delivery, provisional: Provisional, status: PortfolioStatus
    ) -> None:
        self._engine, self._delivery = engine, delivery
        self._provisional, self._status = provisional, status
        self._assets = len(engine.settings.symbols)

    async def step(self, day: OpenDay) -> bool:
        """Push the next few sealed minutes. Returns False if there were none."""
        session, reached = day.session, self._engine.next_minute
        minutes = min(_MINUTES_A_STEP, max(_MATRIX_CELLS_A_STEP // self._assets**2, 1))
        until = min(day.sealed_until, reached + minutes)
        if until <= reached:
            return False
        # If late data changed a minute that the engine already has, the engine starts the day
        # again.
        amended = day.builder.grid(session.start, reached) if day.changed_from < reached else None
        self._status.late_amended += amended is not None
        day.changed_from = session.end
        work = partial(self._advance, day, amended, day.builder.grid(reached, until))
        for minute in await asyncio.to_thread(work) if self._assets > WIDE else work():
            self._status.trace_volatility(session, minute.so_far)
            self._status.intraday = minute.message
            self._status.sealed_until_ms = minute.end * MINUTE_MS
            self._delivery.offer_intraday(minute.end * MINUTE_MS, minute.payload)
            if minute.as_if_closed:
                self._provisional.offer(minute.as_if_closed, minute.end)
        await asyncio.sleep(0)
        return True

    def _advance(self, day: OpenDay, amended: Floats | None, new: Floats) -> list[_Minute]:
        engine, session, minutes = self._engine, day.session, []
        if amended is not None:
            engine.open(session, day.symbols)
            engine.push(amended)
        for row in range(new.shape[1]):
            engine.push(new[:, row : row + 1])
            so_far = engine.so_far()
            message = intraday_message(
                self._status.name, session, engine.settings.symbols, so_far, engine.last_prices
            )
            closed = engine.provisional() if self._provisional.is_due(so_far.minutes) else None
            minutes.append(_Minute(engine.next_minute, so_far, message, encoded(message), closed))
        return minutes
