"""Keeps a venue's splits, dividends and other listed events in CSV files beside its bars."""

import csv
import io
from collections import defaultdict
from collections.abc import Iterable
from datetime import date
from pathlib import Path
from typing import TypeVar

import msgspec

from streamer.core.actions import Action, Dividend, Notice, Split
from streamer.storage.files import write_atomically
from streamer.storage.store import RECORD_FOLDER
from streamer.support.errors import InputError

SPLITS_FILE, DIVIDENDS_FILE = "splits.csv", "dividends.csv"
# It lies in the record folder, where a replay does not take it for a table of bars.
NOTICES_FILE = f"{RECORD_FOLDER}/notices.csv"
FILES: dict[type[Action], str] = {
    Split: SPLITS_FILE,
    Dividend: DIVIDENDS_FILE,
    Notice: NOTICES_FILE,
}

_Stored = TypeVar("_Stored", Dividend, Notice)


def payments(dividends: Iterable[Dividend]) -> list[Dividend]:
    """The dividends that are paid in dollars.

    One that is listed twice counts once, unless the two are of different types.
    """
    types: defaultdict[Dividend, set[str]] = defaultdict(set)
    for dividend in dividends:
        if not dividend.is_foreign:
            types[Dividend(*dividend[:3])].add(dividend.distribution_type.strip().lower())
    return sorted(paid for paid, named in types.items() for _ in named - {""} or named)


def stored_dividends(folder: Path) -> list[Dividend]:
    """The payments in a store's file of dividends."""
    return payments(_read(folder, Dividend))


def stored_notices(folder: Path) -> list[Notice]:
    return _read(folder, Notice)


def _read(folder: Path, kind: type[_Stored]) -> list[_Stored]:
    path = folder / FILES[kind]
    try:
        rows = (row[: len(kind._fields)] for row in _rows(path) if row)
        return [msgspec.convert(row, kind, strict=False) for row in rows]
    except (OSError, ValueError, csv.Error) as error:
        raise InputError(f"{path} is damaged ({error}). Delete it, and restart.") from None


def _rows(path: Path) -> list[list[str]]:
    """The rows below the header. A missing file has none."""
    try:
        return list(csv.reader(io.StringIO(path.read_text("utf-8-sig", "replace"))))[1:]
    except FileNotFoundError:
        return []


def store_actions(
    path: Path, kind: type[Action], span: tuple[str, date, date], rows: Iterable[Action]
) -> None:
    """Replace the file's rows for one ticker from a first to a last day, and keep the rest.

    The fields that have defaults are written only if some row needs them.
    """
    ticker, first, last = map(str, span)
    try:
        stored = _rows(path)
    except csv.Error:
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
