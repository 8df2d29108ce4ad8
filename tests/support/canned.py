"""A venue's history without a daemon around it, and replies that a test dictates."""

import asyncio

from aiohttp import web

from tests.support.data import market_data
from tests.support.live import settings_for


def with_history(exchange, venue, symbols, use, attempts=6, **tables):
    """The result of `await use(history)`, once the venue's clock has been read."""

    async def main():
        history = settings_for(exchange, **tables).open_feed(venue, symbols, attempts).history
        try:
            await history.insist(history.clock_ms)
            return await use(history)
        finally:
            await history.close()

    return asyncio.run(main())


def sample(name):
    return market_data("samples", "venues", name).read_bytes()


def answer_with(exchange, pattern, body, **options):
    """Serve these bytes to the requests that match."""

    async def answer(request, handler):
        return web.Response(body=body, content_type="application/json")

    return exchange.network.intercept(pattern, answer, **options)
