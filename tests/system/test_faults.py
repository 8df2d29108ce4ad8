"""A few of the fault suite's schedules. `python -m benchmarks.faults` runs as many as asked."""

import json

import pytest

from replay.exchange.polygon.venue import Polygon
from replay.exchange.server import Exchange
from streamer.core.bars import CLOSE, OPEN
from streamer.core.calendars import MINUTE_MS
from streamer.wire.keys import Keys
from tests.support.daemon import Daemon
from tests.support.faults.markets import FIRST_DAY, START, VENUES, managed, store_history, tape
from tests.support.faults.schedule import (
    FIRST_NIGHT,
    HOLES,
    KINDS,
    Fault,
    Schedule,
    applies,
    schedule_for,
)
from tests.support.faults.trial import Trial
from tests.support.faults.verdict import differences, has_hole, references
from tests.support.messages import weight_gap

SEEDS = (220, 303, 450, 1177)
STREAMED = ("binance", "polygon")
END = max(schedule_for(seed).end for seed in SEEDS)


def test_the_seeds_cover_every_fault_on_every_venue_where_it_applies():
    here = [schedule_for(seed) for seed in SEEDS]
    assert {fault.kind for schedule in here for fault in schedule.faults} == set(KINDS)
    assert {venue for schedule in here for venue in schedule.venues} == set(VENUES)
    assert any(schedule.clock_error_seconds for schedule in here)
    met = {(it.kind, it.venue) for seed in range(300) for it in schedule_for(seed).faults}
    assert met == {(kind, venue) for kind in KINDS for venue in VENUES if applies(kind, venue)}


@pytest.mark.parametrize("seed", SEEDS)
def test_faults_change_no_published_day(seed, tmp_path):
    schedule = schedule_for(seed)
    print(f"python -m benchmarks.faults --seed {seed}\n{schedule}")
    outcomes, undisturbed = Trial(schedule, tmp_path).run(), references(schedule, END)
    assert differences(schedule, outcomes, undisturbed) == []
    for venue, outcome in outcomes.items():
        assert any(map(has_hole, outcome.published)) == schedule.has(*HOLES, venue=venue)
    # Weights on their bounds would be equal whatever became of the bars.
    for outcome in undisturbed.values():
        assert outcome.announced == outcome.published
        assert weight_gap(*outcome.published[:2]) > 0.01
        for message in outcome.published:
            assert any(0.01 < weight < 0.99 for weight in json.loads(message)["weights"].values())


def test_the_suite_fails_with_gap_repair_taken_out(tmp_path):
    stalls = tuple(Fault("stall", venue, START + 60, 0) for venue in STREAMED)
    schedule = Schedule(STREAMED, stalls, FIRST_NIGHT)
    outcomes = Trial(schedule, tmp_path, repair=False).run()
    found = "\n".join(differences(schedule, outcomes, references(schedule, END)))
    for venue in STREAMED:
        assert f"{venue}: weights of {FIRST_DAY} are off by" in found


def test_a_print_late_within_settle_seconds_gives_the_weights_of_one_on_time(
    tmp_path, redis_server
):
    on_time = references(Schedule(("polygon",)), END)["polygon"]
    [day], keys = [it for it in on_time.bars if it.session.day == FIRST_DAY], Keys("stocks")
    close_ms = day.session.close_ms
    venue = Polygon(tape("polygon"), late_seconds=895)
    store_history("polygon", tmp_path / "state" / "bars" / "stocks")
    with (
        Exchange(venue, start_ms=close_ms - 30 * MINUTE_MS) as exchange,
        Daemon(tmp_path, exchange, {"stocks": managed("polygon")}, redis_server.url) as daemon,
    ):
        daemon.wait_for(lambda: venue.subscribed)
        exchange.run_until(close_ms + 10 * MINUTE_MS)
        [(_, last)] = daemon.wait_for(lambda: redis_server.client.xrange(keys.intraday, close_ms))
        exchange.run_until(close_ms + 17 * MINUTE_MS)
        daemon.wait_for(lambda: redis_server.client.xrange(keys.weights, close_ms))

    whole_return = day.values[CLOSE, -1, 0] / day.values[OPEN, 0, 0] - 1
    provisional_return = json.loads(last[b"json"])["returns"][0]
    assert provisional_return != pytest.approx(whole_return), "the closing print was not late"
    assert redis_server.weights("stocks") == on_time.published[:2]
