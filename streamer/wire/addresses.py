"""Checks the addresses in the settings. Subscribers use it, so it must not import `strategy`."""

import os

from streamer.support import secrets
from streamer.support.errors import InputError
from streamer.support.urls import check_url
from streamer.wire.keys import EMBEDDED, EMBEDDED_PORT


def redis_address(url: str, embedded_port: int = EMBEDDED_PORT) -> str:
    """A checked URL to connect to, also for "embedded". Its password is hidden from now on."""
    if url == EMBEDDED:
        return f"redis://127.0.0.1:{embedded_port}"
    check_url("The Redis URL", url, ("redis", "rediss", "unix"))
    return url


def subscriber_address(url: str | None) -> str:
    """`url`, or else $LAMV_REDIS_URL, or else the embedded server's."""
    return redis_address(
        (url or os.environ.get(secrets.REDIS_URL_VARIABLE, "")).strip() or EMBEDDED
    )


def listen_address(listen: str) -> tuple[str, int]:
    """The host and port of `[http] listen`."""
    host, _, port = listen.rpartition(":")
    if not host or not port.isdecimal() or not 0 < int(port) < 65_536:
        raise InputError(
            f'http.listen must be HOST:PORT, such as "127.0.0.1:8690", or "" for no page, '
            f"not {listen!r}."
        )
    return host.strip("[]"), int(port)
