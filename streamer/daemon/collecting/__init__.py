"""Keeps a portfolio's bars and listed events complete."""
