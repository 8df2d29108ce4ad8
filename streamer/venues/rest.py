"""HTTP to a venue: within its limits, of bounded size, and with failures in plain words."""

import asyncio
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

import aiohttp
import msgspec
from yarl import URL

from streamer.support.errors import InputError, LamvError
from streamer.support.secrets import redact
from streamer.support.urls import is_loopback
from streamer.venues.rate_limit import RateLimit

MAX_REPLY_BYTES = 64 << 20  # the largest real page, 50,000 bars, has about 6 MB
UNREADABLE_JSON = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)
_PARALLEL_REQUESTS = 8
_TIMEOUT = aiohttp.ClientTimeout(total=300, sock_connect=10, sock_read=20)

_Decoded = TypeVar("_Decoded")


class VenueError(LamvError):
    """A request failed, and may succeed later."""


class RateLimitedError(VenueError):
    """The client now waits as long as the venue asked."""


class RefusalError(VenueError, InputError):
    """The venue will not serve us until the user changes something."""


def quoted(text: str) -> str:
    """A venue's own words, short and without secrets."""
    return repr(redact(" ".join(text[:10_000].split()))[:200])


def retry_after(value: str | None) -> float | None:
    """The seconds in a Retry-After header."""
    try:
        seconds = float(value or "")
    except ValueError:
        return None
    return seconds if math.isfinite(seconds) and seconds >= 0 else None


@dataclass(frozen=True)
class Reply:
    source: str
    status: int
    headers: Mapping[str, str]
    body: bytes

    @property
    def text(self) -> str:
        return self.body.decode(errors="replace")

    def decode(self, decoder: msgspec.json.Decoder[_Decoded]) -> _Decoded:
        try:
            return decoder.decode(self.require_success().body)
        except UNREADABLE_JSON as error:
            raise VenueError(f"{self.source} sent an unreadable reply ({error}).") from None

    def require_success(self) -> "Reply":
        if self.status != 200:
            raise VenueError(f"{self.source} answered with HTTP {self.status}.")
        return self


class RestClient:
    """With `headers`, which may hold a key, it follows no redirect."""

    def __init__(
        self, name: str, base_url: str, limit: RateLimit, headers: Mapping[str, str] | None = None
    ) -> None:
        self.base_url = base_url.rstrip("/")
        self.source = f"{name} at {redact(self.base_url)}"
        self.limit = limit
        self._follow_redirects = not headers
        self._slots = asyncio.Semaphore(_PARALLEL_REQUESTS)
        self._session = aiohttp.ClientSession(
            headers=headers, timeout=_TIMEOUT, trust_env=not is_loopback(base_url)
        )

    async def close(self) -> None:
        await self._session.close()

    async def get(self, url: str, weight: float = 1) -> Reply:
        """Any reply but "slow down". The URL is sent as it is, so quote what goes into it."""
        async with self._slots:
            await self.limit.acquire(weight)
            try:
                reply = await self._request(url)
            except (aiohttp.ClientError, OSError, ValueError) as error:
                cause = redact(str(error)) or type(error).__name__
                raise VenueError(f"Cannot reach {self.source}: {cause}.") from None
        if reply.status in (418, 429):
            wait = retry_after(reply.headers.get("Retry-After"))
            self.limit.refused(wait)
            what = "has banned this address" if reply.status == 418 else "limits our rate"
            how_long = "" if wait is None else f" {wait:g} s"
            raise RateLimitedError(
                f"{self.source} {what} (HTTP {reply.status}): waiting{how_long}."
            )
        self.limit.accepted()
        return reply

    async def _request(self, url: str) -> Reply:
        request = self._session.get(URL(url, encoded=True), allow_redirects=self._follow_redirects)
        async with request as response:
            body = bytearray()
            async for chunk in response.content.iter_any():
                body += chunk
                if len(body) > MAX_REPLY_BYTES:
                    raise VenueError(f"{self.source} sent over {MAX_REPLY_BYTES >> 20} MB.")
            return Reply(self.source, response.status, response.headers, bytes(body))
