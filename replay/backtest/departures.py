"""Names the days on which a replay as published does not give what the daemon published."""

from collections.abc import Sequence
from datetime import date
from importlib.metadata import version
from itertools import groupby
from pathlib import Path

import msgspec

from streamer.core.calendars import Session
from streamer.storage.published import Published

_OLDER_TOLERANCE = 1e-5  # another version's solvers may give a weight that differs by this much
_NAMED = 5


class _Weights(msgspec.Struct):
    weights: dict[str, float]


_decode = msgspec.json.Decoder(_Weights).decode


class Departures:
    """Compares bytes for the days that this version decided, and weights for older ones."""

    def __init__(self, store: Path) -> None:
        self._published, self._version = Published(store), version("lamv")
        self._differs: dict[date, bool] = {}

    def compare(self, session: Session, replayed: bytes) -> None:
        if (found := self._published.on(session)) is None:
            return
        record, published = found
        if record and record.version == self._version:
            self._differs[session.day] = replayed != published
            return
        ours, theirs = _decode(replayed).weights, _decode(published).weights
        gaps = (abs(ours.get(symbol, 0.0) - theirs.get(symbol, 0.0)) for symbol in ours | theirs)
        self._differs[session.day] = max(gaps, default=0) > _OLDER_TOLERANCE

    def notes(self) -> list[str]:
        runs = [list(run) for differs, run in groupby(self._differs, self._differs.get) if differs]
        if not runs:
            return []
        spans = [f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
        return [
            f"This replay differs from what the daemon published on {some_of(spans)}. A plug-in or "
            "a day's file may have changed, or the days were decided by another version or on "
            "another machine. The results are those of the replayed weights."
        ]


def some_of(names: Sequence[str], between: str = ", ") -> str:
    more = len(names) - _NAMED
    return between.join(names[:_NAMED]) + f" and {more} more" * (more > 0)
