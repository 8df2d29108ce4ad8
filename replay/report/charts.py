"""The report's pictures. Each chart has one or more views, which the page switches between."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date

import numpy as np
import pandas as pd

from estimators.arrays import Floats
from replay.analysis.forecasts import ForecastScore
from replay.analysis.paper_tables import (
    CAP,
    HISTOGRAM_BINS,
    MEASURES,
    Distribution,
    liquidity_measures,
)
from replay.analysis.performance import drawdown, growth
from replay.analysis.summary import Summary
from replay.analysis.verdict import label
from replay.backtest.run import Backtest
from replay.report.figures import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PALE,
    PALETTE,
    PURPLE,
    Figure,
    Trace,
    figure,
    line,
    log_axis,
    rounded,
)
from strategy.table import EQUAL_WEIGHT, strategy_named, twin
from streamer.core.accounts import Account
from streamer.core.calendars import calendar_for

Views = dict[str, Figure]

_COLOURS = {
    **{"intraday": ORANGE, "realised": PALETTE[-1]},
    **{"window": GREEN, "conditional": PURPLE, "posterior": BLUE, "baseline": GREY},
}
_WEIGHT_STEPS = 90  # daily weights flicker too much to be read, so they are averaged
_SMOOTHING_DAYS = 30


def replay_charts(backtest: Backtest, summary: Summary) -> dict[str, Views]:
    charts = {}
    if summary.return_days:
        days, accounts = [backtest.decided_days[0], *backtest.earning_days], backtest.accounts
        featured = summary.verdict.strategy
        charts["growth"] = {it: _growth(days, accounts[it], featured) for it in ("net", "paper")}
        charts["drawdown"] = {
            it: _drawdown(days, accounts[it], featured) for it in ("net", "paper")
        }
    if summary.decisions:
        charts["weights"] = _weights(backtest)
    studied = backtest.studied_days
    for name, values in zip(MEASURES, liquidity_measures(studied).T, strict=True):
        if summary.liquidity[name].days:
            charts[name] = {"": _measure([day.session.day for day in studied], values)}
            charts[f"{name}-histogram"] = {"": _histogram(summary.liquidity[name])}
    days_per_year = calendar_for(summary.market).days_per_year
    for series in ("regular", "adjusted") if summary.forecasts else ():
        charts[f"{series}-forecasts"] = {"": _calibration(summary.forecasts, series, days_per_year)}
    return charts


def _paths(
    days: Sequence[date],
    accounts: Mapping[str, Account],
    path: Callable[[Floats], Floats],
    featured: str,
) -> list[Trace]:
    """A colour for each pair of twins: LAMV solid, TMV dotted."""
    traces = []
    for name, account in accounts.items():
        strategy = strategy_named(name)
        dash = "dot" if strategy.series == "regular" else "solid"
        width = 2.2 if name == featured else 1.2
        colour = GREY if name == EQUAL_WEIGHT else _COLOURS[strategy.covariance]
        traces.append(
            line(label(name), days, path(account.returns), colour, dash=dash, width=width)
        )
    return traces


def _growth(days: Sequence[date], accounts: Mapping[str, Account], featured: str) -> Figure:
    traces = _paths(days, accounts, growth, featured)
    axis = log_axis(np.array([trace["y"] for trace in traces]), hoverformat=".2f")
    return figure(traces, yaxis=axis, hovermode="x unified")


def _drawdown(days: Sequence[date], accounts: Mapping[str, Account], featured: str) -> Figure:
    traces = _paths(days, accounts, drawdown, featured)
    for name, trace in zip(accounts, traces, strict=True):
        if name not in (featured, twin(featured, "regular"), EQUAL_WEIGHT):
            trace["visible"] = "legendonly"
    return figure(traces, yaxis={"tickformat": ".0%", "hoverformat": ".1%"}, hovermode="x unified")


def _weights(backtest: Backtest) -> Views:
    """The published strategy comes first. In a wide portfolio the least held share a band."""
    symbols, days = backtest.market_days.symbols, backtest.decided_days
    held = np.sum([weights.sum(axis=0) for weights in backtest.weights.values()], axis=0)
    named = np.sort(np.argsort(-held, kind="stable")[: len(PALETTE)])
    step = -(-len(days) // _WEIGHT_STEPS)
    starts = range(0, len(days), step)
    # The last step is drawn up to the day on which its weights expire.
    last = backtest.market_days.days[backtest.schedule.decided[-1]].session
    edges = [*days[::step], calendar_for(backtest.history.market).shift(last, 1).day]
    published = backtest.settings.strategy
    views = {}
    for name in sorted(backtest.weights, key=lambda it: it != published):
        weights = backtest.weights[name]
        means = np.array([weights[at : at + step].mean(axis=0) for at in (*starts, starts[-1])])
        bands = [(symbols[i], means[:, i], PALETTE[n]) for n, i in enumerate(named)]
        if len(named) < len(symbols):
            bands.append(("others", np.delete(means, named, axis=1).sum(axis=1), GREY))
        bands.append(("cash", np.maximum(1 - means.sum(axis=1), 0), PALE))
        views[label(name)] = figure(
            [_band(edges, *band) for band in bands],
            yaxis={"tickformat": ".0%", "range": [0, 1]},
            xaxis={"title": {"text": f"each step is the mean of {step} days" * (step > 1)}},
            hovermode="x unified",
        )
    return views


def _band(days: Sequence[date], name: str, weights: Floats, colour: str) -> Trace:
    trace = line(name, days, weights.round(4), colour, width=0, shape="hv")
    return {**trace, "stackgroup": "weights", "fillcolor": colour}


def _measure(days: Sequence[date], values: Floats) -> Figure:
    values = np.where(values > 0, values, np.nan)
    median = pd.Series(values).rolling(_SMOOTHING_DAYS, min_periods=1).median().to_numpy()
    points = {"mode": "markers", "marker": {"size": 3, "color": "#a9b8d8"}}
    traces = [
        {**line("daily", days, values, GREY), **points},
        line(f"{_SMOOTHING_DAYS}-day median", days, median, BLUE),
    ]
    # A return near zero gives a jump many powers of ten from the rest.
    shown = pd.Series(values).quantile([0.01, 0.99]).to_numpy() * (0.9, 1.1)
    axis = log_axis(shown, range=np.log10(shown).tolist(), hoverformat=".3g")
    return figure(traces, yaxis=axis, showlegend=False, hovermode="x unified")


def _histogram(distribution: Distribution) -> Figure:
    width = CAP / HISTOGRAM_BINS
    bars = {
        "type": "bar",
        "x": [(number + 0.5) * width for number in range(HISTOGRAM_BINS)],
        "y": distribution.histogram,
        "marker": {"color": BLUE},
        "hovertemplate": "%{y} days<extra></extra>",
    }
    return figure([bars], showlegend=False, bargap=0.1, yaxis={"title": {"text": "days"}})


def _calibration(forecasts: Sequence[ForecastScore], series: str, days_per_year: int) -> Figure:
    traces, volatilities = [], []
    for forecast in forecasts:
        if forecast.series == series or forecast.covariance == "baseline":
            predicted, realised = np.sqrt(np.array(forecast.calibration).T * days_per_year)
            name = forecast.covariance
            trace = line(name, rounded(predicted), realised, _COLOURS[name])
            traces.append({**trace, "mode": "lines+markers", "marker": {"size": 5}})
            volatilities += [*predicted, *realised]
    ends = np.array([min(volatilities), max(volatilities)])
    diagonal = line("perfect", rounded(ends), ends, "#1a2030", dash="dash", width=0.8)
    return figure(
        [*traces, {**diagonal, "showlegend": False, "hoverinfo": "skip"}],
        xaxis=log_axis(ends, tickformat=".0%", title={"text": "predicted volatility, a year"}),
        yaxis=log_axis(ends, tickformat=".0%", title={"text": "realised"}),
    )
