"""Confines a failure to its portfolio. Only the last portfolio to fail ends the daemon."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from streamer.daemon.status import FAILED_PORTFOLIO, DaemonStatus, PortfolioStatus
from streamer.support.errors import LamvError

log = logging.getLogger(__name__)


class Failures:
    def __init__(self, daemon: DaemonStatus) -> None:
        self._daemon = daemon
        self._causes: dict[str, Exception] = {}
        self._has_failed: defaultdict[str, asyncio.Event] = defaultdict(asyncio.Event)

    @contextmanager
    def confined_to(self, status: PortfolioStatus) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.record(status, error)

    def record(self, status: PortfolioStatus, error: Exception) -> None:
        """Mark the portfolio as failed. Raises the error if no portfolio is left."""
        starting, first = status.state == "warming_up", status.name not in self._causes
        status.state = "failed"
        self._causes.setdefault(status.name, error)
        self._has_failed[status.name].set()
        if len(self._causes) == len(self._daemon.portfolios):
            raise error
        if not first:
            return
        cause = str(error)
        if not isinstance(error, LamvError):
            log.error("%s met an unexpected error.", status.name, exc_info=error)
            cause = f"An unexpected error, which the log has in full: {error!r:.200}."
        what = "cannot start" if starting else "has stopped"
        status.problems.report(
            FAILED_PORTFOLIO, f"{status.name} {what}. {cause} Restart the daemon to try it again."
        )

    async def watch(self, status: PortfolioStatus) -> None:
        """Wait until something else, such as its feed, fails the portfolio. Raise that error."""
        await self._has_failed[status.name].wait()
        raise self._causes[status.name]
