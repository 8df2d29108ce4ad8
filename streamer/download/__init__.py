"""Fetches a venue's history into a folder of day files, which replay reads."""

import logging
from datetime import date
from functools import partial
from pathlib import Path

from streamer.core.bars import DayBars
from streamer.core.calendars import DAY_MINUTES, Session, midnight
from streamer.settings.tables import Settings
from streamer.storage.folder_lock import exclusive
from streamer.storage.store import BarStore, DamagedFileError, read_info
from streamer.support.errors import InputError
from streamer.support.progress import ProgressBars
from streamer.venues.adoption import claim_store, prepare_store
from streamer.venues.backfill import closed_days
from streamer.venues.history import VenueHistory
from streamer.venues.listing import earliest_minute, is_served
from streamer.venues.mending import Mender
from streamer.venues.rest import VenueError

log = logging.getLogger(__name__)

_ATTEMPTS = 6
_TOO_SHALLOW = (
    "{} serves no whole day of minutes {}. Seed the folder with `lamv download --from-files PATH`, "
    "or let `lamv run` collect the days as they come."
)


async def download(
    settings: Settings,
    venue: str,
    symbols: tuple[str, ...],
    first: date | int,
    last: date | None,
    folder: Path,
) -> list[Session]:
    """Fetch the days that the folder lacks, from a first day on or for a number of days.

    Returns the days of that span.
    """
    feed = settings.open_feed(venue, symbols, _ATTEMPTS)
    history = feed.history
    store, settle_seconds = BarStore(folder), settings.of_venue(venue).settle_seconds
    try:
        now_ms = await history.insist(history.clock_ms)
        sessions = _sessions(history, history.last_settled(now_ms, settle_seconds), first, last)
        with exclusive(folder, "Wait for it to finish."):
            unclaimed = prepare_store(history, store, symbols)
            sessions = await _within_reach(history, store, symbols, sessions)
            if unclaimed:
                claim_store(history, store)
            mender = Mender(history, store, feed.proves_minutes)
            await _fill(history, store, mender, symbols, sessions, now_ms)
    finally:
        await history.close()
    return sessions


def _sessions(
    history: VenueHistory, newest: Session, first: date | int, last: date | None
) -> list[Session]:
    calendar = history.calendar
    if last and last > newest.day:
        log.info("The venue's last settled day is %s: the download ends there.", newest.day)
    last = min(last or newest.day, newest.day)
    if isinstance(first, int):
        first = calendar.shift(calendar.last_closed(midnight(last) + DAY_MINUTES), 1 - first).day
    sessions = calendar.between(first, last)
    if not sessions:
        raise InputError(
            f"There is no settled trading day from {first} to {last}: widen the range."
        )
    return sessions


async def _within_reach(
    history: VenueHistory, store: BarStore, symbols: tuple[str, ...], sessions: list[Session]
) -> list[Session]:
    """Refuse a mistyped symbol, and leave out the first days if the venue has forgotten them."""
    start, end = sessions[0].start, sessions[-1].end
    stored = _symbols_stored(store, sessions[0])
    if not history.may_forget:
        await earliest_minute(history, store, sorted({*symbols} - stored), start, end)
        return sessions
    served = await earliest_minute(history, store, symbols, start, end)
    for index, session in enumerate(sessions):
        if (served and is_served(session, served)) or _symbols_stored(store, session) >= {*symbols}:
            if index:
                log.warning(_TOO_SHALLOW.format(history.source, f"before {session.day}"))
            return sessions[index:]
    span = f"from {sessions[0].day} to {sessions[-1].day}"
    raise InputError(_TOO_SHALLOW.format(history.source, span))


async def _fill(
    history: VenueHistory,
    store: BarStore,
    mender: Mender,
    symbols: tuple[str, ...],
    sessions: list[Session],
    now_ms: int,
) -> None:
    with ProgressBars() as bars:
        done = 0
        stored, first_bar = set(store.days()), None
        async for day in closed_days(history, store, symbols, sessions):
            if day.gaps and day.session.day in stored:
                # A stock's days before its listing are gaps too. One request rules them all out.
                if first_bar is None and history.calendar.market == "stocks":
                    minutes = day.session.start, sessions[-1].end
                    first_bar = await earliest_minute(history, store, symbols, *minutes, symbols)
                if (first_bar or 0) < day.session.end:
                    await _ask_again(mender, day, now_ms)
            done += 1
            bars.show("Downloading", done, len(sessions))
    for symbol in symbols:
        span = (sessions[0].day, sessions[-1].day)
        await history.insist(partial(history.store_actions, store.folder, symbol, *span))


async def _ask_again(mender: Mender, day: DayBars, now_ms: int) -> None:
    """Try once to fill the gaps of a day that was stored before."""
    session, answers = day.session, {}
    for symbol in sorted({gap.symbol for gap in day.gaps}):
        try:
            own = [gap for gap in day.gaps if gap.symbol == symbol]
            answers[symbol] = await mender.ask(session, own, now_ms)
        except VenueError as error:
            log.warning("%s still lacks minutes of %s. %s", session.day, symbol, error)
    mended = (mender.store(session, answers) if answers else None) or day
    if lacking := sorted(answers.keys() & {gap.symbol for gap in mended.gaps}):
        log.warning("%s still lacks minutes of %s.", session.day, ", ".join(lacking))


def _symbols_stored(store: BarStore, session: Session) -> set[str]:
    try:
        return set(read_info(store.path(session.day)).bars)
    except DamagedFileError:
        return set()
