"""Lets only one process write to a folder. The lock is released however that process ends."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from streamer.support.errors import InputError


@contextmanager
def exclusive(folder: Path, remedy: str) -> Iterator[None]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / ".lock")
        lock.acquire(timeout=1)  # a process that was just killed needs a moment to go
    except Timeout:
        raise InputError(f"Another lamv is already using {folder}. {remedy}") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot write in {folder}: {cause}. Choose another folder.") from None
    try:
        yield
    finally:
        lock.release()
