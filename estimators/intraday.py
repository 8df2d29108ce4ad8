"""The regular and liquidity-adjusted covariance of one day, updated minute by minute.

With r the minute return and A the amount traded, x = |r| / A and w = x / mean(x). The adjusted
return sqrt(w) r equals u / sqrt(mean(x)) for u = sqrt(x) r, so Welford's co-moment C of u gives

    adjusted_covariance[i, j] = C[i, j] / sqrt(mean(x_i) mean(x_j))

after any minute, although w depends on the whole day. Each minute costs O(N²).
"""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Ints, Mask, kernel


@dataclass(frozen=True, slots=True)
class DayStatistics:
    """The statistics of N assets over one day, or over its first `minutes` minutes.

    The vectors are (N,), and the matrices (N, N).
    """

    minutes: int
    returns: Floats
    adjusted_returns: Floats
    covariance: Floats
    adjusted_covariance: Floats
    bars: Ints  # the number of minutes with a trade
    heaviest_minute: Floats  # the largest share of the day's liquidity weight in one minute
    compounded_in_logs: Mask  # true where an adjusted minute lost 100% or more

    @property
    def volatility(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    @property
    def adjusted_volatility(self) -> Floats:
        return np.sqrt(np.diag(self.adjusted_covariance))


class IntradayEstimator:
    """Takes a day's minutes in order, in blocks of any size. Their size never changes a result.

    `previous_close` (N,) is the price that each asset's first return starts from. Where it is NaN,
    the first bar's open is used. A traded amount below `least_amount` (N,) counts as that much.
    """

    def __init__(self, day_minutes: int, previous_close: Floats, least_amount: Floats) -> None:
        assets = len(previous_close)
        self.minutes = 0
        self._last_close = previous_close.copy()
        self.total_amount = np.zeros(assets)
        self._least_amount = least_amount
        self._bars = np.zeros(assets, np.int64)
        self._returns = np.zeros((day_minutes, assets))
        self._illiquidity = np.zeros((day_minutes, assets))
        self._means = np.zeros((2, assets))  # of r and of u
        self._comoments = np.zeros((2, assets, assets))

    def update(self, opens: Floats, closes: Floats, amounts: Floats) -> None:
        """Add B minutes, given as three arrays (B, N). A bar is absent where its close is NaN."""
        start, end = self.minutes, self.minutes + len(closes)
        if end > len(self._returns):
            raise ValueError(f"{end} minutes in a day of {len(self._returns)}")
        returns, illiquidity = self._returns[start:end], self._illiquidity[start:end]
        _minute_returns(
            np.ascontiguousarray(opens),
            np.ascontiguousarray(closes),
            np.ascontiguousarray(amounts),
            self._least_amount,
            self._last_close,
            self.total_amount,
            self._bars,
            returns,
            illiquidity,
        )
        _welford(returns, start, self._means[0], self._comoments[0])
        _welford(np.sqrt(illiquidity) * returns, start, self._means[1], self._comoments[1])
        self.minutes = end

    @property
    def returns(self) -> Floats:
        """Each minute's regular return so far, as (minutes, N)."""
        return self._returns[: self.minutes]

    def statistics(self) -> DayStatistics:
        """Return the statistics of the minutes added so far."""
        regular, adjusted, scale, heaviest, in_logs = _compound(
            self._returns[: self.minutes], self._illiquidity[: self.minutes]
        )
        return DayStatistics(
            minutes=self.minutes,
            returns=regular,
            adjusted_returns=adjusted,
            covariance=self._comoments[0].copy(),
            adjusted_covariance=self._comoments[1] * np.outer(scale, scale),
            bars=self._bars.copy(),
            heaviest_minute=heaviest,
            compounded_in_logs=in_logs,
        )


@kernel()
def _minute_returns(
    opens: Floats,
    closes: Floats,
    amounts: Floats,
    least_amount: Floats,
    last_close: Floats,
    total_amount: Floats,
    bars: Ints,
    returns: Floats,
    illiquidity: Floats,
) -> None:
    for minute in range(closes.shape[0]):
        for asset in range(closes.shape[1]):
            close, amount = closes[minute, asset], amounts[minute, asset]
            if not (close > 0 and amount > 0):
                continue
            base = last_close[asset]
            if np.isnan(base):
                base = opens[minute, asset] if opens[minute, asset] > 0 else close
            change = close / base - 1
            returns[minute, asset] = change
            illiquidity[minute, asset] = abs(change) / max(amount, least_amount[asset])
            last_close[asset] = close
            total_amount[asset] += amount
            bars[asset] += 1


@kernel()
def _welford(rows: Floats, seen: int, mean: Floats, comoment: Floats) -> None:
    assets = rows.shape[1]
    deviation = np.empty(assets)
    for row in range(rows.shape[0]):
        count = seen + row + 1
        for i in range(assets):
            deviation[i] = rows[row, i] - mean[i]
            mean[i] += deviation[i] / count
        shrink = (count - 1) / count
        for i in range(assets):
            for j in range(assets):
                # Multiplying the deviations first keeps the matrix symmetric to the bit.
                comoment[i, j] += deviation[i] * deviation[j] * shrink


@kernel()
def _compound(returns: Floats, illiquidity: Floats) -> tuple[Floats, Floats, Floats, Floats, Mask]:
    minutes, assets = returns.shape
    regular, adjusted = np.zeros(assets), np.zeros(assets)
    scale, heaviest = np.zeros(assets), np.zeros(assets)
    in_logs = np.zeros(assets, np.bool_)
    for i in range(assets):
        total, largest = 0.0, 0.0
        for t in range(minutes):
            total += illiquidity[t, i]
            largest = max(largest, illiquidity[t, i])
        if total == 0:
            continue
        scale[i], heaviest[i] = np.sqrt(minutes / total), largest / total
        growth, adjusted_growth = 1.0, 1.0
        for t in range(minutes):
            change = np.sqrt(illiquidity[t, i]) * scale[i] * returns[t, i]
            growth *= 1 + returns[t, i]
            adjusted_growth *= 1 + change
            in_logs[i] |= change <= -1
        regular[i], adjusted[i] = growth - 1, adjusted_growth - 1
        if in_logs[i]:
            log_growth = 0.0
            for t in range(minutes):
                log_growth += np.sqrt(illiquidity[t, i]) * scale[i] * np.log1p(returns[t, i])
            adjusted[i] = np.expm1(log_growth)
    return regular, adjusted, scale, heaviest, in_logs
