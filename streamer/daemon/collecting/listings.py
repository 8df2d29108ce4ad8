"""Reads a live portfolio's listed events and universe from their files, before each close."""

import logging
from collections.abc import Callable, Iterable
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from streamer.core.actions import Action, Dividend, Notice, Split, present_names
from streamer.settings.portfolio import PortfolioSettings
from streamer.storage.corporate_actions import SPLITS_FILE, stored_dividends, stored_notices
from streamer.storage.lists import merged_splits, outside, read_splits, read_universe
from streamer.support.errors import InputError
from streamer.support.problems import Problems

log = logging.getLogger(__name__)

_Action = TypeVar("_Action", Split, Dividend, Notice)


class Listings:
    """An unreadable file stops a start. Later it is a problem, and its last reading stands."""

    def __init__(self, settings: PortfolioSettings, store: Path, problems: Problems) -> None:
        self._settings, self._problems = settings, problems
        self._store = store
        self._read: dict[str, Any] = {}
        self._strangers: set[str] = set()
        self.refresh(starting=True)

    def refresh(self, *, starting: bool = False) -> None:
        settings = self._settings
        if (path := self._store / SPLITS_FILE).exists():
            self._load("venue's splits", partial(read_splits, path, settings.spelling))
        self._load("dividends", partial(stored_dividends, self._store))
        self._load("notices", partial(stored_notices, self._store))
        if settings.splits:
            # It may be written only once there is a split to list.
            path = Path(settings.splits)
            read = partial(read_splits, path, settings.spelling)
            self._load("splits", read, fatal=starting and path.exists())
        if settings.universe:
            members = partial(read_universe, Path(settings.universe), settings.spelling)
            self._load("universe", members, fatal=starting)
        # Only a log line, since portfolios may share a file.
        strangers = {split.ticker for split in self._read.get("splits", ())} - {*settings.sources}
        for symbol in sorted(strangers - self._strangers):
            log.warning("%s lists %s, which matches no symbol here.", settings.splits, symbol)
        self._strangers |= strangers

    @property
    def splits(self) -> list[Split]:
        """The user's win over the venue's."""
        merged = merged_splits(self._read.get("venue's splits", ()), self._read.get("splits", ()))
        return self._own(merged)

    @property
    def dividends(self) -> list[Dividend]:
        return self._own(self._read.get("dividends", ()))

    @property
    def notices(self) -> list[Notice]:
        return self._own(self._read.get("notices", ()))

    @property
    def actions(self) -> list[Action]:
        return [*self.splits, *self.dividends, *self.notices]

    def _own(self, actions: Iterable[_Action]) -> list[_Action]:
        sources = set(self._settings.sources)
        return [action for action in actions if action.ticker in sources]

    def outside(self, day: date) -> tuple[str, ...]:
        return outside(
            self._read.get("universe"),
            self._settings.symbols,
            day,
            present_names(self._settings.aliases),
        )

    def _load(self, topic: str, read: Callable[[], Any], *, fatal: bool = False) -> None:
        try:
            self._read[topic] = read()
        except InputError as error:
            if fatal:
                raise
            self._problems.report(topic, f"{error} What it last held still counts.")
        else:
            self._problems.resolve(topic, f"The file of the {topic} can be read again.")
