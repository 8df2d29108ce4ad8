"""Lets long work tell its caller how far it has come."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

Progress = Callable[[str, int, int], None]  # the stage, how much of it is done, and its total

_Item = TypeVar("_Item")


def silent(stage: str, done: int, total: int) -> None:
    """Shows nothing."""


def tracked(items: Iterable[_Item], stage: str, total: int, progress: Progress) -> Iterator[_Item]:
    for done, item in enumerate(items, 1):
        yield item
        progress(stage, done, total)
