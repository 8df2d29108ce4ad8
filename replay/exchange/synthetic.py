"""Makes up a seeded market with volatility clustering, changing correlation and uneven volume."""

from collections.abc import Iterable, Iterator
from datetime import date

import numpy as np

from estimators.arrays import Floats
from streamer.core.bars import DayBars
from streamer.core.calendars import calendar_for, midnight
from streamer.core.markets import Market

_DAILY_VOLATILITY: dict[Market, float] = {"crypto": 0.02, "stocks": 0.012}
_SIZE_DECIMALS: dict[Market, int] = {"crypto": 5, "stocks": 0}
_PRICE_DECIMALS = 4
_GARCH_ALPHA, _GARCH_BETA = 0.10, 0.85
# The drift, in daily volatilities, is far above a real one, so that a short window's mean is
# positive and the weights are seldom all cash. It fades as a price nears e^12 times its start.
_DRIFT, _LOG_CEILING = 0.25, 12.0
_MINUTE_AMOUNT = 500_000.0


def synthetic_days(
    market: Market, symbols: Iterable[str], first_day: date, days: int, seed: int
) -> Iterator[DayBars]:
    """Yields `days` sessions from `first_day` on, with a bar in every minute.

    Asking for more days does not change the earlier ones.
    """
    names = tuple(sorted(symbols))
    calendar = calendar_for(market)
    simulation = _Simulation(market, len(names), np.random.default_rng(seed))
    first = calendar.at(midnight(first_day))
    for number in range(days):
        session = calendar.shift(first, number)
        yield DayBars(session, names, simulation.next_day(session.minutes))


class _Simulation:
    """Simulates one common factor with wandering loadings, and a GARCH(1,1) for each asset."""

    def __init__(self, market: Market, width: int, rng: np.random.Generator) -> None:
        self._rng = rng
        self._size_decimals = _SIZE_DECIMALS[market]
        self._usual_volatility = _DAILY_VOLATILITY[market] * rng.uniform(0.8, 1.4, width)
        self._usual_amount = _MINUTE_AMOUNT * rng.lognormal(0, 0.7, width)
        self._first_price = self._price = rng.uniform(20, 400, width).round(2)
        self._variance = np.ones(width)  # as a multiple of the usual variance
        self._coupling = np.zeros(width)

    def next_day(self, minutes: int) -> Floats:
        """Returns the next day's bars (6, minutes, N), in the order of `core.bars.FIELDS`."""
        rng, width = self._rng, len(self._price)
        # Trading is busy at both ends of the day. The activity has a mean square of one.
        activity = 1 + 0.8 * np.linspace(-1, 1, minutes)[:, None] ** 2
        activity /= np.sqrt(np.mean(activity**2))
        shocks = self._shocks(minutes) * activity
        volatility = self._usual_volatility * np.sqrt(self._variance / minutes)
        headroom = 1 - np.log(self._price / self._first_price) / _LOG_CEILING
        drift = _DRIFT * self._usual_volatility * headroom / minutes
        closes = self._price * np.exp(np.cumsum(drift + volatility * shocks, axis=0))
        turnover = activity * np.sqrt(self._variance * (0.3 + np.abs(shocks)))
        unevenness = rng.lognormal(0, 0.3, width) * rng.lognormal(0, 0.5, shocks.shape)
        values = self._bars(closes, volatility, self._usual_amount * turnover * unevenness)

        surprise = self._variance * shocks.sum(axis=0) ** 2 / minutes
        constant = 1 - _GARCH_ALPHA - _GARCH_BETA
        self._variance = constant + _GARCH_ALPHA * surprise + _GARCH_BETA * self._variance
        self._price = closes[-1]
        return values

    def _shocks(self, minutes: int) -> Floats:
        """Draws shocks (minutes, N) of unit variance, with correlations of about 0.1 to 0.7."""
        rng, width = self._rng, len(self._price)
        self._coupling = 0.95 * self._coupling + rng.normal(0, 0.25) + rng.normal(0, 0.1, width)
        shared = 1 / (1 + np.exp(0.6 - self._coupling))
        factor, own = rng.standard_normal((minutes, 1)), rng.standard_normal((minutes, width))
        return np.sqrt(shared) * factor + np.sqrt(1 - shared) * own

    def _bars(self, closes: Floats, volatility: Floats, amounts: Floats) -> Floats:
        opens = np.vstack([self._price, closes[:-1]])
        above, below = self._rng.exponential(0.4, (2, *closes.shape)) * volatility
        highs = np.maximum(opens, closes) * np.exp(above)
        lows = np.minimum(opens, closes) * np.exp(-below)
        prices = np.round([opens, highs, lows, closes], _PRICE_DECIMALS)
        vwap = prices.mean(axis=0)
        volumes = np.maximum(
            (amounts / vwap).round(self._size_decimals), 10.0**-self._size_decimals
        )
        return np.stack([*prices, volumes, vwap * volumes])
