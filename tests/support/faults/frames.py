"""Ways to spoil a stream. Each maker gives a function of one step's frames and whether it is on.

The last two functions spoil a stock venue in ways that only its other side can show up.
"""

import json
from datetime import datetime

from aiohttp import web

from streamer.core.calendars import MINUTE_MS, minute_time

_NOISE = (
    "",
    "not JSON",
    "null",
    "[" * 5000,
    '{"stream":"btcusdt@mystery","data":{"e":"mystery"}}',
    '{"stream":"btcusdt@aggTrade","data":{"e":"aggTrade","s":"BTCUSDT","a":1,"p":"nan"}}',
    '[{"ev":"LULD","T":"AAPL"}]',
    '[{"ev":"T","sym":"AAPL","p":-1,"s":5,"t":1738690000000}]',
    '[{"ev":"T","sym":"AAPL","p":1,"s":5,"t":4102444800000}]',
    '[{"ev":"status","status":"news","message":"<b>hello</b>"}]',
    '[{"T":"b","S":"AAPL","o":-1,"h":1,"l":1,"c":1,"v":5,"vw":1,"t":"2025-02-04T17:00:00Z"}]',
    '[{"T":"b","S":"AAPL","o":1,"h":1,"l":1,"c":1,"v":5,"vw":1,"t":"2100-01-01T00:00:00Z"}]',
)
_SHARE = 0.1


def duplicate(rng):
    def spoil(frames, on):
        repeats = [frame for frame in frames if on and rng.random() < 5 * _SHARE]
        return frames + repeats

    return spoil


def delay(rng):
    """Some frames are overtaken by those of the next step."""
    held = []

    def spoil(frames, on):
        overdue, prompt = held.copy(), []
        held.clear()
        for frame in frames:
            (held if on and rng.random() < _SHARE else prompt).append(frame)
        return prompt + overdue

    return spoil


def garble(rng):
    """Some frames are cut short, which loses their trades, and noise comes between others."""

    def spoil(frames, on):
        spoiled = []
        for frame in frames:
            spoiled.append(frame[: len(frame) // 2] if on and rng.random() < _SHARE else frame)
            spoiled += [rng.choice(_NOISE)] * (on and rng.random() < _SHARE)
        return spoiled

    return spoil


def busted_trade(venue, symbol, minute):
    """A frame with a trade at a tiny price, or its bar, which REST will know nothing of."""
    start_ms, prices = minute * MINUTE_MS, dict.fromkeys(("o", "h", "l", "c", "vw"), 1.0)
    if venue == "alpaca":
        stamp = f"{minute_time(minute):%Y-%m-%dT%H:%M:%S}Z"
        return json.dumps([{"T": "u", "S": symbol, "v": 500, "t": stamp, **prices}])
    trade = {"ev": "T", "sym": symbol, "i": "9999", "x": 4, "p": 1.0, "s": 500, "t": start_ms}
    bar = {"ev": "AM", "sym": symbol, "v": 500, "s": start_ms, "e": start_ms + MINUTE_MS, **prices}
    return json.dumps([trade, bar])


def without_bars(minutes, while_=lambda: True):
    """An answer for `intercept`: Polygon's or Alpaca's bars, but for those of these minutes."""

    def kept(bars):
        stamps = (bar["t"] for bar in bars)
        seconds = (
            t / 1000 if isinstance(t, int) else datetime.fromisoformat(t).timestamp()
            for t in stamps
        )
        return [bar for bar, at in zip(bars, seconds, strict=True) if int(at // 60) not in minutes]

    async def answer(request, handler):
        reply = await handler(request)
        if reply.status != 200 or not while_():
            return reply
        body = json.loads(reply.body)
        if "bars" in body:
            body["bars"] = {symbol: kept(bars) for symbol, bars in body["bars"].items()}
        else:
            body["results"] = kept(body.get("results", []))
            body["resultsCount"] = len(body["results"])
        return web.json_response(body)

    return answer
