"""Puts the parts together: venues, portfolios, Redis, notifications and the status page."""

import asyncio
import logging
import signal
import sys
from contextlib import AsyncExitStack, closing, suppress
from pathlib import Path

from estimators.blas import single_threaded_blas
from streamer.daemon.notifications.notifier import Notifier
from streamer.daemon.notifications.services import configured_services
from streamer.daemon.portfolio import Portfolio
from streamer.daemon.process.embedded_redis import EmbeddedRedis
from streamer.daemon.process.failures import Failures
from streamer.daemon.process.systemd import notify_systemd
from streamer.daemon.publishing.delivery import Delivery
from streamer.daemon.publishing.instruments import Instruments
from streamer.daemon.status import DaemonStatus, PortfolioStatus
from streamer.daemon.web import serve_status
from streamer.settings.tables import Settings
from streamer.storage.folder_lock import exclusive
from streamer.storage.journal import Journal
from streamer.support.errors import InputError, LamvError
from streamer.support.progress import ProgressBars
from streamer.support.tasks import together
from streamer.venues.connection import stay_connected
from streamer.venues.feed import Feed
from streamer.venues.status import FeedStatus
from streamer.wire.addresses import redis_address
from streamer.wire.keys import EMBEDDED
from streamer.wire.publisher import Publisher, RedisRefusalError, RedisUnavailableError

log = logging.getLogger(__name__)

_LAST_DELIVERY_SECONDS = 2
_SWITCH_SECONDS = 0.0005


async def run_daemon(settings: Settings) -> None:
    """Run until SIGINT or SIGTERM."""
    if not settings.portfolios:
        raise InputError("The settings have no [portfolios.NAME]. `lamv init` writes an example.")
    # Each numpy call on the event loop releases the GIL. This bounds how long it then waits to get
    # the GIL back from a fit.
    sys.setswitchinterval(_SWITCH_SECONDS)
    loop, stop = asyncio.get_running_loop(), asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    # On a busy machine, BLAS would wait for its other threads while it holds the GIL.
    with single_threaded_blas():
        await _Daemon(settings).run(stop)
    log.info("Stopped.")


class _StopRequestedError(Exception):
    """A signal asked the daemon to stop. Raising it ends all the jobs, as a failure would."""


async def _end_at(stop: asyncio.Event) -> None:
    await stop.wait()
    raise _StopRequestedError


class _Daemon:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._folder = Path(settings.state_dir).expanduser()
        self._status = DaemonStatus([], [])
        self._resources = AsyncExitStack()
        self._feeds: dict[str, Feed] = {}
        self._failures = Failures(self._status)
        self._notifier: Notifier | None = None

    async def run(self, stop: asyncio.Event) -> None:
        settings, services = self._settings, configured_services()
        async with self._resources as resources:
            resources.enter_context(exclusive(self._folder, "Stop it, or set another state_dir."))
            if services:
                notifier = Notifier(services, self._folder, settings.portfolios, self._status)
                self._notifier = await resources.enter_async_context(notifier)
            self._open_feeds()
            if settings.http.listen:
                await resources.enter_async_context(
                    serve_status(settings.http.listen, self._status)
                )
            embedded = await self._start_embedded_redis()
            publisher = await self._connect_redis()
            jobs = [_end_at(stop), self._show_warm_up(), notify_systemd()]
            jobs += [self._serve(status, publisher) for status in self._status.portfolios]
            jobs += [self._run_feed(venue) for venue in self._feeds]
            if embedded:
                jobs.append(embedded.restart_if_it_dies())
            with suppress(_StopRequestedError):
                await together(jobs)

    def _open_feeds(self) -> None:
        portfolios, errors = self._settings.portfolios, {}
        for venue in sorted({portfolio.venue for portfolio in portfolios.values()}):
            symbols = {
                symbol
                for portfolio in portfolios.values()
                if portfolio.venue == venue
                for symbol in portfolio.sources
            }
            try:
                self._feeds[venue] = feed = self._settings.open_feed(venue, tuple(sorted(symbols)))
            except Exception as error:
                errors[venue] = error
            else:
                self._resources.push_async_callback(feed.history.close)
                self._status.feeds.append(feed.status)
        for name, portfolio in portfolios.items():
            opened = self._feeds.get(portfolio.venue)
            source = opened.status if opened else FeedStatus(portfolio.venue)
            self._status.portfolios.append(PortfolioStatus(name, portfolio.symbols, source))
        for venue, failure in errors.items():
            self._fail_venue(venue, failure)

    async def _run_feed(self, venue: str) -> None:
        feed = self._feeds[venue]
        jobs = [feed.clock.poll_while_quiet(feed.wake_followers)]
        if feed.url:
            jobs.append(stay_connected(feed))
        try:
            await together(jobs)
        except Exception as error:
            feed.status.connected = False
            self._fail_venue(venue, error)

    def _fail_venue(self, venue: str, error: Exception) -> None:
        for status in self._status.portfolios:
            if self._settings.portfolios[status.name].venue == venue:
                self._failures.record(status, error)

    async def _start_embedded_redis(self) -> EmbeddedRedis | None:
        if self._settings.redis.url != EMBEDDED:
            return None
        server = EmbeddedRedis(self._folder / "redis", self._settings.redis.embedded_port)
        await self._resources.enter_async_context(server.running())
        return server

    async def _connect_redis(self) -> Publisher:
        url = redis_address(self._settings.redis.url, self._settings.redis.embedded_port)
        publisher = await self._resources.enter_async_context(Publisher(url))
        try:
            await publisher.check()
        except RedisRefusalError:
            raise
        except RedisUnavailableError:
            pass  # Redis may be starting too; each delivery reports this and tries again
        return publisher

    async def _serve(self, status: PortfolioStatus, publisher: Publisher) -> None:
        """Run one portfolio. If it fails, its outbox and its heartbeat still go to Redis."""
        with self._failures.confined_to(status):
            journal = Journal(self._folder / "journal" / f"{status.name}.sqlite")
            self._resources.enter_context(closing(journal))
            if self._notifier:
                await self._notifier.begin(status.name, journal)
            settings, bars = self._settings.portfolios[status.name], self._bars_of(status)
            instruments = Instruments(settings, bars, status.problems)
            delivery = Delivery(publisher, journal, status, self._status, instruments)
            self._resources.push_async_callback(_deliver_once_more, delivery)
            running = self._run_portfolio(status, journal, delivery, instruments)
            await together([running, delivery.run()])
        await Delivery(publisher, None, status, self._status).run()

    async def _run_portfolio(
        self,
        status: PortfolioStatus,
        journal: Journal,
        delivery: Delivery,
        instruments: Instruments,
    ) -> None:
        if status.state == "failed":
            return
        with self._failures.confined_to(status):
            settings = self._settings.portfolios[status.name]
            venue, feed = self._settings.venues[settings.venue], self._feeds[settings.venue]
            bars = self._bars_of(status)
            portfolio = Portfolio(settings, venue, feed, bars, journal, delivery, status)
            await together(
                [portfolio.run(), instruments.follow_venue(feed), self._failures.watch(status)]
            )

    def _bars_of(self, status: PortfolioStatus) -> Path:
        return self._folder / "bars" / status.name

    async def _show_warm_up(self) -> None:
        portfolios = self._status.portfolios
        with ProgressBars() as bars:
            while any(status.state == "warming_up" for status in portfolios):
                for status in portfolios:
                    bars.show(
                        f"Warming up {status.name}", status.warm_up_done, status.warm_up_total
                    )
                await asyncio.sleep(0.1)


async def _deliver_once_more(delivery: Delivery) -> None:
    with suppress(LamvError, TimeoutError):
        async with asyncio.timeout(_LAST_DELIVERY_SECONDS):
            await delivery.deliver()
