"""`lamv subscribe`."""


def subscribe() -> None:
    raise NotImplementedError
