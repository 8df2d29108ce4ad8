"""Watches a portfolio's status, and says when its weights and its problems are worth sending."""

from datetime import date

from streamer.daemon.status import FAILED_PORTFOLIO, DaemonStatus, PortfolioStatus
from streamer.wire.messages import WeightsMessage

LASTING_SECONDS = 300
# A problem that is gone for less than this is still the same problem.
GONE_SECONDS = 5
# A new process needs this long after its warm-up to meet the old one's problems again.
REDISCOVERY_SECONDS = 30
# Weights wait at most this long for Redis to take them, or for the next day of a catch-up.
WEIGHTS_WAIT_SECONDS = 60


class Watch:
    """Times are seconds on the local monotonic clock, since the venue's may be the problem.

    A problem is known by its source and its topic, so it stays the same while its text changes.
    """

    def __init__(self, daemon: DaemonStatus, status: PortfolioStatus) -> None:
        self._daemon, self._status = daemon, status
        self._now = 0.0
        self._texts: dict[str, str] = {}  # of the problems that exist now
        self._first_seen: dict[str, float] = {}
        self._last_seen: dict[str, float] = {}
        self._running_since: float | None = None
        self._newest_day: date | None = None
        self._newest_since = 0.0

    def look(self, now: float) -> None:
        status, self._now = self._status, now
        sources = {
            "daemon": self._daemon.problems,
            "feed": status.feed.problems,
            "portfolio": status.problems,
        }
        self._texts = {
            f"{source}/{topic}": text
            for source, problems in sources.items()
            for topic, text in problems.items()
        }
        for key in self._texts:
            self._first_seen.setdefault(key, now)
            self._last_seen[key] = now
        self._first_seen = {
            key: since for key, since in self._first_seen.items() if not self.is_over(key)
        }
        if status.state in ("warming_up", "failed"):
            self._running_since = None
        elif self._running_since is None:
            self._running_since = now
        if status.weights and status.weights[-1].day != self._newest_day:
            self._newest_day, self._newest_since = status.weights[-1].day, now

    def lasting_problems(self) -> dict[str, str]:
        """The problems that have lasted five minutes. A portfolio's failure counts at once."""
        return {
            key: text
            for key, text in self._texts.items()
            if key == f"portfolio/{FAILED_PORTFOLIO}"
            or self._now - self._first_seen[key] >= LASTING_SECONDS
        }

    def is_over(self, key: str) -> bool:
        if key in self._last_seen:
            return self._now - self._last_seen[key] >= GONE_SECONDS
        since = self._running_since  # only an earlier process has seen this problem
        return since is not None and self._now - since >= REDISCOVERY_SECONDS

    def days_after(self, day: date | None) -> list[WeightsMessage]:
        """The messages after this day. There are none while more days are about to follow."""
        status = self._status
        if not status.weights or status.state == "warming_up":
            return []
        newest = status.weights[-1]
        is_catching_up = newest.valid_until.timestamp() * 1000 <= (status.feed.clock_ms or 0)
        is_on_its_way = status.outbox_depth and "redis" not in status.problems
        waited = self._now - self._newest_since if newest.day == self._newest_day else 0
        may_wait = status.state != "failed" and waited < WEIGHTS_WAIT_SECONDS
        if may_wait and (is_catching_up or is_on_its_way):
            return []
        return [message for message in status.weights if day is None or message.day > day]
