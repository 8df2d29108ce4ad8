"""What a day's bars or fits lack, as it travels in a message's `warnings`."""

from msgspec import Struct


class MessageWarning(Struct, frozen=True):
    """A warning. `symbol` is null where it concerns the whole portfolio."""

    code: str
    symbol: str | None
    text: str
