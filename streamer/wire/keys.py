"""The Redis keys of a portfolio. Imports no numerical library."""

import re
from dataclasses import dataclass
from typing import Literal

from streamer.support.errors import InputError

EMBEDDED = "embedded"
EMBEDDED_PORT = 6390

# Each topic has a stream, a channel of the same name, and a key for its newest message.
Topic = Literal["weights", "intraday", "provisional"]

_NAME = re.compile(r"\w[\w.-]{0,63}")


def check_name(name: str) -> str:
    """Refuse a name that cannot be a folder and part of a key, such as one with / { } or :."""
    if not _NAME.fullmatch(name):
        raise InputError(
            f"{name!r} cannot name a portfolio: use up to 64 letters, digits, '_', '-' and '.', "
            "starting with a letter or digit."
        )
    return name


@dataclass(frozen=True)
class Keys:
    """Names a portfolio's keys. Their braces are literal, and put them into one cluster slot."""

    portfolio: str

    def __post_init__(self) -> None:
        check_name(self.portfolio)

    @property
    def weights(self) -> str:
        return f"lamv:{{{self.portfolio}}}:weights"

    @property
    def latest_weights(self) -> str:
        return f"{self.weights}:latest"

    @property
    def refilled_until(self) -> str:
        """The key of the newest id that a refill restored.

        Entries up to this id were restored, not newly decided, so a subscriber that starts from the
        newest day skips them.
        """
        return f"{self.weights}:refilled"

    @property
    def intraday(self) -> str:
        return f"lamv:{{{self.portfolio}}}:intraday"

    @property
    def latest_intraday(self) -> str:
        return f"{self.intraday}:latest"

    @property
    def provisional(self) -> str:
        return f"lamv:{{{self.portfolio}}}:provisional"

    @property
    def latest_provisional(self) -> str:
        return f"{self.provisional}:latest"

    @property
    def status(self) -> str:
        return f"lamv:{{{self.portfolio}}}:status"

    @property
    def instruments(self) -> str:
        """A JSON object from each symbol to its `InstrumentInfo`."""
        return f"lamv:{{{self.portfolio}}}:instruments"

    def stream(self, topic: Topic) -> str:
        return {
            "weights": self.weights,
            "intraday": self.intraday,
            "provisional": self.provisional,
        }[topic]

    def latest(self, topic: Topic) -> str:
        return f"{self.stream(topic)}:latest"
