"""Finds the files that the user's paths stand for."""

import os
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath

from replay.readers.findings.tally import RowTally
from streamer.storage.store import RECORD_FOLDER
from streamer.support.errors import InputError
from streamer.support.printable import printable

_NEVER_DATA = re.compile(
    r"(\.|~\$|__macosx$|__pycache__$|_success$|_(common_)?metadata$).*"
    r"|(readme|license|licence|changelog|checksums?|sha\d+sums|md5sums)(\.(txt|rst))?"
    r"|origin\.json|thumbs\.db|desktop\.ini|lock|appendonlydir"
    r"|.*\.(checksum|sha\d+|md5|sqlite3?|db|rdb|aof|manifest|lock|pid|conf|sock)"
    r"(-wal|-shm|-journal)?"
    r"|.*\.(md|toml|ya?ml|ini|py|sh|ipynb|html|pdf|png|jpe?g|svg)",
    re.IGNORECASE | re.DOTALL,
)
# The outputs of a replay or a sweep, listed under the file whose presence gives them away.
_OUTPUTS = {
    "weights.jsonl": ("weights.jsonl", "daily.csv", "returns.csv", "summary.json"),
    "summary.json": ("daily.csv", "returns.csv", "summary.json"),
    "sweep.csv": ("sweep.csv", "sweep.json"),
}
_PASSED_FOLDERS = (".", "__", RECORD_FOLDER)
_INTERVAL = re.compile(r"(?<=[-_/])(\d+(?:[smhdw]|M|Mo|mo))(?=[-_./])")


@dataclass(frozen=True)
class Found:
    path: Path
    size: int
    root: Path  # the path that was given

    @property
    def named(self) -> bool:
        """Whether the user named this very file."""
        return self.path == self.root


def find_files(paths: Sequence[Path], bar_minutes: int, tally: RowTally) -> list[Found]:
    """Lists each file once, in an order that does not depend on the order of the paths."""
    found: dict[Path, Found] = {}
    for root in map(Path, paths):
        try:
            for path in _walk(root) if root.is_dir() else [root]:
                if bar_minutes == 1 and path != root and _has_minute_twin(path, root):
                    why = "the same bars are there by the minute"
                    tally.leave_out(printable(path), why, kind="other interval")
                    continue
                size = path.stat().st_size
                if path.is_file():
                    found.setdefault(path.resolve(), Found(path, size, root))
                elif path == root:
                    raise InputError(f"{printable(path)} is not a file: save its data to one.")
        except FileNotFoundError as error:
            raise InputError(
                f"{printable(error.filename)} does not exist: check the path."
            ) from None
        except OSError as error:
            raise InputError(
                f"Cannot read {printable(error.filename)}: {error.strerror}."
            ) from None
    return [found[real] for real in sorted(found)]


def is_beside_data(name: str, siblings: Collection[str] = ()) -> bool:
    """Whether this name is that of a checksum, a script or another file that never holds data."""
    outputs = (names for marker, names in _OUTPUTS.items() if marker in siblings)
    return bool(_NEVER_DATA.fullmatch(name)) or any(name in names for names in outputs)


def _walk(root: Path) -> Iterator[Path]:
    def stop(error: OSError) -> None:
        raise error

    visited = set()
    for folder, folders, names in os.walk(root, onerror=stop, followlinks=True):
        real = Path(folder).resolve()
        if real in visited:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith(_PASSED_FOLDERS))
        siblings = set(names)
        data = (name for name in sorted(names) if not is_beside_data(name, siblings))
        yield from (Path(folder, name) for name in data)


def _has_minute_twin(path: Path, root: Path) -> bool:
    """Whether a file of longer bars has a copy by the minute, as freqtrade and Binance keep one."""
    inside = f"/{PurePath(path).relative_to(root).as_posix()}"
    twin = _INTERVAL.sub("1m", inside)
    return twin != inside and (root / twin[1:]).exists()
