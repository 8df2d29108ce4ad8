"""How fast files are read, beside pyarrow in the same run: `python -m benchmarks.reading`.

Each figure comes from a fresh process, so that its peak memory is its own. The files are made
from a seed; `--bars FOLDER` times your own Parquet files of crypto bars as well. `--small-files`
times Binance's daily zips and JSON through the readers alone, beside the released commit.
"""

import argparse
import json
import multiprocessing
import resource
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv
import pyarrow.parquet as pq

from benchmarks.peers import RELEASED, ROOT, released_checkout
from benchmarks.timing import median_cpu, timed
from replay.readers import ReadOptions, open_history
from streamer.core.bars import VOLUME
from streamer.core.calendars import DAY_MINUTES, MINUTE_MS
from streamer.core.engine import Engine, EngineSettings

SYMBOLS, DAYS, TICKS = 8, 2242, 10_000_000
START_MS = 1_547_683_200_000  # 2019-01-17
TICKS_A_DAY = 1_000_000
SMALL_DAYS = 200
# Uses only what every version has, so that another checkout can run it.
READERS_ALONE = """
import pathlib, statistics, sys, time
from replay.readers import ReadOptions, open_history

seconds = []
for _ in range(1 + int(sys.argv[2])):
    start = time.process_time()
    with open_history([pathlib.Path(sys.argv[1])], ReadOptions()) as history:
        bars = sum(int((day.values[4] > 0).sum()) for day in history.days())
    seconds.append(time.process_time() - start)
print(bars, statistics.median(seconds[1:]))
"""


class Measure(NamedTuple):
    rows: int
    volume: float  # shows that both sides did the work
    seconds: float
    first_seconds: float  # with the kernels still to load
    peak_mb: float


def write_bars(folder: Path, days: int) -> None:
    random, count = np.random.default_rng(0), days * DAY_MINUTES
    times = pa.array(START_MS + np.arange(count) * MINUTE_MS, pa.timestamp("ms", "UTC"))
    for number in range(SYMBOLS):
        close = np.round(1000 * np.exp(np.cumsum(random.normal(0, 5e-4, count))), 2)
        volume = np.round(random.lognormal(2, 1, count), 5)
        table = pa.table({"open_time": times, "close": close, "volume": volume})
        path = folder / f"COIN{number}USDT.parquet"
        pq.write_table(table, path, compression="zstd", use_dictionary=False)


def write_ticks(folder: Path, count: int) -> None:
    """Writes trades as Binance's archive has them: no header, eight decimals, microseconds."""
    random, step = np.random.default_rng(0), DAY_MINUTES * MINUTE_MS * 1000 // TICKS_A_DAY
    with (folder / "BTCUSDT-aggTrades-2019-01.csv").open("wb") as file:
        for start in range(0, count, TICKS_A_DAY):
            ids = np.arange(start, min(count, start + TICKS_A_DAY))
            price = np.round(random.normal(87_000, 20, len(ids)), 2)
            size = np.round(random.lognormal(-4, 1, len(ids)) + 1e-5, 5)
            flags = pa.array(["True", "False"]).take(ids % 2)
            columns = [
                ids + 3_800_000_000,
                *(pa.array(values).cast(pa.decimal128(18, 8)) for values in (price, size)),
                *(ids + 5_700_000_000,) * 2,
                START_MS * 1000 + ids * step,
                *(flags, flags),
            ]
            options = arrow_csv.WriteOptions(include_header=False, quoting_style="none")
            arrow_csv.write_csv(pa.table(columns, names=list("apqflTmM")), file, options)


def candles() -> list[list[Any]]:
    random, count = np.random.default_rng(0), SMALL_DAYS * DAY_MINUTES
    path = np.round(40_000 * np.exp(np.cumsum(random.normal(0, 5e-4, count + 1))), 2)
    opens, closes = path[:-1], path[1:]
    prices = (opens, np.maximum(opens, closes), np.minimum(opens, closes), closes)
    volume = np.round(random.lognormal(2, 1, count), 5)
    columns = (START_MS + np.arange(count) * MINUTE_MS, *prices, volume)
    return list(map(list, zip(*(column.tolist() for column in columns), strict=True)))


def write_daily_zips(folder: Path) -> None:
    lines = [
        f"{start},{first:.8f},{high:.8f},{low:.8f},{close:.8f},{size:.8f},{start + 59_999},"
        f"{size * close:.8f},{int(90 * size)},{size / 2:.8f},{size * close / 2:.8f},0\n"
        for start, first, high, low, close, size in candles()
    ]
    for day in range(SMALL_DAYS):
        name = f"BTCUSDT-1m-{np.datetime64(START_MS, 'ms').astype('datetime64[D]') + day}"
        with zipfile.ZipFile(folder / f"{name}.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(f"{name}.csv", "".join(lines[day * DAY_MINUTES :][:DAY_MINUTES]))


def write_json(shape: str, folder: Path) -> None:
    rows: Any = candles()
    if shape != "lists":
        rows = [dict(zip("tohlcv", row, strict=True)) for row in rows]
    value = {"results": rows} if shape == "reply" else rows
    (folder / "BTC_USDT-1m.json").write_text(json.dumps(value, separators=(",", ":")))


def unzip(folder: Path) -> None:
    for path in folder.iterdir():
        with zipfile.ZipFile(path) as archive:
            archive.read(archive.namelist()[0])


def compare_small_files(runs: int) -> None:
    sides = {"lamv": ROOT, RELEASED: released_checkout()}
    cases = {
        "Daily kline zips": write_daily_zips,
        "JSON, a list of lists": partial(write_json, "lists"),
        "JSON, a list of objects": partial(write_json, "objects"),
        "JSON, objects inside one reply": partial(write_json, "reply"),
    }
    rows = SMALL_DAYS * DAY_MINUTES
    for name, write in cases.items():
        with tempfile.TemporaryDirectory() as folder:
            write(Path(folder))
            times = {}
            for side, checkout in sides.items():
                command = [sys.executable, "-c", READERS_ALONE, folder, str(runs)]
                bars, seconds = subprocess.check_output(command, cwd=checkout).split()
                if int(bars) != rows:
                    raise SystemExit(f"{name}: {side} read {int(bars):,} bars of {rows:,}")
                times[side] = float(seconds)
            if write is write_daily_zips:
                times["unzipping alone"] = median_cpu(partial(unzip, Path(folder)), runs)[0]
        print(f"{name}, {rows:,} rows")
        for side, taken in times.items():
            print(
                f"  {side:16}{taken:6.2f} s {rows / taken / 1e6:6.2f} million a second", flush=True
            )


def replay(folder: Path) -> tuple[int, float]:
    """Takes the files through the readers and the engine, but decides no weights."""
    with open_history([folder], ReadOptions()) as history:
        engine, volume = Engine(EngineSettings("crypto", history.symbols)), 0.0
        for day in history.days():
            engine.run_day(day)
            volume += np.nansum(day.values[VOLUME])
        return sum(coverage.bars for coverage in history.coverage), volume


def read_parquet(folder: Path) -> tuple[int, float]:
    tables = (pq.read_table(path, use_threads=False) for path in folder.glob("*.parquet"))
    rows, volumes = zip(
        *((len(table), table["volume"].to_numpy().sum()) for table in tables), strict=True
    )
    return sum(rows), sum(volumes)


def parse_csv(folder: Path) -> tuple[int, float]:
    options = arrow_csv.ReadOptions(autogenerate_column_names=True, use_threads=False)
    batches = arrow_csv.open_csv(next(folder.iterdir()), options)
    rows, volumes = zip(
        *((len(batch), batch["f2"].to_numpy().sum()) for batch in batches), strict=True
    )
    return sum(rows), sum(volumes)


def measure(work: Callable[[Path], tuple[int, float]], folder: Path, runs: int) -> Measure:
    first_seconds, _ = timed(lambda: work(folder))
    seconds, (rows, volume) = median_cpu(lambda: work(folder), runs)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return Measure(
        rows, volume, seconds, first_seconds, peak / 2 ** (20 if sys.platform == "darwin" else 10)
    )


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def compare(name: str, folder: Path, peer: Callable[[Path], tuple[int, float]], runs: int) -> None:
    ours, theirs = (in_new_process(measure, work, folder, runs) for work in (replay, peer))
    if not np.isclose(ours.volume, theirs.volume, rtol=1e-9):
        raise SystemExit(f"{name}: the volumes differ, {ours.volume} against {theirs.volume}")
    print(
        f"{name}, {theirs.rows:,} rows\n"
        f"  lamv     {ours.seconds:6.2f} s {theirs.rows / ours.seconds / 1e6:6.2f} million a "
        f"second, peak {ours.peak_mb:5,.0f} MB, first run {ours.first_seconds:.2f} s\n"
        f"  pyarrow  {theirs.seconds:6.2f} s {theirs.rows / theirs.seconds / 1e6:6.2f} million a "
        f"second, peak {theirs.peak_mb:5,.0f} MB\n"
        f"  lamv has {theirs.seconds / ours.seconds:.2f} of pyarrow's speed",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--runs", type=int, default=3, help="timed runs, of which the median counts"
    )
    parser.add_argument("--bars", type=Path, help="a folder of Parquet files, one a symbol")
    parser.add_argument("--small-files", action="store_true", help="daily zips and JSON instead")
    arguments = parser.parse_args()
    print(f"CPU seconds, the median of {arguments.runs} runs")
    if arguments.small_files:
        compare_small_files(arguments.runs)
        return
    if arguments.bars:
        compare(f"Bars of {arguments.bars.name}", arguments.bars, read_parquet, arguments.runs)
    cases = [
        *(
            (f"Bars, {SYMBOLS} symbols × {n:,} days", write_bars, n, read_parquet)
            for n in (DAYS // 10, DAYS)
        ),
        *(("aggTrades CSV", write_ticks, n, parse_csv) for n in (TICKS // 10, TICKS)),
    ]
    for name, write, size, peer in cases:
        with tempfile.TemporaryDirectory() as folder:
            in_new_process(write, Path(folder), size)
            compare(name, Path(folder), peer, arguments.runs)


if __name__ == "__main__":
    main()
