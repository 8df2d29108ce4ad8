"""Splits and dividends. The model never sees them; a backtest's overnight returns do."""

import csv
import io
from collections.abc import Iterable
from datetime import date
from pathlib import Path
from typing import NamedTuple

from streamer.files import write_atomically

SPLITS_FILE, DIVIDENDS_FILE = "splits.csv", "dividends.csv"


class Split(NamedTuple):
    """A four-for-one split is from 1 to 4."""

    ticker: str
    execution_date: date  # the first day on the new basis
    split_from: float
    split_to: float


class Dividend(NamedTuple):
    ticker: str
    ex_dividend_date: date
    cash_amount: float  # a share, not adjusted for later splits


def store_actions(
    path: Path, header: tuple[str, ...], tickers: Iterable[str], rows: Iterable[Split | Dividend]
) -> None:
    """Replace what the file holds for these tickers, and keep its other rows."""
    replaced = set(tickers)
    try:
        stored = list(csv.reader(io.StringIO(path.read_text("utf-8-sig"))))[1:]
    except (FileNotFoundError, UnicodeDecodeError, csv.Error):
        stored = []
    kept = [row for row in stored if row and row[0] not in replaced]
    text = io.StringIO()
    fetched = [[str(value) for value in row] for row in rows]
    csv.writer(text, lineterminator="\n").writerows([header, *sorted(kept + fetched)])
    write_atomically(path, text.getvalue().encode())
