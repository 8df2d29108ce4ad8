"""Keeps API keys and the Redis password out of everything that is printed or stored."""

import os
import re
from urllib.parse import quote, unquote

from streamer.support.errors import InputError

REDIS_URL_VARIABLE = "LAMV_REDIS_URL"

# Venues keep their keys in such variables.
_KEY_VARIABLE = re.compile(r"_API_(KEY|KEY_ID|SECRET_KEY)$")
# Greedy up to the last @, since people paste passwords without escaping them.
_USER_INFO = re.compile(r"(?<=://)([^\s:/@]*:)?\S*@")
_QUERY_SECRET = re.compile(r"(?i)\b(password|apikey)=([^\s&'\"]+)")
# Hiding a shorter secret wherever it occurs would garble the text and reveal the secret.
_SHORTEST_SECRET = 6
_secrets: set[str] = set()


def key_from(variable: str, venue: str) -> str:
    """A venue's key, which only the environment holds."""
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


def redact(text: str) -> str:
    """The text with every known secret, and the credentials of any URL, replaced by ***."""
    for variable in filter(_KEY_VARIABLE.search, list(os.environ)):
        remember(os.environ.get(variable, "").strip())
    remember_url(os.environ.get(REDIS_URL_VARIABLE, ""))
    for secret in sorted(_secrets, key=len, reverse=True):
        text = text.replace(secret, "***")
    return _QUERY_SECRET.sub(r"\1=***", _USER_INFO.sub(r"\1***@", text))
