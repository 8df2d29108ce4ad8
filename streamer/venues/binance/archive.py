"""Binance's public archive of minute klines. A file is used only if its checksum is right."""

import asyncio
import hashlib
import io
import logging
import time
import zipfile
import zlib
from calendar import monthrange
from collections.abc import Sequence
from urllib.parse import quote

import numpy as np
import pyarrow as pa
import pyarrow.csv

from streamer.core.bars import Bars
from streamer.core.calendars import Session
from streamer.support.backoff import Backoff
from streamer.support.problems import Problems
from streamer.support.tasks import together
from streamer.venues.rate_limit import RateLimit
from streamer.venues.rest import RateLimitedError, RestClient, VenueError

log = logging.getLogger(__name__)

MAX_UNPACKED_BYTES = 128 << 20  # a real month has about 8 MB
_ATTEMPTS = 3
_REST_SECONDS = 300  # how long an unreachable archive is left alone
_PATIENCE_SECONDS = 10  # if the archive asks for a longer wait than this, REST is used instead
_VALUE_COLUMNS = ("f1", "f2", "f3", "f4", "f5", "f7")
_FIRST_MICROSECOND_STAMP = 10**14
_UNREADABLE = (
    zipfile.BadZipFile,
    zlib.error,
    pa.ArrowException,
    EOFError,
    RuntimeError,
    ValueError,
)


class _BadFileError(VenueError):
    """The archive answered, but with a file that cannot be used."""


def fills_a_month(sessions: Sequence[Session]) -> bool:
    """Whether these days are a whole month, and so can come from the monthly file."""
    return len(sessions) == monthrange(sessions[0].day.year, sessions[0].day.month)[1]


class Archive:
    def __init__(self, base_url: str) -> None:
        self._rest = RestClient("Binance's archive", base_url, RateLimit(0, _PATIENCE_SECONDS))
        self._unreachable_until = 0.0
        # Keeps many failing requests from each logging the same warning.
        self._problems = Problems()

    async def close(self) -> None:
        await self._rest.close()

    async def days(self, symbol: str, sessions: Sequence[Session]) -> dict[Session, Bars]:
        """The bars of those days that the archive has. All the sessions must be in one month."""
        first = sessions[0].day
        found: dict[Session, Bars] = {}
        if fills_a_month(sessions):
            month = await self._file("monthly", symbol, f"{first:%Y-%m}")
            found = {session: month.between(session.start, session.end) for session in sessions}
        lacking = [session for session in sessions if not found.get(session)]
        files = await together(self._file("daily", symbol, str(day.day)) for day in lacking)
        for session, bars in zip(lacking, files, strict=True):
            found[session] = bars.between(session.start, session.end)
        return {session: bars for session, bars in found.items() if len(bars)}

    async def _file(self, period: str, symbol: str, when: str) -> Bars:
        """The bars in one file. There are none if the file is absent or cannot be trusted."""
        name = f"{symbol}-1m-{when}.zip"
        url = self._rest.base_url + quote(f"/data/spot/{period}/klines/{symbol}/1m/{name}")
        backoff = Backoff(0.2, 2)
        for attempt in range(1, _ATTEMPTS + 1):
            if time.monotonic() < self._unreachable_until:
                break
            try:
                return await self._download(url, name)
            except VenueError as error:
                if isinstance(error, RateLimitedError):
                    self._problems.report("limit", str(error))
                if attempt < _ATTEMPTS:
                    log.debug("%s Fetching it again.", error)
                    await asyncio.sleep(backoff.next())
                elif time.monotonic() >= self._unreachable_until:
                    log.warning("%s Those days come from another file or from REST.", error)
                    if not isinstance(error, _BadFileError):
                        self._unreachable_until = time.monotonic() + _REST_SECONDS
        return Bars.joined([])

    async def _download(self, url: str, name: str) -> Bars:
        file = await self._rest.get(url)
        if file.status == 404:
            return Bars.joined([])
        content = file.require_success().body
        checksum = await self._rest.get(f"{url}.CHECKSUM")
        if checksum.status == 404:
            raise _BadFileError(f"{name} has no checksum in the archive.")
        digest = hashlib.sha256(content).hexdigest()
        if checksum.require_success().text.lower().split()[:1] != [digest]:
            raise _BadFileError(f"{name} does not match its checksum.")
        try:
            return await asyncio.to_thread(_parse, content)
        except _UNREADABLE as error:
            raise _BadFileError(f"{name} is unreadable ({error}).") from None


def _parse(content: bytes) -> Bars:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        (member,) = archive.namelist()
        with archive.open(member) as file:
            text = file.read(MAX_UNPACKED_BYTES + 1)
    if len(text) > MAX_UNPACKED_BYTES:
        raise ValueError(f"it unpacks to over {MAX_UNPACKED_BYTES >> 20} MB")
    if not text[:1].isdigit():
        text = text.partition(b"\n")[2]
    if not text.strip():
        return Bars.joined([])
    types = {"f0": pa.int64(), **dict.fromkeys(_VALUE_COLUMNS, pa.float64())}
    table = pyarrow.csv.read_csv(
        pa.BufferReader(text),
        pyarrow.csv.ReadOptions(autogenerate_column_names=True, use_threads=False),
        convert_options=pyarrow.csv.ConvertOptions(
            column_types=types, include_columns=list(types), null_values=[]
        ),
    )
    stamps = table["f0"].to_numpy()
    rows = np.column_stack([table[name].to_numpy() for name in _VALUE_COLUMNS])
    if not np.isfinite(rows).all():
        raise ValueError("it holds a value that is not a number")
    return Bars.from_rows(np.where(stamps < _FIRST_MICROSECOND_STAMP, stamps, stamps // 1000), rows)
