"""Simulates Binance spot: the combined stream, REST and the archive."""
