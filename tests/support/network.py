"""A network that goes wrong on request, between the simulated exchange and its clients."""

import math
import re
from dataclasses import dataclass
from typing import Any

from aiohttp import web

from replay.exchange.venue import Network


@dataclass
class Rule:
    pattern: str
    answer: Any
    times: float
    last: bool
    used: int = 0


class FaultyNetwork(Network):
    """Pass it to `Exchange(network=...)`. Its switches may be set from any thread."""

    def __init__(self):
        self.rules = []
        self.tamper = {}  # venue name → a function from one step's frames to those sent instead
        self._stalled, self._doomed = set(), set()

    def stall(self, venue):
        """Its present connections stay open and carry nothing more. New ones work."""
        self._stalled.update(tuple(venue.links))

    def drop(self, venue):
        """Its present connections are reset halfway through the clock's next step."""
        self._doomed.update(tuple(venue.links))

    def carries(self, venue):
        """Whether a client is subscribed on a connection that works."""
        return any(link.topics for link in set(venue.links) - self._stalled - self._doomed)

    def intercept(self, pattern, answer, times=math.inf, last=False):
        """`await answer(request, handler)` serves the next requests whose URL matches.

        Websocket handshakes count too. Set the rule's `times` to 0 to lift it. A rule that is
        `last` stands in for the venue itself, so every other rule comes before it.
        """
        self.rules.append(rule := Rule(pattern, answer, times, last))
        self.rules = sorted(self.rules, key=lambda rule: rule.last)
        return rule

    def fail(self, pattern, status, times=math.inf, body=None, retry_after=None):
        async def answer(request, handler):
            headers = {} if retry_after is None else {"Retry-After": str(retry_after)}
            return web.json_response(body or {}, status=status, headers=headers)

        return self.intercept(pattern, answer, times)

    async def deliver(self, link, frames):
        if link in self._doomed:
            await link.send(frames[: len(frames) // 2])
            link.abort()
        elif link not in self._stalled:
            await link.send(self.tamper.get(link.venue.name, list)(frames))

    async def answer(self, request, handler):
        for rule in self.rules:
            if rule.used < rule.times and re.search(rule.pattern, request.path_qs):
                rule.used += 1
                return await rule.answer(request, handler)
        return await handler(request)


async def reset(request, handler):
    """An answer for `intercept`: the connection is cut before any reply."""
    request.transport.abort()
    return web.Response()


async def truncated(request, handler):
    """An answer for `intercept`: a success with half of its body."""
    reply = await handler(request)
    return web.Response(body=reply.body[: len(reply.body) // 2], content_type=reply.content_type)
