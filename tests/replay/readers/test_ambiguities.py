"""What a file leaves open is never guessed: the message names the option, and that settles it."""

import pandas as pd
import pytest

from replay.readers import describe
from tests.replay.readers.saving import (
    Style,
    assert_reads_as,
    candles,
    epochs,
    klines,
    read,
    refusal,
    save,
    write,
)

MINUTE = pd.Timedelta(minutes=1)


def in_local_time(frame, zone):
    return frame.assign(time=frame["time"].dt.tz_convert(zone).dt.tz_localize(None))


@pytest.mark.parametrize(("times", "order"), [("day first", "dmy"), ("month first", "mdy")])
def test_day_or_month_first(tmp_path, times, order):
    frame = candles("2024-03-04 10:00")
    path = save(tmp_path, "BTCUSDT", frame, Style(times=times))
    assert "line 2: " in refusal(path)
    assert "--date-order" in refusal(path)
    assert times in describe(assert_reads_as(path, frame, date_order=order, timezone="UTC"))


@pytest.mark.usefixtures("small_blocks")
def test_a_date_far_down_settles_the_order(tmp_path):
    frame = candles("2024-03-12 22:00", 130)
    path = save(tmp_path, "BTCUSDT", frame, Style(times="month first"))
    assert_reads_as(path, frame, "name no zone")
    assert "line 122: '03/13/24" in refusal(path, date_order="dmy")


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_stock_times_need_a_zone(tmp_path, suffix):
    frame = pd.concat([candles("2024-03-08 14:30", 390), candles("2024-03-11 13:30", 390)])
    path = tmp_path / f"AAPL.{suffix}"
    getattr(in_local_time(frame, "America/New_York"), f"to_{suffix}")(path, index=False)
    assert "--timezone America/New_York" in refusal(path, market="stocks")
    assert_reads_as(path, frame, market="stocks", timezone="America/New_York")


def test_a_zone_in_the_header_or_the_cells_wins(tmp_path):
    frame = candles("2024-03-13 14:00")
    local = in_local_time(frame, "America/New_York").rename(columns={"time": "Time (ET)"})
    local.to_csv(tmp_path / "AAPL-2024.csv")
    frame.to_csv(tmp_path / "AAPL.csv")
    assert_reads_as(tmp_path, frame, market="stocks", timezone="Asia/Tokyo")


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.usefixtures("small_blocks")
def test_the_hour_that_comes_twice(csv_path, step):
    frame = candles("2024-10-26 23:30", 180)
    in_local_time(frame, "Europe/Berlin")[::step].to_csv(csv_path)
    assert_reads_as(csv_path, frame, "came twice", timezone="Europe/Berlin")


def test_the_hour_that_never_was(csv_path):
    in_local_time(candles("2024-03-31 01:50"), "UTC").to_csv(csv_path)
    assert "line 12: '2024-03-31 02:00:00' never was" in refusal(csv_path, timezone="Europe/Berlin")


@pytest.mark.parametrize(
    ("market", "start", "count"),
    [("crypto", "2024-03-13", 1440), ("stocks", "2024-03-13 13:30", 390)],
)
def test_stamps_at_the_end_are_suspected(csv_path, market, start, count):
    frame = candles(start, count)
    frame.assign(time=frame["time"] + MINUTE).to_csv(csv_path)
    assert "--stamp end" in refusal(csv_path, market=market)
    assert_reads_as(csv_path, frame, market=market, stamp="end")


@pytest.mark.parametrize(
    ("name", "length"),
    [("close_time", 60_000), ("minuteEnding", 60_000), ("close_time", 59_999), ("time", 59_999)],
)
def test_stamps_that_say_they_are_at_the_end(csv_path, clean, name, length):
    stamped = clean.assign(time=epochs(clean["time"]) + length)
    stamped.rename(columns={"time": name}).to_csv(csv_path, index=False)
    assert_reads_as(csv_path, clean)


def test_the_stamp_option_overrules_a_columns_name_but_not_a_venues_format(csv_path):
    frame = candles("2024-03-13", 1440)
    frame.assign(time=frame["time"] + MINUTE).rename(columns={"time": "open_time"}).to_csv(csv_path)
    assert "--stamp end" in read(csv_path)[0].warnings[0]
    assert_reads_as(csv_path, frame, "--stamp end was applied", stamp="end")
    frame["quote_volume"] = frame["volume"] * frame["low"]
    klines(frame).to_csv(csv_path, index=False)
    assert_reads_as(csv_path, frame, "--stamp end was not applied", stamp="end")


@pytest.mark.parametrize(
    "order",
    [
        "time,close,volume",
        "time,low,high,open,close,volume",
        "time,open,close,high,low,volume",
        "time,close,high,low,open,volume",
        "volume,time,close",
    ],
)
def test_an_unknown_order_without_a_header(csv_path, clean, order):
    columns = tuple(order.split(","))
    clean.to_csv(csv_path, columns=columns, header=False, index=False)
    assert "line 1: there is no header" in refusal(csv_path)
    assert "--columns" in refusal(csv_path)
    assert_reads_as(csv_path, clean[list(columns)], columns=columns)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_header_that_is_not_understood(tmp_path, clean, suffix):
    path = tmp_path / f"BTCUSDT.{suffix}"
    frame = clean[["time", "high", "close", "volume"]].set_axis(["time", "a", "b", "n"], axis=1)
    getattr(frame, f"to_{suffix}")(path, index=False)
    assert "lack a close and a volume" in refusal(path)
    assert "--columns names 3" in refusal(path, columns=("time", "close", "volume"))
    assert "--columns lacks a volume" in refusal(path, columns=("time", "-", "close", "-"))
    assert_reads_as(
        path, clean[["time", "close", "volume"]], columns=("time", "-", "close", "volume")
    )


@pytest.mark.parametrize(("mark", "close"), [(",", 1.234), (".", 1234.0)])
def test_a_mark_that_may_be_decimal_or_not(csv_path, clean, mark, close):
    write(csv_path, "time;close;volume\n2024-03-13 23:40Z;1,234;5\n")
    assert "line 2: in '1,234'" in refusal(csv_path)
    assert "--decimal" in refusal(csv_path)
    assert_reads_as(csv_path, clean[["time"]][:1].assign(close=close, volume=5), decimal=mark)


@pytest.mark.usefixtures("small_blocks")
def test_a_number_far_down_settles_the_mark(tmp_path):
    frame = candles(count=100).assign(open=2000, high=2000, low=2000, close=2000, volume=1234)
    frame = frame.astype({"volume": object})
    frame.loc[99, "volume"] = 0.5
    assert_reads_as(save(tmp_path, "BTCUSDT", frame, Style(numbers="thousands points")), frame)


def test_three_decimals_in_a_plain_file_are_no_doubt(csv_path, clean):
    frame = clean[["time"]].assign(close=9.982, volume=120)
    for delimiter in ",\t":
        frame.to_csv(csv_path, sep=delimiter)
        assert_reads_as(csv_path, frame)


def test_one_stray_comma_does_not_change_what_the_points_mean(csv_path, clean):
    clean[["time"]].assign(close=["9,5", *[9.982] * 39], volume=120).to_csv(csv_path)
    assert "--decimal" in refusal(csv_path)
    assert "line 2: the close '9,5' is not a number" in refusal(csv_path, decimal=".")


def test_a_symbol_in_a_code_page(csv_path, clean):
    clean.assign(symbol="СБЕР").to_csv(csv_path, encoding="cp1251")
    assert "--encoding" in refusal(csv_path)
    assert assert_reads_as(csv_path, clean, encoding="cp1251").symbols == ("СБЕР",)


@pytest.mark.parametrize(
    ("option", "value"),
    [("timezone", "Mars/Olympus"), ("encoding", "hex"), ("stamp", "middle"), ("decimal", ";")],
)
def test_a_bad_option_is_named(csv_path, option, value):
    assert f"--{option}" in refusal(csv_path, **{option: value})


@pytest.mark.parametrize("suffix", ["csv", "parquet", "json"])
def test_the_users_columns_win_over_a_header(tmp_path, suffix):
    frame = candles().assign(quote_volume=lambda bars: bars["volume"] * bars["low"])
    table = frame.assign(time=epochs(frame["time"]), count=3)
    table = table.rename(
        columns={"volume": "amount", "quote_volume": "vol", "open": "close", "close": "open"}
    )
    content = {"csv": table, "parquet": table.to_parquet(), "json": table.to_dict("records")}
    write(tmp_path / f"BTCUSDT.{suffix}", content[suffix])
    write(tmp_path / "splits.csv", "ticker,execution_date,split_from,split_to,w,x,y,z\n")
    assert_reads_as(tmp_path, frame, "is read by --columns, not its header", columns=(*frame, "-"))


@pytest.mark.parametrize("headed", ["BTCUSDT-part1.csv", "BTCUSDT-part3.csv"])
def test_beside_a_file_without_a_header_the_others_keep_theirs(tmp_path, clean, headed):
    columns = ("time", "close", "high", "low", "open", "volume")
    clean[:20].to_csv(tmp_path / "BTCUSDT-part2.csv", columns=columns, header=False, index=False)
    write(tmp_path / headed, clean[20:])
    assert_reads_as(tmp_path, clean, f"{headed} is read by its own columns", columns=columns)


def test_columns_that_fit_no_table_are_not_ignored_in_silence(csv_path, clean):
    write(csv_path, clean)
    assert_reads_as(csv_path, clean, "--columns was not used", columns=("time", "close", "volume"))
