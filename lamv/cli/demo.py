"""`lamv demo`."""

import signal
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal

from typer import Option

_STOP_SIGNALS = [
    number for number in signal.Signals if number.name in ("SIGINT", "SIGTERM", "SIGHUP")
]


def demo(
    data: Annotated[
        list[Path] | None,
        Option(
            metavar="PATH",
            help="Stream the last days of these files, as `lamv replay` reads them, instead of a "
            "synthetic market. May be repeated.",
        ),
    ] = None,
    market: Annotated[
        Literal["crypto", "stocks"] | None,
        Option(help="The market of --data (default crypto). Without --data: show only this one."),
    ] = None,
    keep_running: Annotated[
        bool, Option("--keep-running", help="Go on until Ctrl-C, slowly enough to watch the page.")
    ] = False,
) -> None:
    """Watch the daemon at work on a simulated exchange, offline.

    It starts the exchange, the real daemon with its own Redis, and a subscriber that prints a few
    days of weights, and the orders that would invest in the last. Then it stops them, and leaves
    nothing behind.

    \b
    Example:
      lamv demo --keep-running
    """
    for number in _STOP_SIGNALS:
        signal.signal(number, _interrupt_once)
    with suppress(KeyboardInterrupt):
        from lamv.demo.scenes import recorded_scene, synthetic_scene
        from lamv.demo.show import show

        if data:
            show(recorded_scene(data, market, keep_running), keep_running)
        else:
            show(synthetic_scene(market, keep_running), keep_running)


def _interrupt_once(*_: object) -> None:
    """Stops the demo, and ignores further signals so that they do not cut the cleaning up short."""
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt
