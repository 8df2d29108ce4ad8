"""Finds the tables in a JSON value, at any depth, with the symbol that stands beside or above."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from replay.readers.cells.dates import looks_like_time
from replay.readers.cells.synonyms import plain, role_of, roles_of
from replay.readers.symbols.names import holds_pair, is_like_symbol, says_nothing

WRAPPERS = ("results", "result", "data", "bars", "candles", "klines", "values", "list", "trades")
POLYGON_KEYS = {"request_id", "queryCount", "resultsCount", "adjusted", "next_url"}
_NO_SYMBOL = re.compile(
    "|".join(WRAPPERS) + "|series|chart|split|dividend|event|bids|asks|quote|buy|sell|order|error"
)
_SYMBOL_KEY = re.compile(r"\d?(symbol|ticker|pair|instrument(name)?|instid|productid)")
_DEEPEST = 8
_NESTED = (dict, list)


class Series(NamedTuple):
    keys: tuple[str, ...]  # the keys that lead to the rows, less those that are symbols
    symbol: str | None
    zone: str | None
    rows: Sequence[Any]


TOP = Series((), None, None, [])


def are_rows(values: Sequence[Any]) -> bool:
    """Whether these values are a table's rows themselves, and not replies that hold tables."""
    return not isinstance(values[0], dict) or _is_record(values[0])


def series_in(values: Sequence[Any]) -> Iterator[Series]:
    """Finds the runs of rows in values that stand side by side at the top of a file."""
    if are_rows(values):
        yield TOP._replace(rows=values)
        return
    for value in values:
        found = _tables(value, TOP, 0) if isinstance(value, dict) else []
        if found or (isinstance(value, dict) and _is_empty_reply(value)):
            yield from found
        else:
            yield TOP._replace(rows=[value])


def saved_error(reply: Any) -> Any:
    """Gives the error that a venue sent in place of data, if the reply is one."""
    if not isinstance(reply, dict):
        return None
    failed = reply.get("status") in ("ERROR", "NOT_AUTHORIZED", "error")
    if failed or reply.keys() == {"code", "msg"}:
        return reply.get("error") or reply.get("message") or reply.get("msg") or "error"
    if reply.get("retCode") or (reply.get("data") == [] and reply.get("msg")):
        return reply.get("retMsg") or reply.get("msg")
    from_kraken = reply.keys() <= {"error", "result"} and reply.get("error")
    return reply.get("Error Message") or from_kraken


def _tables(value: Any, above: Series, depth: int) -> list[Series]:
    """Finds the runs of rows in a value. `above` has what the values around it have told."""
    if isinstance(value, list):
        return _tables_in_list(value, above, depth)
    if isinstance(value, dict) and depth <= _DEEPEST and not _is_record(value):
        return _tables_in_object(value, _described(value, above), depth)
    return []


def _tables_in_list(value: list[Any], above: Series, depth: int) -> list[Series]:
    """A list holds rows, unless its first element is an object with a table of its own."""
    if not _holds_nested(value):
        return []
    if are_rows(value) or not _tables(value[0], above, depth + 1):
        return [above._replace(rows=value)]
    return [found for part in value for found in _tables(part, above, depth + 1)]


def _tables_in_object(value: dict[str, Any], above: Series, depth: int) -> list[Series]:
    if rows := _rows_of_frame(value):
        return [above._replace(rows=rows)]
    inner = {key: part for key, part in value.items() if isinstance(part, _NESTED) and part}
    # Several keys that mean nothing else, such as "apple" and "tesla", are taken for symbols.
    strange = {key for key, part in inner.items() if _may_be_symbol(key) and _holds_nested(part)}
    named = strange if len(strange) > 1 and not above.symbol else set()
    found = []
    for key, part in inner.items():
        if key in named or _is_symbol(key):
            found += _tables(part, above._replace(symbol=key), depth + 1)
        elif not _is_meta(key):
            found += _tables(part, above._replace(keys=(*above.keys, key)), depth + 1)
    return found


def _holds_nested(value: dict[str, Any] | list[Any]) -> bool:
    return isinstance(value, dict) or (bool(value) and isinstance(value[0], _NESTED))


def _may_be_symbol(key: str) -> bool:
    return not (_NO_SYMBOL.search(key.lower()) or says_nothing(key) or _is_meta(key))


def _is_record(value: dict[str, Any]) -> bool:
    """Whether an object is one bar or one trade, whatever lists it carries along."""
    scalars = tuple(key for key, cell in value.items() if not isinstance(cell, _NESTED))
    wraps = any(isinstance(value.get(key), list) for key in WRAPPERS)
    return not wraps and _name_a_price_and_a_size(scalars)


@lru_cache(maxsize=64)
def _name_a_price_and_a_size(keys: tuple[str, ...]) -> bool:
    roles = roles_of(keys).keys()
    return bool(roles & {"close", "price"} and roles & {"volume", "amount"})


def _is_empty_reply(value: dict[str, Any]) -> bool:
    hollow = (value[key] in (None, [], {}) for key in WRAPPERS if key in value)
    return bool(POLYGON_KEYS & value.keys()) or any(hollow)


def _is_symbol(key: str) -> bool:
    return (is_like_symbol(key) or holds_pair(key)) and key.lower() not in WRAPPERS


def _is_meta(key: str) -> bool:
    return plain(key) in ("meta", "metadata", "schema")


def _described(value: dict[str, Any], above: Series) -> Series:
    """Adds the symbol and the time zone that an object, or its `meta`, names."""
    metas = (part for key, part in value.items() if isinstance(part, dict) and _is_meta(key))
    for part in (value, *metas) if len(value) < 100 else ():
        for key, cell in part.items():
            if not isinstance(cell, str) or not cell:
                continue
            if _SYMBOL_KEY.fullmatch(plain(key)):
                above = above._replace(symbol=cell)
            elif channel := re.fullmatch(r"market\.(.+)\.kline\.\w+", cell):
                above = above._replace(symbol=channel[1])
            elif plain(key).endswith("timezone") and ("/" in cell or cell == "UTC"):
                above = above._replace(zone=cell)
    return above


def _rows_of_frame(value: dict[str, Any]) -> list[Any]:
    """Gives the rows of an object that is itself a table, in any of pandas' orientations."""
    if all(isinstance(value.get(key), list) for key in ("columns", "data")):
        return _rows_of_split_frame(value)
    if value and all(isinstance(part, dict) for part in value.values()):
        return _rows_of_indexed_frame(value)
    match value:
        case {"timestamp": list(times), "indicators": {"quote": [dict(columns), *_]}}:  # Yahoo
            value = {"timestamp": times} | columns
    lists = {
        name: column
        for name, column in value.items()
        if isinstance(column, list) and column and not _holds_nested(column)
    }
    if len(lists) > 2 and len(set(map(len, lists.values()))) == 1:
        return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
    return []


def _rows_of_indexed_frame(frame: dict[str, dict[str, Any]]) -> list[Any]:
    """The frame maps each index to a row, or each column's name to its cells by index."""
    key, first = next(iter(frame.items()))
    if any(isinstance(cell, _NESTED) for cell in first.values()):
        return []
    if key.isdigit() or looks_like_time(key):
        return [{"index": index} | row for index, row in frame.items()]
    if len(frame) <= 2 or any(map(role_of, list(first)[:9])):
        return []
    return [{"index": index} | {name: frame[name].get(index) for name in frame} for index in first]


def _rows_of_split_frame(frame: dict[str, Any]) -> list[Any]:
    names = [str(tuple(name) if isinstance(name, list) else name) for name in frame["columns"]]
    index = frame.get("index")
    rows = [
        dict(zip(names, row, strict=False)) if isinstance(row, list) else row
        for row in frame["data"]
    ]
    if isinstance(index, list) and len(index) == len(rows):
        return [
            {"index": label} | row if isinstance(row, dict) else row
            for label, row in zip(index, rows, strict=True)
        ]
    return rows
