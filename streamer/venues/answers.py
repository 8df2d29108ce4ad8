"""Judges a venue's REST answer: where its silence can be believed, and where it cannot.

Without trade ids, silence has two meanings. Either nothing traded, and a trade that the stream
gave us has been cancelled since, or the answer is incomplete.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from estimators.arrays import Ints
from streamer.core.bars import Bars, DayBars, Gap, present
from streamer.core.markets import Market

# If an answer lacks more than this many of our bars in a row, the answer is taken to have a hole.
_MOST_CANCELLED_IN_A_ROW = 15
# All symbols may be silent up to the close for so many minutes, or for so many times their
# longest earlier silence of that day.
_QUIET_END_MINUTES, _QUIET_END_FACTOR = 15, 4


class Judged(NamedTuple):
    until: int  # the answer can be believed up to this minute
    cancelled: Ints  # the minutes in which we have a bar whose trades were cancelled


def judged(ours: Bars, answer: Bars, start: int, until: int, newest: int) -> Judged:
    """Compares our bars of one symbol with an answer that claims to be whole in this span.

    `newest` is the latest minute for which REST has given a bar of any symbol.
    """
    theirs = answer.minutes[present(answer.values)]
    lacking = np.setdiff1d(ours.between(start, until).minutes, theirs)
    # For each bar that it lacks, the answer's next bar.
    following = np.searchsorted(theirs, lacking)
    at_the_end = lacking[following == len(theirs)]
    if len(at_the_end) > 1 or (at_the_end > newest).any():
        # The answer has stalled or is cut short, so it says nothing of the time after its last bar.
        until = max(start, int(theirs.max(initial=-1)) + 1)
    in_a_row = np.bincount(following)[following]
    return Judged(until, lacking[(in_a_row <= _MOST_CANCELLED_IN_A_ROW) & (lacking < until)])


def with_silence_as_gaps(day: DayBars, market: Market) -> DayBars:
    """Add gaps to a stock session that is empty, or in which all symbols stop early.

    The market was open, so the venue has left something out. The day itself is returned if it needs
    no further gap.
    """
    if market != "stocks":  # a crypto exchange does close for maintenance
        return day
    session, rows = day.session, np.flatnonzero(present(day.values).any(axis=1))
    start = session.start + int(rows.max(initial=-1)) + 1
    if rows.size:
        longest = int(np.diff(rows, prepend=-1).max()) - 1
        if session.end - start <= max(_QUIET_END_MINUTES, _QUIET_END_FACTOR * longest):
            return day
    gaps = set(day.gaps)
    for symbol in day.symbols:
        late = {gap for gap in gaps if gap.symbol == symbol and gap.end >= start}
        gaps -= late
        gaps.add(Gap(symbol, min([start, *(gap.start for gap in late)]), session.end))
    return day if gaps == set(day.gaps) else replace(day, gaps=tuple(sorted(gaps)))
