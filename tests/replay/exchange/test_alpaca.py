"""The simulated Alpaca, as a plain client sees it."""

import json
from urllib.parse import quote

from websockets.sync.client import connect

from replay.exchange.alpaca.rest import KEY_ID, SECRET_KEY
from replay.exchange.alpaca.venue import Alpaca
from tests.replay.exchange.clients import fetch_json
from tests.support.live import at, served, stocks

KEYS = {"APCA-API-KEY-ID": KEY_ID, "APCA-API-SECRET-KEY": SECRET_KEY}
BARS = "/v2/stocks/bars?timeframe=1Min&feed=sip&start=2025-02-04T15:00:00Z&end=2025-02-04T15:02:00Z"


def test_bars_go_by_symbol_with_inclusive_bounds_and_the_free_plan_is_delayed():
    with served(at(15, 16), Alpaca(stocks(1))) as exchange:
        path = f"{BARS}&symbols=MSFT,AAPL,NONE&limit=4"
        assert fetch_json(exchange, path, KEYS)[0] == 403
        exchange.run_until(at(15, 17))
        first = fetch_json(exchange, path, KEYS)[1]
        rest = fetch_json(exchange, f"{path}&page_token={quote(first['next_page_token'])}", KEYS)[1]
        assert fetch_json(exchange, f"{BARS}&symbols=BF/B", KEYS)[0] == 400
        assert fetch_json(exchange, path)[0] == 403
    minutes = [
        {s: [b["t"][15] for b in bars] for s, bars in p["bars"].items()} for p in (first, rest)
    ]
    assert minutes == [{"AAPL": ["0", "1", "2"], "MSFT": ["0"]}, {"MSFT": ["1", "2"]}]
    assert rest["next_page_token"] is None


def test_the_stream_refuses_the_newer_connection_and_sends_late_trades_as_whole_bars():
    def say(socket, **message):
        socket.send(json.dumps(message))
        return json.loads(socket.recv(30))[0]

    with served(at(15), Alpaca(stocks(1), "plus")) as exchange:
        url = f"ws://127.0.0.1:{exchange.port}/v2/sip"
        with connect(url) as first, connect(url) as second:
            assert [json.loads(socket.recv(30))[0]["msg"] for socket in (first, second)] == [
                "connected"
            ] * 2
            assert say(first, action="subscribe", bars=["AAPL"])["code"] == 401
            assert say(first, action="auth", key=KEY_ID, secret=SECRET_KEY)["T"] == "success"
            assert say(second, action="auth", key=KEY_ID, secret=SECRET_KEY)["code"] == 406
            assert say(first, action="subscribe", bars=["AAPL"], updatedBars=["AAPL"])["bars"]
            exchange.run_until(at(15, 30))
            bars = {}
            while not (updates := [key for key in bars if key[0] == "u" and ("b", key[1]) in bars]):
                bars |= {(bar["T"], bar["t"]): bar for bar in json.loads(first.recv(30))}
    assert bars[updates[0]]["v"] > bars["b", updates[0][1]]["v"]
