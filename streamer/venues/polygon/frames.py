"""Polygon's websocket frames, decoded into types."""

from typing import Annotated

import msgspec
from msgspec import Meta, Struct

Stamp = Annotated[int, Meta(ge=0, le=2**62)]
# The numbers are bounded, because a decimal string may spell "inf" or "nan".
Price = Annotated[float, Meta(gt=0, le=1e30)]
Shares = Annotated[float, Meta(ge=0, le=1e30)]


class Trade(Struct, tag_field="ev", tag="T", gc=False):
    symbol: str = msgspec.field(name="sym")
    price: Price = msgspec.field(name="p")
    time_ms: Stamp = msgspec.field(name="t")
    whole_shares: Shares = msgspec.field(name="s", default=0.0)
    exact_shares: Shares | None = msgspec.field(name="ds", default=None)
    conditions: tuple[int, ...] | None = msgspec.field(name="c", default=None)
    sequence: Stamp = msgspec.field(name="q", default=0)
    id: str | int = msgspec.field(name="i", default="")
    exchange: int = msgspec.field(name="x", default=0)
    facility: int = msgspec.field(name="trfi", default=0)

    @property
    def size(self) -> float:
        return self.whole_shares if self.exact_shares is None else self.exact_shares


class MinuteAggregate(Struct, tag_field="ev", tag="AM", gc=False):
    symbol: str = msgspec.field(name="sym")
    start_ms: Stamp = msgspec.field(name="s")
    open: Price = msgspec.field(name="o")
    high: Price = msgspec.field(name="h")
    low: Price = msgspec.field(name="l")
    close: Price = msgspec.field(name="c")
    whole_shares: Shares = msgspec.field(name="v")
    exact_shares: Shares | None = msgspec.field(name="dv", default=None)
    vwap: Shares | None = msgspec.field(name="vw", default=None)

    @property
    def values(self) -> tuple[float, ...]:
        """The bar's values, in the order of `streamer.core.bars.FIELDS`."""
        volume = self.whole_shares if self.exact_shares is None else self.exact_shares
        amount = (self.vwap or self.close) * volume
        return self.open, self.high, self.low, self.close, volume, amount


class Status(Struct, tag_field="ev", tag="status", gc=False):
    status: str
    message: str = ""


Event = Trade | MinuteAggregate | Status

_decode_all = msgspec.json.Decoder(list[Event], strict=False).decode
_decode_one = msgspec.json.Decoder(Event, strict=False).decode
_split = msgspec.json.Decoder(list[msgspec.Raw]).decode
UNREADABLE = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)


def decode_frame(frame: bytes | str) -> tuple[list[Event], int]:
    """The frame's events, and the number of unreadable ones. One bad event spoils no other."""
    try:
        return _decode_all(frame), 0
    except UNREADABLE:
        pass
    try:
        parts = _split(frame)
    except UNREADABLE:
        return [], 1
    events = []
    for part in parts:
        try:
            events.append(_decode_one(part))
        except UNREADABLE:
            continue
    return events, len(parts) - len(events)
