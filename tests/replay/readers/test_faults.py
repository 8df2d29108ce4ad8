"""What is wrong in a file is named with its line, and never silently used or dropped."""

import gzip
import json
import random
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

from replay.readers import limits
from streamer.core.bars import present
from streamer.support.errors import InputError
from tests.replay.readers.saving import (
    NUMBERS,
    assert_reads_as,
    candles,
    epochs,
    klines,
    random_style,
    read,
    refusal,
    save,
    write,
    zipped,
)


def with_cell(frame, role, text, row=30):
    """As CSV with a title and a blank line, so that the cell is on line 35."""
    cells = frame.astype(str)
    cells.loc[row, role] = text
    lines = cells.to_csv(index=False).splitlines()
    return "\n".join(["A title", "", *lines[:9], "", *lines[9:]])


@pytest.mark.parametrize(
    ("role", "text", "problem"),
    [
        ("close", "0", "is not positive"),
        ("close", "-5.1", "is negative"),
        ("open", "0", "is not positive"),
        ("volume", "-1", "is negative"),
        ("close", "", "is missing"),
        ("close", "NaN", "is missing"),
        ("volume", "n/a", "is missing"),
        ("close", "inf", ""),
        ("close", "1e-300", "out of all range"),
        ("close", "#DIV/0!", "is not a number"),
        ("volume", "about 5", "is not a number"),
        ("volume", "1,23", "is not a number"),
        ("time", "", "is not a date"),
        ("time", "Total", "is not a date"),
        ("time", "2024-02-30 10:00:00+00:00", "is not a day of the calendar"),
        ("time", "2024-03-14 25:00:00+00:00", "is not a date"),
        ("time", "1970-01-01 00:00:00+00:00", "is not a time in the years"),
    ],
)
@pytest.mark.parametrize("blocks", ["one", "small_blocks"])
def test_a_bad_cell(csv_path, clean, role, text, problem, blocks, request):
    if blocks != "one":
        request.getfixturevalue(blocks)
    message = refusal(write(csv_path, with_cell(clean, role, text)))
    assert message.startswith(f"{csv_path}, line 35: ")
    assert problem in message


def test_rows_are_named_in_formats_without_lines(tmp_path, clean):
    clean.loc[6, "close"] = 0
    clean["time"] = epochs(clean["time"])
    clean.to_parquet(tmp_path / "a.parquet")
    clean.to_excel(tmp_path / "a.xlsx", startrow=2)
    clean.to_json(tmp_path / "a.json", orient="records")
    assert "a.parquet, row 7: " in refusal(tmp_path / "a.parquet")
    assert "a.xlsx, sheet Sheet1, row 10: " in refusal(tmp_path / "a.xlsx")
    assert "a.json, record 7: " in refusal(tmp_path / "a.json")


def test_minutes_without_a_trade_are_absent(csv_path, clean):
    frame = clean.copy()
    frame.loc[3, "volume"] = 0
    frame.loc[5, NUMBERS] = None
    frame.to_csv(csv_path)
    assert_reads_as(csv_path, clean.drop([3, 5]), "line 7: this row has neither a price nor")


def test_oddities_that_do_no_harm_are_warned_of(csv_path, clean):
    clean.loc[3, "open"] = None
    clean.loc[4, "high"] = 1.0
    clean.assign(turnover=clean["volume"]).to_csv(csv_path)
    assert_reads_as(
        csv_path,
        clean.assign(quote_volume=clean["volume"]),
        "line 5: the open is missing",
        "line 6: the close",
        "does not fit close × volume",
    )


@pytest.mark.parametrize(
    ("interval", "name"),
    [
        ("h", "hourly"),
        ("D", "daily"),
        ("B", "daily"),
        ("5min", "5-minute"),
        ("2min", "2-minute"),
        ("s", "1-second"),
    ],
)
@pytest.mark.parametrize("step", [1, -1])
def test_bars_of_another_interval(csv_path, clean, interval, name, step):
    clean.assign(time=pd.date_range("2024-03-01", periods=40, freq=interval))[::step].to_csv(
        csv_path
    )
    assert re.search(
        rf"BTCUSDT.csv, line \d+: these are {name} bars, not minute", refusal(csv_path)
    )


def test_daily_stock_bars_are_refused_for_that_and_not_for_their_zone(csv_path, clean):
    clean.assign(time=pd.bdate_range("2024-03-01", periods=40)).to_csv(csv_path)
    assert "daily bars" in refusal(csv_path, market="stocks")


def test_hourly_bars_after_minute_bars(csv_path, clean):
    hourly = clean.assign(time=pd.date_range("2024-03-15", periods=40, freq="h", tz="UTC"))
    pd.concat([clean, hourly]).to_csv(csv_path)
    assert "line 43: these are hourly bars" in refusal(csv_path)


def test_daily_bars_one_to_a_file(tmp_path, clean):
    for day in range(1, 9):
        clean[:1].assign(time=f"2024-03-0{day}").to_csv(tmp_path / f"BTCUSDT-2024-03-0{day}.csv")
    assert "2024-03-02.csv, line 2: these are daily bars" in refusal(tmp_path)


def test_thin_minutes_are_not_mistaken_for_longer_bars(tmp_path):
    chance, week = np.random.default_rng(0), candles(count=10_000)
    for number in range(60):
        thin = week.iloc[np.sort(chance.choice(len(week), 2 + number, replace=False))]
        thin.to_csv(tmp_path / f"COIN{number}.csv")
    assert sum(map(len, read(tmp_path)[1].values())) == sum(range(2, 62))


def test_bars_off_the_grid_count_in_the_minute_where_they_start(csv_path, clean):
    """Binance cut a bar short, and went on 20.799 seconds past each minute."""
    clean["quote_volume"] = clean["volume"] * clean["low"]
    shift = np.where(clean.index > 10, 20_799 - 60_000, 0) * pd.Timedelta(milliseconds=1)
    klines(clean.assign(time=clean["time"] + shift)).to_csv(csv_path, header=False, index=False)
    joins = {"time": "first", "open": "first", "high": "max", "low": "min", "close": "last"}
    joined = clean.groupby(clean.index - (clean.index > 10)).agg(
        joins | {"volume": "sum", "quote_volume": "sum"}
    )
    assert_reads_as(csv_path, joined.assign(time=clean["time"]), "line 12: '1710373820799' is off")


@pytest.mark.parametrize("role", ["close", "volume", "open"])
def test_rows_that_contradict_each_other(tmp_path, clean, role):
    other = clean.copy()
    other.loc[12, role] += 0.01
    pd.concat([clean, other[12:13]]).to_csv(tmp_path / "ETHUSDT.csv")
    message = refusal(tmp_path)
    assert re.search("ETHUSDT.csv, line 14 and .*ETHUSDT.csv, line 42 contradict", message)

    clean.to_csv(tmp_path / "ETHUSDT.csv")
    other[10:].to_parquet(tmp_path / "ETHUSDT.parquet")
    message = refusal(tmp_path)
    assert re.search("ETHUSDT.csv, line 14 and .*ETHUSDT.parquet, row 3 contradict", message)
    assert f"the {role} of ETHUSDT at 2024-03-13 23:52 UTC" in message


@pytest.mark.parametrize(
    "name", ["a.zip", "a.csv.gz", "a.parquet", "a.feather", "a.xlsx", "a.json"]
)
def test_a_truncated_file(tmp_path, name):
    frame, path = candles(count=300), tmp_path / name
    frame["time"] = epochs(frame["time"])
    kind = {"zip": "csv", "gz": "csv", "xlsx": "excel"}.get(path.suffix[1:], path.suffix[1:])
    getattr(frame, f"to_{kind}")(path)
    write(path, path.read_bytes()[: path.stat().st_size * 2 // 3])
    assert refusal(path).startswith(str(path))
    assert "truncated" in refusal(path)


def test_a_truncated_stream_names_the_line_where_it_ends(tmp_path):
    packed = gzip.compress(candles(count=3000).to_csv().encode())
    message = refusal(write(tmp_path / "a.csv.gz", packed[: len(packed) // 2]))
    assert 1400 < int(re.search(r"line (\d+)", message)[1]) < 1600


@pytest.mark.parametrize(
    ("ending", "problem"),
    [
        ("2024-03-14 00:20,1,2", "has 3 cells"),
        ("2024-03-14 00:20,1,234.5,2,1,2,5", "has 7 cells"),
        ('"2024-03-14 00:20,1,2,1,2,5', "cannot be split"),
    ],
)
def test_a_line_with_the_wrong_cells(csv_path, clean, ending, problem):
    assert f"line 42 {problem}" in refusal(write(csv_path, clean.to_csv(index=False) + ending))


def test_two_columns_of_one_name(csv_path, clean):
    clean.rename(columns={"open": "Close"}).to_csv(csv_path)
    assert "several columns are named 'Close'" in refusal(csv_path)


def test_the_limit_on_a_lines_length(csv_path, clean):
    text = clean.to_csv()
    assert "line 42 is over 1 MB long" in refusal(write(csv_path, text + "9" * 3 * limits.MB))
    assert "line 1 is over 1 MB long" in refusal(write(csv_path, "9" * 3 * limits.MB))


@pytest.mark.parametrize("suffix", ["csv", "feather"])
def test_the_limit_on_columns(tmp_path, clean, suffix):
    path, spare = tmp_path / f"a.{suffix}", [f"x{count}" for count in range(limits.COLUMNS)]
    getattr(clean.reindex(columns=[*clean, *spare[:990]], fill_value=1), f"to_{suffix}")(path)
    assert_reads_as(path, clean)
    getattr(clean.reindex(columns=[*clean, *spare], fill_value=1), f"to_{suffix}")(path)
    assert "over 1,000 columns" in refusal(path)


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped({"a.csv": content})])
def test_the_limit_on_unpacked_size(tmp_path, clean, pack, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_FREELY", limits.MB)
    path = write(tmp_path / "a", pack(clean.to_csv().encode() + b"\n" * 3 * limits.MB))
    assert "unpacks to over 1 MB" in refusal(path)


def test_the_limit_on_packing(tmp_path, clean):
    content = clean.to_csv().encode()
    for _ in range(limits.ARCHIVE_DEPTH + 1):
        content = gzip.compress(content)
    assert "packed over 3 times" in refusal(write(tmp_path / "a.gz", content))


def test_the_limits_on_what_cannot_be_streamed(tmp_path, monkeypatch):
    workbook = openpyxl.Workbook()
    workbook.active["A1"] = workbook.active["XFD1000000"] = 1
    workbook.save(tmp_path / "a.xlsx")
    assert "past the limit for a workbook" in refusal(tmp_path / "a.xlsx")
    monkeypatch.setattr(limits, "JSON_VALUE_BYTES", limits.MB)
    path = write(tmp_path / "a.json", json.dumps({"results": [[1.5] * 6] * 200_000}))
    assert "a JSON value that would take over 1 MB" in refusal(path)
    empty_lists = write(tmp_path / "b.json", '{"a":[' + "[[[]]]," * 12_000)  # only 84 kB of text
    assert "a JSON value that would take over 1 MB" in refusal(empty_lists)


def test_the_limit_on_rows_for_one_time(csv_path, clean, monkeypatch):
    monkeypatch.setattr(limits, "CROWDED_BARS", 100)
    pd.concat([clean] * 9).to_csv(csv_path)
    assert "over 100 rows for one symbol" in refusal(csv_path)
    monkeypatch.setattr(limits, "CROWDED_TRADES", 200)
    write(csv_path, "time,price,size\n" + "1710338401,1.5,2\n" * 201)
    assert "over 200 rows for one symbol" in refusal(csv_path)


def fuzz_seeds(folder):
    """Whole files of each kind."""
    frame = candles("2024-03-13 14:00", 12).assign(symbol="AAPL")
    numeric = frame.assign(time=epochs(frame["time"]))
    numeric.to_parquet(folder / "a.parquet", compression=None)
    frame.to_feather(folder / "a.feather", compression="uncompressed")
    numeric.to_excel(folder / "a.xlsx")
    ticks = [f"{n},1.5,2,{n},{n},{1710338400000 + n * 9000},True,False" for n in range(12)]
    trade = {"ev": "T", "sym": "AAPL", "p": 1.5, "s": 2, "t": 1710338400000, "c": [14], "i": "7"}
    reply = {"ticker": "AAPL", "adjusted": True, "results": numeric.to_dict("records")}
    texts = {
        "ticks.csv": "\n".join(ticks),
        "frames.jsonl": "\n".join(json.dumps([trade | {"q": n}]) for n in range(5)),
        "reply.json": json.dumps(reply),
        "lists.json": numeric.drop(columns="symbol").to_json(orient="values"),
        "splits.csv": "ticker,execution_date,split_from,split_to\nAAPL,2024-03-13,1,4\n",
        "trades.csv": "ticker,conditions,correction,id,price,sequence_number,sip_timestamp,size\n"
        + 'AAPL,"14,41",0,7,1.5,9,1710338400000000000,2\n' * 3,
    }
    for name, text in texts.items():
        write(folder / name, text)
    for seed in range(8):
        save(folder, f"style{seed}", frame, random_style(random.Random(seed)))
    return {path.name: path.read_bytes() for path in sorted(folder.iterdir())}


def mutated(content, choose):
    splinters = [
        *b'0 9 - . , ; " [ ] { } : e999 null true \xff \0 99999999999999999999'.split(),
        b"\n",
    ]
    for _ in range(choose.choice([1, 1, 2, 6])):
        at, span = choose.randrange(len(content) + 1), choose.choice([0, 1, 1, 4, 30])
        piece = choose.choice(
            [b"", choose.choice(splinters), choose.randbytes(span), content[:span]]
        )
        content = content[:at] + piece + content[at + span :]
    return content


@pytest.mark.filterwarnings("error")
def test_damaged_files_end_in_sound_bars_or_a_plain_message(tmp_path, rounds=700, seed=0):
    choose, outcomes = random.Random(seed), set()
    seeds = list(fuzz_seeds(tmp_path).items())
    for _ in range(rounds):
        name, content = choose.choice(seeds)
        path = write(tmp_path / name, mutated(content, choose))
        try:
            _, bars = read(path, market=choose.choice(["stocks", "crypto"]))
        except InputError as error:
            assert name in str(error)
            assert str(error).isprintable()
            outcomes.add("message")
        else:
            assert all(
                present(own.values).all() and not np.isinf(own.values).any()
                for own in bars.values()
            )
            outcomes.add("bars")
    assert outcomes == {"message", "bars"}


def test_a_line_break_inside_a_number_does_not_join_its_halves(csv_path, clean):
    text = clean.to_csv(index=False) + '2024-03-14 00:20:00+00:00,1,2,1,2,"5\n6"\n'
    assert "line 42: the volume" in refusal(write(csv_path, text))


@pytest.mark.parametrize("time", ["2024-03-13 14:00", "1710338400"])
def test_a_table_without_a_volume(csv_path, time):
    assert "'time', 'close' lack a volume" in refusal(write(csv_path, f"time,close\n{time},2\n"))
