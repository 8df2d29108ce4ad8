"""Simulates Polygon's US stocks: the stream of trades and minute aggregates, and REST."""
