"""A file as people really save it gives the bars of the clean one, bit for bit."""

import bz2
import gzip
import io
import json
import lzma
import random
import tarfile
from dataclasses import replace
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.replay.readers.saving import (
    CHOICES,
    NUMBERS,
    Style,
    assert_reads_as,
    assert_same,
    candles,
    epochs,
    random_style,
    read,
    save,
    write,
    zipped,
)

ONE_CHANGE = [(name, way) for name, ways in CHOICES.items() for way in ways[1:]]


@pytest.mark.parametrize(("name", "way"), ONE_CHANGE, ids=str)
def test_each_way_of_saving(tmp_path, clean, name, way):
    path = save(tmp_path, "BTCUSDT", clean, replace(Style(), **{name: way}))
    assert_reads_as(path, clean, timezone="UTC")


@pytest.mark.parametrize("seed", range(60))
def test_round_trip_of_overlapping_files_in_random_styles(tmp_path, seed, request):
    choose = random.Random(seed)
    if seed % 2:
        request.getfixturevalue("small_blocks")
    frame = candles(count=60, seed=seed, price=choose.choice([9.5, 1000.0, 61_234.0]))
    frame = frame.drop(choose.sample(range(60), 8))
    for name, part in (("BTCUSDT-2024-03", frame[:35]), ("BTCUSDT (1)", frame[25:])):
        save(tmp_path, name, part, random_style(choose))
    assert assert_reads_as(tmp_path, frame, timezone="UTC").symbols == ("BTCUSDT",)


def naive(frame):
    return frame.assign(time=frame["time"].dt.tz_localize(None))


def in_ms(frame):
    return frame.assign(time=epochs(frame["time"]))


def in_two_columns(frame):
    return frame.assign(date=frame["time"].dt.date, time=frame["time"].dt.time)


def with_decimals(frame, path):
    exact = {role: frame[role].map(lambda value: Decimal(repr(value))) for role in NUMBERS}
    pq.write_table(pa.Table.from_pandas(frame.assign(**exact)), path)


def unnamed_index(frame):
    return frame.set_index("time").rename_axis(None)


WRITERS = {
    "index.csv": lambda frame, path: unnamed_index(frame).to_csv(path),
    "row numbers.csv": lambda frame, path: frame.to_csv(path),
    "no header.csv": lambda frame, path: in_ms(frame).to_csv(path, header=False, index=False),
    "exponents.csv": lambda frame, path: frame.to_csv(path, index=False, float_format="%.17e"),
    "spaces.txt": lambda frame, path: in_ms(frame).to_csv(path, index=False, sep=" "),
    "column.parquet": lambda frame, path: frame.to_parquet(path),
    "index.parquet": lambda frame, path: unnamed_index(frame).to_parquet(path),
    "text.parquet": lambda frame, path: frame.astype(str).to_parquet(path),
    "two columns.parquet": lambda frame, path: in_two_columns(frame).to_parquet(path),
    "decimals.parquet": with_decimals,
    "tokyo.feather": lambda frame, path: frame.assign(
        time=frame["time"].dt.tz_convert("Asia/Tokyo").dt.as_unit("ns")
    ).to_feather(path),
    "float nanoseconds.feather": lambda frame, path: frame.assign(
        time=epochs(frame["time"], "ns").astype(float)
    ).to_feather(path),
    "column.xlsx": lambda frame, path: naive(frame).to_excel(path, index=False),
    "index.xlsx": lambda frame, path: unnamed_index(naive(frame)).to_excel(path),
    "offset.xlsx": lambda frame, path: in_ms(frame).to_excel(path, startrow=3, startcol=2),
    "two columns.xlsx": lambda frame, path: in_two_columns(frame).to_excel(path, index=False),
    **{
        f"{orient}.json": lambda frame, path, orient=orient: unnamed_index(frame).to_json(
            path, orient=orient, date_format="iso"
        )
        for orient in ("columns", "split", "table")
    },
    "records.json": lambda frame, path: in_ms(frame).to_json(path, orient="records", indent=2),
    "lines.jsonl": lambda frame, path: in_ms(frame).to_json(path, orient="records", lines=True),
    "lists.json": lambda frame, path: path.write_text(json.dumps(in_ms(frame).to_dict("list"))),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("packing", ["", ".gz"])
def test_each_container(tmp_path, clean, name, packing):
    path = tmp_path / name
    WRITERS[name](clean, path)
    if packing:
        path = write(tmp_path / f"{name}.gz", gzip.compress(path.read_bytes()))
    assert_reads_as(path, clean, timezone="UTC")


def tarred(content):
    bundle = io.BytesIO()
    with tarfile.open(fileobj=bundle, mode="w:gz") as archive:
        member = tarfile.TarInfo("./export/BTCUSDT.csv")
        member.size = len(content)
        archive.addfile(member, io.BytesIO(content))
    return bundle.getvalue()


PACKERS = {
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": lambda content: pa.compress(content, "zstd", asbytes=True),
    "tar.gz": tarred,
    "zip": lambda content: zipped(
        {"all/BTCUSDT.zip": zipped({"data.csv": content}), "__MACOSX/._all": b"\0", "README": "Hi"}
    ),
    "misnamed.parquet": bytes,
}


@pytest.mark.parametrize("suffix", PACKERS)
def test_each_packing(tmp_path, clean, suffix):
    path = write(tmp_path / f"BTCUSDT.{suffix}", PACKERS[suffix](clean.to_csv().encode()))
    assert assert_reads_as(path, clean).symbols == ("BTCUSDT",)


EDITS = {
    "excel's hint": lambda lines: ["sep=,", *lines],
    "numbers in the title": lambda lines: ["From,2024-03-13,40,60", *lines],
    "double spacing": lambda lines: [f"{line}\r\r" for line in lines],
    "far below its header": lambda lines: [lines[0], *[""] * 5000, *lines[1:]],
    "header of the second file only": lambda lines: [*lines[1:3], *lines[:1], *lines[3:]],
    "units": lambda lines: [lines[0], "UTC,USD,USD,USD,USD,BTC", *lines[1:]],
    "groups above": lambda lines: [",Prices,,,,Traded", *lines],
    "bare separators": lambda lines: [*lines[:5], ",,,,,", *lines[5:], ",,,,,"],
    "joined files": lambda lines: [*lines[:20], *lines[:1], *lines[15:]],
    "joined with marks": lambda lines: [*lines[:20], f"\ufeff{lines[0]}", *lines[20:]],
    "spaces after commas": lambda lines: [line.replace(",", ", ") for line in lines],
    "code fence": lambda lines: ["```csv", *lines, "```"],
    "commented header": lambda lines: [f"# {lines[0]}", *lines[1:]],
    "separator after rows only": lambda lines: [lines[0], *(f"{line}," for line in lines[1:])],
    "remarks over two lines": lambda lines: [
        f"{lines[0]},note",
        *(f'{line},"checked,\ntwice"' for line in lines[1:]),
    ],
    "dollars": lambda lines: [lines[0], *(line.replace(",", ",$", 4) for line in lines[1:])],
    "shuffled": lambda lines: [lines[0], *random.Random(0).sample(lines[1:], len(lines) - 1)],
}


@pytest.mark.parametrize("name", EDITS)
@pytest.mark.usefixtures("small_blocks")
def test_each_edit_of_the_text(csv_path, clean, name):
    lines = EDITS[name](clean.to_csv(index=False).splitlines())
    assert_reads_as(write(csv_path, "\n".join(lines)), clean)


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("时间,开盘,最高,最低,收盘,成交量", "gbk"),
        ("日時,始値,高値,安値,終値,出来高", "cp932"),
        ("Время,Открытие,Максимум,Минимум,Закрытие,Объём", "cp1251"),
    ],
)
def test_a_header_in_its_own_code_page(csv_path, clean, header, encoding):
    clean.to_csv(csv_path, index=False, header=header.split(","), encoding=encoding)
    assert_reads_as(csv_path, clean)


def test_yfinances_three_header_rows(tmp_path, clean):
    frame = clean.set_index("time").rename_axis("Datetime").rename(columns=str.title)
    frame.columns = pd.MultiIndex.from_product([frame, ["BTC-USD"]], names=["Price", "Ticker"])
    frame.to_csv(tmp_path / "BTC-USD.csv")
    assert_reads_as(tmp_path, clean)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "unnamed.parquet"])
def test_many_symbols_in_one_file(tmp_path, suffix):
    frames = {"ETHUSDT": candles(seed=1), "<script>": candles(seed=2), "=1+1": candles(seed=3)}
    table = pd.concat(frames, names=["Ticker", None]).droplevel(1).set_index("time", append=True)
    table, path = table.sort_index(level="time"), tmp_path / f"all.{suffix}"
    if suffix == "csv":
        table.to_csv(path)
    else:
        (table.rename_axis([None, None]) if "unnamed" in suffix else table).to_parquet(path)
    history, bars = read(path)
    assert history.symbols == ("<script>", "=1+1", "ETHUSDT")
    for symbol, frame in frames.items():
        assert_same(bars[symbol], frame)


def test_a_sheet_for_each_symbol_beside_one_of_notes(tmp_path):
    frames = {"BTCUSDT": candles(seed=1), "ETHUSDT": candles(seed=2)}
    workbook = openpyxl.Workbook()
    workbook.active.append(["Exported for the March review"])
    for symbol, frame in frames.items():
        sheet = workbook.create_sheet(symbol)
        for row in (["Minute bars"], [], list(frame), *naive(frame).itertuples(index=False)):
            sheet.append(list(row))
        sheet["E9"] = str(sheet["E9"].value)  # a number stored as text
    workbook.save(tmp_path / "book.xlsx")
    history, bars = read(tmp_path / "book.xlsx")
    assert history.symbols == tuple(frames)
    for symbol, frame in frames.items():
        assert_same(bars[symbol], frame)


def test_the_amount_is_the_quote_volume_else_vwap_else_close(csv_path, clean):
    frame = clean.assign(vwap=clean["high"], quote_volume=clean["low"] * clean["volume"])
    frame.loc[10:, "quote_volume"] = None
    frame.loc[20:, "vwap"] = None
    frame.to_csv(csv_path)
    prices = pd.concat([clean["low"][:10], clean["high"][10:20], clean["close"][20:]])
    assert_reads_as(csv_path, clean.assign(quote_volume=prices * clean["volume"]))


def test_volumes_named_after_their_currencies(csv_path, clean):
    frame = clean.assign(quote_volume=clean["low"] * clean["volume"])
    frame.rename(columns={"volume": "Volume ETH", "quote_volume": "Volume BTC"}).to_csv(csv_path)
    assert_reads_as(csv_path, frame)


def test_a_price_on_each_minute_is_a_close(csv_path, clean):
    frame = clean[["time", "close", "volume"]]
    pd.concat([frame, frame[:5]]).rename(columns={"close": "price"}).to_csv(csv_path, index=False)
    assert_reads_as(csv_path, frame)


def test_a_sheet_names_the_symbol_where_the_file_does_not(tmp_path, clean):
    with pd.ExcelWriter(tmp_path / "export.xlsx") as workbook:
        clean[NUMBERS[:3]].describe().to_excel(workbook, sheet_name="Sums")
        naive(clean).to_excel(workbook, sheet_name="BTCUSDT")
    assert assert_reads_as(tmp_path, clean, "A sheet was left out", "name no zone").symbols == (
        "BTCUSDT",
    )


def test_one_symbol_in_several_spellings(tmp_path, clean):
    names = np.resize(["BTC/USDT", "btcusdt", "ＢＴＣＵＳＤＴ", " BTC-USDT"], len(clean))
    clean.assign(pair=names).to_csv(tmp_path / "all.csv")
    assert assert_reads_as(tmp_path, clean).symbols == ("BTCUSDT",)
