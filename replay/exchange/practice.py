"""Copies a user's settings into a file that runs against the simulated exchange instead."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from streamer.settings.portfolio import DAYS_PER_SYMBOL
from streamer.settings.reading import load_settings
from streamer.support.errors import InputError
from streamer.support.short_tables import decoded, read_bytes
from streamer.venues.table import table_of
from streamer.wire.keys import EMBEDDED

_FILE_NAME, _STATE_DIR = "practice.toml", "practice-data"
_HEADING = "# Written by `python -m replay.exchange --practice`, which replaces it at each start.\n"
_SHORTEST_WINDOW = 60


def write_practice_settings(original: Path, addresses: Mapping[str, Mapping[str, Any]]) -> Path:
    """Writes the copy beside the original. `addresses` are the simulated venues' tables.

    Made-up prices must never reach a real store or a real subscriber. So the copy has a state
    folder of its own, and other names for its portfolios in case LAMV_REDIS_URL is set.
    """
    portfolios = load_settings(original).portfolios
    tables = tomllib.loads(decoded(read_bytes(original)))
    if not tables.get("portfolios"):
        raise InputError(f"{original} has no [portfolios.NAME]. `lamv init` writes an example.")
    copies = {}
    for name, portfolio in portfolios.items():
        family, _, member = table_of(portfolio.venue).partition(".")
        if family not in addresses or (member and member not in addresses[family]):
            raise InputError(f"The venue {portfolio.venue} of {original} is not simulated.")
        window = max(_SHORTEST_WINDOW, DAYS_PER_SYMBOL * len(portfolio.symbols))
        copies[f"practice-{name}"] = tables["portfolios"][name] | {"window": window}
    redis = tables.get("redis", {}) | {"url": EMBEDDED}
    tables |= {**addresses, "state_dir": _STATE_DIR, "redis": redis, "portfolios": copies}
    path = original.with_name(_FILE_NAME)
    if path.exists() and not read_bytes(path).startswith(_HEADING.encode()):
        raise InputError(f"{path} was not written by --practice, and is left as it is: move it.")
    try:
        path.write_bytes((_HEADING + tomli_w.dumps(tables)).encode())
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    return path
