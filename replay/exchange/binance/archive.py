"""Simulates Binance's archive of minute klines: a zip for each day and month, and its checksum."""

import hashlib
import io
import zipfile
from datetime import date, timedelta

from aiohttp import web

from replay.exchange.binance.market import ARCHIVE_ROW, kline_rows, klines
from replay.exchange.tape import Tape
from streamer.core.bars import Bars
from streamer.core.calendars import MINUTE_MS, midnight

ROUTE = (
    "/data/spot/{period:daily|monthly}/klines/{symbol}/1m/"
    r"{prefix}-1m-{date:\d+-[\d-]+}.zip{checksum:(\.CHECKSUM)?}"
)
_MICROSECONDS_FROM = date(2025, 1, 1)
_UPLOAD_MINUTE = 6 * 60
_BYTES_KEPT = 64 << 20

# Each zip is cached under its name and a hash of its bars, since it is needed again for its
# checksum, and by other simulated exchanges.
_made: dict[tuple[str, bytes], bytes] = {}


def archive_reply(tape: Tape, request: web.Request, now_ms: int) -> web.Response:
    parts = request.match_info
    symbol, name = parts["symbol"], f"{parts['prefix']}-1m-{parts['date']}"
    try:
        first, end, uploaded = _period(parts["period"], parts["date"])
    except (ValueError, OverflowError):
        raise web.HTTPNotFound from None
    known = symbol == parts["prefix"] and symbol in tape.symbols
    if not known or now_ms < (midnight(uploaded) + _UPLOAD_MINUTE) * MINUTE_MS:
        raise web.HTTPNotFound
    if not (content := _zip(tape, symbol, name, first, end)):
        raise web.HTTPNotFound
    if parts["checksum"]:
        return web.Response(text=f"{hashlib.sha256(content).hexdigest()}  {name}.zip\n")
    return web.Response(body=content, content_type="application/zip")


def _period(period: str, text: str) -> tuple[date, date, date]:
    """Returns a file's first day, the day after its last, and the day on which it appears."""
    if period == "daily":
        first = date.fromisoformat(text)
        return first, first + timedelta(1), first + timedelta(1)
    first = date.fromisoformat(f"{text}-01")
    end = (first + timedelta(31)).replace(day=1)
    first_monday = end + timedelta(-end.weekday() % 7)
    return first, end, first_monday


def _zip(tape: Tape, symbol: str, name: str, first: date, end: date) -> bytes | None:
    bars = klines(tape, symbol, midnight(first), midnight(end), midnight(end) * MINUTE_MS)
    if not len(bars):
        return None
    key = name, hashlib.sha256(bars.minutes.tobytes() + bars.values.tobytes()).digest()
    if (content := _made.get(key)) is None:
        if sum(map(len, list(_made.values()))) > _BYTES_KEPT:
            _made.clear()
        units = MINUTE_MS * 1000 if first >= _MICROSECONDS_FROM else MINUTE_MS
        content = _made[key] = _packed(name, bars, units)
    return content


def _packed(name: str, bars: Bars, units: int) -> bytes:
    rows = "".join(kline_rows(bars, ARCHIVE_ROW + "\n", units))
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        # A ZipInfo has a fixed date, so a file made again has the same checksum.
        archive.writestr(zipfile.ZipInfo(f"{name}.csv"), rows, zipfile.ZIP_DEFLATED, 1)
    return content.getvalue()
