"""Keeps the tracked profit in a portfolio's status up to date. No decision waits for it."""

import asyncio
import logging
from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np

from streamer.core.calendars import calendar_for
from streamer.daemon.deciding.decider import Decider
from streamer.daemon.profit.accounts import Statement, TrackedAccounts
from streamer.daemon.status import PortfolioStatus, ProfitCurve
from streamer.settings.portfolio import PortfolioSettings
from streamer.storage.corporate_actions import FILES
from streamer.storage.store import BarStore
from streamer.support.errors import LamvError
from streamer.venues.open_days import OpenDays
from streamer.wire.status_report import Earned, ProfitReport

log = logging.getLogger(__name__)

_POLL_SECONDS, _RETRY_SECONDS = 0.5, 30
_NAMED = 5


class Profit:
    """Follows the decisions and the open day. `revisions` are those that this process stored."""

    def __init__(
        self,
        settings: PortfolioSettings,
        store: BarStore,
        decider: Decider,
        days: OpenDays,
        revisions: Mapping[date, int],
        status: PortfolioStatus,
    ) -> None:
        self._settings, self._store, self._decider = settings, store, decider
        self._days, self._revisions, self._status = days, revisions, status
        self._calendar = calendar_for(settings.market)

    async def run(self) -> None:
        status = self._status
        while True:
            try:
                await self._follow()
                await asyncio.sleep(_POLL_SECONDS)
            except Exception as error:
                if not isinstance(error, LamvError) and "profit" not in status.problems:
                    log.exception("%s cannot work out its tracked profit.", status.name)
                status.profit = status.profit_curve = None
                status.problems.report("profit", f"The tracked profit is unknown: {error}")
                await asyncio.sleep(_RETRY_SECONDS)

    async def _follow(self) -> None:
        """Keep the profit current. This returns only if no day has been decided yet."""
        status, decider = self._status, self._decider
        first = await asyncio.to_thread(decider.first_day) if decider.last else None
        if first is None or decider.last is None:
            return
        accounts = await asyncio.to_thread(TrackedAccounts, self._settings, self._store, first)
        seen = shown = None
        while True:
            if (inputs := self._inputs()) != seen:
                last, listed = decider.last.day, decider.engine.actions
                while not await asyncio.to_thread(accounts.step, last, listed, status.outbox_depth):
                    pass
                closed = await asyncio.to_thread(accounts.statement)
                seen, shown = inputs, None
            day = self._days.days[0]
            minutes = day.sealed_until - day.session.start
            # Between a close and its decision, the figures that were last shown for that day stay.
            follows = self._calendar.shift(day.session, -1).day == last
            if (follows or shown is None) and shown != (minutes, status.late_amended):
                shown, so_far = (minutes, status.late_amended), None
                if follows and minutes:
                    # A late tick may change a bar while it is copied. That tick also brings another
                    # round, which corrects the figures.
                    bars = await asyncio.to_thread(day.freeze, np.zeros(day.trust.shape, np.bool_))
                    so_far = await asyncio.to_thread(accounts.statement, bars, minutes)
                self._show(closed, so_far)
            await asyncio.sleep(_POLL_SECONDS)

    def _inputs(self) -> tuple[Any, ...]:
        """A value that is cheap to compare, and that changes whenever a closed day's profit may."""
        files = (self._store.folder / name for name in FILES.values())
        written = [path.stat().st_mtime_ns for path in files if path.exists()]
        return (
            list(self._status.weights),
            self._decider.engine.actions,
            {**self._revisions},
            written,
        )

    def _show(self, closed: Statement, so_far: Statement | None) -> None:
        newest = so_far or closed
        values = np.cumprod(np.insert(1 + newest.returns, 0, 1, axis=1), axis=1) - 1
        earned = [
            Earned(
                today=float(so_far.returns[at, -1]) if so_far else None,
                last_day=float(returns[-1]) if len(returns) else None,
                closed=float(np.prod(1 + returns) - 1),
                total=float(values[at, -1]),
            )
            for at, returns in enumerate(closed.returns)
        ]
        self._status.profit = ProfitReport(
            since=closed.closes[0],
            through=closed.closes[-1],
            cost_bps=self._settings.cost_bps,
            published=earned[0],
            equal_weight=earned[1],
            traded_on=newest.closes[-1] if len(newest.closes) > 1 else None,
            trades=newest.trades,
            doubt=_doubt(newest),
        )
        self._status.profit_curve = ProfitCurve(newest.closes, *values)
        if doubt := _doubt(closed):
            self._status.problems.report("profit", doubt)
        else:
            self._status.problems.resolve("profit")


def _doubt(statement: Statement) -> str | None:
    """Say why the profit is in doubt, if it is.

    A replay withholds its verdict for the same cause.
    """
    if not statement.doubts:
        return None
    breaks = ", ".join(f"{symbol} on {day}" for day, symbol in statement.doubts[-_NAMED:])
    return (
        f"The profit is in doubt, since an account owned an asset during a break in its price: "
        f"{breaks}. List the break as a split, or confirm it as real, in the file of splits."
    )
