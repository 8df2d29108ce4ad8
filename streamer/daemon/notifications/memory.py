"""Remembers on disk what each service has been told, so that a restart repeats nothing."""

import asyncio
import logging
import os
from collections.abc import Collection, Sequence
from datetime import date
from pathlib import Path

import msgspec
from msgspec import Struct

from streamer.daemon.notifications.services import Service
from streamer.storage.files import StorageError, write_atomically
from streamer.support.problems import Problems

log = logging.getLogger(__name__)

_TOPIC = "notification memory"


class Told(Struct):
    """What one service knows of one portfolio."""

    has_begun: bool = False  # whether `day` has been set from the journal
    day: date | None = None  # no day up to this one is sent any more
    weights: dict[str, float] | None = None  # the weights of that day
    problems: dict[str, str] = {}  # the text of each problem that was sent and is not yet over


class _File(Struct):
    salt: bytes
    services: dict[str, dict[str, Told]]  # by the URL's fingerprint, and then by portfolio


class Memory:
    """Forgets the services and the portfolios that the daemon no longer has."""

    def __init__(
        self, path: Path, services: Sequence[Service], names: Collection[str], problems: Problems
    ) -> None:
        self._path, self._problems, self._turn = path, problems, asyncio.Lock()
        stored = _read(path)
        self._file = _File(stored.salt, {})
        self.told: dict[Service, dict[str, Told]] = {}
        for service in services:
            fingerprint = service.fingerprint(stored.salt)
            known = stored.services.get(fingerprint, {})
            kept = {name: known.get(name, Told()) for name in names}
            self.told[service] = self._file.services[fingerprint] = kept

    async def save(self) -> None:
        """A failure is a problem in the status, but notifications go on."""
        async with self._turn:
            try:
                content = msgspec.json.encode(self._file)
                await asyncio.to_thread(write_atomically, self._path, content)
            except StorageError as error:
                self._problems.report(_TOPIC, f"A restart may repeat notifications. {error}")
            else:
                self._problems.resolve(_TOPIC)


def _read(path: Path) -> _File:
    try:
        return msgspec.json.decode(path.read_bytes(), type=_File)
    except FileNotFoundError:
        pass
    except (OSError, ValueError):
        log.warning("%s cannot be read. Notifications begin again with the next close.", path)
    return _File(os.urandom(16), {})
