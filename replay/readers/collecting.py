"""The one pass over the user's files, which checks every row and spools it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from replay.readers.cells.layouts import as_bars
from replay.readers.discovery import Found
from replay.readers.formats import Unpacker
from replay.readers.formats.sources import FileSource, Source
from replay.readers.names import named_pair, says_nothing, spelled, symbol_of_path
from replay.readers.records.actions import ActionCollector
from replay.readers.records.bars import BarCollector
from replay.readers.records.building import build_bars
from replay.readers.records.rows import Context, TableReader
from replay.readers.records.trades import TradeCollector, TradeKey
from replay.readers.spool import Spool
from replay.readers.stores import FORMAT_NAME, StoredDays, spool_day
from replay.readers.tables import Chunk, Table
from streamer.core.calendars import MINUTE_MS
from streamer.support.errors import InputError
from streamer.support.printable import printable

Progress = Callable[[int, int], None]  # bytes read, of all
_TRADE_WINDOW_MINUTES = 60


class Collection:
    """All that the files hold. The bars themselves go to the spool."""

    def __init__(self, context: Context, spool: Spool[str]) -> None:
        self._context, self._spool = context, spool
        self._trade_spool = Spool[TradeKey](_TRADE_WINDOW_MINUTES)
        self._bars, self._trades = BarCollector(spool), TradeCollector(self._trade_spool)
        self.actions = ActionCollector()
        self.formats: dict[str, set[str]] = {}  # of each symbol
        self.split_adjusted: set[str] = set()

    @property
    def latest(self) -> int:
        """The last minute with a bar or a trade, also outside the sessions."""
        return max(self._bars.latest, self._trades.latest)

    def read(self, files: Sequence[Found], stored: StoredDays, progress: Progress) -> None:
        """To be called once."""
        with closing(self._trade_spool):
            done, total = 0, sum(file.size for file in files)
            for file in files:
                if file.path in stored.infos:
                    for symbol in spool_day(file.path, self._context.selection, self._spool):
                        self.formats.setdefault(symbol, set()).add(FORMAT_NAME)
                else:
                    self._read_file(file, done, total, progress)
                done += file.size
                progress(done, total)
            self._bars.finish()
            build_bars(self._trade_spool, self._spool)

    def _read_file(self, file: Found, done: int, total: int, progress: Progress) -> None:
        context = self._context
        pair = named_pair(file.path) if context.selection.is_narrow else None
        if pair and not context.selection.wants(pair):
            return
        root = FileSource(file.path, file.size)

        def take(source: Source, table: Table) -> None:
            for _ in self._read_table(source, table):
                progress(done + min(root.furthest(), file.size), total)

        Unpacker(context.options, context.notes, take).read(root, named=file.named)

    def _read_table(self, source: Source, table: Table) -> Iterator[None]:
        """Pauses after each chunk."""
        context = self._context
        name = table.symbol or symbol_of_path(source.path, context.market)
        symbol = printable(spelled(name, context.market))
        is_actions = table.layout.kind in ("splits", "dividends")
        if "symbol" not in table.layout.columns:
            if is_actions and says_nothing(symbol):
                raise InputError(f"{table.place.label} names no symbol. Add a column `ticker`.")
            if not context.selection.wants(symbol):
                return
        if is_actions:
            yield from self.actions.read(TableReader(table, symbol, context))
            return
        reader = TableReader(_with_settled_kind(table, symbol, context), symbol, context)
        collector = self._bars if reader.table.layout.kind == "bars" else self._trades
        for count, _ in enumerate(collector.read(reader)):
            if count == 1:  # early in a long file, but after a short one's other faults
                _check_market(reader)
            yield
        _check_market(reader)
        for found in reader.symbols:
            self.formats.setdefault(found, set()).add(reader.format())
        if table.split_adjusted:
            self.split_adjusted |= reader.symbols
        if reader.is_empty:
            context.notes.add("empty", table.place.label, f"{table.place.label} has no rows.")


def _check_market(reader: TableReader) -> None:
    context, label = reader.context, reader.table.place.label
    stocks = any(":" not in symbol for symbol in reader.symbols)  # its coins are like X:BTCUSD
    if not (reader.table.layout.polygon and stocks and context.market == "crypto"):
        return
    if context.options.market is None:
        raise InputError(f"{label} holds Polygon's stock data. Add --market stocks.")
    text = f"{label} holds Polygon's stock data, but is read as crypto (--market)."
    context.notes.add("market", label, text)


def _with_settled_kind(table: Table, symbol: str, context: Context) -> Table:
    """A time, a price and a volume are trades, unless all are on the minute: then they are bars."""
    plain = table.layout.columns.keys() <= {"time", "date", "symbol", "price", "volume"}
    if table.layout.kind != "trades" or not plain:
        return table
    probe = TableReader(table, symbol, context)
    for rows in probe.rows():
        if np.any(probe.times.read(rows.chunk, rows.codes) % MINUTE_MS):
            return table
        break

    def chunks() -> Iterator[Chunk]:
        for chunk in table.chunks():
            columns = dict(chunk.columns)
            columns["close"] = columns.pop("price")
            yield replace(chunk, columns=columns)

    return replace(table, layout=as_bars(table.layout), chunks=chunks)
