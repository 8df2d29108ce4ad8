"""Defines the options that `lamv replay` and `lamv sweep` share, and opens their files."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

if TYPE_CHECKING:
    from replay.history import History
    from replay.request import ReplayRequest


def _text(metavar: str, help: str, *flag: str) -> Any:
    return Option(*flag, metavar=metavar, help=help)


Paths = Annotated[
    list[Path], Argument(metavar="PATH...", help="Files or folders of minute bars or ticks.")
]
Out = Annotated[Path, _text("DIR", "The folder for the results.")]
Market = Annotated[
    str | None, _text("crypto|stocks", "The calendar. Default: a store's own, else crypto.")
]
Config = Annotated[Path | None, _text("FILE", "Take a portfolio's settings from this file.")]
Portfolio = Annotated[str | None, _text("NAME", "Which portfolio of --config, if it has several.")]
Symbols = Annotated[list[str] | None, _text("A,B", "Only these symbols. Default: all found.")]
FirstDay = Annotated[
    str | None, _text("DAY", "The first day to decide. Earlier data warms up.", "--from")
]
LastDay = Annotated[str | None, _text("DAY", "The last day to decide.", "--to")]
Jobs = Annotated[int | None, _text("N", "Processes to use. Default: all cores, if it is worth it.")]
Scheduler = Annotated[str | None, _text("ADDRESS", "Run the closes on this Dask scheduler.")]
Timezone = Annotated[
    str | None, _text("ZONE", "The zone of times that name none, such as America/New_York.")
]
DateOrder = Annotated[
    str | None, _text("dmy|mdy", "The order in dates that could be read either way.")
]
Stamp = Annotated[str | None, _text("start|end", "Which end of a bar its time marks.")]
Columns = Annotated[
    str | None,
    _text("NAMES", "All columns in order, such as time,close,volume. Wins over a header."),
]
Decimal = Annotated[str | None, _text(".|,", "The decimal mark, where numbers leave it open.")]
Encoding = Annotated[str | None, _text("NAME", "The encoding of text files, such as cp1252.")]
SymbolPattern = Annotated[
    str | None, _text("REGEX", "Finds the symbol in a file's path, as its first group.")
]


@contextmanager
def described_history(request: "ReplayRequest", every_source: bool = False) -> Iterator["History"]:
    """Opens the files, and prints what was understood of them."""
    from replay.readers import describe, open_history
    from replay.report.terminal import ONE_SYMBOL
    from streamer.support.progress import ProgressBars

    with ExitStack() as stack:
        with ProgressBars() as bars:
            reading = open_history(request.paths, request.options, partial(bars.show, "Reading"))
            history = stack.enter_context(reading)
        print(describe(history, every_source), flush=True)
        if len(history.symbols) == 1:
            print(ONE_SYMBOL, flush=True)
        yield history
