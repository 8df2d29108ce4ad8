"""Small markets with one fault each, run through the engine to windows."""

from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np

from strategy.settings import ModelSettings
from strategy.window import Window
from streamer.core.bars import AMOUNT, CLOSE, OPEN, VOLUME, DayBars
from streamer.core.calendars import calendar_for
from streamer.core.engine import Engine, EngineSettings

SYMBOLS = ("AAA", "BBB", "CCC", "DDD")
A, B, C, D = range(4)
WINDOW, FAULT = 60, 66


@cache
def _clean(market, seed):
    """AAA rises most and DDD falls, at 2% a day."""
    rng, price = np.random.default_rng(seed), np.full(4, 100.0)
    days = []
    for session in calendar_for(market).between(date(2024, 1, 2), date(2024, 12, 1))[:140]:
        minutes = session.minutes
        noise = 0.6 * rng.standard_normal((minutes, 1)) + 0.8 * rng.standard_normal((minutes, 4))
        steps = np.array([6e-3, 3e-3, 2e-3, -8e-3]) / minutes + 0.02 * noise / minutes**0.5
        closes = price * np.exp(steps.cumsum(axis=0))
        opens, volume = np.vstack([price, closes[:-1]]), rng.lognormal(7, 0.5, closes.shape)
        extremes = np.maximum(opens, closes), np.minimum(opens, closes)
        values = np.array([opens, *extremes, closes, volume, closes * volume])
        days.append(DayBars(session, SYMBOLS, values))
        price = closes[-1]
    return days


class Market:
    """Each fault changes it in place, and gives it back. `share` is how far through the day."""

    def __init__(self, market="crypto", days=FAULT + 4, seed=7):
        self.market = market
        self.days = [replace(day, values=day.values.copy()) for day in _clean(market, seed)[:days]]

    def date(self, day):
        return self.days[day].session.day

    def _row(self, day, share):
        return int(share * (self.days[day].session.minutes - 1))

    def rescale(self, column, day, factor, share=0.0):
        for at, bars in enumerate(self.days[day:]):
            rows = slice(0 if at else self._row(day, share), None)
            bars.values[: CLOSE + 1, rows, column] *= factor
            bars.values[VOLUME, rows, column] /= factor
        return self

    def misprint(self, column, day, factor, share=0.5, volume=1.0, field=CLOSE):
        bar = self.days[day].values[:, self._row(day, share), column]
        bar[field] *= factor
        bar[[VOLUME, AMOUNT]] *= volume
        return self

    def disturb(self, column, day, row, factor, minutes, fades=True):
        """The price jumps in that row, and is back after so many minutes, on the next day too."""
        rest = [bars.values[..., column] for bars in self.days[day : day + 2]]
        by = np.ones(sum(part.shape[1] for part in rest))
        by[row : row + minutes] = np.geomspace(factor, 1, minutes + 1)[:-1] if fades else factor
        closes = np.split(by, [rest[0].shape[1]])
        opens = np.split(np.append(1, by[:-1]), [rest[0].shape[1]])
        for part, of_opens, of_closes in zip(rest, opens, closes, strict=True):
            part[OPEN] *= of_opens
            part[CLOSE] *= of_closes
        return self

    def false_open(self, column, day, factor):
        return self.misprint(column, day, factor, 0, field=OPEN)

    def pause(self, column, first, count):
        for bars in self.days[first : first + count]:
            bars.values[..., column] = np.nan
        return self

    def stop(self, column, day, share):
        self.days[day].values[:, self._row(day, share) :, column] = np.nan
        return self.pause(column, day + 1, len(self.days))

    def closed(self, splits=(), guards=True):
        engine = Engine(EngineSettings(self.market, SYMBOLS, guards=guards), splits)
        return [engine.run_day(bars) for bars in self.days]


def window_on(closed, day, outside=(), **settings):
    days = [it.day for it in closed[: day + 1]]
    settings = ModelSettings(window=WINDOW, **settings)
    return Window.ending(days, closed[day].statistics, SYMBOLS, settings, outside)
