"""Turns the rows of tables into checked bars, trades, splits and dividends."""
