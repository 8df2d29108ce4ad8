"""Implements the command `lamv sweep`, which compares settings on the same history."""

from pathlib import Path
from typing import Annotated

from typer import Option

from lamv.cli import history_options as shared


def sweep(
    paths: shared.Paths,
    assignments: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="KEY=A,B",
            help="A portfolio setting and the values to compare, or one value for all. "
            "May be repeated.",
        ),
    ] = None,
    split: Annotated[
        str | None,
        Option(metavar="DAY", help="The first day of the later period. Default: two thirds in."),
    ] = None,
    out: shared.Out = Path("lamv-sweep"),
    market: shared.Market = None,
    config: shared.Config = None,
    portfolio: shared.Portfolio = None,
    symbols: shared.Symbols = None,
    first_day: shared.FirstDay = None,
    last_day: shared.LastDay = None,
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    timezone: shared.Timezone = None,
    date_order: shared.DateOrder = None,
    stamp: shared.Stamp = None,
    columns: shared.Columns = None,
    decimal: shared.Decimal = None,
    encoding: shared.Encoding = None,
    symbol_pattern: shared.SymbolPattern = None,
) -> None:
    """Compare settings on the same history.

    Every combination is ranked on an earlier period, after costs, and shown beside a later one.
    Writes sweep.csv, sweep.json and sweep.html.

    \b
    Example:
      lamv sweep my-bars/ --set window=120,365 --set risk_aversion=daily,window,5
    """
    from replay.analysis.ranking import rank, split_point
    from replay.assignments import parse_assignments
    from replay.backtest.grid import checked_grid, fixed_values, grid
    from replay.backtest.sweep import Sweep
    from replay.output.files import SWEEP_FILES, check_writable, write_sweep
    from replay.parallel.executors import Workers
    from replay.readers.options import read_options
    from replay.report.terminal import sweep_text
    from replay.request import ReplayRequest
    from streamer.support.dates import parse_day
    from streamer.support.logs import configure_logging
    from streamer.support.printable import printable
    from streamer.support.progress import ProgressBars

    configure_logging(json_lines=False)
    options = read_options(
        market, symbols, timezone, date_order, stamp, columns, decimal, encoding, symbol_pattern
    )
    given = parse_assignments(assignments or [])
    fixed = fixed_values(given)
    request = ReplayRequest.checked(paths, options, fixed, config, portfolio, first_day, last_day)
    changes = grid({key: values for key, values in given.items() if key not in fixed})
    request = checked_grid(request, changes)
    split_day, workers = parse_day(split, "--split"), Workers(jobs, scheduler)
    check_writable(out, SWEEP_FILES)
    workers.check()

    with shared.described_history(request) as history, ProgressBars() as bars:
        plan = Sweep(history, request, changes)
        print(*map(printable, plan.notes), sep="\n", end="\n" * bool(plan.notes))
        earlier_days = split_point(plan.earning_days, split_day)
        trials = plan.run(workers, bars.show)
    summary = rank(trials, plan.earning_days, earlier_days)
    write_sweep(out, summary)
    print(f"\n{sweep_text(summary)}\n\nThe chart is in {printable(str(out / 'sweep.html'))}")
