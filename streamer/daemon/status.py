"""What the daemon knows about itself. It writes these; the page and the metrics read them."""

from collections import Counter, deque
from dataclasses import dataclass, field

from streamer.support.problems import Problems
from streamer.venues.status import FeedStatus
from streamer.wire.messages import IntradayMessage, ProvisionalMessage, State, WeightsMessage

HISTORY_DAYS = 120


@dataclass
class PortfolioStatus:
    name: str
    symbols: tuple[str, ...]
    feed: FeedStatus
    state: State = "warming_up"
    warm_up_done: int = 0  # in days of one symbol
    warm_up_total: int = 0
    sealed_until_ms: int | None = None  # the end of the last sealed minute
    lag_seconds: float | None = None  # trading time on the venue's clock that is not yet sealed
    next_close_ms: int | None = None
    intraday: IntradayMessage | None = None
    provisional: ProvisionalMessage | None = None
    weights: deque[WeightsMessage] = field(default_factory=lambda: deque(maxlen=HISTORY_DAYS))
    repairs: int = 0  # REST fetches that filled minutes which the stream had not
    late_amended: int = 0  # times that late data changed a sealed minute
    late_dropped: int = 0  # ticks or bars for a day already decided
    intraday_dropped: int = 0  # intraday messages that Redis did not take in time
    fit_seconds: float | None = None  # the last close
    warnings: Counter[str] = field(default_factory=Counter)  # published, by code
    outbox_depth: int = 0  # decided days that are not yet in Redis
    problems: Problems = field(default_factory=Problems)


@dataclass
class DaemonStatus:
    feeds: list[FeedStatus]
    portfolios: list[PortfolioStatus]
    redis_connected: bool = False
    problems: Problems = field(default_factory=Problems)

    def problems_of(self, portfolio: PortfolioStatus) -> list[str]:
        """In plain words and free of secrets, but they may quote a venue: show them as text."""
        parts = (self.problems, portfolio.feed.problems, portfolio.problems)
        return list(dict.fromkeys(text for problems in parts for text in problems.values()))
