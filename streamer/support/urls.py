"""Checks of the addresses that users give."""

import ipaddress
from urllib.parse import urlsplit

from streamer.support import secrets
from streamer.support.errors import InputError

# For each scheme, these are the NAMEs of the NAME_PROXY variables that apply. The first that is set
# wins.
_PROXY_NAMES = {
    "http": ("http", "all", "socks"),
    "https": ("https", "all", "socks"),
    "ws": ("ws", "socks", "https", "http", "all"),
    "wss": ("wss", "socks", "https", "all"),
}
_PROXY_PORTS = {
    "http": 80,
    "https": 443,
    **dict.fromkeys(("socks5", "socks5h", "socks4", "socks4a"), 1080),
}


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


def proxy_for(url: str) -> str | None:
    """The proxy that the environment names for this address. Loopback never has one."""
    from urllib.request import getproxies, proxy_bypass  # slow to import, for subscribers

    parts = urlsplit(url)
    if is_loopback(url) or proxy_bypass(parts.netloc.rpartition("@")[2]):
        return None
    proxies = getproxies()
    name = next((name for name in _PROXY_NAMES[parts.scheme] if name in proxies), None)
    if name is None:
        return None
    scheme, _, address = proxies[name].strip().rpartition("://")
    scheme = scheme.lower() or "http"
    if scheme == "socks" or (name, scheme) == ("socks", "http"):  # as desktops write it
        scheme = "socks5h"
    check_url(f"{name.upper()}_PROXY", f"{scheme}://{address}", tuple(_PROXY_PORTS))
    proxy = urlsplit(f"{scheme}://{address}")
    return f"{scheme}://{proxy.netloc.rstrip(':')}" + f":{_PROXY_PORTS[scheme]}" * (not proxy.port)


def is_loopback(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
