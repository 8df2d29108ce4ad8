"""Writes the files of a replay and of a sweep."""

import tempfile
from collections.abc import Iterable
from pathlib import Path

import msgspec

from replay.analysis.ranking import SweepSummary
from replay.analysis.summary import Summary
from replay.backtest.run import Backtest
from replay.output.tables import csv_parts, daily_table, ranking_table, returns_table
from replay.report.page import report_page, sweep_page
from streamer.storage.files import write_atomically
from streamer.support.errors import InputError

REPLAY_FILES = ("weights.jsonl", "daily.csv", "returns.csv", "summary.json", "report.html")
SWEEP_FILES = ("sweep.csv", "sweep.json", "sweep.html")


def check_writable(out: Path, names: Iterable[str]) -> None:
    """Check before the long work that these files can be written, without creating anything."""
    try:
        folder = next(path for path in (out, *out.absolute().parents) if path.exists())
        if not folder.is_dir():
            raise InputError(f"--out needs a folder, but {folder} is a file: choose another name.")
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"Cannot write to {out}: {error.strerror}. Choose another --out."
        ) from None
    for name in names:
        if (out / name).is_dir():
            raise InputError(f"{out / name} is a folder: move it, or choose another --out.")


def write_replay(out: Path, backtest: Backtest, summary: Summary) -> None:
    weights, daily, returns, figures, report = (out / name for name in REPLAY_FILES)
    write_atomically(weights, (message + b"\n" for message in backtest.messages))
    write_atomically(daily, csv_parts(daily_table(backtest.market_days)))
    write_atomically(returns, csv_parts(returns_table(backtest)))
    write_atomically(figures, json_bytes(summary))
    write_atomically(report, report_page(backtest, summary))


def write_sweep(out: Path, summary: SweepSummary) -> None:
    table, figures, page = (out / name for name in SWEEP_FILES)
    write_atomically(table, csv_parts(ranking_table(summary)))
    write_atomically(figures, json_bytes(summary))
    write_atomically(page, sweep_page(summary))


def json_bytes(figures: msgspec.Struct) -> bytes:
    """Encode the figures as strict JSON, in which NaN and infinity become null."""
    return msgspec.json.format(msgspec.json.encode(figures), indent=2) + b"\n"
