"""Replays history through the engine: file readers, backtest, report and simulated exchange."""
