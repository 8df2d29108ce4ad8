"""Records where a store's bars are from, so that two venues or feeds are never mixed."""

import logging
from pathlib import Path

import msgspec

from streamer.storage.files import write_atomically
from streamer.storage.store import RECORD_FOLDER, BarStore, DamagedFileError, check_format
from streamer.support.errors import InputError

log = logging.getLogger(__name__)

_FORMAT = 1


class _Record(msgspec.Struct):
    format: int
    source: str


def check_source(store: BarStore, source: str, unrecorded: str) -> bool:
    """Refuse a store of another source. Returns False if the store has no recorded source yet.

    A daemon's store from before sources were recorded counts as being from `unrecorded`. Any other
    store without a source, such as one seeded from files, is free to take.
    """
    path = _path(store)
    try:
        record = msgspec.json.decode(path.read_bytes(), type=_Record)
    except FileNotFoundError:
        if is_daemons(store):
            _require(store, unrecorded, source)
        return False
    except (OSError, ValueError):
        kept = store.set_aside(path).name
        log.warning("%s is damaged, and kept as %s. The bars count as %s's.", path, kept, source)
        record_source(store, source)
        return True
    check_format(path, record.format)
    _require(store, record.source, source)
    return True


def record_source(store: BarStore, source: str) -> None:
    write_atomically(_path(store), msgspec.json.encode(_Record(_FORMAT, source)))


def is_daemons(store: BarStore) -> bool:
    try:
        return store.origin() is not None
    except DamagedFileError:
        return True


def _path(store: BarStore) -> Path:
    return store.folder / RECORD_FOLDER / "source.json"


def _require(store: BarStore, recorded: str, source: str) -> None:
    if recorded != source:
        raise InputError(
            f"{store.folder} holds bars from {recorded}, and those from {source} must not be mixed "
            "with them. Change the settings back, or use another portfolio name or folder."
        )
