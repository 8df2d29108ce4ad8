"""Defines the warnings and flags that a message carries about a day's bars and fits.

`streamer.wire.messages` declares both types again, as subscribers must not import this package.
"""

import re
from collections.abc import Container, Iterable
from datetime import date
from typing import Any

from msgspec import Struct

EVERY_STRATEGY = "every strategy"
_HELD, _NONE = "The previous weights are held for", "There are no weights yet for"
_PLUGIN = "the plug-in "
_HOLDING = re.compile(
    rf"(?:{_HELD}|{_NONE}) (?:{_PLUGIN})?(?P<strategy>[^:]+): (?P<cause>.*)\.", re.DOTALL
)


class MessageWarning(Struct, frozen=True):
    """Is one warning of a message. `symbol` is None if it concerns the whole portfolio."""

    code: str
    symbol: str | None
    text: str


class Flag(Struct, frozen=True, order=True):
    """Marks a day in the window that a guard changed, or that still lacks bars."""

    symbol: str
    day: date
    code: str


def held(strategy: str, cause: Exception | str) -> MessageWarning:
    """Builds the warning that a strategy gave no weights today. `holds` reads its text back."""
    return MessageWarning("held", None, f"{_HELD} {strategy}: {cause}.")


def plugin_held(name: str, cause: str) -> MessageWarning:
    return held(f"{_PLUGIN}{name}", cause)


def failures(warnings: Iterable[Any]) -> dict[str, str]:
    """Maps each strategy that failed to the cause, from a decision's or a message's warnings."""
    causes = holds(warnings)
    causes.pop(EVERY_STRATEGY, None)  # too few assets are no strategy's failure
    return causes


def holds(warnings: Iterable[Any]) -> dict[str, str]:
    """Maps each strategy that has a `held` warning to the cause. A key may be EVERY_STRATEGY."""
    found = (_HOLDING.fullmatch(warning.text) for warning in warnings if warning.code == "held")
    return {match["strategy"]: match["cause"] for match in found if match}


def with_nothing_to_hold(warning: MessageWarning, undecided: Container[str]) -> MessageWarning:
    """Rewords a `held` warning about an `undecided` strategy, which has no weights to keep."""
    if not any(name in undecided for name in holds([warning])):
        return warning
    return MessageWarning(warning.code, None, warning.text.replace(_HELD, _NONE, 1))
