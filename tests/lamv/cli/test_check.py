import asyncio
import json

import numpy as np
import pytest
import tomli_w
from aiohttp import web

from replay.exchange.polygon.venue import API_KEY, Polygon
from streamer.check.capture import Capture
from streamer.core.bars import CLOSE, VOLUME
from streamer.venues.open_days import Trust
from streamer.venues.rest import Reply
from tests.support.checking import Playback, settings_on, tape
from tests.support.cli import call_lamv
from tests.support.daemon import NOWHERE
from tests.support.live import STOCKS, at, followed_feed, served


@pytest.fixture
def settings_file(tmp_path, redis_server):
    def write(exchange, symbols=STOCKS):
        portfolio = {"venue": "polygon", "symbols": list(symbols), "window": 60}
        tables = {"state_dir": str(tmp_path / "state"), "portfolios": {"stocks": portfolio}}
        tables |= {"redis": {"url": redis_server.url}, "http": {"listen": ""}}
        path = tmp_path / "lamv.toml"
        path.write_text(tomli_w.dumps(tables | NOWHERE | (exchange.settings if exchange else {})))
        return path

    return write


def test_a_capture_has_no_secret_and_plays_back_through_the_real_parsers(
    tmp_path, settings_file, polygon_key
):
    async def echo_the_key(request, handler):
        key = request.headers["Authorization"]
        return web.json_response({"you sent": key}, status=500, headers={"Set-Cookie": key})

    saved = tmp_path / "capture.jsonl"
    with served(at(16), Polygon(tape("stocks"))) as exchange:
        exchange.network.intercept("marketstatus", echo_the_key, times=1)
        exchange.run(speed=120)
        done = call_lamv("check", settings_file(exchange), "--json", "--save", saved)
    report = json.loads(done.stdout)
    assert (done.returncode, report["ok"]) == (0, True)
    assert {tuple(check) for check in report["checks"]} == {("portfolio", "name", "result", "text")}
    assert "you sent" in saved.read_text()
    assert API_KEY not in saved.read_text() + done.stdout

    playback = Playback(saved, "polygon")

    async def play_back():
        settings = settings_on(exchange, tmp_path, "polygon", STOCKS)
        async with followed_feed(settings, "polygon", at(16), attempts=2) as (feed, days):
            now_ms = await feed.history.insist(feed.history.clock_ms)
            last = feed.history.last_settled(now_ms, 0)
            bars, _ = await feed.history.recent("AAPL", last.start, last.end, now_ms)
            for frame in playback.streamed:
                feed.on_frame(frame)
            feed.flush()
            return bars.between(last.start, last.end), last, days.days[0]

    with served(at(16), playback) as exchange:
        fetched, last, streamed = asyncio.run(play_back())
    [day], [today] = (tape("stocks").between(m, m + 1) for m in (last.start, at(16) // 60_000))
    np.testing.assert_allclose(fetched.values[CLOSE, :-1], day.values[CLOSE, :-1, 0])
    row = np.flatnonzero(streamed.trust[:, 0] == Trust.SEALED)[0]
    built = streamed.builder.grid(today.session.start, today.session.end)
    np.testing.assert_allclose(
        built[[CLOSE, VOLUME], row, 0], today.values[[CLOSE, VOLUME], row, 0]
    )


def test_a_failure_is_one_line_with_its_remedy_and_exits_with_1(settings_file):
    done = call_lamv("check", settings_file(None), "--seconds", "0")
    [line] = [line for line in done.stdout.splitlines() if line.startswith("failed")]
    assert line.split()[:3] == ["failed", "stocks", "keys"]
    assert "set the variable POLYGON_API_KEY" in line
    assert (done.returncode, done.stdout.splitlines()[-1]) == (1, "6 ok, 1 note, 1 failed.")


def test_wrong_settings_and_flags_exit_with_2_and_lose_nothing(tmp_path, settings_file):
    path = settings_file(None)
    before = path.read_text()
    for arguments, words in [
        (["--save", path], "is no capture"),
        (["--save", tmp_path / "absent" / "file"], "another name"),
        (["--seconds", "nan"], "--seconds must be"),
    ]:
        done = call_lamv("check", path, *arguments)
        assert (done.returncode, done.stdout, path.read_text()) == (2, "", before)
        assert words in done.stderr
    done = call_lamv("check", settings_file(None, symbols=["AAPL"]))
    assert (done.returncode, "at least two symbols" in done.stderr) == (2, True)


def test_hiding_secrets_leaves_a_reply_whole_and_an_earlier_capture_is_replaced(tmp_path):
    body = b'{"site":"https://example.org","price":"1","name":"@107"}'
    for _ in range(2):
        capture = Capture(tmp_path / "c", {})
        capture.reply("v", "GET", "http://me:pw@127.0.0.1/x", None, Reply("v", 200, {}, body))
        capture.close()
    _, saved = map(json.loads, (tmp_path / "c").read_text().splitlines())
    assert (saved["body"].encode(), saved["url"]) == (body, "http://me:***@127.0.0.1/x")
