"""Computes Sharpe ratios, and bootstraps how far chance alone would move them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Ints

LEVEL = 0.05
RESAMPLES = 1999
SEED = 0
FEWEST_DAYS = 30  # nothing is tested on fewer days than this
# Returns that vary, or differ, by less than this are the solver's rounding.
NEGLIGIBLE = 1e-8
# A pair is degenerate if over a hundredth of its resamples have under a tenth of its spread.
_MOST_COLLAPSED, _COLLAPSE = 0.01, 0.1


def sharpe(returns: Floats, days_per_year: int) -> float:
    """Return mean / standard deviation (divisor n − 1) × sqrt(days a year), or NaN if constant."""
    if len(returns) < 2 or (deviation := returns.std(ddof=1)) < NEGLIGIBLE:
        return np.nan
    return float(returns.mean() / deviation * np.sqrt(days_per_year))


def block_days(days: int) -> int:
    """Return the mean length of a resampled run of days. Runs keep volatility clusters whole."""
    return max(round(days ** (1 / 3)), 1)


@dataclass(frozen=True)
class SharpeTests:
    intervals: Floats  # (S, 2) each Sharpe ratio's confidence interval, at 1 − LEVEL
    p_values: Floats  # (P,) one-sided; small where the first of the pair is the better
    adjusted_p_values: Floats  # (P,) the same, allowing for all P pairs having been tested
    adjusted_p_behind: Floats  # (P,) adjusted too, and small where the first is the worse


def sharpe_tests(
    returns: Floats,
    pairs: Sequence[tuple[int, int]],
    days_per_year: int,
    resamples: int = RESAMPLES,
) -> SharpeTests:
    """Bootstrap the daily returns (n, S) of S portfolios together, and test these pairs of them.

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
    # Two portfolios may be identical, or differ only in their size or on a few days. Many resamples
    # of such a pair have no spread. It gets no p-value, and is left out of the others' adjustment.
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
    """Return each column's mean and deviation in each resample, both (resamples, columns)."""
    days = len(series)
    powers = np.hstack([series, series**2]) / days
    moments = [np.bincount(drawn, minlength=days) @ powers for drawn in resampled(days, resamples)]
    return _mean_and_deviation(*np.hsplit(np.array(moments), 2))


def resampled(days: int, resamples: int) -> Iterator[Ints]:
    """Yield the days of each resample: runs of random length and start, which wrap around."""
    random, places = np.random.default_rng(SEED), np.arange(days)
    for _ in range(resamples):
        origins, chances = random.integers(days, size=days), random.random(days)
        run_start = np.maximum.accumulate(places * (chances <= 1 / block_days(days)))
        yield (origins[run_start] + places - run_start) % days


def _step_down(statistics: Floats, by_chance: Floats) -> tuple[Floats, Floats]:
    """Return the plain p-values, and those adjusted by Romano and Wolf's step-down.

    The adjustment compares each statistic with the largest resampled one among the pairs that do
    not rank above it. A resample in which a statistic is undefined counts against that pair only.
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
