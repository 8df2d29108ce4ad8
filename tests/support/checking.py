"""`lamv check` inside the test's process, and a venue that plays its capture back."""

import asyncio
import base64
import json
from functools import cache
from urllib.parse import urlsplit

from aiohttp import web

from streamer.check.capture import Capture
from streamer.check.report import Report
from streamer.check.venue import VenueChecks
from tests.support import live
from tests.support.documented import RestOnly


class Found(dict):
    """Each check's finding, by its name."""

    def says(self, name, result, *phrases):
        finding = self[name]
        assert finding.result == result, finding
        assert all(phrase in finding.text for phrase in phrases), finding

    def other_than(self, *results):
        return {name for name, finding in self.items() if finding.result not in results}


def found_by(checks):
    """The findings of `await checks(report)`."""
    report = Report(lambda _: None)
    asyncio.run(checks(report))
    return Found({finding.name: finding for finding in report.findings})


@cache
def tape(kind):
    """Of "coins", "pairs" or "stocks": enough for the shortest window."""
    return getattr(live, kind)(64)


def settings_on(exchange, folder, venue, symbols, window=60, **tables):
    portfolios = {"p": {"venue": venue, "symbols": list(symbols), "window": window}}
    return live.settings_for(exchange, state_dir=str(folder), portfolios=portfolios, **tables)


def check_venue(exchange, folder, venue, symbols, seconds=0, running=False, **tables):
    settings, capture = settings_on(exchange, folder, venue, symbols, **tables), Capture(None, {})
    return found_by(
        lambda report: VenueChecks(settings, venue, report, capture).run(seconds, running)
    )


class Playback(RestOnly):
    """Answers each request as the venue did in a capture. `streamed` has the stream's frames."""

    def __init__(self, path, venue):
        super().__init__()
        lines = [json.loads(line) for line in path.read_text().splitlines()]
        own = [line for line in lines if line.get("venue") == venue]
        self.name, self._replies = venue, {}
        self.streamed = [line["body"].encode() for line in own if line["kind"] == "frame"]
        for reply in (line for line in own if line["kind"] == "reply"):
            target = urlsplit(reply["url"])._replace(scheme="", netloc="").geturl()
            self._replies.setdefault((reply["method"], target, reply["sent"]), []).append(reply)

    async def _answer(self, request):
        """A request that was made several times gets its replies in turn, and then the last."""
        replies = self._replies[request.method, request.raw_path, await request.text()]
        reply = replies.pop(0) if len(replies) > 1 else replies[0]
        body = base64.b64decode(reply["base64"]) if "base64" in reply else reply["body"].encode()
        return web.Response(body=body, status=reply["status"], headers=reply["headers"])
