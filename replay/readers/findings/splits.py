"""Compares the listed splits with the prices, as a missing or a needless one fakes a return."""

import math
from collections.abc import Container, Sequence
from datetime import date
from itertools import pairwise

from replay.readers.findings.notes import Notes
from strategy.day import usual_split
from streamer.storage.corporate_actions import SPLITS_FILE, Dividend, Split

# The usual ratios of splits, each with how far the night's own price move may blur it.
_USUAL = {1.5: 0.015, 2.0: 0.08, 2.5: 0.05}
_ALWAYS_SUSPECT = 2.7
_TOO_SMALL_TO_SEE = 1.2
_LONGEST_PAUSE_DAYS = 7  # after a longer one, any price is plausible


def check_splits(
    symbol: str,
    days: Sequence[tuple[date, float, float]],
    splits: list[Split],
    dividends: list[Dividend],
    adjusted: bool,
    notes: Notes,
    explained: Container[date] = (),
) -> tuple[list[Split], list[Dividend]]:
    """Gives the splits and dividends to apply. `days` has each day's first and last price.

    `adjusted` is a file's own claim. `explained` are the days of splits that are listed elsewhere.
    """
    absorbed = []
    for (before, _, close), (day, opening, last) in pairwise(days):
        paid = sum(dividend.cash_amount for dividend in dividends if before < dividend.day <= day)
        fall = math.log(close) - math.log(opening + paid)
        listed = [split for split in splits if before < split.execution_date <= day]
        expected = sum(math.log(split.ratio) for split in listed)
        if (listed and not expected) or day in explained:
            continue  # a ratio of 1 confirms the day's moves
        within = math.log(opening) - math.log(last)
        if abs(expected) >= math.log(_TOO_SMALL_TO_SEE) and abs(within - expected) < min(
            abs(fall - expected), abs(within)
        ):
            fall = within  # a redenomination can fall in the middle of a day
        if listed and _is_absorbed(fall, expected, adjusted):
            absorbed += listed
            text = (
                f"{symbol} has a split listed for {listed[0].execution_date}, but its prices show "
                "none, so they are taken as adjusted and the split is not applied again."
            )
            notes.add("absorbed split", f"{symbol} {day}", text)
        elif (day - before).days <= _LONGEST_PAUSE_DAYS and _is_like_split(fall - expected):
            notes.add("jump", f"{symbol} {day}", _jump_text(symbol, day, close, opening, listed))
    # Unless a file says that it is adjusted, the engine decides: it sees every move.
    kept = [split for split in splits if not (adjusted and split in absorbed)]
    return kept, [_on_adjusted_basis(dividend, absorbed) for dividend in dividends]


def _is_absorbed(fall: float, expected: float, adjusted: bool) -> bool:
    if adjusted:
        return abs(fall) < abs(fall - expected) or abs(expected) < math.log(_TOO_SMALL_TO_SEE)
    return abs(expected) >= math.log(_TOO_SMALL_TO_SEE) and abs(fall / expected) < 0.5


def _is_like_split(jump: float) -> bool:
    if abs(jump) < math.log(_TOO_SMALL_TO_SEE):
        return False
    near = any(abs(abs(jump) - math.log(ratio)) <= blur for ratio, blur in _USUAL.items())
    return near or abs(jump) >= math.log(_ALWAYS_SUSPECT)


def _jump_text(symbol: str, day: date, close: float, opening: float, listed: list[Split]) -> str:
    moved = f"{symbol} jumps from {close:g} to {opening:g} on {day}"
    if listed:
        return f"{moved}, which its listed split does not explain. Check split_from and split_to."
    confirming = f"if the move was real, {symbol},{day},1,1 says so."
    if (shares := usual_split(opening / close)) is None:
        return f"{moved}, which fits no usual split. List a split in {SPLITS_FILE}; {confirming}"
    return (
        f"{moved}, which looks like an unlisted split. If it is one, add a line such as "
        f"{symbol},{day},{shares[0]},{shares[1]} to {SPLITS_FILE}; {confirming}"
    )


def _on_adjusted_basis(dividend: Dividend, absorbed: list[Split]) -> Dividend:
    later = [split for split in absorbed if split.execution_date > dividend.ex_dividend_date]
    shares = math.prod(split.ratio for split in later)
    return dividend._replace(cash_amount=dividend.cash_amount / shares)
