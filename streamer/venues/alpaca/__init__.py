"""Alpaca's US stocks: REST history, the stream of minute bars, splits and dividends."""
