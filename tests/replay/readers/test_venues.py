"""The files of Binance, Polygon, freqtrade and ccxt, and trades in general."""

import gzip
import json
import random
import re

import numpy as np
import pandas as pd
import pytest

from streamer.core.bars import CLOSE, VOLUME
from tests.replay.readers.saving import (
    NUMBERS,
    assert_reads_as,
    assert_same,
    candles,
    epochs,
    klines,
    read,
    refusal,
    write,
    zipped,
)

OPEN_MS = 1_710_336_600_000  # 2024-03-13, 09:30 in New York


@pytest.fixture
def ticks():
    """Over two hours, with many in one millisecond and some that are alike in all but their id."""
    chance = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "id": np.arange(400) + 1_700_000_000,
            "price": chance.choice([101.1, 101.3, 101.7], 400),
            "size": chance.choice([0.1, 0.7], 400),
            "ms": OPEN_MS + 7 + np.sort(chance.integers(0, 150, 400)) * 41_003,
        }
    )


def bars_from(ticks):
    """Summed in order, as a live feed would."""
    bars = {}
    for price, size, ms in ticks[["price", "size", "ms"]].itertuples(index=False):
        first, high, low, _, volume, amount = bars.get(ms // 60_000, (price, price, price, 0, 0, 0))
        bars[ms // 60_000] = (
            *(first, max(high, price), min(low, price), price),
            *(volume + size, amount + price * size),
        )
    frame = pd.DataFrame(bars.values(), columns=[*NUMBERS, "quote_volume"])
    return frame.assign(time=pd.to_datetime(list(bars), unit="m", utc=True))


def agg_trades(ticks, per_ms=1):
    names = "agg_trade_id price quantity first_trade_id last_trade_id transact_time is_buyer_maker"
    cells = [ticks[name] for name in ("id", "price", "size", "id", "id")]
    return pd.DataFrame(dict(zip(names.split(), [*cells, ticks["ms"] * per_ms, True], strict=True)))


def raw_trades(ticks, per_ms=1):
    table = ticks.assign(
        quote=ticks["price"] * ticks["size"], time=ticks["ms"] * per_ms, maker=False
    )
    names = ["id", "price", "qty", "quote_qty", "time", "is_buyer_maker"]
    return table.drop(columns="ms").set_axis(names, axis=1)


@pytest.mark.parametrize("header", [False, True])
@pytest.mark.parametrize("unit", ["ms", "us"])
def test_klines_in_the_archives_layout(tmp_path, clean, header, unit):
    clean["quote_volume"] = clean["volume"] * clean["low"]
    for period, name, part in (("daily", "2024-03-13", clean[:20]), ("monthly", "2024-03", clean)):
        name = f"BTCUSDT-1m-{name}"
        path = tmp_path / "data" / "spot" / period / "klines" / "BTCUSDT" / "1m" / f"{name}.zip"
        write(path, zipped({f"{name}.csv": klines(part, unit).to_csv(header=header, index=False)}))
        write(path.with_name(f"{name}.zip.CHECKSUM"), f"00ff  {name}.zip")
    history = assert_reads_as(tmp_path, clean)
    assert history.coverage[0].formats == ("Binance klines (CSV)",)


def test_klines_joined_across_the_change_of_unit(csv_path, clean):
    clean["quote_volume"] = clean["volume"] * clean["low"]
    joined = pd.concat([klines(clean[:20]), klines(clean[20:], "us")])
    joined.to_csv(csv_path, header=False, index=False)
    assert_reads_as(csv_path, clean)


def test_a_saved_klines_reply_adds_its_quote_volume_to_ccxts_list(tmp_path, clean):
    clean["quote_volume"] = clean["volume"] * clean["low"]
    reply = klines(clean).astype(dict.fromkeys([*NUMBERS, "quote_volume"], str))
    reply.to_json(tmp_path / "BTCUSDT-klines.json", orient="values")
    klines(clean).iloc[:, :6].to_json(tmp_path / "BTCUSDT-ohlcv.json", orient="values")
    assert_reads_as(tmp_path, clean)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("suffix", ["feather", "json", "json.gz"])
def test_freqtrades_folder(tmp_path, suffix):
    frame = candles(count=200)
    for interval, part in (("1m", frame), ("5m", frame[::5])):
        path = tmp_path / f"BTC_USDT-{interval}.{suffix}"
        if suffix == "feather":
            part.rename(columns={"time": "date"}).reset_index(drop=True).to_feather(path)
        else:
            part.assign(time=epochs(part["time"])).to_json(path, orient="values")
    history = assert_reads_as(tmp_path, frame, f"BTC_USDT-5m.{suffix} was left out")
    assert history.symbols == ("BTCUSDT",)


@pytest.mark.parametrize("table", [agg_trades, raw_trades])
@pytest.mark.parametrize(("header", "per_ms"), [(True, 1), (False, 1), (False, 1000)])
def test_binance_trades(csv_path, ticks, table, header, per_ms):
    frame = table(ticks, per_ms) if header else table(ticks, per_ms).assign(best=True)
    frame.to_csv(csv_path, header=header, index=False)
    assert_reads_as(csv_path, bars_from(ticks))


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("seed", range(4))
def test_each_trade_counts_once_however_the_files_are_cut(tmp_path, ticks, seed):
    choose, table = random.Random(seed), agg_trades(ticks)
    cut = choose.randrange(50, 350)
    invalidated = table[cut : cut + 1].assign(price=0, quantity=0, first_trade_id=-1)
    first = pd.concat([table[: cut + 20], invalidated]).to_csv(index=False)
    write(tmp_path / "BTCUSDT-aggTrades-2024-03.csv", first)
    write(tmp_path / "BTCUSDT-aggTrades-2024-03.zip", zipped({"BTCUSDT-aggTrades.csv": first}))
    table[cut:].sample(frac=1, random_state=seed).to_parquet(tmp_path / "BTCUSDT.parquet")
    assert_reads_as(tmp_path, bars_from(ticks))


@pytest.mark.parametrize("step", [1, -1])
def test_trades_without_ids_repeat_within_a_file_but_not_across_files(tmp_path, ticks, step):
    table = ticks.rename(columns={"ms": "timestamp", "size": "amount"}).drop(columns="id")
    assert table.duplicated().any()
    start = int(np.searchsorted(ticks["ms"], ticks["ms"][150]))
    table[:250][::step].to_csv(tmp_path / "BTCUSDT-part2.csv")
    table[start:][::step].to_csv(tmp_path / "BTCUSDT-part1.csv")
    assert_reads_as(tmp_path, bars_from(ticks))


def test_trades_and_their_aggregates_are_not_added_together(tmp_path, ticks):
    agg_trades(ticks).to_csv(tmp_path / "BTCUSDT-aggTrades.csv", index=False)
    raw_trades(ticks.assign(id=ticks["id"] * 2)).to_csv(
        tmp_path / "BTCUSDT-trades.csv", index=False
    )
    assert_reads_as(tmp_path, bars_from(ticks))


def test_the_venues_bars_win_over_ticks_that_stop_in_a_minute(tmp_path, ticks):
    klines(bars_from(ticks)).to_csv(tmp_path / "BTCUSDT-1m.csv", index=False)
    stop = int(np.flatnonzero(ticks["ms"].duplicated())[50])
    agg_trades(ticks[:stop]).to_csv(tmp_path / "BTCUSDT-aggTrades.csv", index=False)
    assert_reads_as(tmp_path, bars_from(ticks), "gives another volume")


def test_bad_trades_are_named(csv_path, ticks):
    agg_trades(pd.concat([ticks, ticks[7:8].assign(price=5)])).to_csv(csv_path, index=False)
    assert re.search("line 9 and .*line 402 contradict each other", refusal(csv_path))
    ticks.loc[7, "price"] = 0
    agg_trades(ticks).to_csv(csv_path, index=False)
    assert "line 9: the price '0.0' is not positive" in refusal(csv_path)


def binance_events(ticks):
    return [
        {"e": "aggTrade", "s": "BTCUSDT", "a": id, "p": str(price), "q": str(size), "T": ms}
        for id, price, size, ms in ticks.itertuples(index=False)
    ]


CAPTURES = {
    "combined": lambda events: "\n".join(json.dumps({"stream": "s", "data": e}) for e in events),
    "bare": lambda events: "\n".join(map(json.dumps, [{"result": None, "id": 1}, *events])),
    "logged": lambda events: "\n".join(f"1710336600.5: {json.dumps(e)}" for e in events),
    "repeated": lambda events: "\n".join(map(json.dumps, events + events[100:200])),
    "one list": json.dumps,
    "indented": lambda events: json.dumps([{"data": event} for event in events], indent=1),
    "rest reply": lambda events: json.dumps([{k: e[k] for k in "apqT"} for e in events]),
    "raw trades": lambda events: "\n".join(
        json.dumps(event | {"e": "trade", "t": event["a"]}) for event in events
    ),
}


@pytest.mark.parametrize("name", CAPTURES)
def test_captured_binance_trades(tmp_path, ticks, name):
    path = write(tmp_path / "BTCUSDT.jsonl", CAPTURES[name](binance_events(ticks)))
    assert_reads_as(path, bars_from(ticks))


def test_a_malformed_frame_is_skipped_aloud(tmp_path, ticks):
    lines = [json.dumps(event) for event in binance_events(ticks)]
    path = write(tmp_path / "capture.log", "\n".join([*lines[:9], lines[9][:30], *lines[9:]]))
    assert_reads_as(path.parent, bars_from(ticks), "capture.log, line 10 is malformed")


def test_only_closed_kline_frames_count(tmp_path, clean):
    clean["quote_volume"] = clean["volume"] * clean["low"]
    bars = clean.assign(time=epochs(clean["time"])).set_axis(list("tohlcvq"), axis=1)
    frames = [
        {"e": "kline", "s": "BTCUSDT", "k": bar | {"i": "1m", "x": closed}}
        for bar in bars.to_dict("records")
        for closed in (False, True)
    ]
    path = write(tmp_path / "capture.jsonl", "\n".join(map(json.dumps, frames[:-1])))
    assert_reads_as(path, clean[:-1])


def test_polygons_minute_aggregates_inside_the_session(tmp_path):
    frames = {"AAPL": candles("2024-03-13 13:20"), "NA": candles("2024-03-13 19:40", seed=1)}
    table = pd.concat(frames, names=["ticker"]).reset_index()
    table = table.assign(window_start=epochs(table["time"], "ns"), transactions=3)
    order = ["ticker", "volume", "open", "close", "high", "low", "window_start", "transactions"]
    table[order].to_csv(tmp_path / "2024-03-13.csv.gz", index=False)
    history, bars = read(tmp_path, market="stocks")
    assert_same(bars["AAPL"], frames["AAPL"][10:])
    assert_same(bars["NA"], frames["NA"][:20])
    assert (history.last_day_closed, history.warnings) == (True, ())
    assert "Add --market stocks" in refusal(tmp_path)
    assert "is read as crypto" in read(tmp_path, market="crypto")[0].warnings[0]


# Conditions, correction, exchange, id, price and size.
TAPE = [
    ([], 0, 11, "1", 10.0, 100),
    ([], 0, 12, "1", 10.5, 50),  # the same id on another exchange
    ([14, 37], 0, 11, "2", 99.0, 0.5),  # an odd lot adds only volume
    ([], 8, 11, "3", 77.0, 100),  # cancelled
    ([], 12, 11, "4", 66.0, 100),  # superseded
    ([], 1, 11, "4", 10.25, 200),  # amended
    ([16], 0, 11, "5", 55.0, 900),  # the official open repeats another trade
    ([], 10, 11, "3", 0.0, 100),  # the notice of a cancellation
]
TAPE_BAR = [10.0, 10.5, 10.0, 10.25, 350.5, 1000 + 525 + 49.5 + 2050]


def tape_records():
    names = ("conditions", "correction", "exchange", "id", "price", "size")
    records = [
        dict(zip(names, trade, strict=True))
        | {"sequence_number": number, "sip_timestamp": OPEN_MS * 10**6 + number}
        | {"participant_timestamp": (OPEN_MS - 5) * 10**6}
        for number, trade in enumerate(TAPE)
    ]
    return [*records[::-1], records[0]]


def tape_files():
    records = tape_records()
    flat = pd.DataFrame(records).assign(ticker="AAPL", trf_id=0)
    flat["conditions"] = flat["conditions"].map(lambda ids: ",".join(map(str, ids)))
    sparse = [
        {key: value for key, value in record.items() if value not in ([], 0)} for record in records
    ]
    keys = {"c": "conditions", "x": "exchange", "i": "id", "p": "price", "q": "sequence_number"}
    events = [
        {
            "ev": "T",
            "sym": "AAPL",
            "t": OPEN_MS,
            "s": int(record["size"]),
            "ds": str(record["size"]),
        }
        | {short: record[name] for short, name in keys.items()}
        for record in records
        if record["correction"] < 2
    ]
    return {
        "2024-03-13.csv.gz": gzip.compress(flat.to_csv(index=False).encode()),
        "2024-03-13.parquet": pd.DataFrame(records).assign(ticker="AAPL").to_parquet(),
        "AAPL-trades.json": json.dumps({"request_id": "a", "results": sparse}),
        "frames.jsonl": "\n".join(json.dumps([event]) for event in events),
    }


@pytest.mark.parametrize("names", [*([name] for name in tape_files()), list(tape_files())], ids=str)
def test_polygons_trades_with_conditions_and_corrections(tmp_path, names):
    for name in names:
        write(tmp_path / name, tape_files()[name])
    history, bars = read(tmp_path, market="stocks")
    assert bars["AAPL"].minutes.tolist() == [OPEN_MS // 60_000]
    assert bars["AAPL"].values[:, 0].tolist() == TAPE_BAR
    assert not history.warnings


def test_a_resent_minute_aggregate_replaces(tmp_path):
    bar = {"ev": "AM", "sym": "AAPL", "s": OPEN_MS, "o": 2, "h": 3, "l": 1, "c": 2, "v": 90}
    frames = [[bar], [bar | {"s": OPEN_MS + 60_000}], [bar | {"c": 2.5, "v": 80, "vw": 2.25}]]
    path = write(tmp_path / "frames.jsonl", "\n".join(map(json.dumps, frames)))
    values = read(path, market="stocks")[1]["AAPL"].values
    assert values[CLOSE:].T.tolist() == [[2.5, 80, 180], [2, 90, 180]]


def test_pages_of_polygons_aggregates(tmp_path):
    frame = candles("2024-03-13 14:00")
    table = frame.assign(time=epochs(frame["time"])).set_axis(list("tohlcv"), axis=1)
    rows = table.assign(vw=frame["low"], n=4).to_dict("records")
    reply = {"ticker": "AAPL", "adjusted": False, "status": "OK", "request_id": "a"}
    write(tmp_path / "page1.json", json.dumps(reply | {"results": rows[:25]}, indent=2))
    write(tmp_path / "page2.json", json.dumps(reply | {"results": rows[20:]}))
    write(tmp_path / "page3.json", json.dumps(reply | {"resultsCount": 0}))
    expected = frame.assign(quote_volume=frame["low"] * frame["volume"])
    assert assert_reads_as(tmp_path, expected, "page3.json is empty", market="stocks").symbols == (
        "AAPL",
    )

    write(tmp_path / "page3.json", json.dumps({"status": "ERROR", "error": "Too many requests"}))
    assert "page3.json is a saved error ('Too many requests')" in refusal(tmp_path, market="stocks")


def test_trades_outside_the_session_make_no_bar_but_close_the_day(tmp_path, ticks):
    late = ticks[:1].assign(id=1, ms=OPEN_MS + 400 * 60_000 + 1)
    pd.concat([ticks, late]).rename(columns={"ms": "time"}).to_csv(tmp_path / "AAPL.csv")
    history, bars = read(tmp_path, market="stocks")
    assert bars["AAPL"].values[VOLUME].sum() == pytest.approx(ticks["size"].sum())
    assert history.last_day_closed


def test_polygons_daily_file_is_refused_but_a_ticker_that_trades_once_a_day_is_not(tmp_path):
    header = "ticker,volume,close,window_start\n"
    for day in range(12):
        start = (OPEN_MS + day * 86_400_000) * 10**6
        rows = f"AAPL,5,1,{start}\nAAPL,5,1,{start + 60 * 10**9}\nTHIN,5,1,{start}\n"
        write(tmp_path / f"2024-03-{13 + day}.csv", header + rows)
    assert len(read(tmp_path, market="stocks")[1]["THIN"]) == 8
    path = write(tmp_path / "day_aggs.csv", f"{header}AAPL,5,1,{(OPEN_MS - 570 * 60_000) * 10**6}")
    assert "day_aggs.csv, line 2: these are daily bars" in refusal(path, market="stocks")
    assert "day_aggs.csv was left out" in read(tmp_path, market="stocks")[0].warnings[0]


@pytest.mark.parametrize("number", ["{:,}", "{}.0"])
def test_ids_and_epochs_as_a_spreadsheet_rewrites_them(csv_path, ticks, number):
    table = agg_trades(ticks)
    for name in ("agg_trade_id", "transact_time"):
        table[name] = table[name].map(number.format)
    table.to_csv(csv_path, header=False, index=False)
    assert_reads_as(csv_path, bars_from(ticks))
