"""`lamv run`."""


def run() -> None:
    raise NotImplementedError
