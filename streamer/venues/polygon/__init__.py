"""Polygon (Massive) US stocks: trades, minute aggregates and REST history."""
