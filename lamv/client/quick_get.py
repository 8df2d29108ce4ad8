"""One GET without the redis package, which takes longer to import than all the rest takes to run.

It knows only the plainest case. Anything else, and every failure, is left to that package.
"""

import socket
from contextlib import suppress
from urllib.parse import unquote, urlsplit

_TIMEOUT_SECONDS = 1


def quick_get(url: str, key: str) -> bytes | None:
    """The key's value, or None if it cannot be had this way."""
    parts = urlsplit(url)
    if parts.scheme != "redis" or parts.query:
        return None
    preamble = []
    if parts.username or parts.password:
        user = [unquote(parts.username)] if parts.username else []
        preamble.append(_command("AUTH", *user, unquote(parts.password or "")))
    if database := parts.path.strip("/"):
        preamble.append(_command("SELECT", database))

    address = (parts.hostname, parts.port or 6379)
    with (
        suppress(OSError, ValueError),
        socket.create_connection(address, _TIMEOUT_SECONDS) as server,
        server.makefile("rb") as replies,
    ):
        server.sendall(b"".join([*preamble, _command("GET", key)]))
        if all(replies.readline(64) == b"+OK\r\n" for _ in preamble):
            header = replies.readline(12)
            if header.startswith(b"$") and (size := int(header[1:])) >= 0:
                value = replies.read(size)
                return value if len(value) == size else None
    return None


def _command(*words: str) -> bytes:
    encoded = [word.encode() for word in words]
    return b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%b\r\n" % (len(it), it) for it in encoded)
