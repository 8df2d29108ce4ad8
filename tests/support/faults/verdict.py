"""Whether a trial published what the undisturbed run did."""

import json

import numpy as np

from tests.support.faults.trial import days_until
from tests.support.messages import WEIGHT_TOLERANCE, days_of, weight_gap

_BAR_TOLERANCE = 1e-8  # repaired bars differ from those built of ticks by rounding


def differences(schedule, outcomes, undisturbed):
    """Each thing that is wrong, as a line of text."""
    return [
        f"{market}: {problem}"
        for market, outcome in outcomes.items()
        for problem in _differences(outcome, undisturbed[market], days_until(market, schedule.end))
    ]


def _differences(outcome, expected, days):
    published = outcome.published
    if days_of(published) != list(map(str, days)):
        yield f"published {days_of(published)}, not {days[0]} to {days[-1]} once each"
        return
    if outcome.announced != [message for message in published if message in outcome.announced]:
        yield f"the channel carried {days_of(outcome.announced)}: doubled, changed or out of order"
    if any(earlier != published[: len(earlier)] for earlier in outcome.before_wipes):
        yield "Redis was refilled with other messages than it had"
    for day, message, reference in zip(days, published, expected.published, strict=False):
        if (gap := weight_gap(message, reference)) > WEIGHT_TOLERANCE:
            yield f"weights of {day} are off by {gap:.2g}"
        if (warnings := json.loads(message)["warnings"]) != json.loads(reference)["warnings"]:
            yield f"warnings of {day} are {warnings}"
    for bars, reference in zip(outcome.bars, expected.bars, strict=False):
        same = np.isclose(bars.values, reference.values, _BAR_TOLERANCE, 0, equal_nan=True)
        if len(wrong := np.argwhere(~same.all(axis=0))):
            yield f"{len(wrong)} bars of {bars.session.day} differ, first at {wrong[0]}"
