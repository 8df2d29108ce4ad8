"""Reads Parquet and Feather a batch at a time."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.feather as feather
import pyarrow.parquet as pq

from replay.readers.cells.headings import SAMPLE_ROWS, Hints, find_heading, layout_of_columns
from replay.readers.formats.sources import Source
from replay.readers.tables import Chunk, Place, Table

BATCH_ROWS = 131_072

# Gives the batches of the named columns.
_Batches = Callable[[list[str]], Iterable[pa.RecordBatch]]


def parquet_table(source: Source, file: Any, hints: Hints) -> Table:
    parquet = pq.ParquetFile(
        file, buffer_size=1 << 20, pre_buffer=False, page_checksum_verification=True
    )
    # A column of one value packs to nothing, so here a row counts as a byte.
    source.allowance.spend(parquet.metadata.num_rows)
    first = next(parquet.iter_batches(SAMPLE_ROWS, use_threads=False), None)

    def batches(names: list[str]) -> Iterable[pa.RecordBatch]:
        return parquet.iter_batches(BATCH_ROWS, columns=names, use_threads=False)

    names = parquet.schema_arrow.names
    return columnar_table(source.label, "Parquet", names, first, batches, hints)


def feather_table(source: Source, file: Any, hints: Hints) -> Table:
    if source.head.startswith(b"ARROW1"):
        reader = pa.ipc.open_file(file, options=pa.ipc.IpcReadOptions(use_threads=False))
        names, count, batch_at = reader.schema.names, reader.num_record_batches, reader.get_batch
    else:  # the first version, which has no batches
        whole = feather.read_table(file)
        parts = whole.to_batches()
        names, count, batch_at = whole.schema.names, len(parts), parts.__getitem__

    def batches(chosen: list[str]) -> Iterator[pa.RecordBatch]:
        for number in range(count):
            batch = batch_at(number).select(chosen)
            batch.validate(full=True)  # nothing else checks this format's offsets
            for start in range(0, len(batch), BATCH_ROWS):
                yield batch.slice(start, BATCH_ROWS)

    first = next(batches(names), None)
    return columnar_table(source.label, "Feather", names, first, batches, hints)


def columnar_table(
    label: str,
    container: str,
    names: list[str],
    first: pa.RecordBatch | None,
    batches: _Batches,
    hints: Hints,
) -> Table:
    place = Place(label, "row")
    cells = [_first_cells(column[:SAMPLE_ROWS]) for column in first.columns] if first else []
    rows = list(enumerate(zip(*cells, strict=True), 1))
    if rows and names == list(map(str, range(len(names)))):  # pandas numbers unnamed columns
        layout = find_heading(place, rows, hints).layout
    else:
        layout = layout_of_columns(place, names, rows, hints)

    def chunks() -> Iterator[Chunk]:
        row, chosen = 1, {role: names[position] for role, position in layout.columns.items()}
        for batch in batches(sorted(set(chosen.values()))):
            columns = {role: _plain(batch[name]) for role, name in chosen.items()}
            yield Chunk(place, np.arange(row, row + len(batch)), columns)
            row += len(batch)

    return Table(place, container, layout, chunks)


def _first_cells(column: pa.Array) -> list[Any]:
    if pa.types.is_timestamp(column.type):
        return ["2000-01-01 00:00"] * len(column)  # a stand-in, as Python cannot hold every time
    return ["00:00"] * len(column) if pa.types.is_duration(column.type) else column.to_pylist()


def _plain(column: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(column.type):
        return column.dictionary_decode()
    if pa.types.is_list(column.type) or pa.types.is_large_list(column.type):  # sale conditions
        return pc.binary_join(column.cast(pa.list_(pa.string())), ",")
    return column
