"""Writes that a crash or a full disk cannot leave half done."""

import errno
import os
from collections.abc import Iterable
from pathlib import Path

from streamer.support.errors import LamvError

PARTIAL_SUFFIX = ".partial"


class StorageError(LamvError):
    """A write failed. What was stored before is whole."""


def write_atomically(path: Path, content: bytes | Iterable[bytes]) -> None:
    """After any crash, the file holds either its old content or all of the new."""
    partial = path.with_name(f".{path.name}{PARTIAL_SUFFIX}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                file.writelines([content] if isinstance(content, bytes) else content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
        _sync_folder(path.parent)
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        raise storage_error(path, error.strerror or str(error), full=full) from None


def storage_error(path: Path, cause: str, *, full: bool) -> StorageError:
    if full:
        cause, remedy = f"the disk is full ({cause})", "Free some space"
    else:
        remedy = "Check the disk's free space and the folder's permissions,"
    return StorageError(
        f"Cannot write {path}: {cause}. {remedy} and start again; nothing stored was damaged."
    )


def _sync_folder(folder: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
