"""Alpaca's bars and websocket frames, decoded into types."""

from datetime import datetime
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from streamer.venues.rest import UNREADABLE_JSON

Moment = Annotated[datetime, Meta(tz=True)]
Quantity = Annotated[float, Meta(ge=0, le=1e30)]


class MinuteBar(Struct, kw_only=True, gc=False):
    start: Moment = msgspec.field(name="t")
    open: Quantity = msgspec.field(name="o")
    high: Quantity = msgspec.field(name="h")
    low: Quantity = msgspec.field(name="l")
    close: Quantity = msgspec.field(name="c")
    volume: Quantity = msgspec.field(name="v")
    vwap: Quantity | None = msgspec.field(name="vw", default=None)

    @property
    def start_ms(self) -> int:
        return round(self.start.timestamp() * 1000)

    @property
    def values(self) -> tuple[float, ...]:
        """The bar's values, in the order of `streamer.core.bars.FIELDS`."""
        amount = (self.vwap or self.close) * self.volume
        return self.open, self.high, self.low, self.close, self.volume, amount


class NewBar(MinuteBar, kw_only=True, tag_field="T", tag="b"):
    symbol: str = msgspec.field(name="S")


class UpdatedBar(MinuteBar, kw_only=True, tag_field="T", tag="u"):
    """The whole bar again, after a late trade."""

    symbol: str = msgspec.field(name="S")


class Success(Struct, tag_field="T", tag="success"):
    msg: str = ""


class Subscription(Struct, tag_field="T", tag="subscription"):
    bars: list[str] | None = None


class Failure(Struct, tag_field="T", tag="error"):
    code: int
    msg: str = ""


AlpacaEvent = NewBar | UpdatedBar | Success | Subscription | Failure

_decode = msgspec.json.Decoder(AlpacaEvent).decode
_split = msgspec.json.Decoder(list[msgspec.Raw]).decode


def decode_frame(frame: bytes | str) -> tuple[list[AlpacaEvent], int]:
    """The frame's events, and the number of unreadable ones. One bad event spoils no other."""
    try:
        parts = _split(frame)
    except UNREADABLE_JSON:
        return [], 1
    events = []
    for part in parts:
        try:
            events.append(_decode(part))
        except UNREADABLE_JSON:
            continue
    return events, len(parts) - len(events)
