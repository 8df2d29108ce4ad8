"""Which files the given paths stand for."""

import os
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath

from replay.readers.ledger import Ledger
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
# What a replay and a sweep write, by the file that gives each away.
_OUTPUTS = {
    "weights.jsonl": ("weights.jsonl", "daily.csv", "returns.csv", "summary.json"),
    "summary.json": ("daily.csv", "returns.csv", "summary.json"),
    "sweep.csv": ("sweep.csv", "sweep.json"),
}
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


def find_files(paths: Sequence[Path], bar_minutes: int, ledger: Ledger) -> list[Found]:
    """Each file once, in an order that does not depend on the order of the paths."""
    found: dict[Path, Found] = {}
    for root in map(Path, paths):
        try:
            for path in _walk(root) if root.is_dir() else [root]:
                if bar_minutes == 1 and path != root and _has_minute_twin(path, root):
                    why = "the same bars are there by the minute"
                    ledger.leave_out(printable(path), why, kind="other interval")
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
    """Whether this file or folder is one that lies among data without being any."""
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
        folders[:] = sorted(it for it in folders if not it.startswith((".", "__", RECORD_FOLDER)))
        siblings = set(names)
        yield from (Path(folder, it) for it in sorted(names) if not is_beside_data(it, siblings))


def _has_minute_twin(path: Path, root: Path) -> bool:
    """freqtrade and Binance keep every interval side by side."""
    inside = f"/{PurePath(path).relative_to(root).as_posix()}"
    twin = _INTERVAL.sub("1m", inside)
    return twin != inside and (root / twin[1:]).exists()
