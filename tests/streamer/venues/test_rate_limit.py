import asyncio
import time

import pytest

from streamer.support.backoff import Backoff
from streamer.venues.rate_limit import RateLimit


def test_a_request_beyond_the_budget_waits():
    async def main():
        limit = RateLimit(5)
        await limit.acquire(2)
        await limit.acquire(3)
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(limit.acquire(1), 0.2)

    asyncio.run(main())


def test_no_request_goes_before_retry_after_has_passed():
    limit, started = RateLimit(0), time.monotonic()
    limit.refused(retry_after=0.3)
    asyncio.run(limit.acquire(1))
    assert time.monotonic() - started >= 0.3


def test_backoff_doubles_with_jitter_up_to_its_cap():
    backoff = Backoff(1, 8)
    waits = [backoff.next() for _ in range(6)]
    assert all(top / 2 <= wait <= top for wait, top in zip(waits, (1, 2, 4, 8, 8, 8), strict=True))
    assert len(set(waits)) == 6
    backoff.reset()
    assert backoff.next() <= 1
