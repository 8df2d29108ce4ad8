"""Explains each weight of one day, from the message that was published."""
