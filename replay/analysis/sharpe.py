"""Sharpe ratios, and how far chance alone moves them, by the stationary bootstrap."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Ints

LEVEL = 0.05
RESAMPLES = 1999
SEED = 0
FEWEST_DAYS = 30  # below this, nothing is tested
# Returns that vary, or differ, by less than this are the solver's rounding.
NEGLIGIBLE = 1e-8
# A pair is degenerate if over a hundredth of its resamples have under a tenth of its spread.
_MOST_COLLAPSED, _COLLAPSE = 0.01, 0.1


def sharpe(returns: Floats, days_per_year: int) -> float:
    """mean / standard deviation (divisor n − 1) × sqrt(days a year); NaN if nothing varies."""
    if len(returns) < 2 or (deviation := returns.std(ddof=1)) < NEGLIGIBLE:
        return np.nan
    return float(returns.mean() / deviation * np.sqrt(days_per_year))


def block_days(days: int) -> int:
    """The mean length of a resampled run of days, which keeps volatility clusters together."""
    return max(round(days ** (1 / 3)), 1)


@dataclass(frozen=True)
class SharpeTests:
    intervals: Floats  # (S, 2), covering 1 − LEVEL
    p_values: Floats  # (P,) one-sided: that the first of the pair is no better than the second
    adjusted_p_values: Floats  # (P,) allowing for all P pairs having been looked at
    adjusted_p_behind: Floats  # (P,) the same for the other side: that the first is no worse


def sharpe_tests(
    returns: Floats,
    pairs: Sequence[tuple[int, int]],
    days_per_year: int,
    resamples: int = RESAMPLES,
) -> SharpeTests:
    """For the daily returns (n, S) of S portfolios, resampled together.

    A difference is studentised with the spread of its influence function, which for one Sharpe
    ratio s and standardised returns z is z − s (z² − 1) / 2.
    """
    days, portfolios = returns.shape
    if days < FEWEST_DAYS:
        unknown = np.full(len(pairs), np.nan)
        return SharpeTests(np.full((portfolios, 2), np.nan), unknown, unknown, unknown)
    first, second = np.array(pairs).T
    with np.errstate(all="ignore"):
        mean, deviation = _mean_and_deviation(returns.mean(axis=0), (returns**2).mean(axis=0))
        ratios, standard = mean / deviation, (returns - mean) / deviation
        influence = standard - ratios * (standard**2 - 1) / 2
        contrast = influence[:, first] - influence[:, second]
        difference = ratios[first] - ratios[second]
        statistics = difference / contrast.std(axis=0)

        means, deviations = _resampled_moments(np.hstack([returns, contrast]), resamples)
        drawn = (means / deviations)[:, :portfolios]
        by_chance = (drawn[:, first] - drawn[:, second] - difference) / deviations[:, portfolios:]
    # A resample may miss the few days on which a portfolio was invested: it earned nothing.
    intervals = np.quantile(np.nan_to_num(drawn), [LEVEL / 2, 1 - LEVEL / 2], axis=0).T
    intervals[np.isnan(ratios)] = np.nan
    # Twins, or twins but for their size or for a few days, leave many resamples with no spread.
    # Such a pair gets no p-value, and is kept out of the others', which it would spoil.
    identical = np.abs(returns[:, first] - returns[:, second]).max(axis=0) < NEGLIGIBLE
    collapsed = ~(deviations[:, portfolios:] > _COLLAPSE * contrast.std(axis=0))
    collapsed |= np.isnan(by_chance)
    statistics[identical | (collapsed.mean(axis=0) > _MOST_COLLAPSED)] = np.nan
    annual = np.sqrt(days_per_year * (days - 1) / days)
    _, behind = _step_down(-statistics, -by_chance)
    return SharpeTests(intervals * annual, *_step_down(statistics, by_chance), behind)


def _mean_and_deviation(mean: Floats, mean_square: Floats) -> tuple[Floats, Floats]:
    deviation = np.sqrt(mean_square - mean**2)
    return mean, np.where(deviation >= NEGLIGIBLE, deviation, np.nan)


def _resampled_moments(series: Floats, resamples: int) -> tuple[Floats, Floats]:
    """The mean and deviation of each column of (n, C) in each resample, both (resamples, C)."""
    days = len(series)
    powers = np.hstack([series, series**2]) / days
    moments = [np.bincount(drawn, minlength=days) @ powers for drawn in resampled(days, resamples)]
    return _mean_and_deviation(*np.hsplit(np.array(moments), 2))


def resampled(days: int, resamples: int) -> Iterator[Ints]:
    """The days of each resample: runs of random length from random days, which wrap around."""
    random, places = np.random.default_rng(SEED), np.arange(days)
    for _ in range(resamples):
        origins, chances = random.integers(days, size=days), random.random(days)
        run_start = np.maximum.accumulate(places * (chances <= 1 / block_days(days)))
        yield (origins[run_start] + places - run_start) % days


def _step_down(statistics: Floats, by_chance: Floats) -> tuple[Floats, Floats]:
    """Plain p-values and Romano and Wolf's: each is held against the best of those not above it.

    A resample in which a statistic is undefined counts against that claim, and no other.
    """
    undefined = np.isnan(by_chance)
    by_chance = np.where(undefined, -np.inf, by_chance)
    plain, adjusted = np.full((2, len(statistics)), np.nan)
    order = [pair for pair in np.argsort(-statistics) if np.isfinite(statistics[pair])]
    floor = 0.0
    for rank, pair in enumerate(order):
        own = np.where(undefined[:, pair], np.inf, by_chance[:, pair])
        plain[pair] = _share_reaching(own, statistics[pair])
        best = by_chance[:, order[rank:]].max(axis=1)
        floor = max(floor, _share_reaching(best, statistics[pair]))
        adjusted[pair] = max(floor, _share_reaching(np.maximum(best, own), statistics[pair]))
    return plain, adjusted


def _share_reaching(by_chance: Floats, statistic: float) -> float:
    return float(1 + (by_chance >= statistic).sum()) / (1 + len(by_chance))
