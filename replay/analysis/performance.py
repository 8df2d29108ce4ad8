"""Measures what each portfolio earned in one account, and compares LAMV with its rivals."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date

import numpy as np
from msgspec import Struct
from scipy.optimize import brentq

from estimators.arrays import Floats
from replay.analysis.sharpe import NEGLIGIBLE, sharpe, sharpe_tests
from strategy.table import EQUAL_WEIGHT, STRATEGIES, twin
from streamer.core.accounts import Account

# These pairs test the paper's claim: each LAMV strategy against its TMV twin and equal weight.
PAIRS = tuple(
    (name, rival)
    for name, strategy in STRATEGIES.items()
    if strategy.series == "adjusted"
    for rival in (twin(name, "regular"), EQUAL_WEIGHT)
)
_COSTS_BPS = np.geomspace(1, 10_000, 25)
_TAIL_PERCENT = 5


class Year(Struct, rename={"total_return": "return"}):
    days: int
    total_return: float
    sharpe: float


class Performance(Struct):
    sharpe: float
    sharpe_interval: list[float]
    sortino: float
    calmar: float
    total_return: float
    annual_return: float  # compounded
    volatility: float
    worst_drawdown: float
    cvar_95: float  # the mean return of the worst 5% of days
    turnover: float  # on a mean day, as a share of the account
    invested: float
    break_even_bps: float  # the cost at which the account would end where it began
    by_year: dict[int, Year]


class Comparison(Struct):
    strategy: str
    rival: str
    difference: float  # of the Sharpe ratios
    p_value: float
    adjusted_p_value: float
    adjusted_p_behind: float
    break_even_bps: float  # the cost at which the lead would vanish


def measure(
    accounts: Mapping[str, Account], days: Sequence[date], days_per_year: int
) -> tuple[dict[str, Performance], list[Comparison]]:
    """Return the figures of each account, and the paper's six comparisons."""
    comparisons, intervals = compare(accounts, PAIRS, days_per_year)
    performances = {
        name: performance(account, interval, days, days_per_year)
        for (name, account), interval in zip(accounts.items(), intervals, strict=True)
    }
    return performances, comparisons


def compare(
    accounts: Mapping[str, Account], pairs: Sequence[tuple[str, str]], days_per_year: int
) -> tuple[list[Comparison], Floats]:
    """Test the pairs as one family. Also return each account's Sharpe interval, as (S, 2)."""
    names = list(accounts)
    returns = {name: account.returns for name, account in accounts.items()}
    places = [(names.index(strategy), names.index(rival)) for strategy, rival in pairs]
    tests = sharpe_tests(np.column_stack(list(returns.values())), places, days_per_year)
    comparisons = [
        Comparison(
            strategy,
            rival,
            sharpe(returns[strategy], days_per_year) - sharpe(returns[rival], days_per_year),
            float(tests.p_values[number]),
            float(tests.adjusted_p_values[number]),
            float(tests.adjusted_p_behind[number]),
            _lead_break_even(accounts[strategy], accounts[rival]),
        )
        for number, (strategy, rival) in enumerate(pairs)
    ]
    return comparisons, tests.intervals


def growth(returns: Floats) -> Floats:
    """Return what a start of 1 is worth before the first day, and after each day."""
    return np.cumprod(np.concatenate([[1.0], 1 + returns]))


def drawdown(returns: Floats) -> Floats:
    value = growth(returns)
    return value / np.maximum.accumulate(value) - 1


def annual_return(returns: Floats, days_per_year: int) -> float:
    if not len(returns):
        return np.nan
    with np.errstate(over="ignore"):
        return float(growth(returns)[-1] ** (days_per_year / len(returns)) - 1)


def mean(values: Floats) -> float:
    return float(values.mean()) if len(values) else np.nan


def sortino(returns: Floats, days_per_year: int) -> float:
    """Return the annualised mean over the root mean square of the losses, with gains as 0."""
    downside = mean(np.minimum(returns, 0) ** 2) ** 0.5
    if len(returns) < 2 or downside < NEGLIGIBLE:
        return np.nan
    return mean(returns) / downside * days_per_year**0.5


def conditional_value_at_risk(returns: Floats) -> float:
    return mean(np.sort(returns)[: -(-len(returns) * _TAIL_PERCENT // 100)])


def performance(
    account: Account, interval: Floats, days: Sequence[date], days_per_year: int
) -> Performance:
    returns = account.returns
    years = np.array([day.year for day in days])
    yearly = {year: returns[years == year] for year in sorted({day.year for day in days})}
    deviation = float(returns.std(ddof=1)) if len(returns) > 1 else np.nan
    annual = annual_return(returns, days_per_year)
    deepest = float(drawdown(returns).min()) if len(returns) else np.nan
    return Performance(
        sharpe=sharpe(returns, days_per_year),
        sharpe_interval=interval.tolist(),
        sortino=sortino(returns, days_per_year),
        calmar=annual / -deepest if deepest < -NEGLIGIBLE else np.nan,
        total_return=float(growth(returns)[-1] - 1) if len(returns) else np.nan,
        annual_return=annual,
        volatility=deviation * days_per_year**0.5,
        worst_drawdown=deepest,
        cvar_95=conditional_value_at_risk(returns),
        turnover=mean(account.turnover),
        invested=mean(account.invested),
        break_even_bps=first_zero(lambda cost: growth(account.returns_at(cost))[-1] - 1),
        by_year={
            year: Year(len(part), float(growth(part)[-1] - 1), sharpe(part, days_per_year))
            for year, part in yearly.items()
        },
    )


def _lead_break_even(account: Account, rival: Account) -> float:
    return first_zero(
        lambda cost: sharpe(account.returns_at(cost), 1) - sharpe(rival.returns_at(cost), 1)
    )


def first_zero(gain: Callable[[float], float], steps: Floats = _COSTS_BPS) -> float:
    """Find the least value at which `gain` falls to zero, searching through these steps.

    The result is 0 if there is no gain even at 0, and NaN if a gain is left at the last step.
    """
    free = gain(0.0)
    if not free > 0:
        return 0.0 if free <= 0 else np.nan
    low = 0.0
    for high in steps:
        if gain(high) <= 0:
            return float(brentq(gain, low, high, xtol=1e-9))
        low = high
    return np.nan
