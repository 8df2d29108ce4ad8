"""Realised risk: each day's covariance of overlapping returns, and the forecast made of them.

With r the bar's return (0 outside the day) and L bars to a quarter of an hour,

    s_j = r_(j−L+1) + … + r_j  for j = 1 … T + L − 1        S = Σ_j s_j s_j′ / L

Thin trading does not shrink these correlations as it does those of single minutes. A day's S is
kept as its upper triangle, (N (N + 1) / 2,), since a window holds hundreds of them.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from estimators.arrays import Floats, Ints, Mask, kernel

SPAN_MINUTES = 15
_QUICK_HALF_LIVES, _SLOW_HALF_LIVES = (1, 5), (25, 125)  # in days
_WILDEST = 10  # the slow means cap a day's volatility at this many times the asset's median
_CELLS_AT_ONCE = 1 << 18  # a copy of a wide portfolio's whole window would take gigabytes


class RealisedCovariance:
    """Builds one day's S as its returns come in. The size of the steps never changes a result."""

    def __init__(self, assets: int, span: int) -> None:
        self._span, self._seen = span, 0
        self._triangle = np.zeros(assets * (assets + 1) // 2)

    def update(self, returns: Floats) -> None:
        """`returns` (minutes, N) is the day so far. Each new minute costs O(N²)."""
        _add_spans(returns, self._span, self._seen, len(returns), self._triangle)
        self._seen = len(returns)

    def triangle(self, returns: Floats) -> Floats:
        """Return S as if the day ended after the `returns` of the last update."""
        total = self._triangle.copy()
        _add_spans(returns, self._span, self._seen, self._seen + self._span - 1, total)
        return total / self._span


@kernel()
def _add_spans(returns: Floats, span: int, first: int, stop: int, triangle: Floats) -> None:
    minutes, assets = returns.shape
    sums = np.empty(assets)
    for end in range(first, stop):
        for i in range(assets):
            sums[i] = 0.0
        for minute in range(max(end - span + 1, 0), min(end + 1, minutes)):
            for i in range(assets):
                sums[i] += returns[minute, i]
        at = 0
        for i in range(assets):
            row, rest = triangle[at : at + assets - i], sums[i:]
            for j in range(assets - i):
                row[j] += sums[i] * rest[j]
            at += assets - i


def variances(triangle: Floats, assets: int) -> Floats:
    rows, columns = _triangle_indices(assets)
    return triangle[rows == columns]


def risk_forecast(
    triangles: Sequence[Floats], diagonals: Floats, nights: Floats, usable: Mask
) -> Floats:
    """Return the risk forecast C (N, N) from the S of W days, oldest first.

    The other arrays are (W, N): the diagonals of S, the nights' returns, and the days that count.

        X = S + n n′, with the night's log return n; 0 where an asset's day is not usable
        M_h(X) = Σ_k 2^(−k/h) X_(t−k) / Σ_k 2^(−k/h)
        C = (M_1(X) + M_5(X) + M_25(X̃) + M_125(X̃)) / 4

    X̃ is X scaled so that no volatility is over 10 times the asset's median positive one. So a
    wild day is felt at once and forgotten in weeks.
    """
    days, assets = nights.shape
    rows, columns = _triangle_indices(assets)
    quick, slow = _day_weights(days)
    nights = np.where(usable, nights, 0.0)
    volatility = np.sqrt(np.where(usable, diagonals, 0.0) + nights**2)
    limit = _WILDEST * column_medians(volatility, volatility > 0)
    tamed = np.divide(limit, volatility, out=usable.astype(float), where=volatility > limit)

    total = np.zeros(len(rows))
    plain = ((tamed == 1) | (diagonals == 0)).all(axis=1)
    plain_days, at_once = np.flatnonzero(plain), max(_CELLS_AT_ONCE // len(rows), 1)
    for first in range(0, len(plain_days), at_once):
        some = plain_days[first : first + at_once]
        stacked = np.concatenate([triangles[day] for day in some.tolist()]).reshape(len(some), -1)
        total += (quick[some] + slow[some]) @ stacked
    for day in np.flatnonzero(~plain).tolist():
        kept = np.where(usable[day, rows] & usable[day, columns], triangles[day], 0.0)
        total += (quick[day] + slow[day] * tamed[day, rows] * tamed[day, columns]) * kept
    if nights.any():
        scaled = np.vstack([nights * quick[:, None] ** 0.5, nights * tamed * slow[:, None] ** 0.5])
        total += (scaled.T @ scaled)[rows, columns]
    risk = np.empty((assets, assets))
    risk[rows, columns] = risk[columns, rows] = total
    return risk


def column_medians(values: Floats, among: Mask) -> Floats:
    """Return the median (N,) of each column's marked rows, or 0 where none is marked."""
    counts, columns = among.sum(axis=0), np.arange(values.shape[1])
    ordered = np.sort(np.where(among, values, np.inf), axis=0)
    middle = ordered[(counts - 1) // 2, columns] / 2 + ordered[counts // 2, columns] / 2
    return np.where(counts > 0, middle, 0.0)


@lru_cache(maxsize=8)
def _day_weights(days: int) -> tuple[Floats, Floats]:
    """Return the weight in C of each day's X, and that of its X̃."""

    def share(half_lives: tuple[int, int]) -> Floats:
        decay = 2.0 ** (-np.arange(days)[::-1] / np.array(half_lives)[:, None])
        return (decay / decay.sum(axis=1, keepdims=True)).sum(axis=0) / 4

    return share(_QUICK_HALF_LIVES), share(_SLOW_HALF_LIVES)


@lru_cache(maxsize=8)
def _triangle_indices(assets: int) -> tuple[Ints, Ints]:
    rows, columns = np.triu_indices(assets)
    return rows, columns
