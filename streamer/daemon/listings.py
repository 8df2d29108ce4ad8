"""A live portfolio's splits and universe, read again from their files before each close."""

import logging
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import Any

from streamer.core.actions import Split, present_names
from streamer.settings.portfolio import PortfolioSettings
from streamer.storage.corporate_actions import SPLITS_FILE
from streamer.storage.lists import merged_splits, outside, read_splits, read_universe
from streamer.support.errors import InputError
from streamer.support.problems import Problems

log = logging.getLogger(__name__)


class Listings:
    """An unreadable file stops a start. Later it is a problem, and its last reading stands."""

    def __init__(self, settings: PortfolioSettings, store: Path, problems: Problems) -> None:
        self._settings, self._problems = settings, problems
        self._venues_file = store / SPLITS_FILE
        self._read: dict[str, Any] = {}
        self._strangers: set[str] = set()
        self.refresh(starting=True)

    def refresh(self, *, starting: bool = False) -> None:
        settings = self._settings
        if self._venues_file.exists():
            self._load("venue's splits", read_splits, self._venues_file, fatal=False)
        if settings.splits:
            # It may be written only once there is a split to list.
            path = Path(settings.splits)
            self._load("splits", read_splits, path, fatal=starting and path.exists())
        if settings.universe:
            self._load("universe", read_universe, Path(settings.universe), fatal=starting)
        # Only a log line, since portfolios may share a file.
        strangers = {it.ticker for it in self._read.get("splits", ())} - {*settings.sources}
        for symbol in sorted(strangers - self._strangers):
            log.warning("%s lists %s, which matches no symbol here.", settings.splits, symbol)
        self._strangers |= strangers

    @property
    def splits(self) -> list[Split]:
        """The user's win over the venue's."""
        merged = merged_splits(self._read.get("venue's splits", ()), self._read.get("splits", ()))
        sources = self._settings.sources
        return [split for split in merged if split.ticker in sources]

    def outside(self, day: date) -> tuple[str, ...]:
        return outside(
            self._read.get("universe"),
            self._settings.symbols,
            day,
            present_names(self._settings.aliases),
        )

    def _load(self, topic: str, read: Callable[..., Any], path: Path, *, fatal: bool) -> None:
        try:
            self._read[topic] = read(path, self._settings.spelling)
        except InputError as error:
            if fatal:
                raise
            self._problems.report(topic, f"{error} What it last held still counts.")
        else:
            self._problems.resolve(topic, f"{path} can be read again.")
