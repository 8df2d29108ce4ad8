"""Keeps text from a feed or a message from steering a terminal or forging a line."""

import re

# Control characters, line separators, the marks that reverse text, and lone surrogates.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: object) -> str:
    """The text on one line, each control character spelled out as Python would."""
    return _UNSAFE.sub(lambda match: ascii(match[0])[1:-1], str(text))
