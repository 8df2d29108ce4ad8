"""Reads the day files of a daemon's store or a download, which come through bit for bit."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path

import numpy as np

from replay.readers.findings.tally import OTHER_SYMBOL
from replay.readers.formats.discovery import Found
from replay.readers.records.merging import STATED
from replay.readers.records.rows import Context
from replay.readers.records.spool import Spool, bar_records
from replay.readers.symbols.instruments import Instrument, traits_of_path
from replay.readers.tables import Place
from streamer.core.bars import Gap
from streamer.core.markets import Market
from streamer.storage.store import BarStore, DayInfo, Origin, is_store_file, read_day, read_info
from streamer.support.errors import InputError
from streamer.support.printable import printable

FORMAT_NAME = "lamv store"


class StoredDays:
    """Describes those of the user's files that are day files of a store."""

    def __init__(self, files: Sequence[Found]) -> None:
        self.infos: dict[Path, DayInfo] = {}
        folders: dict[Path, set[Path]] = {}
        for file in files:
            if file.path.suffix == ".parquet" and is_store_file(file.path):
                self.infos[file.path] = read_info(file.path)
                folders.setdefault(file.root, set()).add(file.path.parent)
        for root, inside in folders.items():
            if len(inside) > 1:
                choices = ", ".join(map(printable, sorted(inside)))
                raise InputError(
                    f"{printable(root)} holds several portfolios. Choose from: {choices}"
                )

    def market(self, given: Market | None) -> Market:
        market = given
        for path, info in self.infos.items():
            if market not in (None, info.market):
                remedy = f"Use --market {info.market}" if given else "Replay each store by itself"
                raise InputError(f"{printable(path)} holds {info.market}, not {market}. {remedy}.")
            market = info.market
        return market or "crypto"

    def folder(self) -> Path | None:
        folders = {folder.resolve() for folder in {path.parent for path in self.infos}}
        return folders.pop() if len(folders) == 1 else None

    def origin(self) -> Origin | None:
        folder = self.folder()
        return BarStore(folder).origin() if folder else None

    def days(self, *, closed_only: bool = False) -> set[date]:
        return {info.day for info in self.infos.values() if info.closed or not closed_only}

    def gaps(self, symbols: Sequence[str]) -> dict[date, tuple[Gap, ...]]:
        gaps: dict[date, tuple[Gap, ...]] = {}
        for info in self.infos.values():
            if own := [gap for gap in info.gaps if gap.symbol in symbols]:
                gaps[info.day] = tuple(dict.fromkeys([*gaps.get(info.day, ()), *own]))
        return gaps


def spool_day(path: Path, context: Context, spool: Spool[Instrument]) -> list[Instrument]:
    """Spools a day file. Gives the wanted instruments that it lists, with or without bars."""
    day, place, row = read_day(path), Place(printable(path), "row"), 1
    traits, wanted = traits_of_path(path.absolute(), context.market), []
    for column, symbol in enumerate(day.symbols):
        bars = day.column(column)
        context.tally.read(place.label, len(bars))
        if context.selection.wants(symbol):
            wanted.append(traits._replace(symbol=symbol))
            records = bar_records(bars, np.arange(row, row + len(bars)))
            spool.add(wanted[-1], place, records, rank=STATED)
        else:
            context.tally.settle(place.label, OTHER_SYMBOL, len(bars))
        row += len(bars)
    return wanted
