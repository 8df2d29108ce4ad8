from datetime import date

import numpy as np
import pandas as pd
import pytest

from lamv.demo.scenes import recorded_scene, synthetic_scene
from replay.exchange.synthetic import synthetic_days
from streamer.core.bars import FIELDS, Bars
from streamer.support.errors import InputError

FIRST = date(2024, 1, 2)


def write_stocks(folder, days, first_days):
    """A Parquet file for each symbol, which starts so many days into the market."""
    market = list(synthetic_days("stocks", first_days, FIRST, days, seed=1))
    for column, symbol in enumerate(sorted(first_days)):
        bars = Bars.joined([day.column(column) for day in market[first_days[symbol] :]])
        table = pd.DataFrame(bars.values.T, columns=FIELDS)
        table["open_time"] = pd.to_datetime(bars.minutes * np.int64(60), unit="s", utc=True)
        table.to_parquet(folder / f"{symbol}.parquet")
    return [day.session for day in market]


def test_one_market_can_be_shown_alone_and_without_end():
    scene = synthetic_scene("stocks", keep_running=True)
    assert ([venue.name for venue in scene.venues], scene.last_day) == (["polygon"], None)


def test_files_give_their_last_days_for_the_symbols_that_can_warm_up(tmp_path):
    sessions = write_stocks(tmp_path, 70, {"aaa": 0, "BBB": 0, "NEW": 68})
    scene = recorded_scene([tmp_path], "stocks", keep_running=False)
    assert scene.symbols == {"stocks": ("AAA", "BBB")}
    assert sessions[-4].start < scene.start_ms // 60_000 < sessions[-4].end
    assert scene.last_day == sessions[-1].day
    assert "2 of your 3 symbols" in scene.caption


@pytest.mark.parametrize(
    ("days", "first_days", "message"),
    [(62, {"A": 0, "B": 0}, "needs 63 whole days.* have 62"), (63, {"A": 0}, "needs two symbols")],
)
def test_too_little_data_is_explained(tmp_path, days, first_days, message):
    write_stocks(tmp_path, days, first_days)
    with pytest.raises(InputError, match=message):
        recorded_scene([tmp_path], "stocks", keep_running=False)
