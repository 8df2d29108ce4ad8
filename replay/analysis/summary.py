"""Gathers everything that `summary.json` holds and the report shows."""

from datetime import date, datetime
from importlib.metadata import version

from msgspec import Struct

from replay.analysis.assumptions import assumptions
from replay.analysis.faults import DataFault, faults_and_notes
from replay.analysis.forecasts import (
    DailyScore,
    ForecastScore,
    score_daily_forecasts,
    score_forecasts,
)
from replay.analysis.paper_tables import (
    MEASURES,
    CoefficientTest,
    DeterminantTest,
    Distribution,
    coefficient_tests,
    determinant_tests,
    distribution,
    liquidity_measures,
)
from replay.analysis.performance import Comparison, Performance, compare, measure
from replay.analysis.residuals import ResidualTests, residual_tests
from replay.analysis.sharpe import RESAMPLES, SEED, block_days
from replay.analysis.tear_sheet import TearSheet, tear_sheet
from replay.analysis.verdict import Verdict, judge, judge_chosen
from replay.backtest.run import Backtest, EarlierSettings
from replay.backtest.warning_tally import WarningKind
from replay.history import Coverage
from strategy.table import EQUAL_WEIGHT, PAPER_STRATEGIES
from streamer.core.calendars import calendar_for
from streamer.core.markets import Market
from streamer.settings.portfolio import PortfolioSettings

SCHEMA = 1


class LargeGap(Struct):
    start: datetime
    minutes: int


class SymbolCoverage(Struct):
    formats: tuple[str, ...]
    first: datetime | None
    last: datetime | None
    bars: int
    share: float
    largest_gaps: list[LargeGap]


class Bootstrap(Struct):
    resamples: int
    block_days: int
    seed: int


class Summary(Struct, kw_only=True):
    """A replay's figures. They name no time or machine, so equal input gives equal bytes."""

    schema: int
    version: str
    portfolio: str
    market: Market
    settings: PortfolioSettings
    earlier_settings: list[EarlierSettings]
    days: int  # the number of days that were read
    decisions: int
    first_decision: date | None
    last_decision: date | None
    return_days: int
    data_faults: list[DataFault]
    verdict: Verdict  # on the paper's claim
    # The next two compare the published strategy with equal weight, after costs. They are None
    # where it is one of the paper's six.
    chosen_verdict: Verdict | None
    chosen_comparison: Comparison | None
    published: TearSheet | None  # None without a day of returns
    # "paper" is the released key of the cost-free account. "net" is the account after costs.
    paper: dict[str, Performance]
    net: dict[str, Performance]
    comparisons: dict[str, list[Comparison]]  # by account
    bootstrap: Bootstrap
    liquidity: dict[str, Distribution]
    determinants: list[DeterminantTest]
    coefficients: list[CoefficientTest]
    residual_tests: list[ResidualTests]
    daily_forecasts: list[DailyScore]  # scored on close-to-close returns
    forecasts: list[ForecastScore]  # scored on the covariance of the bars
    coverage: dict[str, SymbolCoverage]
    data_warnings: tuple[str, ...]
    warnings: list[WarningKind]
    assumptions: list[str]

    @property
    def strategies(self) -> list[str]:
        """The strategies worth showing. Without the paper's model, its six only hold cash."""
        off = () if self.settings.paper_model else PAPER_STRATEGIES
        return [name for name, net in self.net.items() if name not in off or net.invested > 0]


def summarise(backtest: Backtest) -> Summary:
    history, settings = backtest.history, backtest.settings
    decided, earning = backtest.decided_days, backtest.earning_days
    days_per_year, accounts = calendar_for(history.market).days_per_year, backtest.accounts
    cost_free, cost_free_comparisons = measure(accounts["paper"], earning, days_per_year)
    net, net_comparisons = measure(accounts["net"], earning, days_per_year)
    liquidity = liquidity_measures(backtest.studied_days).T
    (faults, real_moves), chosen = faults_and_notes(backtest), None
    grounds = len(earning), backtest.schedule.shortfall, faults
    if settings.strategy not in PAPER_STRATEGIES:
        (chosen,), _ = compare(accounts["net"], [(settings.strategy, EQUAL_WEIGHT)], days_per_year)
    return Summary(
        schema=SCHEMA,
        version=version("lamv"),
        portfolio=backtest.name,
        market=history.market,
        settings=settings,
        earlier_settings=backtest.earlier_settings,
        days=len(history.sessions),
        decisions=len(decided),
        first_decision=min(decided, default=None),
        last_decision=max(decided, default=None),
        return_days=len(earning),
        data_faults=faults,
        verdict=judge(settings, net, net_comparisons, *grounds),
        chosen_verdict=judge_chosen(chosen, net, *grounds) if chosen else None,
        chosen_comparison=chosen,
        published=tear_sheet(backtest, net) if earning else None,
        paper=cost_free,
        net=net,
        comparisons={"paper": cost_free_comparisons, "net": net_comparisons},
        bootstrap=Bootstrap(RESAMPLES, block_days(len(earning)), SEED),
        liquidity=dict(zip(MEASURES, map(distribution, liquidity), strict=True)),
        determinants=determinant_tests(backtest.fits, settings.window),
        coefficients=coefficient_tests(backtest.fits, settings.window),
        residual_tests=residual_tests(backtest.forecasts.shocks),
        daily_forecasts=score_daily_forecasts(backtest.forecasts, days_per_year),
        forecasts=score_forecasts(backtest.forecasts),
        coverage={coverage.symbol: _coverage(coverage) for coverage in history.coverage},
        data_warnings=(*backtest.data_warnings, *real_moves),
        warnings=backtest.warnings.summary(),
        assumptions=assumptions(history, settings),
    )


def _coverage(found: Coverage) -> SymbolCoverage:
    gaps = [LargeGap(start, int(minutes)) for start, minutes in found.largest_gaps]
    return SymbolCoverage(
        found.formats, found.first, found.last, int(found.bars), float(found.share), gaps
    )
