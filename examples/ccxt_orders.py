"""Prints the orders for an account on an exchange: python ccxt_orders.py EXCHANGE [NAME].

EXCHANGE is a ccxt id, such as binance. Its key comes from the variables EXCHANGE_KEY and
EXCHANGE_SECRET, and needs only the right to read, because this places no order.
"""

import os
import sys

import ccxt

import lamv


def print_orders(exchange: ccxt.Exchange, name: str) -> None:
    # The daemon's warnings and problems go to stderr, through the logger "lamv".
    result = lamv.orders(name, exchange.fetch_balance())
    print(f"For the weights of {result.day}, on an account worth {result.worth:.2f}:")
    for order in result.orders:
        print(f"  {order.side} {order.quantity} {order.symbol} at about {order.price}")
    for left in result.left:
        print(f"  leave {left.symbol}: {left.reason}")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    login = {
        "apiKey": os.environ.get("EXCHANGE_KEY"),
        "secret": os.environ.get("EXCHANGE_SECRET"),
        "password": os.environ.get("EXCHANGE_PASSWORD"),  # only some exchanges have one
    }
    try:
        print_orders(getattr(ccxt, sys.argv[1])(login), (sys.argv[2:] or ["crypto"])[0])
    except (lamv.LamvError, ccxt.BaseError) as error:
        sys.exit(str(error))
