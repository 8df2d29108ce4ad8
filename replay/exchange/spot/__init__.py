"""Simulated spot exchanges that are polled for candles."""
