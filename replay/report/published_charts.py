"""Draws the published weights beside equal weight, after costs."""

import numpy as np
import pandas as pd

from estimators.arrays import Floats
from replay.analysis.performance import drawdown, growth
from replay.analysis.summary import Summary
from replay.analysis.tear_sheet import TearSheet
from replay.analysis.verdict import label
from replay.backtest.run import Backtest
from replay.report.figures import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    RED,
    Figure,
    Views,
    figure,
    line,
    log_axis,
)
from replay.report.wording import published_label
from strategy.table import EQUAL_WEIGHT
from streamer.core.calendars import calendar_for

ROLLING_DAYS = 30
_PERCENT = {"tickformat": ".0%", "hoverformat": ".1%"}
_TINT = f"{BLUE}22"


def published_charts(backtest: Backtest, summary: Summary) -> dict[str, Views]:
    groups = {"groups": _groups(backtest)} if summary.settings.groups and summary.decisions else {}
    if (sheet := summary.published) is None:
        return groups
    name, own = published_label(summary), backtest.itemised().returns
    lines = [(name, own, BLUE)]
    if sheet.strategy != EQUAL_WEIGHT:
        lines.append((label(EQUAL_WEIGHT), backtest.accounts["net"][EQUAL_WEIGHT].returns, GREY))
    values = [line(title, "closes", growth(returns), colour) for title, returns, colour in lines]
    falls = [line(title, "closes", drawdown(returns), colour) for title, returns, colour in lines]
    values[0]["line"]["width"] = 2.4
    falls[0] |= {"fill": "tozeroy", "fillcolor": _TINT}
    scale = log_axis(np.array([trace["y"] for trace in values]), hoverformat=".3f")
    charts = {
        "curve": figure(values, yaxis=scale, hovermode="x unified", showlegend=True),
        "underwater": figure(falls, yaxis=_PERCENT, hovermode="x unified", showlegend=True),
    }
    if len(own) > ROLLING_DAYS:
        charts["volatility"] = _volatility(own, backtest.volatility[: len(own)], summary)
    if np.isfinite(sheet.capacity[0].sharpe):
        charts["capacity"] = _capacity(sheet, name, summary.settings.capital)
    return {chart: {"": view} for chart, view in charts.items()} | groups


def _groups(backtest: Backtest) -> Views:
    """Draws each group's published weight between its limits."""
    views = {}
    for name, group in backtest.settings.groups.items():
        weight = backtest.published[:, np.isin(backtest.settings.symbols, group.symbols)].sum(
            axis=1
        )
        traces = [line(name, "decisions", weight, BLUE, width=2)]
        limits = ("maximum", group.max, 1, RED), ("minimum", group.min, 0, ORANGE)
        for title, limit, unset, colour in limits:
            if limit != unset:
                level = np.full(len(weight), limit)
                traces.append(line(title, "decisions", level, colour, dash="dash", width=1))
        axis = {**_PERCENT, "rangemode": "tozero"}
        views[name] = figure(traces, yaxis=axis, hovermode="x unified", showlegend=True)
    return views


def rolling_volatility(
    returns: Floats, forecasts: Floats, days_per_year: int
) -> tuple[Floats, Floats]:
    """Return the realised and the forecast volatility over the ROLLING_DAYS before each close."""
    realised = pd.Series([np.nan, *returns]).rolling(ROLLING_DAYS).std() * days_per_year**0.5
    expected = pd.Series([np.nan, *forecasts**2]).rolling(ROLLING_DAYS, min_periods=1).mean() ** 0.5
    return realised.to_numpy(), expected.where(realised.notna()).to_numpy()


def _volatility(returns: Floats, forecasts: Floats, summary: Summary) -> Figure:
    year = calendar_for(summary.market).days_per_year
    realised, expected = rolling_volatility(returns, forecasts, year)
    traces = [
        line("realised", "closes", realised, BLUE, width=2),
        line("forecast", "closes", expected, ORANGE),
    ]
    if target := summary.settings.target_volatility:
        level = np.where(np.isnan(realised), np.nan, target)
        traces.append(line("target of managed", "closes", level, INK, dash="dash", width=1))
    return figure(traces, yaxis={**_PERCENT, "rangemode": "tozero"}, hovermode="x unified")


def _capacity(sheet: TearSheet, name: str, capital: float | None) -> Figure:
    capitals, own, equal = np.array(
        [(point.capital, point.sharpe, point.equal_weight_sharpe) for point in sheet.capacity]
    ).T
    traces = [line(name, capitals, own, BLUE, width=2.4)]
    if sheet.strategy != EQUAL_WEIGHT:
        traces.append(line(label(EQUAL_WEIGHT), capitals, equal, GREY))
    # Far beyond its capacity a ratio plunges, which would flatten the part that matters.
    free = np.array([0, own[0], equal[0]])
    span = [max(np.nanmin(free) - 1, np.nanmin([*own, *equal, 0]) - 0.1), np.nanmax(free) + 0.3]
    if capital:
        traces.append(
            line("your capital", [capital] * 2, np.array(span), INK, dash="dash", width=1)
        )
    ticks = {"tickvals": [10**power for power in range(3, 12)], "hoverformat": ",.0f"}
    names = [f"{size}{unit}" for unit in ("k", "m", "bn") for size in (1, 10, 100)]
    return figure(
        traces,
        xaxis={"type": "log", **ticks, "ticktext": names, "title": {"text": "capital"}},
        yaxis={"range": np.array(span).tolist(), "hoverformat": ".2f", "zeroline": True},
        hovermode="x unified",
        showlegend=True,
    )
