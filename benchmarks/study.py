"""Whole replays, from files to report: `python -m benchmarks.study [PART ...]`.

study   the paper's size, 2,242 days of 8 synthetic assets, beside the released commit
        and multiarch's fits alone
sweep   12 settings that share their fits, against one replay of the same files
days    ten times the days, with a window of 60
report  what the statistics and the page add to a replay of binance-2
"""

import argparse
import statistics
import tempfile
from contextlib import ExitStack
from datetime import date
from functools import cached_property, partial
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from statsmodels.tsa.api import VAR

from benchmarks.fits import run_multiarch
from benchmarks.measured import Measured, measure_lamv
from benchmarks.peers import RELEASED, released_checkout
from benchmarks.timing import timed
from replay.analysis.summary import summarise
from replay.backtest.run import run_backtest
from replay.exchange.synthetic import synthetic_days
from replay.parallel.executors import Workers
from replay.progress import silent
from replay.readers import ReadOptions, open_history
from replay.report.page import report_page
from replay.request import ReplayRequest
from streamer.core.bars import CLOSE, VOLUME, Bars
from streamer.core.calendars import MINUTE_MS
from streamer.core.markets import PAPER_COINS
from tests.support.data import DATA

WINDOW = 365
RUNS, PEER_WINDOWS = 3, 5
GRID = ("--set", "tau=0.5,1,2", "--set", "risk_aversion=daily,window,2,10")
SCHEMA = pa.schema({"open_time": pa.timestamp("ms", "UTC"), "close": "f8", "volume": "f8"})


def write_market(folder: Path, days: int) -> Path:
    """One Parquet file a symbol, written a hundred days at a time."""
    folder.mkdir()
    market = synthetic_days("crypto", PAPER_COINS, date(2010, 1, 1), days, seed=0)
    with ExitStack() as stack:
        paths = [folder / f"{symbol}.parquet" for symbol in sorted(PAPER_COINS)]
        writers = [stack.enter_context(pq.ParquetWriter(path, SCHEMA)) for path in paths]
        while block := list(islice(market, 100)):
            for column, writer in enumerate(writers):
                bars = Bars.joined([day.column(column) for day in block])
                columns = [bars.minutes * MINUTE_MS, bars.values[CLOSE], bars.values[VOLUME]]
                writer.write_table(pa.table(columns, schema=SCHEMA))
    return folder


def peer_seconds(daily_csv: Path) -> float:
    """multiarch's mean CPU time for one fit, on the residuals of windows across the study."""
    daily, samples = pd.read_csv(daily_csv), []
    for series in ("return", "adjusted_return"):
        returns = daily.pivot(index="day", columns="symbol", values=series).to_numpy()
        for start in np.linspace(0, len(returns) - WINDOW, PEER_WINDOWS, dtype=int):
            samples.append(VAR(returns[start : start + WINDOW]).fit(1).resid)
    return statistics.mean(fit["seconds"] for fit in run_multiarch(samples, runs=1)["fits"])


class Parts:
    def __init__(self, scratch: Path, days: int) -> None:
        self._scratch, self._days = scratch, days

    @cached_property
    def _files(self) -> Path:
        return write_market(self._scratch / "bars", self._days)

    def _replay(self) -> Measured:
        return measure_lamv("replay", self._files, "--out", self._scratch / "study")

    def study(self) -> None:
        old = partial(measure_lamv, "replay", self._files, checkout=released_checkout())
        old("--to", "2011-01-01", "--out", self._scratch / "old")  # compiles its kernels
        turns = [(self._replay(), old("--out", self._scratch / "old")) for _ in range(RUNS)]
        ours, theirs = (Measured(*np.median(side, axis=0)) for side in zip(*turns, strict=True))
        print(
            f"{self._days} days × 8 assets, the median of {RUNS} runs in turns\n"
            f"  lamv: {ours} in the largest process\n"
            f"  {RELEASED}: {theirs}\n"
            f"  lamv takes {ours.seconds / theirs.seconds:.2f} of that by the clock, and "
            f"{ours.cpu_seconds / theirs.cpu_seconds:.2f} in CPU time",
            flush=True,
        )
        fits = 2 * (self._days - WINDOW + 1)
        peer = fits * peer_seconds(self._scratch / "study" / "daily.csv")
        print(
            f"multiarch's {fits} fits, extrapolated from {2 * PEER_WINDOWS}: {peer:.0f} CPU-s. The "
            f"replay takes {ours.seconds / peer:.2f} of that by the clock, and "
            f"{ours.cpu_seconds / peer:.2f} in CPU time."
        )

    def sweep(self) -> None:
        run = measure_lamv("sweep", self._files, *GRID, "--out", self._scratch / "sweep")
        ratio = run.cpu_seconds / self._replay().cpu_seconds
        print(f"A sweep of 12 settings: {run}, the CPU time of {ratio:.2f} replays")

    def days(self) -> None:
        runs, written = [], []
        for days in (self._days // 5, self._days // 5 * 10):
            files, out = (
                write_market(self._scratch / f"{days}", days),
                self._scratch / f"{days}-out",
            )
            runs.append(measure_lamv("replay", files, "--set", "window=60", "--out", out))
            written.append(sum(path.stat().st_size for path in out.iterdir()) / 1e6)
            print(f"{days} days: {runs[-1]}; its files hold {written[-1]:.0f} MB", flush=True)
        short, long = runs
        grown = long.peak_mb - short.peak_mb
        print(
            f"Ten times the days take {long.cpu_seconds / short.cpu_seconds:.1f} times the CPU "
            f"time and {grown:.0f} MB more memory, or {1000 * grown / (days * 0.9):.1f} kB a day, "
            f"for {written[1] - written[0]:.0f} MB more of results"
        )

    def report(self) -> None:
        files = DATA / "binance-2" if DATA.exists() else self._files
        request = ReplayRequest.checked([files], ReadOptions(), {})
        with open_history(request.paths, request.options) as history:
            backtest = run_backtest(history, request, "replay", Workers(), silent)
        seconds, page = timed(lambda: b"".join(report_page(backtest, summarise(backtest))))
        print(
            f"The report of {files.name} adds {seconds:.1f} CPU-s, and is {len(page) / 1e6:.1f} MB"
        )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=["study", "sweep", "days", "report"])
    parser.add_argument("--days", type=int, default=2242, help="of the study; fewer for a trial")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        parts = Parts(Path(scratch), options.days)
        for part in options.parts:
            getattr(parts, part)()


if __name__ == "__main__":
    main()
