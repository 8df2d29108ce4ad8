"""Follows several portfolios at once: python follow_weights_async.py [NAME...]."""

import asyncio
import sys

import lamv


async def follow(name: str) -> None:
    async for weights in lamv.subscribe_async(name):
        print(name, weights.day, weights.weights, flush=True)


async def main() -> None:
    await asyncio.gather(*map(follow, sys.argv[1:] or ["crypto"]))


asyncio.run(main())
