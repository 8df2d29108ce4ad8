"""Binance's minute bars: from the archive where it has them whole, otherwise from REST."""

import itertools
import logging
import math
import time
from collections.abc import Sequence
from functools import partial

import numpy as np

from estimators.arrays import Mask
from streamer.core.bars import VOLUME, Bars, present, runs
from streamer.core.calendars import MINUTE_MS, Session, calendar_for
from streamer.support.errors import InputError
from streamer.support.tasks import together
from streamer.venues.binance.api import BinanceApi
from streamer.venues.binance.archive import Archive, fills_a_month
from streamer.venues.binance.settings import BinanceSettings
from streamer.venues.history import VenueHistory
from streamer.venues.instruments import Instrument
from streamer.venues.rest import RateLimitedError, RefusalError, VenueError
from streamer.venues.status import FeedStatus

log = logging.getLogger(__name__)

_PAGE = 1000
_STANDSTILL_SECONDS = 3
_VOLUME_ATTEMPTS = 2
_DOUBTFUL_IDLE_MINUTES = 30  # rows without volume can stand in for lost ones


class BinanceHistory(VenueHistory):
    calendar = calendar_for("crypto")
    lag_minutes = 1

    def __init__(self, settings: BinanceSettings, status: FeedStatus, attempts: int | None) -> None:
        self._api = BinanceApi(settings.rest_url)
        super().__init__(self._api.rest, status, attempts)
        self._archive = Archive(settings.archive_url) if settings.archive_url else None
        self._delisted: set[str] = set()
        self._reading = (0, 0.0)  # the clock's last value, and since when it has had it

    async def close(self) -> None:
        await super().close()
        if self._archive:
            await self._archive.close()

    async def clock_ms(self) -> int:
        now_ms = await self._api.time_ms()
        if now_ms != self._reading[0]:
            self._reading = (now_ms, time.monotonic())
        return now_ms

    async def instrument(self, symbol: str) -> Instrument:
        return await self._api.instrument(symbol)

    async def first_minute(self, symbol: str, start: int, end: int) -> int | None:
        bars = await self.insist(partial(self._api.klines, symbol, start, end, limit=1))
        if bars is None:
            raise InputError(
                f"Binance has no symbol {symbol}. Check its spelling: a spot pair, like BTCUSDT."
            )
        return int(bars.minutes[0]) if len(bars) else None

    async def recent(self, symbol: str, start: int, end: int, now_ms: int) -> tuple[Bars, int]:
        # The newest kline may still be open or incomplete, and nothing marks it so. Only a later
        # kline shows that it is final.
        bars = await self._klines(symbol, start, end + 1, insist=False)
        now = now_ms // MINUTE_MS
        # Waiting out the lag would never end on a clock that stands still.
        stands_still = time.monotonic() - self._reading[1] > _STANDSTILL_SECONDS
        old_enough = now if stands_still else now - self.lag_minutes
        return bars, min(now, int(bars.minutes.max(initial=old_enough)))

    def batch_of(self, session: Session) -> object:
        return session.day.replace(day=1)

    async def settled(self, symbol: str, sessions: Sequence[Session]) -> Bars:
        """Read the archive, and ask REST wherever it looks incomplete, as a valid file can be."""
        archived = await self._archive.days(symbol, sessions) if self._archive else {}
        start, end = sessions[0].start, sessions[-1].end
        volumes: dict[int, float] = {}
        if archived and fills_a_month(sessions):
            volumes = await self._daily_volumes(symbol, start, end)
        doubts = [_doubtful(day, archived.get(day), volumes.get(day.start)) for day in sessions]
        pages = await together(
            self._klines(symbol, start + first, start + last, insist=True)
            for first, last in _spans(np.concatenate(doubts))
        )
        both = Bars.joined([*archived.values(), *pages])
        bars = Bars.from_rows(both.minutes * MINUTE_MS, both.values.T)
        for day, filed in archived.items():
            if wrong := _differences(filed, bars.between(day.start, day.end)):
                log.warning(
                    "Binance's archive lacks or misstates %d minutes of %s on %s: REST gave them.",
                    *(wrong, symbol, day.day),
                )
        return bars

    async def _daily_volumes(self, symbol: str, start: int, end: int) -> dict[int, float]:
        """REST's volume of each day, which reveals stale rows in a monthly file.

        Such rows are rare, so if REST keeps failing, the start goes on without these volumes.
        """
        attempts = itertools.count(1)

        async def ask() -> dict[int, float]:
            try:
                return await self._api.daily_volumes(symbol, start, end)
            except (RefusalError, RateLimitedError):
                raise
            except VenueError as error:
                if next(attempts) < _VOLUME_ATTEMPTS:
                    raise
                log.warning("%s A monthly file of %s is checked for holes only.", error, symbol)
                return {}

        return await self.insist(ask)

    async def _klines(self, symbol: str, start: int, end: int, *, insist: bool) -> Bars:
        pages = []
        while start < end:
            request = partial(self._api.klines, symbol, start, end, limit=_PAGE)
            page = await (self.insist(request) if insist else request())
            if page is None and symbol not in self._delisted:
                log.warning("Binance no longer lists %s: it gets no new bars or weight.", symbol)
                self._delisted.add(symbol)
            if not page:
                break
            pages.append(page)
            start = int(page.minutes[-1]) + 1
        return Bars.joined(pages)


def _doubtful(session: Session, filed: Bars | None, true_volume: float | None) -> Mask:
    """The minutes of a day that REST must be asked for."""
    absent, idle = np.ones((2, session.minutes), bool)
    if filed is None:
        return absent
    if true_volume is not None and not math.isclose(
        filed.values[VOLUME].sum(), true_volume, rel_tol=1e-9, abs_tol=1e-5
    ):
        return absent
    rows = filed.minutes - session.start
    absent[rows], idle[rows] = False, ~present(filed.values)
    doubtful = np.zeros(session.minutes, bool)
    for first, last in runs(idle):
        if absent[first:last].any() or last - first >= _DOUBTFUL_IDLE_MINUTES:
            doubtful[max(first - 1, 0) : last + 1] = True  # a bar at a hole's edge may be partial
    return doubtful


def _spans(wanted: Mask) -> list[tuple[int, int]]:
    """The runs of wanted minutes, with neighbours joined where one page can hold them."""
    spans: list[tuple[int, int]] = []
    for first, last in runs(wanted):
        if spans and last - spans[-1][0] <= _PAGE:
            first = spans.pop()[0]
        spans.append((first, last))
    return spans


def _differences(filed: Bars, mended: Bars) -> int:
    same = np.isclose(mended.values[:, np.isin(mended.minutes, filed.minutes)], filed.values, 1e-9)
    return len(mended) - int(same.all(axis=0).sum())
