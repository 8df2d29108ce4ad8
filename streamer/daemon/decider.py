"""Keeps a portfolio's window, and turns each closed day into a message in the outbox."""

import asyncio
import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import msgspec

from estimators.intraday import DayStatistics
from strategy.decision import Decision
from strategy.settings import STRATEGIES
from strategy.window import LEAD_DAYS, Window
from streamer.core.calendars import calendar_for
from streamer.core.engine import ClosedDay
from streamer.daemon.status import HISTORY_DAYS, PortfolioStatus
from streamer.settings.portfolio import PortfolioSettings
from streamer.storage.journal import Journal
from streamer.wire.compose import Holdings, weights_message
from streamer.wire.messages import WeightsMessage

log = logging.getLogger(__name__)

_decode = msgspec.json.Decoder(WeightsMessage).decode
# Two threads that import the same libraries at once can each see the other's half-made modules.
_preparing = threading.Lock()


class Decider:
    """The end of day runs on a thread of its own; its kernels release the GIL."""

    def __init__(
        self,
        settings: PortfolioSettings,
        journal: Journal,
        status: PortfolioStatus,
        on_decision: Callable[[], None],
    ) -> None:
        self._settings, self._journal, self._status = settings, journal, status
        self._on_decision = on_decision
        self._days: deque[DayStatistics] = deque(maxlen=settings.window + LEAD_DAYS)
        self._executor = ThreadPoolExecutor(1, f"close-{status.name}")
        status.weights.extend(map(_decode, journal.newest_messages(HISTORY_DAYS)))
        status.outbox_depth = journal.undelivered()

    @property
    def last(self) -> WeightsMessage | None:
        return self._status.weights[-1] if self._status.weights else None

    def first_day(self) -> date | None:
        """The first day that was ever decided."""
        payload = self._journal.oldest_message()
        return _decode(payload).day if payload else None

    def prepare(self) -> None:
        """Begin to load the model, so that the first close does not wait for it."""
        self._executor.submit(self._prepare)

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)

    def remember(self, day: ClosedDay) -> None:
        self._days.append(day.statistics)

    async def decide(self, day: ClosedDay) -> None:
        self.remember(day)
        status, started = self._status, time.monotonic()
        message = await asyncio.wrap_future(self._executor.submit(self._message, day))
        status.fit_seconds = time.monotonic() - started
        payload = msgspec.json.encode(message)
        await asyncio.to_thread(self._journal.add_decision, day.session.close_ms, payload)
        status.weights.append(message)
        status.warnings.update(warning.code for warning in message.warnings)
        status.outbox_depth += 1
        self._on_decision()
        held = ", ".join(f"{s} {weight:.1%}" for s, weight in message.weights.items() if weight)
        log.info("%s decided %s: %s.", status.name, message.day, held or "all cash")
        for warning in message.warnings:
            log.warning("%s, %s: %s", status.name, message.day, warning.text)

    def _prepare(self) -> None:
        with _preparing:
            from strategy.end_of_day import prepare  # slow to import

            prepare(self._settings, len(self._settings.symbols))

    def _message(self, day: ClosedDay) -> WeightsMessage:
        decision = self._decision(days_ago=0)
        previous: Holdings = self.last.strategies if self.last else {}
        if not self.last and len(decision.weights) < len(STRATEGIES):
            # A first day that holds takes the weights that the lead days would have given.
            for days_ago in range(LEAD_DAYS, 0, -1):
                previous = {**previous, **self._decision(days_ago).weights}
        settings = self._settings
        return weights_message(
            self._status.name,
            calendar_for(settings.market),
            settings.symbols,
            settings,
            day,
            decision,
            previous,
        )

    def _decision(self, days_ago: int) -> Decision:
        from strategy.end_of_day import decide

        days, settings = list(self._days)[: len(self._days) - days_ago], self._settings
        return decide(Window.ending(days, settings.symbols, settings.window), settings)
