"""Sends a notification to one service, through Apprise.

A service's URL is a secret. Apprise's log records and exceptions may quote it, so none of their
text leaves this module.
"""

import asyncio
import hashlib
import logging
import re
import threading
from concurrent.futures import Future
from typing import Any, Literal, NamedTuple

from streamer.support.errors import InputError
from streamer.support.secrets import NOTIFY_URLS_VARIABLE, take_notify_urls

# Apprise waits only 4 seconds for an answer. A slower service would get each notification again
# and again, since every attempt would arrive and still count as a failure.
_ANSWER_SECONDS = 30.0
_HTTP_STATUS = re.compile(r"\berror=([1-5]\d\d)\b")
# These services pass text on as it is. Any other may be a chat that acts on mentions.
_VERBATIM = ("JSON", "XML", "Form", "E-Mail")
_MENTION = re.compile(r"@(?=[\w&!*])|<(?=[!#])")
_ZERO_WIDTH_SPACE = "\u200b"
# These services render Markdown even in what Apprise sends to them as plain text.
_ALWAYS_MARKDOWN = ("Discord", "Guilded", "Mattermost", "Rocket.Chat", "Zulip")
_MARKDOWN = re.compile(r"[\\*_~`|\[\]<>#]")


class Notification(NamedTuple):
    kind: Literal["info", "success", "failure"]  # some services show it as a colour or an icon
    title: str
    body: str  # plain text


class Service:
    """One URL of LAMV_NOTIFY_URLS. `number` is its place there, counted from 1."""

    def __init__(self, number: int, url: str) -> None:
        self._url, self._plugin = url, _plugin_for(url)
        if self._plugin is None:
            raise InputError(
                f"Apprise cannot use URL {number} of {NOTIFY_URLS_VARIABLE}, which is a secret and "
                "so is not shown. Check its scheme and its parts against Apprise's page for that "
                "service. Separate URLs with spaces, and write a special character in a password "
                "as %XX."
            )
        self._kind = str(self._plugin.service_name)
        self.name = f"{self._kind} (URL {number} of {NOTIFY_URLS_VARIABLE})"

    def fingerprint(self, salt: bytes) -> str:
        """Identifies the URL in a file. The hash is slow, as a URL may hold a weak password."""
        url = self._url.encode(errors="replace")
        return hashlib.pbkdf2_hmac("sha256", url, salt, 100_000, 12).hex()

    def send(self, notification: Notification) -> asyncio.Future[str | None]:
        """Start one attempt. Its result is None if the service took it, and otherwise the cause.

        The attempt has a thread of its own. In a pool, a service that hangs would take a worker
        away from the closes, and would keep the process from exiting.
        """
        outcome: Future[str | None] = Future()
        outcome.set_running_or_notify_cancel()
        threading.Thread(
            target=lambda: outcome.set_result(self._attempt(notification)), daemon=True
        ).start()
        return asyncio.wrap_future(outcome)

    def _attempt(self, notification: Notification) -> str | None:
        from apprise import Apprise

        logged: list[str] = []
        try:
            if Apprise(self._plugin).notify(
                body=self._as_text(notification.body),
                title=self._as_text(notification.title),
                notify_type=notification.kind,
                body_format="text",
                log_callback=lambda entry, _: logged.append(entry.message),
            ):
                return None
        except Exception as error:
            return f"Apprise raised {type(error).__name__}"
        if status := _HTTP_STATUS.search(" ".join(logged)):
            return f"it answers with HTTP {status[1]}"
        return "it cannot be reached, or refuses them"

    def _as_text(self, text: str) -> str:
        """Disarm mentions, and the markup that Apprise does not escape by itself."""
        if self._kind in _VERBATIM:
            return text
        text = _MENTION.sub(rf"\g<0>{_ZERO_WIDTH_SPACE}", text)
        if self._kind in _ALWAYS_MARKDOWN and self._plugin.resolve_format("text") == "text":
            return _MARKDOWN.sub(r"\\\g<0>", text)
        return text


def configured_services() -> list[Service]:
    """The services that the environment names. Raises InputError for a URL that is unusable."""
    return [Service(number, url) for number, url in enumerate(take_notify_urls(), 1)]


def _plugin_for(url: str) -> Any:
    """Apprise's object for this URL, or None if it has none that works here."""
    for library in ("apprise", "urllib3", "requests_oauthlib"):
        logger = logging.getLogger(library)
        logger.propagate = False
        if not logger.handlers:  # without one, Python would print the records by itself
            logger.addHandler(logging.NullHandler())

    from apprise import Apprise, AppriseAsset, OverflowMode  # slow to import

    # With these, Apprise sends on the caller's thread instead of in a pool of its own.
    asset = AppriseAsset(async_mode=False, service_timeout=0)
    try:
        plugin = Apprise.instantiate(url, asset=asset)
    except Exception:
        return None
    if plugin is None or not plugin.enabled:
        return None
    if not re.search(r"(?i)[?&]overflow=", url):
        plugin.overflow_mode = OverflowMode.SPLIT
    if not re.search(r"(?i)[?&]rto=", url):
        plugin.socket_read_timeout = _ANSWER_SECONDS
    return plugin
