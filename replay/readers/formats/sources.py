"""Gives the bytes of a file, or of what is packed in it, within the limits on unpacked size."""

import bz2
import gzip
import lzma
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property, partial
from pathlib import Path, PurePath, PurePosixPath
from typing import Any

import pyarrow as pa

from replay.readers import limits
from replay.readers.formats.discovery import is_beside_data
from streamer.support.errors import InputError, LamvError
from streamer.support.printable import printable

_PIECE_BYTES = 1 * limits.MB
HEAD_BYTES = 65_536
# What the libraries raise on damaged input. zipfile's RuntimeError is a password or a method.
DAMAGE = (
    *(OSError, EOFError, ValueError, RuntimeError, OverflowError, zlib.error, lzma.LZMAError),
    *(zipfile.BadZipFile, tarfile.TarError, pa.ArrowException),
)
_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
}

Opener = Callable[[], AbstractContextManager[Any]]


class DamagedError(InputError):
    def __init__(self, where: str, cause: object) -> None:
        self.cause = printable(str(cause).strip().rstrip("."))[:200]
        super().__init__(
            f"{where} is truncated or damaged ({self.cause}). Download or save it again."
        )


class Allowance:
    """Tracks how much one file on disk may still unpack to, all its members together."""

    def __init__(self, label: str, size: int) -> None:
        self._label = label
        in_proportion = max(limits.UNPACKED_FREELY, limits.UNPACKED_RATIO * size)
        self._left = self._whole = min(in_proportion, limits.UNPACKED_BYTES)

    def check(self, size: int) -> None:
        if size > self._left:
            raise InputError(
                f"{self._label} unpacks to over {self._whole // limits.MB:,} MB, the limit for a "
                f"file of its size ({limits.UNPACKED_RATIO} to one). Unpack it first."
            )

    def spend(self, size: int) -> None:
        self.check(size)
        self._left -= size


class Source:
    """A run of bytes that can be read any number of times."""

    def __init__(self, label: str, path: PurePath, opener: Opener, parent: "Source | None") -> None:
        self.label = label
        self.path = path  # it goes on inside archives, because it may name the symbol
        self._open, self._parent = opener, parent
        self._spent = 0
        self._content: list[bytes] | None = None  # kept if small, so that it is unpacked only once
        self.depth: int = parent.depth + 1 if parent else 0
        self.allowance: Allowance
        if parent:
            self.allowance = parent.allowance
        if self.depth > limits.ARCHIVE_DEPTH:
            raise InputError(
                f"{label} is packed over {limits.ARCHIVE_DEPTH} times, the limit. Unpack it first."
            )

    def pieces(self) -> Iterator[bytes]:
        if self._content is not None:
            yield from self._content
            return
        position = 0
        try:
            with self._open() as file:
                # Unlike read, read1 gives up what it has before it meets damage.
                while piece := file.read1(_PIECE_BYTES):
                    position += len(piece)
                    if self._parent and position > self._spent:
                        self.allowance.spend(position - self._spent)
                        self._spent = position
                    yield piece
        except DAMAGE as error:
            raise DamagedError(self.label, error) from None

    @cached_property
    def head(self) -> bytes:
        """The first bytes. Damage further on is left to the reader, which can name its line."""
        pieces, size = [], 0
        try:
            for piece in self.pieces():
                pieces.append(piece)
                size += len(piece)
                if size >= max(HEAD_BYTES, _PIECE_BYTES):
                    break
            else:
                self._content = pieces
        except DamagedError:
            if size < HEAD_BYTES and b"".join(pieces).count(b"\n") < 2:
                raise
        return b"".join(piece[:HEAD_BYTES] for piece in pieces)[:HEAD_BYTES]

    @contextmanager
    def seekable(self) -> Iterator[Any]:
        """Opens a copy that can be read in any order, for formats whose index is at the end."""
        with tempfile.TemporaryFile(prefix="lamv-") as copy:
            try:
                copy.writelines(self.pieces())
                copy.seek(0)
            except OSError as error:
                raise scratch_error(error) from None
            yield copy

    def decompressed(self) -> "Source | None":
        magic = next((magic for magic in _DECOMPRESSORS if self.head.startswith(magic)), None)
        if magic is None:
            return None

        @contextmanager
        def opener() -> Iterator[Any]:
            with self._open() as packed, _DECOMPRESSORS[magic](packed) as file:
                yield file

        return Source(self.label, self.path, opener, self)

    def zip_members(self, archive: zipfile.ZipFile) -> Iterator["Source"]:
        members = {info.filename: info for info in archive.infolist() if info.filename[-1:] != "/"}
        self.allowance.check(sum(info.file_size for info in members.values()))
        if any(info.flag_bits & 1 for info in members.values()):
            raise InputError(f"{self.label} needs a password. Unpack it first.")
        return self._members(members, archive.open)

    def tar_members(self, archive: tarfile.TarFile) -> Iterator["Source"]:
        members = {info.name: info for info in archive if info.isfile()}
        return self._members(members, archive.extractfile)

    def _members(
        self, members: dict[str, Any], open_member: Callable[[Any], Any]
    ) -> Iterator["Source"]:
        names = {PurePosixPath(name).name for name in members}
        for name, info in sorted(members.items()):
            inside = PurePosixPath(name.lstrip("/"))
            if any(part.startswith((".", "__")) for part in inside.parts[:-1] if part != ".."):
                continue
            if not is_beside_data(inside.name, names):
                label = f"{self.label} ({printable(name)})"
                yield Source(label, self.path / inside, partial(open_member, info), self)


class FileSource(Source):
    """A file on disk."""

    def __init__(self, path: Path, size: int) -> None:
        super().__init__(printable(path), path.absolute(), self._open_file, None)
        self.allowance = Allowance(self.label, size)
        self._file: Any = None
        self._position = 0

    def _open_file(self) -> Any:
        try:
            self._file = Path(self.path).open("rb")  # noqa: SIM115
        except OSError as error:
            raise InputError(f"Cannot read {self.label}: {error.strerror}.") from None
        return self._file

    def seekable(self) -> Any:
        return self._open_file()

    def furthest(self) -> int:
        """Estimates how many of the file's bytes have been read."""
        if self._file and not self._file.closed:
            self._position = max(self._position, self._file.tell())
        return self._position


def scratch_error(error: OSError) -> LamvError:
    return LamvError(
        f"Cannot write scratch files in {tempfile.gettempdir()}: {error.strerror}. Free some "
        "space there, or set TMPDIR to a folder that has more."
    )
