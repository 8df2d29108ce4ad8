"""Implements the command `lamv download`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from lamv.cli import history_options as reading
from streamer.support.errors import InputError

if TYPE_CHECKING:
    from streamer.settings.portfolio import PortfolioSettings
    from streamer.settings.tables import Settings


def download(
    out: Annotated[Path, Option(metavar="DIR", help="The folder to fill, a file for each day.")],
    symbols: Annotated[
        list[str] | None, Argument(metavar="[SYMBOL]...", help="Default: the portfolio's.")
    ] = None,
    venue: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="binance, polygon, alpaca or ccxt:ID. Default: the portfolio's, or binance.",
        ),
    ] = None,
    first: Annotated[
        str | None,
        Option("--from", metavar="DAY", help="The first day. Default: two windows before --to."),
    ] = None,
    last: Annotated[
        str | None, Option("--to", metavar="DAY", help="The last day. Default: the latest settled.")
    ] = None,
    config: Annotated[
        Path | None, Option(metavar="FILE", help="Settings, for their addresses and portfolios.")
    ] = None,
    portfolio: Annotated[
        str | None, Option(metavar="NAME", help="Take the venue and symbols of this portfolio.")
    ] = None,
    from_files: Annotated[
        list[Path] | None,
        Option(metavar="PATH", help="Take the bars from these files, read as by `lamv replay`."),
    ] = None,
    market: reading.Market = None,
    timezone: reading.Timezone = None,
    date_order: reading.DateOrder = None,
    stamp: reading.Stamp = None,
    columns: reading.Columns = None,
    decimal: reading.Decimal = None,
    encoding: reading.Encoding = None,
    symbol_pattern: reading.SymbolPattern = None,
) -> None:
    """Fetch minute bars into a folder that `lamv replay` reads.

    Run it again to resume, or to add days or symbols: it fetches only what the folder lacks.
    With no symbols and no settings it takes the paper's. Stock venues need their keys.

    --from-files seeds a daemon's store where the venue's own history is too short.

    \b
    Example:
      lamv download BTCUSDT ETHUSDT SOLUSDT --from 2023-01-01 --out history
      lamv download --from-files old-bars --config lamv.toml --out lamv-data/bars/crypto
    """
    from streamer.download import download as fetch
    from streamer.settings.reading import load_settings
    from streamer.support import tasks
    from streamer.support.dates import parse_day
    from streamer.support.logs import configure_logging

    configure_logging(json_lines=False)
    settings = load_settings(config)
    named = [name for given in symbols or () for name in given.split(",") if name.strip()]
    first_day, last_day = parse_day(first, "--from"), parse_day(last, "--to")
    hints = (timezone, date_order, stamp, columns, decimal, encoding, symbol_pattern)
    if from_files:
        from lamv.cli.seed import seed_from_files

        chosen = None
        if config or portfolio:
            chosen = _what_to_fetch(settings, portfolio, venue, [])
        span = (first_day, last_day)
        print(seed_from_files(from_files, out, chosen, venue, named, span, market, hints))
        return
    if market or any(hints):
        raise InputError("--market and the flags that say how to read a file need --from-files.")
    wanted = _what_to_fetch(settings, portfolio, venue, named)
    start = first_day or 2 * wanted.window
    days = tasks.run(fetch(settings, wanted.venue, wanted.symbols, start, last_day, out))
    print(f"{out} holds {', '.join(wanted.symbols)} from {days[0].day} to {days[-1].day}.")


def _what_to_fetch(
    settings: "Settings", name: str | None, venue: str | None, symbols: list[str]
) -> "PortfolioSettings":
    from msgspec.structs import replace

    from streamer.settings.portfolio import portfolio_settings
    from streamer.settings.reading import choose_portfolio
    from streamer.venues.table import DEFAULT_VENUE, venue_named

    plain = portfolio_settings({"venue": venue or DEFAULT_VENUE["crypto"]}, "--")
    candidates = {
        key: entry for key, entry in settings.portfolios.items() if venue in (None, entry.venue)
    }
    if name or (candidates and not symbols) or len(candidates) == 1:
        chosen = choose_portfolio(settings.portfolios if name else candidates, name)
    else:
        chosen = replace(plain, symbols=venue_named(plain.venue).default_symbols)
    if venue not in (None, chosen.venue):
        raise InputError(f"Portfolio {name} is on {chosen.venue}, not {venue}: leave out --venue.")
    return replace(chosen, symbols=venue_named(chosen.venue).symbols(symbols or chosen.symbols))
