"""Checks the addresses in the settings. Subscribers use it, so it must not import `strategy`."""

import os
import re
from typing import NamedTuple
from urllib.parse import parse_qsl, unquote, urlencode, urlsplit

from streamer.support import secrets
from streamer.support.errors import InputError
from streamer.support.urls import check_url
from streamer.wire.keys import EMBEDDED, EMBEDDED_PORT

Node = tuple[str, int]

_NAME = "The Redis URL"
_SEVERAL = re.compile(r"(?i)(rediss?)\+(cluster|sentinel)://([^/?#]*@)?([^/?#]*)(.*)")
_PORTS = {"redis": 6379, "cluster": 6379, "sentinel": 26379}


class RedisUrl(NamedTuple):
    """A parsed URL. Beside redis-py's own forms, it may list a Cluster's nodes, or Sentinels."""

    plain: str  # the first node's URL, whose login, database and options hold for all
    nodes: tuple[Node, ...]  # none for a Unix socket
    is_cluster: bool = False  # a plain URL may turn out to be one as well
    service: str = ""  # what the Sentinels call the primary
    sentinel_login: dict[str, str | None] = {}  # noqa: RUF012

    @classmethod
    def parse(cls, url: str) -> "RedisUrl":
        secrets.remember_url(url)
        if not (match := _SEVERAL.fullmatch(url)):
            if "," in url.partition("?")[0].rpartition("@")[2] and not url.startswith("unix"):
                raise InputError(
                    f"{_NAME} lists several hosts: start it with redis+cluster:// or "
                    "redis+sentinel://."
                )
            check_url(_NAME, url, ("redis", "rediss", "unix"))
            return cls(url, () if urlsplit(url).scheme == "unix" else (_node(url, "redis"),))
        scheme, kind, login, hosts, rest = match.groups("")
        kind = kind.lower()
        starts = [f"{scheme.lower()}://{login}{host}" for host in hosts.split(",")]
        for start in starts:
            check_url(_NAME, start + rest, ("redis", "rediss"))
        nodes = tuple(_node(start, kind) for start in starts)
        if kind == "cluster":
            return cls(starts[0] + rest, nodes, is_cluster=True)
        path, _, query = rest.partition("?")
        service, _, database = path.strip("/").partition("/")
        if not service:
            raise InputError(
                f"{_NAME} must end in the name under which Sentinel knows the primary, as in "
                "redis+sentinel://HOST:PORT,HOST:PORT/mymaster."
            )
        options = dict(parse_qsl(query))
        own = {name: options.pop(f"sentinel-{name}", None) for name in ("username", "password")}
        plain = f"{starts[0]}/{database}?{urlencode(options)}"
        return cls(plain, nodes, service=unquote(service), sentinel_login=own)


def _node(url: str, kind: str) -> Node:
    parts = urlsplit(url)
    return unquote(parts.hostname or ""), parts.port or _PORTS[kind]


def redis_address(url: str, embedded_port: int = EMBEDDED_PORT) -> str:
    """A checked URL to connect to, also for "embedded". Its password is hidden from now on."""
    if url == EMBEDDED:
        return f"redis://127.0.0.1:{embedded_port}"
    RedisUrl.parse(url)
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
