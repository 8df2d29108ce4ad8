"""Hands the DataFrames that `lamv.replay` is given to the reader of Parquet and Feather."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path, PurePath
from typing import Any

import pandas as pd
import pyarrow as pa

from replay.readers.cells.headings import SAMPLE_ROWS, Hints
from replay.readers.formats.columnar import BATCH_ROWS, columnar_table
from replay.readers.tables import Table, column_of
from streamer.support.errors import InputError
from streamer.support.printable import printable

_SMALLEST_EPOCH = 10**8


@dataclass(frozen=True, eq=False)
class GivenFrame:
    frame: pd.DataFrame
    symbol: str | None = None  # its key in a mapping, which counts as a file's name does

    def __str__(self) -> str:
        return "the DataFrame" + (f" of {printable(self.symbol)}" if self.symbol else "")


def inputs_of(given: Any) -> list[Path | GivenFrame]:
    """Takes a path, a DataFrame, a mapping from symbols to DataFrames, or a list of those."""
    if isinstance(given, str | PathLike):
        return [Path(given).expanduser()]
    if isinstance(given, pd.DataFrame):
        return [GivenFrame(given)]
    if isinstance(given, Mapping):
        if all(isinstance(frame, pd.DataFrame) for frame in given.values()):
            return [GivenFrame(frame, str(key).strip() or None) for key, frame in given.items()]
    elif isinstance(given, Iterable):
        return [found for part in given for found in inputs_of(part)]
    raise InputError(
        f"Cannot replay this {type(given).__name__}. Give paths, a pandas DataFrame with a "
        "symbol column, or a mapping from symbols to DataFrames."
    )


def dataframe_table(given: GivenFrame, columns: Sequence[str] | None, overriding: bool) -> Table:
    """The index counts as the first columns, unless it only numbers the rows."""
    frame, index = given.frame, given.frame.index
    numbered = index.dtype.kind in "iu" and index.name is None and (index < _SMALLEST_EPOCH).all()
    frame = frame if numbered else frame.reset_index(allow_duplicates=True)
    names = list(map(str, frame.columns))

    def batch(rows: slice, positions: Sequence[int]) -> pa.RecordBatch:
        arrays = [_array(frame.iloc[rows, position]) for position in positions]
        return pa.RecordBatch.from_arrays(arrays, [names[position] for position in positions])

    def batches(chosen: list[str]) -> Iterator[pa.RecordBatch]:
        for start in range(0, len(frame), BATCH_ROWS):
            yield batch(slice(start, start + BATCH_ROWS), list(map(names.index, chosen)))

    first = batch(slice(SAMPLE_ROWS), range(len(names)))
    hints = Hints(PurePath("DataFrame"), columns, overriding, named=True)
    return columnar_table(str(given), "DataFrame", names, first, batches, hints)


def _array(column: pd.Series) -> pa.Array:
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    try:
        array = pa.array(column)
    except (pa.ArrowException, OverflowError, UnicodeError):  # cells of several types
        return column_of(column.tolist())
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
