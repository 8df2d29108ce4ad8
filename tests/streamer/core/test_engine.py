from dataclasses import replace
from datetime import date

import msgspec
import numpy as np
import pytest

from replay.exchange.synthetic import synthetic_days
from strategy.day import Figures
from streamer.core.actions import Alias, Split
from streamer.core.bars import AMOUNT, CLOSE, OPEN, Gap
from streamer.core.engine import Engine, EngineSettings
from streamer.wire.compose import intraday_message

SYMBOLS = ("A", "B", "C")


def days(market="crypto", count=2):
    return list(synthetic_days(market, SYMBOLS, date(2025, 3, 3), count, seed=4))


def engine(market="crypto", floor=0.0, splits=(), **settings):
    return Engine(EngineSettings(market, SYMBOLS, floor, **settings), splits)


def as_bytes(day):
    message = msgspec.json.encode(
        intraday_message("x", day.session, SYMBOLS, day.statistics, day.last_close)
    )
    return b"".join(
        [message, *(it.tobytes() for it in (day.day.figures, day.day.realised, day.prices))]
    )


@pytest.mark.parametrize("block", [1, 7, 1000])
def test_block_size_and_amending_change_no_byte(block):
    first, second = days()
    second.values[CLOSE, 300, 0] *= 0.6  # looks like the split, until the real one comes
    second.values[: CLOSE + 1, 1200:, 0] /= 2
    splits = [Split("A", second.session.day, 1, 2)]
    whole, pieces = (engine(floor=0.5, splits=splits) for _ in range(2))
    for bars in (first, second):
        pieces.open(bars.session)
        pieces.push(bars.values[:, :100] * 1.5)  # wrong, and then amended
        pieces.open(bars.session)
        for start in range(0, bars.session.minutes, block):
            pieces.push(bars.values[:, start : start + block])
        assert as_bytes(pieces.close()) == as_bytes(whole.run_day(bars))


@pytest.mark.parametrize("guards", [True, False])
def test_after_an_empty_day_a_crypto_day_restarts_from_its_open_unless_unguarded(guards):
    first, empty, third = days(count=3)
    empty.values[:] = np.nan
    closed = list(map(engine(guards=guards).run_day, (first, empty, third)))
    assert closed[1].statistics.returns.tolist() == [0, 0, 0]
    start = third.values[OPEN, 0] if guards else first.values[CLOSE, -1]
    figures = Figures(*closed[2].day.figures)
    np.testing.assert_allclose(figures.returns, third.values[CLOSE, -1] / start - 1)
    np.testing.assert_allclose(figures.night, np.log(start / first.values[CLOSE, -1]))
    np.testing.assert_allclose(
        figures.change, third.values[CLOSE, -1] / first.values[CLOSE, -1] - 1
    )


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


def test_revising_gives_what_a_fresh_pass_would_and_reads_only_what_it_must():
    bars, read = days(count=7), []
    damaged = [replace(day, values=day.values.copy()) for day in bars]
    damaged[1].values[:, 700:, 0] = np.nan
    for day in (*bars[4:], *damaged[4:]):
        day.values[: CLOSE + 1, :, 1] /= 10
    bars[1] = replace(bars[1], revision=1)
    splits = [Split("B", bars[4].session.day, 1, 10)]
    stored = {day.session: day for day in bars}
    revised = engine(splits=splits).revised(
        list(map(engine().run_day, damaged)),
        lambda session: stored[session].revision,
        lambda session: read.append(list(stored).index(session)) or stored[session],
    )
    assert list(map(as_bytes, revised)) == list(
        map(as_bytes, map(engine(splits=splits).run_day, bars))
    )
    assert read == [1, 2, 4]


def test_a_former_name_is_joined_and_the_earlier_owner_of_the_new_name_is_ignored():
    plain = days(count=3)
    joined = engine(aliases=(Alias("OLD", "B", plain[2].session.day),))
    for at, (bars, expected) in enumerate(zip(plain, map(engine().run_day, plain), strict=True)):
        wide = bars.select((*SYMBOLS, "OLD"))
        wide.values[..., 3] = wide.values[..., 1]
        wide.values[..., 1 if at < 2 else 3] *= 7
        assert as_bytes(joined.run_day(wide)) == as_bytes(expected)


def test_provisionally_nobody_has_stopped_and_the_day_is_not_disturbed():
    (bars,) = days(count=1)
    bars.values[:, 50:, 0] = np.nan
    day = engine()
    day.open(bars.session)
    day.push(bars.values[:, :600])
    figures = Figures(*day.provisional().day.figures)
    assert (figures.stopped.tolist(), figures.bars[0]) == ([0, 0, 0], 50)
    day.push(bars.values[:, 600:])
    assert as_bytes(closed := day.close()) == as_bytes(engine().run_day(bars))
    assert Figures(*closed.day.figures).stopped.tolist() == [1, 0, 0]


def test_a_day_closes_only_when_it_is_whole_and_keeps_its_gaps():
    (bars,) = days(count=1)
    day, start = engine(), bars.session.start
    day.open(bars.session)
    day.push(bars.values[:, :-1])
    with pytest.raises(ValueError, match="closed after 1439"):
        day.close()
    assert day.run_day(replace(bars, gaps=(Gap("C", start, start + 1),))).day.unrepaired == (2,)
