"""`lamv status`."""


def status() -> None:
    raise NotImplementedError
