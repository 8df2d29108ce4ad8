"""Lists the faults in the data, and what they did to the accounts, for the top of the report."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from itertools import product

import numpy as np
from msgspec import Struct

from replay.backtest.closes import first_read
from replay.backtest.departures import some_of
from replay.backtest.run import ACCOUNTS, Backtest
from strategy.day import LONGEST_PAUSE, Figures, usual_split
from strategy.guards import Finding, Screening, remedy, runaway_finding
from strategy.table import strategy_named
from streamer.core.accounts import breaks_in_holdings

NET_BREAK = "net_break"
_NOT_KEPT = np.empty(0)  # replaces a day's own arrays, since a long replay has thousands of days
# The gravest kind is first. The first two come from the accounts, and the others from the guards.
_ORDER = (
    *(NET_BREAK, "sold_after_halt", "price_break", "new_listing"),
    *("unrepaired_gap", "runaway_adjustment", "large_move"),
)


class DataFault(Struct):
    symbol: str
    day: date
    code: str
    text: str  # what happened, and what to do
    before: float | None = None  # this price and the next are as traded
    after: float | None = None
    weight: float | None = None  # the largest weight that any account had in the asset


def faults_and_notes(backtest: Backtest) -> tuple[list[DataFault], list[str]]:
    """Returns the faults, the gravest first, and a note on the large moves that fit no split.

    Such moves are most likely real, and among the faults they would hide the ones that matter.
    """
    faults, real = list(_of_accounts(backtest)), []
    for symbol, day, code, text, before, after, move in _findings(backtest):
        if code == "large_move" and move and not usual_split(move):
            real.append(f"{symbol} {move - 1:+.0%} on {day}")
        else:
            faults.append(DataFault(symbol, day, code, text, before, after))
    faults.sort(key=lambda fault: (_ORDER.index(fault.code), fault.day, fault.symbol))
    note = f"These large moves fit no usual split, and are taken as real: {some_of(real)}."
    return faults, [note] if real else []


def _findings(backtest: Backtest) -> Iterator[Finding]:
    """Yields what the guards find on every day that a decision read or earned on.

    That includes the days of the first window, which no message of their own reports.
    """
    decided, symbols = backtest.schedule.decided, backtest.market_days.symbols
    rows = slice(
        first_read(decided.start, backtest.settings.window),
        max(decided.stop, backtest.earning.stop),
    )
    read = backtest.market_days.days[rows if decided else slice(None)]
    table, days = np.empty((len(Figures._fields), len(read), len(symbols))), []
    for row, closed in enumerate(read):
        table[:, row] = closed.day.figures
        days.append(replace(closed.day, figures=_NOT_KEPT, realised=_NOT_KEPT))
    if not days:
        return
    figures = Figures(*table)
    screening = Screening(days, figures, symbols, len(days), backtest.settings.guards)
    # Whether an adjustment runs away depends on each decision's own window, so those days are taken
    # from the messages' flags instead.
    yield from (finding for finding in screening.findings if finding.code != "runaway_adjustment")
    row_of = {day.date: row for row, day in enumerate(days)}
    for flag in backtest.flags:
        if flag.code == "unrepaired_gap":
            text = f"Bars of {flag.symbol} on {flag.day} were missing when that day was decided."
            yield Finding(
                flag.symbol, flag.day, flag.code, f"{text} --revised uses any that came later."
            )
        elif flag.code == "runaway_adjustment" and flag.day in row_of and flag.symbol in symbols:
            at = row_of[flag.day], symbols.index(flag.symbol)
            yield runaway_finding(
                flag.symbol, flag.day, figures.returns[at], figures.adjusted_returns[at]
            )


def _of_accounts(backtest: Backtest) -> Iterator[DataFault]:
    symbols, days = backtest.market_days.symbols, backtest.earning_days
    moves = backtest.market_days.moves[backtest.earning]
    sold, broken = ~moves.traded & (moves.silence == LONGEST_PAUSE), moves.net_break != 1
    if not (sold.any() or broken.any()):
        return
    names = list(backtest.weights)
    holdings, holders = np.zeros(sold.shape), np.zeros(sold.shape, int)
    for kind, (number, name) in product(ACCOUNTS, enumerate(names)):
        account = backtest.itemised(kind, name)
        own = account.largest_holdings
        holders[own > holdings], holdings = number, np.maximum(own, holdings)

    def largest(row: int, column: int) -> tuple[float, str]:
        return float(holdings[row, column]), strategy_named(names[holders[row, column]]).label

    for row, column in np.argwhere(sold).tolist():
        weight, holder = largest(row, column)
        if weight:
            price = float(backtest.market_days.days[backtest.earning[row]].last_close[column])
            text = (
                f"{symbols[column]} had no bar for over {LONGEST_PAUSE} sessions, so on "
                f"{days[row]} it was sold at its last price, {price:g}. It was up to {weight:.1%} "
                f"of an account ({holder}). A real holder may have got less."
            )
            yield DataFault(
                symbols[column], days[row], "sold_after_halt", text, price, price, weight
            )
    for row, column, most in breaks_in_holdings(moves, holdings):
        weight, holder = largest(most, column)
        symbol, size = symbols[column], float(moves.net_break[row, column])
        closed = backtest.market_days.days[backtest.earning[row]]
        jumps = [jump for jump in closed.day.jumps if jump.column == column]
        jump = min(jumps, key=lambda jump: abs(np.log(jump.move / size)), default=None)
        before, after = (jump.before, jump.after) if jump else (None, None)
        moved = (
            f"went from {jump.before:g} to {jump.after:g} in one step" if jump else "had a break"
        )
        outcome = "not counted as a gain" if size > 1 else "charged to whoever held it then"
        text = (
            f"{symbol} {moved} on {days[row]}, while it was up to {weight:.1%} of an account "
            f"({holder}). That is {outcome}. {remedy(symbol, days[row], size)}"
        )
        yield DataFault(symbol, days[row], NET_BREAK, text, before, after, weight)
