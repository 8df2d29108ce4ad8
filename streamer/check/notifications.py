"""Checks the URLs in LAMV_NOTIFY_URLS, and sends each a test notification if asked to."""

import asyncio
import os

from streamer.check.report import Report, Verdict, failed, ok
from streamer.daemon.notifications.services import Notification, Service, configured_services
from streamer.support.secrets import NOTIFY_URLS_VARIABLE

_PATIENCE_SECONDS = 45
_TEST = Notification("info", "lamv: a test", "This is a test from lamv check. Notifications work.")


async def check_notifications(report: Report, send: bool) -> None:
    """There is no finding if notifications are neither set up nor asked for."""
    if send or os.environ.get(NOTIFY_URLS_VARIABLE, "").strip():
        await report.run("notifications", _check(send))


async def _check(send: bool) -> Verdict:
    if not (services := configured_services()):
        return failed(f"{NOTIFY_URLS_VARIABLE} has no URL. Set it to one or more Apprise URLs.")
    names = ", ".join(service.name for service in services)
    if not send:
        return ok(f"Apprise can use {names}. Add --notify to send a test.")
    if failures := list(filter(None, await asyncio.gather(*map(_failure_of, services)))):
        return failed(" ".join(failures))
    return ok(f"A test was sent to {names}.")


async def _failure_of(service: Service) -> str | None:
    try:
        cause = await asyncio.wait_for(service.send(_TEST), _PATIENCE_SECONDS)
    except TimeoutError:
        cause = f"it has not answered in {_PATIENCE_SECONDS} seconds"
    return cause and f"Notifications do not reach {service.name}: {cause}. Check that URL."
