"""Computes the figures of `summary.json`. An undefined one is NaN here, and null in the file."""
