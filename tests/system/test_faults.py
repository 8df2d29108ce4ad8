"""A few of the fault suite's schedules. `python -m benchmarks.faults` runs a hundred."""

import json

import pytest

from replay.exchange.polygon.venue import Polygon
from replay.exchange.server import Exchange
from streamer.core.bars import CLOSE, OPEN
from streamer.core.calendars import MINUTE_MS
from streamer.wire.keys import Keys
from tests.support.daemon import MARKET_OF, Daemon
from tests.support.faults.schedule import (
    FIRST_DAY,
    KILLS,
    REDIS_FAULTS,
    REST_FAULTS,
    START,
    STREAM_FAULTS,
    Fault,
    Schedule,
    schedule_for,
)
from tests.support.faults.trial import PORTFOLIOS, Trial, tape
from tests.support.faults.verdict import differences
from tests.support.messages import weight_gap

SEEDS = (0, 15, 62)
FIRST_NIGHT = START + 9 * 60


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    end = max(schedule_for(seed).end for seed in SEEDS)
    return Trial(Schedule(end=end), tmp_path_factory.mktemp("undisturbed")).run()


def test_the_seeds_cover_every_fault():
    kinds = {*STREAM_FAULTS, *REST_FAULTS, *REDIS_FAULTS, *KILLS}
    here, hundred = (
        [fault for seed in seeds for fault in schedule_for(seed).faults]
        for seeds in (SEEDS, range(100))
    )
    assert {fault.kind for fault in here} == kinds
    assert any(schedule_for(seed).clock_error_seconds for seed in SEEDS)
    assert len({(fault.kind, fault.venue) for fault in hundred}) == len(kinds) * len(MARKET_OF)


def test_the_undisturbed_weights_can_show_a_difference(undisturbed):
    """Weights on their bounds would be equal whatever became of the bars."""
    for outcome in undisturbed.values():
        assert outcome.announced == outcome.published
        assert weight_gap(*outcome.published[:2]) > 0.01
        for message in outcome.published:
            assert any(0.01 < weight < 0.99 for weight in json.loads(message)["weights"].values())


@pytest.mark.parametrize("seed", SEEDS)
def test_faults_change_no_published_day(seed, undisturbed, tmp_path):
    schedule = schedule_for(seed)
    print(f"python -m benchmarks.faults --seed {seed}\n{schedule}")
    assert differences(schedule, Trial(schedule, tmp_path).run(), undisturbed) == []


def test_the_suite_fails_with_gap_repair_taken_out(undisturbed, tmp_path):
    stalls = tuple(Fault("stall", venue, START + 60, 0) for venue in MARKET_OF)
    schedule = Schedule(faults=stalls, end=FIRST_NIGHT)
    found = "\n".join(
        differences(schedule, Trial(schedule, tmp_path, repair=False).run(), undisturbed)
    )
    for market in MARKET_OF.values():
        assert f"{market}: weights of {FIRST_DAY} are off by" in found


def test_a_print_late_within_settle_seconds_gives_the_weights_of_one_on_time(
    undisturbed, tmp_path, redis_server
):
    on_time = undisturbed["stocks"]
    day, keys = on_time.bars[1], Keys("stocks")
    close_ms = day.session.close_ms
    venue = Polygon(tape("stocks"), late_seconds=895)
    with (
        Exchange(venue, start_ms=close_ms - 30 * MINUTE_MS) as exchange,
        Daemon(tmp_path, exchange, {"stocks": PORTFOLIOS["stocks"]}, redis_server.url) as daemon,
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
