"""The end of day: the window and its guards, the table of strategies, and the book. No I/O."""
