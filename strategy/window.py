"""The read-only slice of the past that one decision sees, after the guards."""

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

# Days read before the window, so that no fit depends on where history begins.
LEAD_DAYS = 2


@dataclass(frozen=True, slots=True)
class Window:
    """W days of N assets, today last. A day that an asset cannot use is all zero."""

    symbols: tuple[str, ...]
    dates: tuple[date, ...]
    returns: Floats  # (W, N)
    adjusted_returns: Floats  # (W, N)
    changes: Floats  # (W, N) close to close, less splits and breaks
    amounts: Floats  # (W, N)
    risk: Floats  # (N, N) C, the forecast from realised covariances
    today: DayStatistics
    drift: Floats  # (N,) today's change as a holder felt it, also on a day that is set aside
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
        """The last of these consecutive days; up to LEAD_DAYS before the window count too.

        `today` belongs to the last. `outside` are the symbols that are not in today's universe.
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
        # Where the price before the day is unknown, only the day itself has moved.
        changes = np.where(screening.follows, figures.change, figures.returns)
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
            amounts=inside(figures.amount),
            risk=risk,
            today=replace(today, adjusted_returns=adjusted[-1]),
            drift=np.where(figures.pause[-1] < len(days) - 1, figures.drift[-1], 0.0),
            taking_part=standing.taking_part,
            frozen=standing.frozen,
            warnings=(*screening.warnings, *standing.warnings),
            flagged=screening.flagged,
        )

    def symbols_of(self, among: Mask) -> tuple[str, ...]:
        return tuple(compress(self.symbols, among))
