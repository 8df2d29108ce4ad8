"""Stock data is held against the market's day, and what a message proposes mends the reading."""

import re

import pandas as pd
import pytest

from tests.replay.readers.markets import (
    MINUTE,
    NEW_YORK,
    assert_holds,
    in_session,
    local,
    stock_days,
    ticks,
)
from tests.replay.readers.saving import read, refusal, write
from tests.support.data import market_data

DAYS = ["2024-01-30", "2024-01-31", "2024-02-01"]


@pytest.mark.parametrize(
    ("true", "given"),
    [(NEW_YORK, "UTC"), ("UTC", NEW_YORK), ("America/Chicago", NEW_YORK), ("Europe/Berlin", "UTC")],
)
@pytest.mark.parametrize(("day", "extended"), [("2024-07-16", False), ("2024-01-30", True)])
def test_a_wrong_zone_is_pointed_out_with_the_right_one(tmp_path, true, given, day, extended):
    frame = stock_days([day], extended)
    write(tmp_path / "AAPL.csv", frame.assign(time=local(frame, zone=true)))
    warning = read(tmp_path, market="stocks", timezone=given)[0].warnings[0]
    assert "rows fall outside the session" in warning
    proposed = re.search(r"try --timezone (\S+)\.", warning)[1]
    assert_holds(tmp_path, {"AAPL": in_session(frame)}, market="stocks", timezone=proposed)


def test_a_zone_that_is_wrong_only_in_summer(tmp_path):
    frame = stock_days(["2024-03-07", "2024-03-08", "2024-03-11"])
    write(tmp_path / "AAPL.csv", frame.assign(time=local(frame, zone="Etc/GMT+5")))
    (warning,) = read(tmp_path, market="stocks", timezone=NEW_YORK)[0].warnings
    assert "1 h early. The zone seems to be wrong: try --timezone -05:00." in warning


def test_trades_and_parts_of_days_in_a_wrong_zone(tmp_path):
    write(tmp_path / "AAPL.csv", ticks().assign(time=local(ticks())))
    warning = read(tmp_path, market="stocks", timezone="UTC")[0].warnings[0]
    assert "140 of 140 rows fall outside the session. Check that the zone" in warning


def test_epochs_that_are_local_times_are_not_blamed_on_the_option(tmp_path):
    frame = stock_days(DAYS[:1])
    write(tmp_path / "AAPL.csv", frame.assign(time=frame["time"] + 120 * MINUTE))
    assert (
        "2 h late. The times are epochs or name" in read(tmp_path, market="stocks")[0].warnings[0]
    )


@pytest.mark.parametrize(
    ("days", "hours"),
    [(DAYS, ("04:03", "20:00")), (DAYS, ("08:00", "17:00")), (DAYS[:1], ("04:03", "20:00"))],
)
def test_end_stamps_show_in_the_opening_burst_or_the_last_bar(tmp_path, days, hours):
    frame = stock_days(days)
    frame = frame[local(frame, "%H:%M").between(*hours)]
    for day, part in frame.groupby(local(frame, "%Y-%m-%d")):
        write(tmp_path / f"AAPL-{day}.csv", part.assign(time=part["time"] + MINUTE))
    assert "Say which: --stamp end or --stamp start" in refusal(tmp_path, market="stocks")
    assert_holds(tmp_path, {"AAPL": in_session(frame)}, market="stocks", stamp="end")
    assert not read(tmp_path, market="stocks", stamp="start")[0].warnings


def test_start_stamps_taken_for_ends(tmp_path):
    write(tmp_path / "AAPL.csv", stock_days(DAYS))
    assert "opens a bar before 09:30" in read(tmp_path, market="stocks", stamp="end")[0].warnings[0]


def test_real_days_raise_no_false_alarm_but_a_true_one(tmp_path):
    frame = pd.read_parquet(market_data("stocks-14", "UBER.parquet"))[-9000:]
    for day, part in frame.groupby(frame["open_time"].dt.tz_convert(NEW_YORK).dt.date):
        part.to_parquet(tmp_path / f"UBER-{day}.parquet")
    assert not read(tmp_path, market="stocks")[0].warnings
    path, frame = tmp_path / "UBER.parquet", frame.rename(columns={"open_time": "time"})
    frame.assign(time=frame["time"] + MINUTE).to_parquet(path)
    assert "--stamp end" in refusal(path, market="stocks")
    frame.assign(time=frame["time"] - 60 * MINUTE).to_parquet(path)
    assert "1 h early" in read(path, market="stocks")[0].warnings[0]
