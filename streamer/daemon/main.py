"""Puts the parts together: venues, portfolios, Redis and the status page."""

import asyncio
import logging
import signal
from contextlib import AsyncExitStack, closing, suppress
from pathlib import Path

from streamer.daemon.delivery import Delivery
from streamer.daemon.embedded_redis import EmbeddedRedis
from streamer.daemon.portfolio import Portfolio
from streamer.daemon.status import DaemonStatus, PortfolioStatus
from streamer.daemon.systemd import notify_systemd
from streamer.daemon.web import serve_status
from streamer.settings.tables import Settings
from streamer.storage.folder_lock import exclusive
from streamer.storage.journal import Journal
from streamer.support.errors import InputError
from streamer.support.progress import ProgressBars
from streamer.support.tasks import together
from streamer.venues.connection import stay_connected
from streamer.venues.feed import Feed
from streamer.venues.rest import RefusalError
from streamer.wire.addresses import redis_address
from streamer.wire.keys import EMBEDDED
from streamer.wire.publisher import Publisher, RedisRefusalError, RedisUnavailableError

log = logging.getLogger(__name__)

_LAST_DELIVERY_SECONDS = 2


async def run_daemon(settings: Settings) -> None:
    """Run until SIGINT or SIGTERM."""
    if not settings.portfolios:
        raise InputError("The settings have no [portfolios.NAME]. `lamv init` writes an example.")
    loop, stop = asyncio.get_running_loop(), asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    with suppress(_StopRequestedError):
        await _Daemon(settings).run(stop)
    log.info("Stopped.")


class _StopRequestedError(Exception):
    """Ends all the jobs, as a failure of one would."""


async def _end_at(stop: asyncio.Event) -> None:
    await stop.wait()
    raise _StopRequestedError


class _Daemon:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._folder = Path(settings.state_dir).expanduser()
        self._status = DaemonStatus([], [])
        self._resources = AsyncExitStack()

    async def run(self, stop: asyncio.Event) -> None:
        settings = self._settings
        async with self._resources as resources:
            resources.enter_context(exclusive(self._folder, "Stop it, or set another state_dir."))
            venues = sorted({portfolio.venue for portfolio in settings.portfolios.values()})
            feeds = {venue: self._open_feed(venue) for venue in venues}
            if settings.http.listen:
                await resources.enter_async_context(
                    serve_status(settings.http.listen, self._status)
                )
            embedded = await self._start_embedded_redis()
            publisher = await self._connect_redis()
            parts = [
                self._assemble(name, feeds[portfolio.venue], publisher)
                for name, portfolio in settings.portfolios.items()
            ]
            jobs = [_end_at(stop), self._show_warm_up(), notify_systemd()]
            for portfolio, delivery in parts:
                jobs += [self._run_portfolio(portfolio), delivery.run()]
            for feed in feeds.values():
                jobs.append(feed.clock.poll_while_quiet(feed.wake_followers))
                if feed.url:
                    jobs.append(stay_connected(feed))
            if embedded:
                jobs.append(embedded.restart_if_it_dies())
            await together(jobs)

    def _open_feed(self, venue: str) -> Feed:
        portfolios = [p for p in self._settings.portfolios.values() if p.venue == venue]
        symbols = tuple(sorted({symbol for p in portfolios for symbol in p.symbols}))
        feed = self._settings.open_feed(venue, symbols)
        self._resources.push_async_callback(feed.history.close)
        self._status.feeds.append(feed.status)
        return feed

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
            pass  # it may be starting as well; each delivery reports it and tries again
        return publisher

    def _assemble(self, name: str, feed: Feed, publisher: Publisher) -> tuple[Portfolio, Delivery]:
        settings = self._settings.portfolios[name]
        status = PortfolioStatus(name, settings.symbols, feed.status)
        self._status.portfolios.append(status)
        journal = Journal(self._folder / "journal" / f"{name}.sqlite")
        self._resources.enter_context(closing(journal))
        delivery = Delivery(publisher, journal, status, self._status)
        self._resources.push_async_callback(_deliver_once_more, delivery)
        venue = self._settings.venues[settings.venue]
        bars = self._folder / "bars" / name
        return Portfolio(settings, venue, feed, bars, journal, delivery, status), delivery

    async def _run_portfolio(self, portfolio: Portfolio) -> None:
        """A venue that refuses us ends the daemon only if no portfolio is left."""
        try:
            await portfolio.run()
        except RefusalError as refusal:
            status = portfolio.status
            status.state = "failed"
            if all(other.state == "failed" for other in self._status.portfolios):
                raise
            status.problems.report("refused", f"{status.name} cannot start. {refusal}")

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
    with suppress(RedisUnavailableError, TimeoutError):
        async with asyncio.timeout(_LAST_DELIVERY_SECONDS):
            await delivery.deliver()
