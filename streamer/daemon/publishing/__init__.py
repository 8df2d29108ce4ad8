"""Keeps a portfolio's keys in Redis up to date."""
