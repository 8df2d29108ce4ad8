import pytest

from replay.backtest.schedule import schedule
from streamer.storage.store import Origin
from streamer.support.errors import InputError
from tests.support.histories import day, history_of, market_days


def plan(days=70, window=60, first=None, last=None, **fields):
    return schedule(history_of(market_days(70)[:days], **fields), window, first, last)


def test_the_first_decision_is_on_the_last_day_of_the_first_window():
    assert (plan().decided, plan().shortfall) == (range(59, 70), None)


def test_an_unfinished_last_day_is_neither_decided_nor_earned_on():
    history = history_of(market_days(70), last_day_closed=False)
    planned = schedule(history, 60, None, None)
    assert (planned.decided, planned.earning(history)) == (range(59, 69), range(60, 69))


def test_from_and_to_include_their_days_and_a_hold_looks_back_to_the_first_window():
    planned = plan(first=day(62), last=day(64))
    assert (list(planned.decided), list(planned.earlier)) == ([62, 63, 64], [61, 60, 59])
    assert plan(first=day(-9), last=day(900)).decided == range(59, 70)


def test_a_store_starts_where_its_daemon_did_unless_asked_otherwise():
    origin = Origin(1, day(65), 60)
    assert plan(origin=origin).decided == range(65, 70)
    assert list(plan(origin=origin).earlier) == [64, 63]
    assert list(plan(origin=origin, first=day(66)).earlier) == [65, 64, 63]
    assert plan(origin=origin, first=day(60)).decided == range(60, 70)
    assert plan(origin=origin, window=61).decided == range(60, 70)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"days": 45}, "60 whole trading days are needed, and the data has 45, 15 too few"),
        ({"days": 0, "last_day_closed": False}, "the data has 0"),
        ({"last": day(9)}, "has 10 up to 2024-01-10"),
        ({"window": 365, "origin": Origin(1, day(61), 60)}, "window of 60: give the daemon's"),
        ({"first": day(69), "last_day_closed": False}, "Widen --from and --to"),
    ],
)
def test_nothing_to_decide_is_explained(arguments, words):
    planned = plan(**arguments)
    assert not planned.decided
    assert words in planned.shortfall


@pytest.mark.parametrize("arguments", [{"first": day(70)}, {"last": day(-1)}])
def test_a_range_outside_the_data_is_refused(arguments):
    with pytest.raises(InputError, match="runs from 2024-01-01 to 2024-03-10"):
        plan(**arguments)
