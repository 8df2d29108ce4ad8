"""Checks the addresses in the settings. Subscribers use it, so it must not import `strategy`."""

import os
from urllib.parse import urlsplit

from streamer import secrets
from streamer.errors import InputError
from streamer.keys import EMBEDDED, EMBEDDED_PORT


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


def check_url(name: str, url: str, schemes: tuple[str, ...]) -> None:
    secrets.remember_url(url)
    try:
        parts = urlsplit(url)
        reachable = parts.path if parts.scheme == "unix" else parts.hostname and parts.port != 0
        valid = parts.scheme in schemes and bool(reachable)
    except ValueError:
        valid = False
    if not valid:
        starts = " or ".join(f"{scheme}://" for scheme in schemes)
        raise InputError(
            f"{name} is not usable: {secrets.redact(url)!r}. It must start with {starts} and name "
            "a host, with any special character in a password written as %XX."
        )
