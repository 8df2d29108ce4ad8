"""Turns a history into decisions and accounts."""
