"""Waits that grow after each failure, up to a cap."""

import random


class Backoff:
    def __init__(self, first: float, cap: float) -> None:
        self._first, self._cap = first, cap
        self._wait = first

    def next(self) -> float:
        """The next wait in seconds.

        It has jitter, so that many clients do not all return at once.
        """
        wait, self._wait = self._wait, min(2 * self._wait, self._cap)
        return wait * random.uniform(0.5, 1)

    def reset(self) -> None:
        self._wait = self._first
