"""The polled exchanges, as a plain client sees them."""

from replay.exchange.spot.coinbase import Coinbase
from replay.exchange.spot.kraken import Kraken
from replay.exchange.spot.okx import Okx
from replay.exchange.synthetic import synthetic_days
from replay.exchange.tape import Tape
from tests.replay.exchange.clients import fetch, fetch_json
from tests.support.live import PAIRS, TODAY, at, served

CANDLES = "/api/v3/brokerage/market/products/BTC-USD/candles?granularity=ONE_MINUTE"


def tape():
    """BTC has no trade at 13:58."""
    (day,) = synthetic_days("crypto", PAIRS, TODAY, 1, seed=1)
    day.values[:, 13 * 60 + 58, 0] = float("nan")
    return Tape([day])


def test_okx_pages_backward_between_exclusive_bounds_and_flags_the_open_candle():
    path = "/api/v5/market/history-candles?instId=BTC-USD&bar=1m"
    with served(at(14, 0, 30), Okx(tape())) as exchange:
        newest = fetch_json(exchange, f"{path}&limit=3")[1]["data"]
        bounded = fetch_json(exchange, f"{path}&before={at(1)}&after={at(1, 3)}")[1]["data"]
        unknown = fetch_json(exchange, path.replace("BTC", "NO"))[1]["code"]
    assert [(int(r[0]), r[8]) for r in newest] == [
        (at(14), "0"),
        (at(13, 59), "1"),
        (at(13, 58), "1"),
    ]
    assert float(newest[2][5]) == 0
    assert [int(row[0]) for row in bounded] == [at(1, 2), at(1, 1)]
    assert unknown == "51001"


def test_coinbase_leaves_out_empty_and_open_minutes_and_limits_spans_and_requests():
    start = at(13, 57) // 1000
    with served(at(14, 0, 30), Coinbase(tape(), requests_a_second=2)) as exchange:
        candles = fetch_json(exchange, f"{CANDLES}&start={start}&end={start + 600}")[1]["candles"]
        assert fetch(exchange, f"{CANDLES}&start={start}&end={start + 350 * 60}")[0] == 400
        assert 429 in [fetch(exchange, "/v2/time")[0] for _ in range(20)]
    assert [int(candle["start"]) for candle in candles] == [start + 120, start]


def test_kraken_answers_an_old_since_with_its_latest_rows_and_pads_them():
    with served(at(14, 0, 30), Kraken(tape())) as exchange:
        reply = fetch_json(exchange, "/0/public/OHLC?pair=XXBTZUSD&interval=1&since=0")[1]
    rows = reply["result"]["XXBTZUSD"]
    assert (len(rows), rows[0][0], rows[-1][0]) == (721, at(2) // 1000, at(14) // 1000)
    assert rows[-3][1:] == [rows[-4][4]] * 4 + ["0.0", "0.0", 0]
