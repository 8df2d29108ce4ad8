"""A daemon's status, made by hand and served by the real server."""

import asyncio
import threading
import time
from contextlib import AsyncExitStack, contextmanager
from http.client import HTTPConnection
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from streamer.daemon.status import DaemonStatus, PortfolioStatus, ProfitCurve
from streamer.daemon.web import serve_status
from streamer.venues.status import FeedStatus
from streamer.wire.status_report import Earned, ProfitReport
from tests.support.processes import free_port
from tests.support.published import intraday_of, weights_of


def ready_status():
    """One live portfolio, at 01:00:05 on 2025-03-08."""
    days = [weights_of(6), weights_of(7, volatility=0.284)]
    midnight_ms = int(days[-1].as_of.timestamp()) * 1000
    feed = FeedStatus("binance", connected=True, last_frame_at=time.monotonic())
    feed.clock_ms = midnight_ms + 3_605_000
    portfolio = PortfolioStatus("crypto", tuple(days[-1].weights), feed, "live", lag_seconds=5.0)
    portfolio.warm_up_done = portfolio.warm_up_total = 200
    portfolio.sealed_until_ms = midnight_ms + 3_600_000
    portfolio.next_close_ms = midnight_ms + 86_400_000
    portfolio.intraday = intraday_of(8, 60)
    portfolio.weights.extend(days)
    portfolio.profit = ProfitReport(
        since=days[0].day,
        through=days[1].day,
        cost_bps=10,
        published=Earned(today=-0.005, last_day=0.02, closed=0.02, total=0.0149),
        equal_weight=Earned(today=0.01, last_day=0.0, closed=0.0, total=0.01),
        traded_on=portfolio.intraday.day,
        trades={"BTCUSDT": 0.02, "ETHUSDT": -0.125, "XRPUSDT": 1e-6},
    )
    lines = np.array([[0, 0.02, 0.0149], [0, 0, 0.01]])
    portfolio.profit_curve = ProfitCurve([it.day for it in (*days, portfolio.intraday)], *lines)
    return DaemonStatus([feed], [portfolio], redis_connected=True)


def amend_weights(portfolio, **changes):
    portfolio.weights[-1] = replace(portfolio.weights[-1], **changes)


@contextmanager
def served(status, port=None):
    """Yields the page's URL. The server has a thread of its own."""
    listen = f"127.0.0.1:{port or free_port()}"
    loop, server = asyncio.new_event_loop(), AsyncExitStack()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    try:
        start = server.enter_async_context(serve_status(listen, status))
        asyncio.run_coroutine_threadsafe(start, loop).result()
        yield f"http://{listen}"
    finally:
        asyncio.run_coroutine_threadsafe(server.aclose(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


class Reply(NamedTuple):
    code: int
    text: str
    headers: dict


def get(url, path, method="GET", **headers):
    connection = HTTPConnection(url.removeprefix("http://"), timeout=60)
    try:
        connection.request(method, path, headers=headers)
        reply = connection.getresponse()
        return Reply(reply.status, reply.read().decode(), dict(reply.headers))
    finally:
        connection.close()
