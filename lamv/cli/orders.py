"""`lamv orders`."""

import sys
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from streamer.support.errors import InputError

if TYPE_CHECKING:
    from lamv.ordering.sources import Source


def orders(
    name: Annotated[str, Argument(metavar="[NAME]", help="The portfolio.")] = "crypto",
    holdings: Annotated[
        str | None,
        Option(metavar="FILE", help="What the account holds: CSV, a spreadsheet, JSON, or -."),
    ] = None,
    cash: Annotated[
        float | None,
        Option(metavar="X", help="The cash, in place of the file's. Below 0, a sum to be raised."),
    ] = None,
    prices: Annotated[
        str | None, Option(metavar="FILE", help="Newer prices than the daemon has.")
    ] = None,
    min_value: Annotated[
        float | None,
        Option(metavar="X", help="The smallest order. Default: 0.1% of the account."),
    ] = None,
    cost_bps: Annotated[
        float, Option(metavar="X", help="What to keep back for fees and slippage, in 0.01%.")
    ] = 20,
    fractional: Annotated[
        bool, Option("--fractional", help="Trade stocks in fractions, not in whole shares.")
    ] = False,
    allow_stale: Annotated[
        bool,
        Option("--allow-stale", help="Take weights of a past day, as of the demo or a replay."),
    ] = False,
    redis: Annotated[
        str | None,
        Option(
            metavar="URL",
            help="The Redis to read. Default: $LAMV_REDIS_URL, then the daemon's embedded one.",
        ),
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
    as_csv: Annotated[bool, Option("--csv", help="Print the orders as CSV.")] = False,
) -> None:
    """Say what to trade to bring an account to the newest weights.

    It places no order. With --json or --csv, warnings go to stderr.

    \b
    Example:
      lamv orders crypto --cash 10000
      lamv orders crypto --holdings account.csv
    """
    from lamv.ordering import output
    from lamv.ordering.api import Request, ask

    if as_json and as_csv:
        raise InputError("Choose one of --json and --csv.")
    if holdings == prices == "-":
        raise InputError("Only one of --holdings and --prices can be read from stdin.")
    request = Request(
        holdings=_source(holdings),
        cash=cash,
        prices=_source(prices),
        min_value=min_value,
        cost_bps=cost_bps,
        fractional=fractional,
        allow_stale=allow_stale,
    )
    answer = ask(name, redis, request)
    if as_json or as_csv:
        for line in answer.cautions + output.left_lines(answer.result) * as_csv:
            print(line, file=sys.stderr)
        print(output.as_json(answer.result) if as_json else output.as_csv(answer.result))
    else:
        print(output.as_table(name, answer))


def _source(given: str | None) -> "Source | None":
    from lamv.ordering.sources import Piped
    from streamer.support.short_tables import MOST_BYTES

    return Piped(sys.stdin.buffer.read(MOST_BYTES + 1)) if given == "-" else given
