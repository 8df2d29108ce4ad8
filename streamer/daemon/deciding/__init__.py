"""Turns a portfolio's minutes and closed days into messages."""
