"""Simulates the spot exchanges that are polled for candles."""
