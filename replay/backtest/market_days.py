"""Passes the bars through the engine once, and keeps each day's summary in place of its bars."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from replay.backtest.disk_list import DiskList
from replay.backtest.schedule import whole_days
from replay.history import History
from replay.progress import Progress, tracked
from streamer.core.actions import Action, present_names
from streamer.core.engine import ClosedDay, Engine, EngineSettings
from streamer.core.moves import Moves, price_moves


@dataclass(frozen=True)
class MarketDays:
    settings: EngineSettings
    actions: Sequence[Action]
    days: Sequence[ClosedDay]  # one for each session of the history
    finished: int  # the number of whole days, which is all of them or all but the last

    @property
    def symbols(self) -> tuple[str, ...]:
        return self.settings.symbols

    @cached_property
    def moves(self) -> Moves:
        return price_moves(self.days, len(self.symbols))


def run_engine(
    history: History,
    wanted: Iterable[EngineSettings],
    actions: Sequence[Action],
    progress: Progress,
) -> dict[EngineSettings, MarketDays]:
    """Runs the history through an engine for each of these settings, reading the bars once."""
    engines = {settings: Engine(settings, actions) for settings in wanted}
    closed = {settings: DiskList[ClosedDay]() for settings in engines}
    needed = {name for own in engines for name in (*own.symbols, *present_names(own.aliases))}
    columns = tuple(sorted({*history.symbols, *needed}))
    for bars in tracked(history.days(), "Running days", len(history.sessions), progress):
        for settings, engine in engines.items():
            closed[settings].append(engine.run_day(bars.select(columns)))
    return {
        settings: MarketDays(settings, actions, days, whole_days(history))
        for settings, days in closed.items()
    }
