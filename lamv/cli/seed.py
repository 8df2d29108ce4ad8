"""Implements `lamv download --from-files`, which chooses the symbols and days for a store."""

import logging
from collections.abc import Sequence
from datetime import date
from functools import partial
from pathlib import Path

from lamv.cli.history_options import described_history
from replay.backtest.schedule import whole_days
from replay.history import History
from replay.readers.options import read_options
from replay.request import ReplayRequest
from streamer.core.calendars import Session
from streamer.download.seed import seed, seed_actions
from streamer.settings.portfolio import PortfolioSettings
from streamer.storage.corporate_actions import Dividend, Split
from streamer.support.errors import InputError
from streamer.support.progress import ProgressBars
from streamer.venues.adoption import respelled, respellings
from streamer.venues.table import venue_named

log = logging.getLogger(__name__)


def seed_from_files(
    paths: Sequence[Path],
    folder: Path,
    portfolio: PortfolioSettings | None,
    venue: str | None,
    named: Sequence[str],
    span: tuple[date | None, date | None],
    market: str | None,
    hints: Sequence[str | None],
) -> str:
    """Fills a store and says what it holds. `hints` are the last arguments of `read_options`."""
    if venue := portfolio.venue if portfolio else venue:
        entry = venue_named(venue, "--venue")
        if market not in (None, entry.market):
            raise InputError(f"{venue} trades {entry.market}, not {market}: leave out --market.")
        market, named = entry.market, entry.symbols(named)
    wanted = tuple(named or (portfolio.symbols if portfolio else ()))
    # Only the wanted stocks are read, as a file can hold thousands. All coins are read, because
    # a file may spell one in a way that only `respellings` recognises.
    options = read_options(market, wanted if market == "stocks" else None, *hints)
    with described_history(ReplayRequest(tuple(paths), options, {}, None, None)) as history:
        names = respellings(history.symbols, wanted)
        symbols = _chosen(
            [names.get(symbol, symbol) for symbol in history.symbols], wanted, strict=bool(named)
        )
        sessions = _whole_sessions(history, *span)
        days = (
            respelled(day, names).select(symbols)
            for day in history.days()
            if sessions[0] <= day.session <= sessions[-1]
        )
        with ProgressBars() as bars:
            show = partial(bars.show, "Writing", total=len(sessions))
            stored_as = seed(folder, history.market, symbols, days, show)
        actions: list[Split | Dividend] = [*history.splits, *history.dividends]
        for found in history.symbols:
            if (symbol := stored_as.get(names.get(found, found))) is not None:
                own = [action for action in actions if action.ticker == found]
                seed_actions(folder, [action._replace(ticker=symbol) for action in own])
    stored = ", ".join(sorted(stored_as.values()))
    return f"{folder} holds {stored} from {sessions[0].day} to {sessions[-1].day}."


def _chosen(found: Sequence[str], wanted: Sequence[str], *, strict: bool) -> tuple[str, ...]:
    lacking = [symbol for symbol in wanted if symbol not in found]
    if lacking:
        text = f"The files hold no {', '.join(lacking)}, only {', '.join(found)}."
        if strict or len(lacking) == len(wanted):
            raise InputError(f"{text} Name each file after its symbol, or choose among these.")
        log.warning("%s The others take part once they have a window of their own.", text)
    return tuple(sorted(symbol for symbol in found if symbol in wanted or not wanted))


def _whole_sessions(history: History, first: date | None, last: date | None) -> list[Session]:
    whole = history.sessions[: whole_days(history)]
    sessions = [
        session for session in whole if (first or date.min) <= session.day <= (last or date.max)
    ]
    if not sessions:
        chosen = " between --from and --to" * bool(first or last)
        raise InputError(f"The files hold no whole trading day{chosen}.")
    if len(whole) < len(history.sessions) and not last:
        log.warning("%s is left out: the files end before its close.", history.sessions[-1].day)
    return sessions
