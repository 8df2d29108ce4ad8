from datetime import date

import msgspec
import numpy as np
import pytest

from replay.exchange.synthetic import synthetic_days
from streamer.core.bars import AMOUNT, CLOSE, OPEN, Gap
from streamer.core.calendars import calendar_for
from streamer.core.engine import Engine
from streamer.wire.compose import intraday_message

SYMBOLS = ("A", "B", "C")


def days(market="crypto", count=2):
    return list(synthetic_days(market, SYMBOLS, date(2025, 3, 3), count, seed=4))


def engine(market="crypto", floor=0.0):
    return Engine(calendar_for(market), SYMBOLS, floor)


def as_bytes(day):
    return msgspec.json.encode(intraday_message("x", day.session, SYMBOLS, day.statistics))


@pytest.mark.parametrize("block", [1, 7, 1000])
def test_block_size_and_amending_change_no_byte(block):
    whole, pieces = engine(floor=0.5), engine(floor=0.5)
    for bars in days():
        pieces.open(bars.session)
        pieces.push(bars.values[:, :100] * 1.5)  # wrong, and then amended
        pieces.open(bars.session)
        for start in range(0, bars.session.minutes, block):
            pieces.push(bars.values[:, start : start + block])
        assert as_bytes(pieces.close()) == as_bytes(whole.run_day(bars))


def test_a_crypto_day_starts_from_the_last_close_even_across_an_empty_day():
    first, empty, third = days(count=3)
    empty.values[:] = np.nan
    closed = list(map(engine().run_day, (first, empty, third)))
    assert closed[1].statistics.returns.tolist() == [0, 0, 0]
    expected = third.values[CLOSE, -1] / first.values[CLOSE, -1] - 1
    np.testing.assert_allclose(closed[2].statistics.returns, expected)


def test_a_split_never_enters_a_stock_day():
    before, after = days("stocks")
    after.values[: CLOSE + 1] /= 4
    _, closed = map(engine("stocks").run_day, (before, after))
    expected = after.values[CLOSE, -1] / after.values[OPEN, 0] - 1
    np.testing.assert_allclose(closed.statistics.returns, expected)


def test_the_floor_is_a_share_of_the_previous_days_mean_amount():
    first, second = days()
    _, floored = map(engine(floor=0.8).run_day, (first, second))
    second.values[AMOUNT] = np.maximum(second.values[AMOUNT], 0.8 * first.values[AMOUNT].mean(0))
    _, by_hand = map(engine().run_day, (first, second))
    np.testing.assert_allclose(
        floored.statistics.adjusted_covariance, by_hand.statistics.adjusted_covariance
    )


def test_warnings_say_which_minutes_are_missing():
    (bars,) = days(count=1)
    bars.values[:, 60:66] = np.nan
    bars.values[:, 600:720, 1] = np.nan
    bars.values[:, 900:929, 2] = np.nan  # too short to mention
    day, start = engine(), bars.session.start
    day.open(bars.session)
    day.push(bars.values)
    warnings = day.close((Gap("C", start + 5, start + 6),)).warnings
    assert [msgspec.structs.astuple(warning) for warning in warnings] == [
        (
            "unrepaired_gap",
            "C",
            "The data of C could not be repaired for 1 minute (00:05–00:06 UTC).",
        ),
        ("missing_minutes", None, "No symbol has a bar for 6 minutes (01:00–01:06 UTC)."),
        (
            "missing_minutes",
            "B",
            "B has no bar for 120 minutes (10:00–12:00 UTC): halted, thin or missing.",
        ),
    ]
