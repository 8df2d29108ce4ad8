"""The end of day: a window of days in, six portfolios out. No I/O."""
