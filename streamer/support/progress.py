"""Progress on stderr: bars in a terminal, an occasional log line anywhere else."""

import logging
import time
from typing import Self

from rich.progress import Progress, TaskID

from streamer.support.logs import console

log = logging.getLogger(__name__)

_LOG_SECONDS = 10


class ProgressBars:
    def __init__(self) -> None:
        self._drawn = console.is_terminal and not console.quiet
        self._bars = Progress(console=console, transient=True, disable=not self._drawn)
        self._tasks: dict[str, TaskID] = {}
        self._logged_at: dict[str, float] = {}

    def __enter__(self) -> Self:
        if self._drawn:
            self._bars.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._drawn:
            self._bars.stop()

    def show(self, label: str, done: int, total: int) -> None:
        if label not in self._tasks:
            self._tasks[label], self._logged_at[label] = (
                self._bars.add_task(label),
                time.monotonic(),
            )
        self._bars.update(self._tasks[label], completed=done, total=total or None)
        if (
            not self._drawn
            and done < total
            and time.monotonic() - self._logged_at[label] > _LOG_SECONDS
        ):
            log.info("%s: %d%%", label, 100 * done // total)
            self._logged_at[label] = time.monotonic()
