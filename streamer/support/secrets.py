"""Keeps API keys, the Redis password and notification URLs out of what is printed or stored."""

import os
import re
from urllib.parse import quote, unquote

from streamer.support.errors import InputError

REDIS_URL_VARIABLE = "LAMV_REDIS_URL"
NOTIFY_URLS_VARIABLE = "LAMV_NOTIFY_URLS"

# The variables that hold venues' keys have names like these.
_KEY_VARIABLE = re.compile(r"_API_(KEY|KEY_ID|SECRET_KEY)$")
# This matches up to the last @, since people paste passwords without escaping them.
_USER_INFO = re.compile(r"(?<=://)([^\s:/@]*:)?\S*@")
_QUERY_SECRET = re.compile(r"(?i)\b(password|apikey)=([^\s&'\"]+)")
# Hiding a shorter secret wherever it occurs would garble the text and reveal the secret.
_SHORTEST_SECRET = 6
# White space separates notification URLs. Apprise's users also put a comma before the next one.
_BETWEEN_URLS = re.compile(r",*\s+|,(?=\w+://)")
# A long run of letters and digits in a notification URL is taken for a token.
_TOKEN = re.compile(r"(?=[\w-]*\d)[\w-]{16,}")
_secrets: set[str] = set()


def key_from(variable: str, venue: str) -> str:
    """Read a venue's key from the environment, which is the only place for it."""
    key = os.environ.get(variable, "").strip()
    if not key:
        raise InputError(f"{venue} needs an API key: set the variable {variable}.")
    if not (key.isascii() and key.isprintable()):
        raise InputError(f"{variable} holds a character that no key has.")
    return key


def remember(secret: str) -> None:
    """Hide this value from now on, as it is and as a URL spells it."""
    if len(secret) >= _SHORTEST_SECRET:
        _secrets.update((secret, quote(secret, safe=""), unquote(secret)))


def remember_url(url: str) -> None:
    """Hide the password of this URL, however malformed the rest is."""
    user_info = url.partition("://")[2].rpartition("@")[0] or url.rpartition("@")[0]
    remember(user_info.partition(":")[2] or user_info)
    for _, secret in _QUERY_SECRET.findall(url):
        remember(secret)


def take_notify_urls() -> list[str]:
    """The notification URLs. Their variable is removed, so that no plug-in inherits it."""
    urls = _remember_notify_urls()
    os.environ.pop(NOTIFY_URLS_VARIABLE, None)
    return urls


def _remember_notify_urls() -> list[str]:
    words = _BETWEEN_URLS.split(os.environ.get(NOTIFY_URLS_VARIABLE, ""))
    # Docker passes the quotes in a file of variables on as part of the value.
    urls = list(dict.fromkeys(filter(None, (word.strip("\"',") for word in words))))
    for url in urls:
        if address := url.partition("://")[2]:
            password = address.rpartition("@")[0].partition(":")[2]
            for secret in (url, password, *_TOKEN.findall(address)):
                remember(secret)
    return urls


def redact(text: str) -> str:
    """The text with every known secret, and the credentials of any URL, replaced by ***."""
    for variable in filter(_KEY_VARIABLE.search, list(os.environ)):
        remember(os.environ.get(variable, "").strip())
    remember_url(os.environ.get(REDIS_URL_VARIABLE, ""))
    _remember_notify_urls()
    for secret in sorted(_secrets, key=len, reverse=True):
        text = text.replace(secret, "***")
    return _QUERY_SECRET.sub(r"\1=***", _USER_INFO.sub(r"\1***@", text))
