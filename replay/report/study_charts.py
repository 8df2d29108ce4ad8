"""Draws the charts of all the strategies, of liquidity and of the forecasts."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date
from itertools import cycle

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
    INK,
    ORANGE,
    PALE,
    PALETTE,
    PURPLE,
    RED,
    Figure,
    Trace,
    Views,
    figure,
    line,
    log_axis,
)
from strategy.table import EQUAL_WEIGHT, strategy_named, twin
from streamer.core.accounts import Account
from streamer.core.calendars import calendar_for

_COLOURS = {
    **{"intraday": ORANGE, "realised": RED},
    **{"window": GREEN, "conditional": PURPLE, "posterior": BLUE, "baseline": GREY},
}
_OTHER_COLOURS = PALETTE[4:]  # for the strategies that are not the paper's
_WEIGHT_STEPS = 90  # daily weights flicker too much to be read, so they are averaged
_SMOOTHING_DAYS = 30


def day_axes(backtest: Backtest) -> dict[str, list[date]]:
    """Return the axes of days that many lines share, so that the page holds each only once."""
    decided, steps = backtest.decided_days, []
    if decided:
        # The last step of the weights is drawn up to the day on which they expire.
        last = backtest.market_days.days[backtest.schedule.decided[-1]].session
        steps = [
            *decided[:: _step(decided)],
            calendar_for(backtest.history.market).shift(last, 1).day,
        ]
    return {
        "closes": decided[:1] + backtest.earning_days,
        "decisions": decided,
        "steps": steps,
        "studied": [
            session.day for session in backtest.history.sessions[: len(backtest.studied_days)]
        ],
    }


def study_charts(backtest: Backtest, summary: Summary) -> dict[str, Views]:
    charts = {}
    if summary.return_days:
        charts["growth"] = {
            kind: _growth(backtest.accounts[kind], summary) for kind in ("net", "paper")
        }
        charts["drawdown"] = {
            kind: _drawdown(backtest.accounts[kind], summary) for kind in ("net", "paper")
        }
    if summary.decisions:
        charts["weights"] = _weights(backtest, summary.strategies)
    for name, values in zip(MEASURES, liquidity_measures(backtest.studied_days).T, strict=True):
        if summary.liquidity[name].days:
            charts[name] = {"": _measure(values)}
            charts[f"{name}-histogram"] = {"": _histogram(summary.liquidity[name])}
    days_per_year = calendar_for(summary.market).days_per_year
    for series in dict.fromkeys(score.series for score in summary.forecasts):
        charts[f"{series}-forecasts"] = {"": _calibration(summary.forecasts, series, days_per_year)}
    return charts


def _paths(
    accounts: Mapping[str, Account], path: Callable[[Floats], Floats], summary: Summary
) -> list[Trace]:
    """Draw a line for each strategy. Twins share a colour, with LAMV solid and TMV dotted."""
    traces, others = [], cycle(_OTHER_COLOURS)
    for name in summary.strategies:
        strategy = strategy_named(name)
        dash = "dot" if strategy.series == "regular" else "solid"
        width = 2.2 if name == summary.settings.strategy else 1.2
        if strategy.series:
            colour = _COLOURS[strategy.covariance]
        else:
            colour = GREY if name == EQUAL_WEIGHT else next(others)
        values = path(accounts[name].returns)
        traces.append(line(strategy.label, "closes", values, colour, dash=dash, width=width))
    return traces


def _growth(accounts: Mapping[str, Account], summary: Summary) -> Figure:
    traces = _paths(accounts, growth, summary)
    axis = log_axis(np.array([trace["y"] for trace in traces]), hoverformat=".2f")
    return figure(traces, yaxis=axis, hovermode="x unified")


def _drawdown(accounts: Mapping[str, Account], summary: Summary) -> Figure:
    traces, featured = _paths(accounts, drawdown, summary), summary.verdict.strategy
    shown = summary.settings.strategy, featured, twin(featured, "regular"), EQUAL_WEIGHT
    for name, trace in zip(summary.strategies, traces, strict=True):
        if name not in shown:
            trace["visible"] = "legendonly"
    return figure(traces, yaxis={"tickformat": ".0%", "hoverformat": ".1%"}, hovermode="x unified")


def _weights(backtest: Backtest, strategies: Sequence[str]) -> Views:
    """Draw each strategy's weights as stacked bands, with the published strategy first.

    Where there are more assets than colours, those that were held least share one band.
    """
    symbols, days = backtest.market_days.symbols, backtest.decided_days
    step = _step(days)
    starts = range(0, len(days), step)
    published = backtest.settings.strategy
    views = {}
    for name in sorted(strategies, key=lambda strategy: strategy != published):
        weights = backtest.weights[name]
        named = np.sort(np.argsort(-weights.sum(axis=0), kind="stable")[: len(PALETTE)])
        means = np.array([weights[at : at + step].mean(axis=0) for at in (*starts, starts[-1])])
        bands = [(symbols[i], means[:, i], PALETTE[n]) for n, i in enumerate(named)]
        if len(named) < len(symbols):
            bands.append(("others", np.delete(means, named, axis=1).sum(axis=1), GREY))
        bands.append(("cash", np.maximum(1 - means.sum(axis=1), 0), PALE))
        views[label(name)] = figure(
            [_band(*band) for band in bands],
            yaxis={"tickformat": ".0%", "range": [0, 1]},
            xaxis={"title": {"text": f"each step is the mean of {step} days" * (step > 1)}},
            hovermode="x unified",
        )
    return views


def _step(days: Sequence[date]) -> int:
    return -(-len(days) // _WEIGHT_STEPS)


def _band(name: str, weights: Floats, colour: str) -> Trace:
    trace = line(name, "steps", weights.round(4), colour, width=0, shape="hv")
    return {**trace, "stackgroup": "weights", "fillcolor": colour}


def _measure(values: Floats) -> Figure:
    values = np.where(values > 0, values, np.nan)
    median = pd.Series(values).rolling(_SMOOTHING_DAYS, min_periods=1).median().to_numpy()
    points = {"mode": "markers", "marker": {"size": 3, "color": "#a9b8d8"}}
    traces = [
        {**line("daily", "studied", values, GREY), **points},
        line(f"{_SMOOTHING_DAYS}-day median", "studied", median, BLUE),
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
            trace = line(name, predicted, realised, _COLOURS[name])
            traces.append({**trace, "mode": "lines+markers", "marker": {"size": 5}})
            volatilities += [*predicted, *realised]
    ends = np.array([min(volatilities), max(volatilities)])
    diagonal = line("perfect", ends, ends, INK, dash="dash", width=0.8)
    return figure(
        [*traces, {**diagonal, "showlegend": False, "hoverinfo": "skip"}],
        xaxis=log_axis(ends, tickformat=".0%", title={"text": "predicted volatility, a year"}),
        yaxis=log_axis(ends, tickformat=".0%", title={"text": "realised"}),
    )
