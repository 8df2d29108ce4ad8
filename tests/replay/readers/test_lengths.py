"""Bars of several minutes, with the setting bar_minutes."""

import numpy as np
import pytest

from tests.replay.readers.markets import MINUTE, assert_holds, bars_from, full, ticks
from tests.replay.readers.saving import epochs, klines, read, refusal, write

DAY = ticks(250, "2024-01-30", 1440)
SESSION = ticks(250, "2024-01-30 14:30", 390)


@pytest.mark.parametrize(("length", "setting"), [(5, 5), (5, 15), (2, 6), (30, 30)])
@pytest.mark.parametrize(("market", "trades"), [("crypto", DAY), ("stocks", SESSION)])
def test_each_bar_stands_at_its_start(csv_path, length, setting, market, trades):
    frame, options = bars_from(trades, length), {"market": market, "bar_minutes": setting}
    assert f"--set bar_minutes={length})" in refusal(write(csv_path, frame), market=market)
    history = assert_holds(csv_path, {"BTCUSDT": frame}, **options)
    (coverage,) = history.coverage
    assert (coverage.bars, coverage.share) == (len(frame) * length // setting, 1)
    assert history.last_day_closed
    assert not read(write(csv_path, frame[:-1]), **options)[0].last_day_closed

    ends = frame["time"] + length * MINUTE
    assert "--stamp end" in refusal(write(csv_path, frame.assign(time=ends)), **options)
    assert_holds(csv_path, {"BTCUSDT": frame}, stamp="end", **options)
    write(csv_path, frame.assign(time=epochs(ends) - 1))
    assert_holds(csv_path, {"BTCUSDT": frame}, **options)


def test_gaps_are_counted_in_whole_bars(csv_path):
    write(csv_path, bars_from(DAY, 5).drop([12, 13]))
    (coverage,) = read(csv_path, bar_minutes=5)[0].coverage
    ((start, minutes),) = coverage.largest_gaps
    assert (f"{start:%H:%M}", minutes, coverage.share) == ("01:00", 10, 286 / 288)


def test_thin_longer_bars_do_not_pass_for_minutes(csv_path):
    frame = bars_from(DAY, 5).sample(50, random_state=0).sort_index()
    assert "5-minute bars" in refusal(write(csv_path, frame))
    assert_holds(csv_path, {"BTCUSDT": frame}, bar_minutes=5)


def test_a_lone_bar_may_state_its_length(csv_path):
    frame = bars_from(DAY, 15)[-1:]
    write(csv_path, klines(frame).assign(close_time=epochs(frame["time"]) + 899_999))
    assert assert_holds(csv_path, {"BTCUSDT": frame}, bar_minutes=15).last_day_closed


@pytest.mark.parametrize(
    ("length", "late", "problem"),
    [
        (15, 0, "15-minute bars, not 5-minute bars (they need --set bar_minutes=15)"),
        (3, 0, "--set bar_minutes=15"),
        (60, 0, "bar_minutes takes only the divisors of 30"),
        (5, 2, "line 2: the 5-minute bar at '2024-01-30 00:02:00+00:00' is not in step"),
    ],
)
def test_bars_that_do_not_go_into_the_setting(csv_path, length, late, problem):
    frame = bars_from(DAY, length)
    write(csv_path, frame.assign(time=frame["time"] + late * MINUTE))
    assert problem in refusal(csv_path, bar_minutes=5)


@pytest.mark.parametrize("frame", [full(), ticks()], ids=["bars", "trades"])
def test_minutes_and_trades_pass_through(csv_path, frame):
    history = assert_holds(write(csv_path, frame), {"BTCUSDT": full()}, bar_minutes=5)
    assert (history.coverage[0].bars, history.coverage[0].share) == (14, 1)


def test_several_lengths_of_one_symbol_count_once(tmp_path):
    write(tmp_path / "BTCUSDT-15m.csv", bars_from(DAY, 15)[:30])
    write(tmp_path / "BTCUSDT-5m.csv", bars_from(DAY, 5)[50:200])
    write(tmp_path / "BTCUSDT-1m.csv", bars_from(DAY)[500:])
    # The 5-minute bars stop at 16:40, and minutes fill the rest of that quarter of an hour.
    bars = read(tmp_path, bar_minutes=15)[1]["BTCUSDT"]
    volumes = np.bincount(bars.minutes % 1440 // 15, bars.values[4])
    np.testing.assert_array_equal(volumes, bars_from(DAY, 15)["volume"])
