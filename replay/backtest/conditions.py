"""Chooses the settings, bars and listed events that each replayed day is decided with.

A daemon's store has a record of all that for each day that the daemon decided.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import groupby
from pathlib import Path
from typing import Any

import msgspec

from replay.backtest.closes import Close, first_read
from replay.backtest.departures import some_of
from replay.backtest.market_days import MarketDays
from replay.history import History
from replay.request import ReplayRequest
from strategy.book import Book
from strategy.table import PAPER_DEFAULT, PAPER_STRATEGIES
from streamer.core.actions import Action, Split, present_names
from streamer.core.bars import DayBars
from streamer.core.calendars import Session
from streamer.core.engine import ClosedDay, Engine, EngineSettings
from streamer.settings.cautions import cautions, stray_aliases
from streamer.settings.plugins import Plugin
from streamer.settings.portfolio import PortfolioSettings, portfolio_settings
from streamer.storage.corporate_actions import stored_notices
from streamer.storage.lists import merged_splits, outside, read_splits, read_universe
from streamer.storage.records import Record, Records, last_listed
from streamer.storage.store import BarStore, read_day
from streamer.support.errors import InputError
from streamer.wire.compose import book_of
from streamer.wire.messages import WeightsMessage


@dataclass(frozen=True)
class Terms:
    """Holds what one day is decided with, besides its bars."""

    settings: PortfolioSettings
    outside: tuple[str, ...]  # the symbols that are not in that day's universe
    previous: Book | None = None  # the book to go on from, if that is not the day before's
    # The plug-ins that gave the daemon no answer, with the causes.
    unanswered: dict[str, str] = field(default_factory=dict)
    adopted: bool = False  # True if the daemon took this day's message over from Redis
    first_release: bool = False  # True if the message has only the fields of version 0.1


class Conditions:
    """Combines what the user asked for with what a store recorded, day by day.

    `notes` collects what the user should be told, such as the days on which the two differ.
    """

    def __init__(self, history: History, request: ReplayRequest) -> None:
        self._history, self._request = history, request
        self._store = BarStore(history.store) if history.store else None
        self._files = Records(history.store) if history.store else None
        days = self._files.days() if self._files else []
        found = {
            day: stored[0] for day in days if self._files and (stored := self._files.read(day))
        }
        self._records: dict[date, Record] = found
        self._first_recorded = min(found, default=date.max)
        self._superseded = self._store.superseded() if self._store else set()
        self._recorded_settings: dict[bytes, PortfolioSettings] = {}
        self.notes: list[str] = []
        if request.as_published and not history.origin:
            raise InputError(
                "--as-published needs one daemon's store, such as lamv-data/bars/NAME."
            )
        newest = found[max(found)] if found else None
        recorded = newest.settings if newest and request.as_published else {}
        self._given = request.settings(history, recorded)
        # The results are shown under these settings.
        self.settings = self._as_recorded(newest) if newest and recorded else self._given
        # The newest record has forgotten the symbols that were removed, but older ones have not.
        removed = {*history.symbols} - {*(newest.settings["symbols"] if newest else ())}
        former, self.former_names = last_listed(reversed(found.values()), removed)
        splits = merged_splits(
            history.splits, former, newest.splits if newest else (), self._listed()
        )
        notices = stored_notices(history.store) if history.store else ()
        self.actions: list[Action] = [*splits, *history.dividends, *notices]
        # This caches the days as the latest close saw them, since the next mostly sees the same.
        self._stood: dict[tuple[EngineSettings, date], ClosedDay] = {}
        path = self._given.universe if request.values.get("universe") else None
        self._universe = (
            read_universe(Path(path).expanduser(), self._given.spelling) if path else None
        )
        self._note_universe()
        self._note_settings()

    @property
    def published_name(self) -> str | None:
        """Returns the daemon's name for the portfolio in a replay as published, or else None."""
        if not (self._request.as_published and self._store):
            return None
        return (
            self._records[max(self._records)].portfolio
            if self._records
            else self._store.folder.name
        )

    @property
    def last_published(self) -> date | None:
        return max(self._records, default=None) if self._request.as_published else None

    def outside(self, settings: PortfolioSettings, day: date) -> tuple[str, ...]:
        return outside(self._universe, settings.symbols, day, present_names(settings.aliases))

    def terms(self, days: Sequence[date]) -> list[Terms]:
        """Returns the terms of consecutive days, and notes where they differ from the daemon's."""
        terms = [self._terms(day) for day in days]
        if (
            terms
            and days[0] in self._records
            and (self._request.first_day or days[0] > self._first_recorded)
        ):
            terms[0] = replace(terms[0], previous=self._book_before(days[0], terms[0]))
        self._note_lost_days(days)
        self._note_departures(days, terms)
        return terms

    def message(self, day: date) -> bytes:
        stored = self._files and self._files.read(day)
        assert stored
        return stored[1]

    def close(self, market_days: MarketDays, row: int, terms: Terms) -> tuple[Close, ClosedDay]:
        """Builds one day's task with the bars and events that its decision had at the time.

        It also returns the day itself, as that decision saw it.
        """
        first = first_read(row, terms.settings.window)
        days = market_days.days[first : row + 1]
        changed = {first + at: day for at, day in self._as_they_stood(market_days, days).items()}
        today = changed.get(row) or days[-1]
        earlier = {at: closed.day for at, closed in changed.items()}
        return Close(row, today.statistics, terms.outside, earlier), today

    def _as_they_stood(
        self, market_days: MarketDays, days: Sequence[ClosedDay]
    ) -> dict[int, ClosedDay]:
        """Rebuilds the days whose bars or events have changed since the last of them was decided.

        The result maps each such day's position in `days` to the day as that decision saw it.
        """
        if (store := self._store) is None or self._request.revised:
            return {}
        first, today = days[0].session.day, days[-1].session.day
        if not ((record := self._records.get(today)) or self._before_records(today)):
            return {}
        revisions, actions = (record.revisions, record.actions) if record else ({}, self._splits())
        stale = {day: number for day, number in self._superseded if revisions.get(day, 0) == number}
        then, now = (
            Counter(action for action in listed if first <= action.day <= today)
            for listed in (actions, self.actions)
        )
        if then == now and not any(first <= day <= today for day in stale):
            return {}
        columns = tuple({*market_days.symbols, *present_names(market_days.settings.aliases)})

        def mark(session: Session) -> int:
            """Returns a revision number that makes the engine read a superseded day again.

            The file readers gave every day the revision 0, so any other number does that.
            """
            return stale.get(session.day, -1) + 1

        def read(session: Session) -> DayBars:
            if not store.path(session.day).exists():
                return DayBars.empty(session, columns)
            bars = replace(
                read_day(store.path(session.day)).select(columns), revision=mark(session)
            )
            if session.day not in stale:
                return bars
            # A symbol that was added later is only in the newest file.
            old = read_day(store.superseded_path(session.day, revisions.get(session.day, 0)))
            for column in (at for at, symbol in enumerate(columns) if symbol in old.symbols):
                bars.values[..., column] = old.values[..., old.symbols.index(columns[column])]
            added = tuple(gap for gap in bars.gaps if gap.symbol not in old.symbols)
            return replace(bars, gaps=old.gaps + added)

        settings, newest = market_days.settings, list(days)
        known = [self._stood.get((settings, day.session.day), day) for day in newest[:-1]]
        stood = Engine(settings, actions).revised([*known, newest[-1]], mark, read)
        changed = {at: day for at, day in enumerate(stood) if day is not newest[at]}
        self._stood = {(settings, day.session.day): day.aged() for day in changed.values()}
        return changed

    def _splits(self) -> list[Action]:
        return [action for action in self.actions if isinstance(action, Split)]

    def _terms(self, day: date) -> Terms:
        record, given = self._records.get(day), self._given
        if record and (self._request.as_published or record.settings == given.shaping()):
            settings = self._as_recorded(record) if self._request.as_published else given
            if self._has_other_universe(record, day):
                return Terms(given, self.outside(given, day))
            if self._request.revised:
                return Terms(settings, record.outside)
            return Terms(
                settings, record.outside, record.previous, record.unanswered, record.adopted
            )
        if self._request.as_published and self._before_records(day):
            return Terms(self._as_first_released(), (), first_release=True)
        return Terms(given, self.outside(given, day))

    def _universe_differs(self, record: Record, day: date) -> bool:
        return self._universe is not None and self.outside(self._given, day) != record.outside

    def _has_other_universe(self, record: Record, day: date) -> bool:
        """Says whether the given universe replaces the one that was recorded for this day.

        It does not if it is the daemon's own file, edited since. A record of version 0.2 has only
        the file's base name, so its file is taken to be the given one.
        """
        if self._request.as_published or not self._universe_differs(record, day):
            return False
        given = str(Path(self._given.universe or "").expanduser().resolve())
        return self._request.revised or record.universe_file not in (None, given)

    def _before_records(self, day: date) -> bool:
        """Says whether this day was decided by version 0.1, which kept no records."""
        origin = self._history.origin
        began = origin.first_decision if origin and origin.format == 1 else date.max
        return began <= day < self._first_recorded

    def _book_before(self, day: date, terms: Terms) -> Book | None:
        """Returns the book for a replay that starts after the daemon's first day.

        A replay as published goes on from the daemon's book. Any other gets None, and starts anew.
        """
        earlier = [recorded for recorded in self._records if recorded < day]
        if not (self._request.as_published and earlier) or terms.previous:
            return terms.previous if self._request.as_published else None
        return book_of(msgspec.json.decode(self.message(max(earlier)), type=WeightsMessage))

    def _as_recorded(self, record: Record) -> PortfolioSettings:
        key = msgspec.json.encode(record.settings)
        if key not in self._recorded_settings:
            given, plugins = self._given, record.settings.get("plugins", {})
            # A record names a plug-in but not its folder, which the given settings supply.
            here = {
                name: Plugin.of(entry)
                ._replace(target=Plugin.of(given.plugins.get(name, entry)).target)
                .entry
                for name, entry in plugins.items()
            }
            own = {"venue": given.venue, "plugin_seconds": given.plugin_seconds, "plugins": here}
            self._recorded_settings[key] = portfolio_settings(record.settings | own)
        return self._recorded_settings[key]

    def _as_first_released(self) -> PortfolioSettings:
        given = self._given
        strategy = given.strategy if given.strategy in PAPER_STRATEGIES else PAPER_DEFAULT
        changes: dict[str, Any] = {"guards": False, "paper_model": True, "follow": PAPER_DEFAULT}
        if origin := self._history.origin:
            changes["window"] = origin.window
        return msgspec.structs.replace(given, strategy=strategy, plugins={}, groups={}, **changes)

    def _listed(self) -> list[Split]:
        if not self._given.splits:
            return []
        path = Path(self._given.splits).expanduser()
        if self._records and not path.exists():
            self.notes.append(
                f"{path} does not exist. Only the splits that the daemon recorded count."
            )
            return []
        splits = read_splits(path, self._given.spelling)
        for symbol in sorted({split.ticker for split in splits} - {*self._given.sources}):
            self.notes.append(f"{path} lists a split of {symbol}, which matches no symbol.")
        return splits

    def _note_universe(self) -> None:
        if self._universe is not None:
            names = present_names(self._given.aliases)
            listed, path = (
                {names.get(symbol, symbol) for symbol in self._universe},
                self._given.universe,
            )
            if absent := sorted({*self._given.symbols} - listed):
                self.notes.append(f"{path} does not list {some_of(absent)}, which never take part.")
            if absent := sorted(listed - {*self._given.symbols}):
                self.notes.append(f"{path} lists {some_of(absent)}, of which there are no bars.")

    def _note_settings(self) -> None:
        settings, history = self.settings, self._history
        self.notes += [*cautions(settings).values(), *stray_aliases(settings)]
        names = present_names(settings.aliases)
        for old, new, day in settings.aliases if history.sessions else ():
            needed = names[old] in settings.symbols and history.sessions[0].day < day
            if needed and old not in history.symbols:
                self.notes.append(f"The alias from {old} to {new} matches no bars of {old}.")

    def _note_lost_days(self, days: Sequence[date]) -> None:
        if self._request.first_day or not (self._request.as_published and self._records):
            return
        if (first := min(days, default=date.max)) > self._first_recorded:
            last = max(day for day in self._records if day < first)
            self.notes.append(
                f"The daemon also published from {self._first_recorded} to {last}. Those days are "
                "left out, since the store lacks the day files of their windows."
            )

    def _note_departures(self, days: Sequence[date], terms: Sequence[Terms]) -> None:
        if old := [
            day for day, its_terms in zip(days, terms, strict=True) if its_terms.first_release
        ]:
            self.notes.append(
                f"The days from {old[0]} to {old[-1]} were decided before settings were recorded. "
                "They take the given settings, without guards, as version 0.1 would."
            )
        if self._request.as_published:
            return
        given: dict[str, Any] = {"groups": {}} | self._given.shaping()

        def differences(day: date) -> list[str]:
            then: dict[str, Any] = {"guards": False} if self._before_records(day) else {}
            then = {"groups": {}} | self._records[day].settings if day in self._records else then
            keys = [key for key in given if then.get(key, given[key]) != given[key]]
            if (
                not keys
                and day in self._records
                and self._has_other_universe(self._records[day], day)
            ):
                return ["universe"]
            return keys

        recorded = (day for day in days if day in self._records and not differences(day))
        if kept := [day for day in recorded if self._universe_differs(self._records[day], day)]:
            self.notes.append(
                f"On {some_of([str(day) for day in kept])} the daemon had another universe than "
                f"{self._given.universe}. The recorded one is used, unless you add --revised."
            )
        runs = [(keys, list(run)) for keys, run in groupby(days, differences) if keys]
        spans = [f"{run[0]} to {run[-1]} ({', '.join(keys)})" for keys, run in runs]
        if spans:
            self.notes.append(
                f"The daemon's settings differed from these on {some_of(spans, '; ')}. So this is "
                "not what it published: --as-published takes each day's own settings."
            )
