"""`python -m replay.exchange` serves the simulated venues, with an endless synthetic market."""

import argparse
import signal
import sys
from contextlib import suppress
from datetime import date
from pathlib import Path

from replay.exchange.alpaca.rest import KEY_ID, SECRET_KEY
from replay.exchange.alpaca.venue import Alpaca
from replay.exchange.binance.venue import Binance
from replay.exchange.polygon.venue import API_KEY, Polygon
from replay.exchange.practice import write_practice_settings
from replay.exchange.server import Exchange
from replay.exchange.spot.coinbase import Coinbase
from replay.exchange.spot.kraken import Kraken
from replay.exchange.spot.okx import Okx
from replay.exchange.tape import Tape, synthetic_tape
from streamer.core.calendars import MINUTE_MS, midnight
from streamer.core.markets import DEFAULT_WINDOW
from streamer.support.errors import LamvError
from streamer.venues.table import venue_named

_START = date(2025, 2, 4)
_HISTORY_DAYS = max(DEFAULT_WINDOW.values()) + 5


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m replay.exchange",
        description="Simulated Binance, Polygon, Alpaca, OKX, Coinbase and Kraken on one port, "
        f"with the symbols of `lamv init`. Its clock starts on {_START}. Polygon's key is "
        f"{API_KEY}, and Alpaca's are {KEY_ID} and {SECRET_KEY}.",
        epilog="Example: python -m replay.exchange --port 8700 --speed 1440",
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    parser.add_argument("--host", default="127.0.0.1", help="the address to listen on")
    parser.add_argument("--port", type=int, default=8700, help="for websockets and HTTP alike")
    parser.add_argument("--speed", type=float, default=120, help="times real time")
    parser.add_argument(
        "--practice",
        type=Path,
        metavar="CONFIG",
        help="write practice.toml beside this settings file: a copy that runs against this market",
    )
    arguments = parser.parse_args()
    if not (arguments.speed > 0 and 0 <= arguments.port < 65_536):
        parser.error("--speed must be above 0, and --port below 65536")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt):
            _serve(arguments.host, arguments.port, arguments.speed, arguments.practice)
    except LamvError as error:
        parser.exit(2, f"{error}\n")


def _tape(venue: str, seed: int) -> Tape:
    entry = venue_named(venue)
    return synthetic_tape(entry.market, entry.default_symbols, _START, _HISTORY_DAYS, seed)


def _serve(host: str, port: int, speed: float, settings: Path | None) -> None:
    stocks, dollar_coins = _tape(Polygon.name, seed=2), _tape(Coinbase.name, seed=1)
    venues = (
        *(Binance(_tape(Binance.name, seed=1)), Polygon(stocks), Alpaca(stocks)),
        *(Okx(_tape(Okx.name, seed=1)), Coinbase(dollar_coins), Kraken(dollar_coins)),
    )
    start_ms = (midnight(_START) + 12 * 60) * MINUTE_MS
    with Exchange(*venues, start_ms=start_ms, host=host, port=port) as exchange:
        if settings:
            copy = write_practice_settings(settings, exchange.settings)
            print(f"Wrote {copy}, which runs against this market.", file=sys.stderr)
        print(f"A simulated market is served on {host}:{exchange.port}.", file=sys.stderr)
        exchange.run_until(sys.maxsize, speed)


if __name__ == "__main__":
    main()
