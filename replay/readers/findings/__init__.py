"""Collects what was found in the files, for the user: counts of rows, coverage and warnings."""
