"""Simulates Alpaca's market data API, its clock, and its stream of bars."""
