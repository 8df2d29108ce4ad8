"""Reads the user's files or DataFrames into a History, which streams their bars a day at a time."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import date
from functools import partial
from itertools import groupby
from pathlib import Path

import pyarrow as pa

from replay.history import Coverage, History
from replay.readers import limits
from replay.readers.collecting import Collection, Progress
from replay.readers.findings.notes import Notes
from replay.readers.findings.splits import check_splits
from replay.readers.findings.survey import Survey, survey
from replay.readers.findings.tally import OTHER_SYMBOL, RowTally
from replay.readers.formats.dataframes import GivenFrame
from replay.readers.formats.discovery import find_files
from replay.readers.options import ReadOptions
from replay.readers.records.merging import Merger
from replay.readers.records.rows import Context
from replay.readers.records.spool import WEEK_MINUTES, Spool
from replay.readers.records.stores import StoredDays
from replay.readers.symbols.instruments import Instrument
from replay.readers.symbols.selection import Selection
from streamer.core.bars import Bars, DayBars, Gap
from streamer.core.calendars import Session, calendar_for
from streamer.storage.corporate_actions import Dividend, Split, payments
from streamer.support.errors import InputError
from streamer.support.printable import printable

_DAYS_TO_MISS_WEEKENDS = 10
_SCARCE_SHARE = 0.02  # hourly bars would cover 1.7%


@contextmanager
def open_history(
    paths: Sequence[Path | GivenFrame], options: ReadOptions, progress: Progress | None = None
) -> Iterator[History]:
    """Read and check the files. The history's days can be streamed until the context ends.

    `progress` is told the bytes read so far, and their total.
    """
    options.check()
    notes = Notes()
    tally = RowTally(notes)
    frames = [given for given in paths if isinstance(given, GivenFrame)]
    on_disk = [given for given in paths if not isinstance(given, GivenFrame)]
    files = find_files(on_disk, options.bar_minutes, tally)
    stored = StoredDays(files)
    market = stored.market(options.market)
    if stored.infos:
        options = replace(options, market=market)
    selection = Selection(options.symbols, market, options.renamed)
    context = Context(market, options, selection, notes, tally)
    with closing(Spool[Instrument](WEEK_MINUTES, limits.CROWDED_BARS)) as spool:
        collection = Collection(context, spool)
        collection.read(files, frames, stored, progress or (lambda done, total: None))
        pa.default_memory_pool().release_unused()  # pyarrow would keep it through the whole replay
        symbols = context.selection.resolve(collection.formats)
        if not symbols:
            where = ", ".join(map(printable, paths))
            hint = " ".join(notes.texts()[:1]) or "Give files with a time, a close and a volume."
            raise InputError(f"There are no bars or trades in {where}. {hint}")
        merger = partial(Merger, spool, bar_minutes=options.bar_minutes, notes=notes)
        for symbol in collection.formats.keys() - set(symbols):
            merger(symbol).leave_out(OTHER_SYMBOL, tally)
        mergers = {symbol: merger(symbol) for symbol in symbols}
        yield _history(context, collection, stored, mergers)


def _history(
    context: Context, collection: Collection, stored: StoredDays, mergers: Mapping[str, Merger]
) -> History:
    symbols, notes = tuple(mergers), context.notes
    surveys = {name: survey(mergers[name], context.market, context.tally) for name in symbols}
    traded = {day for found in surveys.values() for day, _, _ in found.days}
    known = traded | stored.days()
    sessions = tuple(calendar_for(context.market).between(min(known), max(known)) if known else ())
    closed = bool(sessions) and (
        sessions[-1].day in stored.days(closed_only=True)
        or collection.latest >= sessions[-1].end - 1
        or any(found.latest == sessions[-1].end - 1 for found in surveys.values())
    )
    coverage = tuple(surveys[name].coverage(name, collection.formats[name]) for name in symbols)
    splits, dividends = _actions(collection, surveys, notes, context.options.split_days)
    _note_scarce(coverage, notes)
    _note_days(context, sessions, known, notes)
    for name in filter(context.selection.wants, sorted(context.options.former_names - {*symbols})):
        text = f"An alias renames {printable(name)}, which has no bars here. Check its spelling."
        notes.add("alias", name, text)
    return History(
        market=context.market,
        symbols=symbols,
        sessions=sessions,
        days=partial(_days, sessions, mergers, stored.gaps(symbols)),
        last_day_closed=closed,
        coverage=coverage,
        splits=splits,
        dividends=dividends,
        warnings=notes.texts(),
        origin=stored.origin(),
        store=stored.folder(),
        sources=context.tally.sources(),
    )


def _days(
    sessions: Sequence[Session], mergers: Mapping[str, Merger], gaps: Mapping[date, tuple[Gap, ...]]
) -> Iterator[DayBars]:
    symbols = tuple(mergers)
    for week, group in groupby(sessions, lambda session: session.start // WEEK_MINUTES):
        empty = (DayBars.empty(session, symbols) for session in group)
        days = [replace(day, gaps=gaps.get(day.session.day, ())) for day in empty]
        for column, merger in enumerate(mergers.values()):
            bars = merger.between(week * WEEK_MINUTES, (week + 1) * WEEK_MINUTES)
            _deal(bars, days, column)
        yield from days


def _deal(bars: Bars, days: Sequence[DayBars], column: int) -> None:
    """Writes one symbol's bars into their days. It skips the check of volumes in `DayBars.put`."""
    bounds = bars.minutes.searchsorted([(day.session.start, day.session.end) for day in days])
    for day, (first, last) in zip(days, bounds.tolist(), strict=True):
        whole = last - first == day.session.minutes
        rows = slice(None) if whole else bars.minutes[first:last] - day.session.start
        day.values[:, rows, column] = bars.values[:, first:last]


def _actions(
    collection: Collection, surveys: Mapping[str, Survey], notes: Notes, explained: frozenset[date]
) -> tuple[tuple[Split, ...], tuple[Dividend, ...]]:
    """Gives the splits and dividends of the symbols that were read, checked against the prices."""
    splits: list[Split] = []
    dividends: list[Dividend] = []
    actions = collection.actions
    for symbol, found in surveys.items():
        listed, paid = actions.splits_of(symbol), actions.dividends_of(symbol)
        for dividend in paid:
            if dividend.is_foreign:
                subject = f"{symbol} {dividend.ex_dividend_date}"
                notes.add("foreign dividend", subject, dividend.why_left_out())
        paid = payments(paid)
        adjusted = symbol in collection.split_adjusted
        listed, paid = check_splits(symbol, found.days, listed, paid, adjusted, notes, explained)
        splits += listed
        dividends += paid
    actions.settle(surveys.keys(), notes)
    return tuple(splits), tuple(dividends)


def _note_scarce(coverages: Sequence[Coverage], notes: Notes) -> None:
    for coverage in coverages:
        if not coverage.bars:
            text = f"{coverage.symbol} has no bar with volume inside a trading session."
            notes.add("no bars", coverage.symbol, text)
        elif coverage.share < _SCARCE_SHARE:
            text = (
                f"{coverage.symbol} has a bar in only {coverage.share:.2%} of its minutes. "
                "Check that these are minute bars, and that no date is wrong."
            )
            notes.add("scarce", coverage.symbol, text)


def _note_days(
    context: Context, sessions: Sequence[Session], known: set[date], notes: Notes
) -> None:
    # In UTC, Friday's after-hours trading reaches into Saturday.
    no_sundays = len(known) >= _DAYS_TO_MISS_WEEKENDS and 7 not in map(date.isoweekday, known)
    absent = [session.day for session in sessions if session.day not in known]
    if context.market == "crypto" and no_sundays:
        text = "No symbol trades on Sundays. If these are stocks, add --market stocks."
        notes.add("market", "", text)
    elif absent:
        text = f"No file has a bar on {len(absent):,} of the days, the first being {absent[0]}."
        notes.add("absent days", "", text)
