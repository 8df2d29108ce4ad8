from array import array

import numpy as np
import pytest

from streamer.core.bar_builder import REGULAR, Trades
from streamer.core.bars import CLOSE, Bars, Gap
from streamer.core.calendars import MINUTE_MS, calendar_for
from streamer.venues.open_days import MAX_OPEN_DAYS, OpenDays, Trust

CALENDAR, START = calendar_for("crypto"), 1440 * 20_000


@pytest.fixture
def days():
    """The feed has a third symbol, and is heard from the third minute on."""
    days = OpenDays(CALENDAR, CALENDAR.at(START), ("A", "B"))
    days.follow(("A", "OTHER", "B"), START + 2)
    return days


def trust(days, column):
    return "".join(".LSC"[it] for it in days.days[0].trust[:6, column])


def trade(days, column, minute, price=1.0):
    row = [column, (START + minute) * MINUTE_MS, 0, price, 1, REGULAR]
    days.add_trades(Trades.from_rows(array("d", row)))


def bar(minute, price):
    return Bars(np.array([START + minute]), np.full((6, 1), price, float))


def closes(days, column):
    return days.days[0].builder.bars(column).values[CLOSE].tolist()


def test_the_stream_vouches_for_nothing_before_it_was_heard(days):
    days.mark(0, START, START + 3, Trust.CONFIRMED)
    days.seal(START, START + 5)
    assert (trust(days, 0), trust(days, 1)) == ("..CSS.", "..SSS.")
    assert days.days[0].sealed_until == START


def test_a_loss_takes_back_a_seal_but_no_confirmation_and_only_rest_mends_it(days):
    days.mark(2, START + 2, START + 3, Trust.CONFIRMED)
    days.seal(START, START + 4)
    days.mark(2, START + 2, START + 5, Trust.LOST)
    days.seal(START, START + 6)
    assert trust(days, 1) == "..CLLS"
    for column in (0, 1):
        days.days[0].take(column, Bars.joined([]), START, START + 4, Trust.SEALED)
    assert (trust(days, 1), days.days[0].sealed_until) == ("SSCSLS", START + 4)


def test_the_venues_bar_replaces_the_trades_until_the_minute_is_confirmed(days):
    day = days.days[0]
    trade(days, 2, 3, 10)
    trade(days, 1, 3, 99)
    day.changed_from = day.session.end
    days.add_bar(2, bar(3, 11))
    trade(days, 2, 3, 12)
    assert (closes(days, 0), closes(days, 1), day.changed_from) == ([], [11], START + 3)
    day.take(1, bar(3, 13), START + 3, START + 4, Trust.CONFIRMED)
    days.add_bar(2, bar(3, 14))
    assert closes(days, 1) == [13]


def test_what_comes_for_a_decided_day_is_counted_and_dropped(days):
    days.pop()
    trade(days, 0, 1439)
    days.add_bar(0, bar(1439, 1))
    trade(days, 1, 1439)
    assert (days.late_dropped, closes(days, 0)) == (2, [])


def test_beyond_the_days_that_it_has_room_for_the_stream_vouches_for_nothing(days):
    far = 1440 * MAX_OPEN_DAYS + 3
    trade(days, 0, far)
    assert len(days.days) == MAX_OPEN_DAYS
    days.pop()
    days.seal(START, START + far + 3)
    assert "".join(".LSC"[it] for it in days.days[-1].trust[:7, 0]) == "....SS."


def test_freezing_names_each_run_of_missing_minutes(days):
    missing = np.zeros((1440, 2), bool)
    missing[[3, 4, 1439], 1] = True
    gaps = Gap("B", START + 3, START + 5), Gap("B", START + 1439, START + 1440)
    assert days.days[0].freeze(missing).gaps == gaps
