"""Builds the window: the read-only slice of the past that one decision sees, after the guards."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import compress
from typing import Self

import numpy as np

from estimators.arrays import Floats, Mask
from estimators.blas import single_threaded_blas
from estimators.intraday import DayStatistics
from estimators.realised import risk_forecast
from strategy.day import Day, Figures
from strategy.guards import Screening
from strategy.participation import participation
from strategy.settings import ModelSettings
from strategy.warning import Flag, MessageWarning

# This many days are read before the window, so that no fit depends on where history begins.
LEAD_DAYS = 2


@dataclass(frozen=True, slots=True)
class Window:
    """Holds W days of N assets, today last. An asset's returns are 0 on a day it cannot use."""

    symbols: tuple[str, ...]
    dates: tuple[date, ...]
    returns: Floats  # (W, N)
    adjusted_returns: Floats  # (W, N)
    changes: Floats  # (W, N) close to close, after splits and with dividends added back
    prices: Floats  # (W, N) each day's last usable close, on today's basis of splits
    amounts: Floats  # (W, N)
    risk: Floats  # (N, N) C, the forecast from realised covariances
    today: DayStatistics
    drift: Floats  # (N,) today's change of price, as the book takes it
    dividend: Floats  # (N,) today's dividend, as a share of the previous close
    closes: Floats  # (N,) the last close, as traded; NaN where none of the days has a bar
    taking_part: Mask  # (N,)
    frozen: Mask  # (N,)
    warnings: tuple[MessageWarning, ...]
    flagged: tuple[Flag, ...]

    @classmethod
    def ending(
        cls,
        days: Sequence[Day],
        today: DayStatistics,
        symbols: tuple[str, ...],
        settings: ModelSettings,
        outside: Collection[str] = (),
    ) -> Self:
        """Builds the window that ends on the last of these consecutive days.

        Up to LEAD_DAYS before the window are read too. `today` holds the last day's statistics, and
        `outside` names the symbols that are not in today's universe.
        """
        length = settings.window
        if len(days) < length:
            raise ValueError(f"a window of {length} days from {len(days)}")
        days = days[-length - LEAD_DAYS :]
        joined = np.concatenate([day.figures for day in days]).reshape(len(days), -1, len(symbols))
        figures = Figures(*joined.swapaxes(0, 1).copy())
        screening = Screening(days, figures, symbols, length, settings.guards)
        standing = participation(symbols, figures, screening, today, settings, outside)

        def inside(values: Floats, known: Mask | bool = True) -> Floats:
            return np.where(screening.usable & known, values, 0.0)[-length:]

        adjusted = inside(np.where(screening.runaway, figures.returns, figures.adjusted_returns))
        # Where the price before a day is unknown, the change is the day's own return.
        changes = np.where(screening.follows, figures.change, figures.returns)
        changes[screening.follows & ~screening.credible(figures.change)] = 0
        credible = screening.credible(figures.drift + figures.dividend)[-1]
        # Dividing each close by the splits that came after it puts it on today's basis.
        split_since = np.cumsum(figures.new_shares[::-1], axis=0)[::-1] - figures.new_shares
        with single_threaded_blas(), np.errstate(all="ignore"):
            risk = risk_forecast(
                [day.realised for day in days[-length:]],
                figures.realised_variance[-length:],
                inside(figures.night, screening.follows),
                screening.usable[-length:],
            )
        return cls(
            symbols=symbols,
            dates=tuple(day.date for day in days[-length:]),
            returns=inside(figures.returns),
            adjusted_returns=adjusted,
            changes=inside(changes),
            prices=_carried_on(figures.close / np.exp(split_since), screening.usable)[-length:],
            amounts=inside(figures.amount),
            risk=risk,
            today=replace(today, adjusted_returns=adjusted[-1]),
            drift=np.where(credible, figures.drift[-1], 0.0),
            dividend=np.where(credible, figures.dividend[-1], 0.0),
            closes=_carried_on(figures.close, figures.bars > 0)[-1],
            taking_part=standing.taking_part,
            frozen=standing.frozen,
            warnings=(*screening.warnings, *standing.warnings),
            flagged=screening.flagged,
        )

    def symbols_of(self, among: Mask) -> tuple[str, ...]:
        return tuple(compress(self.symbols, among))


def _carried_on(values: Floats, known: Mask) -> Floats:
    """Fills each column forward with its latest known value. Rows before the first are NaN."""
    rows = np.maximum.accumulate(np.where(known, np.arange(len(known))[:, None], -1), axis=0)
    return np.where(rows >= 0, np.take_along_axis(values, rows, axis=0), np.nan)
