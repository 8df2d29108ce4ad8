"""Publishes provisional weights, which are what the close would decide if the day ended now."""

import asyncio

from streamer.core.calendars import MINUTE_MS
from streamer.core.engine import ClosedDay
from streamer.daemon.deciding.decider import Decider
from streamer.daemon.publishing.delivery import Delivery
from streamer.daemon.status import PortfolioStatus
from streamer.wire.compose import encoded, provisional_message


class Provisional:
    """Decides the open day every `minutes` of its session, or never if that is 0.

    If several offers arrive while one is worked out, all but the newest are dropped.
    """

    def __init__(
        self, minutes: int, decider: Decider, delivery: Delivery, status: PortfolioStatus
    ) -> None:
        self._minutes, self._decider = minutes, decider
        self._delivery, self._status = delivery, status
        self._waiting: tuple[ClosedDay, int] | None = None
        self._due = asyncio.Event()

    def is_due(self, minutes: int) -> bool:
        """Whether provisional weights are due once a session is this many minutes old."""
        return bool(self._minutes) and minutes % self._minutes == 0

    def offer(self, day: ClosedDay, end: int) -> None:
        self._waiting = day, end
        self._due.set()

    async def run(self) -> None:
        while True:
            await self._due.wait()
            self._due.clear()
            assert self._waiting
            day, end = self._waiting
            if decided := await self._decider.provisional(day):
                self._status.provisional = message = provisional_message(decided, end - 1)
                payload = await asyncio.to_thread(encoded, message)
                self._delivery.offer_provisional(end * MINUTE_MS, payload)
