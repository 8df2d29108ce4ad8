"""Prints the trades that each day's weights call for: python follow_weights.py [NAME].

For orders with lot sizes and fees, see ccxt_orders.py.
"""

import sys

import lamv

name = sys.argv[1] if len(sys.argv) > 1 else "crypto"

for weights in lamv.subscribe(name):
    # These three come from your broker.
    holdings = {next(iter(weights.weights)): 20.0}
    prices = dict.fromkeys(weights.weights, 100.0)
    cash = 8_000.0

    print(weights.day, "is stale" if weights.is_stale() else "is current")
    for warning in weights.warnings:
        print("  warning:", warning.text)
    for trade in weights.trades(holdings, prices, cash, min_value=10):
        print(f"  {trade.side} {trade.quantity:.4f} {trade.symbol}")
    sys.stdout.flush()
