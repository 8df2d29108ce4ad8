"""From the rows of tables to checked bars, trades, splits and dividends."""
