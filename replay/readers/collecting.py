"""Makes the one pass over the user's files, which checks every row and writes it to the spool."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path, PurePath

import numpy as np

from replay.readers import limits
from replay.readers.cells.headings import Hints
from replay.readers.cells.layouts import as_bars
from replay.readers.cells.wide import lengthened
from replay.readers.findings.notes import Notes
from replay.readers.findings.tally import RowTally
from replay.readers.formats import Unpacker
from replay.readers.formats.dataframes import GivenFrame, dataframe_table
from replay.readers.formats.discovery import Found
from replay.readers.formats.sources import FileSource, Source
from replay.readers.records.actions import ActionCollector
from replay.readers.records.bars import BarCollector, UnusableTableError
from replay.readers.records.building import build_bars
from replay.readers.records.rhythm import Rhythms
from replay.readers.records.rows import Context, TableReader
from replay.readers.records.spacing import LengthError
from replay.readers.records.spool import Spool
from replay.readers.records.stores import FORMAT_NAME, StoredDays, spool_day
from replay.readers.records.trades import TradeCollector, TradeKey
from replay.readers.symbols.instruments import Instrument, final_names, traits_of_path
from replay.readers.symbols.names import (
    instrument_named,
    instrument_of_path,
    is_like_symbol,
    named_pair,
    says_nothing,
    symbol_by_pattern,
)
from replay.readers.tables import Chunk, Table
from streamer.core.calendars import MINUTE_MS
from streamer.support.errors import InputError
from streamer.support.printable import printable

Progress = Callable[[int, int], None]  # bytes read, of all
_TRADE_WINDOW_MINUTES = 60
_NOT_ASKED_FOR = "it holds another symbol"
_NO_ZONE = (
    "name no zone, and were taken as UTC. If they are a broker's or your computer's time, every "
    "day is cut at the wrong hour. Say which, such as --timezone UTC or --timezone Europe/Athens."
)


class Collection:
    """Gathers what the files hold. The bars go to the spool, under each symbol's final name."""

    def __init__(self, context: Context, spool: Spool[Instrument]) -> None:
        self._context, self._spool = context, spool
        self._trade_spool = Spool[TradeKey](_TRADE_WINDOW_MINUTES, limits.CROWDED_TRADES)
        self._rhythms = Rhythms(context.notes)
        self._bars = BarCollector(spool, self._rhythms)
        self._trades = TradeCollector(self._trade_spool, self._rhythms)
        self._formats: dict[Instrument, set[str]] = defaultdict(set)
        self._adjusted: set[Instrument] = set()
        # Each table whose bars have an unusable length: its instruments, and if the user named it.
        self._unusable: list[tuple[set[Instrument], bool, LengthError]] = []
        self._zoneless: dict[str, None] = {}  # the tables whose times were taken as UTC
        self._overriding = self._columns_used = False
        self.actions = ActionCollector(context.tally)
        self.formats: dict[str, set[str]] = defaultdict(set)  # each symbol's formats
        self.split_adjusted: set[str] = set()

    @property
    def latest(self) -> int:
        """The last minute that any bar or trade covers, even outside the sessions."""
        return max(self._bars.latest, self._trades.latest)

    def read(
        self,
        files: Sequence[Found],
        frames: Sequence[GivenFrame],
        stored: StoredDays,
        progress: Progress,
    ) -> None:
        """Reads every file and DataFrame. Call this only once."""
        context = self._context
        with closing(self._trade_spool):
            if context.options.columns:
                others: list[Found | GivenFrame] = [*frames]
                others += (file for file in files if file.path not in stored.infos)
                self._overriding = not any(_needs_columns(given, context) for given in others)
            for frame in frames:
                self._read_frame(frame)
            done, total = 0, sum(file.size for file in files)
            for file in files:
                if file.path in stored.infos:
                    for instrument in spool_day(file.path, context, self._spool):
                        self._formats[instrument].add(FORMAT_NAME)
                else:
                    self._read_file(file, done, total, progress)
                done += file.size
                progress(done, total)
            self._check_whole()
            self._name_instruments()
            build_bars(self._trade_spool, self._spool, context.tally)

    def _check_whole(self) -> None:
        context = self._context
        self._bars.finish(context.options.bar_minutes)
        self._rhythms.check()
        read = {instrument.symbol for instrument in self._formats}
        for instruments, named, error in self._unusable:
            lost = {instrument.symbol for instrument in instruments} - read
            if not read or (lost and (named or context.selection.is_narrow)):
                raise error
        if self._zoneless:
            first, *others = self._zoneless
            tables = f"{first} and {len(others):,} more" if others else first
            context.notes.add("no zone", "", f"The times in {tables} {_NO_ZONE}")
        if context.options.columns and not self._columns_used:
            text = f"--columns was not used: no table has {len(context.options.columns)} columns."
            context.notes.add("columns", "", text)

    def _name_instruments(self) -> None:
        names = final_names(self._formats)
        self._spool.regroup(lambda instrument: Instrument(names[instrument]))
        self._trade_spool.regroup(lambda key: (Instrument(names[key[0]]), key[1]))
        self.split_adjusted = {names[instrument] for instrument in self._adjusted}
        for instrument, name in names.items():
            self.formats[name] |= self._formats[instrument]
            if name.upper() != instrument.symbol.upper():
                alike = {names[other] for other in names if other.symbol == instrument.symbol}
                text = (
                    f"The files hold several instruments called {instrument.symbol}, which are "
                    f"kept apart as {', '.join(sorted(alike))}. Choose with --symbols."
                )
                self._context.notes.add("namesakes", instrument.symbol, text)

    def _read_file(self, file: Found, done: int, total: int, progress: Progress) -> None:
        context = self._context
        root = FileSource(file.path, file.size)
        by_name = context.selection.is_narrow and not context.options.symbol_pattern
        pair = named_pair(file.path) if by_name else None
        if pair and not context.selection.wants(pair):
            context.tally.leave_out(root.label, _NOT_ASKED_FOR, kind=None)
            return

        def take(source: Source, table: Table) -> None:
            table = lengthened(table)
            own = _own_instrument(file, source.path, table, context)
            for _ in self._read_table(table, own, file.named):
                progress(done + min(root.furthest(), file.size), total)

        hints = Hints(root.path, context.options.columns, self._overriding, file.named)
        unpacker = Unpacker(hints, context.options.encoding, context.tally, context.notes, take)
        unpacker.read(root, named=file.named)

    def _read_frame(self, given: GivenFrame) -> None:
        table = lengthened(dataframe_table(given, self._context.options.columns, self._overriding))
        if given.symbol is None and "symbol" not in table.layout.columns:
            raise InputError(
                "The DataFrame names no symbol. Add a column `symbol`, or give a mapping such as "
                '{"BTCUSDT": frame}.'
            )
        own = instrument_named(printable(given.symbol or ""), self._context.market, Instrument(""))
        for _ in self._read_table(table, own, named=True):
            pass

    def _read_table(self, table: Table, own: Instrument, named: bool) -> Iterator[None]:
        """Yields after each chunk, so that the caller can show progress."""
        context, label = self._context, table.place.label
        self._columns_used |= table.layout.by_user
        is_actions = table.layout.kind in ("splits", "dividends")
        if "symbol" not in table.layout.columns:
            if is_actions and says_nothing(own.symbol):
                raise InputError(f"{label} names no symbol. Add a column `ticker`.")
            if not context.selection.wants(own.symbol):
                context.tally.leave_out(label, _NOT_ASKED_FOR, kind=None)
                return
        if is_actions:
            yield from self.actions.read(TableReader(table, own, context))
            return
        reader = TableReader(_with_settled_kind(table, own, context), own, context)
        try:
            yield from self._read_prices(reader)
        except UnusableTableError as unusable:
            self._unusable.append((reader.instruments, named, unusable.error))
            context.tally.leave_out(label, unusable.error.why, kind="other interval")
            return
        for instrument in reader.instruments:
            self._formats[instrument].add(reader.format())
        if reader.times.zone_guessed and context.market == "crypto":
            self._zoneless[label] = None
        if table.split_adjusted:
            self._adjusted |= reader.instruments
        if table.layout.warning:
            context.notes.add(table.layout.warning, label, f"{label} {table.layout.warning}.")
        if reader.is_empty:
            context.notes.add("empty", label, f"{label} has no rows.")

    def _read_prices(self, reader: TableReader) -> Iterator[None]:
        collector = self._bars if reader.table.layout.kind == "bars" else self._trades
        for count, _ in enumerate(collector.read(reader)):
            if count == 1:  # so a long file fails early, and a short one shows other faults first
                _check_market(reader)
            yield
        _check_market(reader)


def _needs_columns(file: Found | GivenFrame, context: Context) -> bool:
    """Whether a table has no header that is understood, and so depends on --columns."""
    if isinstance(file, GivenFrame):
        return dataframe_table(file, context.options.columns, overriding=False).layout.by_user
    source, notes, found = FileSource(file.path, file.size), Notes(), []
    hints = Hints(source.path, context.options.columns, named=file.named)

    def take(_: Source, table: Table) -> None:
        found.append(table.layout.by_user)

    with suppress(InputError):  # the error is raised again when the file is read in full
        unpacker = Unpacker(hints, context.options.encoding, RowTally(notes), notes, take)
        unpacker.read(source, named=file.named)
    return any(found)


def _own_instrument(file: Found, path: PurePath, table: Table, context: Context) -> Instrument:
    """Names a table's instrument. With a symbol column, only the path's exchange and kind count."""
    market, pattern, name = context.market, context.options.symbol_pattern, table.symbol
    if "symbol" in table.layout.columns:
        return traits_of_path(path, market)
    if pattern:
        matched = symbol_by_pattern(pattern, _spellings(file, path))
        name = name or matched
        if not name:
            text = f"--symbol-pattern finds nothing in {table.place.label}, so its name is used."
            context.notes.add("pattern", table.place.label, text)
    if name:
        own = instrument_named(name, market, traits_of_path(path, market))
    else:
        own = instrument_of_path(path, market, dates_apart="date" in table.layout.columns)
        if table.layout.titled and not is_like_symbol(own.symbol):
            own = instrument_named(table.layout.titled, market, traits_of_path(path, market))
    return Instrument(*map(printable, own))


def _spellings(file: Found, path: PurePath) -> Iterator[PurePath]:
    """Spells a table's path in several ways, so that a pattern may be anchored at any of them."""
    inside = path.relative_to(file.path.absolute())
    below = file.path.relative_to(file.path.parent if file.named else file.root)
    yield from (below / inside, below, Path(path.name), Path(below.name))
    yield from (file.path / inside, file.path, path)


def _check_market(reader: TableReader) -> None:
    context, label, layout = reader.context, reader.table.place.label, reader.table.layout
    stocks = any(":" not in own.symbol for own in reader.instruments)  # coins are like X:BTCUSD
    if not (layout.vendor and layout.vendor.stocks and stocks and context.market == "crypto"):
        return
    holds = f"{label} holds {layout.title.split()[0]}'s stock data"
    if context.options.market is None:
        raise InputError(f"{holds}. Add --market stocks.")
    context.notes.add("market", label, f"{holds}, but is read as crypto (--market).")


def _with_settled_kind(table: Table, own: Instrument, context: Context) -> Table:
    """A table of times, prices and volumes holds trades, unless all its times are whole minutes."""
    plain = table.layout.columns.keys() <= {"time", "date", "symbol", "detail", "price", "volume"}
    if table.layout.kind != "trades" or not plain:
        return table
    probe = TableReader(table, own, replace(context, tally=RowTally(context.notes)))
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
