"""Checks of the addresses that users give."""

import ipaddress
from urllib.parse import urlsplit

from streamer.support import secrets
from streamer.support.errors import InputError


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


def is_loopback(url: str) -> bool:
    """Such an address bypasses any proxy that the environment names."""
    host = urlsplit(url).hostname or ""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
