"""Binance spot: the aggTrade stream, REST klines and the public archive."""
