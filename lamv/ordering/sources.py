"""Turns holdings or prices into rows, whether they are a file, JSON, or an object of Python."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from streamer.support.errors import InputError
from streamer.support.printable import printable
from streamer.support.short_tables import (
    MOST_BYTES,
    Columns,
    Row,
    decoded,
    read_bytes,
    read_record,
    read_table,
)

SYMBOL_HEADINGS = (
    *("ticker", "ticker symbol", "stock symbol", "asset", "coin", "token", "pair", "instrument"),
    *("financial instrument", "stock", "code", "currency", "ccy"),
)
# A comment, or the fence of a Markdown block that JSON was copied from.
_REMARK = re.compile(r"(?m)^[ \t]*(//|#|```).*$")
# Keys under which a reply may wrap its rows.
_WRAPPERS = ("positions", "holdings", "balances", "prices")
# Each of these keys of a ccxt balance maps every coin to an amount.
_CCXT_TOTALS = ("free", "used", "total", "debt")


@dataclass(frozen=True)
class Piped:
    """Holds what was read from stdin."""

    content: bytes


Source = Mapping[str, Any] | Iterable[Any] | str | PathLike[str] | Piped


def rows_of(source: Source, what: str, layouts: Sequence[Columns], optional: Columns) -> list[Row]:
    """Reads the rows. The first layout has two columns, which a plain mapping fills."""
    label, parsed = f"The {what}", source
    if isinstance(source, str | PathLike | Piped):
        label = "stdin" if isinstance(source, Piped) else printable(source)
        content = (
            source.content if isinstance(source, Piped) else read_bytes(Path(source).expanduser())
        )
        text = decoded(content).strip()
        if not text:  # more likely a failed export than an empty account
            raise InputError(f"{label} is empty: it should list the {what}.")
        text = _REMARK.sub("", text).strip()
        if not text.startswith(("{", "[")) or len(content) > MOST_BYTES:
            return read_table(content, *layouts, optional=optional, label=label)
        parsed = _parse_json(text, label)
    return [
        read_record(record, *layouts, optional=optional, place=f"{label}, {place}")
        for place, record in _records(parsed, list(layouts[0])[1], label)
    ]


def _parse_json(text: str, label: str) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        for key, count in Counter(key for key, _ in pairs).items():
            if count > 1:
                raise InputError(f"{label} has the key {key!r:.60} twice: keep one.")
        return dict(pairs)

    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{label} is not valid JSON: {error}.") from None


def _records(
    source: Any, column: str, label: str, wrapped: bool = False
) -> Iterator[tuple[str, Mapping[Any, Any]]]:
    """Yields each row's place, for messages, and its fields."""
    if hasattr(source, "columns"):  # a DataFrame, whose symbols may be its index
        source = source.reset_index().to_dict("records")
    if hasattr(source, "items"):
        yield from _keyed_records(dict(source.items()), column, label, wrapped)
    elif isinstance(source, Iterable) and not isinstance(source, bytes):
        for number, item in enumerate(source, 1):
            yield f"entry {number}", _fields(item, column)
    else:
        raise InputError(f"{label} must be a mapping, a list or a file's path.")


def _keyed_records(
    source: dict[Any, Any], column: str, label: str, wrapped: bool
) -> Iterator[tuple[str, Mapping[Any, Any]]]:
    wrappers = [key for key in _WRAPPERS if isinstance(source.get(key), list | Mapping)]
    if wrappers and not wrapped:
        # A file may hold both the positions and their prices.
        own = [key for key in wrappers if (key == "prices") == (column == "price")] or wrappers
        yield from _records(source[own[0]], column, label, wrapped=True)
        source = {"cash": source["cash"]} if "cash" in source else {}
    parts = {key: source[key] for key in _CCXT_TOTALS if isinstance(source.get(key), Mapping)}
    if parts:
        coins = dict.fromkeys(coin for amounts in parts.values() for coin in amounts)
        source = {coin: {key: parts[key].get(coin) for key in parts} for coin in coins}
    for name, value in source.items():
        fields = value if isinstance(value, Mapping) else {column: value}
        yield f"entry {name!r:.60}", {**fields, "symbol": name}


def _fields(item: Any, column: str) -> Mapping[Any, Any]:
    """An item may be a mapping, a pair, or an object of a broker's library, such as Alpaca's."""
    if isinstance(item, Mapping):
        return item
    if hasattr(item, "_asdict"):
        return dict(item._asdict())
    if isinstance(item, list | tuple) and len(item) == len(pair := ("symbol", column)):
        return dict(zip(pair, item, strict=True))
    return getattr(item, "__dict__", {})
