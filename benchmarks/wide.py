"""Portfolios too wide for the paper's model: `python -m benchmarks.wide [PART ...]`.

close    one close of 500 assets with paper_model = false, from the window to the message's bytes
shrink   whether C forecasts better for being shrunk, with 500 stocks
"""

import argparse
from dataclasses import replace
from datetime import date

import msgspec
import numpy as np

from benchmarks.timing import timed
from estimators.realised import risk_forecast
from strategy.book import Book
from strategy.end_of_day import decide, prepare
from strategy.limits import Limits
from strategy.mean_variance import least_variance_weights
from strategy.window import Window
from streamer.core.bars import CLOSE, DayBars
from streamer.core.calendars import calendar_for
from streamer.core.engine import Engine
from streamer.settings.portfolio import portfolio_settings
from streamer.wire.compose import book_of, weights_message

ASSETS, SECTORS = 500, 10
DISTINCT_DAYS = 12


class FactorMarket:
    """A market factor and ten sectors, whose volatilities and the assets' own all wander."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        sectors = np.eye(SECTORS)[rng.integers(SECTORS, size=ASSETS)]
        self.loadings = 0.01 * np.column_stack([rng.uniform(0.4, 1.6, ASSETS), 0.7 * sectors])
        self.own = rng.lognormal(np.log(0.013), 0.35, ASSETS)
        self.state = np.zeros(1 + SECTORS + ASSETS)

    def next_day(self):
        """F, for which F F′ is the day's true covariance."""
        self.state = 0.97 * self.state + self.rng.normal(0, 0.08, len(self.state))
        return np.column_stack([self.loadings, np.diag(self.own)]) * np.exp(self.state)

    def returns(self, root, minutes):
        return self.rng.standard_normal((minutes, root.shape[1])) @ root.T / minutes**0.5


def close():
    symbols = tuple(f"S{number:03}" for number in range(ASSETS))
    base = {"venue": "binance", "symbols": symbols, "paper_model": False}
    settings, market, calendar = portfolio_settings(base), FactorMarket(0), calendar_for("crypto")
    engine, price, closed = Engine(settings.engine), np.ones(ASSETS), []
    for session in calendar.between(date(2025, 1, 1), date(2025, 1, DISTINCT_DAYS)):
        bars = DayBars.empty(session, symbols)
        bars.values[CLOSE:] = price * np.cumprod(1 + market.returns(market.next_day(), 1440), 0)
        price = bars.values[CLOSE, -1].copy()
        seconds, day = timed(lambda b=bars: engine.run_day(b))
        closed.append(day)
    print(f"The engine takes {seconds:.2f} CPU-s for a day of {ASSETS} assets.")
    # The rest of the year repeats these days, each in memory of its own.
    year = [replace(day.day, realised=day.day.realised.copy()) for day in closed[1:] * 33]
    prepare(settings, symbols)

    def one_close(settings, end, previous):
        days = [*year, *(day.day for day in closed[1:end])]
        window = Window.ending(days, closed[end - 1].statistics, symbols, settings)
        decision = decide(window, settings)
        message = weights_message("wide", calendar, settings, closed[end - 1], decision, previous)
        msgspec.json.encode(message)
        return message

    cases = {
        "the defaults": {},
        "a target and a capital": {"target_volatility": 0.1, "capital": 1e-3},
    }
    for name, more in cases.items():
        settings, book, times = portfolio_settings(base | more | {"cost_bps": 1}), Book(), []
        for end in range(DISTINCT_DAYS - 3, DISTINCT_DAYS + 1):
            seconds, message = timed(lambda s=settings, e=end, b=book: one_close(s, e, b))
            if message.warnings:
                raise SystemExit(f"the close stepped down: {message.warnings[0].text}")
            book = book_of(message)
            times.append(seconds)
        print(f"A close with {name}: {np.median(times[1:]):.2f} CPU-s.")


def shrink():
    """A stock day has only 26 quarters of an hour. The truth is known, as it is simulated."""
    market, window, scored = FactorMarket(1), 242, 12
    upper, days, scores = np.triu_indices(ASSETS), [], {0: [], 0.1: [], 0.3: [], 0.5: []}
    for day in range(window + 5 * scored):
        root = market.next_day()
        if day >= window and day % 5 == 0:
            triangles, diagonals = zip(*days[-window:], strict=True)
            nights = np.zeros((window, ASSETS))
            risk = risk_forecast(triangles, np.array(diagonals), nights, nights == 0)
            scale = np.sqrt(np.outer(risk.diagonal(), risk.diagonal()))
            target = scale * np.where(
                np.eye(ASSETS), 1, (risk / scale)[np.triu_indices(ASSETS, 1)].mean()
            )
            for share, rows in scores.items():
                forecast = (1 - share) * risk + share * target
                weights = np.array(least_variance_weights(forecast, Limits((3 / ASSETS,) * ASSETS)))
                equal = np.full(ASSETS, 1 / ASSETS)
                pairs = [(w @ forecast @ w, np.sum((w @ root) ** 2)) for w in (weights, equal)]
                rows.append([252 * pairs[0][1], *(said / true for said, true in pairs)])
        total = np.vstack(
            [np.zeros((15, ASSETS)), market.returns(root, 390), np.zeros((14, ASSETS))]
        ).cumsum(0)
        sums = total[15:] - total[:-15]
        realised = sums.T @ sums / 15
        days = [*days[-window:], (realised[upper], realised.diagonal().copy())]
    print("Shrunk toward constant correlation by: min_variance's true volatility; forecast over")
    print("true variance of min_variance, and of equal weight")
    for share, rows in scores.items():
        variance, least, equal = np.mean(rows, axis=0)
        print(f"  {share:4.0%}  {variance**0.5:.2%}  {least:.2f}  {equal:.2f}")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=["close", "shrink"])
    for part in parser.parse_args().parts:
        {"close": close, "shrink": shrink}[part]()


if __name__ == "__main__":
    main()
