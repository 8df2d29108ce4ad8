"""`lamv init`."""

import json
import shlex
import sys
import textwrap
from enum import StrEnum
from pathlib import Path
from string import Template
from typing import Annotated

from typer import Argument, Option

from streamer.support.errors import InputError


class Markets(StrEnum):
    CRYPTO = "crypto"
    STOCKS = "stocks"
    BOTH = "both"


def init(
    path: Annotated[
        Path, Argument(metavar="[PATH]", help="The file to write, or - for stdout.")
    ] = Path("lamv.toml"),
    market: Annotated[
        Markets, Option(help="The portfolios to turn on. The other one is commented out.")
    ] = Markets.CRYPTO,
) -> None:
    """Write a commented settings file.

    It holds the paper's two portfolios, and never replaces an existing file.

    \b
    Example:
      lamv init lamv.toml --market both
    """
    text = settings_text(market)
    if str(path) == "-":
        sys.stdout.write(text)
        return
    _create(path, text)
    key = "" if market is Markets.CRYPTO else "set POLYGON_API_KEY and "
    print(f"Wrote {path}. Edit it, then {key}start: lamv run {shlex.quote(str(path))}")


def settings_text(chosen: Markets) -> str:
    from streamer.core.markets import DEFAULT_COST_BPS, DEFAULT_WINDOW, PAPER_COINS, PAPER_STOCKS
    from streamer.venues.table import DEFAULT_VENUE

    tables: dict[str, str] = {}
    for market, venue in DEFAULT_VENUE.items():
        symbols = PAPER_COINS if market == "crypto" else PAPER_STOCKS
        listed = textwrap.fill(", ".join(map(json.dumps, symbols)), 72)
        table = (
            f'[portfolios.{market}]\nvenue = "{venue}"\n'
            f"symbols = [\n{textwrap.indent(listed, '    ')},\n]\n"
            f"window = {DEFAULT_WINDOW[market]:<22} # days; at least 60, and 3 for each symbol"
        )
        if chosen in (market, Markets.BOTH):
            defaults = {"max_weight": 3 / len(symbols), "cost_bps": DEFAULT_COST_BPS[market]}
            rest = _template("portfolio").rstrip().format(**defaults)
            tables[market] = f"{table}\n{rest}"
        else:
            tables[market] = textwrap.indent(table, "# ")
    return Template(_template("settings")).substitute(tables)


def _template(name: str) -> str:
    return Path(__file__).with_name(f"{name}_template.toml").read_text(encoding="utf-8")


def _create(path: Path, text: str) -> None:
    from streamer.storage.files import storage_error

    if path.is_dir():
        raise InputError(f"{path} is a folder: name a file, such as {path / 'lamv.toml'}.")
    try:
        file = path.open("x", encoding="utf-8")
    except FileExistsError:
        raise InputError(f"{path} exists and was left as it is: give another name.") from None
    except OSError as error:
        raise InputError(
            f"Cannot create {path}: {error.strerror}. Choose a folder that exists and is writable."
        ) from None
    try:
        with file:
            file.write(text)
    except OSError as error:
        path.unlink()  # half a file would stand in the way of the next attempt
        raise storage_error(path, error.strerror or str(error), full=False) from None
