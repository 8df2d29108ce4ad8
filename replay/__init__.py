"""History through the engine: file readers, backtest, report, sweep, simulated exchange."""
