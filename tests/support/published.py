"""Messages for tests of what reads them, and the real publisher to put them into Redis."""

import asyncio
import tarfile
from datetime import date, timedelta

import msgspec
from msgspec.structs import replace

from streamer.wire.keys import Keys
from streamer.wire.messages import IntradayMessage, WeightsMessage
from streamer.wire.publisher import Publisher, WeightsEntry
from tests.support.data import ROOT

FROZEN = ROOT / "tests" / "contract" / "frozen"


def frozen_messages(kind):
    """The lines of "weights", "intraday" or "status", as version 0.1.0 wrote them."""
    return (FROZEN / f"{kind}.jsonl").read_bytes().splitlines()


def frozen_state(format_number, folder):
    """The `state_dir` that a daemon of that format left, unpacked into the folder."""
    with tarfile.open(FROZEN / f"state-format-{format_number}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder / "state"


def weights_of(day, **changes):
    """A real crypto message, moved to that day of March 2025."""
    message = msgspec.json.decode(frozen_messages("weights")[0], type=WeightsMessage)
    shift = date(2025, 3, 1) + timedelta(day - 1) - message.day
    moved = {name: getattr(message, name) + shift for name in ("day", "as_of", "valid_until")}
    return replace(message, **moved | changes)


def intraday_of(day, minutes, **changes):
    """A real crypto message, moved to so many minutes into that day of March 2025."""
    message = msgspec.json.decode(frozen_messages("intraday")[0], type=IntradayMessage)
    minute = weights_of(day - 1).as_of + timedelta(minutes=minutes - 1)
    return replace(
        message, **{"day": minute.date(), "minute": minute, "minutes": minutes} | changes
    )


def publish(url, *messages):
    """Returns the bytes that were stored."""
    payloads = [msgspec.json.encode(message) for message in messages]

    async def send():
        async with Publisher(url) as publisher:
            for message, payload in zip(messages, payloads, strict=True):
                keys = Keys(message.portfolio)
                if isinstance(message, IntradayMessage):
                    end_ms = int(message.minute.timestamp() + 60) * 1000
                    await publisher.publish_intraday(keys, [(end_ms, payload)])
                else:
                    close_ms = int(message.as_of.timestamp()) * 1000
                    await publisher.publish_weights(keys, [WeightsEntry(close_ms, payload)])

    asyncio.run(send())
    return payloads


def publish_days(url, *days):
    return publish(url, *map(weights_of, days))
