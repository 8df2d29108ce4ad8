"""Turns a replay's results into tables, and sends them to files and to Redis."""
