"""`lamv subscribe`."""

import os
import select
import sys
import threading
from collections.abc import Iterable
from typing import Annotated

from typer import Argument, Option

from streamer.support.errors import InputError
from streamer.wire.keys import Topic


def subscribe(
    name: Annotated[str, Argument(metavar="[NAME]", help="The portfolio.")] = "crypto",
    redis: Annotated[
        str | None,
        Option(
            metavar="URL",
            help="The Redis to read. Default: $LAMV_REDIS_URL, then the daemon's embedded one.",
        ),
    ] = None,
    since: Annotated[
        str | None,
        Option(metavar="DAY", help="Start with this day, such as 2025-03-07, not with the newest."),
    ] = None,
    once: Annotated[
        bool, Option("--once", help="Print what is there now and stop, instead of waiting.")
    ] = False,
    intraday: Annotated[
        bool, Option("--intraday", help="Follow each minute's covariances instead of the weights.")
    ] = False,
    provisional: Annotated[
        bool,
        Option("--provisional", help="Follow the weights that the day so far would give instead."),
    ] = False,
    as_json: Annotated[
        bool, Option("--json", help="Print the messages as they are stored, one a line.")
    ] = False,
) -> None:
    """Follow a portfolio's weights.

    Each day is printed once and in order, also across a lost connection.

    \b
    Example:
      lamv subscribe crypto --since 2025-03-01 --json
    """
    if intraday and provisional:
        raise InputError("Choose one of --intraday and --provisional.")
    topic: Topic = "intraday" if intraday else "provisional" if provisional else "weights"
    messages: Iterable[bytes]
    if once and since is None:
        from lamv.client.subscriber import stored_latest

        messages = [stored_latest(name, redis, topic)]
    else:
        from lamv.client.stream import StreamReader
        from streamer.support.dates import parse_day

        messages = StreamReader(name, redis, topic).follow(
            parse_day(since, "--since"), wait=not once
        )
    if not once and hasattr(select, "poll"):
        threading.Thread(target=_end_with_the_pipe, daemon=True).start()
    try:
        for stored in messages:
            if as_json:
                sys.stdout.buffer.write(stored + b"\n")
            else:
                sys.stdout.write(_readable(stored, topic) + "\n\n")
            sys.stdout.flush()
    except BrokenPipeError:
        os._exit(0)  # an ordinary exit would flush again, and complain


def _end_with_the_pipe() -> None:
    """Ends the process as soon as nothing reads its output any more.

    Otherwise `lamv subscribe | head -1` would end only with the next day's message.
    """
    output = select.poll()
    output.register(sys.stdout, 0)
    if any(events & (select.POLLERR | select.POLLHUP) for _, events in output.poll()):
        os._exit(0)


def _readable(stored: bytes, topic: Topic) -> str:
    from lamv.client.display import format_intraday, format_weights
    from lamv.client.subscriber import decode
    from lamv.client.weights import Weights
    from streamer.wire.messages import IntradayMessage, ProvisionalMessage

    if topic == "intraday":
        return format_intraday(decode(stored, IntradayMessage))
    if topic == "provisional":
        so_far = decode(stored, ProvisionalMessage)
        return f"{format_weights(so_far)}\n  provisional: the day up to {so_far.minute:%H:%M} UTC"
    weights = decode(stored, Weights)
    return format_weights(weights) + "\n  stale: a later close has passed" * weights.is_stale()
