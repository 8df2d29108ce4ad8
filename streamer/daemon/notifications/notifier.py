"""Sends each service what it has not yet been told.

There is no queue. Each service's task compares the daemon's status with what that service was
last told, and sends the difference. So missed days come as one, and a service that is down holds
up neither a close nor another service.
"""

import asyncio
import logging
import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

import msgspec

from streamer.daemon.notifications.memory import Memory
from streamer.daemon.notifications.services import Notification, Service
from streamer.daemon.notifications.texts import about_problems, about_weights
from streamer.daemon.notifications.watch import Watch
from streamer.daemon.status import FAILED_PORTFOLIO, DaemonStatus
from streamer.storage.journal import Journal
from streamer.support.backoff import Backoff
from streamer.support.errors import LamvError
from streamer.support.secrets import redact
from streamer.wire.messages import WeightsMessage

log = logging.getLogger(__name__)

MEMORY_FILE = "notifications.json"
LOOK_SECONDS = 0.2
SLOW_SECONDS = 5
FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS = 1, 300
# How long an exit waits for the last notifications: after a signal, and after a failure.
STOP_SECONDS, FAILURE_SECONDS = 2, 10


class Notifier:
    """Works for as long as its `async with` block. An error that ends the block is sent too."""

    def __init__(
        self,
        services: Sequence[Service],
        folder: Path,
        names: Collection[str],
        daemon: DaemonStatus,
    ) -> None:
        self._daemon = daemon
        self._memory = Memory(folder / MEMORY_FILE, services, names, daemon.problems)
        self._watches: dict[str, Watch] = {}
        self._senders = [
            _Sender(service, self._memory, self._watches, daemon) for service in services
        ]

    async def __aenter__(self) -> Self:
        self._watching = asyncio.create_task(self._watch())
        self._sending = [asyncio.create_task(sender.run()) for sender in self._senders]
        return self

    async def __aexit__(self, _: object, error: BaseException | None, __: object) -> None:
        has_failed = isinstance(error, Exception)
        if has_failed:
            cause = error if isinstance(error, LamvError) else f"It met an error: {error!r:.200}."
            for status in self._daemon.portfolios:
                status.state = "failed"
                # This is not `report`, which would log what the command is about to print.
                text = redact(f"The daemon has stopped. {cause}")
                status.problems.setdefault(FAILED_PORTFOLIO, text)
        self._look()
        for sender in self._senders:
            sender.finish()
        try:
            await asyncio.wait(
                self._sending, timeout=FAILURE_SECONDS if has_failed else STOP_SECONDS
            )
        finally:
            for task in (self._watching, *self._sending):
                task.cancel()

    async def begin(self, name: str, journal: Journal) -> None:
        """Call this before the portfolio decides a day.

        A new service is not sent the days that the journal already has. Its starting point is
        saved now, so that a crash cannot make it miss the next day.
        """
        known = [told[name] for told in self._memory.told.values()]
        if newcomers := [told for told in known if not told.has_begun]:
            payloads = journal.newest_messages(1)
            newest = msgspec.json.decode(payloads[0], type=WeightsMessage) if payloads else None
            for told in newcomers:
                told.has_begun = True
                if newest:
                    told.day, told.weights = newest.day, newest.weights
            await self._memory.save()

    async def _watch(self) -> None:
        while True:
            self._look()
            await asyncio.sleep(LOOK_SECONDS)

    def _look(self) -> None:
        for status in self._daemon.portfolios:
            if status.name not in self._watches:
                self._watches[status.name] = Watch(self._daemon, status)
            self._watches[status.name].look(time.monotonic())


class _NotSentError(Exception):
    """A service did not take a notification. The status already says so."""


class _Sender:
    """Keeps one service up to date."""

    def __init__(
        self, service: Service, memory: Memory, watches: dict[str, Watch], daemon: DaemonStatus
    ) -> None:
        self._service, self._memory, self._watches = service, memory, watches
        self._told, self._problems = memory.told[service], daemon.problems
        self._topic = f"notifying {service.name}"
        self._finishing = asyncio.Event()

    def finish(self) -> None:
        """Make `run` try once more, and then return."""
        self._finishing.set()

    async def run(self) -> None:
        backoff = Backoff(FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS)
        while True:
            is_last, pause = self._finishing.is_set(), LOOK_SECONDS
            try:
                await self._send_news()
                backoff.reset()
            except _NotSentError:
                pause = backoff.next()
            except Exception:
                log.exception("A notification could not be written.")
                self._report("lamv met an error, which the log has in full")
                pause = backoff.next()
            if is_last:
                return
            with suppress(TimeoutError):
                await asyncio.wait_for(self._finishing.wait(), pause)

    async def _send_news(self) -> None:
        # Problems go first, as an exit may leave time for only one notification.
        await self._send_new_problems()
        await self._send_ended_problems()
        for name, watch in list(self._watches.items()):
            told = self._told[name]
            if told.has_begun and (messages := watch.days_after(told.day)):
                await self._send(about_weights(name, messages, told.weights))
                told.day, told.weights = messages[-1].day, messages[-1].weights
                await self._memory.save()

    async def _send_new_problems(self) -> None:
        new = [
            (name, key, text)
            for name, watch in self._watches.items()
            for key, text in watch.lasting_problems().items()
            if key not in self._told[name].problems and key != f"daemon/{self._topic}"
        ]
        if new:
            await self._send(about_problems([(name, text) for name, _, text in new], over=False))
            for name, key, text in new:
                self._told[name].problems[key] = text
            await self._memory.save()

    async def _send_ended_problems(self) -> None:
        ended = [
            (name, key, text)
            for name, watch in self._watches.items()
            for key, text in self._told[name].problems.items()
            if watch.is_over(key)
        ]
        if ended:
            await self._send(about_problems([(name, text) for name, _, text in ended], over=True))
            for name, key, _ in ended:
                del self._told[name].problems[key]
            await self._memory.save()

    async def _send(self, notification: Notification) -> None:
        attempt = self._service.send(notification)
        await asyncio.wait([attempt], timeout=SLOW_SECONDS)
        if not attempt.done() and self._topic not in self._problems:
            self._report(f"it has not answered in {SLOW_SECONDS} seconds")
        # A second attempt beside a slow one could deliver the notification twice.
        if cause := await attempt:
            self._report(cause)
            raise _NotSentError
        self._problems.resolve(self._topic, f"Notifications reach {self._service.name} again.")

    def _report(self, cause: str) -> None:
        text = f"Notifications do not reach {self._service.name}: {cause}. lamv keeps trying."
        self._problems.report(self._topic, text)
