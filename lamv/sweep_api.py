"""Implements `lamv.sweep`, which compares settings on the same history and ranks them."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import Any

import pandas as pd

from lamv.replay_api import Bars, StrPath, expanded, plain
from replay.analysis.ranking import rank, split_point
from replay.backtest.grid import checked_grid, fixed_values, grid
from replay.backtest.sweep import Sweep
from replay.output.files import SWEEP_FILES, check_writable, write_sweep
from replay.output.tables import ranking_table
from replay.parallel.executors import Workers
from replay.progress import silent
from replay.readers import inputs_of, open_history
from replay.readers.options import read_options
from replay.request import ReplayRequest
from streamer.support.dates import parse_day
from streamer.support.errors import InputError


def sweep(
    paths: Bars,
    vary: Mapping[str, Iterable[Any]],
    *,
    split: date | str | None = None,
    out: StrPath | None = None,
    market: str | None = None,
    config: StrPath | None = None,
    portfolio: str | None = None,
    symbols: str | Iterable[str] | None = None,
    from_day: date | str | None = None,
    to_day: date | str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
    stamp: str | None = None,
    columns: str | Sequence[str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    symbol_pattern: str | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Backtest every combination of the values in `vary`, and return the table of sweep.csv.

    `vary` maps settings to lists, as in `{"window": [120, 365]}`. A dotted key names one entry of
    a table, such as "max_weight.BTCUSDT" or "plugins.momentum.days". The other keywords are the
    flags of `lamv sweep`, and `settings` are the portfolio settings that all combinations share.

    The rows are ranked on an earlier period, best first, beside a later one that starts on the day
    `split`. The table's `attrs` hold `spa_p_value`, `later_p_value` and the `findings` in words.
    Files are written only with `out`. Wrong input raises `lamv.InputError`.
    """
    listed = _lists(vary)
    if both := [key for key in listed if key in settings]:
        raise InputError(f"{both[0]} is both in vary and a keyword: leave one of them out.")
    fixed = fixed_values(listed)
    request = ReplayRequest.checked(
        inputs_of(paths),
        read_options(
            market, symbols, timezone, date_order, stamp, columns, decimal, encoding, symbol_pattern
        ),
        plain(settings) | fixed,
        None if config is None else expanded(config),
        portfolio,
        from_day,
        to_day,
    )
    changes = grid({key: values for key, values in listed.items() if key not in fixed})
    request = checked_grid(request, changes)
    split_day, workers = parse_day(split, "split"), Workers(jobs, scheduler)
    if out is not None:
        check_writable(expanded(out), SWEEP_FILES)
    workers.check()

    with open_history(request.paths, request.options) as history:
        plan = Sweep(history, request, changes)
        for warning in (*history.warnings, *plan.notes):
            logging.getLogger(__name__).warning("%s", warning)
        earlier_days = split_point(plan.earning_days, split_day)
        trials = plan.run(workers, silent)
    summary = rank(trials, plan.earning_days, earlier_days)
    if out is not None:
        write_sweep(expanded(out), summary)
    table = ranking_table(summary)
    table.attrs = {
        "spa_p_value": summary.spa_p_value,
        "later_p_value": summary.later_p_value,
        "findings": summary.findings,
    }
    return table


def _lists(vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    example = 'as in vary={"window": [120, 365]}'
    if not isinstance(vary, Mapping):
        raise InputError(f"vary must map settings to lists of values, {example}.")
    listed = {}
    for key, values in vary.items():
        is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        listed[str(key)] = [plain(value) for value in values] if is_list else []
        if not listed[str(key)]:
            raise InputError(f"vary needs a list of values for {key}, {example}, not {values!r}.")
    return listed
