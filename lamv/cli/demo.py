"""`lamv demo`."""


def demo() -> None:
    raise NotImplementedError
