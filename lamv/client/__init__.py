"""Reads what a daemon publishes. Imports no numerical library."""
