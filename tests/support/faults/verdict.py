"""Whether a trial published what the undisturbed run did, or departed from it only as it may."""

import json
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

from tests.support.faults.markets import START, VENUES, days_until
from tests.support.faults.schedule import HOLES, HORIZON, Fault, Schedule
from tests.support.faults.trial import Trial
from tests.support.messages import WEIGHT_TOLERANCE, days_of, weight_gap

_BAR_TOLERANCE = 1e-8  # repaired bars differ from those built of ticks by rounding


@cache
def undisturbed(venue, halts=False, end=HORIZON):
    """A halt is the market's own doing, so it has its own undisturbed run."""
    halt = (Fault("halt", venue, START, 0),) * halts
    with tempfile.TemporaryDirectory() as folder:
        return Trial(Schedule((venue,), halt, end), Path(folder)).run()[venue]


def references(schedule, end=HORIZON):
    return {it: undisturbed(it, schedule.has("halt", venue=it), end) for it in schedule.venues}


def differences(schedule, outcomes, expected):
    """Each thing that is wrong, as a line of text."""
    return [
        f"{venue}: {problem}"
        for venue, outcome in outcomes.items()
        for check in (_delivery, _weights, _bars)
        for problem in check(schedule, venue, outcome, expected[venue])
    ]


def has_hole(message):
    return any(flag["code"] == "unrepaired_gap" for flag in json.loads(message)["flagged"])


def comparable(schedule, venue, outcome, expected):
    """Pairs of messages, up to the first that other settings or an outage's hole may change."""
    for message, reference in zip(outcome.published, expected.published, strict=False):
        if json.loads(message)["day"] >= str(outcome.changed_from):
            return
        if has_hole(message) and schedule.has(*HOLES, venue=venue):
            return
        yield message, reference


def _delivery(schedule, venue, outcome, _):
    published, announced = outcome.published, outcome.announced
    days = days_until(VENUES[venue].market, schedule.end)
    if days_of(published) != list(map(str, days)):
        yield f"published {days_of(published)}, not {days[0]} to {days[-1]} once each"
    if schedule.has("lose_journal", venue=venue) and schedule.has("wipe_redis", "fail_over"):
        # With both gone, nothing is left to say which days were announced.
        announced = sorted(set(announced), key=lambda message: days_of([message]))
    if announced != [message for message in published if message in announced]:
        yield f"the channel carried {days_of(announced)}: doubled, changed or out of order"
    if any(earlier != published[: len(earlier)] for earlier in outcome.held_before):
        yield "Redis was refilled with other messages than it had"
    if outcome.as_published not in (None, published):
        yield "`lamv replay --as-published` does not give the published bytes"


def _weights(schedule, venue, outcome, expected):
    same = list(comparable(schedule, venue, outcome, expected))
    for message, reference in same:
        ours, theirs = json.loads(message), json.loads(reference)
        if (gap := weight_gap(message, reference)) > WEIGHT_TOLERANCE:
            yield f"weights of {ours['day']} are off by {gap:.2g}"
        for field in ("warnings", "flagged", "frozen"):
            if ours[field] != theirs[field]:
                yield f"{field} of {ours['day']} are {ours[field]}"
    # Once a hole has healed, only `managed` remembers it.
    later = zip(outcome.published[len(same) :], expected.published[len(same) :], strict=False)
    for message, reference in later:
        theirs = json.loads(reference)
        del theirs["strategies"]["managed"]
        healed = theirs["day"] < str(outcome.changed_from) and not has_hole(message)
        if healed and (gap := weight_gap(message, json.dumps(theirs))) > WEIGHT_TOLERANCE:
            yield f"weights of {theirs['day']} are off by {gap:.2g}, with no hole flagged"


def _bars(schedule, venue, outcome, expected):
    for bars, reference in zip(outcome.bars, expected.bars, strict=False):
        values = reference.select(bars.symbols).values
        same = np.isclose(bars.values, values, _BAR_TOLERANCE, 0, equal_nan=True)
        if len(wrong := np.argwhere(~same.all(axis=0))):
            yield f"{len(wrong)} bars of {bars.session.day} differ, first at {wrong[0]}"
