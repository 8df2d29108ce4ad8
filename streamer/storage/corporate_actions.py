"""A venue's splits and dividends, as two CSV files beside its bars."""

import csv
import io
from collections import defaultdict
from collections.abc import Iterable
from datetime import date
from pathlib import Path

from streamer.core.actions import Dividend, Split
from streamer.storage.files import write_atomically

SPLITS_FILE, DIVIDENDS_FILE = "splits.csv", "dividends.csv"


def payments(dividends: Iterable[Dividend]) -> list[Dividend]:
    """What is paid in dollars. One listed twice counts once, but two types are two payments."""
    types: defaultdict[Dividend, set[str]] = defaultdict(set)
    for dividend in dividends:
        if not dividend.is_foreign:
            types[Dividend(*dividend[:3])].add(dividend.distribution_type.strip().lower())
    return sorted(paid for paid, named in types.items() for _ in named - {""} or named)


def store_actions(
    path: Path,
    kind: type[Split | Dividend],
    span: tuple[str, date, date],
    rows: Iterable[Split | Dividend],
) -> None:
    """Replace what the file holds for one ticker from a first to a last day; keep the rest.

    The fields that have defaults are written only if some row needs them.
    """
    ticker, first, last = map(str, span)
    try:
        stored = list(csv.reader(io.StringIO(path.read_text("utf-8-sig", "replace"))))[1:]
    except (FileNotFoundError, csv.Error):
        stored = []
    defaults = tuple(kind._field_defaults.values())
    required = len(kind._fields) - len(defaults)
    whole = {
        (*row, *defaults[len(row) - required :])
        for row in stored
        if required <= len(row) <= len(kind._fields)
    }
    kept = {row for row in whole if not (row[0] == ticker and first <= row[1] <= last)}
    # No venue lists a split of one for one: it is a user's confirmation of a move.
    kept |= {row for row in whole if kind is Split and row[2] == row[3]}
    table = sorted(kept | {tuple(map(str, row)) for row in rows})
    width = required if all(row[required:] == defaults for row in table) else None
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(row[:width] for row in [kind._fields, *table])
    write_atomically(path, text.getvalue().encode())
