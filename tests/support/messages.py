"""Compares weights messages."""

import json

WEIGHT_TOLERANCE = 1e-4


def days_of(messages):
    return [json.loads(message)["day"] for message in messages]


def weight_gap(message, expected):
    """The largest difference of any weight in any of the six strategies."""
    ours, theirs = (json.loads(text)["strategies"] for text in (message, expected))
    return max(abs(ours[name][s] - weight) for name in theirs for s, weight in theirs[name].items())
