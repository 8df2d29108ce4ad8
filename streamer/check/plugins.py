"""Asks a portfolio's plug-ins about a made-up market, as the daemon asks them at a close."""

import asyncio
from contextlib import closing
from datetime import date

import numpy as np

from strategy.decision import Decision
from strategy.window import LEAD_DAYS, Window
from streamer.check.report import Verdict, failed, ok
from streamer.core.bars import DayBars
from streamer.core.calendars import calendar_for, midnight
from streamer.core.engine import Engine, EngineSettings
from streamer.plugins.runner import PluginRunner
from streamer.settings.portfolio import PortfolioSettings

_LAST_DAY = date(2024, 12, 31)
_MINUTE_VOLATILITY = 0.0005


async def check_plugins(settings: PortfolioSettings) -> Verdict:
    with closing(PluginRunner(settings)) as runner:
        await asyncio.to_thread(runner.check)
        asked = await asyncio.to_thread(_synthetic_decision, settings)
        answered, _ = await asyncio.to_thread(runner.answer, asked)
    if holds := [warning.text for warning in answered.warnings if warning not in asked.warnings]:
        return failed(
            f"On a synthetic window: {' '.join(holds)} Mend the plug-in, or raise plugin_seconds "
            "if it was only slow."
        )
    return ok(f"Imported, and answered a synthetic window: {', '.join(settings.plugins)}.")


def _synthetic_decision(settings: PortfolioSettings) -> Decision:
    """The decision after a window of random walks, with the portfolio's own symbols and model."""
    from strategy.end_of_day import decide  # slow to import

    calendar, symbols = calendar_for(settings.market), settings.symbols
    engine = Engine(EngineSettings(settings.market, symbols, guards=settings.guards))
    random, last = np.random.default_rng(0), calendar.at(midnight(_LAST_DAY))
    prices, days = np.full(len(symbols), 100.0), []
    for age in reversed(range(settings.window + LEAD_DAYS)):
        session = calendar.shift(last, -age)
        shape = (session.minutes, len(symbols))
        moves = random.standard_normal(shape) + random.standard_normal((session.minutes, 1))
        closes = prices * np.exp(np.cumsum(_MINUTE_VOLATILITY * moves, axis=0))
        volumes, prices = random.lognormal(7, 0.5, shape), closes[-1]
        values = np.stack([*[closes] * 4, volumes, closes * volumes])
        closed = engine.run_day(DayBars(session, symbols, values))
        days.append(closed.day)
    return decide(Window.ending(days, closed.statistics, symbols, settings), settings)
