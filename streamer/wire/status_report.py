"""/status.json as types, for the daemon that writes it and for `lamv status`, which reads it."""

from datetime import date, datetime
from typing import Literal

from msgspec import Struct

from streamer.wire.messages import MessageWarning, State

FeedState = Literal["connected", "connecting", "rest_only", "idle", "down"]


class PortfolioReport(Struct, frozen=True, kw_only=True):
    name: str
    venue: str
    symbols: list[str]
    state: State
    feed: FeedState
    silent_seconds: float | None
    lag_seconds: float | None
    warm_up_ratio: float | None
    last_sealed_minute: datetime | None
    next_close: datetime | None
    last_day: date | None
    valid_until: datetime | None
    outbox_depth: int
    problems: list[str]
    warnings: list[MessageWarning]


class StatusReport(Struct, frozen=True, kw_only=True):
    schema: int
    ready: bool
    reasons: list[str]  # why it is not ready
    redis_connected: bool
    portfolios: list[PortfolioReport]
