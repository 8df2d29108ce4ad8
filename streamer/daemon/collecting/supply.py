"""Tells whether the store and the venue together have enough history for a first decision."""

from strategy.window import LEAD_DAYS
from streamer.core.calendars import Calendar, Session, minute_time
from streamer.settings.portfolio import PortfolioSettings
from streamer.storage.store import BarStore, DamagedFileError, DayInfo, read_info
from streamer.support.errors import InputError
from streamer.venues.listing import is_served

# This share of a window's days may be incomplete, since a user's files seldom reach up to the
# minute at which the venue's own history begins.
_LACKING_SHARE = 0.1


class Supply:
    """The history that is available, if the venue serves the minutes from `served_from` on."""

    def __init__(
        self, calendar: Calendar, store: BarStore, settings: PortfolioSettings, served_from: int
    ) -> None:
        self._calendar, self._store, self._served_from = calendar, store, served_from
        self._symbols, self._window = settings.symbols, settings.window

    def require_window(self, decision: Session, name: str) -> None:
        """Refuse a window that begins before any symbol was listed.

        This is for a venue that keeps all its history, where waiting for older bars cannot help.
        """
        days = self._days_seen_by(decision)
        if any(map(self._has_bars, days[: LEAD_DAYS + 1])):
            return
        count = sum(session.end > self._served_from for session in days)
        since = f" (since {minute_time(self._served_from).date()})" if count else ""
        raise InputError(
            f"Too little history for {name}: its window needs {self._window} days, and the venue "
            f"has {count}{since}. Shorten the window (60 at least), or choose older symbols."
        )

    def first_full_window(self, earliest: Session) -> Session:
        """The first day from this one on that can be decided, if every day to come is collected."""
        decision = earliest
        whole = [self._is_whole(session) for session in self._days_seen_by(decision)]
        while not (
            any(whole[: LEAD_DAYS + 1])
            and whole[LEAD_DAYS:].count(False) <= _LACKING_SHARE * self._window
            and self._has_bars(decision)
        ):
            decision = self._calendar.shift(decision, 1)
            whole = [*whole[1:], self._is_whole(decision)]
        return decision

    def _days_seen_by(self, decision: Session) -> list[Session]:
        first = self._calendar.shift(decision, 1 - self._window - LEAD_DAYS)
        return self._calendar.between(first.day, decision.day)

    def _has_bars(self, session: Session) -> bool:
        info = self._stored(session)
        stored = info is not None and any(map(info.bars.get, self._symbols))
        return stored or session.end > self._served_from

    def _is_whole(self, session: Session) -> bool:
        """Whether at least one symbol's bars of this session are complete, or can be fetched."""
        if info := self._stored(session):
            broken = {gap.symbol for gap in info.gaps}
            if any(info.bars.get(symbol) for symbol in self._symbols if symbol not in broken):
                return True
        return is_served(session, self._served_from)

    def _stored(self, session: Session) -> DayInfo | None:
        try:
            return read_info(self._store.path(session.day))
        except DamagedFileError:
            return None
