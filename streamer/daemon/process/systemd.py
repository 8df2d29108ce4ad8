"""Tells systemd that the daemon has started and that its event loop still turns."""

import asyncio
import os
import socket
from contextlib import suppress


async def notify_systemd() -> None:
    """Report readiness, and then feed the unit's watchdog, if it has one, until cancelled."""
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    if address.startswith("@"):
        address = f"\0{address[1:]}"  # Linux's abstract namespace
    _send(b"READY=1", address)
    allowed_seconds = int(os.environ.get("WATCHDOG_USEC", "0")) / 1e6
    while allowed_seconds:
        _send(b"WATCHDOG=1", address)
        await asyncio.sleep(allowed_seconds / 4)


def _send(message: bytes, address: str) -> None:
    # If nothing arrives, systemd's own timeout reports it.
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel, suppress(OSError):
        channel.setblocking(False)
        channel.sendto(message, address)
