"""`lamv run`."""

import os
import signal
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def run(
    config: Annotated[
        Path | None,
        Argument(metavar="[CONFIG]", help="A TOML settings file, as `lamv init` writes it."),
    ] = None,
    json_logs: Annotated[
        bool, Option("--json-logs", help="Log one JSON object a line, for a log collector.")
    ] = False,
) -> None:
    """Run the daemon: stream ticks, and publish weights at each close.

    With no file it follows the paper's eight coins on Binance, as portfolio `crypto`, with an
    embedded Redis. Ctrl-C or SIGTERM stops it; the next start publishes any day that it missed.

    \b
    Example:
      lamv run lamv.toml
    """
    # Until the daemon takes the signals over, there is nothing to clean up.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: os._exit(0))

    # The matrices are small, and BLAS's idle threads would spin on the cores that the feeds need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

    from streamer.settings.reading import load_settings
    from streamer.support.logs import configure_logging

    configure_logging(json_logs)
    settings = load_settings(config)

    from streamer.daemon.main import run_daemon
    from streamer.support import tasks

    tasks.run(run_daemon(settings))
    # Everything is on disk. An ordinary exit would wait for a fit or a compilation to finish.
    sys.stderr.flush()
    os._exit(0)
