"""Failures that the user sees as one plain message."""


class LamvError(Exception):
    """Something went wrong that the message explains. The command line exits with 1."""


class InputError(LamvError):
    """The user's input or settings are wrong. The command line exits with 2."""
