"""What a day's bars or fits lack, as it travels in a message.

`streamer.wire.messages` declares both again, as subscribers must not import this package.
"""

from datetime import date

from msgspec import Struct


class MessageWarning(Struct, frozen=True):
    """`symbol` is null where it concerns the whole portfolio."""

    code: str
    symbol: str | None
    text: str


class Flag(Struct, frozen=True, order=True):
    """A day in the window that a guard changed, or that still lacks bars."""

    symbol: str
    day: date
    code: str


def held(what: str, cause: Exception | str) -> MessageWarning:
    return MessageWarning("held", None, f"The previous weights are held for {what}: {cause}.")
