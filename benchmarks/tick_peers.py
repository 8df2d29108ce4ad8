"""Other clients under a flood of ticks: `tick_peers.py NAME PORT TICKS COIN…`, on loopback.

It runs in the peers' environment, and prints the ticks delivered and their CPU seconds.
"""

import asyncio
import os
import sys
import time

import uvloop

NAME, PORT, TICKS, COINS = sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), sys.argv[4:]
URL = f"ws://127.0.0.1:{PORT}"
delivered, started = 0, 0.0


def count(ticks: int) -> None:
    global delivered, started
    started = started or time.process_time()
    delivered += ticks
    if delivered >= TICKS:
        finish()


def finish() -> None:
    print(delivered, time.process_time() - started, flush=True)
    os._exit(0)


async def bare() -> None:
    """The least that any client does: receive, and decode into a typed record."""
    import msgspec
    from websockets.asyncio.client import connect

    class Trade(msgspec.Struct, gc=False):
        s: str
        a: int
        p: float
        q: float
        T: int

    class Frame(msgspec.Struct, gc=False):
        data: Trade

    decode = msgspec.json.Decoder(Frame, strict=False).decode
    async with connect(f"{URL}/stream", compression=None, max_queue=256, proxy=None) as socket:
        decode(await socket.recv(decode=False))
        count(1)
        for _ in range(TICKS - 1):
            decode(await socket.recv(decode=False))
        count(TICKS - 1)


async def cryptofeed() -> None:
    from cryptofeed import FeedHandler, connection
    from cryptofeed.exchanges import Binance
    from cryptofeed.symbols import Symbols

    async def on_trade(*_: object) -> None:
        count(1)

    symbols = {f"{coin}-USDT": f"{coin}USDT" for coin in COINS}
    Symbols.set(Binance.id, symbols, {})
    # It takes only wss:// addresses, and the other clients do not pay for TLS.
    endpoint, connect = connection.WebsocketEndpoint(URL.replace("ws:", "wss:")), connection.connect
    connection.connect = lambda url, **options: connect(url.replace("wss:", "ws:"), **options)
    Binance.websocket_endpoints, Binance.rest_endpoints = [endpoint], []
    handler = FeedHandler(config={"log": {"disabled": True}, "uvloop": False})
    handler.add_feed(
        Binance(symbols=[*symbols], channels=["trades"], callbacks={"trades": on_trade})
    )
    handler.run(start_loop=False, install_signal_handlers=False)
    await asyncio.Event().wait()


async def ccxt_pro() -> None:
    import ccxt.pro

    exchange = ccxt.pro.binance()
    exchange.urls["api"] = {"ws": {"spot": f"{URL}/stream/ws"}}
    pair = {"quote": "USDT", "type": "spot", "spot": True, "contract": False}
    exchange.set_markets(
        [
            {"id": f"{c}USDT", "lowercaseId": f"{c.lower()}usdt", "symbol": f"{c}/USDT", "base": c}
            | pair
            for c in COINS
        ]
    )
    while True:
        watching = exchange.watch_trades_for_symbols(exchange.symbols, params={"name": "aggTrade"})
        try:
            count(len(await asyncio.wait_for(watching, 3 if delivered else 60)))
        except TimeoutError:
            finish()


uvloop.run({"bare": bare, "cryptofeed": cryptofeed, "ccxt.pro": ccxt_pro}[NAME]())
