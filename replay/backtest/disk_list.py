"""Keeps a list in a temporary file, so that a replay's memory hardly grows with its days."""

import pickle
import tempfile
import weakref
from array import array
from collections.abc import Iterator, Sequence
from copy import copy
from pathlib import Path
from typing import Any, TypeVar

from streamer.storage.files import storage_error

_Item = TypeVar("_Item")


class DiskList(Sequence[_Item]):
    """Is a list on disk. Each look at an item reads a new copy, and a slice reads nothing."""

    def __init__(self) -> None:
        self._file = _File()
        self._starts = array("q")
        self._rows = range(0)

    def append(self, item: _Item) -> None:
        self._starts.append(self._file.write(pickle.dumps(item, pickle.HIGHEST_PROTOCOL)))
        self._rows = range(len(self._starts))

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, at: Any) -> Any:
        if isinstance(at, slice):
            view = copy(self)
            view._rows = self._rows[at]
            return view
        return self._file.load(self._starts[self._rows[at]])

    def __iter__(self) -> Iterator[_Item]:
        return (self._file.load(self._starts[row]) for row in self._rows)


class _File:
    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as any view
        weakref.finalize(self, self._file.close)

    def write(self, content: bytes) -> int:
        try:
            start = self._file.seek(0, 2)
            self._file.write(content)
            self._file.flush()
        except OSError as error:
            raise storage_error(Path(tempfile.gettempdir()), str(error), full=False) from None
        return start

    def load(self, start: int) -> Any:
        self._file.seek(start)
        return pickle.load(self._file)
