"""Reads a live portfolio's splits, dividends, notices and universe from their files.

A file of the user's that cannot be read stops a start. Later, any unreadable file is a problem in
the status, and its last good reading stands.
"""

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


class _Readings(dict[str, Any]):
    """The last good reading of each file, by the topic of its problem."""

    def __init__(self, problems: Problems) -> None:
        super().__init__()
        self._problems = problems

    def load(self, topic: str, read: Callable[[], Any], *, fatal: bool = False) -> None:
        try:
            self[topic] = read()
        except InputError as error:
            if fatal:
                raise
            self._problems.report(topic, f"{error} Its last good reading still counts.")
        else:
            self._problems.resolve(topic, f"The file of the {topic} can be read again.")


class SplitLists:
    """The venue's splits and the user's, for every ticker that their two files name."""

    def __init__(self, settings: PortfolioSettings, store: Path, problems: Problems) -> None:
        self._spelling, self._read = settings.spelling, _Readings(problems)
        self._venues_file = store / SPLITS_FILE
        self._users_file = Path(settings.splits) if settings.splits else None
        self._stamps: list[object] = []
        self.splits: list[Split] = []  # where both files list a symbol's day, the user's wins

    @property
    def of_user(self) -> list[Split]:
        return list(self._read.get("splits", ()))

    def have_changed(self) -> bool:
        """Whether either file has been written since the last refresh. This is cheap to ask."""
        return self._present_stamps() != self._stamps

    def refresh(self, *, starting: bool = False) -> None:
        self._stamps = self._present_stamps()
        if self._venues_file.exists():
            read = partial(read_splits, self._venues_file, self._spelling)
            self._read.load("venue's splits", read)
        if path := self._users_file:
            # The user may write the file only once there is a split to list.
            read = partial(read_splits, path, self._spelling)
            self._read.load("splits", read, fatal=starting and path.exists())
        self.splits = merged_splits(self._read.get("venue's splits", ()), self.of_user)

    def _present_stamps(self) -> list[object]:
        return [_stamp(path) for path in (self._venues_file, self._users_file) if path]


def _stamp(path: Path) -> object:
    try:
        stat = path.stat()
    except OSError:
        return None
    return stat.st_ino, stat.st_size, stat.st_ctime_ns


class Listings:
    """What a decision takes from those files. It is refreshed before each close."""

    def __init__(self, settings: PortfolioSettings, store: Path, problems: Problems) -> None:
        self._settings, self._store = settings, store
        self._read, self._split_lists = _Readings(problems), SplitLists(settings, store, problems)
        self._strangers: set[str] = set()
        self.refresh(starting=True)

    def refresh(self, *, starting: bool = False) -> None:
        settings = self._settings
        self._split_lists.refresh(starting=starting)
        self._read.load("dividends", partial(stored_dividends, self._store))
        self._read.load("notices", partial(stored_notices, self._store))
        if settings.universe:
            members = partial(read_universe, Path(settings.universe), settings.spelling)
            self._read.load("universe", members, fatal=starting)
        # An unknown ticker is only logged, since several portfolios may share one file.
        strangers = {split.ticker for split in self._split_lists.of_user} - {*settings.sources}
        for symbol in sorted(strangers - self._strangers):
            log.warning("%s lists %s, which matches no symbol here.", settings.splits, symbol)
        self._strangers |= strangers

    @property
    def splits(self) -> list[Split]:
        return self._own(self._split_lists.splits)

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
        """The symbols that the universe leaves out on this day."""
        return outside(
            self._read.get("universe"),
            self._settings.symbols,
            day,
            present_names(self._settings.aliases),
        )
