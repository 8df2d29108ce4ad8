"""Works out the content of a portfolio's `instruments` key: order sizes, and coming splits."""

import asyncio
import logging
from contextlib import suppress
from datetime import date, datetime
from pathlib import Path

import msgspec
from msgspec import Struct
from msgspec.structs import asdict, replace

from streamer.core.actions import name_on
from streamer.core.calendars import calendar_for, midnight
from streamer.daemon.collecting.listings import SplitLists
from streamer.settings.portfolio import PortfolioSettings
from streamer.support.backoff import Backoff
from streamer.support.errors import LamvError
from streamer.support.problems import Problems
from streamer.support.tasks import wait_for_signal
from streamer.venues.feed import Feed
from streamer.wire.messages import InstrumentInfo, MessageWarning, WeightsMessage

log = logging.getLogger(__name__)

# A venue's history keeps its list for a day, so most of these rounds make no request.
ASK_AGAIN_SECONDS = 3600
_CLOCK_POLL_SECONDS = 0.05
_TOPIC = "instruments"


class DecidedDay(Struct):
    """The fields of a weights message that the key depends on."""

    day: date
    as_of: datetime
    weights: dict[str, float]
    warnings: list[MessageWarning]


class Instruments:
    """`describe` never waits for the venue. It uses what `follow_venue` has learnt so far."""

    def __init__(self, settings: PortfolioSettings, store: Path, problems: Problems) -> None:
        self._settings, self._problems = settings, problems
        self._calendar = calendar_for(settings.market)
        self._lists = SplitLists(settings, store, problems)
        self._symbols = list(settings.symbols)
        self._known: dict[str, InstrumentInfo] = {}
        self._has_new_symbols = asyncio.Event()

    def recall(self, payload: bytes | None) -> None:
        """Start from the key that Redis has, so that a restart keeps it while the venue is down."""
        with suppress(ValueError):
            stored = msgspec.json.decode(payload or b"{}", type=dict[str, InstrumentInfo])
            self._known = stored | self._known

    async def describe(self, newest: DecidedDay | WeightsMessage | None) -> bytes:
        """The key's JSON, for as long as this is the newest message."""
        symbols, splitting = list(self._settings.symbols), set()
        if newest:
            removed = (note.symbol for note in newest.warnings if note.code == "removed_symbol")
            symbols = list(dict.fromkeys([*symbols, *newest.weights, *filter(None, removed)]))
            if self._lists.have_changed():
                await asyncio.to_thread(self._lists.refresh)
            splitting = self._splitting_after(newest.day, symbols)
        if symbols != self._symbols:
            self._symbols = symbols
            self._has_new_symbols.set()
        return msgspec.json.encode(
            {
                symbol: replace(
                    self._known.get(symbol, InstrumentInfo()), split=symbol in splitting
                )
                for symbol in symbols
            }
        )

    async def follow_venue(self, feed: Feed) -> None:
        """Keep reading the venue's list. A failure is a problem, and the last reading stands."""
        # Until the venue has answered at all, the warm-up reports what is wrong with it.
        while not feed.clock.rest_ms:  # noqa: ASYNC110
            await asyncio.sleep(_CLOCK_POLL_SECONDS)
        backoff = Backoff(0.5, 300)
        while True:
            waiting = list(self._symbols)
            while waiting:
                symbol = waiting.pop(0)
                try:
                    listed = await feed.history.instrument(symbol)
                except Exception as error:
                    self._report(error)
                    waiting.append(symbol)
                    await asyncio.sleep(backoff.next())
                else:
                    self._known[symbol] = InstrumentInfo(**asdict(listed))
            backoff.reset()
            self._problems.resolve(_TOPIC, "The venue's list of order sizes can be read again.")
            await wait_for_signal(self._has_new_symbols, ASK_AGAIN_SECONDS)

    def _splitting_after(self, day: date, symbols: list[str]) -> set[str]:
        following = self._calendar.shift(self._calendar.at(midnight(day)), 1).day
        # A split that is listed for a holiday takes effect in the next session.
        tickers = {
            split.ticker
            for split in self._lists.splits
            if day < split.day <= following and split.ratio != 1
        }
        aliases = self._settings.aliases
        return {name for name in symbols if tickers & {name, name_on(name, following, aliases)}}

    def _report(self, error: Exception) -> None:
        if not isinstance(error, LamvError) and _TOPIC not in self._problems:
            log.error("The venue's list of order sizes cannot be read.", exc_info=error)
        self._problems.report(_TOPIC, f"Order sizes may be missing or out of date: {error}")
