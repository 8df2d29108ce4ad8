import asyncio
import json

import pytest

from streamer.core.bars import CLOSE, VOLUME
from streamer.venues.binance.frames import decode_frame
from streamer.venues.connection import connect_once
from streamer.venues.feed import Reconnect
from streamer.venues.open_days import MAX_OPEN_DAYS
from tests.support.data import market_data
from tests.support.live import at, eventually, followed_feed, market, settings_for

BREAK = object()


def tick(number, minute, second=30, symbol="BTCUSDT", price="10"):
    time_ms = at(0, minute, second)
    data = {"e": "aggTrade", "s": symbol, "a": number, "p": price, "q": "1", "T": time_ms}
    return json.dumps({"stream": "x", "data": data}).encode()


def play(*steps):
    """Each step is a frame, BREAK for a lost connection, or a function of the open days."""

    async def main():
        async with followed_feed(settings_for(None), "binance", at(0)) as (feed, days):
            for step in steps:
                if step is BREAK:
                    feed.interrupt()
                elif callable(step):
                    feed.flush()
                    step(days)
                else:
                    feed.on_frame(step)
            feed.flush()
            return days, feed.status

    return asyncio.run(main())


def trust(days, column=0, minutes=8):
    """One letter a minute: unknown, lost, sealed or confirmed."""
    return "".join(".LSC"[level] for level in days.days[0].trust[:minutes, column])


def volumes(days, minutes):
    return days.days[0].builder.bars(0).values[VOLUME, :minutes].tolist()


def test_captured_frames_parse_to_the_right_values():
    lines = market_data("samples", "binance-frames.jsonl").read_bytes().splitlines()
    assert len(lines) == 1240
    for line in lines:
        raw, trade = json.loads(line)["data"], decode_frame(line).data
        assert (trade.symbol, trade.id, trade.time_ms) == (raw["s"], raw["a"], raw["T"])
        assert (trade.price, trade.size) == (float(raw["p"]), float(raw["q"]))


def test_the_minute_of_joining_is_left_to_rest_and_ids_confirm_the_later_ones():
    days, _ = play(tick(7, 1), tick(8, 2), tick(9, 5))
    assert (trust(days), trust(days, column=1)) == ("..CCC...", "..SSS...")


def test_a_minute_is_sealed_only_after_its_grace():
    assert trust(play(tick(1, 0), tick(2, 2, second=1))[0], column=1) == "........"
    assert trust(play(tick(1, 0), tick(2, 2, second=2))[0], column=1) == ".S......"


def test_a_missing_id_takes_back_the_seal_of_every_minute_that_could_hold_it():
    other = [tick(n, n, symbol="ETHUSDT") for n in (3, 4)]
    days, _ = play(tick(1, 0), tick(2, 2), *other, lambda _: None, tick(4, 4, 40), tick(5, 6))
    assert trust(days) == ".CLLLC.."


def test_an_unbroken_chain_confirms_minutes_across_a_lost_connection():
    days, _ = play(tick(1, 0), tick(2, 2), BREAK, tick(3, 4), tick(4, 6))
    assert (trust(days), trust(days, column=1)) == (".CCCCC..", ".S...S..")


def test_a_long_silence_is_not_taken_for_a_quiet_market():
    days, _ = play(tick(1, 0), tick(2, 2), tick(1, 9, symbol="ETHUSDT"))
    assert trust(days, column=2) == ".S......"


def test_a_duplicate_counts_once_and_ids_that_start_again_are_not_duplicates():
    days, status = play(tick(50, 0), tick(51, 1), tick(51, 1), tick(50, 0), tick(1, 2), tick(2, 3))
    assert (volumes(days, 4), status.duplicates) == ([1, 1, 1, 1], 2)


@pytest.mark.parametrize(
    "frame",
    [
        b"",
        b"\xff\xfe",
        b"[" * 100_000,
        b'{"result":null,"id":1}',
        b'{"data":{"e":"kline"}}',
        tick(2, 1)[:-9],
        tick(2, 1, price="nan"),
        tick(2, 1, price="-1"),
        tick(2, 1, symbol="OTHER"),
        tick(2, 10**9),
    ],
    ids=range(10),
)
def test_a_malformed_frame_is_counted_and_skipped(frame):
    days, status = play(tick(1, 0), frame, tick(2, 1, price="11"), tick(3, 2))
    assert (status.malformed_frames, trust(days)) == (1, ".C......")
    assert days.days[0].builder.bars(0).values[CLOSE].tolist() == [10, 11, 10]


def test_a_tick_for_a_decided_day_is_counted_and_dropped():
    days, _ = play(tick(1, 1439), lambda days: days.pop(), tick(2, 1439, 59), tick(3, 1440))
    assert (days.late_dropped, volumes(days, 5)) == (1, [1])


def test_a_day_whose_ticks_found_no_room_is_never_vouched_for():
    minutes = range(0, (MAX_OPEN_DAYS * 1440) + 20, 4)
    ticks = [tick(number, minute) for number, minute in enumerate(minutes)]
    clock = [lambda days: None] * len(ticks)  # hands on each tick at once
    steps = [step for pair in zip(ticks, clock, strict=True) for step in pair]
    days, _ = play(*steps[:-4], lambda days: days.pop(), *steps[-4:])
    assert len(days.days) == MAX_OPEN_DAYS
    assert days.days[-1].trust[:17, 0].tolist() == [0] * 9 + [3] * 7 + [0]


def test_the_shutdown_notice_asks_for_a_new_connection_at_once():
    with pytest.raises(Reconnect) as request:
        play(b'{"stream":"!serverShutdown","data":{"e":"serverShutdown","E":1}}')
    assert request.value.wait == 0


def test_more_symbols_than_fit_into_a_url_are_all_subscribed():
    symbols = tuple(f"COIN{number:03}USDT" for number in range(449))

    async def subscribed(exchange):
        feed = settings_for(exchange).open_feed("binance", symbols)
        connection = asyncio.create_task(connect_once(feed))
        await eventually(lambda: feed.status.connected or connection.done())
        topics = {topic for link in exchange.binance.links for topic in link.topics}
        connection.cancel()
        await feed.history.close()
        return topics

    with market(at(12)) as exchange:
        assert asyncio.run(subscribed(exchange)) == {f"{name.lower()}@aggTrade" for name in symbols}
