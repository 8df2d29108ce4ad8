"""Splits and dividends. The model never sees them; a backtest's overnight returns do."""

import csv
import io
from collections.abc import Iterable
from datetime import date
from pathlib import Path
from typing import NamedTuple

from streamer.storage.files import write_atomically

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
    path: Path,
    kind: type[Split | Dividend],
    span: tuple[str, date, date],
    rows: Iterable[Split | Dividend],
) -> None:
    """Replace what the file holds for one ticker from a first to a last day; keep the rest."""
    ticker, first, last = map(str, span)
    try:
        stored = list(csv.reader(io.StringIO(path.read_text("utf-8-sig", "replace"))))[1:]
    except (FileNotFoundError, csv.Error):
        stored = []
    whole = {tuple(row) for row in stored if len(row) == len(kind._fields)}
    kept = {row for row in whole if not (row[0] == ticker and first <= row[1] <= last)}
    fetched = {tuple(map(str, row)) for row in rows}
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([kind._fields, *sorted(kept | fetched)])
    write_atomically(path, text.getvalue().encode())
