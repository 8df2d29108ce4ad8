"""Keeps one false price from fixing a weight at its cap for a whole window.

The liquidity adjustment magnifies a move on little trading by up to sqrt(T), and the expected
return μ is a plain mean, so one such day can outweigh all the others. The guards' limits lie beyond
all that liquid markets have really done, crashes included.
"""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from estimators.arrays import Floats, Mask
from estimators.realised import column_medians
from strategy.day import BREAK, LARGE_MOVE, LONGEST_PAUSE, Day, Figures, Jump, reaches, usual_split
from strategy.warning import Flag, MessageWarning

# An adjusted log return runs away if it is more than this many median daily volatilities from the
# regular one.
_RUNAWAY = 15

_SET_ASIDE = (
    "so its day is set aside and its weight does not follow the price. If the move was real, "
    "reaching the weights again takes a trade that turnover omits"
)


class Finding(NamedTuple):
    """Describes one thing that a guard saw. Its `text` also says what to do about it."""

    symbol: str
    day: date  # the day on which it became known
    code: str
    text: str
    before: float | None = None  # this price and the next are as traded
    after: float | None = None
    move: float | None = None  # the ratio of the two prices, after listed events


def remedy(symbol: str, day: date, move: float) -> str:
    """Tells the user what to add to the list of splits. It suggests a split only if one fits."""
    where = "the file that the setting splits names (or to a replay's splits.csv)"
    confirming = f"{symbol},{day},1,1"
    if (shares := usual_split(move)) is None:
        return f"It fits no usual split. To confirm a real move, add {confirming} to {where}."
    return (
        f"If that was a split, add a line such as {symbol},{day},{shares[0]},{shares[1]} to "
        f"{where}; {confirming} confirms a real move."
    )


def runaway_finding(symbol: str, day: date, regular: float, adjusted: float) -> Finding:
    text = (
        f"{symbol} has an adjusted return of {100 * adjusted:+.4g}% on {day} against a real one of "
        f"{regular:+.1%}, which replaces it in the window. Look for a bad print or a dust trade."
    )
    return Finding(symbol, day, "runaway_adjustment", text)


class Screening:
    """Applies the guards to D consecutive days, of which the last W are the window.

    Today is the last day. Prices from before these days count as unknown, so the result does not
    depend on where history begins. If `on` is false, no day is set aside or changed.
    """

    def __init__(
        self, days: Sequence[Day], figures: Figures, symbols: Sequence[str], window: int, on: bool
    ) -> None:
        self._days, self._figures, self._symbols = days, figures, symbols
        self._first = len(days) - window
        self._flags: set[tuple[int, int, str]] = set()
        # For each new listing's column, the row of its first day.
        self._first_days: dict[int, int] = {}
        # These four masks are (D, N). `follows` is true where the price before the day is known,
        # and belongs to the same instrument.
        self.follows: Mask = figures.pause < np.arange(len(days))[:, None]
        self.usable: Mask = figures.bars > 0
        self.set_aside: Mask = np.zeros_like(self.usable)
        self.runaway: Mask = np.zeros_like(self.usable)
        self.findings: list[Finding] = []
        if on:
            self._screen_prices()
            self._screen_adjustment()
        self._on = on

    def credible(self, changes: Floats) -> Mask:
        """Marks the close-to-close returns (D, N) that can be taken as a holder's gain or loss.

        A return on a day that is set aside cannot. Nor can a large return on the next day with
        bars, since that is probably the price's way back.
        """
        doubtful = self.set_aside if self._on else self._days_with_breaks()
        credible = self.follows & ~doubtful
        for row, column in np.argwhere(doubtful).tolist():
            for later in row + 1 + np.flatnonzero(self._figures.bars[row + 1 :, column])[:1]:
                credible[later, column] &= not reaches(1 + changes[later, column], LARGE_MOVE)
        return credible

    def _days_with_breaks(self) -> Mask:
        """Marks the days with a break, so that an unlisted split causes no trade without guards."""
        broken = np.zeros_like(self.usable)
        for row, day in enumerate(self._days):
            for jump in day.jumps:
                broken[row, jump.column] |= reaches(jump.move, BREAK)
        return broken

    @property
    def warnings(self) -> list[MessageWarning]:
        today = self._days[-1].date
        return [
            MessageWarning(finding.code, finding.symbol, finding.text)
            for finding in self.findings
            if finding.day == today
        ]

    @property
    def flagged(self) -> tuple[Flag, ...]:
        gaps = {
            (row, column, "unrepaired_gap")
            for row, day in enumerate(self._days)
            for column in day.unrepaired
        }
        flags = [
            Flag(self._symbols[column], self._days[row].date, code)
            for row, column, code in self._flags | gaps
            if row >= max(self._first, self._first_days.get(column, 0))
        ]
        return tuple(sorted(flags))

    def _screen_prices(self) -> None:
        pause = self._figures.pause
        for row, column in np.argwhere(self.follows & (pause > LONGEST_PAUSE)).tolist():
            self._list_anew(row, column, f"is back after {pause[row, column]:.0f} sessions")
        for row, day in enumerate(self._days):
            for column in sorted({jump.column for jump in day.jumps}) if day.jumps else ():
                self._judge(row, column, [jump for jump in day.jumps if jump.column == column])
        self.usable &= ~self.set_aside
        for column, row in self._first_days.items():
            self.usable[:row, column] = self.set_aside[:row, column] = False

    def _judge(self, row: int, column: int, jumps: list[Jump]) -> None:
        pause, day = self._figures.pause[row, column], self._days[row]
        found = {jump.kind: jump for jump in jumps}
        if self.follows[row, column]:
            found.pop("from_open", None)
        else:  # only the day's own prices are known
            found = {kind: found[kind] for kind in found if kind in ("intraday", "from_open")}
        if false := found.pop("false_close", None):
            earlier = row - int(pause) - 1
            rows = [earlier, row] if day.continues and not pause else [earlier]
            if "opening" in found and reaches(found.pop("opening").move, BREAK):
                rows = [earlier, row]
            self._false_start(
                row, rows, false, f"close of {false.after:g} on {self._days[earlier].date}"
            )
        elif false := found.pop("false_open", None):
            found.pop("opening", None)
            self._false_start(row, [row], false, f"open of {false.after:g} on {day.date}")
        elif pause and "opening" in found and reaches(found["opening"].move, BREAK):
            jump = found.pop("opening")
            moved = f"went from {jump.before:g} to {jump.after:g} across a pause"
            self._list_anew(row, column, moved, jump)
        if found:
            self._judge_move(
                row, max(found.values(), key=lambda jump: max(jump.move, 1 / jump.move))
            )

    def _judge_move(self, row: int, jump: Jump) -> None:
        day = self._days[row].date
        moved = f"went from {jump.before:g} to {jump.after:g} in one step on {day}"
        if reaches(jump.move, BREAK):
            self.set_aside[row, jump.column] = True
            self._flags.add((row, jump.column, "price_break"))
            code, outcome = "price_break", _SET_ASIDE
        else:
            code, outcome = "large_move", "which is taken as real"
        self._warn(
            row,
            jump.column,
            code,
            f"{moved}, {outcome}. {remedy(self._symbols[jump.column], day, jump.move)}",
            jump,
        )

    def _false_start(self, known: int, rows: list[int], false: Jump, price: str) -> None:
        self.set_aside[rows, false.column] = True
        self._flags |= {(row, false.column, "price_break") for row in rows}
        days = " and ".join(str(self._days[row].date) for row in rows)
        text = (
            f"had a false {price}, between prices near {false.before:g}. Set aside: {days}. If "
            f"it was real, add the line {self._symbols[false.column]},{self._days[known].date},1,1 "
            "to the file of splits."
        )
        self._warn(known, false.column, "price_break", text, false)

    def _list_anew(self, row: int, column: int, cause: str, jump: Jump | None = None) -> None:
        self.follows[row, column] = False
        self._first_days[column] = max(row, self._first_days.get(column, 0))
        self._flags.add((row, column, "new_listing"))
        day = self._days[row].date
        text = f"{cause} on {day}, so it counts as another instrument, and waits a window."
        advice = f" {remedy(self._symbols[jump.column], day, jump.move)}" if jump else ""
        self._warn(row, column, "new_listing", text + advice, jump)

    def _screen_adjustment(self) -> None:
        figures, inside = self._figures, slice(self._first, None)
        usual = column_medians(figures.volatility[inside], self.usable[inside])
        with np.errstate(all="ignore"):
            distance = np.abs(np.log1p(figures.adjusted_returns) - np.log1p(figures.returns))
        self.runaway[inside] = (self.usable & ~(distance <= _RUNAWAY * usual))[inside]
        for row, column in np.argwhere(self.runaway).tolist():
            self._flags.add((row, column, "runaway_adjustment"))
            returns = figures.returns[row, column], figures.adjusted_returns[row, column]
            self.findings.append(
                runaway_finding(self._symbols[column], self._days[row].date, *returns)
            )

    def _warn(self, row: int, column: int, code: str, text: str, jump: Jump | None) -> None:
        symbol, prices = self._symbols[column], (jump.before, jump.after, jump.move) if jump else ()
        self.findings.append(
            Finding(symbol, self._days[row].date, code, f"{symbol} {text}", *prices)
        )
