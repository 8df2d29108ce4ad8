"""Runs a replay's closes on this machine's cores or on a cluster."""
