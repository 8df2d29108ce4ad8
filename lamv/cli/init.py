"""Implements the command `lamv init`."""

import json
import shlex
import sys
import textwrap
from enum import StrEnum
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from streamer.support.errors import InputError

if TYPE_CHECKING:
    from streamer.core.markets import Market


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
    venue: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="binance, polygon, alpaca or ccxt:ID. Turns on the portfolio of its market.",
        ),
    ] = None,
) -> None:
    """Write a commented settings file.

    It holds the paper's two portfolios, and never replaces an existing file.

    \b
    Example:
      lamv init lamv.toml --market both
      lamv init --venue ccxt:okx
    """
    from streamer.venues.ccxt.quirks import refuse_if_unusable
    from streamer.venues.table import DEFAULT_VENUE, venue_named

    venues = dict(DEFAULT_VENUE)
    if venue is not None:
        own = venue_named(venue, "--venue").market
        refuse_if_unusable(venue.partition("ccxt:")[2])
        venues[own] = venue
        if market is Markets.STOCKS and own != "stocks":
            raise InputError(f"{venue} trades {own}, not stocks: leave out --market.")
        market = market if market is Markets.BOTH else Markets(own)
    text = settings_text(market, venues)
    if str(path) == "-":
        sys.stdout.write(text)
        return
    _create(path, text)
    on = [name for kind, name in venues.items() if market in (kind, Markets.BOTH)]
    keys = [variable for name in on for variable in venue_named(name).key_variables]
    to_set = f", and set {' and '.join(keys)}" if keys else ""
    quoted = shlex.quote(str(path))
    print(f"Wrote {path}. Edit it{to_set}. Then:")
    print(f"  lamv check {quoted}    # tries the venue and Redis, and changes nothing")
    print(f"  lamv run {quoted}")


def settings_text(chosen: Markets, venues: "dict[Market, str]") -> str:
    from streamer.core.markets import DEFAULT_COST_BPS, DEFAULT_WINDOW
    from streamer.venues.table import table_of, venue_named

    member = next((venue for venue in venues.values() if ":" in venue), None)
    tables = {"family_table": f"[{table_of(member)}]" if member else "# [ccxt.okx]"}
    for market, venue in venues.items():
        symbols = venue_named(venue).default_symbols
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
