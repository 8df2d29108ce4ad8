import asyncio
from contextlib import suppress

import pytest

from streamer.support.tasks import together


def test_a_failure_ends_even_a_job_that_swallows_a_cancellation():
    async def stubborn():
        with suppress(asyncio.CancelledError):
            await asyncio.Event().wait()
        await asyncio.Event().wait()

    async def failing():
        raise KeyError("first")

    async def main():
        with pytest.raises(KeyError, match="first"):
            await together([together([stubborn()]), stubborn(), failing()])
        return len(asyncio.all_tasks())

    assert asyncio.run(main()) == 1
