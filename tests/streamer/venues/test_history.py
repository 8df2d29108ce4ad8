import asyncio

from replay.exchange.spot.okx import Okx
from streamer.venues import history as module
from tests.support.canned import with_history
from tests.support.live import PAIRS, at, eventually, pairs, served


def test_a_rate_limit_that_lets_nothing_through_is_shown_as_stuck_and_waited_out(monkeypatch):
    monkeypatch.setattr(module, "LEAST_PATIENCE_SECONDS", 0)

    async def ask(history):
        rule = exchange.network.fail("time", 429)
        request = asyncio.create_task(history.insist(history.clock_ms))
        await eventually(lambda: history.status.stuck)
        assert "limits our rate" in history.status.problems["stuck"]
        rule.times = 0
        return await request, history.status.stuck, history.status.problems

    with served(at(12), Okx(pairs(1))) as exchange:
        assert with_history(exchange, "ccxt:okx", PAIRS, ask) == (at(12), False, {})
