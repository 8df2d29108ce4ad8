"""The command line. A command imports what it needs when it runs, so that --help is quick."""

import atexit
import gc
import io
import os
import sys
from typing import Annotated, Any

import typer

from lamv import __version__
from lamv.cli import (
    check,
    demo,
    download,
    explain,
    init,
    orders,
    replay,
    run,
    status,
    subscribe,
    sweep,
)
from streamer.support.errors import InputError, LamvError
from streamer.support.printable import printable
from streamer.support.secrets import redact

_INTERRUPTED = 130
_ALLOCATIONS_A_COLLECTION = 20_000

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    demo.demo,
    init.init,
    check.check,
    run.run,
    status.status,
    subscribe.subscribe,
    orders.orders,
    replay.replay,
    sweep.sweep,
    explain.explain,
    download.download,
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"lamv {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, help="Print the version and stop."),
    ] = False,
) -> None:
    """Ticks in, liquidity-adjusted mean-variance weights out: live and in replay.

    Exit codes: 0 done, 2 the input or the settings are wrong, 1 anything else.

    \b
    Example:
      lamv demo
    """


def main() -> None:
    # At its default pace, the garbage collector takes a quarter of the time of loading libraries.
    gc.set_threshold(_ALLOCATIONS_A_COLLECTION)
    atexit.register(gc.freeze)  # or it would take as long again to look through them at the exit
    # The model uses one BLAS thread. Any others would spin on every core while it loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a terminal may lack a symbol's letters
    try:
        # Not standalone, as typer's own messages repeat arguments, which may hold a password.
        sys.exit(app(prog_name="lamv", standalone_mode=False))
    except (KeyboardInterrupt, typer.Abort):
        sys.exit(_INTERRUPTED)
    except LamvError as error:
        _report(f"lamv: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except Exception as error:
        sys.exit(_report_other(error))


def _report_other(error: Any) -> int:
    """Reports a usage error or a fault of ours, and gives the exit code.

    A usage error is known by its method, because its class has moved between typer's versions.
    """
    if hasattr(error, "format_message"):
        error.show(usage := io.StringIO())
        _report(usage.getvalue())
        return int(error.exit_code)
    import traceback

    trace = "".join(traceback.format_exception(error))
    _report(f"{trace}lamv: This is a fault in lamv {__version__}. Please report the lines above.")
    return 1


def _report(text: str) -> None:
    logs = sys.modules.get("streamer.support.logs")  # loaded only by commands that log
    if logs and logs.logs_are_json():
        import logging

        logging.getLogger("lamv").error("%s", text)
    elif text:
        print(*map(printable, redact(text).rstrip().split("\n")), sep="\n", file=sys.stderr)
