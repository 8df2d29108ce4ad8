"""Each kind of fault, as the function of that name, which does it to a `Stage`."""

import random
import time
from datetime import timedelta

from aiohttp import web

from replay.exchange.binance.archive import archive_reply
from streamer.core.actions import Dividend
from streamer.core.calendars import MINUTE_MS, calendar_for
from streamer.storage.records import Records
from tests.support.daemon import portfolio
from tests.support.faults import frames
from tests.support.faults.markets import (
    FETCHED_DAYS,
    FIRST_DAY,
    QUIET_EVERY,
    START,
    VENUES,
    cut_tape,
    days_until,
    store_history,
)
from tests.support.network import reset, truncated

_MOST_REFUSED_IN_A_SECOND = 16  # twice as many as may be under way at once


# What is there from the start.


def halt(trial, fault):
    """It is on the venue's tape."""


def cut_archive(trial, fault):
    day = FIRST_DAY - timedelta(trial.rng.randint(1, FETCHED_DAYS))
    cut = cut_tape(fault.venue, day, trial.rng.randint(1, 1439))

    async def answer(request, handler):
        return archive_reply(cut, request, trial.exchange.now_ms)

    rule = trial.network.intercept(f"^/data/spot/daily/.*{day}", answer)
    trial.expected["the cut file to be asked for"] = lambda: rule.used


def empty_day(trial, fault):
    """Until the first decision, REST lacks all of an earlier day, or its afternoon."""
    calendar, records = calendar_for("stocks"), Records(trial.store("stocks").folder)
    session = calendar.shift(calendar.at(START), -trial.rng.randint(2, FETCHED_DAYS))
    lacking = range(session.start + trial.rng.choice((0, 150)), session.end + 600)
    answer = frames.without_bars(lacking, while_=lambda: not records.days())
    trial.network.intercept(VENUES[fault.venue].bars, answer, last=True)


def mistyped_neighbour(trial, fault):
    first, second, _ = VENUES[fault.venue].symbols
    trial.portfolios["mistyped"] = portfolio(fault.venue, (first, f"Q{second}"))
    trial.expected["the typo to be named"] = lambda: "mistyped cannot start" in trial.daemon.log


def crashing_neighbour(trial, fault):
    plain = {"strategy": "equal_weight", "paper_model": False}
    trial.portfolios["crashing"] = portfolio(fault.venue, VENUES[fault.venue].symbols, **plain)
    store_history(fault.venue, trial.store("crashing").folder)
    trial.expected["the crash"] = lambda: "crashing met an unexpected error" in trial.daemon.log


# Streams.


def drop(trial, fault):
    if fault.venue == "binance" and trial.rng.random() < 0.3:
        trial.exchange.call(trial.venues["binance"].announce_shutdown)
    else:
        trial.network.drop(trial.venues[fault.venue])


def stall(trial, fault):
    trial.network.stall(trial.venues[fault.venue])


def refuse(trial, fault):
    trial.network.fail(VENUES[fault.venue].stream, 503, times=trial.rng.randint(1, 2))
    drop(trial, fault)


def duplicate(trial, fault):
    _spoil(trial, fault, frames.duplicate)


def delay(trial, fault):
    _spoil(trial, fault, frames.delay)


def garble(trial, fault):
    _spoil(trial, fault, frames.garble)


def cancel(trial, fault):
    """The stream has a trade, alone in its minute, that the venue takes back."""
    session = calendar_for("stocks").at(fault.minute)
    # It is reported late, so that it also lies in the past of a delayed stream.
    minute = session.start + (fault.minute - 20 - session.start) // QUIET_EVERY * QUIET_EVERY
    frame = frames.busted_trade(fault.venue, VENUES[fault.venue].symbols[1], minute)
    earlier, unsent = trial.network.tamper.get(fault.venue, list), [frame]
    trial.network.tamper[fault.venue] = lambda step: (
        earlier(step) + [unsent.pop() for _ in unsent[:]]
    )


def _spoil(trial, fault, maker):
    spoil = maker(random.Random(trial.rng.random()))
    earlier = trial.network.tamper.get(fault.venue, list)
    end_ms = (fault.minute + fault.lasts) * MINUTE_MS
    trial.network.tamper[fault.venue] = lambda step: spoil(
        earlier(step), trial.exchange.now_ms < end_ms
    )


# REST. Each comes with a gap in the stream, so that REST is needed.


def lag(trial, fault):
    """From now on, one symbol's candles are some minutes behind the clock."""
    symbol = trial.rng.choice(VENUES[fault.venue].symbols)
    trial.venues[fault.venue].lag_ms[symbol] = trial.rng.randint(1, 7 * MINUTE_MS)


def empty_pages(trial, fault):
    empty = {"code": "0", "msg": "", "data": []}
    trial.network.fail(VENUES[fault.venue].bars, 200, trial.rng.randint(1, 6), empty)


def rest_errors(trial, fault):
    for _ in range(trial.rng.randint(2, 4)):
        if answer := trial.rng.choice((reset, truncated, None)):
            trial.network.intercept(_endpoint(trial, fault), answer, times=1)
        else:
            trial.network.fail(_endpoint(trial, fault), trial.rng.choice((500, 502, 503)), times=1)
    if fault.venue == "polygon":
        trial.network.fail(VENUES["polygon"].bars, 200, 1, {"status": "OK", "results": None})
    drop(trial, fault)


def rate_limit(trial, fault):
    status = trial.rng.choice((429, 418)) if fault.venue == "binance" else 429
    trial.network.fail(_endpoint(trial, fault), status, trial.rng.randint(1, 2), retry_after=1)
    drop(trial, fault)


def retry_after_0(trial, fault):
    """For a second from the first request on. A client that does not wait sends hundreds."""
    refused = []

    async def answer(request, handler):
        if refused and time.monotonic() > refused[0] + 1:
            rule.times = 0
            return await handler(request)
        refused.append(time.monotonic())
        return web.json_response({}, status=429, headers={"Retry-After": "0"})

    rule = trial.network.intercept(_endpoint(trial, fault), answer)
    trial.expected["a wait after each 429"] = lambda: len(refused) <= _MOST_REFUSED_IN_A_SECOND
    drop(trial, fault)


def rest_outage(trial, fault):
    """No bars of one symbol, or of any, until each close in its span has been decided."""
    served, calendar = VENUES[fault.venue], calendar_for(fault.market)
    coin_or_stock = trial.rng.choice(served.symbols).partition("/")[0]
    pattern = served.bars + trial.rng.choice(("", f".*{coin_or_stock}"))
    rule = trial.network.fail(pattern, trial.rng.choice((500, 503)))
    drop(trial, fault)
    session = calendar.at(fault.minute)
    while session.end + served.settling_minutes <= fault.minute + fault.lasts:
        trial.wait_for_decision(fault.market, trial.settle(fault.venue, session.end))
        session = calendar.shift(session, 1)

    def lift():
        rule.times = 0

    if trial.rng.random() < 0.3:
        trial.kill(fault, lift)
    else:
        trial.run_until(fault.minute + fault.lasts)
        lift()


def _endpoint(trial, fault):
    served = VENUES[fault.venue]
    return trial.rng.choice((served.clock, served.bars, served.bars))


# Redis.


def stop_redis(trial, fault, keep=True):
    trial.redis.stop(keep)
    trial.redis_back_at = fault.minute + fault.lasts


def wipe_redis(trial, fault):
    trial.redis.note_streams()
    if trial.rng.random() < 0.5:
        trial.redis.server.client.flushall()
    else:
        stop_redis(trial, fault, keep=False)


def fail_over(trial, fault):
    trial.redis.fail_over(in_step=trial.rng.random() < 0.6)


# The process.


def kill_in_warm_up(trial, fault):
    """Once a part of the window is stored, after a download that was cut short."""
    history = "^/data/" if fault.venue == "binance" else VENUES[fault.venue].bars
    trial.network.intercept(history, truncated, times=1)
    store = trial.store(fault.market)
    days = trial.rng.randint(61, 62) if fault.venue == "ccxt:okx" else trial.rng.randint(1, 55)
    trial.wait_for(lambda: len(store.days()) >= days, "the warm-up", pause=0)
    trial.kill(fault)


def kill_mid_day(trial, fault):
    trial.kill(fault)


def kill_at_close(trial, fault):
    """As the day ends, or once its bars are stored and its fit is under way."""
    if trial.rng.random() < 0.7:
        path = trial.store(fault.market).path(trial.settle(fault.venue, fault.minute))
        trial.wait_for(path.exists, "the day's file", pause=0)
    time.sleep(trial.rng.uniform(0, 0.05))
    trial.kill(fault)


def kill_before_publishing(trial, fault):
    """Redis is stopped, which holds the decision in the outbox."""
    stop_redis(trial, fault)
    trial.wait_for_log(f"{fault.market} decided {trial.settle(fault.venue, fault.minute)}")
    trial.kill(fault)


def lose_journal(trial, fault):
    def lose():
        damaged = trial.rng.random() < 0.5
        for part in (trial.daemon.state_dir / "journal").glob(f"{fault.market}.*"):
            part.write_bytes(b"not a database" * 100) if damaged else part.unlink()

    trial.kill(fault, lose)


def change_settings(trial, fault):
    served = VENUES[fault.venue]
    changes = [
        {"follow": "min_variance"},
        {"holding_days": 1, "target_volatility": 0.1},
        {"risk_aversion": 25.0, "max_weight": 0.4},
        {"window": 61},
        {"strategy": "enhanced_lamv"},
        {"symbols": list(served.symbols[::2])},
    ]
    if fault.venue != "ccxt:okx":  # there, a new symbol's window is hundreds of pages
        changes.append({"symbols": list(served.listed)})

    def change():
        _change_from_now(trial, fault)
        for settings in trial.rng.sample(changes, 2):
            trial.portfolios[fault.market] |= settings
        trial.daemon.configure()

    trial.kill(fault, change)


def late_dividend(trial, fault):
    """The venue lists a dividend whose day has been decided without it."""
    records = Records(trial.store("stocks").folder)
    day = trial.wait_for(records.days, "the first decision")[-1]
    paid = Dividend(VENUES[fault.venue].symbols[2], day, 5.0)
    trial.kill(fault, lambda: (trial.dividends.append(paid), _change_from_now(trial, fault)))
    trial.expected["the dividend to be recorded"] = lambda: (
        any(paid in records.read(day)[0].dividends for day in records.days())
        or paid.ticker not in trial.portfolios["stocks"]["symbols"]
    )


def _change_from_now(trial, fault):
    decided = Records(trial.store(fault.market).folder).days()
    trial.changed_from.setdefault(fault.venue, decided[-1] + timedelta(1))


def delist(trial, fault):
    """The venue forgets the symbol that halted, and the daemon starts without it."""
    trial.wait_for_decision(fault.market, trial.settle(fault.venue, fault.minute))
    trial.wait_until_whole(fault.market, days_until(fault.market, fault.minute))
    symbol = VENUES[fault.venue].symbols[0]
    if fault.venue == "binance":
        unknown = {"code": -1121, "msg": "Invalid symbol."}
        trial.network.fail(f"^/api/.*{symbol}", 400, body=unknown)
    else:
        trial.venues[fault.venue].delisted.add(symbol)
    trial.kill(fault)
