"""Splits and dividends from tables. One that is listed twice counts once."""

import math
from collections.abc import Iterator
from datetime import date

import numpy as np

from estimators.arrays import Floats
from replay.readers.records.rows import Rows, TableReader
from streamer.corporate_actions import Dividend, Split
from streamer.errors import InputError


class ActionCollector:
    def __init__(self) -> None:
        self._splits: dict[tuple[str, date], tuple[Split, str]] = {}
        self.dividends: set[Dividend] = set()

    @property
    def splits(self) -> list[Split]:
        return [split for split, _ in self._splits.values()]

    def read(self, reader: TableReader) -> Iterator[None]:
        """Pauses after each chunk."""
        for rows in reader.rows():
            codes = np.zeros(len(rows.chunk), np.int64) if rows.codes is None else rows.codes
            keys = zip(
                (rows.symbols[code] for code in codes), reader.times.days(rows.chunk), strict=True
            )
            if reader.table.layout.kind == "splits":
                self._add_splits(reader, rows, list(keys))
            else:
                cash = reader.quantity(rows.chunk, "cash")
                rows.chunk.refuse(
                    np.isnan(cash), "cash", "the dividend is missing. Correct the row."
                )
                paid = zip(keys, cash.tolist(), strict=True)
                self.dividends.update(Dividend(*key, amount) for key, amount in paid if amount)
            yield

    def _add_splits(self, reader: TableReader, rows: Rows, keys: list[tuple[str, date]]) -> None:
        chunk = rows.chunk

        def shares(role: str) -> Floats:
            values = reader.quantity(chunk, role)
            chunk.refuse(
                ~(values > 1e-9), role, f"the {role} {{}} is not positive. Correct the row."
            )
            return values

        if "split_from" in chunk.columns and "split_to" in chunk.columns:
            before, after = shares("split_from"), shares("split_to")
        else:
            before, after = np.ones(len(chunk)), shares("ratio")
        for key, old, new, line in zip(
            keys, before.tolist(), after.tolist(), chunk.lines, strict=True
        ):
            known, where = self._splits.setdefault(
                key, (Split(*key, old, new), chunk.place.at(line))
            )
            if not math.isclose(known.split_to / known.split_from, new / old, rel_tol=1e-4):
                raise InputError(
                    f"{where} and {chunk.place.at(line)} contradict each other: {key[0]} has two "
                    f"different splits on {key[1]}. Remove the wrong one."
                )
