"""The handlers of the daemon's HTTP routes."""

from collections.abc import Callable, Iterable
from importlib.resources import files
from ipaddress import ip_address
from pathlib import PurePath
from urllib.parse import urlsplit

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import generate_latest

from streamer.daemon.publishing.delivery import STUCK
from streamer.daemon.status import DaemonStatus
from streamer.daemon.web.metrics import metrics_registry
from streamer.daemon.web.views import page_data, reasons_not_ready, summary

_TEXT = "text/plain; charset=utf-8"
_METRICS = "text/plain; version=0.0.4; charset=utf-8"
_JSON = "application/json"
_FILE_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
    "Server": "lamv",
}


class HostRule:
    """Refuses foreign Host headers on loopback.

    Such a request comes from a web site that has pointed its own name at this machine.
    """

    def __init__(self, own_name: str) -> None:
        self._names = {"localhost", own_name.lower()}
        self._loopback_only = True

    def listening_on(self, addresses: Iterable[str]) -> None:
        self._loopback_only = all(ip_address(address).is_loopback for address in addresses)

    def allows(self, header: str | None) -> bool:
        """Whether to answer a request with this Host header.

        Any port will do, since a tunnel changes it. A request without the header is not a
        browser's.
        """
        if header is None or not self._loopback_only:
            return True
        try:
            name = urlsplit(f"//{header}").hostname or ""
            return "@" not in header and (name in self._names or ip_address(name).is_loopback)
        except ValueError:
            return False


def application(status: DaemonStatus, hosts: HostRule) -> web.Application:
    @web.middleware
    async def refuse_foreign_host(request: web.Request, handler: Handler) -> web.StreamResponse:
        if not hosts.allows(request.headers.get("Host")):
            return _reply(b"This page answers only to localhost or 127.0.0.1.\n", _TEXT, 403)
        return await handler(request)

    registry = metrics_registry(status)
    handlers = {
        "/healthz": _verdict(lambda: _reasons_not_healthy(status)),
        "/readyz": _verdict(lambda: reasons_not_ready(status)),
        "/metrics": _always(lambda: generate_latest(registry), _METRICS),
        "/status.json": _always(lambda: msgspec.json.encode(summary(status)), _JSON),
        "/page/data.json": _always(lambda: msgspec.json.encode(page_data(status)), _JSON),
    }
    for file in (files(__package__) / "static").iterdir():
        if content_type := _FILE_TYPES.get(PurePath(file.name).suffix):
            path = "/" if file.name == "index.html" else f"/page/{file.name}"
            handlers[path] = _stored(file.read_bytes(), content_type)

    app = web.Application(middlewares=[refuse_foreign_host])
    app.add_routes(web.get(path, handler) for path, handler in handlers.items())
    return app


def _reasons_not_healthy(status: DaemonStatus) -> list[str]:
    stuck = [portfolio.name for portfolio in status.portfolios if STUCK in portfolio.problems]
    return [f"Portfolio {name} cannot publish: Redis stays a read-only replica." for name in stuck]


def _verdict(reasons_against: Callable[[], list[str]]) -> Handler:
    async def handle(_: web.Request) -> web.Response:
        reasons = reasons_against()
        text = "\n".join(reasons or ["ok"]) + "\n"
        return _reply(text.encode(), _TEXT, 503 if reasons else 200)

    return handle


def _always(content: Callable[[], bytes], content_type: str) -> Handler:
    async def handle(_: web.Request) -> web.Response:
        return _reply(content(), content_type)

    return handle


def _stored(content: bytes, content_type: str) -> Handler:
    """A handler that serves this content from memory, so that no request touches the disk."""
    return _always(lambda: content, content_type)


def _reply(body: bytes, content_type: str, code: int = 200) -> web.Response:
    return web.Response(body=body, status=code, headers={**_HEADERS, "Content-Type": content_type})
