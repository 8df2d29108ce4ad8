"""Reads from Redis all that orders depend on, as it stood at one moment."""

import math
from dataclasses import dataclass, field

import msgspec

from lamv.client.stream import StreamReader
from lamv.client.subscriber import decode
from lamv.client.weights import Weights
from streamer.support.errors import LamvError
from streamer.support.printable import printable
from streamer.wire.keys import Keys
from streamer.wire.messages import InstrumentInfo, IntradayMessage, StatusMessage


@dataclass(frozen=True)
class Published:
    """A replay publishes only weights, and daemons before version 0.3 no instruments."""

    weights: Weights
    instruments: dict[str, InstrumentInfo] = field(default_factory=dict)
    intraday: IntradayMessage | None = None
    heartbeat: StatusMessage | None = None


def read_published(name: str, url: str | None) -> Published:
    keys = Keys(name)
    weights, (instruments, intraday, heartbeat) = StreamReader(name, url).get_with(
        keys.latest_weights, keys.instruments, keys.latest_intraday, keys.status
    )
    return Published(
        _checked(decode(weights, Weights)),
        {} if instruments is None else _instruments(instruments, keys.instruments),
        decode(intraday, IntradayMessage) if intraday else None,
        decode(heartbeat, StatusMessage) if heartbeat else None,
    )


def _checked(message: Weights) -> Weights:
    shares = message.weights.values()
    if min(shares, default=0) < 0 or math.fsum(shares) > 1 + 1e-6:
        raise LamvError(
            f"The weights of {message.day} are below 0 or add up to more than 1, so lamv did not "
            "write them. `lamv subscribe --json` shows them."
        )
    return message


def _instruments(stored: bytes, key: str) -> dict[str, InstrumentInfo]:
    """A damaged key is an error, because orders without its steps and splits would look right."""
    try:
        instruments = msgspec.json.decode(stored, type=dict[str, InstrumentInfo])
        for symbol, info in instruments.items():
            if min(info.step or 0, info.min_quantity or 0, info.min_value or 0) < 0:
                raise ValueError(f"a limit of {symbol} is below 0")
    except (msgspec.DecodeError, ValueError) as error:
        raise LamvError(
            f"The Redis key {key} is damaged ({printable(error)}). Delete it and restart the "
            "daemon, which writes it again."
        ) from None
    return instruments
