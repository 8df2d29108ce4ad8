"""Tests what lamv assumes about a venue's bars against a day of the real ones."""

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import partial

import numpy as np

from streamer.check.report import Verdict, failed, note, ok
from streamer.core.bars import AMOUNT, CLOSE, VOLUME, Bars, present
from streamer.core.calendars import DAY_MINUTES, MINUTE_MS, minute_time
from streamer.venues.history import VenueHistory
from streamer.venues.rest import VenueError

REPORT_IT = "Do not rely on this venue. Please report it, with `lamv check --save FILE`."
# Epoch seconds, milliseconds, microseconds or nanoseconds; or a UTC time in ISO's form.
_STAMP = re.compile(rb"(?<![\d.])(\d{10}(?:\d{3}){0,3})(?!\d)|(\d{4}-\d\d-\d\dT[\d:.]{8,})")
# No page size is a multiple of this, so the second reading's pages meet elsewhere.
_SECOND_START_MINUTES = 37
_MOST_DAILY_AMOUNT = {"USD": 1e12, "USDT": 1e12, "USDC": 1e12, "EUR": 1e12}
_LIKELY_RATIO = 10  # the most that the amounts of two neighbouring days are likely to differ by


@dataclass(frozen=True)
class Sample:
    """One symbol's bars from `start` up to `end`, all of which the venue has had for a while."""

    symbol: str
    start: int
    end: int
    bars: Bars


async def read_span(history: VenueHistory, symbol: str, start: int, end: int, now_ms: int) -> Bars:
    """The bars with a trade, fetched as the daemon's repairs fetch them."""
    parts = []
    while start < end:
        bars, until = await history.insist(partial(history.recent, symbol, start, end, now_ms))
        if until <= start:
            break
        parts.append(bars.between(start, min(until, end)))
        start = until
    return traded(Bars.joined(parts))


def traded(bars: Bars) -> Bars:
    has_trade = present(bars.values)
    return Bars(bars.minutes[has_trade], bars.values[:, has_trade])


def utc(minute: int) -> str:
    return f"{minute_time(minute):%Y-%m-%d %H:%M} UTC"


def check_grid(sample: Sample, replies: Iterable[bytes]) -> Verdict:
    """Check that bars start on whole minutes.

    Our clients round times down, so this looks for the exact times in the raw replies.
    """
    stamps = np.array([stamp for body in replies for stamp in _stamps_ms(body)], np.int64)
    minutes = sample.bars.minutes
    mentioned = np.isin(minutes, stamps // MINUTE_MS)
    if len(off_grid := minutes[mentioned & ~np.isin(minutes * MINUTE_MS, stamps)]):
        return failed(
            f"{len(off_grid)} bars of {sample.symbol} do not start on a whole minute, the first "
            f"in {utc(int(off_grid[0]))}. {REPORT_IT}"
        )
    if (step := int(np.gcd.reduce(np.diff(minutes), initial=0))) > 1 and len(minutes) > 20:
        return failed(f"The bars of {sample.symbol} are {step} minutes apart, not 1. {REPORT_IT}")
    if not mentioned.any():
        return note("The venue writes its times in a form that this check cannot read.")
    return ok(f"{len(minutes)} bars of {sample.symbol} each start on a whole minute.")


def _stamps_ms(body: bytes) -> Iterator[int]:
    for digits, iso in _STAMP.findall(body):
        if digits:
            yield int(digits) * 1000 // 10 ** (len(digits) - 10)
        else:
            with suppress(ValueError):
                yield round(datetime.fromisoformat(f"{iso.decode()}Z").timestamp() * 1000)


async def check_pages(history: VenueHistory, sample: Sample, now_ms: int) -> Verdict:
    """Read the sample again with other page boundaries, to reveal a bar that is lost at one."""
    start = sample.start + min(_SECOND_START_MINUTES, (sample.end - sample.start) // 2)
    first = sample.bars.between(start, sample.end)
    again = await read_span(history, sample.symbol, start, sample.end, now_ms)
    differing = np.setxor1d(first.minutes, again.minutes)
    if not len(differing):
        same = np.isclose(first.values, again.values, rtol=1e-9, equal_nan=True).all(axis=0)
        differing = first.minutes[~same]
    if len(differing):
        return failed(
            f"Two readings of {sample.symbol}, paged from different starts, differ in "
            f"{len(differing)} minutes, first at {utc(int(differing[0]))}. {REPORT_IT}"
        )
    return ok(f"Two readings of {sample.symbol}, paged from different starts, are the same.")


async def check_volumes(history: VenueHistory, sample: Sample) -> Verdict:
    """Check that volumes are in the base currency.

    In the quote currency, they would make every amount too large by the factor of a price.
    """
    symbol, values = sample.symbol, sample.bars.values
    instrument = await history.insist(partial(history.instrument, symbol))
    quote, amount = instrument.quote or "", float(values[AMOUNT].sum())
    wrong = f"The volumes of {symbol} are not in {instrument.base or 'its base currency'}"
    ratio = float(np.median(values[AMOUNT] / (values[CLOSE] * values[VOLUME])))
    if not 0.9 < ratio < 1.1:
        return failed(f"{wrong}: its amounts are {ratio:.3g} times price × volume. {REPORT_IT}")
    if amount > _MOST_DAILY_AMOUNT.get(quote, math.inf):
        return failed(f"{wrong}: a day would come to {amount:.3g} {quote}. {REPORT_IT}")
    try:
        stated = await history.stated_daily_amount(symbol)
    except VenueError as error:
        return note(f"There is nothing to compare the volumes of {symbol} with. {error}")
    if stated is None:
        return ok(f"Price × volume of {symbol} comes to {amount:,.0f} {quote}, which is plausible.")
    daily, price = amount * DAY_MINUTES / (sample.end - sample.start), float(values[CLOSE, -1])
    compared = f"{daily:,.0f} {quote} a day by its bars, and {stated:,.0f} by its ticker"
    excess = math.log(daily / stated)
    if abs(excess) < math.log(_LIKELY_RATIO):
        return ok(f"{symbol} trades {compared}.")
    if abs(excess - math.log(price)) < abs(excess):
        return failed(f"{wrong}: it trades {compared}. {REPORT_IT}")
    return note(f"{symbol} trades {compared}. Unless one day was unusual, please report this.")
