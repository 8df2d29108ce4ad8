"""Implements the command `lamv replay`."""

import math
from pathlib import Path
from typing import Annotated

from typer import Option

from lamv.cli import history_options as shared
from streamer.support.errors import InputError


def replay(
    paths: shared.Paths,
    out: shared.Out = Path("lamv-replay"),
    market: shared.Market = None,
    config: shared.Config = None,
    portfolio: shared.Portfolio = None,
    symbols: shared.Symbols = None,
    assignments: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="Any portfolio setting. May be repeated."),
    ] = None,
    first_day: shared.FirstDay = None,
    last_day: shared.LastDay = None,
    check: Annotated[
        bool, Option("--check", help="Print what was understood of the files and lists, and stop.")
    ] = False,
    as_published: Annotated[
        bool, Option("--as-published", help="Take each day's own settings from a daemon's store.")
    ] = False,
    revised: Annotated[
        bool, Option("--revised", help="Take the newest bars of a daemon's store throughout.")
    ] = False,
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    redis: Annotated[
        str | None, Option(metavar="URL", help="Also publish to this Redis, as the daemon does.")
    ] = None,
    name: Annotated[
        str, Option("--name", metavar="NAME", help="The messages' portfolio, and the Redis keys'.")
    ] = "replay",
    speed: Annotated[
        float | None,
        Option(metavar="X", help="With --redis: publish minute by minute at X times real time."),
    ] = None,
    timezone: shared.Timezone = None,
    date_order: shared.DateOrder = None,
    stamp: shared.Stamp = None,
    columns: shared.Columns = None,
    decimal: shared.Decimal = None,
    encoding: shared.Encoding = None,
    symbol_pattern: shared.SymbolPattern = None,
) -> None:
    """Run history through the engine, and backtest the weights.

    Writes weights.jsonl, daily.csv, returns.csv, summary.json and report.html.

    \b
    Example:
      lamv replay my-bars/ --out results --set window=120 --from 2024-01-01
    """
    from replay.analysis.summary import summarise
    from replay.assignments import LIST_SETTINGS, parse_assignments, single_values
    from replay.backtest.conditions import Conditions
    from replay.backtest.run import run_backtest
    from replay.output.files import REPLAY_FILES, check_writable, write_replay
    from replay.parallel.executors import Workers
    from replay.readers.options import read_options
    from replay.report.terminal import replay_text
    from replay.request import ReplayRequest
    from streamer.support.logs import configure_logging
    from streamer.support.printable import printable
    from streamer.support.progress import ProgressBars
    from streamer.wire.addresses import redis_address
    from streamer.wire.keys import check_name

    configure_logging(json_lines=False)
    url = None if redis is None else redis_address(redis)
    options = read_options(
        market, symbols, timezone, date_order, stamp, columns, decimal, encoding, symbol_pattern
    )
    overrides = single_values(parse_assignments(assignments or []))
    request = ReplayRequest.checked(
        paths,
        options,
        overrides,
        config,
        portfolio,
        first_day,
        last_day,
        as_published=as_published,
        revised=revised,
    )
    workers = Workers(jobs, scheduler)
    check_name(name)
    _check_speed(speed, url)
    if url and request.options.bar_minutes > 1:
        raise InputError("--redis publishes minutes, which bar_minutes merges: leave one out.")
    if not check:
        check_writable(out, REPLAY_FILES)
        workers.check()
        if url:
            from replay.output.publishing import check_redis

            check_redis(url)

    with shared.described_history(request, every_source=check) as history:
        if check:
            if any(request.values.get(key) for key in LIST_SETTINGS):
                # Settling a replay's conditions reads the lists, and compares them with the bars.
                for note in Conditions(history, request).notes:
                    print(printable(note))
            return
        with ProgressBars() as bars:
            backtest = run_backtest(history, request, name, workers, bars.show)
        print(*map(printable, backtest.notes), sep="\n", end="\n" * bool(backtest.notes))
        summary = summarise(backtest)
        write_replay(out, backtest, summary)
        report = printable(str(out / "report.html"))
        print(f"\n{replay_text(summary)}\n\nThe report is {report}", flush=True)
        if url:
            from replay.output.publishing import publish

            with ProgressBars() as bars:
                publish(backtest, url, speed, bars.show)


def _check_speed(speed: float | None, url: str | None) -> None:
    if speed is None:
        return
    if not (math.isfinite(speed) and speed > 0):
        raise InputError(f"--speed must be a number above 0, such as 1440, not {speed:g}.")
    if url is None:
        raise InputError("--speed paces what is published: add --redis URL, or leave it out.")
