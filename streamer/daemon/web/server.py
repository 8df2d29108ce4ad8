"""Listens for HTTP on the daemon's event loop, where no client can make it wait."""

import asyncio
import errno
import logging
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web
from aiohttp.http import HttpProcessingError

from streamer.daemon.status import DaemonStatus
from streamer.daemon.web.routes import HostRule, application
from streamer.support.errors import InputError
from streamer.wire.addresses import listen_address

log = logging.getLogger(__name__)
# A client's malformed request, such as TLS sent to this port, is not the daemon's error.
log.addFilter(
    lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
)

# Beyond this many, the oldest connection is dropped, so that stuck clients cannot use up the
# daemon's open files.
MAX_CONNECTIONS = 128


@asynccontextmanager
async def serve_status(listen: str, status: DaemonStatus) -> AsyncIterator[None]:
    """Serves `status` at HOST:PORT inside the block. Raises InputError if it cannot listen."""
    host, port = listen_address(listen)
    hosts = HostRule(host)
    runner = web.AppRunner(
        application(status, hosts), access_log=None, logger=log, keepalive_timeout=75
    )
    await runner.setup()
    handlers = runner.server
    assert handlers is not None

    def accept() -> web.RequestHandler:
        _drop(handlers.connections[:-MAX_CONNECTIONS])
        return handlers()

    try:
        try:
            listener = await asyncio.get_running_loop().create_server(accept, host, port)
        except (OSError, UnicodeError) as error:
            raise _cannot_listen(listen, error) from None
        hosts.listening_on(bound.getsockname()[0] for bound in listener.sockets)
        log.info("The live page is at http://%s/", listen)
        try:
            yield
        finally:
            listener.close()
            _drop(handlers.connections)
    finally:
        await runner.cleanup()


def _drop(connections: list[web.RequestHandler]) -> None:
    """Abort these connections. An orderly close would wait for each client to read its buffer."""
    for connection in connections:
        if connection.transport is not None:
            connection.transport.abort()


def _cannot_listen(listen: str, error: Exception) -> InputError:
    code = getattr(error, "errno", None)
    if code == errno.EADDRINUSE:
        cause, remedy = "the port is in use", "Stop what uses it (another lamv?), or set"
    elif code == errno.EACCES:
        cause, remedy = os.strerror(code).lower(), "Set"
    else:
        cause, remedy = "that is not an address of this machine", "Set"
    return InputError(
        f"Cannot serve the status page at {listen}: {cause}. "
        f'{remedy} [http] listen to another HOST:PORT, or to "" for no page.'
    )
