"""Splits and dividends from tables. One that is listed twice counts once."""

import math
from collections import defaultdict
from collections.abc import Iterator
from datetime import date

import numpy as np

from replay.readers.records.rows import TableReader
from replay.readers.splits import ratio_of
from replay.readers.tables import Chunk
from streamer.storage.corporate_actions import Dividend, Split
from streamer.support.errors import InputError


class ActionCollector:
    def __init__(self) -> None:
        # Each symbol's splits by day, with where they are listed.
        self._splits: dict[str, dict[date, tuple[Split, str]]] = defaultdict(dict)
        self._dividends: dict[str, set[Dividend]] = defaultdict(set)

    def splits_of(self, symbol: str) -> list[Split]:
        return sorted(split for split, _ in self._splits[symbol].values())

    def dividends_of(self, symbol: str) -> list[Dividend]:
        return sorted(self._dividends[symbol])

    def read(self, reader: TableReader) -> Iterator[None]:
        """Pauses after each chunk."""
        add = self._add_splits if reader.table.layout.kind == "splits" else self._add_dividends
        for rows in reader.rows():
            codes = np.zeros(len(rows.chunk), np.int64) if rows.codes is None else rows.codes
            symbols = [rows.symbols[code] for code in codes]
            add(reader, rows.chunk, symbols, reader.times.days(rows.chunk))
            yield

    def _add_dividends(
        self, reader: TableReader, chunk: Chunk, symbols: list[str], days: list[date]
    ) -> None:
        cash = reader.quantity(chunk, "cash")
        chunk.refuse(np.isnan(cash), "cash", "the dividend is missing. Correct the row.")
        for dividend in map(Dividend, symbols, days, cash.tolist()):
            if dividend.cash_amount:
                self._dividends[dividend.ticker].add(dividend)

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
            if not math.isclose(ratio_of(known), ratio_of(split), rel_tol=1e-4):
                raise InputError(
                    f"{there} and {here} contradict each other: {symbol} has two different splits "
                    f"on {day}. Remove the wrong one."
                )


def _shares(reader: TableReader, chunk: Chunk, role: str) -> list[float]:
    values = reader.quantity(chunk, role)
    chunk.refuse(~(values > 0), role, f"the {role} {{}} is not positive. Correct the row.")
    return list(values.tolist())
