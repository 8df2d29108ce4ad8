"""Records each decided day in the store, queues it in the outbox, and compares it with Redis.

The record is written first, so after any crash a day is restored rather than decided again.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import date

import msgspec
from msgspec.structs import replace

from strategy.book import Book
from streamer.core.actions import present_names
from streamer.core.calendars import Calendar, Session, midnight
from streamer.daemon.status import FOREIGN_MESSAGE, HISTORY_DAYS, PortfolioStatus
from streamer.settings.portfolio import PortfolioSettings
from streamer.storage.journal import Journal
from streamer.storage.records import Record, Records
from streamer.wire.compose import book_of, encoded
from streamer.wire.messages import WeightsMessage
from streamer.wire.publisher import RedisUnavailableError

log = logging.getLogger(__name__)

_decode = msgspec.json.Decoder(WeightsMessage).decode
_REDIS_SECONDS = 2
_NAMED = 5
# How many delivered days a start compares with Redis, besides those that still wait.
_CHECKED_AT_START = 3


class Ledger:
    """A portfolio's decided days.

    `published` fetches the message that Redis has for a close. `on_entry` is called for each new
    day.
    """

    def __init__(
        self,
        calendar: Calendar,
        records: Records,
        journal: Journal,
        status: PortfolioStatus,
        published: Callable[[int], Awaitable[bytes | None]],
        on_entry: Callable[[], None],
    ) -> None:
        self._calendar, self._records, self._journal = calendar, records, journal
        self._status, self._published, self._on_entry = status, published, on_entry
        self.last: WeightsMessage | None = None
        for payload in journal.newest_messages(HISTORY_DAYS):
            self._show(_decode(payload))
        status.outbox_depth = journal.undelivered()
        # Redis has not yet been seen to have our own message for these days.
        newest = journal.newest_messages(status.outbox_depth + _CHECKED_AT_START)
        self._unconfirmed = {self._session(_decode(payload).day): payload for payload in newest}

    def first_day(self) -> date | None:
        """The first day that was ever decided."""
        payload = self._journal.oldest_message()
        return _decode(payload).day if payload else None

    async def restore(self, session: Session) -> bool:
        """Put a day back into the outbox, if it was recorded before a crash or a lost journal."""
        if stored := await asyncio.to_thread(self._records.read, session.day):
            await self._queue(session, stored[1], _decode(stored[1]))
        return stored is not None

    async def previous(
        self, session: Session, settings: PortfolioSettings
    ) -> tuple[Book | None, bool]:
        """The book that this day starts from, and whether a replay would arrive at it too."""
        await self.reconcile()
        yesterday = self._calendar.shift(session, -1)
        if self.last is None:
            if theirs := await self._in_redis(yesterday):
                book = book_of(theirs)
                symbols = book.renamed(present_names(settings.aliases)).weights
                if symbols.keys() == {*settings.symbols}:
                    return book, False
                self._report_foreign(theirs)
            return None, False
        stored = await asyncio.to_thread(self._records.read, yesterday.day)
        return book_of(self.last), bool(stored and stored[0].settings == settings.shaping())

    async def enter(self, session: Session, record: Record, message: WeightsMessage) -> None:
        payload = await asyncio.to_thread(encoded, message)
        await asyncio.to_thread(self._records.write, session.day, record, payload)
        await self._queue(session, payload, message)
        self._status.warnings.update(warning.code for warning in message.warnings)

    async def pass_over(self, session: Session) -> None:
        """Close a day that gets no message."""
        await asyncio.to_thread(self._journal.forget_minutes, session.close_ms)

    async def reconcile(self) -> None:
        """Where the other daemon of a pair published a day first, its message becomes ours.

        A message for other symbols is another portfolio's, and is never taken.
        """
        with suppress(RedisUnavailableError, TimeoutError):
            for session, ours in list(self._unconfirmed.items()):
                theirs = await asyncio.wait_for(self._published(session.close_ms), _REDIS_SECONDS)
                if theirs is None:
                    continue
                await self._compare(session, ours, theirs)
                # An earlier day that the stream lacks can never be added to it.
                self._unconfirmed = {
                    later: sent for later, sent in self._unconfirmed.items() if later > session
                }

    async def _compare(self, session: Session, ours: bytes, theirs: bytes) -> None:
        message = None if theirs == ours else _readable(theirs, session)
        if message and message.weights.keys() != _decode(ours).weights.keys():
            self._report_foreign(message)
            return
        self._status.problems.resolve(FOREIGN_MESSAGE)
        if message:
            await asyncio.to_thread(self._adopt, session, ours, theirs)
            self._show(message)
            log.info("%s goes on from the %s that Redis has.", self._status.name, session.day)

    def _report_foreign(self, message: WeightsMessage) -> None:
        symbols = ", ".join(list(message.weights)[:_NAMED]) + ", …" * (
            len(message.weights) > _NAMED
        )
        self._status.problems.report(
            FOREIGN_MESSAGE,
            f"For {message.day}, Redis has weights of other symbols ({symbols}) under the name "
            f"{self._status.name}, and subscribers get those. If another daemon uses this name, "
            "rename one of the two portfolios.",
        )

    async def _in_redis(self, session: Session) -> WeightsMessage | None:
        with suppress(RedisUnavailableError, TimeoutError):
            payload = await asyncio.wait_for(self._published(session.close_ms), _REDIS_SECONDS)
            return _readable(payload, session) if payload else None
        return None

    def _adopt(self, session: Session, ours: bytes, theirs: bytes) -> None:
        tomorrow = self._calendar.shift(session, 1).day
        if (later := self._records.read(tomorrow)) and later[0].previous is None:
            # That day was decided from our own message, which a replay will no longer see.
            record = replace(later[0], previous=book_of(_decode(ours)))
            self._records.write(tomorrow, record, later[1])
        if stored := self._records.read(session.day):
            self._records.write(session.day, replace(stored[0], adopted=True), theirs)
        self._journal.replace_decision(session.close_ms, theirs)

    async def _queue(self, session: Session, payload: bytes, message: WeightsMessage) -> None:
        await asyncio.to_thread(self._journal.add_decision, session.close_ms, payload)
        self._unconfirmed[session] = payload
        self._show(message)
        self._status.outbox_depth += 1
        self._on_entry()

    def _show(self, message: WeightsMessage) -> None:
        # The covariance is most of a wide portfolio's message, and no page shows it.
        shown, slim = self._status.weights, replace(message, covariance=[])
        if self.last is None or message.day > self.last.day:
            shown.append(slim)
        else:
            for at in [at for at, old in enumerate(shown) if old.day == message.day]:
                shown[at] = slim
        self.last = shown[-1]

    def _session(self, day: date) -> Session:
        return self._calendar.at(midnight(day))


def _readable(payload: bytes, session: Session) -> WeightsMessage | None:
    with suppress(ValueError):
        if (message := _decode(payload)).day == session.day:
            return message
    return None
