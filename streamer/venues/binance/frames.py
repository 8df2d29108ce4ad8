"""Binance's websocket frames, decoded into types."""

from typing import Annotated

import msgspec
from msgspec import Meta, Struct

Stamp = Annotated[int, Meta(ge=0, le=2**62)]
# The numbers are bounded, because a decimal string may spell "inf" or "nan".
Quantity = Annotated[float, Meta(ge=0, le=1e30)]


class AggTrade(Struct, tag_field="e", tag="aggTrade", gc=False):
    symbol: str = msgspec.field(name="s")
    id: Stamp = msgspec.field(name="a")
    price: Quantity = msgspec.field(name="p")
    size: Quantity = msgspec.field(name="q")
    time_ms: Stamp = msgspec.field(name="T")


class ServerShutdown(Struct, tag_field="e", tag="serverShutdown", gc=False):
    """The server is about to close this connection."""


class Frame(Struct, gc=False):
    """One frame of the combined stream."""

    data: AggTrade | ServerShutdown


# The decoder is not strict, since prices and sizes come as strings. It raises msgspec.DecodeError.
decode_frame = msgspec.json.Decoder(Frame, strict=False).decode
