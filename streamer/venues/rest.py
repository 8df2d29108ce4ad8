"""Makes HTTP requests to a venue within its limits, and words their failures plainly."""

import asyncio
import math
import re
import time
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from email.utils import mktime_tz, parsedate_tz
from typing import TypeVar

import aiohttp
import aiohttp_socks
import msgspec
import python_socks
from aiohttp_socks import ProxyConnector
from yarl import URL

from streamer.support.errors import InputError, LamvError
from streamer.support.secrets import redact
from streamer.support.urls import proxy_for
from streamer.venues.rate_limit import RateLimit

MAX_REPLY_BYTES = 64 << 20  # the largest real page, 50,000 bars, has about 6 MB
UNREADABLE_JSON = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)
NETWORK_ERRORS = (
    OSError,
    EOFError,
    aiohttp_socks.ProxyError,
    aiohttp_socks.ProxyConnectionError,
    aiohttp_socks.ProxyTimeoutError,
    python_socks.ProxyError,
)
_FAILURES = (*NETWORK_ERRORS, aiohttp.ClientError, ValueError)
_MARKUP = re.compile(r"(?is)<(script|style)\b.*?</\1>|<[^<>]*>")
PARALLEL_REQUESTS = 8
_TIMEOUT = aiohttp.ClientTimeout(total=300, sock_connect=10, sock_read=20)

_Decoded = TypeVar("_Decoded")


class VenueError(LamvError):
    """A request failed, and may succeed later."""


class RateLimitedError(VenueError):
    """The venue said to slow down. The client's next request waits as long as it was asked to."""


class RefusalError(VenueError, InputError):
    """The venue will not serve us until the user changes something."""


def quoted(text: str) -> str:
    """A venue's own words, short and without secrets."""
    return repr(redact(" ".join(text[:10_000].split()))[:200])


def retry_after(value: str | None, sent: str | None = None) -> float | None:
    """The seconds in a Retry-After header. A date there counts from the Date header, `sent`."""
    try:
        seconds = float(value or "")
    except ValueError:
        if (until := _epoch_seconds(value)) is None:
            return None
        seconds = until - (_epoch_seconds(sent) or time.time())
    return seconds if math.isfinite(seconds) and seconds >= 0 else None


def _epoch_seconds(http_date: str | None) -> float | None:
    try:
        fields = parsedate_tz(http_date or "")
        return mktime_tz(fields) if fields else None
    except (ValueError, OverflowError):
        return None


@dataclass(frozen=True)
class Reply:
    source: str
    status: int
    headers: Mapping[str, str]
    body: bytes

    @property
    def text(self) -> str:
        return self.body.decode(errors="replace")

    @property
    def words(self) -> str:
        """The start of the text, without the markup if it is a web page, as a firewall's is."""
        start = self.body[:50_000].decode(errors="replace").strip()
        return _MARKUP.sub(" ", start).strip() if start.startswith("<") else start

    @property
    def saying(self) -> str:
        """A sentence that quotes the venue, to end a message with. Empty if it said nothing."""
        return f" It says {quoted(self.words)}." if self.words not in ("", "{}") else ""

    def decode(self, decoder: msgspec.json.Decoder[_Decoded]) -> _Decoded:
        try:
            return decoder.decode(self.require_success().body)
        except UNREADABLE_JSON as error:
            raise VenueError(f"{self.source} sent an unreadable reply ({error}).") from None

    def require_success(self) -> "Reply":
        if self.status != 200:
            raise VenueError(f"{self.source} answered with HTTP {self.status}.{self.saying}")
        return self


# If this is set, it is called with the method, URL, body and reply of each request in the task.
on_reply: ContextVar[Callable[[str, str, bytes | None, Reply], None] | None] = ContextVar(
    "on_reply", default=None
)


class RestClient:
    """Asks one venue. Given `headers`, which may hold a key, it follows no redirect."""

    def __init__(
        self, name: str, base_url: str, limit: RateLimit, headers: Mapping[str, str] | None = None
    ) -> None:
        self.base_url = base_url.rstrip("/")
        self.source = f"{name} at {redact(self.base_url)}"
        self.limit = limit
        self._follow_redirects = not headers
        self._slots = asyncio.Semaphore(PARALLEL_REQUESTS)
        self._proxy, connector = proxy_for(base_url), None
        self._route = f" through the proxy {redact(self._proxy)}" if self._proxy else ""
        if self._proxy and self._proxy.startswith("socks"):
            connector = _socks_connector(self._proxy)
            self._proxy = None
        # aiohttp's trust_env stays off, since it would send the logins in ~/.netrc to the venue.
        self._session = aiohttp.ClientSession(
            headers=headers, timeout=_TIMEOUT, connector=connector
        )

    async def close(self) -> None:
        await self._session.close()

    async def get(self, url: str, weight: float = 1) -> Reply:
        return await self.send("GET", url, weight)

    async def send(
        self,
        method: str,
        url: str,
        weight: float = 1,
        headers: Mapping[str, str] | None = None,
        body: bytes | None = None,
    ) -> Reply:
        """Returns the reply, whatever its status, except that 418 and 429 raise RateLimitedError.

        The URL is sent as it is, so the caller must quote what goes into it.
        """
        async with self._slots:
            try:
                await self.limit.acquire(weight)
                reply = await self._request(method, url, headers, body)
            except _FAILURES as error:
                cause = redact(str(error)) or type(error).__name__
                raise VenueError(f"Cannot reach {self.source}{self._route}: {cause}.") from None
        if overhear := on_reply.get():
            overhear(method, url, body, reply)
        wait = retry_after(reply.headers.get("Retry-After"), reply.headers.get("Date"))
        if reply.status in (418, 429):
            self.limit.refused(wait)
            what = "has banned this address" if reply.status == 418 else "limits our rate"
            how_long = f" {wait:.0f} s" if wait and wait >= 1 else ""
            raise RateLimitedError(
                f"{self.source} {what} (HTTP {reply.status}): waiting{how_long}.{reply.saying}"
            )
        if reply.status < 400:
            self.limit.accepted()
        elif wait:
            self.limit.pause(wait)
        return reply

    async def _request(
        self, method: str, url: str, headers: Mapping[str, str] | None, sent: bytes | None
    ) -> Reply:
        request = self._session.request(
            method,
            URL(url, encoded=True),
            headers=headers,
            data=sent,
            allow_redirects=self._follow_redirects,
            proxy=self._proxy,
        )
        async with request as response:
            body = bytearray()
            async for chunk in response.content.iter_any():
                body += chunk
                if len(body) > MAX_REPLY_BYTES:
                    raise VenueError(f"{self.source} sent over {MAX_REPLY_BYTES >> 20} MB.")
            return Reply(self.source, response.status, response.headers, bytes(body))


def _socks_connector(proxy: str) -> ProxyConnector:
    """With socks5h and socks4a, it is the proxy that looks up the venue's name."""
    scheme, _, address = proxy.partition("://")
    version = scheme.rstrip("ah")
    return ProxyConnector.from_url(f"{version}://{address}", rdns=version != scheme)
