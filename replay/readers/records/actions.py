"""Collects splits and dividends from tables. One that is listed twice counts once."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from datetime import date

import numpy as np

from replay.readers.cells.numbers import as_text
from replay.readers.findings.notes import Notes
from replay.readers.findings.tally import FOREIGN, NO_CASH, REPEATED, UNMATCHED, USED, RowTally
from replay.readers.records.rows import TableReader
from replay.readers.tables import Chunk
from streamer.storage.corporate_actions import Dividend, Split
from streamer.support.errors import InputError

_NAMED = 8


class ActionCollector:
    def __init__(self, tally: RowTally) -> None:
        self._tally = tally
        # Each symbol's splits by day, with where they are listed.
        self._splits: dict[str, dict[date, tuple[Split, str]]] = defaultdict(dict)
        self._dividends: dict[str, set[Dividend]] = defaultdict(set)
        self._listed: Counter[tuple[str, str, str]] = Counter()  # by source, kind and symbol

    def settle(self, symbols: Collection[str], notes: Notes) -> None:
        """Counts the rows as used or not, and warns of those that match no symbol that was read."""
        unmatched = defaultdict(list)
        for (source, kind, symbol), rows in sorted(self._listed.items()):
            self._tally.settle(source, USED if symbol in symbols else UNMATCHED, rows)
            if symbol not in symbols:
                unmatched[source, kind].append(symbol)
        for (source, kind), names in unmatched.items():
            text = (
                f"{source} has {kind} of {_some(names)}, which match no symbol and are not "
                f"applied. The symbols are {_some(sorted(symbols))}; see --symbol-pattern."
            )
            notes.add("unmatched", source, text)

    def splits_of(self, symbol: str) -> list[Split]:
        return sorted(split for split, _ in self._splits[symbol].values())

    def dividends_of(self, symbol: str) -> list[Dividend]:
        return sorted(self._dividends[symbol])

    def read(self, reader: TableReader) -> Iterator[None]:
        """Yields after each chunk, so that the caller can show progress."""
        add = self._add_splits if reader.table.layout.kind == "splits" else self._add_dividends
        for rows in reader.rows():
            codes = np.zeros(len(rows.chunk), np.int64) if rows.codes is None else rows.codes
            symbols = [rows.instruments[code].symbol for code in codes]
            add(reader, rows.chunk, symbols, reader.times.days(rows.chunk))
            yield

    def _add_dividends(
        self, reader: TableReader, chunk: Chunk, symbols: list[str], days: list[date]
    ) -> None:
        source, cash = chunk.place.label, reader.quantity(chunk, "cash")
        chunk.refuse(np.isnan(cash), "cash", "the dividend is missing. Correct the row.")
        words = (
            as_text(chunk, role).to_pylist() if role in chunk.columns else [""] * len(chunk)
            for role in ("currency", "distribution")
        )
        for dividend in map(Dividend, symbols, days, cash.tolist(), *words):
            known = self._dividends[dividend.ticker]
            if not dividend.cash_amount or dividend in known:
                self._tally.settle(source, REPEATED if dividend.cash_amount else NO_CASH, 1)
            elif dividend.is_foreign:
                known.add(dividend)
                self._tally.settle(source, FOREIGN, 1)
            else:
                known.add(dividend)
                self._listed[source, "dividends", dividend.ticker] += 1

    def _add_splits(
        self, reader: TableReader, chunk: Chunk, symbols: list[str], days: list[date]
    ) -> None:
        if "split_from" in chunk.columns and "split_to" in chunk.columns:
            before, after = _shares(reader, chunk, "split_from"), _shares(reader, chunk, "split_to")
        else:
            before, after = [1.0] * len(chunk), _shares(reader, chunk, "ratio")
        for split, line in zip(map(Split, symbols, days, before, after), chunk.lines, strict=True):
            symbol, day, here = split.ticker, split.execution_date, chunk.place.at(line)
            known, there = self._splits[symbol].setdefault(day, (split, here))
            if not math.isclose(known.ratio, split.ratio, rel_tol=1e-4):
                raise InputError(
                    f"{there} and {here} contradict each other: {symbol} has two different splits "
                    f"on {day}. Remove the wrong one."
                )
            if known is split:
                self._listed[chunk.place.label, "splits", symbol] += 1
            else:
                self._tally.settle(chunk.place.label, REPEATED, 1)


def _some(names: list[str]) -> str:
    more = len(names) - _NAMED
    return ", ".join(names[:_NAMED]) + (f" and {more:,} more" if more > 0 else "")


def _shares(reader: TableReader, chunk: Chunk, role: str) -> list[float]:
    values = reader.quantity(chunk, role)
    chunk.refuse(~(values > 0), role, f"the {role} {{}} is not positive. Correct the row.")
    return list(values.tolist())
