"""Implements `lamv.replay`, the Python form of the command `lamv replay`."""

import html
import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import msgspec
import numpy as np
import pandas as pd

from replay.analysis.summary import summarise
from replay.backtest.run import ACCOUNTS, run_backtest
from replay.output.files import REPLAY_FILES, check_writable, json_bytes, write_replay
from replay.output.tables import daily_table, performance_table, returns_table, weights_table
from replay.parallel.executors import Workers
from replay.progress import silent
from replay.readers import inputs_of, open_history
from replay.readers.options import read_options
from replay.request import ReplayRequest
from streamer.settings.validation import check_choice
from streamer.support.printable import printable
from streamer.wire.keys import check_name

StrPath = str | PathLike[str]
Bars: TypeAlias = StrPath | Iterable[StrPath] | pd.DataFrame | Mapping[str, pd.DataFrame]


@dataclass(frozen=True, eq=False, repr=False)
class ReplayResult:
    """Holds in memory what `lamv replay` writes to files."""

    weights: pd.DataFrame  # the published strategy's: a row for each day, a column for each symbol
    strategies: pd.DataFrame  # every strategy's weights, indexed by day and strategy
    daily: pd.DataFrame  # as daily.csv
    returns: pd.DataFrame  # as returns.csv
    summary: dict[str, Any]  # as summary.json
    # The main table: a row for each strategy, after costs.
    performance: pd.DataFrame = field(default_factory=pd.DataFrame)

    def returns_of(self, strategy: str | None = None, account: str = "net") -> pd.Series:
        """Gives a strategy's daily returns as QuantStats takes them. Default: the chosen one."""
        name = self.summary["settings"]["strategy"] if strategy is None else strategy
        check_choice(name, list(self.summary["net"]), "strategy")
        check_choice(account, ACCOUNTS, "account")
        own = self.returns[self.returns["strategy"] == name]
        return own.set_index("day")[account].rename(name)

    def __repr__(self) -> str:
        table = self.performance.to_string(float_format="{:.3f}".format)
        return "\n".join([*map(printable, self._findings()), table])

    def _repr_html_(self) -> str:
        findings = (f"<p>{html.escape(text)}</p>" for text in self._findings())
        return "".join(findings) + self.performance.to_html(float_format="{:.3f}".format)

    def _findings(self) -> list[str]:
        faults = self.summary["data_faults"]
        warning = [
            f"Data faults: {len(faults)}. The gravest: {fault['text']}" for fault in faults[:1]
        ]
        verdict = self.summary["chosen_verdict"] or self.summary["verdict"]
        return [*warning, verdict["headline"]]


def replay(
    paths: Bars,
    *,
    out: StrPath | None = None,
    market: str | None = None,
    config: StrPath | None = None,
    portfolio: str | None = None,
    symbols: str | Iterable[str] | None = None,
    from_day: date | str | None = None,
    to_day: date | str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    name: str = "replay",
    timezone: str | None = None,
    date_order: str | None = None,
    stamp: str | None = None,
    columns: str | Sequence[str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    symbol_pattern: str | None = None,
    as_published: bool = False,
    revised: bool = False,
    **settings: Any,
) -> ReplayResult:
    """Run files or folders of history through the engine, and backtest the weights.

    In place of `paths`, give a DataFrame with a symbol column, or a mapping from symbols to
    DataFrames. They may have any layout that a file may have, with the time as a column or index.

    The keywords are the flags of `lamv replay`, and `settings` are portfolio settings, as in
    `lamv.replay("my-bars", window=120, risk_aversion="window")`. `plugins` maps names to
    functions of a `lamv.Window`. Files are written only with `out`. Wrong input raises
    `lamv.InputError`; too little history gives no weights and a logged warning.
    """
    request = ReplayRequest.checked(
        inputs_of(paths),
        read_options(
            market, symbols, timezone, date_order, stamp, columns, decimal, encoding, symbol_pattern
        ),
        plain(settings),
        None if config is None else expanded(config),
        portfolio,
        from_day,
        to_day,
        as_published=as_published,
        revised=revised,
    )
    workers = Workers(jobs, scheduler)
    check_name(name)
    if out is not None:
        check_writable(expanded(out), REPLAY_FILES)
    workers.check()

    with open_history(request.paths, request.options) as history:
        backtest = run_backtest(history, request, name, workers, silent)
    for warning in filter(None, (*backtest.data_warnings, backtest.schedule.shortfall)):
        logging.getLogger(__name__).warning("%s", warning)
    summary = summarise(backtest)
    if out is not None:
        write_replay(expanded(out), backtest, summary)
    days = pd.DatetimeIndex(pd.to_datetime(backtest.decided_days), name="day")
    return ReplayResult(
        weights=pd.DataFrame(backtest.published, days, backtest.market_days.symbols),
        strategies=weights_table(backtest),
        daily=daily_table(backtest.market_days),
        returns=returns_table(backtest),
        summary=msgspec.json.decode(json_bytes(summary)),
        performance=performance_table(summary),
    )


def expanded(given: StrPath) -> Path:
    return Path(given).expanduser()


def plain(value: Any) -> Any:
    """Turns numpy's numbers, as from `np.arange`, into the Python ones that settings take."""
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    return value.item() if isinstance(value, np.generic) else value
