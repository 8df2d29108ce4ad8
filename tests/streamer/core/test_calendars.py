from datetime import date

import pytest

from streamer.core.calendars import calendar_for, midnight, minute_time
from streamer.support.errors import InputError


@pytest.mark.parametrize(
    ("day", "opens", "minutes"),
    [
        (date(2020, 10, 30), "13:30", 390),  # daylight saving
        (date(2020, 11, 2), "14:30", 390),
        (date(2020, 11, 27), "14:30", 210),  # a half day
    ],
)
def test_stock_sessions(day, opens, minutes):
    session = calendar_for("stocks").at(midnight(day))
    assert (session.day, f"{minute_time(session.start):%H:%M}") == (day, opens)
    assert session.minutes == minutes


def test_holidays_and_weekends_are_no_sessions():
    stocks = calendar_for("stocks")
    week = stocks.between(date(2020, 11, 25), date(2020, 11, 30))
    assert [session.day.day for session in week] == [25, 27, 30]
    assert stocks.shift(week[0], 2) == stocks.at(week[1].end) == week[2]
    assert stocks.last_closed(week[2].end - 1) == stocks.last_closed(week[1].end) == week[1]
    assert stocks.trading_minutes(week[0].end - 5, week[2].start + 7) == 5 + 210 + 7


def test_a_crypto_day_is_a_utc_day():
    crypto, start = calendar_for("crypto"), midnight(date(2024, 2, 29))
    assert crypto.at(start) == crypto.at(start + 1439)
    assert (crypto.at(start).minutes, crypto.at(start + 1440).day) == (1440, date(2024, 3, 1))


def test_a_day_outside_the_stock_calendar_is_a_plain_error():
    with pytest.raises(InputError, match="1990 to 2060"):
        calendar_for("stocks").at(midnight(date(2070, 1, 1)))
