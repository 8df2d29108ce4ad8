"""The command line. A command imports what it needs when it runs, so that --help is quick."""

import sys

import typer

from lamv.cli import demo, download, init, replay, run, status, subscribe, sweep
from streamer.errors import InputError, LamvError
from streamer.secrets import redact

app = typer.Typer(
    help="Ticks in, liquidity-adjusted mean-variance weights out: live and in replay.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    demo.demo,
    init.init,
    run.run,
    status.status,
    subscribe.subscribe,
    replay.replay,
    sweep.sweep,
    download.download,
):
    app.command()(command)


def main() -> None:
    try:
        app(prog_name="lamv")
    except LamvError as error:
        print(f"lamv: {redact(str(error))}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
